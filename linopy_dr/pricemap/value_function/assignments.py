"""Which integer assignments the market can take, and where (docs/proof.md).

An *assignment* is a value for each of the market's integer variables. The consumer's range is cut into a few
boxes, and in each the market's own branch and bound is run for all points at once.

The cost of a node's relaxation is convex in the consumer's decisions, so any tangent underestimates it. The
cost of an assignment is convex too, so its values at a box's corners overestimate it inside. A node is pruned
in a box if one of its tangents, or a mix of them, is above some assignment's cost at every corner. The
assignments that survive include all that are ever the cheapest. One tree serves all the boxes.

J. Acevedo and E. N. Pistikopoulos, "A multiparametric programming approach for linear process engineering
problems under uncertainty", Industrial & Engineering Chemistry Research 36 (1997), branch in the same way,
but solve each node's parametric program in full.
"""

from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from linopy_dr.lp import simplex
from linopy_dr.lp.highs import Highs
from linopy_dr.lp.intervals import Intervals, implied_bounds
from linopy_dr.lp.program import LinearProgram
from linopy_dr.market.integers import exclusive_groups
from linopy_dr.market.program import Program
from linopy_dr.market.tuning import INTEGRALITY
from linopy_dr.pricemap.tolerances import COST_DIGITS, DEARER, ROW_SLACK, SAME_SHARE
from linopy_dr.pricemap.value_function import tuning
from linopy_dr.pricemap.value_function.parametric import MappingError
from linopy_dr.pricemap.value_function.samples import Samples
from linopy_dr.runtime.arrays import Floats, Ints

Bounds = tuple[Floats, Floats]  # Lower and upper.


class Assignments(NamedTuple):
    """`possible[assignment, box]` says where the market might take each row of `values`.

    The boxes run from `low` to `high`, in shares of each decision's limit. Unless the list `is_complete`, the
    market may take other assignments too.
    """

    values: Floats
    low: Floats
    high: Floats
    possible: NDArray[np.bool_]
    is_complete: bool

    @staticmethod
    def single(values: Floats, decisions: int, is_complete: bool) -> "Assignments":
        """One assignment, throughout the range of so many decisions."""
        low, high = np.zeros((1, decisions)), np.ones((1, decisions))
        return Assignments(values[None], low, high, np.ones((1, 1), dtype=bool), is_complete)

    def possible_at(self, shares: Floats) -> NDArray[np.bool_]:
        """Whether the market might take each assignment at each row of `shares`, over (point, assignment)."""
        shares = shares[:, None]
        is_in_box = ((self.low <= shares + SAME_SHARE) & (shares <= self.high + SAME_SHARE)).all(axis=2)
        return is_in_box @ self.possible.T

    def near(self, shares: Floats) -> Ints:
        """The assignments that the market might take at any of these points."""
        return np.flatnonzero(self.possible_at(shares).any(axis=0))

    def including(self, values: Floats) -> "Assignments":
        """The list with an assignment that the market has been seen to take."""
        if self.is_complete or values.size != self.values.shape[1] or values.tolist() in self.values.tolist():
            return self
        longer = np.vstack([self.values, values])
        return self._replace(values=longer, possible=np.ones((len(longer), 1), dtype=bool))


def corners_of(low: Floats, high: Floats) -> Floats:
    """Over (box, corner, decision). Bit k of a corner's number says whether it is high in decision k."""
    is_high = np.arange(2 ** low.shape[1])[:, None] >> np.arange(low.shape[1]) & 1
    return np.where(is_high, high[:, None], low[:, None])


def find_assignments(samples: Samples, upper: Floats) -> Assignments:
    """All that the market can take, or else an incomplete list of the one that it started from.

    Args:
        samples: Of the scenario. They gain the corners that are solved.
        upper: The consumer's limits, over (site, product).
    """
    market = samples.market
    if not market.program.integers.size:
        return Assignments.single(market.first_assignment, upper.size, is_complete=True)
    market.withdraw()
    try:
        found = _Tree(samples, upper.ravel()).explore()
    except (MappingError, _TooMany):
        found = Assignments.single(market.first_assignment, upper.size, is_complete=False)
    if not found.is_complete or market.simplex.columns_in_use > tuning.BLOATED:
        market.simplex.reset()
    return found


class _TooMany(Exception):
    """Of nodes or of assignments."""


