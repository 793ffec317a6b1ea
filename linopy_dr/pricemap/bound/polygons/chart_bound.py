"""The longest path over polygons in one chart, and the outcomes that it rules out (lemmas 6 and 7)."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from linopy_dr.pricemap.bound.chart import Chart, Lines, Quadrant, interval_of
from linopy_dr.pricemap.bound.envelopes import (
    OFFSET,
    Envelopes,
    add_envelope,
    baselines,
    best_path,
    blank_envelopes,
)
from linopy_dr.pricemap.bound.longest_path import BOTTOM, LEFT, RIGHT, TOP
from linopy_dr.pricemap.bound.polygons.outcomes import GAIN
from linopy_dr.pricemap.bound.tables import repeated
from linopy_dr.pricemap.tolerances import BLUR, FAR
from linopy_dr.pricemap.value_function.polygons import AT_LEAST, AT_MOST, Limit, Pieces, clip, trim
from linopy_dr.runtime.arrays import Floats, Ints
from linopy_dr.runtime.jit import inner, kernel

X, Y, HEIGHT = range(3)  # A corner as drawn in a chart, with its gain as the height.


class PolygonBound:
    """Bounds the stacks whose outcomes all lie in `pieces`, and whose path misses the `barred` quadrants.

    The lattice and the cutoff decide only how tight `bound` is.
    """

    def __init__(
        self, pieces: Pieces, chart: Chart, lattice: Lines, cutoff: float, barred: Iterable[Quadrant] = ()
    ) -> None:
        self.pieces, self.chart, self.lattice = pieces, chart, lattice
        baseline = baselines(pieces.highest(GAIN), pieces.scenario, cutoff)
        self.envelopes = envelopes_of(pieces, chart, lattice, baseline)
        self.path = best_path(self.envelopes, chart, lattice, barred)
        self.bound = self.path.length

    def survivors(self, cutoff: float) -> Pieces:
        """The parts of the pieces that could belong to stacks which earn more than `cutoff`."""
        pieces, extents = self.pieces, self.envelopes.extents.copy()
        needed = np.empty(len(extents))
        highest = pieces.highest(GAIN)
        _find_needed(self.envelopes, self.path.through, cutoff, pieces.scenario, highest, extents, needed)
        alive = np.flatnonzero(needed < FAR)
        return trim(pieces, [*self._within(extents[alive]), (GAIN, AT_LEAST, needed[alive])], alive)

    def touched(self, pieces: Pieces) -> Pieces:
        """The parts of any pieces that lie on the longest path."""
        chart, (xs, ys), runs = self.chart, self.lattice, self.path.runs
        first_run = np.maximum(
            np.searchsorted(xs[runs[:, RIGHT] + 1] + BLUR, pieces.lowest(chart.left)),
            np.searchsorted(ys[runs[:, TOP] + 1] + BLUR, pieces.lowest(chart.level)),
        )
        stop = np.minimum(
            np.searchsorted(xs[runs[:, LEFT]] - BLUR, pieces.highest(chart.right)),
            np.searchsorted(ys[runs[:, BOTTOM]] - BLUR, pieces.highest(chart.level)),
        )
        piece, place = repeated((stop - first_run).clip(0))
        return trim(pieces, self._within(runs[first_run[piece] + place]), piece)

    def path_corners(self) -> tuple[Floats, Floats]:
        """The middle of the first and the last rectangle of each run of the longest path."""
        x, y = ((lines[:-1] + lines[1:]) / 2 for lines in self.lattice)
        return x[self.path.runs[:, [LEFT, RIGHT]].ravel()], y[self.path.runs[:, [BOTTOM, TOP]].ravel()]

    def conditional_bounds(self, pieces: Pieces) -> Floats:
        """For each corner of any pieces, roughly the most that stacks with that outcome could earn."""
        corners, scenario, (xs, ys) = pieces.corners, pieces.corner_scenarios(), self.lattice
        frame = self.envelopes.frames[scenario]
        j = interval_of(ys, corners[:, self.chart.level]).clip(frame[:, BOTTOM], frame[:, TOP])
        best = np.full(len(corners), -FAR)
        for column in {self.chart.left, self.chart.right}:
            i = interval_of(xs, corners[:, column]).clip(frame[:, LEFT], frame[:, RIGHT])
            below_envelope = np.maximum(self.envelopes.at(scenario, i, j) - corners[:, GAIN], 0)
            best = np.maximum(best, self.path.through[i, j] - below_envelope)
        return best

    def _within(self, extents: Ints) -> list[Limit]:
        """Limits that keep the outcomes which reach each extent."""
        chart, (xs, ys) = self.chart, self.lattice
        return [
            (chart.right, AT_LEAST, xs[extents[:, LEFT]] - BLUR),
            (chart.left, AT_MOST, xs[extents[:, RIGHT] + 1] + BLUR),
            (chart.level, AT_LEAST, ys[extents[:, BOTTOM]] - BLUR),
            (chart.level, AT_MOST, ys[extents[:, TOP] + 1] + BLUR),
        ]


class _Scratch(NamedTuple):
    """Room for one scenario's quadrants, and for one piece as it is clipped to a column."""

    before: Floats
    after: Floats
    polygon: Floats
    half_clipped: Floats
    strip: Floats
    outside: Floats


