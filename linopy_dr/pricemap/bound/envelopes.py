"""Cover a chart with rectangles, and bound what a rising path through them can earn in a scenario.

For a rectangle, take the best outcome in the quadrant before it and the best in the quadrant after it. The
lesser of the two is its envelope. Along any rising path the envelope reaches the profit of every outcome
that the path touches, and it rises and then falls, so its peak is the sum of its rises. Rises add up over
scenarios, which makes the bound a longest path.
"""

from typing import NamedTuple

import numpy as np

from linopy_dr.pricemap.bound.outcomes import GAIN
from linopy_dr.pricemap.maps.pieces import Pieces
from linopy_dr.pricemap.maps.polygons import clip
from linopy_dr.pricemap.tolerances import BLUR
from linopy_dr.runtime.arrays import Floats, Ints
from linopy_dr.runtime.jit import inner, kernel

LEFT, RIGHT, BOTTOM, TOP, OFFSET = range(5)


class Envelopes(NamedTuple):
    """Rectangle (i, j) lies between the lines xs[i], xs[i + 1], ys[j] and ys[j + 1].

    `boxes[piece]` and `frames[scenario]` give the first and last column and row that their outcomes reach.
    Outside its frame a scenario's envelope is its floor; inside, it is in `values`, from the frame's OFFSET.
    `across[i, j]` and `up[i, j]` are the rises on entering a rectangle from the left and from below.
    """

    boxes: Ints
    frames: Ints
    values: Floats
    across: Floats
    up: Floats


def cell_of(lines: Floats, values: Floats) -> Ints:
    return np.searchsorted(lines[1:-1], values)


def envelop(
    pieces: Pieces, columns: tuple[int, int, int], xs: Floats, ys: Floats, floor: Floats
) -> Envelopes:
    """An outcome spans from its first column to its second at the level in its third."""
    left, right, level = columns
    boxes = np.column_stack(
        [
            cell_of(xs, pieces.lowest(left) - 2 * BLUR),
            cell_of(xs, pieces.highest(right) + 2 * BLUR),
            cell_of(ys, pieces.lowest(level) - 2 * BLUR),
            cell_of(ys, pieces.highest(level) + 2 * BLUR),
        ]
    )
    first = np.searchsorted(pieces.scenario, np.arange(floor.size + 1))
    frames = np.empty((floor.size, 5), dtype=np.int64)
    frames[:, [LEFT, BOTTOM]] = np.minimum.reduceat(boxes[:, [LEFT, BOTTOM]], first[:-1])
    frames[:, [RIGHT, TOP]] = np.maximum.reduceat(boxes[:, [RIGHT, TOP]], first[:-1])
    areas = (frames[:, RIGHT] - frames[:, LEFT] + 1) * (frames[:, TOP] - frames[:, BOTTOM] + 1)
    frames[:, OFFSET] = areas.cumsum() - areas
    shape, room = (xs.size - 1, ys.size - 1), 2 * np.diff(pieces.start).max() + 8
    found = Envelopes(boxes, frames, np.empty(areas.sum()), np.zeros(shape), np.zeros(shape))
    work = np.empty((2, *shape)), np.empty((3, room, 3)), np.empty(room)
    _envelop(pieces.corners, pieces.start, first, left, right, level, xs, ys, floor, found, *work)
    return found


@inner
def _deposit(polygon: Floats, count: int, ys: Floats, bottom: int, top: int, best: Floats) -> None:
    """Raise each row's best to the polygon's within it, which lies on one of the polygon's sides."""
    for corner in range(count if count > 2 else 1):
        low, high = corner, corner + 1 if corner + 1 < count else 0
        if polygon[low, 1] > polygon[high, 1]:
            low, high = high, low
        y0, y1, gain0, gain1 = polygon[low, 1], polygon[high, 1], polygon[low, 2], polygon[high, 2]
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
def _rasterise(
    count: int, xs: Floats, ys: Floats, box: Ints, best: Floats, work: Floats, height: Floats
) -> None:
    """Raise each rectangle's best to that of the polygon `work[0]`, whose columns are x, level and gain."""
    polygon, strip, spare = work[0], work[1], work[2]
    least, most = np.inf, -np.inf
    for corner in range(count):
        least, most = min(least, polygon[corner, 0]), max(most, polygon[corner, 0])
    for column in range(box[LEFT], box[RIGHT] + 1):
        left, right = xs[column] - BLUR, xs[column + 1] + BLUR
        if left <= least and most <= right:
            _deposit(polygon, count, ys, box[BOTTOM], box[TOP], best[column])
        elif left <= most and least <= right:
            for corner in range(count):
                height[corner] = left - polygon[corner, 0]
            size = clip(polygon, count, height, 0.0, spare)
            for corner in range(size):
                height[corner] = spare[corner, 0] - right
            size = clip(spare, size, height, 0.0, strip)
            if size:
                _deposit(strip, size, ys, box[BOTTOM], box[TOP], best[column])


@kernel
def _envelop(
    corners: Floats,
    start: Ints,
    first: Ints,
    left: int,
    right: int,
    level: int,
    xs: Floats,
    ys: Floats,
    floor: Floats,
    found: Envelopes,
    grids: Floats,
    work: Floats,
    height: Floats,
) -> None:
    before, after, values, across, up = grids[0], grids[1], found.values, found.across, found.up
    for scenario in range(floor.size):
        frame, lowest = found.frames[scenario], floor[scenario]
        i0, i1, j0, j1 = frame[LEFT], frame[RIGHT], frame[BOTTOM], frame[TOP]
        for i in range(i0, i1 + 1):
            for j in range(j0, j1 + 1):
                before[i, j] = after[i, j] = lowest
        for piece in range(first[scenario], first[scenario + 1]):
            count = start[piece + 1] - start[piece]
            for side in range(1 if left == right else 2):
                for corner in range(count):
                    source = corners[start[piece] + corner]
                    work[0, corner, 0] = source[left if side else right]
                    work[0, corner, 1], work[0, corner, 2] = source[level], source[GAIN]
                _rasterise(count, xs, ys, found.boxes[piece], before if side else after, work, height)
        touched = after if left == right else before
        for i in range(i0, i1 + 1):
            running = lowest
            for j in range(j0, j1 + 1):
                running = max(running, touched[i, j])
                before[i, j] = max(running, before[i - 1, j]) if i > i0 else running
        for i in range(i1, i0 - 1, -1):
            running = lowest
            for j in range(j1, j0 - 1, -1):
                running = max(running, after[i, j])
                after[i, j] = max(running, after[i + 1, j]) if i < i1 else running
        at, rows = frame[OFFSET], j1 - j0 + 1
        for i in range(i0, i1 + 1):
            below = lowest
            for j in range(j0, j1 + 1):
                value = values[at] = min(before[i, j], after[i, j])
                across[i, j] += max(0.0, value - (values[at - rows] if i > i0 else lowest))
                up[i, j] += max(0.0, value - below)
                below = value
                at += 1