@dataclass
class _Node:
    """Bounds on the integer variables. Each row of `tangents` is a relaxed cost at zero, and its gradient."""

    lower: Floats
    upper: Floats
    tangents: Floats
    children: "list[_Node] | None" = None
    is_feasible: bool = True
    boxes: set[int] = field(default_factory=set)  # Where the market might take it, if it is an assignment.

    @property
    def is_assignment(self) -> bool:
        return bool((self.lower == self.upper).all())

    def contains(self, values: Floats) -> bool:
        return bool(((self.lower <= values) & (values <= self.upper)).all())


class _Box:
    """Part of the consumer's range, with the assignments `found` there and their `costs` at its corners."""

    def __init__(self, low: Floats, high: Floats, upper: Floats) -> None:
        self.low, self.high = low, high
        self.shares = corners_of(low[None], high[None])[0] * (upper > 0)
        self.corners = self.shares * upper
        self.found: list[_Node] = []
        self.costs = np.zeros((0, len(self.corners)))
        self._ones_and_corners = np.vstack([np.ones(len(self.corners)), self.corners.T])

    @property
    def best(self) -> int:
        """Which of those found costs least, on average over the corners."""
        return int(self.costs.mean(axis=1).argmin())

    def heights(self, tangents: Floats) -> Floats:
        """Over (tangent, corner)."""
        return tangents @ self._ones_and_corners

    def prunes(self, tangents: Floats) -> bool:
        """Whether any of these lies above one assignment's cost at every corner."""
        return bool((self.heights(tangents)[:, None] > _clearly_above(self.costs)).all(axis=2).any())


def _clearly_above(cost: Floats) -> Floats:
    return cost + DEARER + COST_DIGITS * np.abs(cost)


