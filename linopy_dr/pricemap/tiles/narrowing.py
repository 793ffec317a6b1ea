"""Close the gap over tiles: drop those that cannot win, halve those that the bound rests on, and branch.

The invariant is that of bound/branching.py: any stacks that earn more than the target belong to a node, and
earn no more than its bound. All nodes share one tiling, so a tile that is halved for one is halved for all.
"""

import heapq
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import count

import numpy as np

from linopy_dr.pricemap.bound.charts import Chart, Quadrant
from linopy_dr.pricemap.bound.envelopes import Lattice, interval_of
from linopy_dr.pricemap.bound.outcomes import best_corners
from linopy_dr.pricemap.bound.splitting import Split, alone, clearest_conflict
from linopy_dr.pricemap.maps.pieces import quadrilaterals
from linopy_dr.pricemap.tiles.holds import WIDEST
from linopy_dr.pricemap.tiles.outlines import HIGH, LOW, Barred, Outlines, doubts, halve, outline
from linopy_dr.pricemap.tiles.promises import Promises, promises
from linopy_dr.pricemap.tiles.table import rows_of
from linopy_dr.pricemap.tiles.tiling import Tiling
from linopy_dr.pricemap.tolerances import APART, ASIDE, FAR
from linopy_dr.runtime.arrays import Floats, Ints
from linopy_dr.stacks.arrays import BID
from linopy_dr.stacks.rules import Rules

LOOSE = 0.1  # Tiles are halved before any branching while their doubts are this share of the stake.
MATTERS = 0.25  # An ILR stack gets a chart once it earns this share of the stake.
LOOKING_AHEAD = 1.0  # A tile is halved early if its promise falls short by less than this times its doubt.
FEWEST_LINES, MOST_LINES, COARSE_LINES, FOCUS_PER_LINE = 40, 300, 16, 2
LINES_PER_ROOT = 35  # Times the square root of the number of scenarios.
LINES_PER_GAP = 0.8  # Over the gap that is left, since a coarse lattice will do for a wide gap.
PATIENCE = 4  # Rounds with no doubtful tile and no headway, after which a node is set aside.
# Work is counted in solves of the market, not seconds, so that a run can be repeated.
TILES_PER_SOLVE, RECTANGLES_PER_SOLVE, SOLVES_PER_CHART = 100, 10_000, 100


@dataclass(order=True, frozen=True)
class Node:
    """Stacks whose paths miss these quadrants, with all their outcomes in these tiles or their halves."""

    priority: tuple[float, int]  # Minus its bound, then its age.
    tiles: Ints = field(compare=False)
    missed: tuple[Barred, ...] = field(compare=False)
    charts: tuple[int, ...] = field(compare=False)
    focus: dict[int, Lattice] = field(compare=False)
    idle: int = field(compare=False, default=0)

    @property
    def bound(self) -> float:
        return -self.priority[0]


