"""One scenario's market, ready to be re-solved thousands of times as the consumer moves."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from linopy_dr.errors import InputError
from linopy_dr.market.dispatch import Dispatch, product_signs, with_stacks
from linopy_dr.market.integers import Status
from linopy_dr.market.program import Program
from linopy_dr.market.starts import BASIC, Start, basis_status, loaded, solved
from linopy_dr.pricemap.maps import tableau
from linopy_dr.pricemap.maps.scaling import scales
from linopy_dr.pricemap.maps.tableau import Base, Dense, Tableau, Triangle
from linopy_dr.pricemap.tolerances import HIGHS_FEASIBLE
from linopy_dr.runtime.arrays import Floats, Ints
from linopy_dr.stacks.arrays import Stacks

FIRST_ROOM = (120, 250)
FIRST_BOX = (
    1e5  # Stands in for an infinite bound until it binds, so that any reduced cost has a bound to rest on.
)


class Response:
    """The tableau's first variables are its controls: a probe for each of the consumer's decisions, then
    `slots` tranches for each, then a probe for each of the market's integer decisions. A probe moves a
    decision away from `origin`; its reduced cost is the price.
    """

    def __init__(self, program: Program, around: Dispatch | None = None, slots: int = 0) -> None:
        """Start from a dispatch, keeping any integer decisions that it took, or else from the firm load."""
        self.scenario, self.slots, self.shape = program.scenario, slots, program.decisions.shape
        self.linked = program.linked
        self.origin = np.zeros(program.decisions.size) if around is None else around.cleared.ravel()
        self.signs = np.tile(product_signs(program), len(program.decisions))
        program, self._units = _rescaled(program)
        self.program, integers = program, program.integers
        self.taken = np.zeros(0) if around is None else around.start.integers[: integers.size]
        self.controls = self.origin.size * (1 + slots) + self.taken.size
        if around is not None:
            moved = program.lower[program.decisions] + around.cleared
            program = program.fixed(program.decisions, moved)
            if program.is_discrete:
                program = program.with_integers_at(around.start.integers)
        highs = solved(program, None if around is None else around.start)
        solution = highs.getSolution()
        values, activity = np.array(solution.col_value), np.array(solution.row_value)
        status = basis_status(highs, program, values, activity)
        self.start = Start(np.zeros(0), *status) if around is None else around.start
        point = np.concatenate([values, activity])
        self._base, self._base_values, self._integers = program, values, integers[: self.taken.size]
        self.tableau, self._variables = _base_tableau(
            program, slots, integers[: self.taken.size], point, np.concatenate(status) == BASIC
        )
        self._slot_costs = np.zeros(self.origin.size * slots)

    def submit(self, stacks: Stacks) -> None:
        """Fill the slots with these stacks, and put the probes at the firm load."""
        t, probes, filled = self.tableau, self.origin.size, stacks.padded(self.slots)
        slots = slice(probes, self.controls - self.taken.size)
        t.lower[:probes] = t.upper[:probes] = -self.origin
        t.lower[slots] = 0
        t.upper[slots] = filled.width.ravel()
        costs = -np.repeat(self.signs, self.slots) * filled.price.ravel()
        change, self._slot_costs = costs - self._slot_costs, costs
        t.base.reduced[slots] += change
        place = t.dense.place[slots]
        t.dense.reduced[-1 - place[place < 0]] += change[place < 0]
        t.dense.reduced[:] += change[place > 0] @ t.dense.slope[place[place > 0] - 1]
        t.dense.counts[tableau.PRICES_CHECKED] = 0

    def choose(self, lower: Floats, upper: Floats) -> None:
        """Let the integer decisions take any values between these, whole or not."""
        own = slice(self.controls - self.taken.size, self.controls)
        t = self.tableau
        t.base.lower[own], t.base.upper[own] = lower - self.taken, upper - self.taken
        t.lower[own] = np.minimum(np.maximum(t.base.lower[own], -t.box), t.base.upper[own])
        t.upper[own] = np.maximum(np.minimum(t.base.upper[own], t.box), t.base.lower[own])

    def integer_values(self) -> Floats:
        """Those of the last solve."""
        return self.taken + self.tableau.value[self.controls - self.taken.size : self.controls]

    def values(self) -> Floats | None:
        """All the program's variables, just after an optimal solve with empty slots, whose last check has
        them.
        """
        if not self.tableau.dense.counts[tableau.COLUMNS]:
            return None  # It has been forgotten.
        own = self._variables >= 0
        moves = np.bincount(self._variables[own], self.tableau.work[own], self._base_values.size)
        return (self._base_values + moves) * self._units

    def solve_afresh(self, point: Floats) -> Floats | None:
        """The cost and its gradient from HiGHS, with empty slots and the integer decisions as last chosen."""
        try:
            solution = solved(self._within(point, point), self.start).getSolution()
        except InputError:
            return None
        return np.append(
            (self._base.cost * (solution.col_value - self._base_values)).sum(),
            np.array(solution.col_dual)[self._base.decisions.ravel()],
        )

    def clears_anywhere(self, low: Floats, high: Floats) -> bool:
        """Whether HiGHS can clear the market with the consumer somewhere in a box. In doubt, it can."""
        highs = loaded(self._within(low, high), self.start)
        highs.run()
        return highs.getModelStatus() != Status.kInfeasible

    def _within(self, low: Floats, high: Floats) -> Program:
        base, own = self._base, slice(self.controls - self.taken.size, self.controls)
        decisions = base.decisions.ravel()
        program = base.fixed(decisions, base.lower[decisions] + low - self.origin)
        program.upper[decisions] += high - low
        program.lower[self._integers] += self.tableau.base.lower[own]
        program.upper[self._integers] += self.tableau.base.upper[own]
        return program

    def forget(self) -> None:
        """Empty the tableau, which a visit to far-off choices leaves large and slow."""
        t = self.tableau
        t.value[:] = t.base.value
        self.tableau = t._replace(dense=_empty(FIRST_ROOM[0], FIRST_ROOM[1] + self.controls, t.value.size))

    def run(self, task: Callable[..., tuple], *arguments: Any) -> tuple:
        """Call `task(tableau, controls, ...)`, which returns a status first, with the room it needs."""
        while (result := task(self.tableau, self.controls, *arguments))[0] == tableau.OUT_OF_ROOM:
            dense = self.tableau.dense
            rows, columns = (int(count) // 2 for count in dense.counts[[tableau.ROWS, tableau.COLUMNS]])
            larger = dense._replace(
                slope=np.pad(dense.slope, ((0, rows), (0, columns))),
                reduced=np.pad(dense.reduced, (0, columns)),
                in_row=np.pad(dense.in_row, (0, rows)),
                in_column=np.pad(dense.in_column, (0, columns)),
            )
            self.tableau = self.tableau._replace(dense=larger)
        return result


def _rescaled(program: Program) -> tuple[Program, Floats]:
    """The program in units near those of the consumer's decisions, and the unit of each column."""
    row, column = scales(program.matrix, program.decisions.ravel(), program.integers)
    matrix = program.matrix.copy()
    matrix.data = matrix.data * row[matrix.indices] * np.repeat(column, np.diff(matrix.indptr))
    scaled = replace(
        program,
        cost=program.cost * column,
        lower=program.lower / column,
        upper=program.upper / column,
        matrix=matrix,
        row_lower=program.row_lower * row,
        row_upper=program.row_upper * row,
    )
    return scaled, column


