"""Planes that lie nowhere above one integer assignment's cost, and near it in a box.

The cost is convex, so any mix of its tangents at the box's corners is such a plane. A good mix is found by
fictitious play (Brown, 1951): each step adds the tangent at the corner where the mix so far falls most short.
"""

from typing import NamedTuple

import numpy as np

from linopy_dr.pricemap.bound.tuning import BLENDS
from linopy_dr.pricemap.tolerances import COST_DIGITS, COST_NOISE, DEARER
from linopy_dr.pricemap.value_function.samples import Solved
from linopy_dr.runtime.arrays import Floats, Ints
from linopy_dr.runtime.jit import ONE, ZERO, inner, kernel

ALL_CORNERS = -ONE  # In place of the axis of a face.


class Tangents(NamedTuple):
    """One box's corners, the slope at each, `height[tangent, corner]`, and what a plane should `aim` for."""

    corner: Floats
    slope: Floats
    height: Floats
    aim: Floats


class Plane(NamedTuple):
    """A mix of the corners' tangents. Row 0 is the best so far, and row 1 the running sum."""

    height: Floats
    slope: Floats


def room_for_box(size: int) -> tuple[Tangents, Plane]:
    """For kernels that work on one box of `size` decisions at a time."""
    corners = 2**size
    box = Tangents(
        np.empty((corners, size)), np.empty((corners, size)), np.empty((corners, corners)), np.empty(corners)
    )
    return box, Plane(np.empty((2, corners)), np.empty((2, size)))


def is_dearer(solved: Solved, corners: Ints, rivals: Ints) -> np.ndarray:
    """For each box, whether one assignment costs more than another throughout.

    `corners[box]` are the first one's samples at the box's corners, and `rivals[box]` the other's.
    """
    found = np.empty(len(corners), dtype=np.bool_)
    _compare(solved, corners, rivals, found, *room_for_box(len(solved.point)))
    return found


@inner
def noise(cost: float) -> float:
    """The error that is allowed for in a solved cost."""
    return COST_NOISE + COST_DIGITS * abs(cost)


@inner
def load_tangents(solved: Solved, samples: Ints, box: Tangents) -> None:
    corners, size = box.corner.shape
    for corner in range(corners):
        box.aim[corner] = solved.cost[samples[corner]]
        for axis in range(size):
            box.corner[corner, axis] = solved.point[axis, samples[corner]]
    for tangent in range(corners):
        sample = samples[tangent]
        for axis in range(size):
            box.slope[tangent, axis] = solved.slope[axis, sample]
        for corner in range(corners):
            height = solved.cost[sample] - noise(solved.cost[sample])
            for axis in range(size):
                height += box.slope[tangent, axis] * (box.corner[corner, axis] - solved.point[axis, sample])
            box.height[tangent, corner] = height


@inner
def on_face(corner: int, axis: int, side: int) -> bool:
    return axis == ALL_CORNERS or (corner >> axis) & 1 == side


@inner
def take_tangent(box: Tangents, tangent: int, plane: Plane) -> None:
    for axis in range(box.slope.shape[1]):
        plane.slope[0, axis] = box.slope[tangent, axis]
    for corner in range(len(box.corner)):
        plane.height[0, corner] = box.height[tangent, corner]


@inner
def fit_plane(box: Tangents, axis: int, side: int, plane: Plane) -> float:
    """Mix tangents into a plane near the aims on one face. Returns the most that it falls short."""
    corners, size = box.corner.shape
    least, tangent = np.inf, ZERO
    for candidate in range(corners):
        short = -np.inf
        for corner in range(corners):
            if on_face(corner, axis, side):
                short = max(short, box.aim[corner] - box.height[candidate, corner])
        if short < least and on_face(candidate, axis, side):
            least, tangent = short, candidate
    take_tangent(box, tangent, plane)
    for blend in range(1, BLENDS + 1):
        for each in range(size):
            plane.slope[1, each] = (plane.slope[1, each] if blend > 1 else 0.0) + box.slope[tangent, each]
        worst, most = tangent, -np.inf
        for corner in range(corners):
            plane.height[1, corner] = (plane.height[1, corner] if blend > 1 else 0.0) + box.height[
                tangent, corner
            ]
            short = box.aim[corner] - plane.height[1, corner] / blend
            if short > most and on_face(corner, axis, side):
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
    solved: Solved, corners: Ints, rivals: Ints, found: np.ndarray, box: Tangents, plane: Plane
) -> None:
    for at in range(len(corners)):
        load_tangents(solved, corners[at], box)
        for corner in range(len(box.corner)):
            cost = solved.cost[rivals[at, corner]]
            box.aim[corner] = cost + noise(cost)
        found[at] = fit_plane(box, ALL_CORNERS, ZERO, plane) < -DEARER
