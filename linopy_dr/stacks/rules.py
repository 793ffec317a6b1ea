"""What the consumer may submit."""

from dataclasses import dataclass, replace

import numpy as np

from linopy_dr.runtime.arrays import Floats
from linopy_dr.stacks.arrays import BID, DECIMALS


@dataclass(frozen=True)
class Rules:
    """What may be submitted. `most[site, product]` is the largest limit in any scenario."""

    most: Floats
    bid_tranches: float
    ilr_tranches: float
    ilr_price_cap: float
    price_tick: float
    quantity_tick: float

    def tranches(self, product: int) -> int:
        """The tranche limit, or zero for none."""
        limit = self.bid_tranches if product == BID else self.ilr_tranches
        return int(limit) if np.isfinite(limit) else 0

    def with_ticks(self, tick: float) -> "Rules":
        return replace(
            self, price_tick=min(tick, self.price_tick), quantity_tick=min(tick, self.quantity_tick)
        )


def floor_to(values: Floats | float, tick: float) -> Floats:
    """The highest tick at or, allowing for rounding, just above each value."""
    return np.round(np.floor(np.asarray(values) / tick + 1e-6) * tick, DECIMALS)
