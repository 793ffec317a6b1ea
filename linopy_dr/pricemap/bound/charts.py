"""Bound the expected profit by keeping one of three paths monotone, and drop the outcomes that cannot win.

Any pair of stacks draws three rising paths: the bid, the ILR stack, and their sum. Each scenario's outcome
touches all three.
"""

from dataclasses import dataclass

import numpy as np

from linopy_dr.pricemap.bound.envelopes import (
    BOTTOM,
    LEFT,
    OFFSET,
    RIGHT,
    TOP,
    Envelopes,
    cell_of,
    envelop,
)
from linopy_dr.pricemap.bound.outcomes import BID_LEVEL, GAIN, ILR_LEVEL, NET_LEVEL, Q, R
from linopy_dr.pricemap.maps.pieces import AT_LEAST, AT_MOST, Limit, Pieces, trim
from linopy_dr.pricemap.tolerances import BLUR, FAR
from linopy_dr.runtime.arrays import Floats, Ints
from linopy_dr.runtime.jit import kernel
from linopy_dr.stacks.rules import Rules


@dataclass(frozen=True)
class Chart:
    """An outcome is the segment from its column `left` to `right`, at `level`.

    The path may have `tranches` flat runs (zero for any number), at levels from `lowest` to `highest`.
    """

    left: int
    right: int
    level: int
    tranches: int = 0
    lowest: float = -FAR
    highest: float = FAR


def charts_for(rules: Rules) -> list[Chart]:
    bid = Chart(Q, Q, BID_LEVEL, rules.tranches(0))
    ilr = Chart(R, R, ILR_LEVEL, rules.tranches(1), 0.0, min(rules.ilr_price_cap, FAR))
    return [bid, ilr, Chart(R, Q, NET_LEVEL)] if rules.most[0, 1] > 0 else [bid]


@dataclass(frozen=True)
class View:
    """One chart's bound. `through[i, j]` bounds the paths through a rectangle.

    The best path visits `runs`: rows of (first column, last column, first row, last row).
    """

    chart: Chart
    xs: Floats
    ys: Floats
    envelopes: Envelopes
    bound: float
    through: Floats
    runs: Ints
    is_limited: bool

    def within(self, boxes: Ints) -> list[Limit]:
        """Limits that keep the outcomes which reach each box of rectangles."""
        return [
            (self.chart.right, AT_LEAST, self.xs[boxes[:, LEFT]] - BLUR),
            (self.chart.left, AT_MOST, self.xs[boxes[:, RIGHT] + 1] + BLUR),
            (self.chart.level, AT_LEAST, self.ys[boxes[:, BOTTOM]] - BLUR),
            (self.chart.level, AT_MOST, self.ys[boxes[:, TOP] + 1] + BLUR),
        ]

    def survivors(self, pieces: Pieces, target: float) -> Pieces:
        """The parts of the viewed pieces that could belong to stacks which earn more than the target."""
        boxes, needed = self.envelopes.boxes.copy(), np.empty(len(pieces.scenario))
        _shrink(self.envelopes, self.through, target, pieces.scenario, pieces.highest(GAIN), boxes, needed)
        alive = np.flatnonzero(needed < FAR)
        return trim(pieces, [*self.within(boxes[alive]), (GAIN, AT_LEAST, needed[alive])], alive)

    def touched(self, pieces: Pieces) -> Pieces:
        """The parts of the pieces on the best path."""
        chart, (first_x, last_x, first_y, last_y) = self.chart, self.runs.T
        first = np.maximum(
            np.searchsorted(self.xs[last_x + 1] + BLUR, pieces.lowest(chart.left)),
            np.searchsorted(self.ys[last_y + 1] + BLUR, pieces.lowest(chart.level)),
        )
        stop = np.minimum(
            np.searchsorted(self.xs[first_x] - BLUR, pieces.highest(chart.right)),
            np.searchsorted(self.ys[first_y] - BLUR, pieces.highest(chart.level)),
        )
        counts = (stop - first).clip(0)
        run = np.arange(counts.sum()) + np.repeat(first - counts.cumsum() + counts, counts)
        return trim(pieces, self.within(self.runs[run]), np.repeat(np.arange(counts.size), counts))

    def corners(self) -> tuple[Floats, Floats]:
        """The middle of the first and the last rectangle of each run of the best path."""
        middles = [(lines[:-1] + lines[1:]) / 2 for lines in (self.xs, self.ys)]
        return middles[0][self.runs[:, [LEFT, RIGHT]].ravel()], middles[1][
            self.runs[:, [BOTTOM, TOP]].ravel()
        ]

    def promise(self, pieces: Pieces) -> Floats:
        """For each corner, roughly the most that stacks with that outcome could earn."""
        corners, scenario = pieces.corners, pieces.corner_scenarios()
        frame = self.envelopes.frames[scenario]
        j = cell_of(self.ys, corners[:, self.chart.level]).clip(frame[:, BOTTOM], frame[:, TOP])
        best = np.full(len(corners), -FAR)
        for column in {self.chart.left, self.chart.right}:
            i = cell_of(self.xs, corners[:, column]).clip(frame[:, LEFT], frame[:, RIGHT])
            at = (
                frame[:, OFFSET]
                + (i - frame[:, LEFT]) * (frame[:, TOP] - frame[:, BOTTOM] + 1)
                + j
                - frame[:, BOTTOM]
            )
            best = np.maximum(
                best, self.through[i, j] + np.minimum(corners[:, GAIN] - self.envelopes.values[at], 0)
            )
        return best


