"""Ways to leave a local optimum, as in iterated local search. Each gives a start for `Search.improve`."""

from collections.abc import Callable, Sequence

import numpy as np

from linopy_dr.pricemap.search import tuning
from linopy_dr.pricemap.search.local_search import Search
from linopy_dr.pricemap.search.paths import with_path
from linopy_dr.pricemap.search.points import through
from linopy_dr.runtime.arrays import Floats
from linopy_dr.stacks.arrays import Stacks

Hints = Sequence[tuple[Floats, Floats]]  # Sets of points that a bound favours, as `through` takes them.
# From the search, the best stacks, the hints, and the move's turn, which also says which stack is to answer
# first. None if the move cannot be made.
Move = Callable[[Search, Stacks, Hints, int], Stacks | None]


def through_hints(search: Search, best: Stacks, hints: Hints, turn: int) -> Stacks | None:
    """New stacks through the outcomes that the bound favours. Each set has two turns running."""
    return through(search, *hints[turn // 2 % len(hints)]) if hints else None


def perturb(search: Search, best: Stacks, hints: Hints, turn: int) -> Stacks | None:
    """The best stacks with one of them upset at random: the one before that which is to answer first."""
    places, random = search.places(), search.random
    if len(places) == 1:  # Its best response does not depend on where it starts.
        return None
    site, product = places[(turn - 1) % len(places)]
    xs, ys = search.lattice(search.profit_curves(best, site, product), best, site, product, tuning.THOROUGH)
    price, width = best.blocks(site, product)
    if price.size:
        is_moved = random.random(price.size) < 0.5
        return best.with_blocks(site, np.where(is_moved, -random.choice(ys, price.size), price), width)
    count = min(int(random.integers(1, tuning.RANDOM_TRANCHES + 1)), xs.size, ys.size)
    level, end = (np.sort(random.choice(lines, count, replace=False)) for lines in (ys, xs))
    return with_path(best, site, product, (level, end))
