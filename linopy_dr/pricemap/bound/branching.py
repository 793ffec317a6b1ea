"""Close the gap: filter the outcomes, refine the lattices, and branch where the three paths disagree."""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from linopy_dr.pricemap.bound.charts import Chart, View, view
from linopy_dr.pricemap.bound.envelopes import cell_of
from linopy_dr.pricemap.bound.outcomes import GAIN, best_corners
from linopy_dr.pricemap.bound.splitting import Favourites, Split, choose_split
from linopy_dr.pricemap.maps.pieces import Pieces
from linopy_dr.pricemap.tolerances import APART, ASIDE, FAR
from linopy_dr.runtime.arrays import Floats

FIRST_LINES, LINES, MOST_LINES = 24, 48, 250  # Corners sampled along each axis.
FOCUS_PER_LINE = 6
SLOW_PROGRESS = 0.1
MOST_ROUNDS = 12

Lines = dict[Chart, tuple[Floats, Floats]]


@dataclass(order=True)
class Node:
    """The stacks whose outcomes all lie in `pieces`. `focus` holds the lattice lines that have mattered."""

    priority: tuple[float, int]
    pieces: Pieces = field(compare=False)
    focus: Lines = field(compare=False)


class Tree:
    """Best-first search for stacks that earn more than `target`, which its user raises as it finds them."""

    def __init__(self, outcomes: Pieces, charts: list[Chart], target: float) -> None:
        self.charts, self.target = charts, target
        self.scenarios = len(np.unique(outcomes.scenario))
        self.nodes = 0
        self._lines = int(np.clip(6 * np.sqrt(self.scenarios), LINES, MOST_LINES))
        self._order = count()
        self._open: list[Node] = []
        self._unsplit = -np.inf
        gain = outcomes.corners[:, GAIN]
        self._in_hand = float(gain[best_corners(gain, outcomes.corner_scenarios())].sum())
        self._most = self._in_hand
        self._push(self._in_hand, outcomes, {chart: (np.zeros(0), np.zeros(0)) for chart in charts})

    @property
    def bound(self) -> float:
        """No stacks earn more. It holds at every moment, so a search may be stopped anywhere."""
        waiting = -self._open[0].priority[0] if self._open else -np.inf
        return min(self._most, max(self.target, self._unsplit, self._in_hand, waiting))

    def explore(self) -> Iterator[list[Floats]]:
        """Work through the nodes, yielding each chart's best outcomes along the way, the tightest first."""
        while self._open and -self._open[0].priority[0] > max(self.target, self._unsplit):
            self._in_hand = -self._open[0].priority[0]
            node = heapq.heappop(self._open)
            yield from self._settle(node)
            self.nodes += 1
            self._in_hand = -np.inf
        self._in_hand = -np.inf

    def _push(self, bound: float, pieces: Pieces, focus: Lines) -> None:
        if self._complete(pieces):
            heapq.heappush(self._open, Node((-bound, next(self._order)), pieces, focus))

    def _complete(self, pieces: Pieces) -> bool:
        return pieces.scenario.size > 0 and np.count_nonzero(np.diff(pieces.scenario)) + 1 == self.scenarios

    def _settle(self, node: Node) -> Iterator[list[Floats]]:
        pieces, focus = node.pieces, dict(node.focus)
        for turn in count():
            before, size, views = self._in_hand, len(pieces.scenario), []
            lines = FIRST_LINES if self.nodes == turn == 0 else self._lines
            for chart in self.charts:
                views.append(view(pieces, chart, *_lattice(pieces, chart, focus[chart], lines), self.target))
                self._in_hand = min(self._in_hand, views[-1].bound)
                if self._in_hand <= self.target:
                    return
                pieces = views[-1].survivors(pieces, self.target)
                if not self._complete(pieces):
                    return
            views.sort(key=lambda each: each.bound)
            favourites = [Favourites(each, pieces) for each in views]
            chosen = [each.best for each in favourites]
            yield chosen
            stake = self._in_hand - self.target
            if stake <= 0:
                return
            refined = [_refine(focus, each, points) for each, points in zip(views, chosen, strict=True)]
            moving = before - self._in_hand > SLOW_PROGRESS * stake or len(pieces.scenario) < 0.8 * size
            if self._open and self._in_hand < -self._open[0].priority[0] and turn:
                return self._push(self._in_hand, pieces, focus)
            if moving and turn < MOST_ROUNDS:
                continue
            split = choose_split(favourites[0], views, stake)
            if split is not None:
                return self._branch(pieces, focus, split)
            if not refined[0]:
                self._unsplit = max(self._unsplit, self._in_hand)
                return None
        return None

    def _branch(self, pieces: Pieces, focus: Lines, split: Split) -> None:
        xs, ys = focus[split.chart]
        aside = np.array([-ASIDE, ASIDE])
        focus[split.chart] = (np.append(xs, split.x + aside), np.append(ys, split.y + aside))
        for child in split.children(pieces):
            self._push(self._in_hand, child, focus)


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
        shared = (high - low > APART) & (cell_of(lines, low + ASIDE / 2) == cell_of(lines, high - ASIDE / 2))
        added.append(((low + high) / 2)[shared])
    xs, ys = focus[seen.chart]
    focus[seen.chart] = (np.append(xs, added[0]), np.append(ys, added[1]))
    return bool(added[0].size or added[1].size)
