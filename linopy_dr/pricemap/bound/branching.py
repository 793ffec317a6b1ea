"""Close the gap: filter the outcomes, refine the lattices, and branch where the three paths disagree.

The invariant (docs/proof.md, lemma 9): any stacks that earn more than the target belong to a node, and earn
no more than its bound. That node is waiting, or in hand, or was set aside because it could not be split.
"""

import heapq
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from linopy_dr.plant.payoff import Payoff
from linopy_dr.pricemap.bound.charts import Chart, Quadrant, View, charts_for, view
from linopy_dr.pricemap.bound.envelopes import interval_of
from linopy_dr.pricemap.bound.outcomes import GAIN, best_corners, outcomes
from linopy_dr.pricemap.bound.splitting import Favourites, Split, choose_split
from linopy_dr.pricemap.bound.tails import Bracket, bracketed
from linopy_dr.pricemap.maps.pieces import Pieces
from linopy_dr.pricemap.tolerances import APART, ASIDE, FAR
from linopy_dr.runtime.arrays import Floats
from linopy_dr.stacks.rules import Rules

FIRST_LINES, LINES, MOST_LINES = 24, 48, 250  # Corners sampled along each axis.
FOCUS_PER_LINE = 6
# A round makes headway if it cuts the bound by this share of the stake, or leaves this share of the pieces.
HEADWAY_IN_BOUND, HEADWAY_IN_PIECES = 0.1, 0.8
BARELY, LOOSE_TAIL = 0.02, 0.4  # Shares of the stake.
ROUNDS_BEFORE_SPLIT, MOST_ROUNDS, MOST_NODES = 12, 60, 100_000

Lines = dict[Chart, tuple[Floats, Floats]]
Barred = dict[Chart, tuple[Quadrant, ...]]


@dataclass(order=True)
class Node:
    """The stacks whose outcomes all lie in `pieces`, and whose paths avoid the `barred` quadrants.

    With a weight on risk, the threshold of their worst tail also lies in the `bracket`.
    """

    priority: tuple[float, int]  # Minus its bound, then its age.
    pieces: Pieces = field(compare=False)
    barred: Barred = field(compare=False)
    focus: Lines = field(compare=False)  # The lattice lines that have mattered.
    bracket: Bracket | None = field(compare=False)

    @property
    def bound(self) -> float:
        return -self.priority[0]


class Tree:
    """Best-first search for stacks that earn more than `target`, which its user raises as it finds them."""

    def __init__(
        self,
        outcomes: Pieces,
        charts: list[Chart],
        target: float,
        keep_going: Callable[[], bool] = lambda: True,
        bracket: Bracket | None = None,
    ) -> None:
        self.charts, self._target, self._keep_going = charts, target, keep_going
        self.scenarios = len(np.unique(outcomes.scenario))
        self.nodes = 0
        self._lines = int(np.clip(6 * np.sqrt(self.scenarios), LINES, MOST_LINES))
        self._order = count()
        self._waiting: list[Node] = []
        self._in_hand = self._set_aside = -np.inf  # The bounds of the nodes that are not waiting.
        gain = outcomes.corners[:, GAIN]
        self._clairvoyant = float(gain[best_corners(gain, outcomes.corner_scenarios())].sum())
        no_lines = dict.fromkeys(charts, (np.zeros(0), np.zeros(0)))
        self._push(self._clairvoyant, outcomes, dict.fromkeys(charts, ()), no_lines, bracket)

    @property
    def target(self) -> float:
        return self._target

    @target.setter
    def target(self, value: float) -> None:
        self._target = max(self._target, value)  # What an earlier target dropped is gone.

    @property
    def bound(self) -> float:
        """No stacks earn more. It holds at every moment, so a search may be stopped anywhere."""
        return min(self._clairvoyant, max(self.target, self._set_aside, self._in_hand, self._best_waiting))

    @property
    def _best_waiting(self) -> float:
        return self._waiting[0].bound if self._waiting else -np.inf

    @property
    def _worth_settling(self) -> float:
        """The bound cannot fall below a node that was set aside, so nodes barely above that one are left."""
        return self.target + (1 + BARELY) * max(self._set_aside - self.target, 0)

    def explore(self) -> Iterator[list[Floats]]:
        """Work through the nodes, yielding each chart's best outcomes along the way, the tightest first."""
        while self._best_waiting > self._worth_settling:
            if self.nodes == MOST_NODES or not self._keep_going():
                return
            self._in_hand = self._best_waiting
            yield from self._settle(heapq.heappop(self._waiting))
            self.nodes += 1
            self._in_hand = -np.inf

    def _push(
        self, bound: float, pieces: Pieces, barred: Barred, focus: Lines, bracket: Bracket | None
    ) -> None:
        if self._is_complete(pieces):
            heapq.heappush(self._waiting, Node((-bound, next(self._order)), pieces, barred, focus, bracket))

    def _is_complete(self, pieces: Pieces) -> bool:
        """Any stacks have an outcome in every scenario, so a node that lacks a scenario holds none."""
        return pieces.scenario.size > 0 and np.count_nonzero(np.diff(pieces.scenario)) + 1 == self.scenarios

    def _settle(self, node: Node) -> Iterator[list[Floats]]:
        """Tighten the node in hand until it cannot beat the target, or is put back, split or set aside."""
        pieces, barred, focus, bracket = node.pieces, node.barred, dict(node.focus), node.bracket
        for turn in range(MOST_ROUNDS):
            bound_before, size_before = self._in_hand, len(pieces.scenario)
            lines = FIRST_LINES if self.nodes == turn == 0 else self._lines
            filtered = self._filter(pieces, barred, focus, lines)
            if filtered is None:
                return
            pieces, views = filtered
            favourites = [Favourites(each, pieces) for each in views]
            chosen = [each.best for each in favourites]
            yield chosen
            stake = self._in_hand - self.target
            if stake <= 0:
                return
            refined = [_refine(focus, each, points) for each, points in zip(views, chosen, strict=True)]
            if turn and self._in_hand < self._best_waiting:
                self._push(self._in_hand, pieces, barred, focus, bracket)
                return
            headway = (
                bound_before - self._in_hand > HEADWAY_IN_BOUND * stake
                or len(pieces.scenario) < HEADWAY_IN_PIECES * size_before
            )
            if headway and turn < ROUNDS_BEFORE_SPLIT:
                continue
            slack = bracket.slack(chosen[0]) / stake if bracket else 0.0
            if slack < LOOSE_TAIL and (split := choose_split(favourites[0], views, stake)) is not None:
                self._branch(pieces, barred, focus, bracket, split)
                return
            if bracket and slack > BARELY and (halves := bracket.halves(chosen[0])):
                for half in halves:
                    self._push(self._in_hand, half.applied(pieces), barred, focus, half)
                return
            if not refined[0]:
                break
        self._set_aside = max(self._set_aside, self._in_hand)

    def _filter(
        self, pieces: Pieces, barred: Barred, focus: Lines, lines: int
    ) -> tuple[Pieces, list[View]] | None:
        """Bound and filter in each chart: what survives, and the views from the tightest, or else None."""
        views = []
        for chart in self.charts:
            xs, ys = _lattice(pieces, chart, focus[chart], lines)
            views.append(view(pieces, chart, xs, ys, self.target, barred[chart]))
            self._in_hand = min(self._in_hand, views[-1].bound)
            if self._in_hand <= self.target:
                return None
            pieces = views[-1].survivors(pieces, self.target)
            if not self._is_complete(pieces):
                return None
        return pieces, sorted(views, key=lambda each: each.bound)

    def _branch(
        self, pieces: Pieces, barred: Barred, focus: Lines, bracket: Bracket | None, split: Split
    ) -> None:
        xs, ys = focus[split.chart]
        aside = np.array([-ASIDE, ASIDE])
        focus[split.chart] = (np.append(xs, split.x + aside), np.append(ys, split.y + aside))
        for child, is_upper_left in zip(split.children(pieces), (True, False), strict=True):
            quadrants = (*barred[split.chart], Quadrant(split.x, split.y, is_upper_left))
            self._push(self._in_hand, child, barred | {split.chart: quadrants}, focus, bracket)


