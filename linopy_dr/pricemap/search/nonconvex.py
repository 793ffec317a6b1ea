"""The search in a market whose integer assignment changes along a stack.

There a residual supply curve can rise as well as fall, so a stack may cross it more than once, and the market
takes the crossing that costs least. The longest path needs one crossing, so it is found on the *ironed*
curve: that of the cost's convex hull (Myerson, "Optimal auction design", 1981). The two agree except on the
hull's *bridges*, where a stack either holds the market or lets it jump to one end. Every stack is therefore
valued on the true curves, and polished there by coordinate search.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import scipy  # Its sub-packages load on first use, which keeps start-up fast.

from linopy_dr.pricemap.search import tuning
from linopy_dr.pricemap.search.crossings import true_value
from linopy_dr.pricemap.search.local_search import Scored, Search
from linopy_dr.pricemap.search.paths import Path, merged, stack_value, with_path
from linopy_dr.pricemap.search.profit_curves import ProfitCurves
from linopy_dr.pricemap.tolerances import SAME_PRICE
from linopy_dr.runtime.arrays import Floats, Ints
from linopy_dr.stacks.arrays import Stacks

NO_BRIDGE = -1


def ironed(curves: ProfitCurves) -> tuple[ProfitCurves, Ints]:
    """Curves that fall throughout; and for each corner, the first corner of its bridge, or NO_BRIDGE."""
    x, y, _, start = curves
    level, bridge = y.copy(), np.full(y.size, NO_BRIDGE)
    rising = np.setdiff1d(np.flatnonzero(np.diff(y) > SAME_PRICE) + 1, start)
    for scenario in np.unique(np.searchsorted(start, rising, side="right") - 1):
        own = slice(start[scenario], start[scenario + 1])
        run = np.diff(x[own]).clip(0)
        weights = np.append(run, 0) + np.append(0, run) + 1e-12  # The width on both sides. None may be zero.
        fitted = scipy.optimize.isotonic_regression(y[own], weights=weights, increasing=False)
        first, sizes = fitted.blocks[:-1], np.diff(fitted.blocks)
        spread = np.maximum.reduceat(y[own], first) - np.minimum.reduceat(y[own], first)
        level[own] = np.repeat(np.where(spread > 0, fitted.x[first], y[own][first]), sizes)
        bridge[own] = np.repeat(np.where(spread > SAME_PRICE, own.start + first, NO_BRIDGE), sizes)
    return curves._replace(y=level), bridge


class NonconvexSearch(Search):
    """The search for divisible tranches, in a market with integer decisions."""

    def _ironing(self, stacks: Stacks, site: int, product: int) -> tuple[ProfitCurves, ProfitCurves, Ints]:
        """The true curves, the ironed ones, and each corner's bridge."""
        true = self.true_curves(stacks, site, product)
        return true, *self.cached(("ironed", site, product), true, lambda: ironed(true))

    def profit_curves(self, stacks: Stacks, site: int, product: int) -> ProfitCurves:
        return self._ironing(stacks, site, product)[1]

    def guides(self, stacks: Stacks, site: int, product: int) -> list[ProfitCurves]:
        _, curves, bridge = self._ironing(stacks, site, product)
        if bridge.max() == NO_BRIDGE:
            return [curves]
        return [curves._replace(gain=_gain_if_market_jumps(curves.gain, bridge)), curves]

    def value(self, stacks: Stacks, site: int, product: int) -> float:
        true, _, bridge = self._ironing(stacks, site, product)
        path = self.path(stacks, site, product)
        return stack_value(true, *path) if bridge.max() == NO_BRIDGE else true_value(true, path)

    def best_for(self, stacks: Stacks, site: int, product: int, size: int) -> Scored:
        true, curves, bridge = self._ironing(stacks, site, product)
        if bridge.max() == NO_BRIDGE:
            return super().best_for(stacks, site, product, size)
        lattices = [
            self.lattice(each, stacks, site, product, size) for each in (curves, _hidden(true, bridge))
        ]
        xs, ys = (np.union1d(*lines) for lines in zip(*lattices, strict=True))
        jumped = _gain_if_market_jumps(curves.gain, bridge)
        found, hoped_for = [], -np.inf
        for chance_of_holding in tuning.CHANCES_OF_HOLDING:
            is_held = self.random.random(bridge.size)[bridge] < chance_of_holding
            guide = curves._replace(gain=np.where(is_held, curves.gain, jumped))
            path = self.longest(*self.weights(guide, xs, ys, site, product), xs, ys, product)
            hoped_for = max(hoped_for, stack_value(guide, *path))
            enough = hoped_for - tuning.WORTH_POLISHING * self.rules.magnitude(hoped_for)
            value = true_value(true, path)
            if value < enough:
                value, path = self.polished(path, partial(true_value, true), true.x.size, xs, ys)
            found.append((value, path))
            if value >= enough:
                break
        value, path = max(found, key=lambda each: each[0])
        return Scored(value, with_path(stacks, site, product, path))

    def polished(
        self, path: Path, value_of: Callable[[Path], float], corners: int, xs: Floats, ys: Floats
    ) -> tuple[float, Path]:
        """Move one level or one end at a time, for as long as that pays. Returns the value and the path.

        Args:
            path: The start.
            value_of: Gives a path's true value.
            corners: What a call of `value_of` costs, in corners of curves visited.
            xs, ys: The quantities and levels that may be tried.
        """
        value = value_of(path)
        moves = 2 * tuning.POLISHING_PASSES * (path[0].size + 1)
        draws = int(np.clip(tuning.POLISHING_CORNERS / (corners * moves), *tuning.POLISHING_DRAWS))
        for _ in range(tuning.POLISHING_PASSES):
            before = value
            for axis, lines in enumerate((ys, xs)):
                for tranche in range(path[0].size):
                    for moved in self._moves(path[axis], tranche, lines, draws):
                        level, end = (moved, path[1]) if axis == 0 else (path[0], moved)
                        if self.rules.has_narrow(np.diff(end, prepend=0)):
                            continue
                        earned = value_of((level, end))
                        if earned > value + tuning.WORTHWHILE * self.rules.magnitude(value):
                            value, path = earned, (level, end)
            if value == before:
                break
        return value, merged(*path)

    def _moves(self, values: Floats, tranche: int, lines: Floats, draws: int) -> Iterator[Floats]:
        """The rising `values` with one of them on another line, pushing its neighbours along."""
        around = np.searchsorted(lines, values[max(tranche - 1, 0) : tranche + 2])[:, None] + [-1, 1]
        nearby = lines[around.clip(0, lines.size - 1)].ravel()
        drawn = self.random.choice(lines, min(draws, lines.size), replace=False)
        for line in np.unique([*nearby, lines[0], lines[-1], *drawn]):
            yield np.concatenate([values[:tranche].clip(max=line), [line], values[tranche + 1 :].clip(line)])


def _hidden(true: ProfitCurves, bridge: Ints) -> ProfitCurves:
    """The true corners that ironing hides, each bridge as a curve of its own."""
    is_hidden = bridge != NO_BRIDGE
    start = np.flatnonzero(np.diff(bridge[is_hidden], prepend=NO_BRIDGE, append=NO_BRIDGE))
    return ProfitCurves(true.x[is_hidden], true.y[is_hidden], true.gain[is_hidden], start)


def _gain_if_market_jumps(gain: Floats, bridge: Ints) -> Floats:
    """On each bridge, no more than the gain at its worse end. The other may be a sliver at an odd price."""
    is_hidden = bridge != NO_BRIDGE
    last = np.zeros(bridge.size, dtype=np.int64)
    np.maximum.at(last, bridge[is_hidden], np.flatnonzero(is_hidden))
    at_worse_end = np.minimum(gain[bridge], gain[last[bridge]])
    return np.where(is_hidden, np.minimum(gain, at_worse_end), gain)
