"""Best-first spatial branch and bound, over a relaxation of what stacks can do (docs/proof.md, lemma 9).

A node is a set of stacks. In each of its charts, the relaxation bounds what they earn by keeping only that
chart's path rising, and drops the outcomes that cannot be part of stacks above the cutoff. The relaxation
then says what follows the node: itself with a finer relaxation, or the children of a split.

The invariant: any stacks that earn more than the cutoff belong to a node, and earn no more than its bound.
That node is open, or in hand, or was set aside because nothing would lower its bound.

See Land and Doig (1960), and for the dropping of outcomes Ryoo and Sahinidis, "A branch-and-reduce approach
to global optimization" (1996).
"""

import heapq
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import count
from typing import Any, Protocol

import numpy as np

from linopy_dr.pricemap.bound import tuning
from linopy_dr.pricemap.bound.chart import NO_LINES, Chart, Lines, Quadrant
from linopy_dr.pricemap.bound.interface import Bound, Favoured
from linopy_dr.pricemap.bound.tables import first_rows
from linopy_dr.pricemap.tolerances import ASIDE


@dataclass(frozen=True)
class Node:
    """The stacks whose outcomes are all among those remaining, and whose paths miss the barred quadrants.

    Attributes:
        bound: None of them earns more.
        remaining: The outcomes, in the relaxation's own form.
        charts: Those in which it is bounded.
        barred: The quadrants.
        focus: For each chart, the lattice lines that have mattered.
        improvement: How far its latest round lowered its bound.
        rounds: Those that count against the relaxation's patience, since it was made by a split.
    """

    bound: float
    remaining: Any
    charts: tuple[Chart, ...]
    barred: tuple[Quadrant, ...] = ()
    focus: dict[Chart, Lines] = field(default_factory=dict)
    improvement: float = 0.0
    rounds: int = 0

    def focus_in(self, chart: Chart) -> Lines:
        return self.focus.get(chart, NO_LINES)

    def focused(self, chart: Chart, lines: Lines) -> "Node":
        """With more lines for the lattices of one chart."""
        return replace(self, focus=self.focus | {chart: self.focus_in(chart).including(*lines)})

    def child(self, quadrant: Quadrant, remaining: Any) -> "Node":
        """Those of its stacks whose path misses `quadrant`. `remaining` must hold their outcomes."""
        aside = np.array([-ASIDE, ASIDE])
        focused = self.focused(quadrant.chart, Lines(quadrant.x + aside, quadrant.y + aside))
        return replace(focused, remaining=remaining, barred=(*self.barred, quadrant), rounds=0)


class ChartBound(Protocol):
    """What the longest path in one chart proves about a node."""

    @property
    def bound(self) -> float:
        """None of the node's stacks earns more (lemma 6)."""

    def survivors(self, cutoff: float) -> Any:
        """The outcomes that could belong to stacks which earn more than `cutoff` (lemma 7)."""


class RelaxedSolution(Protocol):
    """A node that has been bounded in all its charts, and is still above the cutoff."""

    @property
    def favoured(self) -> list[Favoured]:
        """The outcomes that its bound rests on."""

    def successors(self, cutoff: float) -> list[Node] | None:
        """Nodes that hold all its stacks above `cutoff`, or None if no more work would lower its bound."""


class Relaxation(Protocol):
    """A set that holds every outcome of any stacks, with at least its gain.

    `root` holds all stacks. `scenarios` is their number, and `work` is as in `Bound`.
    """

    root: Node
    scenarios: int

    @property
    def work(self) -> float: ...

    def outcomes_in(self, node: Node) -> Any:
        """The node's outcomes, as a table with a `scenario` column."""

    def bound_in(self, chart: Chart, node: Node, outcomes: Any, cutoff: float) -> ChartBound:
        """Bound the node's stacks in one chart. Every scenario has some of the `outcomes`."""

    def solution(self, node: Node, outcomes: Any, chart_bounds: list[Any]) -> RelaxedSolution:
        """From the outcomes that survived every chart, and the charts' bounds from the lowest."""


