"""Cover a chart with rectangles, and bound what a path can earn in each scenario (docs/proof.md, lemma 5).

For a rectangle, take the best outcome in the quadrant before it and the best in the quadrant after it. The
lesser of the two is its envelope. Along any rising path the envelope reaches the gain of every outcome that
the path touches, and it rises and then falls, so its peak is the sum of its rises.
"""

from typing import NamedTuple

import numpy as np

from linopy_dr.pricemap.bound.outcomes import GAIN
from linopy_dr.pricemap.maps.pieces import Pieces
from linopy_dr.pricemap.maps.polygons import clip
from linopy_dr.pricemap.tolerances import BLUR
from linopy_dr.runtime.arrays import Floats, Ints
from linopy_dr.runtime.jit import inner, kernel

LEFT, RIGHT, BOTTOM, TOP, OFFSET = range(5)  # A box: its first and last column and row. A frame adds OFFSET.
X, Y, HEIGHT = range(3)  # A corner as drawn in a chart, with its gain as the height.


class Lattice(NamedTuple):
    """Rectangle (i, j) lies between the lines xs[i], xs[i + 1], ys[j] and ys[j + 1]."""

    xs: Floats
    ys: Floats


class Span(NamedTuple):
    """In a chart, an outcome is the segment from its column `left` to its column `right`, at `level`."""

    left: int
    right: int
    level: int


class Envelopes(NamedTuple):
    boxes: Ints  # The rectangles that each piece reaches.
    frames: Ints  # The same for each scenario. Outside its frame, a quadrant is empty.
    floor: Floats  # Each scenario's envelope where a quadrant is empty, and its least value anywhere.
    values: Floats  # The envelopes inside the frames, column by column from each frame's OFFSET.
    across: Floats  # All scenarios' rises on entering each rectangle from the left.
    up: Floats  # And from below.

    def at(self, scenario: Ints, i: Ints, j: Ints) -> Floats:
        """The envelope in rectangles within their scenarios' frames."""
        left, _, bottom, top, offset = self.frames[scenario].T
        return self.values[offset + (i - left) * (top - bottom + 1) + j - bottom]


class _Scratch(NamedTuple):
    """Room for one scenario's quadrants, and for one piece as it is cut to a column."""

    before: Floats
    after: Floats
    polygon: Floats
    half_cut: Floats
    strip: Floats
    outside: Floats


def interval_of(lines: Floats, values: Floats) -> Ints:
    """The column, or the row, that holds each value."""
    return np.searchsorted(lines[1:-1], values)


def blank(boxes: Ints, scenario: Ints, lattice: Lattice, floor: Floats) -> Envelopes:
    """Room for the envelopes of pieces that reach these boxes of rectangles."""
    first_piece = np.searchsorted(scenario, np.arange(floor.size))
    frames = np.empty((floor.size, 5), dtype=np.int64)
    frames[:, [LEFT, BOTTOM]] = np.minimum.reduceat(boxes[:, [LEFT, BOTTOM]], first_piece)
    frames[:, [RIGHT, TOP]] = np.maximum.reduceat(boxes[:, [RIGHT, TOP]], first_piece)
    areas = (frames[:, RIGHT] - frames[:, LEFT] + 1) * (frames[:, TOP] - frames[:, BOTTOM] + 1)
    frames[:, OFFSET] = areas.cumsum() - areas

    shape = (lattice.xs.size - 1, lattice.ys.size - 1)
    return Envelopes(boxes, frames, floor, np.empty(areas.sum()), np.zeros(shape), np.zeros(shape))


def envelop(pieces: Pieces, span: Span, lattice: Lattice, floor: Floats) -> Envelopes:
    """Every scenario must have a piece."""
    boxes = np.column_stack(
        [
            interval_of(lattice.xs, pieces.lowest(span.left) - 2 * BLUR),
            interval_of(lattice.xs, pieces.highest(span.right) + 2 * BLUR),
            interval_of(lattice.ys, pieces.lowest(span.level) - 2 * BLUR),
            interval_of(lattice.ys, pieces.highest(span.level) + 2 * BLUR),
        ]
    )
    found = blank(boxes, pieces.scenario, lattice, floor)
    shape, room = found.up.shape, 2 * np.diff(pieces.start).max() + 8
    scratch = _Scratch(
        before=np.empty(shape),
        after=np.empty(shape),
        polygon=np.empty((room, 3)),
        half_cut=np.empty((room, 3)),
        strip=np.empty((room, 3)),
        outside=np.empty(room),
    )
    _envelop(pieces, span, lattice, found, scratch)
    return found


