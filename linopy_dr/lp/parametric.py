"""A linear program that is solved thousands of times while a few of its columns move.

This is the Python side of simplex.py: it turns an optimal basis into the base that the compiled code works
from, finds it room, and changes the controls between solves.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from linopy_dr.lp import highs, simplex
from linopy_dr.lp.program import LinearProgram
from linopy_dr.lp.simplex import Base, Dense, Tableau, Triangle
from linopy_dr.runtime.arrays import Floats, Ints
from linopy_dr.runtime.jit import ZERO, kernel

FIRST_ROWS, FIRST_COLUMNS = (
    120,
    250,
)  # The tableau's room to begin with. It grows by half whenever it is full.
FIRST_BOX = 1e5  # The artificial bounds begin at this, plus a hundred times the largest value in the base.


class ParametricSimplex:
    """A program to be minimised, with a *control* for each of some columns that it holds fixed.

    A control is a variable that adds to its column. It starts at zero, and its bounds and cost can be changed
    between solves. Costs are counted from that of the optimum given.

    Args:
        program: A linear program.
        point: An optimal vertex: the value of each column, and then the activity of each row.
        is_basic: Which of those are in its basis.
        controlled: The column of each control.
    """

    def __init__(
        self, program: LinearProgram, point: Floats, is_basic: NDArray[np.bool_], controlled: Ints
    ) -> None:
        base, self._source = _base(program, point, is_basic, controlled)
        self._column_values = point[: program.cost.size]
        self._added_cost = np.zeros(controlled.size)
        size, box = base.value.size, FIRST_BOX + 100 * np.abs(point).max()
        self.tableau = Tableau(
            base=base,
            dense=_empty(base),
            lower=np.maximum(base.lower, -box),
            upper=np.minimum(base.upper, box),
            value=base.value.copy(),
            work=np.zeros(size),
            urgency=np.zeros(size),
            candidates=np.zeros(size, dtype=np.int64),
            queue=np.zeros(simplex.JOIN_AT_ONCE, dtype=np.int64),
            cutoff=np.full(1, np.inf),
            box=np.full(1, box),
        )

    @property
    def columns_in_use(self) -> int:
        """The width of the tableau, to which the work of a pivot is proportional."""
        return int(self.tableau.dense.counts[simplex.COLUMNS])

    def set_bounds(self, controls: slice, lower: Floats, upper: Floats) -> None:
        """Let these controls move between bounds, which may be infinite."""
        t = self.tableau
        t.base.lower[controls], t.base.upper[controls] = lower, upper
        t.lower[controls] = np.minimum(np.maximum(lower, -t.box), upper)
        t.upper[controls] = np.maximum(np.minimum(upper, t.box), lower)

    def set_added_costs(self, controls: slice, cost: Floats) -> None:
        """Make each of these controls cost this much more than its column does."""
        base, dense = self.tableau.base, self.tableau.dense
        change = cost - self._added_cost[controls]
        self._added_cost[controls] = cost
        base.reduced[controls] += change
        place = dense.place[controls]
        is_column, is_row = place < 0, place > 0
        dense.reduced[-1 - place[is_column]] += change[is_column]
        dense.reduced[:] += change[is_row] @ dense.slope[place[is_row] - 1]
        dense.counts[simplex.PRICES_CHECKED] = 0

    def tangents(self, points: Floats, cutoff: float = np.inf) -> tuple[int, Floats]:
        """Solve with the first few controls fixed at each row of `points` in turn, until one fails.

        Returns the status, and a row for each point solved: the least cost, and then its gradient. A cost
        above `cutoff` may be understated, but its row is still a plane that the cost never falls below.
        """
        found, done = np.empty((len(points), 1 + points.shape[1])), np.zeros(1, dtype=np.int64)
        self.tableau.cutoff[0] = cutoff
        (status,) = self.run(_solve_each, points, done, found)
        self.tableau.cutoff[0] = np.inf
        return status, found[: done[0]]

    def values(self) -> Floats:
        """Each column, with its control added. Valid just after an optimal solve, whose check left them."""
        is_column = (self._source >= 0) & (self._source < self._column_values.size)
        moves = np.bincount(self._source[is_column], self.tableau.work[is_column], self._column_values.size)
        return self._column_values + moves

    def reset(self) -> None:
        """Empty the tableau, and go back to the base's basis. The controls keep their bounds and costs."""
        t = self.tableau
        t.value[:] = t.base.value
        self.tableau = t._replace(dense=_empty(t.base))

    def run(self, task: Callable[..., tuple], *arguments: Any) -> tuple:
        """Call the kernel `task(tableau, *arguments)`, whose first result is a status, until it has room."""
        while (result := task(self.tableau, *arguments))[0] == simplex.OUT_OF_ROOM:
            dense = self.tableau.dense
            rows, columns = int(dense.counts[simplex.ROWS]) // 2, self.columns_in_use // 2
            larger = dense._replace(
                slope=np.pad(dense.slope, ((0, rows), (0, columns))),
                reduced=np.pad(dense.reduced, (0, columns)),
                in_row=np.pad(dense.in_row, (0, rows)),
                in_column=np.pad(dense.in_column, (0, columns)),
            )
            self.tableau = self.tableau._replace(dense=larger)
        return result