class BranchAndBound(Bound):
    """Rules out stacks that earn more than a cutoff, which its user raises on finding better stacks."""

    def __init__(self, relaxation: Relaxation, cutoff: float) -> None:
        self.relaxation, self.cutoff, self.nodes = relaxation, cutoff, 1
        self._open: list[tuple[float, int, Node]] = []  # A heap of minus the bound, the age, and the node.
        self._ages = count()
        self._in_hand: Node | None = None
        self._set_aside = -math.inf  # The highest bound among such nodes.
        self._push(relaxation.root)

    @property
    def value(self) -> float:  # type: ignore[override]
        return min(self.relaxation.root.bound, max(self.cutoff, self._set_aside, self._highest_open))

    @property
    def is_exhausted(self) -> bool:  # type: ignore[override]
        # The value cannot fall below a node that was set aside, so those barely above it are not worth work.
        stuck_gap = max(self._set_aside - self.cutoff, 0)
        return self._highest_open <= self.cutoff + (1 + tuning.NEGLIGIBLE_SHARE) * stuck_gap

    @property
    def work(self) -> float:  # type: ignore[override]
        return self.relaxation.work

    def raise_cutoff(self, cutoff: float) -> None:
        self.cutoff = max(self.cutoff, cutoff)  # It cannot fall, since what it has pruned is gone.

    def tighten(self, keep_going: Callable[[], bool]) -> Iterator[list[Favoured]]:
        # Branching waits until after the yield, when the cutoff may be higher, or the gap closed.
        solution = None
        while not self.is_exhausted and self.nodes < tuning.MAX_NODES and keep_going():
            if solution is not None:
                self._branch(solution)
            solution = None if self.is_exhausted else self._solve(self._take_best())
            if solution is None:
                self._in_hand = None
            else:
                yield solution.favoured

    @property
    def _highest_open(self) -> float:
        in_hand = -math.inf if self._in_hand is None else self._in_hand.bound
        return max(in_hand, -self._open[0][0]) if self._open else in_hand

    def _push(self, node: Node) -> None:
        heapq.heappush(self._open, (-node.bound, next(self._ages), node))

    def _take_best(self) -> Node:
        """A node is put in its new place before it leaves the old one, so that Ctrl-C loses none."""
        if self._in_hand is not None:  # An earlier call of `tighten` stopped here.
            self._push(self._in_hand)
        self._in_hand = node = self._open[0][-1]
        heapq.heappop(self._open)
        return node

    def _solve(self, node: Node) -> RelaxedSolution | None:
        """Bound and filter the node in hand in each chart. None if it holds no stacks above the cutoff."""
        outcomes, bound_before, chart_bounds = self.relaxation.outcomes_in(node), node.bound, []
        for chart in node.charts:
            if self._lacks_a_scenario(outcomes):
                return None
            chart_bounds.append(self.relaxation.bound_in(chart, node, outcomes, self.cutoff))
            bound = min(node.bound, chart_bounds[-1].bound)
            if bound <= self.cutoff:
                return None
            self._in_hand = node = replace(node, bound=bound, improvement=bound_before - bound)
            outcomes = chart_bounds[-1].survivors(self.cutoff)
        if self._lacks_a_scenario(outcomes):
            return None
        return self.relaxation.solution(node, outcomes, sorted(chart_bounds, key=lambda each: each.bound))

    def _lacks_a_scenario(self, outcomes: Any) -> bool:
        """Any stacks have an outcome in every scenario, so such a node holds none."""
        return first_rows(outcomes.scenario).size < self.relaxation.scenarios

    def _branch(self, solution: RelaxedSolution) -> None:
        """Replace the node in hand by its successors, or set it aside."""
        assert self._in_hand is not None
        bound = self._in_hand.bound
        successors = solution.successors(self.cutoff) if bound > self.cutoff else []
        if successors is None:
            self._set_aside = max(self._set_aside, bound)
        else:
            self.nodes += len(successors) if len(successors) > 1 else 0
            for node in successors:
                self._push(node)
        self._in_hand = None