class _Tree:
    def __init__(self, samples: Samples, upper: Floats) -> None:
        self.samples, self.market, self.upper = samples, samples.market, upper
        program = self.market.program
        self.groups, self.propagation = exclusive_groups(program), _Propagation(program)
        bounds = np.ceil(program.lower[program.integers]), np.floor(program.upper[program.integers])
        self.root = _Node(*bounds, tangents=np.zeros((0, 1 + upper.size)))
        self.assignments: list[_Node] = []
        self.likely = self.market.first_assignment  # The cheapest in the box before.
        self.nodes = self.cuts = 0

    def explore(self) -> Assignments:
        waiting = list(zip(*self._grid(), strict=True))[::-1]
        done: list[_Box] = []
        while waiting:
            box = _Box(*waiting.pop(), self.upper)
            if parts := self._search(box):
                waiting += parts
                self.cuts += 1
            else:
                self._keep_survivors(box, len(done))
                done.append(box)
        values = np.array([node.lower for node in self.assignments])
        possible = np.array([[box in node.boxes for box in range(len(done))] for node in self.assignments])
        low, high = np.array([box.low for box in done]), np.array([box.high for box in done])
        commonest_first = np.argsort(-possible.sum(axis=1), kind="stable")
        return Assignments(values[commonest_first], low, high, possible[commonest_first], True)

    def _grid(self) -> Bounds:
        """Equal boxes, narrowest where the relaxed cost bends most, from the origin outwards."""
        size, origin = self.upper.size, self.market.origin
        self.market.bound_integers(self.root.lower, self.root.upper)
        face_centres = (0.5 + np.stack([-np.eye(size), np.eye(size)], axis=1) / 2) * self.upper
        slope = self.market.tangents(face_centres.reshape(-1, size))[:, 1:].reshape(size, 2, size)
        bend = np.diagonal(slope[:, 1] - slope[:, 0]) * self.upper

        parts = np.ones(size, dtype=int)
        for halving in range(tuning.MAX_HALVINGS):
            sag = bend / parts**2 / 8  # Of a parabola below its chord.
            if sag.max() > (0 if halving < tuning.MIN_HALVINGS else tuning.MAX_SAG):
                parts[sag.argmax()] *= 2
        low = np.array(list(product(*map(range, parts)))) / parts
        distance = np.abs((low + 0.5 / parts) * self.upper - origin).sum(axis=1)
        low = low[np.argsort(distance)]
        return low, low + 1 / parts

    def _search(self, box: _Box) -> list[Bounds]:
        """Depth first, towards the likely assignment. Returns two boxes if this one had better be cut."""
        centre, cheapest = box.corners.mean(axis=0), np.inf
        waiting = [self.root]
        while waiting:
            node = waiting.pop()
            if not node.is_feasible or box.prunes(node.tangents):
                continue
            if box.found and not node.contains(self.likely) and self._is_shown_dearer(node, box):
                continue
            if node.children is None and (not self._probe(node, centre) or box.prunes(node.tangents[-1:])):
                continue
            if not node.is_assignment:
                waiting += sorted(self._children(node), key=lambda child: child.contains(self.likely))
                continue

            # An assignment that is dearer at the centre prunes little, and its corners are slow to solve.
            at_centre, costs = node.tangents[-1] @ np.append(1, centre), np.full(len(box.corners), np.inf)
            if at_centre < cheapest - DEARER:
                corners = self._solve_corners(node, box)
                cheapest, costs = at_centre, self.samples.solved.cost[corners]
            box.found.append(node)
            box.costs = np.vstack([box.costs, costs])
            if len(box.found) == tuning.CROWD and self.cuts < tuning.MAX_CUTS and (parts := self._cut(box)):
                return parts
            if len(box.found) > tuning.MAX_ASSIGNMENTS:
                raise _TooMany
        if not box.found:
            raise MappingError(self.market.program.scenario, simplex.INFEASIBLE)
        return []

    def _keep_survivors(self, box: _Box, number: int) -> None:
        self.likely = box.found[box.best].lower
        for node in box.found:
            if not box.prunes(node.tangents):
                if not node.boxes:
                    self.assignments.append(node)
                node.boxes.add(number)
        if len(self.assignments) > tuning.MAX_ASSIGNMENTS:
            raise _TooMany

    def _solve_corners(self, node: _Node, box: _Box) -> Ints:
        return self.samples.at(self.samples.numbered(node.lower[None]).repeat(len(box.shares)), box.shares)

    def _cut(self, box: _Box) -> list[Bounds]:
        """The box on each side of its kink, if any. Across one, no plane shows a node to be dearer."""
        corners = self._solve_corners(box.found[box.best], box)
        _, point, cost, slope = (each[..., corners] for each in self.samples.solved)
        # Each edge runs along an axis, from a corner `first` to a corner `last`.
        axis, first = np.nonzero(point < point[:, [-1]])
        last = first | 1 << axis
        run, rise = point[axis, last] - point[axis, first], cost[last] - cost[first]
        # How far the tangent at each end is below the cost at the other. The kink is where they meet.
        below_first = (slope[axis, last] * run - rise).clip(0)
        below_last = (rise - slope[axis, first] * run).clip(0)
        both = below_first + below_last
        sag = below_first * below_last / (both + DEARER)
        if sag.max(initial=0) <= tuning.KINK:
            return []
        edge = sag.argmax()
        share = np.clip(below_first[edge] / both[edge], tuning.NEAR_EDGE, 1 - tuning.NEAR_EDGE)
        cut = (box.low + share * (box.high - box.low))[axis[edge]]
        return [(_with(box.low, axis[edge], cut), box.high), (box.low, _with(box.high, axis[edge], cut))]

    def _is_shown_dearer(self, node: _Node, box: _Box) -> bool:
        """Probe where the node looks cheapest, until a mix of its tangents lies above the best cost."""
        best = box.costs[box.best]
        sag = max(best.mean() - box.heights(box.found[0].tangents).mean(axis=1).max(), 1.0)
        weights = np.full(len(best), 1 / len(best))  # On the corners. They give the point to probe.
        for _ in range(tuning.MAX_PROBES):
            if not self._probe(node, weights @ box.corners, weights @ best + tuning.FAR_DEARER * sag):
                return True
            margins = box.heights(node.tangents) - _clearly_above(best)
            if margins[-1].min() > 0:
                return True
            if margins[-1] @ weights <= 0:
                return False
            mix, weights = _solve_game(margins)
            if (mix @ margins).min() > 0:
                return True
        return False

    def _probe(self, node: _Node, point: Floats, cutoff: float = np.inf) -> bool:
        """Add the node's tangent at a point, and say whether it is feasible.

        A solve may stop once the cost is above `cutoff`, which is much quicker than finishing.
        """
        self.market.bound_integers(node.lower, node.upper)
        try:
            tangent = self.market.tangents(point[None], cutoff)[0]
        except MappingError:
            if self.market.may_clear(np.zeros(self.upper.size), self.upper):
                raise
            node.is_feasible = False
            return False
        tangent[0] -= tangent[1:] @ point
        node.tangents = np.vstack([node.tangents, tangent])
        return True

    def _children(self, node: _Node) -> list[_Node]:
        """Branch on the node that was solved last, or recall how that was done."""
        if node.children is None:
            self.nodes += 2
            if self.nodes > tuning.MAX_NODES:
                raise _TooMany
            values = self.market.integer_values().clip(node.lower, node.upper)
            tightened = (self.propagation.tightened(*part) for part in self._branches(node, values))
            node.children = [_Node(*part, node.tangents) for part in tightened if part is not None]
        return node.children

    def _branches(self, node: _Node, values: Floats) -> list[Bounds]:
        """Unlike the market, go on where the values are integer: others may be nearly as cheap."""
        lower, upper = node.lower, node.upper
        for members in self.groups:
            if (free := members[upper[members] > lower[members]]).size > 1:
                # Cut beside the member in use, so that each side of it is pruned in one piece.
                cut = max(int(values[free].argmax()), 1)
                return [(lower, _with(upper, part, 0.0)) for part in (free[:cut], free[cut:])]
        fraction = np.where(upper > lower, np.abs(values - values.round()), -1)
        column = int(fraction.argmax())
        below = min(np.floor(values[column] + INTEGRALITY), upper[column] - 1)
        return [(lower, _with(upper, column, below)), (_with(lower, column, below + 1), upper)]


