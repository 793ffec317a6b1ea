"""The most that a weighted sum of the prices can be in a box, by small linear programs (lemma 13).

Let T be a plane that is nowhere above the cost. If p is a slope of the cost at a point x of the box, then
every sample y has p @ (y - x) <= cost(y) - T(x). Both sides are linear in x, so the same holds for all y with
x at one of the box's corners. Each corner thus gives a linear program in p, with a row for each sample, which
the dual simplex method solves (Lemke, 1954). Where all the cost's planes are known, p is a mix of their
slopes.
"""

from typing import NamedTuple

import numpy as np

from linopy_dr.pricemap.bound.boxes.underestimators import Plane, Tangents, noise, on_face
from linopy_dr.pricemap.bound.tuning import BLOCK, PIVOTS_PER_DECISION, RECENT
from linopy_dr.pricemap.tolerances import COST_NOISE, SAME_PLANE, SAME_PRICE
from linopy_dr.pricemap.value_function.samples import Solved
from linopy_dr.runtime.arrays import Floats, Ints
from linopy_dr.runtime.jit import ZERO, inner

UNTIE = 1e-9  # Added to each weight, so that the programs do not cycle.
WIDE = 1e4  # $/MWh. UNTIE costs itself times the slope's range, so less is added where that is wider.


class PriceProgram(NamedTuple):
    """Room to maximise `weight @ p`."""

    weight: Floats
    # The basis: the rows in force at `price`, each as `normal @ p <= limit`. A side of the range has none.
    price: Floats
    normal: Floats
    limit: Floats
    multiplier: Floats
    inverse: Floats
    entering: Floats
    column: Floats
    # The samples that can bind. The first RECENT bound last, in this box or one before, and are tried first.
    near_point: Floats
    near_cost: Floats
    taken: Ints  # How many have been put there, and for which assignment.
    excess: Floats
    at_corner: Floats
    # If there are planes, `near_point` has the slopes of those that may be the highest in the box.
    planes: Floats
    plane_error: float


def room_for_program(solved: Solved, planes: Floats | None, upper: Floats) -> PriceProgram:
    """For these samples, or for all the cost's `planes` from zero to `upper`, if they are known."""
    size, samples = solved.point.shape
    rows = samples if planes is None else len(planes)
    return PriceProgram(
        weight=np.empty(size),
        price=np.empty(size),
        normal=np.empty((size, size)),
        limit=np.empty(size),
        multiplier=np.empty(size),
        inverse=np.empty((size, size)),
        entering=np.empty(size),
        column=np.empty(size),
        near_point=np.zeros((size, RECENT + rows)),
        near_cost=np.empty(RECENT + rows),
        taken=np.array([0, -1]),
        excess=np.empty(max(rows, BLOCK)),
        at_corner=np.empty(2**size),
        planes=np.zeros((0, 1 + size)) if planes is None else planes,
        # Planes of nearly the same slope are listed as one, and can be this far apart within the range.
        plane_error=COST_NOISE + SAME_PLANE * float(upper.sum()),
    )


@inner
def gather_samples(
    solved: Solved,
    assignment: int,
    low: Floats,
    high: Floats,
    box: Tangents,
    plane: Plane,
    error: float,
    lp: PriceProgram,
) -> int:
    """Copy out the samples that may narrow the range of slopes. Leaving one out only loses tightness."""
    excess, last, height = lp.excess, len(box.corner) - 1, 0.0
    for corner in range(last + 1):
        height += plane.height[0, corner] / (last + 1)
    for axis in range(low.size):
        apart = max(high[axis] - plane.slope[0, axis], plane.slope[0, axis] - low[axis])
        height += apart * (box.corner[last, axis] - box.corner[0, axis]) / 2
    for sample in range(solved.cost.size):
        excess[sample] = height + error - solved.cost[sample]
    for axis in range(low.size):
        centre, points = (box.corner[last, axis] + box.corner[0, axis]) / 2, solved.point[axis]
        middle, half = (high[axis] + low[axis]) / 2, (high[axis] - low[axis]) / 2
        for sample in range(solved.cost.size):
            away = points[sample] - centre
            excess[sample] += middle * away + half * abs(away)
    if lp.taken[1] != assignment:
        lp.taken[0], lp.taken[1] = 0, assignment
        for sample in range(RECENT):
            lp.near_cost[sample] = np.inf
    count = RECENT
    for sample in range(solved.cost.size):
        if excess[sample] > 0 and solved.assignment[sample] == assignment:
            lp.near_cost[count] = solved.cost[sample] + noise(solved.cost[sample])
            for axis in range(low.size):
                lp.near_point[axis, count] = solved.point[axis, sample]
            count += 1
    return count