def view(pieces: Pieces, chart: Chart, xs: Floats, ys: Floats, target: float) -> View:
    """Bound the stacks whose outcomes all lie in the pieces, or else give at most the target."""
    best = np.maximum.reduceat(pieces.highest(GAIN), np.flatnonzero(np.diff(pieces.scenario, prepend=-1)))
    # A scenario that earns no more than its floor sinks the total below the target.
    floor = best - 2 * max(best.sum() - target, 0) - 1e-6
    envelopes = envelop(pieces, (chart.left, chart.right, chart.level), xs, ys, floor)
    flat_allowed = (ys[1:] >= chart.lowest - BLUR) & (ys[:-1] <= chart.highest + BLUR)
    for tranches in (0, chart.tranches):
        shape = envelopes.across.shape
        layers = tranches + 1
        reach, through = np.empty((shape[0], layers, shape[1])), np.empty(shape)
        runs, work = np.empty((sum(shape) + 1, 4), dtype=np.int64), np.empty((3, layers, shape[1] + 1))
        first, flats = _paths(
            envelopes.across, envelopes.up, flat_allowed, tranches, reach, through, runs, work
        )
        if not 0 < chart.tranches < flats:
            break
    through += floor.sum()
    is_limited = tranches > 0 or chart.highest < FAR
    return View(chart, xs, ys, envelopes, float(through[0, 0]), through, runs[first:], is_limited)


@kernel
def _paths(
    across: Floats,
    up: Floats,
    flat_allowed: np.ndarray,
    tranches: int,
    reach: Floats,
    through: Floats,
    runs: Ints,
    work: Floats,
) -> tuple[int, int]:
    """Longest paths from both ends. Layer k has at most k flat runs; without a limit there is one layer.

    A path starts at the bottom left, and ends at the top of any column, as a stack ends at any quantity.
    """
    nx, layers, ny = reach.shape
    cost = 1 if tranches else 0
    running = work[0]
    for i in range(nx):
        for layer in range(layers):
            below = -FAR if i else 0.0
            for j in range(ny):
                flat = -FAR
                if i and layer >= cost and flat_allowed[j]:
                    flat = max(running[layer, j], reach[i - 1, layer - cost, j]) + across[i, j]
                running[layer, j] = flat
                below = reach[i, layer, j] = max(flat, below + up[i, j])

    # Going back, `rest` is the best from a rectangle on, and `onward` the same if a flat run has begun.
    onward, rest = work[0], work[1]
    for i in range(nx - 1, -1, -1):
        for j in range(ny):
            through[i, j] = -FAR
        for layer in range(layers):
            above = 0.0
            for j in range(ny - 1, -1, -1):
                if i == nx - 1 or not flat_allowed[j]:
                    onward[layer, j] = -FAR
                else:
                    onward[layer, j] = max(onward[layer, j], rest[layer, j]) + across[i + 1, j]
                rest[layer, j] = max(above, onward[layer - cost, j]) if layer >= cost else above
                above = rest[layer, j] + up[i, j]
                total = reach[i, layers - 1 - layer, j] + max(rest[layer, j], onward[layer, j])
                through[i, j] = max(through[i, j], total)

    i, j, layer, at, flats = 0, ny - 1, layers - 1, len(runs), 0
    for column in range(nx):
        if reach[column, layer, j] > reach[i, layer, j]:
            i = column
    while True:
        top = j
        while j and (i == 0 or reach[i, layer, j - 1] + up[i, j] >= reach[i, layer, j]):
            j -= 1
        at -= 1
        runs[at, LEFT], runs[at, RIGHT], runs[at, BOTTOM], runs[at, TOP] = i, i, j, top
        if i == 0 or layer < cost:
            return at, flats
        begin, gained, best = 0, 0.0, -np.inf
        for column in range(i, 0, -1):
            gained += across[column, j]
            if reach[column - 1, layer - cost, j] + gained >= best - 1e-10:
                begin, best = column - 1, max(best, reach[column - 1, layer - cost, j] + gained)
        if begin + 1 < i:
            at -= 1
            runs[at, LEFT], runs[at, RIGHT], runs[at, BOTTOM], runs[at, TOP] = begin + 1, i - 1, j, j
        i, layer, flats = begin, layer - cost, flats + 1


@kernel
def _shrink(
    envelopes: Envelopes,
    through: Floats,
    target: float,
    scenarios: Ints,
    best: Floats,
    boxes: Ints,
    needed: Floats,
) -> None:
    """An outcome needs enough profit to stand in for its scenario's envelope and still beat the target."""
    values = envelopes.values
    for piece in range(len(boxes)):
        frame, box = envelopes.frames[scenarios[piece]], boxes[piece]
        rows = frame[TOP] - frame[BOTTOM] + 1
        i0, i1, j0, j1, least = box[RIGHT], box[LEFT], box[TOP], box[BOTTOM], FAR
        for i in range(box[LEFT], box[RIGHT] + 1):
            at = frame[OFFSET] + (i - frame[LEFT]) * rows - frame[BOTTOM]
            for j in range(box[BOTTOM], box[TOP] + 1):
                spare = through[i, j] - target
                if spare > 0 and values[at + j] - spare < best[piece]:
                    i0, i1, j0, j1 = min(i0, i), max(i1, i), min(j0, j), max(j1, j)
                    least = min(least, values[at + j] - spare)
        box[LEFT], box[RIGHT], box[BOTTOM], box[TOP], needed[piece] = i0, i1, j0, j1, least
