"""The longest path over polygons in one chart, and the outcomes that it rules out (lemmas 6 and 7)."""

from collections.abc import Iterable

import numpy as np

from linopy_dr.pricemap.bound.chart import Chart, Lines, Quadrant, interval_of
from linopy_dr.pricemap.bound.envelopes import OFFSET, Envelopes, baselines, best_path
from linopy_dr.pricemap.bound.longest_path import BOTTOM, LEFT, RIGHT, TOP
from linopy_dr.pricemap.bound.polygons.drawing import envelopes_of
from linopy_dr.pricemap.bound.polygons.outcomes import GAIN
from linopy_dr.pricemap.bound.tables import repeated
from linopy_dr.pricemap.tolerances import BLUR, FAR
from linopy_dr.pricemap.value_function.polygons import AT_LEAST, AT_MOST, Limit, Pieces, trim
from linopy_dr.runtime.arrays import Floats, Ints
from linopy_dr.runtime.jit import kernel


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
