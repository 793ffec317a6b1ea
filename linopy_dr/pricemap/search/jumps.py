"""The search in a market whose integer choice changes along a stack.

There a staircase can rise as well as fall, so a stack may cross it more than once, and the market takes the
crossing that costs least. The longest path needs one crossing, so it is found on an *ironed* staircase: that
of the cost's convex hull. The two agree except on the hull's bridges, where a stack either holds the market
or lets it jump to one end. Every stack is therefore valued on the true staircases, and polished there.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import scipy  # Its sub-packages load on first use, which keeps start-up fast.

from linopy_dr.pricemap.search.crossings import Path, true_value
from linopy_dr.pricemap.search.improving import WORTHWHILE, Scored, Search, with_path
from linopy_dr.pricemap.search.paths import stack_value
from linopy_dr.pricemap.search.staircases import Staircases
from linopy_dr.pricemap.tolerances import SAME_PRICE
from linopy_dr.runtime.arrays import Floats, Ints
from linopy_dr.stacks.arrays import Stacks

WORTH_POLISHING = 1e-5  # The share of the profit by which ironing must have misled the longest path.
POLISHING_CORNERS = 3e7  # The work that polishing one stack may take, in corners of staircases visited.
MOST_TRIES, MOST_PASSES, MOST_PATHS = 24, 4, 4


def ironed(stairs: Staircases) -> tuple[Staircases, Ints]:
    """Staircases that fall throughout, and for each corner the number of its bridge, or else -1."""
    x, y, _, start = stairs
    level, bridge = y.copy(), np.full(y.size, -1)
    rising = np.setdiff1d(np.flatnonzero(np.diff(y) > SAME_PRICE) + 1, start)
    for scenario in np.unique(np.searchsorted(start, rising, side="right") - 1):
        own = slice(start[scenario], start[scenario + 1])
        run = np.diff(x[own]).clip(0)
        fitted = scipy.optimize.isotonic_regression(
            y[own], weights=np.append(run, 0) + np.append(0, run) + 1e-12, increasing=False
        )
        first, sizes = fitted.blocks[:-1], np.diff(fitted.blocks)
        spread = np.maximum.reduceat(y[own], first) - np.minimum.reduceat(y[own], first)
        level[own] = np.repeat(np.where(spread > 0, fitted.x[first], y[own][first]), sizes)
        bridge[own] = np.repeat(np.where(spread > SAME_PRICE, own.start + first, -1), sizes)
    return stairs._replace(y=level), bridge


@dataclass
class JumpingSearch(Search):
    _ironed: dict[tuple[int, int], tuple[Staircases, Staircases, Ints]] = field(default_factory=dict)

    def _both(self, stacks: Stacks, site: int, product: int) -> tuple[Staircases, Staircases, Ints]:
        true = super().staircases(stacks, site, product)
        if self._ironed.get((site, product), (None,))[0] is not true:
            self._ironed[site, product] = (true, *ironed(true))
        return self._ironed[site, product]

    def staircases(self, stacks: Stacks, site: int, product: int) -> Staircases:
        return self._both(stacks, site, product)[1]

    def guides(self, stacks: Stacks, site: int, product: int) -> list[Staircases]:
        _, stairs, bridge = self._both(stacks, site, product)
        if bridge.max() < 0:
            return [stairs]
        return [stairs._replace(gain=_least_at_ends(stairs.gain, bridge)), stairs]

    def value(self, stacks: Stacks, site: int, product: int) -> float:
        true, _, bridge = self._both(stacks, site, product)
        path = self.path(stacks, site, product)
        return true_value(true, path) if bridge.max() >= 0 else stack_value(true, *path)

    def best_for(self, stacks: Stacks, site: int, product: int, size: int) -> Scored:
        true, stairs, bridge = self._both(stacks, site, product)
        if bridge.max() < 0:
            return super().best_for(stacks, site, product, size)
        lattices = [
            self.lattice(each, stacks, site, product, size) for each in (stairs, _near_bridges(true, bridge))
        ]
        xs, ys = (np.union1d(*lines) for lines in zip(*lattices, strict=True))
        found, promised = [], -np.inf
        for attempt in range(MOST_PATHS):
            # First hope to hold the market on every bridge, then on none, then on some.
            held = np.where(
                bridge < 0, True, self.random.random(bridge.size)[bridge] < (1, 0, 0.5)[min(attempt, 2)]
            )
            guide = stairs._replace(gain=np.where(held, stairs.gain, _least_at_ends(stairs.gain, bridge)))
            path = self.longest(*self.weights(guide, xs, ys, site, product), xs, ys, product)
            promised = max(promised, stack_value(guide, *path))
            found.append((true_value(true, path), path))
            enough = promised - WORTH_POLISHING * self.rules.magnitude(promised)
            if found[-1][0] < enough:
                found[-1] = polished(partial(true_value, true), true.x.size, found[-1], (ys, xs), self)
            if found[-1][0] >= enough:
                break
        value, path = max(found, key=lambda each: each[0])
        return Scored(value, with_path(stacks, site, product, path))


def _near_bridges(true: Staircases, bridge: Ints) -> Staircases:
    """The true corners that ironing hides, each bridge as a staircase of its own."""
    hidden = bridge >= 0
    start = np.flatnonzero(np.diff(bridge[hidden], prepend=-1, append=-1))
    return Staircases(true.x[hidden], true.y[hidden], true.gain[hidden], start)


def _least_at_ends(gain: Floats, bridge: Ints) -> Floats:
    """On each bridge, no more than the gain at its worse end. The other may be a sliver at an odd price."""
    last = np.zeros(bridge.size, dtype=np.int64)
    np.maximum.at(last, bridge[bridge >= 0], np.flatnonzero(bridge >= 0))
    return np.where(bridge >= 0, np.minimum(gain, np.minimum(gain[bridge], gain[last[bridge]])), gain)


def polished(
    worth: Callable[[Path], float], corners: int, start: tuple[float, Path], lattice: Path, search: Search
) -> tuple[float, Path]:
    """Move one level or one end at a time, pushing its neighbours along, for as long as that pays.

    Each call of `worth` visits about so many `corners` of staircases. `lattice` has levels, then quantities.
    """
    (value, path), random = start, search.random
    tries = int(np.clip(POLISHING_CORNERS / (corners * 2 * MOST_PASSES * (path[0].size + 1)), 6, MOST_TRIES))
    for _ in range(MOST_PASSES):
        before = value
        for part, lines in enumerate(lattice):
            for tranche in range(path[0].size):
                own = path[part]
                around = np.searchsorted(lines, own[max(tranche - 1, 0) : tranche + 2])[:, None] + [-1, 1]
                drawn = random.choice(lines, min(tries, lines.size), replace=False)
                for place in np.unique(
                    [*lines[around.clip(0, lines.size - 1)].ravel(), *lines[[0, -1]], *drawn]
                ):
                    moved = np.concatenate(
                        [own[:tranche].clip(max=place), [place], own[tranche + 1 :].clip(place)]
                    )
                    tried = (path[0], moved) if part else (moved, path[1])
                    if search.rules.has_narrow(np.diff(tried[1], prepend=0)):
                        continue
                    if (earned := worth(tried)) > value + WORTHWHILE * search.rules.magnitude(value):
                        value, path = earned, tried
        if value == before:
            break
    level, end = (each[np.diff(path[1], prepend=0) > 0] for each in path)
    last_at_level = np.diff(level, append=np.inf) > 0
    return value, (level[last_at_level], end[last_at_level])
