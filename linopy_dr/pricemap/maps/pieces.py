"""Sets of convex polygons, each belonging to a scenario, whose corners carry several affine coordinates."""

from typing import NamedTuple

import numpy as np

from linopy_dr.pricemap.maps.polygons import clip, copy_rows
from linopy_dr.pricemap.tolerances import CLIP_SLACK
from linopy_dr.runtime.arrays import Floats, Ints
from linopy_dr.runtime.jit import ZERO, kernel

AT_MOST, AT_LEAST = 1.0, -1.0
# A column, AT_MOST or AT_LEAST, and one value or one for each piece.
Limit = tuple[int, float, Floats | float]


class Pieces(NamedTuple):
    """Piece i has `corners[start[i]:start[i + 1]]`, in order around it, and belongs to `scenario[i]`."""

    corners: Floats
    start: Ints
    scenario: Ints

    def lowest(self, column: int) -> Floats:
        return np.minimum.reduceat(self.corners[:, column], self.start[:-1])

    def highest(self, column: int) -> Floats:
        return np.maximum.reduceat(self.corners[:, column], self.start[:-1])

    def corner_scenarios(self) -> Ints:
        return np.repeat(self.scenario, np.diff(self.start))

    def following(self) -> Ints:
        """The next corner around its piece, for each corner."""
        following = np.arange(1, len(self.corners) + 1)
        following[self.start[1:] - 1] = self.start[:-1]
        return following


def trim(pieces: Pieces, limits: list[Limit], chosen: Ints | None = None) -> Pieces:
    """The parts of the chosen pieces, which may repeat, that lie within the limits."""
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
    whole = Pieces(np.concatenate([part.corners for part in parts]), np.append(0, counts.cumsum()), scenario)
    return trim(whole, [], np.argsort(scenario, kind="stable"))


def quadrilaterals(corners: list[Floats], scenario: Ints) -> Pieces:
    """Pieces from four arrays, each with one corner of every piece."""
    return Pieces(
        np.stack(corners, axis=1).reshape(-1, corners[0].shape[1]), 4 * np.arange(scenario.size + 1), scenario
    )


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