def _base_tableau(
    base: Program, slots: int, integers: Ints, point: Floats, is_basic: Any
) -> tuple[Tableau, Ints]:
    """An empty tableau over an optimal basis of `base`; `point` has its columns, then its rows.

    Also the column of `base` that each of the tableau's variables moves, or -1.
    """
    rows, columns = base.matrix.shape
    full = with_stacks(base, Stacks.empty(*base.decisions.shape).padded(slots)) if slots else base
    height, width = full.matrix.shape
    probes = base.decisions.ravel()
    # With a variable for each row, the constraints read matrix @ everything = 0.
    matrix = sparse.hstack([full.matrix, -sparse.eye_array(height, format="csc")], format="csc")
    cost = np.concatenate([full.cost, np.zeros(height)])
    lower, upper = np.concatenate([full.lower, full.row_lower]), np.concatenate([full.upper, full.row_upper])
    own = np.concatenate([np.arange(columns), width + np.arange(rows)])
    value, basic = np.zeros(width + height), np.arange(width + height) >= width + rows
    value[own], basic[own] = point, is_basic

    movable = own[~is_basic & (lower < upper)[own]]
    nonbasic = np.concatenate([probes, np.arange(columns, width), integers, movable])
    outside, factors = matrix[:, nonbasic], splu(matrix[:, np.flatnonzero(basic)], relax=1, panel_size=1)
    triangle = _dependence(outside, factors)
    basic_variables = np.flatnonzero(basic)[np.argsort(factors.perm_c)[::-1]]

    def arranged(values: Floats) -> Floats:
        return np.concatenate([values[nonbasic], np.zeros(height), values[basic_variables]])

    value, lower, upper = arranged(value), arranged(lower), arranged(upper)
    box = FIRST_BOX + 100 * np.abs(point).max()
    value[: nonbasic.size] = _on_bounds(value, lower, upper)[: nonbasic.size]
    # HiGHS accepts errors that the tableau would chase, so the base is taken as exactly feasible.
    lower, upper = np.minimum(lower, value), np.maximum(upper, value)
    controls = nonbasic.size - movable.size
    value[:controls] = lower[:controls] = upper[:controls] = 0

    reduced = np.zeros(value.size)
    reduced[: nonbasic.size] = cost[nonbasic] - outside.T @ factors.solve(cost[basic], trans="T")
    settled = slice(controls, nonbasic.size)
    wrong_way = ((reduced < 0) & (value < upper)) | ((reduced > 0) & (value > lower))
    reduced[settled] = np.where(wrong_way, 0.0, reduced)[settled]

    moved = np.concatenate([nonbasic, np.full(height, -1), basic_variables])
    empty = Tableau(
        base=Base(
            value=value,
            reduced=reduced,
            lower=lower,
            upper=upper,
            forward=_triangle(triangle.tocsc()),
            backward=_triangle(triangle.tocsr()),
            nonbasic=nonbasic.size,
            first_basic=nonbasic.size + height,
            can_move=np.array([(value < upper)[: nonbasic.size], (value > lower)[: nonbasic.size]]),
        ),
        dense=_empty(FIRST_ROOM[0], FIRST_ROOM[1] + controls, value.size),
        lower=np.maximum(lower, -box),
        upper=np.minimum(upper, box),
        value=value.copy(),
        work=np.zeros(value.size),
        urgency=np.zeros(value.size),
        candidates=np.zeros(value.size, dtype=np.int64),
        queue=np.zeros(tableau.JOIN_AT_ONCE, dtype=np.int64),
        cutoff=np.full(1, np.inf),
        box=np.full(1, box),
    )
    return empty, np.where(moved < columns, moved, -1)


