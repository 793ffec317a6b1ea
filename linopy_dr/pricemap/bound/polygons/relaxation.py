"""The relaxation by polygons, for one site with one class of reserve in a linear market.

The polygons hold the outcomes exactly, so all that is relaxed is that one path must rise, and not all three:
those of the bid, the ILR stack, and their sum. Finer lattices and splits close what that leaves.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from linopy_dr.plant.payoff import Payoff
from linopy_dr.pricemap.bound import tuning
from linopy_dr.pricemap.bound.chart import Chart, Quadrant, lattice_for, separating_lines, stack_chart
from linopy_dr.pricemap.bound.interface import Favoured
from linopy_dr.pricemap.bound.polygons.branching_rule import PathOutcomes, choose_split
from linopy_dr.pricemap.bound.polygons.chart_bound import PolygonBound
from linopy_dr.pricemap.bound.polygons.outcomes import BID_LEVEL, GAIN, ILR_LEVEL, NET_LEVEL, Q, R, outcomes
from linopy_dr.pricemap.bound.polygons.tails import Bracket, bracketed
from linopy_dr.pricemap.bound.tables import first_rows
from linopy_dr.pricemap.bound.tree import Node
from linopy_dr.pricemap.tolerances import ASIDE
from linopy_dr.pricemap.value_function.polygons import AT_LEAST, AT_MOST, Pieces, join, trim
from linopy_dr.runtime.arrays import Floats
from linopy_dr.stacks.arrays import BID
from linopy_dr.stacks.rules import Rules

ILR = BID + 1


class Remaining(NamedTuple):
    """A node's outcomes. With a weight on risk, the threshold of its stacks' worst tail is in the bracket."""

    pieces: Pieces
    bracket: Bracket | None


class PolygonRelaxation:
    """A `tree.Relaxation` over pieces that have their GAIN."""

    work = 0.0  # The maps hold all that the market can say.

    def __init__(self, pieces: Pieces, charts: tuple[Chart, ...], bracket: Bracket | None = None) -> None:
        best_gains = np.maximum.reduceat(pieces.highest(GAIN), first_rows(pieces.scenario))
        self.root = Node(float(best_gains.sum()), Remaining(pieces, bracket), charts)
        self.scenarios = best_gains.size
        lines = tuning.POLYGON_LINES_PER_ROOT * np.sqrt(self.scenarios)
        self._lines = int(np.clip(lines, *tuning.POLYGON_LINES))

    def outcomes_in(self, node: Node) -> Pieces:
        return node.remaining.pieces

    def bound_in(self, chart: Chart, node: Node, outcomes: Pieces, cutoff: float) -> PolygonBound:
        count = tuning.FIRST_POLYGON_LINES if node.remaining is self.root.remaining else self._lines
        corners = outcomes.corners[:: 1 + len(outcomes.corners) // tuning.SAMPLED_FOR_LINES]
        focus = node.focus_in(chart)
        xs = _lines_beside(corners[:, [chart.left, chart.right]], focus.xs, count)
        ys = _lines_beside(corners[:, chart.level], focus.ys, count)
        return PolygonBound(outcomes, chart, lattice_for(chart, xs, ys), cutoff, node.barred)

    def solution(self, node: Node, outcomes: Pieces, chart_bounds: list[PolygonBound]) -> "PolygonSolution":
        return PolygonSolution(node, outcomes, chart_bounds)


class PolygonSolution:
    """A `tree.RelaxedSolution`."""

    def __init__(self, node: Node, pieces: Pieces, chart_bounds: list[PolygonBound]) -> None:
        self.node, self.pieces, self.chart_bounds = node, pieces, chart_bounds
        self.paths = [PathOutcomes(each, pieces) for each in chart_bounds]
        self.favoured = [
            Favoured(path.best[:, None, [Q, R]], path.best[:, None, [BID_LEVEL, ILR_LEVEL]])
            for path in self.paths
        ]

    def successors(self, cutoff: float) -> list[Node] | None:
        """Finer lattices while they make headway, then a split, then a narrower bracket."""
        pieces, bracket, tightest = self.pieces, self.node.remaining.bracket, self.paths[0]
        gap = self.node.bound - cutoff
        refined = self._refined()
        if self.node.improvement > tuning.HEADWAY_OF_POLYGONS * gap:
            return [refined]

        tail_error = bracket.error(tightest.best) if bracket else 0.0
        split = (
            choose_split(tightest, self.chart_bounds, gap) if tail_error < tuning.LOOSE_TAIL * gap else None
        )
        if split is not None:
            return [
                refined.child(each, Remaining(outside(pieces, each), bracket)) for each in split.quadrants()
            ]
        halves = bracket.halves(tightest.best) if bracket else []
        if halves and tail_error > tuning.NEGLIGIBLE_SHARE * gap:
            return [
                replace(refined, remaining=Remaining(half.applied(pieces), half), rounds=0) for half in halves
            ]

        chart = tightest.chart_bound.chart
        has_new_lines = sum(map(len, refined.focus_in(chart))) > sum(map(len, self.node.focus_in(chart)))
        return [refined] if has_new_lines and refined.rounds < tuning.MAX_ROUNDS else None

    def _refined(self) -> Node:
        """The node with what survived, and with lines between the best outcomes in each chart."""
        node = replace(
            self.node, remaining=self.node.remaining._replace(pieces=self.pieces), rounds=self.node.rounds + 1
        )
        for path in self.paths:
            chart, lattice = path.chart_bound.chart, path.chart_bound.lattice
            xs, ys = path.best[:, [chart.left, chart.right]], path.best[:, chart.level]
            node = node.focused(chart, separating_lines(lattice, xs, ys))
        return node


def polygon_relaxation(pieces: Pieces, payoff: Payoff, rules: Rules, with_theta: bool) -> PolygonRelaxation:
    """From the maps' faces with their PROFIT. `with_theta` adds the clearings with a dual on the cap."""
    if not payoff.risk:
        return PolygonRelaxation(outcomes(pieces, payoff.probability, with_theta), charts_for(rules))
    unweighted = outcomes(pieces, np.ones(payoff.probability.size), with_theta)
    with_tail, bracket = bracketed(unweighted, payoff)
    return PolygonRelaxation(with_tail, charts_for(rules), bracket)


