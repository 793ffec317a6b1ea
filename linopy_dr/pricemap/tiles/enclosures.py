"""Enclose the prices that one integer choice can have anywhere in a box (docs/proof.md, lemma 13).

The choice's cost is convex, and prices are its slopes. Let T be a plane that is nowhere above it. If p is a
slope at a point x of the box, then every sample y has p @ (y - x) <= cost(y) - T(x). Both sides are linear in
x, so the same holds for all y with x at one of the box's corners. Each corner thus gives a small linear
program in p, and the best of them bounds any weighted sum of the prices.
"""

from typing import NamedTuple

import numpy as np

from linopy_dr.pricemap.maps.samples import Solved
from linopy_dr.pricemap.tolerances import COST_DIGITS, COST_NOISE, DEARER, SAME_PLANE, SAME_PRICE
from linopy_dr.runtime.arrays import Floats, Ints
from linopy_dr.runtime.jit import ONE, ZERO, inner, kernel

BLENDS = 12  # Steps towards the mix of the corners' tangents that fits a box best.
PIVOTS_PER_DECISION = 8
RECENT, BLOCK = 64, 256
UNTIE = 1e-9  # Added to each weight, so that the small programs do not cycle.
WIDE = 1e4  # It costs that times the slope's range, so less is added where the range is wider than this.
ALL_CORNERS = -ONE


class Slopes(NamedTuple):
    """What is known of the cost's slopes p in each box, over (box, decision). It is proven that:

    - `low <= p <= high`;
    - at a distance h from the box's low face, `p >= high_slope - low_gap / h`, and likewise from its high
    face; - `weight @ p <= joint`, and the same sum without decision k is at most `rest[k] + tilt[k] * p[k]`;
    - all ILR together is paid at most `income`.

    The last four fields only guide the halving: the range of the corners' slopes, how far the cost may sag
    along each decision, and at what share of the width it seems to bend.
    """

    low: Floats
    high: Floats
    weight: Floats
    joint: Floats
    income: Floats
    rest: Floats
    tilt: Floats
    low_slope: Floats
    high_slope: Floats
    low_gap: Floats
    high_gap: Floats
    seen_low: Floats
    seen_high: Floats
    sag: Floats
    bend: Floats


class _Box(NamedTuple):
    """Room for one box: its corners, each tangent's height at each, and the samples that can bind.

    Where the cost's `planes` are known, `near_point` has the slopes of those that may be the highest there.
    A plane that was merged into one of them lies within `plane_error` of it.
    """

    planes: Floats
    plane_error: float
    corner: Floats
    slope: Floats
    height: Floats
    target: Floats
    near_point: Floats
    near_cost: Floats
    excess: Floats
    at_corner: Floats
    # The first RECENT near samples are those that bound last, in this box or one before, and are tried first.
    taken: Ints  # How many have been put there, and for which choice.


class _Plane(NamedTuple):
    """A mix of the corners' tangents. Row 0 is the best so far, and row 1 the running sum."""

    height: Floats
    slope: Floats


class _Simplex(NamedTuple):
    """The limits in force at `price`, each as `normal @ p <= limit`. A side of the known range has none."""

    weight: Floats
    price: Floats
    normal: Floats
    limit: Floats
    multiplier: Floats
    inverse: Floats
    entering: Floats
    column: Floats


def unknown_slopes(low: Floats, high: Floats, weight: Floats) -> Slopes:
    """Slopes of which only a range is known."""
    unknown = np.full(low.shape, np.inf)
    return Slopes(
        low,
        high,
        weight,
        unknown[:, 0].copy(),
        unknown[:, 0].copy(),
        unknown,
        *(np.zeros(low.shape) for _ in range(9)),
    )


def enclose(
    solved: Solved,
    planes: Floats | None,
    limit: Floats,
    boxes: Ints,
    corners: Ints,
    unreserved: Ints,
    slopes: Slopes,
    is_ilr: np.ndarray,
    fine: float,
) -> None:
    """Narrow these boxes' `slopes` in place. Joint limits that are worth less than `fine` are left out.

    `corners[box]` are the samples at its corners, and `unreserved[box]` those at the same loads with no ILR.
    `planes` are all those of the cost within `limit`, if they are known.
    """
    size = len(solved.point)
    simplex = _Simplex(
        weight=np.empty(size),
        price=np.empty(size),
        normal=np.empty((size, size)),
        limit=np.empty(size),
        multiplier=np.empty(size),
        inverse=np.empty((size, size)),
        entering=np.empty(size),
        column=np.empty(size),
    )
    room = _room(solved, planes, COST_NOISE + SAME_PLANE * float(limit.sum()))
    _enclose(solved, boxes, corners, unreserved, slopes, is_ilr, fine, *room, simplex)


