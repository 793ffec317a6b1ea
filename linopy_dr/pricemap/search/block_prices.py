"""The prices of a site's all-or-nothing tranches, while its divisible ones stay as they are.

The market takes the set of blocks that leaves its cost least. Once it has, the blocks are fixed load, so one
crossing for each total width gives its cost and the site's gain, whatever the blocks' prices are.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from linopy_dr.pricemap.search.crossings import Path, crossings
from linopy_dr.pricemap.search.staircases import Staircases
from linopy_dr.runtime.arrays import Floats
from linopy_dr.stacks.arrays import DECIMALS

CLEAR = 3e-5  # $/MWh. A block's price this near the market's cost for it leaves the clearing to a tie.
# A block may end on a price step, and cannot move. So a tie counts at its worst, less only a little.
TIE_SHARE = 1e-3
HEADROOM = 0.05  # A block that must always run is bid this share above its dearest cost, if above its value.
MOST_PASSES, BETTER = 8, 1e-9


class Bid(NamedTuple):
    """All-or-nothing tranches, and what each is worth to the plant."""

    price: Floats
    width: Floats
    value: Floats


def subsets(price: Floats, width: Floats) -> tuple[Floats, Floats]:
    """The total width and bid of each set that the market might take: of like blocks, the dearest."""
    sizes = np.unique(width)
    bids = [np.append(0, np.sort(price[width == size])[::-1].cumsum() * size) for size in sizes]
    counts = np.array(list(product(*(range(own.size) for own in bids))), np.int64)
    total = sum((own[count] for own, count in zip(bids, counts.T, strict=True)), np.zeros(len(counts)))
    return (counts @ sizes).round(DECIMALS), total


class BlockMarket:
    """How the market answers blocks, beside the divisible tranches of `path`."""

    def __init__(self, stairs: Staircases, path: Path, tick: float) -> None:
        self.stairs, self.path, self.tick = stairs, path, tick
        self._sure = min(stairs.y.min(), path[0].min(initial=0)) - 1  # A level that always clears.
        self._known: dict[float, Floats] = {}

    def _running(self, totals: Floats) -> Floats:
        """The cost and the gain, over (total, scenario), with blocks of these total widths running."""
        for total in set(totals.tolist()) - self._known.keys():
            path = np.append(self._sure, self.path[0]), total + np.append(0, self.path[1])
            cost, least, most = crossings(self.stairs, path if total else self.path)
            self._known[total] = np.array([cost - self._sure * total, least - TIE_SHARE * (most - least)])
        return np.stack([self._known[total] for total in totals.tolist()], axis=1)

    def clear(self, price: Floats, width: Floats, beside: float = 0.0) -> tuple[Floats, Floats, Floats]:
        """Each scenario's cost, gain and width taken, with more blocks running `beside` these."""
        totals, bids = subsets(price, width)
        cost, gain = self._running((totals + beside).round(DECIMALS))
        cost -= bids[:, None]
        is_tied = cost <= cost.min(axis=0) + CLEAR / 2 * width.max(initial=0)
        taken, every = np.where(is_tied, gain, np.inf).argmin(axis=0), np.arange(cost.shape[1])
        return cost[taken, every], gain[taken, every], totals[taken]

    def worth(self, price: Floats, width: Floats) -> float:
        return float(self.clear(price, width)[1].sum())

    def in_order(self, width: Floats, value: Floats) -> tuple[float, Bid]:
        """The best falling prices and what they add, if the blocks are taken in turn, as like ones are."""
        cost, gain = np.diff(self._running(np.append(0, width.cumsum()).round(DECIMALS)), axis=1)
        thresholds = cost / width[:, None]
        prices = self._candidates(thresholds.ravel(), value.max(initial=0))
        best, totals = np.zeros(prices.size), []
        for own, rise in zip(thresholds, gain, strict=True):
            totals.append(best + _gained(own, rise, prices))
            best = np.maximum.accumulate(totals[-1][::-1])[::-1]  # With this block at that price or above.
        chosen = [0]
        for total in reversed(totals):
            chosen.append(chosen[-1] + int(total[chosen[-1] :].argmax()))
        return float(best[0]), Bid(prices[chosen[:0:-1]], width, value)

    def polished(self, bid: Bid) -> tuple[float, Bid]:
        """Give one block at a time its best price, and where that gains nothing, its safest."""
        (price, width, value), worth = bid, self.worth(*bid[:2])
        for _ in range(MOST_PASSES):
            before = worth
            for block in range(width.size):
                others = np.delete(price, block), np.delete(width, block)
                without, running = (self.clear(*others, beside) for beside in (0.0, width[block]))
                thresholds = (running[0] - without[0]) / width[block]
                prices, tried = self._candidates(thresholds, value[block]), price.copy()
                tried[block] = prices[_gained(thresholds, running[1] - without[1], prices).argmax()]
                if (earned := self.worth(tried, width)) >= worth - BETTER * abs(worth):
                    price, worth = tried, earned
            if worth <= before + BETTER * abs(before):
                break
        return worth, Bid(price, width, value)

    def _candidates(self, thresholds: Floats, value: float) -> Floats:
        """A rising price in each gap between the thresholds: its middle, or the value if that is lower."""
        ends = np.unique(thresholds)
        low, high = np.append(-np.inf, ends), np.append(ends, np.inf)
        aside = 2 * max(self.tick, CLEAR)
        outside = ends[0] - aside, ends[-1] + HEADROOM * abs(ends[-1]) + aside
        middle = np.concatenate([outside[:1], (ends[:-1] + ends[1:]) / 2, [max(outside[1], value)]])
        prices = np.where(value > low + aside, np.minimum(middle, value), middle)
        prices = np.round(np.round(prices / self.tick) * self.tick, DECIMALS)
        return prices[(prices > low + CLEAR) & (prices < high - CLEAR)]


def _gained(thresholds: Floats, rise: Floats, prices: Floats) -> Floats:
    """At each price, the sum of the rises of the scenarios that take the block."""
    order = np.argsort(thresholds)
    return np.append(0, rise[order].cumsum())[np.searchsorted(thresholds[order], prices)]
