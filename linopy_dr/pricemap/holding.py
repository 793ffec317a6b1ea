"""Residual supply curves where the other stacks have all-or-nothing blocks.

A curve comes from a linear program, which has no blocks. So in each scenario they are *held* as the market
now takes them: those that clear become a bid that is sure to, and the rest are left out.
"""

import numpy as np

from linopy_dr.pricemap.search.block_prices import BlockMarket, subsets
from linopy_dr.pricemap.search.paths import path_of
from linopy_dr.pricemap.search.profit_curves import ProfitCurves
from linopy_dr.pricemap.tolerances import SAME_VERTEX
from linopy_dr.pricemap.value_function import ValueFunction
from linopy_dr.pricemap.value_function.curves import FIRST, LAST, LEVEL, CurveMemory, SupplyCurves
from linopy_dr.results.replay import Replayer, cleared_and_price
from linopy_dr.runtime.arrays import Floats
from linopy_dr.stacks.arrays import BID, Stacks


class HeldCurves:
    """A `CurveSource` from a `value_function`. The `replayer` says which blocks clear, if need be."""

    def __init__(self, value_function: ValueFunction, replayer: Replayer) -> None:
        self.value_function, self.replayer = value_function, replayer
        self._memory: CurveMemory = {}
        case = value_function.market.case
        self._above_any_price = float(case.energy_shortfall_price + case.reserve_shortfall_price)

    def __call__(self, stacks: Stacks, site: int, product: int) -> SupplyCurves:
        others = stacks.without(site, product)
        if not others.all_or_nothing.any():
            return self.value_function.curves(stacks, site, product)
        patterns, pattern_of = np.unique(self._taken(stacks), axis=0, return_inverse=True)
        held = [self._holding(others, pattern) for pattern in patterns]
        place, key = (site, product), b"".join([pattern_of.tobytes(), *(each.key() for each in held)])
        if place not in self._memory or self._memory[place][0] != key:
            self._memory[place] = (key, self._trace([held[at] for at in pattern_of.ravel()], site, product))
        return self._memory[place][1]

    def _taken(self, stacks: Stacks) -> Floats:
        """The MW of blocks that clear, over (scenario, site)."""
        sites = np.flatnonzero(stacks.all_or_nothing.any(axis=(1, 2))).tolist()
        taken = np.zeros((len(self.value_function.payoff.probability), len(stacks.width)))
        if len(sites) == 1:  # Its own curves say, at far less cost than a replay.
            table, start, swept = self.value_function.curves(stacks, sites[0], BID)
            x, y = table[:, [FIRST, LAST], swept].ravel(), np.repeat(table[:, LEVEL, 0], 2)
            market = BlockMarket(
                ProfitCurves(x, y, np.zeros_like(x), 2 * start), path_of(stacks, sites[0], BID), 1.0
            )
            taken[:, sites[0]] = market.clear(*stacks.blocks(sites[0]))[2]
            return taken
        cleared = cleared_and_price(self.replayer.clear(stacks, find_ties=False))[0]
        for site in sites:
            taken[:, site] = _blocks_within(stacks, site, cleared[:, site, BID])
        return taken

    def _holding(self, stacks: Stacks, taken: Floats) -> Stacks:
        """The stacks with each site's blocks replaced by a sure bid for the MW `taken` there."""
        for site in np.flatnonzero(stacks.all_or_nothing.any(axis=(1, 2))).tolist():
            price, width = stacks.divisible(site, BID)
            sure = max(self._above_any_price, price.max(initial=0)) + 1
            stacks = stacks.with_stack(site, BID, np.append(sure, price), np.append(taken[site], width))
        return stacks

    def _trace(self, held: list[Stacks], site: int, product: int) -> SupplyCurves:
        """From each scenario's own `held` stacks."""
        curves = self.value_function.curves_by_scenario(held, site, product)
        if product != BID and self.value_function.rules.linked:
            # Without a bid, ILR is traced on a trifle of load, which is no whole number of blocks.
            is_idle = np.array([not stacks.width[site, BID].any() for stacks in held])
            steps = np.repeat(is_idle, np.diff(curves.start))
            curves.table[steps, FIRST : LAST + 1, curves.swept - product : curves.swept + 1] = 0
        return curves


def _blocks_within(stacks: Stacks, site: int, cleared: Floats) -> Floats:
    """The MW of blocks in each of these cleared bids. The market takes the tranches that pay most for it."""
    totals, bids = subsets(*stacks.blocks(site))
    price, width = stacks.divisible(site, BID)
    rest = cleared - totals[:, None]
    ends, paid_by_end = np.append(0, width.cumsum()), np.append(0, (price * width).cumsum())
    paid = bids[:, None] + np.interp(rest, ends, paid_by_end)
    fits = (rest > -SAME_VERTEX) & (rest < width.sum() + SAME_VERTEX)
    return totals[np.where(fits, paid, -np.inf).argmax(axis=0)]