def _with(values: Floats, where: Ints | int, value: Floats | float) -> Floats:
    changed = values.copy()
    changed[where] = value
    return changed


def _solve_game(payoff: Floats) -> tuple[Floats, Floats]:
    """The mix of rows whose least entry is greatest, and the mix of columns that holds it down."""
    rows, columns = payoff.shape
    # The variables are the weight of each row, and then the game's value.
    is_weight = np.arange(rows + 1) < rows
    game = LinearProgram(
        cost=np.where(is_weight, 0.0, -1.0),
        lower=np.where(is_weight, 0.0, -np.inf),
        upper=np.full(rows + 1, np.inf),
        matrix=sparse.csr_array(np.vstack([np.column_stack([payoff.T, -np.ones(columns)]), is_weight])),
        row_lower=np.append(np.zeros(columns), 1.0),
        row_upper=np.append(np.full(columns, np.inf), 1.0),
    )
    highs = Highs(game)
    of_rows, of_columns = np.ones(rows), np.ones(columns)  # Any mixes are safe, if less telling.
    if highs.find_optimum():
        of_rows, of_columns = highs.values()[:-1].clip(0), np.clip(highs.getSolution().row_dual[:-1], 0, None)
    return of_rows / of_rows.sum(), of_columns / of_columns.sum()


class _Propagation:
    """Bound tightening on the rows that have an integer variable. It holds for any load and ILR."""

    def __init__(self, program: Program) -> None:
        rows = np.unique(program.matrix[:, program.integers].indices)
        columns = np.union1d(program.integers, program.matrix[rows].nonzero()[1])
        part, is_decision = program.submatrix(rows, columns), np.isin(columns, program.decisions)
        self.matrix, self.integers = sparse.coo_array(part.matrix), np.searchsorted(columns, program.integers)
        self.rows = Intervals(part.row_lower - ROW_SLACK, part.row_upper + ROW_SLACK)
        self.lower = np.where(is_decision, -np.inf, part.lower)
        self.upper = np.where(is_decision, np.inf, part.upper)

    def tightened(self, lower: Floats, upper: Floats) -> Bounds | None:
        """Narrower bounds on the integer variables that lose no solution, or None if there is none."""
        integers = self.integers
        bounds = Intervals(_with(self.lower, integers, lower), _with(self.upper, integers, upper))
        for _ in range(tuning.PROPAGATION_ROUNDS):
            before, bounds = bounds, implied_bounds(self.matrix, self.rows, bounds, passes=1)
            bounds.lower[integers] = np.ceil(bounds.lower[integers])
            bounds.upper[integers] = np.floor(bounds.upper[integers])
            if (bounds.lower > bounds.upper).any():
                return None
            if np.allclose([before.lower, before.upper], [bounds.lower, bounds.upper], atol=1e-3):
                break
        return bounds.lower[integers], bounds.upper[integers]
