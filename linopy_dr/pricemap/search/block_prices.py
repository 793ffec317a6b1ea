"""The prices of a site's all-or-nothing tranches, while its divisible ones stay as they are.

The market takes the set of blocks that leaves its cost least. Once it has, the blocks are fixed load, so one
crossing for each total width gives its cost and the site's gain, whatever the blocks' prices are.

A block's *threshold* in a scenario is the price above which the market takes it. Only a price's place among
the thresholds matters, so one price is tried in each interval between them.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from linopy_dr.pricemap.search import tuning
from linopy_dr.pricemap.search.crossings import crossings
from linopy_dr.pricemap.search.paths import Path
from linopy_dr.pricemap.search.profit_curves import ProfitCurves
from linopy_dr.runtime.arrays import Floats
from linopy_dr.stacks.arrays import DECIMALS

NEAR_THRESHOLD = 3e-5  # $/MWh. A block's price this near its threshold leaves the clearing to a tie.
SAME_VALUE = 1e-9  # As a share of it.


class BlockBid(NamedTuple):
    """All-or-nothing tranches, and what a MWh of each is worth to the plant."""

    price: Floats
    width: Floats
    value: Floats


class Clearing(NamedTuple):
    """Over scenarios: the market's cost, the site's gain, and the MW of blocks taken."""

    cost: Floats
    gain: Floats
    taken: Floats


def subsets(price: Floats, width: Floats) -> tuple[Floats, Floats]:
    """The total width and total bid of each set that the market might take: of like blocks, the dearest."""
    sizes = np.unique(width)
    # `bids[k][n]` is what the n dearest blocks of the k-th size bid together.
    bids = [np.append(0, np.sort(price[width == size])[::-1].cumsum() * size) for size in sizes]
    counts = np.array(list(product(*(range(own.size) for own in bids))), np.int64)
    total_bid = np.zeros(len(counts))
    for own, count in zip(bids, counts.T, strict=True):
        total_bid += own[count]
    return (counts @ sizes).round(DECIMALS), total_bid


class BlockMarket:
    """How a market with these `curves` answers blocks, beside the divisible tranches of `path`."""

    def __init__(self, curves: ProfitCurves, path: Path, price_tick: float) -> None:
        self.curves, self.path, self.tick = curves, path, price_tick
        self._always_clears = min(curves.y.min(), path[0].min(initial=0)) - 1  # A level.
        self._known: dict[float, Floats] = {}

    def clear(self, price: Floats, width: Floats, beside: float = 0.0) -> Clearing:
        """With these blocks, and `beside` MW more that run. A tie counts at its worst."""
        totals, bids = subsets(price, width)
        cost, gain = self._running((totals + beside).round(DECIMALS))
        cost -= bids[:, None]
        is_cheapest = cost <= cost.min(axis=0) + NEAR_THRESHOLD / 2 * width.max(initial=0)
        chosen, scenario = np.where(is_cheapest, gain, np.inf).argmin(axis=0), np.arange(cost.shape[1])
        return Clearing(cost[chosen, scenario], gain[chosen, scenario], totals[chosen])

    def value(self, price: Floats, width: Floats) -> float:
        """The objective, with blocks of these prices and widths."""
        return float(self.clear(price, width).gain.sum())

    def in_order(self, width: Floats, value: Floats) -> tuple[float, BlockBid]:
        """The best falling prices, and what they add, if the blocks are taken in turn as like ones are.

        They are found by dynamic programming over the blocks.
        """
        added_cost, added_gain = np.diff(self._running(np.append(0, width.cumsum()).round(DECIMALS)), axis=1)
        thresholds = added_cost / width[:, None]
        prices = self._candidates(thresholds.ravel(), value.max(initial=0))
        best, totals = np.zeros(prices.size), []
        for own_thresholds, own_gain in zip(thresholds, added_gain, strict=True):
            totals.append(best + _gained(own_thresholds, own_gain, prices))
            best = np.maximum.accumulate(totals[-1][::-1])[::-1]  # With this block at that price or above.
        chosen, lowest = [], 0
        for total in reversed(totals):
            lowest += int(total[lowest:].argmax())
            chosen.append(lowest)
        return float(best[0]), BlockBid(prices[chosen[::-1]], width, value)

    def polished(self, bid: BlockBid) -> tuple[float, BlockBid]:
        """Give one block at a time its best price, and where that gains nothing, its safest."""
        price, width, _ = bid
        value = self.value(price, width)
        for _ in range(tuning.BLOCK_PASSES):
            before = value
            for block in range(width.size):
                others = np.delete(price, block), np.delete(width, block)
                without, running = self.clear(*others), self.clear(*others, beside=width[block])
                thresholds = (running.cost - without.cost) / width[block]
                prices, tried = self._candidates(thresholds, bid.value[block]), price.copy()
                tried[block] = prices[_gained(thresholds, running.gain - without.gain, prices).argmax()]
                if (earned := self.value(tried, width)) >= value - SAME_VALUE * abs(value):
                    price, value = tried, earned
            if value <= before + SAME_VALUE * abs(before):
                break
        return value, bid._replace(price=price)

    def _running(self, totals: Floats) -> Floats:
        """The cost and the gain, over (total, scenario), with blocks of these total widths running."""
        level, end = self.path
        for total in set(totals.tolist()) - self._known.keys():
            path = np.append(self._always_clears, level), total + np.append(0, end)
            cost, lowest, highest = crossings(self.curves, path if total else self.path)
            gain = lowest - tuning.BLOCK_TIE_PENALTY * (highest - lowest)
            self._known[total] = np.array([cost - self._always_clears * total, gain])
        return np.stack([self._known[total] for total in totals.tolist()], axis=1)

    def _candidates(self, thresholds: Floats, value: float) -> Floats:
        """A price in each interval between the thresholds: its middle, or the value if that is lower."""
        ends, aside = np.unique(thresholds), 2 * max(self.tick, NEAR_THRESHOLD)
        low, high = np.append(-np.inf, ends), np.append(ends, np.inf)
        never_runs = ends[0] - aside
        always_runs = max(ends[-1] + tuning.BLOCK_HEADROOM * abs(ends[-1]) + aside, value)
        middle = np.concatenate([[never_runs], (ends[:-1] + ends[1:]) / 2, [always_runs]])
        prices = np.where(value > low + aside, np.minimum(middle, value), middle)
        prices = np.round(np.round(prices / self.tick) * self.tick, DECIMALS)
        return prices[(prices > low + NEAR_THRESHOLD) & (prices < high - NEAR_THRESHOLD)]


def _gained(thresholds: Floats, gain: Floats, prices: Floats) -> Floats:
    """At each price, the sum of the gains of the scenarios that take the block."""
    order = np.argsort(thresholds)
    return np.append(0, gain[order].cumsum())[np.searchsorted(thresholds[order], prices)]
