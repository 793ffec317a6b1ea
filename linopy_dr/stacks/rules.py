"""What the consumer may submit."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from linopy_dr.runtime.arrays import Floats
from linopy_dr.stacks.arrays import BID, DECIMALS, reserve_classes

MOST_DECISIONS = 6  # With more stacks than this, a bound would have too many corners to visit.


@dataclass(frozen=True)
class Rules:
    """What may be submitted. `most[site, product]` is the largest limit in any scenario."""

    most: Floats
    bid_tranches: float
    ilr_tranches: float
    ilr_price_cap: float
    price_tick: float
    quantity_tick: float
    linked: bool = True  # Whether the market holds ILR within the cleared bid. If not, the stacks must.

    def tranches(self, product: int) -> int:
        """The tranche limit, or zero for none."""
        limit = self.bid_tranches if product == BID else self.ilr_tranches
        return int(limit) if np.isfinite(limit) else 0

    def with_ticks(self, tick: float) -> "Rules":
        return replace(
            self, price_tick=min(tick, self.price_tick), quantity_tick=min(tick, self.quantity_tick)
        )


def read_rules(case: xr.Dataset, limit: Floats | None = None) -> Rules:
    """`limit` is the most that may clear, over (scenario, site, product): by default, what the case says."""
    bid, ilr, cap = (
        np.nan_to_num(float(case[name]), nan=np.inf)
        for name in ("max_bid_tranches", "max_ilr_tranches", "max_ilr_price")
    )
    if limit is None:
        flexible = (case.site_max_load - case.site_firm_load).values
        limit = np.stack([flexible] + [case.site_max_ilr.values] * len(reserve_classes(case)), axis=2)
    most = np.minimum(limit, limit[..., [BID]]).max(axis=0)
    most[:, 1:] *= ilr > 0
    most *= bid > 0
    return Rules(
        most, bid, ilr, cap, float(case.price_tick), float(case.quantity_tick), bool(case.ilr_linked)
    )


def floor_to(values: Floats | float, tick: float) -> Floats:
    """The highest tick at or, allowing for rounding, just above each value."""
    return np.round(np.floor(np.asarray(values) / tick + 1e-6) * tick, DECIMALS)
