"""Enclose the prices that one integer assignment can have anywhere in a box (docs/proof.md, lemma 13).

The assignment's cost is convex, and prices are its slopes. Samples of the cost limit each slope, and the sums
of them that the profit depends on.
"""

from typing import NamedTuple

import numpy as np

from linopy_dr.pricemap.bound.boxes.price_program import (
    PriceProgram,
    gather_planes,
    gather_samples,
    highest,
    room_for_program,
)
from linopy_dr.pricemap.bound.boxes.underestimators import (
    ALL_CORNERS,
    Plane,
    Tangents,
    fit_plane,
    load_tangents,
    noise,
    on_face,
    room_for_box,
    take_tangent,
)
from linopy_dr.pricemap.tolerances import COST_NOISE, SAME_PRICE
from linopy_dr.pricemap.value_function.samples import Solved
from linopy_dr.runtime.arrays import Floats, Ints
from linopy_dr.runtime.jit import ZERO, inner, kernel
from linopy_dr.stacks.arrays import BID


class Enclosures(NamedTuple):
    """What is known of the cost's slopes p in each box, over (box, decision). It is proven that:

    - `low <= p <= high`;
    - at a distance h from the box's low face, `p >= high_slope - low_error / h`, and likewise from the other;
    - `weight @ p <= joint`, and the same sum without decision k is at most `rest[k] + tilt[k] * p[k]`;
    - all ILR together is paid at most `income`.

    The last four fields only guide the bisection: the range of the corners' slopes, how far the cost may sag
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
    low_error: Floats
    high_error: Floats
    seen_low: Floats
    seen_high: Floats
    sag: Floats
    bend: Floats


def wide_enclosures(low: Floats, high: Floats, weight: Floats) -> Enclosures:
    """For slopes of which only a range is known."""
    unlimited = {
        "joint": np.full(len(low), np.inf),
        "income": np.full(len(low), np.inf),
        "rest": np.full(low.shape, np.inf),
    }
    known = {"low": low, "high": high, "weight": weight} | unlimited
    return Enclosures(**{name: np.zeros(low.shape) for name in Enclosures._fields} | known)


def enclose(
    enclosures: Enclosures,
    boxes: Ints,
    solved: Solved,
    corners: Ints,
    without_ilr: Ints,
    planes: Floats | None,
    upper: Floats,
    resolution: float,
) -> None:
    """Narrow some rows of `enclosures` in place.

    Args:
        enclosures: What is known so far.
        boxes: The rows to narrow.
        solved: The scenario's samples.
        corners: For each row, the samples at its box's corners.
        without_ilr: For each row, the samples at the same loads with no ILR.
        planes: All those of the cost from zero to `upper`, if they are known.
        upper: The most that can clear, over (site, product).
        resolution: Joint limits that are worth less than this, in $/h, are left out.
    """
    room = *room_for_box(upper.size), room_for_program(solved, planes, upper)
    _enclose(solved, boxes, corners, without_ilr, enclosures, ilr_mask(upper), resolution, *room)


def ilr_mask(upper: Floats) -> np.ndarray:
    """Which decisions are ILR, once an array over (site, product) is flattened."""
    return np.arange(upper.size) % upper.shape[1] != BID


@inner
def _describe(box: Tangents, enclosures: Enclosures, at: int) -> None:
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
        enclosures.seen_low[at, axis], enclosures.seen_high[at, axis] = least, most
        enclosures.sag[at, axis], enclosures.bend[at, axis] = sag / (corners // 2), bend / sag if sag else 0.5


@inner
def _tilt(box: Tangents, weight: Floats, axis: int) -> float:
    """How the others' weighted sum goes with one slope, between the corners where that is least and most."""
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
    box: Tangents,
    count: int,
    plane: Plane,
    enclosures: Enclosures,
    at: int,
    is_ilr: np.ndarray,
    resolution: float,
    lp: PriceProgram,
) -> None:
    """Prices that jump together, as when energy and reserve share a unit, cannot each be at their best."""
    low, high, weight = enclosures.low[at], enclosures.high[at], enclosures.weight[at]
    total = widest = of_ilr = 0.0
    for axis in range(low.size):
        worth = abs(weight[axis]) * (high[axis] - low[axis])
        if is_ilr[axis]:
            of_ilr += worth
        else:
            total, widest = total + worth, max(widest, worth)
    if total - widest + min(of_ilr, enclosures.income[at]) <= resolution:
        return
    fit_plane(box, ALL_CORNERS, ZERO, plane)
    for axis in range(low.size):
        worth = abs(weight[axis]) * (high[axis] - low[axis])
        if (min(worth, enclosures.income[at] / 2) if is_ilr[axis] else worth) > resolution:
            for other in range(low.size):
                lp.weight[other] = weight[other]
            enclosures.tilt[at, axis] = _tilt(box, weight, axis)
            lp.weight[axis] = -enclosures.tilt[at, axis]
            enclosures.rest[at, axis] = highest(box, count, plane, ALL_CORNERS, ZERO, low, high, lp)
    best, most = ZERO, -np.inf
    for corner in range(len(box.corner)):
        value = 0.0
        for axis in range(low.size):
            value += weight[axis] * box.slope[corner, axis]
        if value > most:
            best, most = corner, value
    for axis in range(low.size):
        lp.weight[axis] = weight[axis]
    take_tangent(box, best, plane)
    enclosures.joint[at] = highest(box, count, plane, ALL_CORNERS, ZERO, low, high, lp)


@kernel
def _enclose(
    solved: Solved,
    boxes: Ints,
    corners: Ints,
    without_ilr: Ints,
    enclosures: Enclosures,
    is_ilr: np.ndarray,
    resolution: float,
    box: Tangents,
    plane: Plane,
    lp: PriceProgram,
) -> None:
    for at in boxes:
        low, high = enclosures.low[at], enclosures.high[at]
        load_tangents(solved, corners[at], box)
        # ILR is paid at most what it saves the market.
        for corner in range(len(box.corner)):
            cost = solved.cost[without_ilr[at, corner]]
            box.aim[corner] = cost + noise(cost)
        enclosures.income[at] = fit_plane(box, ALL_CORNERS, ZERO, plane)
        for corner in range(len(box.corner)):
            box.aim[corner] = solved.cost[corners[at, corner]]
        _describe(box, enclosures, at)
        error = fit_plane(box, ALL_CORNERS, ZERO, plane)
        if len(lp.planes):
            count = gather_planes(box, plane, lp)
        else:
            count = gather_samples(
                solved, solved.assignment[corners[at, 0]], low, high, box, plane, error, lp
            )
        for axis in range(low.size):
            for side in range(2):
                for other in range(low.size):
                    lp.weight[other] = 0.0
                lp.weight[axis] = 2.0 * side - 1
                fit_plane(box, axis, side, plane)
                found = highest(box, count, plane, axis, side, low, high, lp)
                error = 0.0
                for corner in range(len(box.corner)):
                    if on_face(corner, axis, 1 - side):
                        error = max(error, box.aim[corner] + noise(box.aim[corner]) - plane.height[0, corner])
                if side:
                    high[axis] = min(high[axis], found + SAME_PRICE)
                    enclosures.high_slope[at, axis], enclosures.low_error[at, axis] = (
                        plane.slope[0, axis],
                        error,
                    )
                else:
                    low[axis] = max(low[axis], -found - SAME_PRICE)
                    enclosures.low_slope[at, axis], enclosures.high_error[at, axis] = (
                        plane.slope[0, axis],
                        error,
                    )
        _enclose_jointly(box, count, plane, enclosures, at, is_ilr, resolution, lp)