@inner
def _stays_below(row: Floats, height: float, slope: Floats, box: Tangents, lp: PriceProgram) -> bool:
    """Whether a row of `planes` is below another plane throughout. `height` is that at the first corner."""
    low, high, above = box.corner[0], box.corner[-1], row[0] - height
    for axis in range(slope.size):
        above += row[1 + axis] * low[axis] + max(row[1 + axis] - slope[axis], 0.0) * (high[axis] - low[axis])
    return above < -lp.plane_error


@inner
def gather_planes(box: Tangents, plane: Plane, lp: PriceProgram) -> int:
    """Copy out the slopes of the planes that no tangent hides. Any slope in the box is a mix of them."""
    count = 0
    for number in range(len(lp.planes)):
        row, tangent = lp.planes[number], 0
        is_hidden = _stays_below(row, plane.height[0, 0], plane.slope[0], box, lp)
        while not is_hidden and tangent < len(box.corner):
            is_hidden = _stays_below(row, box.height[tangent, 0], box.slope[tangent], box, lp)
            tangent += 1
        if not is_hidden:
            for axis in range(len(row) - 1):
                lp.near_point[axis, count] = row[1 + axis]
            count += 1
    return count


@inner
def _worst(lp: PriceProgram, first: int, stop: int, height: float, price: Floats) -> tuple[int, float]:
    """The near sample that lies furthest below a plane, and how far, or -1 if none does."""
    excess, worst, most = lp.excess, -1, COST_NOISE
    for begin in range(first, stop, BLOCK):
        costs, below = lp.near_cost[begin : min(begin + BLOCK, stop)], 0
        for sample in range(costs.size):
            excess[sample] = height - costs[sample]
        for axis in range(price.size):
            slope, points = price[axis], lp.near_point[axis, begin:]
            for sample in range(costs.size):
                excess[sample] += slope * points[sample]
        for sample in range(costs.size):
            below += excess[sample] > most
        for sample in range(costs.size if below else 0):
            if excess[sample] > most:
                worst, most = begin + sample, excess[sample]
    return worst, most


@inner
def _most_broken(
    box: Tangents, count: int, corner: int, height: float, low: Floats, high: Floats, lp: PriceProgram
) -> tuple[float, float]:
    """Put the normal of a broken limit in `lp.entering`. Returns the limit, and by how much it is broken."""
    size, price, level = low.size, lp.price, height
    for axis in range(size):
        lp.entering[axis] = 0.0
    for axis in range(size):
        beyond = max(price[axis] - high[axis], low[axis] - price[axis])
        if beyond > SAME_PRICE:
            lp.entering[axis] = 1.0 if price[axis] > high[axis] else -1.0
            return np.inf, beyond
    for axis in range(size):
        level -= price[axis] * box.corner[corner, axis]
    worst, most = _worst(lp, ZERO, ZERO + RECENT, level, price)
    if worst < 0:
        worst, most = _worst(lp, ZERO + RECENT, count, level, price)
        if worst < 0:
            return np.inf, 0.0
        kept, lp.taken[0] = lp.taken[0] % RECENT, lp.taken[0] + 1
        lp.near_cost[kept] = lp.near_cost[worst]
        for axis in range(size):
            lp.near_point[axis, kept] = lp.near_point[axis, worst]
    for axis in range(size):
        lp.entering[axis] = lp.near_point[axis, worst] - box.corner[corner, axis]
    return lp.near_cost[worst] - height, most