class Narrowing:
    """Best-first search for stacks that earn more than `target`, which its user raises as it finds them."""

    def __init__(self, tiling: Tiling, rules: Rules, target: float) -> None:
        self.tiling, self.rules, self.target = tiling, rules, target
        self.nodes, self._viewing = 1, 0.0
        self._order, self._set_aside = count(), -np.inf
        bids = tuple(range(0, rules.most.size, rules.most.shape[1]))
        self._waiting = [Node((-np.inf, next(self._order)), np.arange(tiling.roots), (), bids, {})]

    @property
    def bound(self) -> float:
        """No stacks earn more. It holds at every moment, so a search may be stopped anywhere."""
        return max(self.target, self._set_aside, self._waiting[0].bound if self._waiting else -np.inf)

    @property
    def work(self) -> float:
        return self.tiling.work + self._viewing

    def raise_target(self, value: float) -> None:
        self.target = max(self.target, value)

    def explore(self, keep_going: Callable[[], bool]) -> Iterator[tuple[Floats, Floats]]:
        """Yield the quantities and levels that the bound favours, over (scenario, site, product)."""
        while self._waiting and self._waiting[0].bound > max(self.target, self._set_aside) and keep_going():
            following, favoured = self._step(self._waiting[0])
            waiting = [*self._waiting[1:], *following]
            heapq.heapify(waiting)
            self._waiting = waiting  # In one move, so that Ctrl-C loses no node.
            if favoured is not None:
                yield (
                    favoured[0].reshape(-1, *self.rules.most.shape),
                    favoured[1].reshape(-1, *self.rules.most.shape),
                )

    def _step(self, node: Node) -> tuple[list[Node], tuple[Floats, Floats] | None]:
        """Bound and filter a node, and say what follows it."""
        outlines = outline(self.tiling, self.tiling.leaves(node.tiles), node.missed, self.rules.linked)
        bound, focus, tightest, seen = node.bound, dict(node.focus), BID, None
        for decision in node.charts:
            if not self._is_complete(outlines):
                return [], None
            lattice = self._lattice(outlines, decision, focus.get(decision), bound)
            barred = [quadrant for chart, quadrant in node.missed if chart == decision]
            found = promises(
                outlines, decision, self._chart(decision), lattice, self.target, barred, self.tiling.workers
            )
            self._viewing += SOLVES_PER_CHART + outlines.top.size / TILES_PER_SOLVE
            self._viewing += (
                lattice.xs.size * lattice.ys.size * len(self.tiling.scenarios) / RECTANGLES_PER_SOLVE
            )
            bound = min(bound, found.bound)
            if bound <= self.target:
                return [], None
            focus[decision] = _focused(found, outlines, lattice, focus.get(decision))
            kept = found.promise > self.target
            if seen is None or found.bound < seen.bound:
                tightest, seen = decision, found
            outlines, seen = rows_of(outlines, kept), Promises(seen.bound, *(each[kept] for each in seen[1:]))
        if seen is None or not self._is_complete(outlines):
            return [], None

        best, stake = best_corners(-seen.regret, outlines.scenario), bound - self.target
        x, level = rows_of(outlines, best).best_corner()
        x[:, tightest], level[:, tightest] = seen.x[best], seen.level[best]
        paid = x * -self.tiling.tiles.slopes.seen_low[outlines.number[best]]
        matters = ~self.tiling.is_ilr | (self.tiling.payoff.probability @ paid > MATTERS * stake)
        charts = tuple(sorted({*np.flatnonzero(matters).tolist(), *(chart for chart, _ in node.missed)}))
        idle = node.idle * (bound > node.bound - stake / 100)
        node = Node((-bound, next(self._order)), outlines.number, node.missed, charts, focus, idle)
        return self._following(node, outlines, tightest, seen, best, (x, level)), (x, level)

    def _following(
        self,
        node: Node,
        outlines: Outlines,
        tightest: int,
        seen: Promises,
        best: Ints,
        favoured: tuple[Floats, Floats],
    ) -> list[Node]:
        stake, doubted = node.bound - self.target, doubts(self.tiling, outlines, tightest)
        doubt = doubted.width.sum(axis=1)
        loose = doubt[best].sum()
        chosen = doubt - seen.regret / LOOKING_AHEAD > max(loose / 2, self.tiling.fine / 10) / best.size
        urgency = np.where(chosen, doubt - seen.regret / LOOKING_AHEAD, -np.inf)
        if loose >= LOOSE * stake:
            # The hyperbolas usually do what samples beyond a tile would, in the chart's own decision.
            halve(self.tiling, outlines, doubted, urgency, spared=tightest)
        else:
            # In the chart's own decision, hyperbolas and holds deal with the blur of a narrow tile.
            blur = np.abs(doubted.blur)
            blur[:, tightest] *= (
                np.ptp(outlines.x[:, tightest], axis=1) > WIDEST[-1] * self.tiling.scale[tightest]
            )
            is_blurred = blur.sum(axis=1) * best.size > stake / 4
            urgency[is_blurred & (seen.regret * best.size < stake / 20)] = np.inf
            decision, split = self._split(node, outlines, tightest, seen, favoured)
            if split.score > (loose / stake) ** 2 / 10:
                self.nodes += 2
                halve(self.tiling, outlines, doubted, np.where(seen.regret == 0, urgency, -np.inf))
                return [
                    self._child(node, decision, Quadrant(split.x, split.y, side)) for side in (True, False)
                ]
            halve(self.tiling, outlines, doubted, urgency)
        if chosen.any():
            return [replace(node, idle=0)]
        if node.idle < PATIENCE:
            return [replace(node, idle=node.idle + 1)]
        self._set_aside = max(self._set_aside, node.bound)
        return []

    def _split(
        self, node: Node, outlines: Outlines, tightest: int, seen: Promises, favoured: tuple[Floats, Floats]
    ) -> tuple[int, Split]:
        """The clearest conflict between the favoured outcomes, in any chart."""
        stake, chart, options = node.bound - self.target, Chart(0, 0, 1), []
        for decision in node.charts:
            points = np.column_stack([each[:, decision] for each in favoured])
            if decision == tightest:
                ends = [np.column_stack([each, each]) for each in (seen.x, seen.level)]
            else:
                ends = [outlines.x[:, decision], outlines.level[:, decision]]
            corners = [
                np.column_stack([ends[0][:, i], ends[1][:, j]]) for i, j in ((0, 0), (1, 0), (1, 1), (0, 1))
            ]
            gain = np.stack(corners, axis=1) @ np.ones(2) * 0
            for at, corner in enumerate(corners):
                b = corner[:, 1].clip(outlines.b[:, decision, LOW], outlines.b[:, decision, HIGH])
                gain[:, at] = outlines.per_x[:, decision] * corner[:, 0] + outlines.per_b[:, decision] * b
            value = -seen.regret[:, None] + gain - gain.max(axis=1, keepdims=True)
            rated = quadrilaterals(corners, outlines.scenario), value.ravel()
            split = clearest_conflict(rated, points, chart, stake)
            if not split.score:
                split = clearest_conflict(alone(points), points, chart, stake)
                split = replace(split, score=1e-4 * (split.score > 0))
            if all((decision, split.x, split.y) != (chart, each.x, each.y) for chart, each in node.missed):
                options.append((decision, split))
        return max(options, key=lambda option: option[1].score, default=(BID, Split(0, chart, 0, 0)))

    def _child(self, node: Node, decision: int, quadrant: Quadrant) -> Node:
        xs, ys = node.focus.get(decision, Lattice(np.zeros(0), np.zeros(0)))
        aside = np.array([-ASIDE, ASIDE])
        focus = node.focus | {
            decision: Lattice(np.append(xs, quadrant.x + aside), np.append(ys, quadrant.y + aside))
        }
        return Node(
            (-node.bound, next(self._order)),
            node.tiles,
            (*node.missed, (decision, quadrant)),
            node.charts,
            focus,
        )

    def _is_complete(self, outlines: Outlines) -> bool:
        """Any stacks have an outcome in every scenario, so a node that lacks a scenario holds none."""
        return np.count_nonzero(np.diff(outlines.scenario, prepend=-1)) == len(self.tiling.scenarios)

    def _chart(self, decision: int) -> Chart:
        product = decision % self.rules.most.shape[1]
        levels = (-FAR, FAR) if product == BID else (0.0, min(self.rules.ilr_price_cap, FAR))
        return Chart(0, 0, 1, self.rules.tranches(product), *levels)

    def _lattice(self, outlines: Outlines, decision: int, focus: Lattice | None, bound: float) -> Lattice:
        """Lines beside a sample of the tiles' best corners, so that they are densest where the tiles are."""
        left = 1.0 if bound == np.inf else (bound - self.target) / max(abs(bound), 1)
        most = min(LINES_PER_ROOT * np.sqrt(len(self.tiling.scenarios)), MOST_LINES)
        size = int(max(min(LINES_PER_GAP / max(left, 1e-9), most), FEWEST_LINES))
        every = slice(None, None, 1 + outlines.top.size // 20_000)
        lattice = []
        for axis, (ends, per) in enumerate(
            zip(outlines.drawn(decision), (outlines.per_x, outlines.per_b), strict=True)
        ):
            ends, rising = ends[every], per[every, decision] > 0
            corners = np.sort(np.where(rising, ends[:, HIGH] + ASIDE, ends[:, LOW] - ASIDE))
            sample = corners[np.linspace(0, corners.size - 1, size).astype(int)]
            even = np.linspace(corners[corners.size // 50], corners[-1 - corners.size // 50], COARSE_LINES)
            extra = np.zeros(0) if focus is None else focus[axis][-FOCUS_PER_LINE * size :]
            lattice.append(np.unique(np.concatenate([[-FAR, ASIDE, FAR], sample, even, extra])))
        if (highest := self._chart(decision).highest) < FAR:
            lattice[1] = np.union1d(lattice[1], [highest + ASIDE])
        return Lattice(*lattice)


def _focused(found: Promises, outlines: Outlines, lattice: Lattice, focus: Lattice | None) -> Lattice:
    """Add lines between the best outcomes that share a column or a row."""
    best, lines = best_corners(-found.regret, outlines.scenario), []
    for axis, values in enumerate((found.x[best], found.level[best])):
        values = np.unique(values)
        low, high = values[:-1], values[1:]
        shared = interval_of(lattice[axis], low + ASIDE / 2) == interval_of(lattice[axis], high - ASIDE / 2)
        middles = ((low + high) / 2)[shared & (high - low > APART)]
        lines.append(middles if focus is None else np.append(focus[axis], middles))
    return Lattice(*lines)
