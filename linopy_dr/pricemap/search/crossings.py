"""Where the market meets one stack in each scenario: at the crossing of its curve that costs least.

A curve that falls throughout has one crossing. With integer decisions in the market it may have several.
"""

from typing import NamedTuple

import numpy as np

from linopy_dr.pricemap.search.paths import Path
from linopy_dr.pricemap.search.profit_curves import ProfitCurves
from linopy_dr.pricemap.search.tuning import TIE_PENALTY
from linopy_dr.pricemap.tolerances import COST_NOISE, TOUCH
from linopy_dr.runtime.arrays import Floats
from linopy_dr.runtime.jit import inner, kernel


class Crossings(NamedTuple):
    """Over scenarios: the market's cost, counted from clearing nothing, and the gains that a tie allows."""

    cost: Floats
    lowest: Floats
    highest: Floats


def crossings(curves: ProfitCurves, path: Path) -> Crossings:
    """Where the stack `path` meets each of the `curves`."""
    level, end = path
    table = np.empty((3, len(curves.start) - 1))
    _cross(curves, np.concatenate([[-np.inf], level, [np.inf]]), np.append(0.0, end), table)
    return Crossings(*table)


def true_value(curves: ProfitCurves, path: Path) -> float:
    """A stack's expected profit, with each scenario at its cheapest crossing, less a penalty for ties."""
    _, lowest, highest = crossings(curves, path)
    return float((lowest - TIE_PENALTY * (highest - lowest)).sum())


@inner
def _consider(cost: float, gain: float, found: tuple[float, float, float]) -> tuple[float, float, float]:
    """`found` is the least cost of any crossing so far, and the range of the gains at that cost."""
    if cost < found[0] - COST_NOISE:
        return cost, gain, gain
    if cost <= found[0] + COST_NOISE:
        return min(cost, found[0]), min(gain, found[1]), max(gain, found[2])
    return found


@kernel
def _cross(curves: ProfitCurves, level: Floats, corner: Floats, table: Floats) -> None:
    """The stack rises at `corner[t]` from `level[t]` to `level[t + 1]`, which it then keeps.

    Going right, the market's cost grows by the stack's level less the curve's.
    """
    x, y, gain = curves.x, curves.y, curves.gain
    for scenario in range(len(curves.start) - 1):
        first, last = curves.start[scenario], curves.start[scenario + 1] - 1
        found, cost, passed, reached, ahead = (np.inf, 0.0, 0.0), 0.0, 0, 0, 1
        for k in range(first, last + 1):
            # At this corner the stack spans the levels from `passed` to `reached`.
            while passed < corner.size and corner[passed] < x[k] - TOUCH:
                passed += 1
            if passed == corner.size:
                break
            while reached < corner.size and corner[reached] <= x[k] + TOUCH:
                reached += 1
            low, high = level[passed], level[reached]
            if low - TOUCH <= y[k] <= high + TOUCH:
                found = _consider(cost, gain[k], found)
            if k == last:
                break
            if y[k + 1] != y[k]:
                for crossed in (low, high):
                    if y[k + 1] < crossed < y[k]:
                        share = (y[k] - crossed) / (y[k] - y[k + 1])
                        found = _consider(cost, gain[k] + share * (gain[k + 1] - gain[k]), found)
                continue
            at = x[k]
            while ahead < corner.size and corner[ahead] <= x[k + 1]:
                cost += (level[ahead] - y[k]) * max(corner[ahead] - at, 0.0)
                at = max(at, corner[ahead])
                if x[k] < at and level[ahead] - TOUCH <= y[k] <= level[ahead + 1] + TOUCH:
                    share = (at - x[k]) / (x[k + 1] - x[k])
                    found = _consider(cost, gain[k] + share * (gain[k + 1] - gain[k]), found)
                ahead += 1
            if ahead < corner.size:
                cost += (level[ahead] - y[k]) * (x[k + 1] - at)
        table[0, scenario], table[1, scenario], table[2, scenario] = found
