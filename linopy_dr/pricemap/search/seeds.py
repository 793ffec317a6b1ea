"""Stacks drawn through given points, and moves that shift both stacks at once."""

from dataclasses import dataclass, field

import numpy as np

from linopy_dr.pricemap.search.improving import Scored, Search, path_of, with_path
from linopy_dr.pricemap.search.lattice import beside
from linopy_dr.pricemap.search.staircases import Staircases
from linopy_dr.runtime.arrays import Floats
from linopy_dr.stacks.arrays import BID, DECIMALS, Stacks
from linopy_dr.stacks.rules import floor_to

TICKS_ASIDE = np.arange(-3, 4)
ATTEMPTS = 12
BARRED = 1e8


def through(search: Search, cleared: Floats, level: Floats, jitter: int = 0) -> Stacks:
    """Stacks on ticks through points over (scenario, site, product), which need be only nearly monotone.

    `jitter` moves every corner by up to that many ticks, since a point on a corner does not say which side of
    it is the good one.
    """
    rules, stacks = search.rules, Stacks.empty(*search.rules.most.shape)
    for site, product in search.places():
        x, y = (
            _moved(values[:, site, product], tick, jitter, search.random)
            for values, tick in ((cleared, rules.quantity_tick), (level, rules.price_tick))
        )
        x = x.clip(0, floor_to(rules.most[site, product], rules.quantity_tick))
        if product != BID:
            y = y.clip(0, floor_to(rules.ilr_price_cap, rules.price_tick))
        order = np.lexsort((y, x))
        x, y = x[order], np.minimum.accumulate(y[order][::-1])[::-1]
        stacks = with_path(stacks, site, product, (y, x))
        stacks = with_path(stacks, site, product, path_of(stacks, site, product))
    return stacks


def onto_ticks(search: Search, stacks: Stacks) -> Stacks:
    """Stacks on finer ticks, with each corner moved to a tick nearby."""
    level = stacks.price * np.where(np.arange(stacks.price.shape[1]) == BID, -1, 1)[:, None]
    level = np.maximum.accumulate(np.where(stacks.width > 0, level, level.min()), axis=2)
    return through(search, np.moveaxis(stacks.width.cumsum(axis=2), 2, 0), np.moveaxis(level, 2, 0), 1)


def _moved(values: Floats, tick: float, jitter: int, random: np.random.Generator) -> Floats:
    """Values rounded to ticks and shifted at random, equal ones alike."""
    ticks, same = np.unique(np.round(values / tick), return_inverse=True)
    return np.round((ticks + random.integers(-jitter, jitter + 1, ticks.size))[same] * tick, DECIMALS)


def shifted_together(search: Search, stacks: Stacks, site: int, product: int) -> Stacks:
    """Move one ILR tranche's price, and the bid's over the same quantities, by the same amount.

    That leaves every outcome on the cap where it was, which neither stack can do alone.
    """
    random, rules = search.random, search.rules
    (level, end), (bid_level, bid_end) = search.path(stacks, site, product), path_of(stacks, site, BID)
    if not level.size or not bid_end.size:
        return stacks
    first = random.integers(level.size)
    last = random.integers(first, level.size)
    seen = np.unique(search.staircases(stacks, site, product).y)
    near = np.searchsorted(seen, level[first]) + int(random.standard_t(1) * 3)
    goal = beside(seen[[np.clip(near, 0, seen.size - 1)]], rules.price_tick, random.choice([-1, 1]))[0]
    moved, tranche = level.copy(), np.arange(level.size)
    moved[first : last + 1] += goal - level[first]
    moved = np.where(tranche < first, np.minimum(moved, moved[first]), moved)
    moved = np.maximum.accumulate(moved).clip(0, floor_to(rules.ilr_price_cap, rules.price_tick))

    ends = np.union1d(end, bid_end)
    ends = ends[ends <= bid_end[-1]]
    change = np.append(moved - level, 0.0)[np.searchsorted(end, ends)]
    bid = np.maximum.accumulate(np.round(bid_level[np.searchsorted(bid_end, ends)] - change, DECIMALS))
    stacks = with_path(
        with_path(stacks, site, BID, (bid, ends)), site, product, (np.round(moved, DECIMALS), end)
    )
    for each in (BID, product):
        stacks = with_path(stacks, site, each, path_of(stacks, site, each))
    return stacks


@dataclass
class _NearPoints(Search):
    """A search that stays within a few ticks of given points."""

    cleared: Floats = field(default_factory=lambda: np.zeros(0))
    level: Floats = field(default_factory=lambda: np.zeros(0))

    def lattice(
        self, stairs: Staircases, stacks: Stacks, site: int, product: int, size: int
    ) -> tuple[Floats, Floats]:
        xs, ys = (
            np.round((np.round(values[:, site, product, None] / tick) + TICKS_ASIDE) * tick, DECIMALS).ravel()
            for values, tick in (
                (self.cleared, self.rules.quantity_tick),
                (self.level, self.rules.price_tick),
            )
        )
        return self.allowed(xs, ys, stacks, site, product)

    def weights(
        self, stairs: Staircases, xs: Floats, ys: Floats, site: int, product: int
    ) -> tuple[Floats, Floats]:
        """Bar the paths that miss a point, unless the tranche limit leaves no other."""
        across, up = super().weights(stairs, xs, ys, site, product)
        x, y = self.cleared[:, site, product], self.level[:, site, product]
        dx, dy = (TICKS_ASIDE[-1] + 1) * np.array([self.rules.quantity_tick, self.rules.price_tick])
        highest = np.where(xs[:, None] < x - dx, y + dy, np.inf).min(axis=1)[:, None]
        lowest = np.where(xs[:, None] > x + dx, y - dy, -np.inf).max(axis=1)[:, None]
        barred_across = across - BARRED * ((ys > highest) | (ys < lowest))
        barred_up = up - BARRED * (np.append(ys, np.inf) > highest)
        levels, ends = self.longest(barred_across, barred_up, xs, ys, product)
        rows, columns = np.searchsorted(ys, levels), np.searchsorted(xs, ends)
        last = columns.max(initial=0)
        misses = (
            (ys[rows] < lowest[columns, 0]) | (ys[rows] > highest[np.append(0, columns[:-1])[: rows.size], 0])
        ).any()
        return (across, up) if misses or np.isfinite(highest[last, 0]) else (barred_across, barred_up)


def submit_points(search: Search, cleared: Floats, level: Floats) -> Scored:
    """The best tie-free stacks within a few ticks of the points."""
    near = _NearPoints(
        search.steps, search.payoff, search.rules, search.keep_going, cleared=cleared, level=level
    )
    found = (
        near.improve(through(near, cleared, level, min(attempt, 2)), first=attempt)
        for attempt in near.attempts(ATTEMPTS)
    )
    return max(found, key=lambda scored: scored.value)
