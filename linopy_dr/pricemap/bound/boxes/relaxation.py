"""The relaxation by boxes, for several sites or classes of reserve, or a market with integer decisions.

A box overstates what can happen in it, so a node's bound falls by bisecting the boxes that it rests on, as
well as by splits. All nodes share one partition: a box that is bisected for one is bisected for all. A
node lists boxes, which stand for the leaves under them.
"""

from dataclasses import replace

import numpy as np

from linopy_dr.pricemap.bound import tuning
from linopy_dr.pricemap.bound.boxes.chart_bound import BoxBound, bound_over_boxes
from linopy_dr.pricemap.bound.boxes.outcomes import HIGH, LOW, BoxOutcomes, box_outcomes
from linopy_dr.pricemap.bound.boxes.partition import Partition
from linopy_dr.pricemap.bound.boxes.refinement import is_too_wide_for_cuts, refine, relaxation_errors
from linopy_dr.pricemap.bound.chart import Chart, lattice_for, separating_lines, stack_chart
from linopy_dr.pricemap.bound.interface import Favoured
from linopy_dr.pricemap.bound.splits import Alternatives, Split, clearest_conflict, no_alternatives
from linopy_dr.pricemap.bound.tables import best_rows, rows_of
from linopy_dr.pricemap.bound.tree import Node
from linopy_dr.pricemap.tolerances import ASIDE
from linopy_dr.pricemap.value_function.parametric import MappingError
from linopy_dr.pricemap.value_function.polygons import quadrilaterals
from linopy_dr.runtime.arrays import Floats
from linopy_dr.stacks.arrays import BID
from linopy_dr.stacks.rules import Rules

PLAIN_CHART = Chart(0, 0, 1)  # For rows of just one decision's quantity and level.


