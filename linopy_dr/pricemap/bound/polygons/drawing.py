"""The envelopes of polygons: each is clipped to every column, and its best gain noted in each row."""

from typing import NamedTuple

import numpy as np

from linopy_dr.pricemap.bound.chart import Chart, Lines, interval_of
from linopy_dr.pricemap.bound.envelopes import Envelopes, add_envelope, blank_envelopes
from linopy_dr.pricemap.bound.longest_path import BOTTOM, LEFT, RIGHT, TOP
from linopy_dr.pricemap.bound.polygons.outcomes import GAIN
from linopy_dr.pricemap.tolerances import BLUR
from linopy_dr.pricemap.value_function.polygons import Pieces, clip
from linopy_dr.runtime.arrays import Floats, Ints
from linopy_dr.runtime.jit import inner, kernel

X, Y, HEIGHT = range(3)  # A corner as drawn in a chart, with its gain as the height.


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