def is_dearer(solved: Solved, corners: Ints, rivals: Ints) -> np.ndarray:
    """For each box, whether the choice of its `corners` costs more than that of its `rivals` throughout."""
    found = np.empty(len(corners), dtype=np.bool_)
    _compare(solved, corners, rivals, found, *_room(solved))
    return found


def _room(solved: Solved, planes: Floats | None = None, plane_error: float = 0.0) -> tuple[_Box, _Plane]:
    size, samples = solved.point.shape
    corners, samples = 2**size, samples if planes is None else len(planes)
    box = _Box(
        planes=np.zeros((0, 1 + size)) if planes is None else planes,
        plane_error=plane_error,
        corner=np.empty((corners, size)),
        slope=np.empty((corners, size)),
        height=np.empty((corners, corners)),
        target=np.empty(corners),
        near_point=np.zeros((size, RECENT + samples)),
        near_cost=np.empty(RECENT + samples),
        excess=np.empty(max(samples, BLOCK)),
        at_corner=np.empty(corners),
        taken=np.array([0, -1]),
    )
    return box, _Plane(np.empty((2, corners)), np.empty((2, size)))


@inner
def _noise(cost: float) -> float:
    return COST_NOISE + COST_DIGITS * abs(cost)


@inner
def _load(solved: Solved, samples: Ints, box: _Box) -> None:
    corners, size = box.corner.shape
    for corner in range(corners):
        box.target[corner] = solved.cost[samples[corner]]
        for axis in range(size):
            box.corner[corner, axis] = solved.point[axis, samples[corner]]
    for tangent in range(corners):
        sample = samples[tangent]
        for axis in range(size):
            box.slope[tangent, axis] = solved.slope[axis, sample]
        for corner in range(corners):
            height = solved.cost[sample] - _noise(solved.cost[sample])
            for axis in range(size):
                height += box.slope[tangent, axis] * (box.corner[corner, axis] - solved.point[axis, sample])
            box.height[tangent, corner] = height


@inner
def _on_face(corner: int, axis: int, side: int) -> bool:
    return axis == ALL_CORNERS or (corner >> axis) & 1 == side


@inner
def _take(box: _Box, tangent: int, plane: _Plane) -> None:
    for axis in range(box.slope.shape[1]):
        plane.slope[0, axis] = box.slope[tangent, axis]
    for corner in range(len(box.corner)):
        plane.height[0, corner] = box.height[tangent, corner]


@inner
def _fit(box: _Box, axis: int, side: int, plane: _Plane) -> float:
    """Mix tangents into a plane that comes near the targets on one face.

    Returns the most that it falls short.
    """
    corners, size = box.corner.shape
    least, tangent = np.inf, ZERO
    for candidate in range(corners):
        short = -np.inf
        for corner in range(corners):
            if _on_face(corner, axis, side):
                short = max(short, box.target[corner] - box.height[candidate, corner])
        if short < least and _on_face(candidate, axis, side):
            least, tangent = short, candidate
    _take(box, tangent, plane)
    for blend in range(1, BLENDS + 1):
        for each in range(size):
            plane.slope[1, each] = (plane.slope[1, each] if blend > 1 else 0.0) + box.slope[tangent, each]
        worst, most = tangent, -np.inf
        for corner in range(corners):
            plane.height[1, corner] = (plane.height[1, corner] if blend > 1 else 0.0) + box.height[
                tangent, corner
            ]
            short = box.target[corner] - plane.height[1, corner] / blend
            if short > most and _on_face(corner, axis, side):
                worst, most = corner, short
        if most < least:
            least = most
            for each in range(size):
                plane.slope[0, each] = plane.slope[1, each] / blend
            for corner in range(corners):
                plane.height[0, corner] = plane.height[1, corner] / blend
        if worst == tangent and blend == 1:
            break
        tangent = worst
    return least