def charts_for(rules: Rules) -> tuple[Chart, ...]:
    """The charts of the bid, the ILR stack and their sum, or only the first if there is no ILR."""
    bid, ilr = stack_chart(rules, BID, Q, BID_LEVEL), stack_chart(rules, ILR, R, ILR_LEVEL)
    # The sum steps up only where one of the two stacks does.
    net_tranches = bid.tranches + ilr.tranches - 1 if bid.tranches and ilr.tranches else 0
    return (bid, ilr, Chart(R, Q, NET_LEVEL, net_tranches)) if rules.upper[0, ILR] > 0 else (bid,)


def outside(pieces: Pieces, quadrant: Quadrant) -> Pieces:
    """The parts of the pieces whose outcomes reach outside a quadrant."""
    chart, x, y = quadrant.chart, quadrant.x, quadrant.y
    if quadrant.is_upper_left:
        clear = trim(pieces, [(chart.level, AT_MOST, y)])
        limits = [(chart.right, AT_LEAST, x), (chart.level, AT_LEAST, y)]
        reaches_its_levels = pieces.highest(chart.level) > y
    else:
        clear = trim(pieces, [(chart.level, AT_LEAST, y)])
        limits = [(chart.left, AT_MOST, x), (chart.level, AT_MOST, y)]
        reaches_its_levels = pieces.lowest(chart.level) < y
    return join(clear, trim(pieces, [*limits], np.flatnonzero(reaches_its_levels)))


def _lines_beside(values: Floats, focus: Floats, count: int) -> Floats:
    """Lines on both sides of `count` of the corners' values, where profit jumps, and the latest in focus."""
    values = np.unique(np.round(values / ASIDE)) * ASIDE
    sample = values[np.linspace(0, values.size - 1, min(count, values.size)).astype(int)]
    focus = focus[(focus > values[0]) & (focus < values[-1])]
    return np.concatenate([sample - ASIDE, sample + ASIDE, focus[-tuning.POLYGON_FOCUS_PER_LINE * count :]])