def envelopes_of(pieces: Pieces, chart: Chart, lattice: Lines, baseline: Floats) -> Envelopes:
    """The pieces' envelopes, above each scenario's `baseline`. Every scenario must have a piece."""
    extents = np.column_stack(
        [
            interval_of(lattice.xs, pieces.lowest(chart.left) - 2 * BLUR),
            interval_of(lattice.xs, pieces.highest(chart.right) + 2 * BLUR),
            interval_of(lattice.ys, pieces.lowest(chart.level) - 2 * BLUR),
            interval_of(lattice.ys, pieces.highest(chart.level) + 2 * BLUR),
        ]
    )
    found = blank_envelopes(extents, pieces.scenario, lattice, baseline)
    shape, room = found.up.shape, 2 * np.diff(pieces.start).max() + 8
    scratch = _Scratch(
        before=np.empty(shape),
        after=np.empty(shape),
        polygon=np.empty((room, 3)),
        half_clipped=np.empty((room, 3)),
        strip=np.empty((room, 3)),
        outside=np.empty(room),
    )
    _draw_all(pieces, chart, lattice, found, scratch)
    return found


@inner
def _draw_in_column(polygon: Floats, count: int, ys: Floats, extent: Ints, best: Floats) -> None:
    """Raise each row's best to the polygon's within it, which lies on one of the polygon's sides."""
    bottom, top = extent[BOTTOM], extent[TOP]
    for corner in range(count if count > 2 else 1):
        low, high = corner, corner + 1 if corner + 1 < count else 0
        if polygon[low, Y] > polygon[high, Y]:
            low, high = high, low
        y0, y1, gain0, gain1 = polygon[low, Y], polygon[high, Y], polygon[low, HEIGHT], polygon[high, HEIGHT]
        row, last = bottom, top
        while row < last:
            middle = (row + last) // 2
            if ys[middle + 1] + BLUR < y0:
                row = middle + 1
            else:
                last = middle
        slope = (gain1 - gain0) / (y1 - y0) if y1 - y0 > BLUR else 0.0
        while row <= top and ys[row] - BLUR <= y1:
            gain = max(gain0, gain1)
            if slope > 0:
                gain += slope * min(ys[row + 1] + BLUR - y1, 0.0)
            elif slope < 0:
                gain += slope * max(ys[row] - BLUR - y0, 0.0)
            best[row] = max(best[row], gain)
            row += 1