@kernel
def _compare(
    solved: Solved, corners: Ints, rivals: Ints, found: np.ndarray, box: _Box, plane: _Plane
) -> None:
    for at in range(len(corners)):
        _load(solved, corners[at], box)
        for corner in range(len(box.corner)):
            cost = solved.cost[rivals[at, corner]]
            box.target[corner] = cost + _noise(cost)
        found[at] = _fit(box, ALL_CORNERS, ZERO, plane) < -DEARER


@inner
def _gather(
    solved: Solved, choice: int, low: Floats, high: Floats, box: _Box, plane: _Plane, gap: float
) -> int:
    """Copy out the samples that may cut the known range of slopes. Leaving one out only loses tightness."""
    excess, last, height = box.excess, len(box.corner) - 1, 0.0
    for corner in range(last + 1):
        height += plane.height[0, corner] / (last + 1)
    for axis in range(low.size):
        apart = max(high[axis] - plane.slope[0, axis], plane.slope[0, axis] - low[axis])
        height += apart * (box.corner[last, axis] - box.corner[0, axis]) / 2
    for sample in range(solved.cost.size):
        excess[sample] = height + gap - solved.cost[sample]
    for axis in range(low.size):
        centre, points = (box.corner[last, axis] + box.corner[0, axis]) / 2, solved.point[axis]
        middle, half = (high[axis] + low[axis]) / 2, (high[axis] - low[axis]) / 2
        for sample in range(solved.cost.size):
            away = points[sample] - centre
            excess[sample] += middle * away + half * abs(away)
    if box.taken[1] != choice:
        box.taken[0], box.taken[1] = 0, choice
        for sample in range(RECENT):
            box.near_cost[sample] = np.inf
    count = RECENT
    for sample in range(solved.cost.size):
        if excess[sample] > 0 and solved.choice[sample] == choice:
            box.near_cost[count] = solved.cost[sample] + _noise(solved.cost[sample])
            for axis in range(low.size):
                box.near_point[axis, count] = solved.point[axis, sample]
            count += 1
    return count


@inner
def _stays_below(row: Floats, height: float, slope: Floats, box: _Box) -> bool:
    """Whether a row of `planes` is below another plane throughout. `height` is that at the first corner."""
    low, high, above = box.corner[0], box.corner[-1], row[0] - height
    for axis in range(slope.size):
        above += row[1 + axis] * low[axis] + max(row[1 + axis] - slope[axis], 0.0) * (high[axis] - low[axis])
    return above < -box.plane_error


@inner
def _gather_planes(box: _Box, plane: _Plane) -> int:
    """Copy out the slopes of the planes that no tangent hides. Any slope in the box is a mix of them."""
    count = 0
    for number in range(len(box.planes)):
        row, tangent = box.planes[number], 0
        is_hidden = _stays_below(row, plane.height[0, 0], plane.slope[0], box)
        while not is_hidden and tangent < len(box.corner):
            is_hidden = _stays_below(row, box.height[tangent, 0], box.slope[tangent], box)
            tangent += 1
        if not is_hidden:
            for axis in range(len(row) - 1):
                box.near_point[axis, count] = row[1 + axis]
            count += 1
    return count


@inner
def _worst(box: _Box, first: int, stop: int, height: float, price: Floats) -> tuple[int, float]:
    """The near sample that lies furthest below a plane, and how far, or -1 if none does."""
    excess, worst, most = box.excess, -1, COST_NOISE
    for begin in range(first, stop, BLOCK):
        costs, below = box.near_cost[begin : min(begin + BLOCK, stop)], 0
        for sample in range(costs.size):
            excess[sample] = height - costs[sample]
        for axis in range(price.size):
            slope, points = price[axis], box.near_point[axis, begin:]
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
    box: _Box, count: int, corner: int, height: float, low: Floats, high: Floats, lp: _Simplex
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
    worst, most = _worst(box, ZERO, ZERO + RECENT, level, price)
    if worst < 0:
        worst, most = _worst(box, ZERO + RECENT, count, level, price)
        if worst < 0:
            return np.inf, 0.0
        kept, box.taken[0] = box.taken[0] % RECENT, box.taken[0] + 1
        box.near_cost[kept] = box.near_cost[worst]
        for axis in range(size):
            box.near_point[axis, kept] = box.near_point[axis, worst]
    for axis in range(size):
        lp.entering[axis] = box.near_point[axis, worst] - box.corner[corner, axis]
    return box.near_cost[worst] - height, most


