"""The search for a plant with all-or-nothing blocks.

A bid with blocks is valued exactly on its staircases, by `block_prices.py`. Its divisible tranches, and every
other stack, are found by longest paths with each scenario's blocks held as the market now takes them. That
only guides: the blocks are then priced again, and the change is kept if the true value rises.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from linopy_dr.plant.payoff import Payoff
from linopy_dr.plant.truthful import block_values
from linopy_dr.pricemap.maps.steps import Steps
from linopy_dr.pricemap.search.block_prices import Bid, BlockMarket
from linopy_dr.pricemap.search.crossings import Path
from linopy_dr.pricemap.search.improving import QUICK, Scored, with_path
from linopy_dr.pricemap.search.jumps import JumpingSearch, ironed, polished
from linopy_dr.pricemap.search.lattice import beside
from linopy_dr.pricemap.search.paths import edge_weights
from linopy_dr.pricemap.search.staircases import Staircases, extended, window
from linopy_dr.runtime.arrays import Floats
from linopy_dr.stacks.arrays import BID, DECIMALS, Stacks
from linopy_dr.stacks.rules import floor_to

FEW_BLOCKS, GROUPINGS_POLISHED, OTHER_ORDERS, TURNS = 24, 2, 4, 3
CORNERS_PER_CALL = 200_000  # Valuing a bid takes as long as visiting this many, however few there are.
FEW_SCENARIOS = 10  # With more, holding the blocks misleads little, and only a thorough search polishes.
NO_PATH: Path = np.zeros(0), np.zeros(0)
Ends = tuple[int, ...]  # The block at which each tranche ends.


@dataclass
class BlockSearch(JumpingSearch):
    """`steps` must hold the blocks of the other stacks."""

    def _has_blocks(self, site: int, product: int) -> bool:
        return product == BID and self.rules.blocks_at(site).width.size > 0

    def _block_sites(self) -> list[int]:
        return [site for site in range(len(self.rules.most)) if self._has_blocks(site, BID)]

    def most(self, stacks: Stacks, site: int, product: int) -> float:
        if not self._has_blocks(site, product):
            return super().most(stacks, site, product)
        room = self.rules.most[site, BID] - self.rules.blocks_at(site).width.sum()
        return float(floor_to(max(room, 0), self.rules.quantity_tick))

    def priced(self, steps: Steps, payoff: Payoff) -> Staircases:
        """Where few blocks clear, ILR stops at the bid. Offering more changes nothing there."""
        return extended(super().priced(steps, payoff), self.rules.most.flat[steps.swept])

    def staircases(self, stacks: Stacks, site: int, product: int) -> Staircases:
        if self._has_blocks(site, product):  # As they are: the blocks' crossings need no ironing.
            return super(JumpingSearch, self).staircases(stacks, site, product)
        return super().staircases(stacks, site, product)

    def _market(self, stairs: Staircases, path: Path) -> BlockMarket:
        return BlockMarket(stairs, path, self.rules.price_tick)

    def gains(self, stairs: Staircases, stacks: Stacks, site: int, product: int) -> Floats:
        if not self._has_blocks(site, product):
            return super().gains(stairs, stacks, site, product)
        market = self._market(stairs, self.path(stacks, site, BID))
        return market.clear(*stacks.part(site, BID, whole=True))[1]

    def value(self, stacks: Stacks, site: int, product: int) -> float:
        """Always as a bid with blocks sees it, unless this is another site's bid."""
        if product != BID:
            site = site if self._has_blocks(site, BID) else self._block_sites()[0]
        elif not self._has_blocks(site, BID):
            return super().value(stacks, site, BID)
        market = self._market(self.staircases(stacks, site, BID), self.path(stacks, site, BID))
        return market.worth(*stacks.part(site, BID, whole=True))

    def best_for(self, stacks: Stacks, site: int, product: int, size: int) -> Scored:
        if self._has_blocks(site, product):
            found = self._best_bid(stacks, site, size)
        else:
            found = super().best_for(stacks, site, product, size).stacks
            for own in self._block_sites() if product != BID else ():
                found = self._best_bid(found, own, QUICK)
        return Scored(self.value(found, site, product), found)

    def _best_bid(self, stacks: Stacks, site: int, size: int) -> Stacks:
        stairs, most = self.staircases(stacks, site, BID), self.most(stacks, site, BID)
        is_divisible = most > 0 and most >= self.rules.min_tranche
        seeds = [NO_PATH]
        if is_divisible:
            sure = beside(stairs.y.min(keepdims=True), self.rules.price_tick, -1), np.array([most])
            seeds += [sure, self.path(stacks, site, BID)]
        found, tried = [], set()
        for path in seeds:
            for turn in range(TURNS, 0, -1):
                if (key := np.concatenate(path).tobytes()) in tried:
                    break
                tried.add(key)
                worth, bid = self._best_blocks(self._market(stairs, path), site)
                if bid.width.size + path[0].size <= self.rules.bid_tranches:
                    found.append((worth, bid, path))
                if is_divisible and turn > 1:
                    path = self._best_path_beside(stairs, bid, path, stacks, site, size)[0]
        worth, bid, path = max(found, key=lambda each: each[0])
        if path[0].size and (size > QUICK or stairs.start.size <= FEW_SCENARIOS):
            lattice = self._best_path_beside(stairs, bid, path, stacks, site, size)[1]
            path = polished(
                lambda moved: self._market(stairs, moved).worth(*bid[:2]),
                stairs.x.size * (bid.width.size + 1) + CORNERS_PER_CALL,
                (worth, path),
                lattice,
                self,
            )[1]
            bid = self._market(stairs, path).polished(bid)[1]
        return with_path(stacks.with_part(site, BID, *bid[:2], whole=True), site, BID, path)

    def _best_blocks(self, market: BlockMarket, site: int) -> tuple[float, Bid]:
        widths, values = self.rules.blocks_at(site).width, block_values(self.payoff, self.rules, site)

        def grouped(ends: Ends) -> tuple[Floats, Floats]:
            width, worth = (
                np.diff(np.append(0, each.cumsum())[[0, *ends]]) for each in (widths, widths * values)
            )
            return width.round(DECIMALS), worth / width

        count = int(np.clip(self.rules.bid_tranches - market.path[0].size, 0, widths.size))
        if not count:
            return market.polished(Bid(*3 * [np.zeros(0)]))
        found = []
        for ends in _best_groupings(widths.size, count, lambda ends: market.in_order(*grouped(ends))[0]):
            width, value = grouped(ends)
            others = OTHER_ORDERS if np.unique(widths).size > 1 else 0
            orders = [np.arange(count), *(self.random.permutation(count) for _ in range(others))]
            found += [
                market.polished(market.in_order(width[at], value[at])[1]) for at in np.unique(orders, axis=0)
            ]
        return max(found, key=lambda each: each[0])

    def _best_path_beside(
        self, stairs: Staircases, bid: Bid, path: Path, stacks: Stacks, site: int, size: int
    ) -> tuple[Path, Path]:
        """The divisible tranches that are best if the blocks clear as now, and their lattice."""
        taken = self._market(stairs, path).clear(*bid[:2])[2]
        guide = ironed(window(stairs, taken, self.most(stacks, site, BID)))[0]
        xs, ys = self.lattice(guide, with_path(stacks, site, BID, path), site, BID, size)
        left = replace(self.rules, bid_tranches=max(self.rules.bid_tranches - bid.width.size, 1))
        return replace(self, rules=left).longest(*edge_weights(guide, xs, ys), xs, ys, BID), (ys, xs)


def _best_groupings(blocks: int, tranches: int, promise: Callable[[Ends], float]) -> list[Ends]:
    """Each block has a tranche of its own, unless there are too few. Then one end at a time is moved."""
    best = tuple(np.linspace(0, blocks, tranches + 1).round().astype(int)[1:].tolist())
    if tranches == blocks:
        return [best]
    seen = {best: promise(best)}
    while True:
        for end, other in (
            (end, other) for end in best for other in range(1, blocks + 1) if other not in best
        ):
            moved = tuple(sorted({*best, other} - {end}))
            if moved not in seen and (blocks <= FEW_BLOCKS or abs(other - end) == 1):
                seen[moved] = promise(moved)
        ranked = sorted(seen, key=seen.__getitem__, reverse=True)
        if ranked[0] == best:
            return ranked[:GROUPINGS_POLISHED]
        best = ranked[0]