@kernel
def _solve_each(t: Tableau, points: Floats, done: Ints, found: Floats) -> tuple[int]:
    """`done` counts the points solved, so that a call with more room can go on from there."""
    for point in range(done[0], len(points)):
        for control in range(points.shape[1]):
            simplex.fix(t, control, points[point, control])
        status = simplex.solve(t)
        if status != simplex.OPTIMAL and status != simplex.CUT_OFF:
            return (status,)
        found[point, 0] = simplex.cost(t)
        for control in range(points.shape[1]):
            found[point, 1 + control] = simplex.reduced_cost(t, control)
        done[0] += 1
    return (simplex.OPTIMAL + ZERO,)


def _base(
    program: LinearProgram, point: Floats, is_basic: NDArray[np.bool_], controlled: Ints
) -> tuple[Base, Ints]:
    """The base, and for each of its variables the entry of `point` that it moves, or -1."""
    height, controls = program.matrix.shape[0], controlled.size
    # With a variable for each row, the constraints read matrix @ everything = 0.
    matrix = sparse.hstack([program.matrix, -sparse.eye_array(height, format="csc")], format="csc")
    cost = np.concatenate([program.cost, np.zeros(height)])
    lower = np.concatenate([program.lower, program.row_lower])
    upper = np.concatenate([program.upper, program.row_upper])

    basic = np.flatnonzero(is_basic)
    nonbasic = np.concatenate([controlled, np.flatnonzero(~is_basic & (lower < upper))])
    outside = matrix[:, nonbasic]
    factors = splu(matrix[:, basic], relax=1, panel_size=1)
    source = np.concatenate([nonbasic, np.full(height, -1), basic[np.argsort(factors.perm_c)[::-1]]])
    value, lower, upper = (np.where(source >= 0, each[source], 0.0) for each in (point, lower, upper))

    # HiGHS accepts errors that the tableau would chase, so the base is made exactly optimal.
    own = slice(nonbasic.size)
    value[own] = _snapped(value[own], lower[own], upper[own])
    lower, upper = np.minimum(lower, value), np.maximum(upper, value)
    value[:controls] = lower[:controls] = upper[:controls] = 0
    can_rise, can_fall = value < upper, value > lower
    reduced = np.zeros(value.size)
    reduced[own] = cost[nonbasic] - outside.T @ factors.solve(cost[basic], trans="T")
    reduced[((reduced < 0) & can_rise) | ((reduced > 0) & can_fall)] = 0.0

    dependence = _dependence(outside, factors)
    base = Base(
        value=value,
        reduced=reduced,
        lower=lower,
        upper=upper,
        forward=_triangle(dependence.tocsc()),
        backward=_triangle(dependence.tocsr()),
        controls=controls,
        nonbasic=nonbasic.size,
        first_basic=nonbasic.size + height,
        can_move=np.array([can_rise[own], can_fall[own]]),
    )
    return base, source


def _snapped(value: Floats, lower: Floats, upper: Floats) -> Floats:
    at_lower, at_upper = (np.abs(value - bound) < highs.FEASIBLE for bound in (lower, upper))
    return np.where(at_lower, lower, np.where(at_upper, upper, value))


def _dependence(nonbasic: sparse.csc_array, factors: SuperLU) -> sparse.coo_array:
    """How each variable depends on those before it: L U x_basic = -N x_nonbasic, as one triangular matrix."""
    height, count = nonbasic.shape
    right, low, up = nonbasic.tocoo(), factors.L.tocoo(), factors.U.tocoo()
    diagonal = factors.U.diagonal()
    below = (low.row != low.col) & (low.data != 0)
    above = (up.row != up.col) & (up.data != 0)
    intermediate = count + np.arange(height)
    basic = intermediate[::-1] + height  # Back substitution finds the last one first.
    parts = [
        (intermediate[factors.perm_r[right.row]], right.col, -right.data),
        (intermediate[low.row[below]], intermediate[low.col[below]], -low.data[below]),
        (basic, intermediate, 1 / diagonal),
        (basic[up.row[above]], basic[up.col[above]], -up.data[above] / diagonal[up.row[above]]),
    ]
    target, source, weight = (np.concatenate(part) for part in zip(*parts, strict=True))
    size = count + 2 * height
    return sparse.coo_array((weight, (target, source)), shape=(size, size))


def _triangle(matrix: sparse.csc_array | sparse.csr_array) -> Triangle:
    return Triangle(matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data)


def _empty(base: Base) -> Dense:
    rows, columns = FIRST_ROWS, FIRST_COLUMNS + base.controls
    return Dense(
        slope=np.zeros((rows, columns)),
        reduced=np.zeros(columns),
        in_row=np.zeros(rows, dtype=np.int64),
        in_column=np.zeros(columns, dtype=np.int64),
        place=np.zeros(base.value.size, dtype=np.int64),
        counts=np.zeros(4, dtype=np.int64),
    )