@inner
def _exchange(lp: _Simplex, limit: float, broken: float) -> float:
    """One pivot of the dual simplex. Returns the fall in the objective, or -1 if there is no pivot."""
    size, inverse, column = lp.price.size, lp.inverse, lp.column
    leaving, ratio = -1, np.inf
    for held in range(size):
        column[held] = 0.0
        for axis in range(size):
            column[held] += inverse[held, axis] * lp.entering[axis]
        if column[held] > 1e-9 and lp.multiplier[held] < ratio * column[held]:
            leaving, ratio = held, lp.multiplier[held] / column[held]
    if leaving < 0:
        return -1.0
    for axis in range(size):
        lp.normal[leaving, axis] = lp.entering[axis]
        inverse[leaving, axis] /= column[leaving]
        lp.price[axis] -= broken * inverse[leaving, axis]
    for held in range(size):
        if held != leaving:
            lp.multiplier[held] = max(lp.multiplier[held] - ratio * column[held], 0.0)
            for axis in range(size):
                inverse[held, axis] -= column[held] * inverse[leaving, axis]
    lp.multiplier[leaving], lp.limit[leaving] = ratio, limit
    return ratio * broken


@inner
def _highest_at(
    box: _Box, count: int, corner: int, height: float, low: Floats, high: Floats, enough: float, lp: _Simplex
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
    for held in range(size):
        if lp.limit[held] < np.inf:
            total += lp.multiplier[held] * lp.limit[held]
    for axis in range(size):
        left = lp.weight[axis]
        for held in range(size):
            if lp.limit[held] < np.inf:
                left -= lp.multiplier[held] * lp.normal[held, axis]
        total += left * (high[axis] if left > 0 else low[axis])
    return total


@inner
def _highest(
    box: _Box, count: int, plane: _Plane, axis: int, side: int, low: Floats, high: Floats, lp: _Simplex
) -> float:
    """At least the most of `lp.weight @ p` in the box.

    A slope beyond the plane's own along an axis belongs to a corner on that side, so for a weight on one axis
    a face is enough.
    """
    best, heights, at_corner = -np.inf, plane.height[0], box.at_corner
    for corner in range(len(box.corner)):
        seen = 0.0
        for each in range(low.size):
            seen += lp.weight[each] * box.slope[corner, each]
        best = max(best, seen)
    if len(box.planes):
        for near in range(count):
            seen = 0.0
            for each in range(low.size):
                seen += lp.weight[each] * box.near_point[each, near] + abs(lp.weight[each]) * SAME_PLANE
            best = max(best, seen)
        return best
    # The recent samples alone rule out most corners, once the highest has been tried against them all.
    for corner in range(len(box.corner)):
        at_corner[corner] = -np.inf
        if _on_face(corner, axis, side):
            at_corner[corner] = _highest_at(box, ZERO, corner, heights[corner], low, high, best, lp)
    while True:
        top = ZERO
        for corner in range(len(box.corner)):
            top = corner if at_corner[corner] > at_corner[top] else top
        if not at_corner[top] > best + SAME_PRICE:
            return max(best, at_corner[top])
        found = _highest_at(box, count, top, heights[top], low, high, best, lp)
        best, at_corner[top] = max(best, min(found, at_corner[top])), -np.inf


@inner
def _describe(box: _Box, slopes: Slopes, at: int) -> None:
    """Along each edge the cost lies between the chord and the two tangents, which meet where it may bend."""
    corners, size = box.corner.shape
    for axis in range(size):
        least, most, sag, bend = np.inf, -np.inf, 0.0, 0.0
        for corner in range(corners):
            least, most = min(least, box.slope[corner, axis]), max(most, box.slope[corner, axis])
            other = corner | 1 << axis
            if other != corner:
                near = box.height[corner, corner] - box.height[other, corner]
                far = box.height[other, other] - box.height[corner, other]
                if min(near, far) > COST_NOISE:
                    sag += near * far / (near + far)
                    bend += near * far / (near + far) * near / (near + far)
        slopes.seen_low[at, axis], slopes.seen_high[at, axis] = least, most
        slopes.sag[at, axis], slopes.bend[at, axis] = sag / (corners // 2), bend / sag if sag else 0.5


@inner
def _tilt(box: _Box, weight: Floats, axis: int) -> float:
    """How the others' weighted sum goes with one slope, from the corner where that is least to where it is
    most.
    """
    least = most = 0
    for corner in range(len(box.corner)):
        least = corner if box.slope[corner, axis] < box.slope[least, axis] else least
        most = corner if box.slope[corner, axis] > box.slope[most, axis] else most
    rise, run = 0.0, box.slope[most, axis] - box.slope[least, axis]
    for other in range(weight.size):
        rise += weight[other] * (box.slope[most, other] - box.slope[least, other]) if other != axis else 0.0
    return rise / run if run > SAME_PRICE else 0.0


@inner
def _enclose_jointly(
    box: _Box,
    count: int,
    plane: _Plane,
    slopes: Slopes,
    at: int,
    is_ilr: np.ndarray,
    fine: float,
    lp: _Simplex,
) -> None:
    """Prices that jump together, as when energy and reserve share a unit, cannot each be at their best."""
    low, high, weight = slopes.low[at], slopes.high[at], slopes.weight[at]
    total = widest = of_ilr = 0.0
    for axis in range(low.size):
        stake = abs(weight[axis]) * (high[axis] - low[axis])
        if is_ilr[axis]:
            of_ilr += stake
        else:
            total, widest = total + stake, max(widest, stake)
    if total - widest + min(of_ilr, slopes.income[at]) <= fine:
        return
    _fit(box, ALL_CORNERS, ZERO, plane)
    for axis in range(low.size):
        stake = abs(weight[axis]) * (high[axis] - low[axis])
        if (min(stake, slopes.income[at] / 2) if is_ilr[axis] else stake) > fine:
            for other in range(low.size):
                lp.weight[other] = weight[other]
            slopes.tilt[at, axis] = _tilt(box, weight, axis)
            lp.weight[axis] = -slopes.tilt[at, axis]
            slopes.rest[at, axis] = _highest(box, count, plane, ALL_CORNERS, ZERO, low, high, lp)
    best, most = ZERO, -np.inf
    for corner in range(len(box.corner)):
        value = 0.0
        for axis in range(low.size):
            value += weight[axis] * box.slope[corner, axis]
        if value > most:
            best, most = corner, value
    for axis in range(low.size):
        lp.weight[axis] = weight[axis]
    _take(box, best, plane)
    slopes.joint[at] = _highest(box, count, plane, ALL_CORNERS, ZERO, low, high, lp)


@kernel
def _enclose(
    solved: Solved,
    boxes: Ints,
    corners: Ints,
    unreserved: Ints,
    slopes: Slopes,
    is_ilr: np.ndarray,
    fine: float,
    box: _Box,
    plane: _Plane,
    lp: _Simplex,
) -> None:
    for at in boxes:
        low, high = slopes.low[at], slopes.high[at]
        _load(solved, corners[at], box)
        # ILR is paid at most what it saves the market.
        for corner in range(len(box.corner)):
            cost = solved.cost[unreserved[at, corner]]
            box.target[corner] = cost + _noise(cost)
        slopes.income[at] = _fit(box, ALL_CORNERS, ZERO, plane)
        for corner in range(len(box.corner)):
            box.target[corner] = solved.cost[corners[at, corner]]
        _describe(box, slopes, at)
        gap = _fit(box, ALL_CORNERS, ZERO, plane)
        if len(box.planes):
            count = _gather_planes(box, plane)
        else:
            count = _gather(solved, solved.choice[corners[at, 0]], low, high, box, plane, gap)
        for axis in range(low.size):
            for side in range(2):
                for other in range(low.size):
                    lp.weight[other] = 0.0
                lp.weight[axis] = 2.0 * side - 1
                _fit(box, axis, side, plane)
                found = _highest(box, count, plane, axis, side, low, high, lp)
                gap = 0.0
                for corner in range(len(box.corner)):
                    if _on_face(corner, axis, 1 - side):
                        gap = max(
                            gap, box.target[corner] + _noise(box.target[corner]) - plane.height[0, corner]
                        )
                if side:
                    high[axis] = min(high[axis], found + SAME_PRICE)
                    slopes.high_slope[at, axis], slopes.low_gap[at, axis] = plane.slope[0, axis], gap
                else:
                    low[axis] = max(low[axis], -found - SAME_PRICE)
                    slopes.low_slope[at, axis], slopes.high_gap[at, axis] = plane.slope[0, axis], gap
        _enclose_jointly(box, count, plane, slopes, at, is_ilr, fine, lp)