def tree_for(
    pieces: Pieces,
    payoff: Payoff,
    rules: Rules,
    with_theta: bool,
    target: float,
    keep_going: Callable[[], bool],
) -> Tree:
    """The tree over faces that have their profit."""
    if not payoff.risk:
        return Tree(outcomes(pieces, payoff.probability, with_theta), charts_for(rules), target, keep_going)
    with_tail, bracket = bracketed(outcomes(pieces, np.ones(payoff.probability.size), with_theta), payoff)
    return Tree(with_tail, charts_for(rules), target, keep_going, bracket)


def _lattice(pieces: Pieces, chart: Chart, focus: tuple[Floats, Floats], size: int) -> tuple[Floats, Floats]:
    """Lines on both sides of a sample of the corners, where profit jumps, and the focus lines among them."""
    lattice = []
    for columns, extra in zip(([chart.left, chart.right], [chart.level]), focus, strict=True):
        values = pieces.corners[:: 1 + len(pieces.corners) // 20_000, columns].ravel()
        values = np.unique(np.round(values / ASIDE)) * ASIDE
        sample = values[np.linspace(0, values.size - 1, min(size, values.size)).astype(int)]
        extra = extra[(extra > values[0]) & (extra < values[-1])][-FOCUS_PER_LINE * size :]
        lattice.append(np.unique(np.concatenate([[-FAR, FAR], sample - ASIDE, sample + ASIDE, extra])))
    if chart.highest < FAR:
        lattice[1] = np.union1d(lattice[1], [chart.highest + ASIDE])
    return lattice[0], lattice[1]


def _refine(focus: Lines, seen: View, chosen: Floats) -> bool:
    """Add lines between the best outcomes that share a column or a row. Says whether there were any."""
    added = []
    for lines, values in (
        (seen.xs, chosen[:, [seen.chart.left, seen.chart.right]]),
        (seen.ys, chosen[:, seen.chart.level]),
    ):
        values = np.unique(values)
        low, high = values[:-1], values[1:]
        shared = (high - low > APART) & (
            interval_of(lines, low + ASIDE / 2) == interval_of(lines, high - ASIDE / 2)
        )
        added.append(((low + high) / 2)[shared])
    xs, ys = focus[seen.chart]
    focus[seen.chart] = (np.append(xs, added[0]), np.append(ys, added[1]))
    return bool(added[0].size or added[1].size)
