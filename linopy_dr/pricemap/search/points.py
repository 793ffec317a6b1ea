"""Stacks on ticks through given points, such as a MIP's answer or the outcomes that a bound favours.

The points are `cleared` quantities and their `level`s, both over (scenario, site, product).
"""

from dataclasses import dataclass, field

import numpy as np

from linopy_dr.pricemap.search import tuning
from linopy_dr.pricemap.search.local_search import Scored, Search
from linopy_dr.pricemap.search.paths import merged, with_path
from linopy_dr.pricemap.search.profit_curves import ProfitCurves
from linopy_dr.runtime.arrays import Floats
from linopy_dr.stacks.arrays import BID, DECIMALS, Stacks
from linopy_dr.stacks.rules import floor_to


def through(search: Search, cleared: Floats, level: Floats, jitter: int = 1) -> Stacks:
    """Stacks through the points, which need be only nearly monotone.

    Every corner is moved by up to `jitter` ticks, since a point on a corner does not say which side of it is
    the good one.
    """
    rules, stacks = search.rules, Stacks.empty(*search.rules.upper.shape)
    for site, product in search.places():
        x = _jittered(cleared[:, site, product], rules.quantity_tick, jitter, search.random)
        y = _jittered(level[:, site, product], rules.price_tick, jitter, search.random)
        x = x.clip(0, floor_to(rules.upper[site, product], rules.quantity_tick))
        if product != BID:
            y = y.clip(0, rules.highest_ilr_price)
        order = np.lexsort((y, x))
        rising = np.minimum.accumulate(y[order][::-1])[::-1]
        stacks = with_path(stacks, site, product, merged(rising, x[order]))
    return stacks


def onto_ticks(search: Search, stacks: Stacks) -> Stacks:
    """From stacks on finer ticks than the search's, with each corner moved to a tick nearby."""
    level = stacks.price.copy()
    level[:, BID] *= -1
    level = np.maximum.accumulate(np.where(stacks.width > 0, level, level.min()), axis=2)
    return through(search, np.moveaxis(stacks.width.cumsum(axis=2), 2, 0), np.moveaxis(level, 2, 0))


def best_near(search: Search, cleared: Floats, level: Floats) -> Scored:
    """The best tie-free stacks within a few ticks of the points."""
    near = _NearPoints(
        search.curves, search.payoff, search.rules, search.keep_going, cleared=cleared, level=level
    )
    return max(
        near.improve(through(near, cleared, level, jitter=min(attempt, 2)), first=attempt)
        for attempt in near.attempts(tuning.ATTEMPTS_NEAR_POINTS)
    )


def _jittered(values: Floats, tick: float, jitter: int, random: np.random.Generator) -> Floats:
    """Values rounded to ticks and shifted at random, equal ones alike."""
    ticks, same = np.unique(np.round(values / tick), return_inverse=True)
    shifts = random.integers(-jitter, jitter + 1, ticks.size)
    return np.round((ticks + shifts)[same] * tick, DECIMALS)


@dataclass
class _NearPoints(Search):
    """A search that stays within a few ticks of given points."""

    cleared: Floats = field(default_factory=lambda: np.zeros(0))
    level: Floats = field(default_factory=lambda: np.zeros(0))

    def lattice(
        self, curves: ProfitCurves, stacks: Stacks, site: int, product: int, size: int
    ) -> tuple[Floats, Floats]:
        def around(values: Floats, tick: float) -> Floats:
            aside = np.arange(-tuning.TICKS_FROM_POINTS, tuning.TICKS_FROM_POINTS + 1)
            return np.round(
                (np.round(values[:, site, product, None] / tick) + aside) * tick, DECIMALS
            ).ravel()

        xs, ys = around(self.cleared, self.rules.quantity_tick), around(self.level, self.rules.price_tick)
        return self.within_rules(xs, ys, stacks, site, product)

    def weights(
        self, curves: ProfitCurves, xs: Floats, ys: Floats, site: int, product: int
    ) -> tuple[Floats, Floats]:
        """Bar the paths that miss a point, unless the tranche limit leaves no other."""
        across, up = super().weights(curves, xs, ys, site, product)
        x, y = self.cleared[:, site, product], self.level[:, site, product]
        dx, dy = (tuning.TICKS_FROM_POINTS + 1) * np.array([self.rules.quantity_tick, self.rules.price_tick])
        # In each column, a path must stay under the points to its right, and over those to its left.
        highest = np.where(xs[:, None] < x - dx, y + dy, np.inf).min(axis=1)
        lowest = np.where(xs[:, None] > x + dx, y - dy, -np.inf).max(axis=1)
        penalty = max(tuning.BARRED, 2 * curves.best_gains().clip(0).sum())
        barred_across = across - penalty * ((ys > highest[:, None]) | (ys < lowest[:, None]))
        barred_up = up - penalty * (np.append(ys, np.inf) > highest[:, None])

        levels, ends = self.longest(barred_across, barred_up, xs, ys, product)
        columns = np.append(0, np.searchsorted(xs, ends))
        strays = (levels < lowest[columns[1:]]) | (levels > highest[columns[:-1]])
        stops_short = np.isfinite(highest[columns[-1]])
        return (across, up) if strays.any() or stops_short else (barred_across, barred_up)
