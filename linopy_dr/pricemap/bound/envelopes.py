"""Bound what a rising path can earn in a chart, by envelopes of the gains (docs/proof.md, lemmas 5 and 6).

For a rectangle of a lattice, take a scenario's best outcome in the quadrant before it and its best in the
quadrant after it. The lesser of the two is its envelope. Along any rising path the envelope reaches the gain
of every outcome that the path touches, and it rises and then falls, so its peak is the sum of its rises.
Rises add up over the scenarios, so the longest path bounds them all at once.

Each relaxation draws its own outcomes into the rectangles, and leaves the rest to this module.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from linopy_dr.pricemap.bound import tuning
from linopy_dr.pricemap.bound.chart import Chart, Lines, Quadrant
from linopy_dr.pricemap.bound.longest_path import BOTTOM, LEFT, RIGHT, TOP, LongestPath, Moves, longest_path
from linopy_dr.pricemap.bound.tables import first_rows
from linopy_dr.pricemap.tolerances import BLUR, FAR
from linopy_dr.runtime.arrays import Floats, Ints
from linopy_dr.runtime.jit import inner

OFFSET = TOP + 1  # A frame is an extent, and then where its values begin.


class Envelopes(NamedTuple):
    extents: Ints  # The rectangles that each piece or box reaches.
    frames: Ints  # The same for each scenario. Outside its frame, a quadrant is empty.
    baseline: Floats  # Each scenario's envelope where a quadrant is empty, and its least value anywhere.
    values: Floats  # The envelopes inside the frames, column by column from each frame's OFFSET.
    across: Floats  # All scenarios' rises on entering each rectangle from the left.
    up: Floats  # And from below.

    def at(self, scenario: Ints, i: Ints, j: Ints) -> Floats:
        """The envelope in rectangles within their scenarios' frames."""
        left, _, bottom, top, offset = self.frames[scenario].T
        return self.values[offset + (i - left) * (top - bottom + 1) + j - bottom]


def baselines(gain: Floats, scenario: Ints, cutoff: float) -> Floats:
    """For each scenario, a gain so low that even the others' best would leave the total below the cutoff."""
    best = np.maximum.reduceat(gain, first_rows(scenario))
    gap = max(best.sum() - cutoff, 0)
    return best - tuning.BASELINE_IN_GAPS * gap - tuning.BASELINE_MARGIN


def blank_envelopes(extents: Ints, scenario: Ints, lattice: Lines, baseline: Floats) -> Envelopes:
    """Room for the envelopes of outcomes with these `extents`. Every scenario must have some."""
    first = first_rows(scenario)
    frames = np.empty((baseline.size, 5), dtype=np.int64)
    frames[:, [LEFT, BOTTOM]] = np.minimum.reduceat(extents[:, [LEFT, BOTTOM]], first)
    frames[:, [RIGHT, TOP]] = np.maximum.reduceat(extents[:, [RIGHT, TOP]], first)
    areas = (frames[:, RIGHT] - frames[:, LEFT] + 1) * (frames[:, TOP] - frames[:, BOTTOM] + 1)
    frames[:, OFFSET] = areas.cumsum() - areas

    shape = (lattice.xs.size - 1, lattice.ys.size - 1)
    return Envelopes(extents, frames, baseline, np.empty(areas.sum()), np.zeros(shape), np.zeros(shape))


def best_path(envelopes: Envelopes, chart: Chart, lattice: Lines, barred: Iterable[Quadrant]) -> LongestPath:
    """The path that earns most, of those that keep the chart's rules and miss its barred quadrants.

    Its lengths include the baselines, so they are bounds on the profit.
    """
    for quadrant in barred:
        if quadrant.chart == chart:
            inside = quadrant.rectangles(lattice)
            envelopes.across[inside] = envelopes.up[inside] = -FAR
    flat_allowed = (lattice.ys[1:] >= chart.lowest - BLUR) & (lattice.ys[:-1] <= chart.highest + BLUR)
    path = longest_path(Moves(envelopes.across, envelopes.up, flat_allowed), chart.tranches)
    baseline = float(envelopes.baseline.sum())
    return path._replace(length=baseline + path.length, through=baseline + path.through)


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
    frame, baseline = found.frames[scenario], found.baseline[scenario]
    values, across, up = found.values, found.across, found.up
    left, bottom, top, at = frame[LEFT], frame[BOTTOM], frame[TOP], frame[OFFSET]
    for i in range(left, frame[RIGHT] + 1):
        below = baseline
        for j in range(bottom, top + 1):
            value = values[at] = min(before[i, j], after[i, j])
            across[i, j] += max(0.0, value - (values[at - (top - bottom + 1)] if i > left else baseline))
            up[i, j] += max(0.0, value - below)
            below = value
            at += 1


@inner
def add_envelope(scenario: int, before: Floats, after: Floats, found: Envelopes) -> None:
    """From the best that reaches each rectangle by its left end, and by its right."""
    _spread_over_quadrants(found.frames[scenario], before, after)
    _add_rises(scenario, before, after, found)