@inner
def _draw_in_column(polygon: Floats, count: int, ys: Floats, box: Ints, best: Floats) -> None:
    """Raise each row's best to the polygon's within it, which lies on one of the polygon's sides."""
    bottom, top = box[BOTTOM], box[TOP]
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
def _draw(corners: Floats, x: int, y: int, box: Ints, lattice: Lattice, best: Floats, room: _Scratch) -> None:
    """Raise each rectangle's best to that of one piece, drawn with its columns `x` and `y`."""
    polygon, outside, count = room.polygon, room.outside, len(corners)
    least, most = np.inf, -np.inf
    for corner in range(count):
        polygon[corner, X], polygon[corner, Y] = corners[corner, x], corners[corner, y]
        polygon[corner, HEIGHT] = corners[corner, GAIN]
        least, most = min(least, polygon[corner, X]), max(most, polygon[corner, X])
    for column in range(box[LEFT], box[RIGHT] + 1):
        left, right = lattice.xs[column] - BLUR, lattice.xs[column + 1] + BLUR
        if left <= least and most <= right:
            _draw_in_column(polygon, count, lattice.ys, box, best[column])
        elif left <= most and least <= right:
            for corner in range(count):
                outside[corner] = left - polygon[corner, X]
            size = clip(polygon, count, outside, 0.0, room.half_cut)
            for corner in range(size):
                outside[corner] = room.half_cut[corner, X] - right
            size = clip(room.half_cut, size, outside, 0.0, room.strip)
            if size:
                _draw_in_column(room.strip, size, lattice.ys, box, best[column])


@inner
def _spread_over_quadrants(frame: Ints, before: Floats, after: Floats) -> None:
    """Turn the best in each rectangle into the best in the whole quadrant before it, and after it."""
    left, right, bottom, top = frame[LEFT], frame[RIGHT], frame[BOTTOM], frame[TOP]
    for i in range(left, right + 1):
        running = -np.inf
        for j in range(bottom, top + 1):
            running = max(running, before[i, j])
            before[i, j] = max(running, before[i - 1, j]) if i > left else running
    for i in range(right, left - 1, -1):
        running = -np.inf
        for j in range(top, bottom - 1, -1):
            running = max(running, after[i, j])
            after[i, j] = max(running, after[i + 1, j]) if i < right else running


@inner
def _add_rises(scenario: int, before: Floats, after: Floats, found: Envelopes) -> None:
    """Keep one scenario's envelope, and add its rises to those of the others."""
    frame, floor = found.frames[scenario], found.floor[scenario]
    values, across, up = found.values, found.across, found.up
    left, bottom, top, at = frame[LEFT], frame[BOTTOM], frame[TOP], frame[OFFSET]
    for i in range(left, frame[RIGHT] + 1):
        below = floor
        for j in range(bottom, top + 1):
            value = values[at] = min(before[i, j], after[i, j])
            across[i, j] += max(0.0, value - (values[at - (top - bottom + 1)] if i > left else floor))
            up[i, j] += max(0.0, value - below)
            below = value
            at += 1


@inner
def add_envelope(scenario: int, before: Floats, after: Floats, found: Envelopes) -> None:
    """From the best that reaches each rectangle by its left end, and by its right."""
    _spread_over_quadrants(found.frames[scenario], before, after)
    _add_rises(scenario, before, after, found)


@kernel
def _envelop(pieces: Pieces, span: Span, lattice: Lattice, found: Envelopes, scratch: _Scratch) -> None:
    """A segment reaches the quadrant after a rectangle by its right end, and the one before by its left."""
    before, after, piece = scratch.before, scratch.after, 0
    for scenario in range(found.floor.size):
        frame, floor = found.frames[scenario], found.floor[scenario]
        columns, rows = range(frame[LEFT], frame[RIGHT] + 1), range(frame[BOTTOM], frame[TOP] + 1)
        for i in columns:
            for j in rows:
                before[i, j] = after[i, j] = floor
        while piece < pieces.scenario.size and pieces.scenario[piece] == scenario:
            corners, box = pieces.corners[pieces.start[piece] : pieces.start[piece + 1]], found.boxes[piece]
            _draw(corners, span.right, span.level, box, lattice, after, scratch)
            if span.left != span.right:
                _draw(corners, span.left, span.level, box, lattice, before, scratch)
            piece += 1
        if span.left == span.right:
            for i in columns:
                for j in rows:
                    before[i, j] = after[i, j]
        add_envelope(scenario, before, after, found)
