"""The longest path over boxes in one decision's chart, and the boxes that it rules out (lemmas 15 and 16)."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from linopy_dr.pricemap.bound import tuning
from linopy_dr.pricemap.bound.boxes.outcomes import HIGH, LOW, BoxOutcomes
from linopy_dr.pricemap.bound.boxes.table import FROM, LEVEL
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
from linopy_dr.pricemap.bound.tables import first_rows, rows_of
from linopy_dr.pricemap.tolerances import BLUR, FAR, SAME_COST
from linopy_dr.runtime.arrays import Floats
from linopy_dr.runtime.jit import ZERO, inner, kernel
from linopy_dr.runtime.workers import Workers

# The rows of what is found for each box. LIKELY and ON_PATH are each followed by their x and their level.
CONDITIONAL, LIKELY, ON_PATH, FINDINGS = 0, 1, 4, 7


class Standings(NamedTuple):
    """For each box: roughly how far the bound must fall before it rests on that box, and where it then would.

    The `slack` is zero for the outcome that each scenario contributes to the longest path.
    """

    slack: Floats
    x: Floats
    level: Floats


class BoxBound(NamedTuple):
    """No stacks earn more than `bound`, nor more than `conditional[box]` with an outcome in that box."""

    outcomes: BoxOutcomes
    chart: Chart
    lattice: Lines
    bound: float
    conditional: Floats
    standings: Standings

    def survivors(self, cutoff: float) -> BoxOutcomes:
        """The boxes that could hold an outcome of stacks which earn more than `cutoff`."""
        return rows_of(self.outcomes, self.conditional > cutoff)


def bound_over_boxes(
    outcomes: BoxOutcomes,
    chart: Chart,
    lattice: Lines,
    cutoff: float,
    barred: Iterable[Quadrant],
    workers: Workers,
) -> BoxBound:
    """Bound the stacks whose outcomes all lie in the boxes, and whose path misses the `barred` quadrants.

    Every scenario must have a box. The lattice and the cutoff decide only how tight the bound is.
    """
    decision, margin = chart.left, np.array([-BLUR, BLUR])
    x, level = outcomes.drawn(decision)
    extents = np.hstack([interval_of(lattice.xs, x + margin), interval_of(lattice.ys, level + margin)])
    baseline = baselines(outcomes.top, outcomes.scenario, cutoff)
    envelopes = blank_envelopes(extents, outcomes.scenario, lattice, baseline)
    nearby, shape = np.empty(envelopes.values.size), envelopes.up.shape

    parts = _parts(outcomes, envelopes)
    drawings = ((boxes, decision, lattice, own, nearby, np.zeros((3, *shape))) for boxes, own in parts)
    list(workers.run_here(_draw_all, drawings))
    across = np.sum([own.across for _, own in parts], axis=0)
    up = np.sum([own.up for _, own in parts], axis=0)
    path = best_path(envelopes._replace(across=across, up=up), chart, lattice, barred)

    on_path = np.zeros(shape, dtype=np.bool_)
    for left, right, bottom, top in path.runs:
        on_path[left : right + 1, bottom : top + 1] = True
    findings = [np.zeros((FINDINGS, len(own.extents))) for _, own in parts]
    queries = (
        (boxes, decision, lattice, own, nearby, path.through, on_path, found)
        for (boxes, own), found in zip(parts, findings, strict=True)
    )
    list(workers.run_here(_find_conditional_bounds, queries))
    found = np.hstack(findings)

    # A box can take over from its scenario's best on this path, or on another path.
    best_on_path = np.maximum.reduceat(found[ON_PATH], first_rows(outcomes.scenario)).clip(-FAR / 2)
    here = best_on_path[outcomes.scenario] - found[ON_PATH], found[ON_PATH + 1], found[ON_PATH + 2]
    elsewhere = np.maximum(path.length - found[LIKELY], 0) + SAME_COST, found[LIKELY + 1], found[LIKELY + 2]
    standings = Standings(*np.where(here[0] < elsewhere[0], here, elsewhere))
    return BoxBound(outcomes, chart, lattice, path.length, found[CONDITIONAL], standings)


def _parts(outcomes: BoxOutcomes, envelopes: Envelopes) -> list[tuple[BoxOutcomes, Envelopes]]:
    """Runs of scenarios for threads to work on. They share the envelopes' values, but not the rises."""
    scenarios, parts = envelopes.baseline.size, []
    is_large = envelopes.values.size > tuning.RECTANGLES_FOR_THREADS
    for own in np.array_split(np.arange(scenarios), min(tuning.THREAD_PARTS, scenarios) if is_large else 1):
        rows = slice(*np.searchsorted(outcomes.scenario, [own[0], own[-1] + 1]))
        boxes, rises = rows_of(outcomes, rows), np.zeros((2, *envelopes.up.shape))
        part = Envelopes(
            envelopes.extents[rows], envelopes.frames[own], envelopes.baseline[own], envelopes.values, *rises
        )
        parts.append((boxes._replace(scenario=boxes.scenario - own[0]), part))
    return parts


