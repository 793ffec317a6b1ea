"""What the consumer may submit."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from linopy_dr.case.blocks import SAME_LOAD, flexible_blocks
from linopy_dr.runtime.arrays import Floats
from linopy_dr.stacks.arrays import BID, DECIMALS, has_blocks, reserve_classes

USUAL_TICKS = 0.01 * 0.001  # $/h: the default price tick times the default quantity tick.
MOST_DECISIONS = 6  # With more stacks than this, a bound would have too many corners to visit.
FEW_TRANCHES = 10  # A higher limit slows the paths more than it tightens the bound.


class Blocks(NamedTuple):
    """A site's all-or-nothing blocks: where each begins in its flexible load, and its width."""

    begin: Floats
    width: Floats


NO_BLOCKS = Blocks(np.zeros(0), np.zeros(0))


@dataclass(frozen=True)
class Rules:
    """What may be submitted.

    Attributes:
        upper: The most MW that each stack can clear in any scenario, over (site, product).
        bid_tranches, ilr_tranches: The most tranches in one stack. Infinite if there is no limit.
        ilr_price_cap: The highest price at which ILR may be offered.
        price_tick, quantity_tick: The resolution of the stacks.
        linked: Whether the market holds ILR within the cleared bid. If not, the stacks must.
        min_tranche: The least width of a tranche.
        blocks: For each site, unless none has any.
    """

    upper: Floats
    bid_tranches: float
    ilr_tranches: float
    ilr_price_cap: float
    price_tick: float
    quantity_tick: float
    linked: bool = True
    min_tranche: float = 0.0
    blocks: tuple[Blocks, ...] = ()

    @property
    def highest_ilr_price(self) -> float:
        """The price cap, on a tick."""
        return float(floor_to(self.ilr_price_cap, self.price_tick))

    def magnitude(self, profit: float) -> float:
        """What a share of this profit is measured against, so that it is not nothing when the profit is.

        That is at least $1/h, or less in proportion if the case is in small units, as its ticks show.
        """
        units = self.price_tick * self.quantity_tick / USUAL_TICKS
        return max(abs(profit), min(units, 1.0))

    def blocks_at(self, site: int) -> Blocks:
        return self.blocks[site] if self.blocks else NO_BLOCKS

    def allows(self, width: Floats, product: int) -> bool:
        """Whether tranches of these widths are few enough for the product, and wide enough."""
        limit = self.bid_tranches if product == BID else self.ilr_tranches
        return width.size <= limit and not self.has_narrow(width)

    def has_narrow(self, width: Floats) -> bool:
        """Whether any of these widths, other than zero, is below `min_tranche`."""
        return bool(self.min_tranche and ((width > 0) & (width < self.min_tranche - SAME_LOAD)).any())

    def tranches(self, product: int) -> int:
        """The product's tranche limit, or zero for none."""
        limit = self.bid_tranches if product == BID else self.ilr_tranches
        return int(limit) if np.isfinite(limit) else 0

    def of_any_width(self) -> "Rules":
        """A relaxation: without `min_tranche`, but for the number of tranches that it leaves room for."""
        room = np.floor(self.upper / self.min_tranche + 1e-9).clip(1)
        room[room > FEW_TRANCHES] = np.inf
        return replace(
            self,
            min_tranche=0.0,
            bid_tranches=min(self.bid_tranches, room[:, BID].max()),
            ilr_tranches=min(self.ilr_tranches, room[:, 1:].max()),
        )

    def with_ticks(self, tick: float) -> "Rules":
        """A relaxation: with neither tick coarser than this."""
        return replace(
            self, price_tick=min(tick, self.price_tick), quantity_tick=min(tick, self.quantity_tick)
        )


def read_rules(case: xr.Dataset, limit: Floats | None = None) -> Rules:
    """The rules of a case of one period.

    Args:
        case: Its settings and its consumer.
        limit: The most that may clear, over (scenario, site, product). By default, what the case says.
    """

    def unlimited_if_blank(name: str) -> float:
        return np.nan_to_num(float(case[name]), nan=np.inf)

    if limit is None:
        flexible = (case.site_max_load - case.site_firm_load).values
        limit = np.stack([flexible] + [case.site_max_ilr.values] * len(reserve_classes(case)), axis=2)
    upper = np.minimum(limit, limit[..., [BID]]).max(axis=0)
    if float(case.max_bid_tranches) == 0:
        upper[:] = 0
    if float(case.max_ilr_tranches) == 0:
        upper[:, 1:] = 0
    return Rules(
        upper,
        bid_tranches=unlimited_if_blank("max_bid_tranches"),
        ilr_tranches=unlimited_if_blank("max_ilr_tranches"),
        ilr_price_cap=unlimited_if_blank("max_ilr_price"),
        price_tick=float(case.price_tick),
        quantity_tick=float(case.quantity_tick),
        linked=bool(case.ilr_linked),
        min_tranche=float(case.get("min_tranche", 0.0)),
        blocks=_blocks(case, upper[:, BID]),
    )


def _blocks(case: xr.Dataset, upper: Floats) -> tuple[Blocks, ...]:
    """Those of the scenario that has most of them, as far as the plant's limits reach."""
    if not has_blocks(case):
        return ()
    names = ("utility_quantity", "utility_all_or_nothing", "site_firm_load", "site_max_load")
    begin, width = flexible_blocks({name: case[name].values for name in names})
    fullest = width.sum(axis=2).argmax(axis=0), np.arange(upper.size)
    begin, width = begin[fullest], width[fullest]
    kept = (width > 0) & (width.cumsum(axis=1) < upper[:, None] + SAME_LOAD)
    found = tuple(Blocks(begin[site, own], width[site, own]) for site, own in enumerate(kept))
    return found if kept.any() else ()


def floor_to(values: Floats | float, tick: float) -> Floats:
    """The highest tick at or, allowing for rounding, just above each value."""
    return np.round(np.floor(np.asarray(values) / tick + 1e-6) * tick, DECIMALS)