def _empty(rows: int, columns: int, variables: int) -> Dense:
    return Dense(
        slope=np.zeros((rows, columns)),
        reduced=np.zeros(columns),
        in_row=np.zeros(rows, dtype=np.int64),
        in_column=np.zeros(columns, dtype=np.int64),
        place=np.zeros(variables, dtype=np.int64),
        counts=np.zeros(4, dtype=np.int64),
    )


def _on_bounds(value: Floats, lower: Floats, upper: Floats) -> Floats:
    at_lower, at_upper = (np.abs(value - bound) < HIGHS_FEASIBLE for bound in (lower, upper))
    return np.where(at_lower, lower, np.where(at_upper, upper, value))


def _dependence(nonbasic: sparse.csc_array, factors: SuperLU) -> sparse.coo_array:
    """The LU factors as one triangular matrix over (nonbasic, scratch, basic)."""
    height, count = nonbasic.shape
    right, low, up = nonbasic.tocoo(), factors.L.tocoo(), factors.U.tocoo()
    diagonal, steps, last = factors.U.diagonal(), np.arange(height), count + 2 * height - 1
    below, above = (low.row != low.col) & (low.data != 0), (up.row != up.col) & (up.data != 0)
    parts = [
        (count + factors.perm_r[right.row], right.col, -right.data),
        (count + low.row[below], count + low.col[below], -low.data[below]),
        (last - steps, count + steps, 1 / diagonal),
        (last - up.row[above], last - up.col[above], -up.data[above] / diagonal[up.row[above]]),
    ]
    target, source, weight = (np.concatenate(part) for part in zip(*parts, strict=True))
    return sparse.coo_array((weight, (target, source)), shape=(last + 1, last + 1))


def _triangle(matrix: sparse.csc_array | sparse.csr_array) -> Triangle:
    return Triangle(matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data)