class _Shape(NamedTuple):
    """One box in one chart, as in `BoxOutcomes`."""

    x: tuple[float, float]
    b: tuple[float, float]
    level: tuple[float, float]
    shift: tuple[float, float]
    face: tuple[float, float]
    asymptote: tuple[float, float]
    error: tuple[float, float]
    cut: tuple[float, float]
    base: float
    per_x: float
    per_b: float
    top: float


@inner
def _ends(ranges: Floats, box: int, decision: int) -> tuple[float, float]:
    return ranges[box, decision, LOW], ranges[box, decision, HIGH]


@inner
def _shape(boxes: BoxOutcomes, box: int, decision: int) -> _Shape:
    return _Shape(
        _ends(boxes.x, box, decision),
        _ends(boxes.b, box, decision),
        _ends(boxes.level, box, decision),
        _ends(boxes.shift, box, decision),
        _ends(boxes.face, box, decision),
        _ends(boxes.asymptote, box, decision),
        _ends(boxes.error, box, decision),
        (boxes.cuts[box, decision, 0, FROM], boxes.cuts[box, decision, 0, LEVEL]),
        boxes.base[box, decision],
        boxes.per_x[box, decision],
        boxes.per_b[box, decision],
        boxes.top[box],
    )


@inner
def _gain_at(box: _Shape, level: float) -> float:
    """The most that a box with a cut gains at this level or below."""
    b = min(level, box.level[HIGH]) - box.shift[LOW]
    return min(box.base + max(box.per_x * box.x[LOW], box.per_x * box.x[HIGH]) + box.per_b * b, box.top)


@inner
def _best_within(
    box: _Shape, left: float, right: float, bottom: float, top: float
) -> tuple[float, float, float]:
    """At least the most that a box gains in a rectangle, or -inf; and about where, as x and level."""
    if top + BLUR >= box.cut[LEVEL]:
        # A path may rise from here to any outcome above. What that adds is left to `_add_cuts`.
        x = box.x[HIGH] if box.per_x > 0 else box.x[LOW]
        return _gain_at(box, top + BLUR), min(max(x, left), right), box.cut[LEVEL]
    left, right = max(left - BLUR, box.x[LOW]), min(right + BLUR, box.x[HIGH])
    bottom, top = max(bottom - BLUR, box.level[LOW]), min(top + BLUR, box.level[HIGH])
    low, high = max(box.b[LOW], bottom - box.shift[HIGH]), min(box.b[HIGH], top - box.shift[LOW])
    if (right - box.face[LOW]) * (high - box.asymptote[LOW]) > box.error[LOW]:
        if low > box.asymptote[LOW]:
            right = min(right, box.face[LOW] + box.error[LOW] / (low - box.asymptote[LOW]))
        if left > box.face[LOW]:
            high = min(high, box.asymptote[LOW] + box.error[LOW] / (left - box.face[LOW]))
    if (box.face[HIGH] - left) * (box.asymptote[HIGH] - low) > box.error[HIGH]:
        if high < box.asymptote[HIGH]:
            left = max(left, box.face[HIGH] - box.error[HIGH] / (box.asymptote[HIGH] - high))
        if right < box.face[HIGH]:
            low = max(low, box.asymptote[HIGH] - box.error[HIGH] / (box.face[HIGH] - right))
    if left > right + BLUR or low > high + BLUR:
        return -np.inf, left, bottom
    x, b = right if box.per_x > 0 else left, high if box.per_b > 0 else low
    return min(box.base + box.per_x * x + box.per_b * b, box.top), x, min(max(b, bottom), top)