class BoxRelaxation:
    """A `tree.Relaxation`. Each decision has a chart, whose `left` is its number. The root has the bids'."""

    def __init__(self, partition: Partition, rules: Rules) -> None:
        self.partition, self.scenarios, self._linked = partition, len(partition.scenarios), rules.linked
        decisions, products = partition.upper.size, partition.upper.shape[1]
        self.charts = [
            stack_chart(rules, each % products, each, decisions + each) for each in range(decisions)
        ]
        self.root = Node(np.inf, np.arange(partition.roots), tuple(self.charts[BID::products]))
        self._work_on_charts = 0.0

    @property
    def work(self) -> float:
        return self.partition.work + self._work_on_charts

    def outcomes_in(self, node: Node) -> BoxOutcomes:
        return box_outcomes(self.partition, node.remaining, node.barred, with_theta=self._linked)

    def bound_in(self, chart: Chart, node: Node, outcomes: BoxOutcomes, cutoff: float) -> BoxBound:
        # A coarse lattice will do while the gap is wide.
        relative_gap = 1.0 if node.bound == np.inf else (node.bound - cutoff) / max(abs(node.bound), 1)
        fewest, most = tuning.BOX_LINES
        most = min(tuning.BOX_LINES_PER_ROOT * np.sqrt(self.scenarios), most)
        count = int(max(min(tuning.BOX_LINES_PER_GAP / relative_gap, most), fewest))

        some = rows_of(outcomes, slice(None, None, 1 + outcomes.top.size // tuning.SAMPLED_FOR_LINES))
        (x, level), focus = some.drawn(chart.left), node.focus_in(chart)
        xs = _lines_beside(x, some.per_x[:, chart.left], focus.xs, count)
        ys = _lines_beside(level, some.per_b[:, chart.left], focus.ys, count)
        lattice = lattice_for(chart, xs, ys)
        rectangles = lattice.xs.size * lattice.ys.size * self.scenarios
        self._work_on_charts += (
            tuning.SOLVES_PER_ROUND
            + outcomes.top.size / tuning.BOXES_PER_SOLVE
            + rectangles / tuning.RECTANGLES_PER_SOLVE
        )
        return bound_over_boxes(outcomes, chart, lattice, cutoff, node.barred, self.partition.workers)

    def solution(self, node: Node, outcomes: BoxOutcomes, chart_bounds: list[BoxBound]) -> "BoxSolution":
        for each in chart_bounds:
            best = rows_of(each.standings, best_rows(-each.standings.slack, each.outcomes.scenario))
            node = node.focused(each.chart, separating_lines(each.lattice, best.x, best.level))
        return BoxSolution(self, replace(node, remaining=outcomes.number), outcomes, chart_bounds[0])


class BoxSolution:
    """A `tree.RelaxedSolution`, which rests on the `best` box of each scenario in the tightest chart."""

    def __init__(
        self, relaxation: BoxRelaxation, node: Node, outcomes: BoxOutcomes, tightest: BoxBound
    ) -> None:
        self.partition, self.all_charts = relaxation.partition, relaxation.charts
        self.node, self.outcomes, self.decision = node, outcomes, tightest.chart.left
        self.standings = rows_of(
            tightest.standings, np.isin(tightest.outcomes.number, outcomes.number, kind="table")
        )
        self.best = best_rows(-self.standings.slack, outcomes.scenario)
        self.x, self.level = rows_of(outcomes, self.best).best_corner()
        self.x[:, self.decision] = self.standings.x[self.best]
        self.level[:, self.decision] = self.standings.level[self.best]
        shape = (-1, *self.partition.upper.shape)
        self.favoured = [Favoured(self.x.reshape(shape), self.level.reshape(shape))]

    def successors(self, cutoff: float) -> list[Node] | None:
        gap = self.node.bound - cutoff
        try:
            return self._refine_or_split(replace(self.node, charts=self._charts_that_matter(gap)), gap)
        except (
            MappingError
        ):  # A user's constraint may keep an assignment from clearing. The bound so far stands.
            self.partition.workers.settle()
            return None

    def _refine_or_split(self, node: Node, gap: float) -> list[Node] | None:
        """Bisect while the boxes explain much of the gap. After that, split if there is a clear conflict."""
        partition, outcomes, slack, scenarios = (
            self.partition,
            self.outcomes,
            self.standings.slack,
            self.best.size,
        )
        errors = relaxation_errors(partition, outcomes, self.decision)
        error = errors.of_width.sum(axis=1)
        total_error = error[self.best].sum()
        # A box whose error exceeds its slack is bisected early, since the bound will soon rest on it.
        worthwhile = max(total_error / 2, partition.resolution / 10) / scenarios
        is_loose = error - slack > worthwhile
        urgency = np.where(is_loose, error - slack, -np.inf)

        if total_error >= tuning.LOOSE_BOXES * gap:
            # The hyperbolas usually do what samples beyond a box would, in the chart's own decision.
            refine(partition, outcomes, errors, urgency, spared=self.decision)
        else:
            urgency[self._has_wide_enclosure(errors.of_enclosure, gap)] = np.inf
            split = max((self._split_in(chart, gap) for chart in node.charts), key=lambda each: each.score)
            if split.score > tuning.SPLIT_OVER_BISECTION * (total_error / gap) ** 2:
                refine(partition, outcomes, errors, np.where(slack == 0, urgency, -np.inf))
                return [node.child(quadrant, node.remaining) for quadrant in split.quadrants()]
            refine(partition, outcomes, errors, urgency)

        if is_loose.any():
            return [replace(node, rounds=0)]
        idle_rounds = 0 if node.improvement >= tuning.HEADWAY_OF_BOXES * gap else node.rounds
        return [replace(node, rounds=idle_rounds + 1)] if idle_rounds < tuning.MAX_IDLE_ROUNDS else None

    def _charts_that_matter(self, gap: float) -> tuple[Chart, ...]:
        """The bids', those with a barred quadrant, and those of ILR stacks that earn much of the gap."""
        price = -self.partition.boxes.enclosures.seen_low[self.outcomes.number[self.best]]
        income = self.partition.payoff.probability @ (self.x * price)
        matters = ~self.partition.is_ilr | (income > tuning.ILR_MATTERS * gap)
        matters[[quadrant.chart.left for quadrant in self.node.barred]] = True
        return tuple(chart for chart in self.all_charts if matters[chart.left])

    def _has_wide_enclosure(self, of_enclosure: Floats, gap: float) -> np.ndarray:
        """Which of the boxes that the bound nearly rests on have one that explains much of the gap."""
        # In the chart's own decision, hyperbolas and cuts deal with the enclosure of a narrow box.
        error = of_enclosure.copy()
        error[:, self.decision] *= is_too_wide_for_cuts(self.partition, self.outcomes)[:, self.decision]
        gap_each = gap / self.best.size
        is_wide = error.sum(axis=1) > tuning.LOOSE_ENCLOSURE * gap_each
        return is_wide & (self.standings.slack < tuning.NEARLY_BEST_BOX * gap_each)

    def _split_in(self, chart: Chart, gap: float) -> Split:
        """The clearest conflict between the favoured outcomes in one chart, unless it has been split on."""
        points = np.column_stack([self.x[:, chart.left], self.level[:, chart.left]])
        split = clearest_conflict(self._alternatives(chart.left), points, PLAIN_CHART, gap)
        if not split.score:
            split = clearest_conflict(no_alternatives(points), points, PLAIN_CHART, gap)
            split = split._replace(score=tuning.FREE_CONFLICT_SCORE if split.score else 0.0)
        split = split._replace(chart=chart)
        return Split(0.0, chart) if set(split.quadrants()) & set(self.node.barred) else split

    def _alternatives(self, decision: int) -> Alternatives:
        """Each box as a rectangle in one chart. In the tightest, it is the point where it comes closest."""
        outcomes, standings = self.outcomes, self.standings
        x, level = outcomes.x[:, decision], outcomes.level[:, decision]
        if decision == self.decision:
            x, level = (np.column_stack([each, each]) for each in (standings.x, standings.level))
        x, level = x[:, [LOW, HIGH, HIGH, LOW]], level[:, [LOW, LOW, HIGH, HIGH]]
        b = level.clip(outcomes.b[:, decision, [LOW]], outcomes.b[:, decision, [HIGH]])
        gain = outcomes.per_x[:, [decision]] * x + outcomes.per_b[:, [decision]] * b
        value = gain - gain.max(axis=1, keepdims=True) - standings.slack[:, None]
        corners = [np.column_stack([x[:, corner], level[:, corner]]) for corner in range(4)]
        return Alternatives(quadrilaterals(corners, outcomes.scenario), value.ravel())


def _lines_beside(ranges: Floats, gain_slope: Floats, focus: Floats, count: int) -> Floats:
    """Lines beside `count` of the boxes' best ends, a few evenly spaced ones, and the latest in focus."""
    ends = np.sort(np.where(gain_slope > 0, ranges[:, HIGH] + ASIDE, ranges[:, LOW] - ASIDE))
    sample = ends[np.linspace(0, ends.size - 1, count).astype(int)]
    outliers = ends.size // 50
    even = np.linspace(ends[outliers], ends[-1 - outliers], tuning.EVEN_LINES)
    return np.concatenate([[ASIDE], sample, even, focus[-tuning.BOX_FOCUS_PER_LINE * count :]])
