"""Ways to leave a local optimum, as in iterated local search. Each gives a start for `Search.improve`.

A new way to restart is one more function of the type `Move`, in a tuple of them at the foot of this file.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from linopy_dr.pricemap.search import tuning
from linopy_dr.pricemap.search.lattice import beside
from linopy_dr.pricemap.search.local_search import Search
from linopy_dr.pricemap.search.paths import merged, path_of, with_path
from linopy_dr.pricemap.search.points import through
from linopy_dr.runtime.arrays import Floats
from linopy_dr.stacks.arrays import BID, DECIMALS, Stacks


class Start(NamedTuple):
    """Stacks, and which of the search's places is to answer them first."""

    stacks: Stacks
    first: int = 0


Hints = Sequence[tuple[Floats, Floats]]  # Sets of points that a bound favours, as `through` takes them.
# From the search, the best stacks, the hints, and how often the move has been made. None if it cannot be.
Move = Callable[[Search, Stacks, Hints, int], Start | None]


def through_hints(search: Search, best: Stacks, hints: Hints, turn: int) -> Start | None:
    """New stacks through the outcomes that the bound favours. Each set has two turns running."""
    if not hints:
        return None
    return Start(through(search, *hints[turn // 2 % len(hints)]), turn)


def shift_along_cap(search: Search, best: Stacks, hints: Hints, turn: int) -> Start | None:
    """Move the prices of an ILR stack and of its bid together. The ILR stacks take turns."""
    offered = [place for place in search.places() if place[1] != BID and best.width[place].any()]
    if not offered:
        return None
    return Start(_shifted_together(search, best, *offered[turn % len(offered)]), turn)


def perturb(search: Search, best: Stacks, hints: Hints, turn: int) -> Start | None:
    """Upset one stack at random, for the next to answer. The stacks take turns."""
    places, random = search.places(), search.random
    if len(places) == 1:  # Its best response does not depend on where it starts.
        return None
    site, product = places[turn % len(places)]
    curves = search.profit_curves(best, site, product)
    xs, ys = search.lattice(curves, best, site, product, tuning.THOROUGH)
    price, width = best.blocks(site, product)
    if price.size:
        is_moved = random.random(price.size) < 0.5
        upset = best.with_blocks(site, np.where(is_moved, -random.choice(ys, price.size), price), width)
    else:
        count = min(int(random.integers(1, tuning.RANDOM_TRANCHES + 1)), xs.size, ys.size)
        level, end = (np.sort(random.choice(lines, count, replace=False)) for lines in (ys, xs))
        upset = with_path(best, site, product, (level, end))
    return Start(upset, turn + 1)


def _shifted_together(search: Search, stacks: Stacks, site: int, product: int) -> Stacks:
    """Move some ILR tranches' prices, and the bid's over the same quantities, by the same amount.

    That leaves every outcome on the cap where it was, which neither stack can do alone.
    """
    random, rules = search.random, search.rules
    (level, end), (bid_level, bid_end) = search.path(stacks, site, product), path_of(stacks, site, BID)
    if not level.size or not bid_end.size:
        return stacks

    # A run of tranches moves until its first is beside another step of the curves: mostly one nearby.
    first = random.integers(level.size)
    last = random.integers(first, level.size)
    steps = np.unique(search.profit_curves(stacks, site, product).y)
    step = np.clip(np.searchsorted(steps, level[first]) + int(3 * random.standard_t(1)), 0, steps.size - 1)
    (goal,) = beside(steps[[step]], rules.price_tick, random.choice([-1, 1]))
    moved = level.copy()
    moved[first : last + 1] += goal - level[first]
    moved[:first] = moved[:first].clip(max=moved[first])
    moved = np.maximum.accumulate(moved).clip(0, rules.highest_ilr_price)

    ends = np.union1d(end, bid_end)
    ends = ends[ends <= bid_end[-1]]
    change = np.append(moved - level, 0.0)[np.searchsorted(end, ends)]
    bid = np.maximum.accumulate(np.round(bid_level[np.searchsorted(bid_end, ends)] - change, DECIMALS))
    stacks = with_path(stacks, site, BID, merged(bid, ends))
    return with_path(stacks, site, product, merged(np.round(moved, DECIMALS), end))


GUIDED: tuple[Move, ...] = (through_hints, shift_along_cap)  # Where a tree's hints keep changing.
BLIND: tuple[Move, ...] = (perturb,)