@inner
def _add_cuts(
    boxes: BoxOutcomes,
    first: int,
    stop: int,
    decision: int,
    lattice: Lines,
    found: Envelopes,
    highest: Floats,
) -> None:
    """Pay each move up from a cut what it adds above the baseline, in one scenario. `highest` stays zero."""
    xs, ys = lattice
    for is_paying in range(2):
        for box in range(first, stop):
            lower, upper = boxes.cuts[box, decision, 0], boxes.cuts[box, decision, 1]
            if lower[LEVEL] == np.inf:
                continue
            extent, shape, baseline = (
                found.extents[box],
                _shape(boxes, box, decision),
                found.baseline[boxes.scenario[box]],
            )
            for j in range(extent[BOTTOM] + 1, ys.size - 1):
                if lower[LEVEL] - 2 * BLUR <= ys[j] < shape.level[HIGH] + BLUR:
                    begin = upper[FROM] if ys[j] > upper[LEVEL] + BLUR else lower[FROM]
                    rise = _gain_at(shape, ys[j + 1] + BLUR) - max(_gain_at(shape, ys[j]), baseline)
                    for i in range(extent[LEFT], extent[RIGHT] + 1):
                        if is_paying:
                            found.up[i, j] += highest[i, j]
                            highest[i, j] = 0.0
                        elif xs[i + 1] >= begin - BLUR:
                            highest[i, j] = max(highest[i, j], rise)


@kernel
def _draw_all(
    boxes: BoxOutcomes, decision: int, lattice: Lines, found: Envelopes, nearby: Floats, scratch: Floats
) -> None:
    """`nearby` is laid out like the envelopes, and has the better of each rectangle's two quadrants."""
    before, after, box = scratch[0], scratch[1], ZERO
    xs, ys = lattice
    for scenario in range(found.baseline.size):
        frame, first = found.frames[scenario], box
        for i in range(frame[LEFT], frame[RIGHT] + 1):
            for j in range(frame[BOTTOM], frame[TOP] + 1):
                after[i, j] = found.baseline[scenario]
        while box < boxes.scenario.size and boxes.scenario[box] == scenario:
            extent, shape = found.extents[box], _shape(boxes, box, decision)
            for i in range(extent[LEFT], extent[RIGHT] + 1):
                for j in range(extent[BOTTOM], extent[TOP] + 1):
                    after[i, j] = max(after[i, j], _best_within(shape, xs[i], xs[i + 1], ys[j], ys[j + 1])[0])
            box += 1
        for i in range(frame[LEFT], frame[RIGHT] + 1):
            for j in range(frame[BOTTOM], frame[TOP] + 1):
                before[i, j] = after[i, j]
        add_envelope(scenario, before, after, found)
        _add_cuts(boxes, first, box, decision, lattice, found, scratch[2])
        at = frame[OFFSET]
        for i in range(frame[LEFT], frame[RIGHT] + 1):
            for j in range(frame[BOTTOM], frame[TOP] + 1):
                nearby[at] = max(before[i, j], after[i, j])
                at += 1


@kernel
def _find_conditional_bounds(
    boxes: BoxOutcomes,
    decision: int,
    lattice: Lines,
    envelopes: Envelopes,
    nearby: Floats,
    through: Floats,
    on_path: np.ndarray,
    found: Floats,
) -> None:
    """Stacks that touch an outcome in a rectangle earn at most `through`, less the envelope, plus its gain.

    The LIKELY bound is the same for stacks that also reach a better outcome nearby, as most would.
    """
    xs, ys = lattice
    for box in range(boxes.scenario.size):
        frame, extent = envelopes.frames[boxes.scenario[box]], envelopes.extents[box]
        rows, shape = frame[TOP] - frame[BOTTOM] + 1, _shape(boxes, box, decision)
        baseline = envelopes.baseline[boxes.scenario[box]]
        bound = found[LIKELY, box] = found[ON_PATH, box] = -np.inf
        for i in range(extent[LEFT], extent[RIGHT] + 1):
            at = frame[OFFSET] + (i - frame[LEFT]) * rows - frame[BOTTOM]
            for j in range(extent[BOTTOM], extent[TOP] + 1):
                gain, x, level = _best_within(shape, xs[i], xs[i + 1], ys[j], ys[j + 1])
                shown = max(gain, baseline) if ys[j + 1] + BLUR >= shape.cut[LEVEL] else gain
                bound = max(bound, through[i, j] - envelopes.values[at + j] + shown)
                likely = through[i, j] - nearby[at + j] + gain
                if likely > found[LIKELY, box]:
                    found[LIKELY, box], found[LIKELY + 1, box], found[LIKELY + 2, box] = likely, x, level
                if on_path[i, j] and gain > found[ON_PATH, box]:
                    found[ON_PATH, box], found[ON_PATH + 1, box], found[ON_PATH + 2, box] = gain, x, level
        found[CONDITIONAL, box] = bound