@inner
def _draw(
    corners: Floats, x: int, y: int, extent: Ints, lattice: Lines, best: Floats, room: _Scratch
) -> None:
    """Raise each rectangle's best to that of one piece, drawn with its columns `x` and `y`."""
    polygon, outside, count = room.polygon, room.outside, len(corners)
    least, most = np.inf, -np.inf
    for corner in range(count):
        polygon[corner, X], polygon[corner, Y] = corners[corner, x], corners[corner, y]
        polygon[corner, HEIGHT] = corners[corner, GAIN]
        least, most = min(least, polygon[corner, X]), max(most, polygon[corner, X])
    for column in range(extent[LEFT], extent[RIGHT] + 1):
        left, right = lattice.xs[column] - BLUR, lattice.xs[column + 1] + BLUR
        if left <= least and most <= right:
            _draw_in_column(polygon, count, lattice.ys, extent, best[column])
        elif left <= most and least <= right:
            for corner in range(count):
                outside[corner] = left - polygon[corner, X]
            size = clip(polygon, count, outside, 0.0, room.half_clipped)
            for corner in range(size):
                outside[corner] = room.half_clipped[corner, X] - right
            size = clip(room.half_clipped, size, outside, 0.0, room.strip)
            if size:
                _draw_in_column(room.strip, size, lattice.ys, extent, best[column])


@kernel
def _draw_all(pieces: Pieces, chart: Chart, lattice: Lines, found: Envelopes, scratch: _Scratch) -> None:
    """A segment reaches the quadrant after a rectangle by its right end, and the one before by its left."""
    before, after, piece = scratch.before, scratch.after, 0
    for scenario in range(found.baseline.size):
        frame, baseline = found.frames[scenario], found.baseline[scenario]
        columns, rows = range(frame[LEFT], frame[RIGHT] + 1), range(frame[BOTTOM], frame[TOP] + 1)
        for i in columns:
            for j in rows:
                before[i, j] = after[i, j] = baseline
        while piece < pieces.scenario.size and pieces.scenario[piece] == scenario:
            corners, extent = (
                pieces.corners[pieces.start[piece] : pieces.start[piece + 1]],
                found.extents[piece],
            )
            _draw(corners, chart.right, chart.level, extent, lattice, after, scratch)
            if chart.left != chart.right:
                _draw(corners, chart.left, chart.level, extent, lattice, before, scratch)
            piece += 1
        if chart.left == chart.right:
            for i in columns:
                for j in rows:
                    before[i, j] = after[i, j]
        add_envelope(scenario, before, after, found)


@kernel
def _find_needed(
    envelopes: Envelopes,
    through: Floats,
    cutoff: float,
    scenarios: Ints,
    best: Floats,
    extents: Ints,
    needed: Floats,
) -> None:
    """Shrink each piece's extent to the rectangles where it could win, and note the least gain that could.

    Stacks that touch an outcome in a rectangle earn at most `through`, less the envelope, plus its gain.
    """
    values = envelopes.values
    for piece in range(len(extents)):
        frame, extent = envelopes.frames[scenarios[piece]], extents[piece]
        rows = frame[TOP] - frame[BOTTOM] + 1
        i0, i1, j0, j1, least = extent[RIGHT], extent[LEFT], extent[TOP], extent[BOTTOM], FAR
        for i in range(extent[LEFT], extent[RIGHT] + 1):
            at = frame[OFFSET] + (i - frame[LEFT]) * rows - frame[BOTTOM]
            for j in range(extent[BOTTOM], extent[TOP] + 1):
                spare = through[i, j] - cutoff
                if spare > 0 and values[at + j] - spare < best[piece]:
                    i0, i1, j0, j1 = min(i0, i), max(i1, i), min(j0, j), max(j1, j)
                    least = min(least, values[at + j] - spare)
        extent[LEFT], extent[RIGHT], extent[BOTTOM], extent[TOP], needed[piece] = i0, i1, j0, j1, least