@inner
def _exchange(lp: PriceProgram, limit: float, broken: float) -> float:
    """One pivot of the dual simplex. Returns the fall in the objective, or -1 if there is no pivot."""
    size, inverse, column = lp.price.size, lp.inverse, lp.column
    leaving, ratio = -1, np.inf
    for row in range(size):
        column[row] = 0.0
        for axis in range(size):
            column[row] += inverse[row, axis] * lp.entering[axis]
        if column[row] > 1e-9 and lp.multiplier[row] < ratio * column[row]:
            leaving, ratio = row, lp.multiplier[row] / column[row]
    if leaving < 0:
        return -1.0
    for axis in range(size):
        lp.normal[leaving, axis] = lp.entering[axis]
        inverse[leaving, axis] /= column[leaving]
        lp.price[axis] -= broken * inverse[leaving, axis]
    for row in range(size):
        if row != leaving:
            lp.multiplier[row] = max(lp.multiplier[row] - ratio * column[row], 0.0)
            for axis in range(size):
                inverse[row, axis] -= column[row] * inverse[leaving, axis]
    lp.multiplier[leaving], lp.limit[leaving] = ratio, limit
    return ratio * broken


@inner
def _highest_at(
    box: Tangents,
    count: int,
    corner: int,
    height: float,
    low: Floats,
    high: Floats,
    enough: float,
    lp: PriceProgram,
) -> float:
    """At least the most of `lp.weight @ p` at one corner. It stops trying once that is down to `enough`.

    The answer is worked out afresh from the multipliers, so it holds however the pivots went.
    """
    size, value = low.size, 0.0
    for axis in range(size):
        rising = lp.weight[axis] > 0
        lp.price[axis] = high[axis] if rising else low[axis]
        untie = UNTIE * WIDE / max(high[axis] - low[axis], WIDE)
        lp.limit[axis], lp.multiplier[axis] = np.inf, abs(lp.weight[axis]) + untie
        value += lp.weight[axis] * lp.price[axis]
        for other in range(size):
            lp.inverse[axis, other] = 0.0
        lp.inverse[axis, axis] = 1.0 if rising else -1.0
    for _ in range(PIVOTS_PER_DECISION * size):
        if value <= enough:
            break
        limit, broken = _most_broken(box, count, corner, height, low, high, lp)
        fall = _exchange(lp, limit, broken) if broken else -1.0
        if fall < 0:
            break
        value -= fall
    total = 0.0
    for row in range(size):
        if lp.limit[row] < np.inf:
            total += lp.multiplier[row] * lp.limit[row]
    for axis in range(size):
        left = lp.weight[axis]
        for row in range(size):
            if lp.limit[row] < np.inf:
                left -= lp.multiplier[row] * lp.normal[row, axis]
        total += left * (high[axis] if left > 0 else low[axis])
    return total


@inner
def highest(
    box: Tangents, count: int, plane: Plane, axis: int, side: int, low: Floats, high: Floats, lp: PriceProgram
) -> float:
    """At least the most of `lp.weight @ p` in the box.

    A slope beyond the plane's own along an axis belongs to a corner on that side, so for a weight on one axis
    a face is enough.
    """
    best, heights, at_corner = -np.inf, plane.height[0], lp.at_corner
    for corner in range(len(box.corner)):
        seen = 0.0
        for each in range(low.size):
            seen += lp.weight[each] * box.slope[corner, each]
        best = max(best, seen)
    if len(lp.planes):
        for near in range(count):
            seen = 0.0
            for each in range(low.size):
                seen += lp.weight[each] * lp.near_point[each, near] + abs(lp.weight[each]) * SAME_PLANE
            best = max(best, seen)
        return best
    # The recent samples alone rule out most corners, once the highest has been tried against them all.
    for corner in range(len(box.corner)):
        at_corner[corner] = -np.inf
        if on_face(corner, axis, side):
            at_corner[corner] = _highest_at(box, ZERO, corner, heights[corner], low, high, best, lp)
    while True:
        top = ZERO
        for corner in range(len(box.corner)):
            top = corner if at_corner[corner] > at_corner[top] else top
        if not at_corner[top] > best + SAME_PRICE:
            return max(best, at_corner[top])
        found = _highest_at(box, count, top, heights[top], low, high, best, lp)
        best, at_corner[top] = max(best, min(found, at_corner[top])), -np.inf
