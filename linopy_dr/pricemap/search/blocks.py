"""The search for a plant with all-or-nothing blocks.

A bid with blocks is valued exactly on its curves, by `block_prices.py`. Its divisible tranches, and every
other stack, are found by longest paths with each scenario's blocks held as the market now takes them. That
only guides: the blocks are then priced again, and the change is kept if the true value rises.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from linopy_dr.plant.payoff import Payoff
from linopy_dr.plant.truthful import block_values
from linopy_dr.pricemap.search import tuning
from linopy_dr.pricemap.search.block_prices import BlockBid, BlockMarket
from linopy_dr.pricemap.search.lattice import beside
from linopy_dr.pricemap.search.local_search import Scored
from linopy_dr.pricemap.search.nonconvex import NonconvexSearch, ironed
from linopy_dr.pricemap.search.paths import Path, edge_weights, with_path
from linopy_dr.pricemap.search.profit_curves import ProfitCurves, extended, window
from linopy_dr.pricemap.value_function.curves import SupplyCurves
from linopy_dr.runtime.arrays import Floats
from linopy_dr.stacks.arrays import BID, DECIMALS, Stacks
from linopy_dr.stacks.rules import floor_to

NO_PATH: Path = np.zeros(0), np.zeros(0)
NO_BID = BlockBid(np.zeros(0), np.zeros(0), np.zeros(0))
Grouping = tuple[int, ...]  # For each tranche, how many blocks lie in it and in those before.


class BlockSearch(NonconvexSearch):
    """Its `curves` must hold the other stacks' blocks. A bid's path is that of its divisible tranches."""

    def _has_blocks(self, site: int, product: int = BID) -> bool:
        return product == BID and self.rules.blocks_at(site).width.size > 0

    def _block_sites(self) -> list[int]:
        return [site for site in range(len(self.rules.upper)) if self._has_blocks(site)]

    def _market(self, curves: ProfitCurves, path: Path) -> BlockMarket:
        return BlockMarket(curves, path, self.rules.price_tick)

    def upper(self, stacks: Stacks, site: int, product: int) -> float:
        if not self._has_blocks(site, product):
            return super().upper(stacks, site, product)
        room = self.rules.upper[site, BID] - self.rules.blocks_at(site).width.sum()
        return float(floor_to(max(room, 0), self.rules.quantity_tick))

    def with_profit(self, supply: SupplyCurves, payoff: Payoff) -> ProfitCurves:
        """Where few blocks clear, ILR stops at the bid. Offering more changes nothing there."""
        return extended(super().with_profit(supply, payoff), self.rules.upper.flat[supply.swept])

    def profit_curves(self, stacks: Stacks, site: int, product: int) -> ProfitCurves:
        if self._has_blocks(site, product):  # The blocks' crossings need no ironing.
            return self.true_curves(stacks, site, product)
        return super().profit_curves(stacks, site, product)

    def gains(self, curves: ProfitCurves, stacks: Stacks, site: int, product: int) -> Floats:
        if not self._has_blocks(site, product):
            return super().gains(curves, stacks, site, product)
        return self._market(curves, self.path(stacks, site, BID)).clear(*stacks.blocks(site)).gain

    def value(self, stacks: Stacks, site: int, product: int) -> float:
        """Always as a bid with blocks sees it, unless this is another site's bid."""
        if not self._has_blocks(site):
            if product == BID:
                return super().value(stacks, site, BID)
            site = self._block_sites()[0]
        return float(self.gains(self.true_curves(stacks, site, BID), stacks, site, BID).sum())

    def best_for(self, stacks: Stacks, site: int, product: int, size: int) -> Scored:
        if self._has_blocks(site, product):
            found = self._best_bid(stacks, site, size)
        else:
            found = super().best_for(stacks, site, product, size).stacks
        if product != BID:
            for own in self._block_sites():
                found = self._best_bid(found, own, tuning.QUICK)
        return Scored(self.value(found, site, product), found)

    def _best_bid(self, stacks: Stacks, site: int, size: int) -> Stacks:
        """Price the blocks and find the divisible tranches in turn, from a few starts."""
        curves, upper = self.true_curves(stacks, site, BID), self.upper(stacks, site, BID)
        has_divisible = upper > 0 and upper >= self.rules.min_tranche
        starts = [NO_PATH]
        if has_divisible:
            always_clears = beside(curves.y.min(keepdims=True), self.rules.price_tick, -1), np.array([upper])
            starts += [always_clears, self.path(stacks, site, BID)]
        found, tried = [], set()
        for path in starts:
            for turn in range(1, tuning.BLOCK_TURNS + 1):
                if (key := np.concatenate(path).tobytes()) in tried:
                    break
                tried.add(key)
                value, bid = self._best_blocks(self._market(curves, path), site)
                if bid.width.size + path[0].size <= self.rules.bid_tranches:
                    found.append((value, bid, path))
                if has_divisible and turn < tuning.BLOCK_TURNS:
                    guide, xs, ys = self._beside_blocks(curves, bid, path, stacks, site, size)
                    spare = max(self.rules.bid_tranches - bid.width.size, 1)
                    rest = replace(self, rules=replace(self.rules, bid_tranches=spare))
                    path = rest.longest(*edge_weights(guide, xs, ys), xs, ys, BID)
        _, bid, path = max(found, key=lambda each: each[0])

        def value_of(moved: Path) -> float:
            return self._market(curves, moved).value(bid.price, bid.width)

        if path[0].size and size > tuning.QUICK:
            _, xs, ys = self._beside_blocks(curves, bid, path, stacks, site, size)
            corners = curves.x.size * (bid.width.size + 1) + tuning.CORNERS_PER_BLOCK_BID
            _, path = self.polished(path, value_of, corners, xs, ys)
            _, bid = self._market(curves, path).polished(bid)
        return with_path(stacks.with_blocks(site, bid.price, bid.width), site, BID, path)

    def _beside_blocks(
        self, curves: ProfitCurves, bid: BlockBid, path: Path, stacks: Stacks, site: int, size: int
    ) -> tuple[ProfitCurves, Floats, Floats]:
        """The curves that the divisible tranches face if the blocks clear as now, and a lattice for them."""
        taken = self._market(curves, path).clear(bid.price, bid.width).taken
        guide, _ = ironed(window(curves, taken, self.upper(stacks, site, BID)))
        return guide, *self.lattice(guide, with_path(stacks, site, BID, path), site, BID, size)

    def _best_blocks(self, market: BlockMarket, site: int) -> tuple[float, BlockBid]:
        """The best tranches of blocks that are found, and their value."""
        widths, values = self.rules.blocks_at(site).width, block_values(self.payoff, self.rules, site)
        tranches = int(np.clip(self.rules.bid_tranches - market.path[0].size, 0, widths.size))
        if not tranches:
            return market.polished(NO_BID)
        total_width, total_worth = np.append(0, widths.cumsum()), np.append(0, (widths * values).cumsum())

        def grouped(grouping: Grouping) -> tuple[Floats, Floats]:
            width, worth = np.diff(total_width[[0, *grouping]]), np.diff(total_worth[[0, *grouping]])
            return width.round(DECIMALS), worth / width

        found = []
        for grouping in _best_groupings(
            widths.size, tranches, lambda each: market.in_order(*grouped(each))[0]
        ):
            width, value = grouped(grouping)
            orders = [np.arange(tranches)]
            if np.unique(widths).size > 1:  # The market may then take them out of turn.
                orders += [self.random.permutation(tranches) for _ in range(tuning.OTHER_BLOCK_ORDERS)]
            for order in np.unique(orders, axis=0):
                _, bid = market.in_order(width[order], value[order])
                found.append(market.polished(bid))
        return max(found, key=lambda each: each[0])


def _best_groupings(blocks: int, tranches: int, estimate: Callable[[Grouping], float]) -> list[Grouping]:
    """Each block has a tranche of its own, unless there are too few. Then one end at a time is moved."""
    best = tuple(np.linspace(0, blocks, tranches + 1).round().astype(int)[1:].tolist())
    if tranches == blocks:
        return [best]
    seen = {best: estimate(best)}
    while True:
        for end in best:
            for other in sorted(set(range(1, blocks + 1)) - set(best)):
                moved = tuple(sorted({*best, other} - {end}))
                if moved not in seen and (blocks <= tuning.FEW_BLOCKS or abs(other - end) == 1):
                    seen[moved] = estimate(moved)
        ranked = sorted(seen, key=seen.__getitem__, reverse=True)
        if ranked[0] == best:
            return ranked[: tuning.GROUPINGS_POLISHED]
        best = ranked[0]
