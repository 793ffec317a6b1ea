"""Bound the expected profit by keeping one of three paths rising, and drop the outcomes that cannot win.

Any pair of stacks draws three rising paths, each in its own chart of quantity against level: the bid, the
ILR stack, and their sum. Each scenario's outcome touches all three. See docs/proof.md, lemmas 4, 6 and 7.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from linopy_dr.pricemap.bound.envelopes import (
    BOTTOM,
    LEFT,
    OFFSET,
    RIGHT,
    TOP,
    Envelopes,
    Lattice,
    Span,
    envelop,
    interval_of,
)
from linopy_dr.pricemap.bound.longest import Longest, Moves, longest
from linopy_dr.pricemap.bound.outcomes import BID_LEVEL, GAIN, ILR_LEVEL, NET_LEVEL, Q, R
from linopy_dr.pricemap.maps.pieces import AT_LEAST, AT_MOST, Limit, Pieces, trim
from linopy_dr.pricemap.tolerances import BLUR, FAR
from linopy_dr.runtime.arrays import Floats, Ints
from linopy_dr.runtime.jit import kernel
from linopy_dr.stacks.rules import Rules

# Any floor gives a true bound. One stake below a scenario's best is enough to hold a path that misses the
# scenario to the target. Two put it clearly below, where it does not mislead the choice of splits.
FLOOR_IN_STAKES, FLOOR_MARGIN = 2, 1e-6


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


@dataclass(frozen=True)
class Quadrant:
    """All that lies above and left of a point of a chart, or else all that lies below and right of it."""

    x: float
    y: float
    is_upper_left: bool

    def rectangles(self, xs: Floats, ys: Floats) -> tuple[slice, slice]:
        """The columns and rows that lie wholly inside."""
        (left, right), (below, above) = _sides_of(xs, self.x), _sides_of(ys, self.y)
        return (left, above) if self.is_upper_left else (right, below)


def _sides_of(lines: Floats, value: float) -> tuple[slice, slice]:
    """The intervals that end clearly before a value, and those that begin clearly after it."""
    before, after = np.searchsorted(lines[1:], value - BLUR), np.searchsorted(lines, value + BLUR)
    return slice(before), slice(after, None)


def charts_for(rules: Rules) -> list[Chart]:
    bid = Chart(Q, Q, BID_LEVEL, rules.tranches(0))
    ilr = Chart(R, R, ILR_LEVEL, rules.tranches(1), 0.0, min(rules.ilr_price_cap, FAR))
    # The sum steps up only where one of the two stacks does.
    net = Chart(R, Q, NET_LEVEL, bid.tranches + ilr.tranches - 1 if bid.tranches and ilr.tranches else 0)
    return [bid, ilr, net] if rules.most[0, 1] > 0 else [bid]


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
        _find_needed(
            self.envelopes, self.through, target, pieces.scenario, pieces.highest(GAIN), boxes, needed
        )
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
        x, y = ((lines[:-1] + lines[1:]) / 2 for lines in (self.xs, self.ys))
        return x[self.runs[:, [LEFT, RIGHT]].ravel()], y[self.runs[:, [BOTTOM, TOP]].ravel()]

    def promise(self, pieces: Pieces) -> Floats:
        """For each corner, roughly the most that stacks with that outcome could earn."""
        corners, scenario = pieces.corners, pieces.corner_scenarios()
        frame = self.envelopes.frames[scenario]
        j = interval_of(self.ys, corners[:, self.chart.level]).clip(frame[:, BOTTOM], frame[:, TOP])
        best = np.full(len(corners), -FAR)
        for column in {self.chart.left, self.chart.right}:
            i = interval_of(self.xs, corners[:, column]).clip(frame[:, LEFT], frame[:, RIGHT])
            shortfall = np.maximum(self.envelopes.at(scenario, i, j) - corners[:, GAIN], 0)
            best = np.maximum(best, self.through[i, j] - shortfall)
        return best


def view(
    pieces: Pieces, chart: Chart, xs: Floats, ys: Floats, target: float, barred: Iterable[Quadrant] = ()
) -> View:
    """Bound the stacks whose outcomes all lie in the pieces, and whose path avoids the barred quadrants.

    The lines run from -FAR to FAR. They and the target decide only how tight the bound is.
    """
    # Stacks begin at zero and paths in the first column, so zero must lie there, or it would cost a tranche.
    xs = np.append(-FAR, xs[xs > 0])
    floor = floors_for(pieces.highest(GAIN), pieces.scenario, target)
    envelopes = envelop(pieces, Span(chart.left, chart.right, chart.level), Lattice(xs, ys), floor)
    path = longest_over(envelopes, chart, Lattice(xs, ys), barred)
    return View(
        chart=chart,
        xs=xs,
        ys=ys,
        envelopes=envelopes,
        bound=float(floor.sum() + path.length),
        through=floor.sum() + path.through,
        runs=path.runs,
        is_limited=path.is_limited or chart.highest < FAR,
    )


def longest_over(envelopes: Envelopes, chart: Chart, lattice: Lattice, barred: Iterable[Quadrant]) -> Longest:
    """The path with the most rises, of those that keep the chart's rules and avoid the barred quadrants."""
    xs, ys = lattice
    for quadrant in barred:
        inside = quadrant.rectangles(xs, ys)
        envelopes.across[inside] = envelopes.up[inside] = -FAR
    flat_allowed = (ys[1:] >= chart.lowest - BLUR) & (ys[:-1] <= chart.highest + BLUR)
    return longest(Moves(envelopes.across, envelopes.up, flat_allowed), chart.tranches)


def floors_for(gain: Floats, scenario: Ints, target: float) -> Floats:
    """For each scenario, a gain so low that even the others' best would leave the total below the target."""
    best = np.maximum.reduceat(gain, np.flatnonzero(np.diff(scenario, prepend=-1)))
    stake = max(best.sum() - target, 0)
    return best - FLOOR_IN_STAKES * stake - FLOOR_MARGIN


@kernel
def _find_needed(
    envelopes: Envelopes,
    through: Floats,
    target: float,
    scenarios: Ints,
    best: Floats,
    boxes: Ints,
    needed: Floats,
) -> None:
    """Shrink each piece's box to the rectangles where it could win, and note the least gain that could.

    Stacks that touch an outcome in a rectangle earn at most `through`, less the envelope, plus its gain.
    """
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
