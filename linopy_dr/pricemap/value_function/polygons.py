"""Convex polygons as rows of corners. A corner may carry more columns, each affine over its polygon.

Clipping is that of I. E. Sutherland and G. W. Hodgman, "Reentrant polygon clipping", Communications of the
ACM 17 (1974).
"""

from typing import NamedTuple

import numpy as np

from linopy_dr.pricemap.tolerances import CLIP_SLACK
from linopy_dr.runtime.arrays import Floats, Ints
from linopy_dr.runtime.jit import ZERO, inner, kernel

AT_MOST, AT_LEAST = 1.0, -1.0
# A column, AT_MOST or AT_LEAST, and one value or one for each piece.
Limit = tuple[int, float, Floats | float]


class Pieces(NamedTuple):
    """Piece i has `corners[start[i]:start[i + 1]]`, in order around it, and belongs to `scenario[i]`."""

    corners: Floats
    start: Ints
    scenario: Ints

    def lowest(self, column: int) -> Floats:
        """The least that a column is on each piece."""
        return np.minimum.reduceat(self.corners[:, column], self.start[:-1])

    def highest(self, column: int) -> Floats:
        """The most that a column is on each piece."""
        return np.maximum.reduceat(self.corners[:, column], self.start[:-1])

    def corner_scenarios(self) -> Ints:
        """The scenario of each corner."""
        return np.repeat(self.scenario, np.diff(self.start))

    def following(self) -> Ints:
        """The next corner around its piece, for each corner."""
        following = np.arange(1, len(self.corners) + 1)
        following[self.start[1:] - 1] = self.start[:-1]
        return following


def trim(pieces: Pieces, limits: list[Limit], chosen: Ints | None = None) -> Pieces:
    """The parts of the pieces that lie within all the `limits`. A piece with no such part is left out.

    `chosen` lists the pieces to use, in any order and perhaps more than once. By default it is all of them.
    """
    chosen = np.arange(len(pieces.scenario)) if chosen is None else np.ascontiguousarray(chosen)
    counts = np.diff(pieces.start)[chosen]
    values = np.empty((len(limits), chosen.size))
    for row, (_, _, value) in zip(values, limits, strict=True):
        row[:] = value
    columns = np.array([limit[0] for limit in limits], dtype=np.int64)
    sides = np.array([limit[1] for limit in limits], dtype=float)
    room, width = 4 * (counts.max(initial=0) + len(limits)), pieces.corners.shape[1]
    corners = np.empty((counts.sum() + (len(limits) + 1) * chosen.size + room, width))
    work = np.empty((2, room, width))
    total = _trim(
        pieces.corners, pieces.start, chosen, columns, sides, values, work, np.empty(room), corners, counts
    )
    kept = counts > 0
    return Pieces(corners[:total].copy(), np.append(0, counts[kept].cumsum()), pieces.scenario[chosen[kept]])


def join(*parts: Pieces) -> Pieces:
    """All the pieces, in order of scenario."""
    counts = np.concatenate([np.diff(part.start) for part in parts])
    scenario = np.concatenate([part.scenario for part in parts])
    everything = Pieces(
        np.concatenate([part.corners for part in parts]), np.append(0, counts.cumsum()), scenario
    )
    return trim(everything, [], np.argsort(scenario, kind="stable"))


def quadrilaterals(corners: list[Floats], scenario: Ints) -> Pieces:
    """Pieces from four arrays, each with one corner of every piece."""
    return Pieces(
        np.stack(corners, axis=1).reshape(-1, corners[0].shape[1]), 4 * np.arange(scenario.size + 1), scenario
    )


@inner
def clip(source: Floats, count: int, height: Floats, slack: float, target: Floats) -> int:
    """Write the part of a polygon where `height` <= 0 to `target`, and return its number of corners.

    A corner within `slack` of zero counts as on the line. Segments and points are polygons too.
    """
    kept = 0
    for corner in range(count):
        following = corner + 1 if corner + 1 < count else 0
        here, there = height[corner], height[following]
        if here <= slack:
            for column in range(source.shape[1]):
                target[kept, column] = source[corner, column]
            kept += 1
        crosses = (here < -slack and there > slack) or (here > slack and there < -slack)
        if crosses and (count > 2 or corner == 0):
            share = here / (here - there)
            for column in range(source.shape[1]):
                start = source[corner, column]
                target[kept, column] = start + share * (source[following, column] - start)
            kept += 1
    return kept


@inner
def copy_rows(source: Floats, first: int, count: int, target: Floats, at: int) -> None:
    for row in range(count):
        for column in range(source.shape[1]):
            target[at + row, column] = source[first + row, column]


@kernel
def _trim(
    source: Floats,
    start: Ints,
    chosen: Ints,
    columns: Ints,
    sides: Floats,
    values: Floats,
    work: Floats,
    height: Floats,
    target: Floats,
    counts: Ints,
) -> int:
    """Write the trimmed corners to `target` and their numbers to `counts`, and return how many in all."""
    total = ZERO
    for at in range(chosen.size):
        polygon, spare, count = work[0], work[1], counts[at]
        copy_rows(source, start[chosen[at]], count, polygon, ZERO)
        for limit in range(columns.size):
            highest = -np.inf
            for corner in range(count):
                height[corner] = sides[limit] * (polygon[corner, columns[limit]] - values[limit, at])
                highest = max(highest, height[corner])
            if highest > CLIP_SLACK:
                count = clip(polygon, count, height, np.float64(CLIP_SLACK), spare)
                polygon, spare = spare, polygon
        copy_rows(polygon, ZERO, count, target, total)
        counts[at] = count
        total += count
    return total
