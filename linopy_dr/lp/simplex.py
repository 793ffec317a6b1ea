"""A parametric dual simplex: it re-solves a large program, in which only a few bounds and costs change.

The program is first solved once by other means, which gives the *base*: an optimal basis and its LU factors
(parametric.py). When a few *controls* then move, few other variables ever enter or leave the basis. So the
pivots are made on a small dense tableau that holds only those, and each answer is checked against the whole
program with two sparse solves. Whatever it violates joins the tableau, as in row and column generation.
An answer that passes is optimal for the whole program.

`solve` repeats four phases:

1. `_flip_bounds` makes the basis dual feasible.
2. `_dual_simplex` pivots until the tableau is primal feasible too.
3. `_check_prices` and `_check_quantities` look for violations outside the tableau.
4. `_admit` brings the worst of them in.

Phase 1 needs every bound to be finite, so infinite ones are cut to a *box*. No answer may depend on that:
if one would, the box is widened and the phases go on.

Each row of the program has a variable for its activity, so the constraints are equations with bounded
variables. They are numbered as the factors need: the base's nonbasic variables, with the controls first; then
an intermediate value for each row; then the base's basic variables. In that order each depends only on those
before it, so a solve with the basis is one pass through a triangular matrix.

The functions are compiled, and allocate nothing. Indices are cast to `uint64` in the hottest loops, which
spares numba its test for negative ones.

V. Chvátal, *Linear Programming* (1983), chapter 10: the dual simplex method.
P. M. J. Harris, "Pivot selection methods of the Devex LP code", Mathematical Programming 5 (1973).
A. Koberstein, *The dual simplex method, techniques for a fast and stable implementation* (2005): bounded
variables, and artificial bounds in place of a first phase.
"""

from typing import NamedTuple

import numpy as np

from linopy_dr.lp.highs import FEASIBLE as HIGHS_FEASIBLE
from linopy_dr.runtime.arrays import Floats, Ints
from linopy_dr.runtime.jit import ONE, ZERO, inner

OPTIMAL, INFEASIBLE, OUT_OF_ROOM, STUCK, GROWN, CUT_OFF = range(6)  # How a solve or a phase ends.
ROWS, COLUMNS, PRICES_CHECKED, UPDATES_LEFT = range(4)  # The entries of `Dense.counts`.

# Tolerances. They are absolute, and suit a program that has been scaled (scaling.py).
FEASIBLE = 1e-9  # A variable that is this far past a bound is mended.
DUAL_FEASIBLE = 1e-8  # A smaller reduced cost counts as zero.
SMALLEST_PIVOT = 1e-8  # Dividing by less would lose every digit that FEASIBLE needs.
DRIFT = 1e-8  # The tableau is rebuilt once it differs by this much from the whole program.
NEGLIGIBLE = 1e-14  # A smaller multiplier is rounding, and its row operation is skipped.

# Tuning. These trade the size of the tableau against the number of sparse solves, and change no optimum.
JOIN_AT_ONCE = 8  # Variables admitted after one check.
COLUMNS_AT_ONCE = 3  # Of those. Most columns that seem needed are not, once the most urgent has moved.
DOUBTFUL_PIVOT = 1e-2  # A smaller pivot suggests that the right column is still outside.
DOUBTFUL_RATIO = 1e3  # So does a greater leap in price.
PIVOTS_BETWEEN_CHECKS = 300
MAX_UPDATES = 20  # Solves after which the rows' values are worked out afresh, since rounding builds up.
LARGE_MOVE = 1e3  # They are also worked out afresh when a column moves this far.
WIDENING = 8.0  # The factor by which the box grows.

# When to give up.
PIVOTS_BEFORE_SCRAMBLING = 5000
MAX_PIVOTS = 50_000
MAX_REBUILDS = 8
WIDEST_BOX = 1e20


class Triangle(NamedTuple):
    """A sparse matrix: variable v passes `weight` of itself to each `target[start[v]:start[v + 1]]`."""

    start: Ints
    target: Ints
    weight: Floats


class Base(NamedTuple):
    """The whole program at its first optimal basis. No pivot changes it."""

    value: Floats
    reduced: Floats
    lower: Floats  # The true bounds, which may be infinite. Those of the controls are the caller's to change.
    upper: Floats
    forward: Triangle  # From moves of the nonbasic variables to moves of the basic ones.
    backward: Triangle  # Its transpose.
    controls: int  # How many of the first variables are controls. They are always in the tableau.
    nonbasic: int  # How many variables are nonbasic; they come first.
    first_basic: int
    can_move: np.ndarray  # Whether each nonbasic variable can rise, and whether it can fall.


class Dense(NamedTuple):
    """The rows and columns that have had to move, at the present basis. The arrays have room for more."""

    slope: Floats  # How the variable of each row changes with that of each column.
    reduced: Floats  # Each column's reduced cost.
    in_row: Ints  # Each row's basic variable.
    in_column: Ints  # Each column's nonbasic variable.
    place: Ints  # For each variable, 1 + its row, or -1 - its column, or 0 if it is outside.
    # The ROWS and COLUMNS in use, whether PRICES_CHECKED since the last pivot, and the UPDATES_LEFT before
    # the rows' values are worked out afresh.
    counts: Ints


class Tableau(NamedTuple):
    """A program being re-solved. The arrays run over all its variables."""

    base: Base
    dense: Dense
    lower: Floats  # The bounds in force: the true ones, cut to the box.
    upper: Floats
    value: Floats  # Up to date only for the variables in `dense`.
    work: Floats  # Scratch, which any function may overwrite.
    urgency: Floats  # How badly each outside variable is needed; zero between solves.
    candidates: Ints  # Scratch for the ratio test.
    queue: Ints  # Room for the JOIN_AT_ONCE most urgent.
    cutoff: Floats  # One cost. A solve that proves the optimum to be higher may end there, as CUT_OFF.
    box: Floats  # One number: no variable may be further than this from zero.


@inner
def _pass_on(triangle: Triangle, work: Floats, source: int) -> None:
    """Add one variable's effect to those that depend on it."""
    amount, start = work[np.uint64(source)], triangle.start
    if abs(amount) > NEGLIGIBLE:
        for entry in range(np.uint64(start[np.uint64(source)]), np.uint64(start[np.uint64(source + 1)])):
            work[np.uint64(triangle.target[entry])] += triangle.weight[entry] * amount


@inner
def _sparse_solve(t: Tableau, triangle: Triangle, step: int) -> None:
    """Solve with the base's factors, in place in `t.work`.

    With `step` 1 it goes forward, from what moves of nonbasic variables have passed on to the moves of the
    basic ones. With -1 it goes backward, from weights on basic variables to weights on the nonbasic ones.
    """
    source = t.base.nonbasic if step > 0 else t.work.size - 1
    for _ in range(t.work.size - t.base.nonbasic):
        _pass_on(triangle, t.work, source)
        source += step


@inner
def _clear(work: Floats) -> None:
    for i in range(work.size):
        work[i] = 0.0


@inner
def _add_row(t: Tableau, variable: int) -> None:
    """Take in a basic variable, with its dependence on the present columns.

    One backward solve gives its dependence on the base's nonbasic variables. Those that have since become
    basic are then replaced by their own rows.
    """
    row, columns, work, slope = t.dense.counts[ROWS], t.dense.counts[COLUMNS], t.work, t.dense.slope
    _clear(work)
    work[variable] = 1.0
    _sparse_solve(t, t.base.backward, -ONE)
    for column in range(columns):
        other = t.dense.in_column[column]
        slope[row, column] = work[other] if other < t.base.nonbasic else 0.0
    for above in range(row):
        other = t.dense.in_row[above]
        if other < t.base.nonbasic and work[other] != 0:
            for column in range(columns):
                slope[row, column] += work[other] * slope[above, column]
    t.dense.in_row[row] = variable
    t.dense.place[variable] = row + 1
    t.dense.counts[ROWS] += 1
    t.dense.counts[UPDATES_LEFT] = 0


@inner
def _add_column(t: Tableau, variable: int) -> None:
    """Take in a nonbasic variable, with its effect on the present rows and on the cost.

    One forward solve gives its effect on the base's basic variables. Those that have since become nonbasic
    must stay where they are, so their own columns undo it.
    """
    rows, column, work, slope = t.dense.counts[ROWS], t.dense.counts[COLUMNS], t.work, t.dense.slope
    _clear(work)
    work[variable] = 1.0
    _pass_on(t.base.forward, work, variable)
    _sparse_solve(t, t.base.forward, ONE)
    t.dense.reduced[column] = t.base.reduced[variable]
    for row in range(rows):
        other = t.dense.in_row[row]
        slope[row, column] = work[other] if other >= t.base.first_basic else 0.0
    for left in range(column):
        other = t.dense.in_column[left]
        if other >= t.base.first_basic and work[other] != 0:
            t.dense.reduced[column] -= work[other] * t.dense.reduced[left]
            for row in range(rows):
                slope[row, column] -= work[other] * slope[row, left]
    t.dense.in_column[column] = variable
    t.dense.place[variable] = -1 - column
    t.value[variable] = t.base.value[variable]
    t.dense.counts[COLUMNS] += 1


@inner
def _rebuild(t: Tableau) -> None:
    """Go back to the base basis with the same members, shedding accumulated rounding."""
    t.dense.counts[ROWS] = t.dense.counts[COLUMNS] = t.dense.counts[PRICES_CHECKED] = 0
    t.dense.counts[UPDATES_LEFT] = 0
    for variable in range(t.base.first_basic, t.dense.place.size):
        if t.dense.place[variable] != 0:
            _add_row(t, variable)
    for variable in range(t.base.nonbasic):
        if t.dense.place[variable] != 0 or variable < t.base.controls:
            _add_column(t, variable)


@inner
def _flip_bounds(t: Tableau) -> None:
    """Phase 1: make the basis dual feasible, by putting each column on the bound that its cost asks for.

    Every bound is finite, so that needs no pivot. The basic variables follow, perhaps past their bounds.
    """
    columns, value, move, slope = t.dense.counts[COLUMNS], t.value, t.work, t.dense.slope
    t.dense.counts[UPDATES_LEFT] -= 1
    for column in range(columns):
        variable = t.dense.in_column[column]
        was = value[variable]
        if t.dense.reduced[column] > DUAL_FEASIBLE or value[variable] < t.lower[variable]:
            value[variable] = t.lower[variable]
        if t.dense.reduced[column] < -DUAL_FEASIBLE or value[variable] > t.upper[variable]:
            value[variable] = t.upper[variable]
        move[column] = value[variable] - was
        if abs(move[column]) > LARGE_MOVE:
            t.dense.counts[UPDATES_LEFT] = -1
    if t.dense.counts[UPDATES_LEFT] < 0:
        t.dense.counts[UPDATES_LEFT] = MAX_UPDATES
        for column in range(columns):
            move[column] = value[t.dense.in_column[column]] - t.base.value[t.dense.in_column[column]]
        for row in range(t.dense.counts[ROWS]):
            value[t.dense.in_row[row]] = t.base.value[t.dense.in_row[row]]
    for column in range(columns):
        if move[column] != 0:
            for row in range(t.dense.counts[ROWS]):
                value[t.dense.in_row[row]] += slope[row, column] * move[column]


@inner
def _ratio_test(t: Tableau, row: int, direction: float) -> int:
    """The column that enters for a row whose variable must move in `direction`, or -1 if none can move it.

    The column with the least ratio of reduced cost to pivot keeps the basis dual feasible. In Harris's two
    passes, the first finds how far the ratio can go within the tolerance, and the second takes the largest
    pivot up to there.
    """
    line, reduced, in_column, found = t.dense.slope[row], t.dense.reduced, t.dense.in_column, t.candidates
    # List the columns that pull on the row, and then those that are free to. Each is written down, and
    # counted only if it qualifies: a branch here would be mispredicted half the time.
    pulling = free = 0
    for column in range(t.dense.counts[COLUMNS]):
        found[np.uint64(pulling)] = column
        pulling += abs(line[column]) >= SMALLEST_PIVOT
    for at in range(pulling):
        column = found[np.uint64(free)] = found[at]
        variable, rises = np.uint64(in_column[np.uint64(column)]), line[np.uint64(column)] * direction > 0
        value = t.value[variable]
        free += (rises & (value < t.upper[variable])) | (~rises & (value > t.lower[variable]))
    limit, best, largest = np.inf, -1, 0.0
    for second_pass in range(2):
        for at in range(free):
            pull = line[found[at]] * direction
            ratio = max(reduced[found[at]] / pull, 0.0)
            if not second_pass:
                limit = min(limit, ratio + 0.1 * DUAL_FEASIBLE / abs(pull))
            elif ratio <= limit and abs(pull) > largest:
                best, largest = found[at], abs(pull)
    return best


@inner
def _pivot(t: Tableau, row: int, column: int, target: float) -> None:
    """Swap a row's variable, which stops at `target`, for a column's."""
    slope, columns, pivot_row = t.dense.slope, t.dense.counts[COLUMNS], t.work
    leaving, entering = t.dense.in_row[row], t.dense.in_column[column]
    inverse = 1.0 / slope[row, column]
    move = (target - t.value[leaving]) * inverse
    for other in range(columns):
        pivot_row[other] = -slope[row, other] * inverse
    pivot_row[column] = inverse
    for other_row in range(t.dense.counts[ROWS] + 1):  # The reduced costs are the last row.
        line = slope[other_row] if other_row < t.dense.counts[ROWS] else t.dense.reduced
        factor = line[column]
        line[column] = 0.0
        if other_row == row:
            for other in range(columns):
                line[other] = pivot_row[other]
        elif abs(factor) > NEGLIGIBLE:
            for other in range(columns):
                line[other] += factor * pivot_row[other]
            if other_row < t.dense.counts[ROWS]:
                t.value[t.dense.in_row[other_row]] += factor * move
    t.value[entering] += move
    t.value[leaving] = target
    t.dense.in_row[row], t.dense.in_column[column] = entering, leaving
    t.dense.place[entering], t.dense.place[leaving] = row + 1, -1 - column
    t.dense.counts[PRICES_CHECKED] = 0


@inner
def _leaving_row(t: Tableau, step: int) -> int:
    """The row furthest past a bound, or -1 if none is past one.

    Degenerate pivots can cycle, so after many a hash of the step and the variable picks among such rows.
    """
    value, lower, upper, in_row = t.value, t.lower, t.upper, t.dense.in_row
    row, worst = -1, 0.0
    for candidate in range(t.dense.counts[ROWS]):
        variable = np.uint64(in_row[candidate])
        excess = max(lower[variable] - value[variable], value[variable] - upper[variable])
        if excess > FEASIBLE:
            score = excess
            if step >= PIVOTS_BEFORE_SCRAMBLING:
                score = 1.0 + (step * 7919 + in_row[candidate]) ** 2 % 1009
            if score > worst:
                row, worst = candidate, score
    return row


@inner
def _price_out(t: Tableau, line: Floats, basic: int) -> None:
    """Extend a line of the tableau to the columns outside it, in `t.work`.

    `line` is the row of the variable `basic`. Or it is the reduced costs, with `basic` zero, and then the
    result is their change since the base.
    """
    _clear(t.work)
    if basic >= t.base.first_basic:
        t.work[basic] = 1.0
    for column in range(t.dense.counts[COLUMNS]):
        if t.dense.in_column[column] >= t.base.first_basic:
            t.work[t.dense.in_column[column]] = -line[column]
    _sparse_solve(t, t.base.backward, -ONE)


@inner
def _find_cheaper(t: Tableau, row: int, direction: float, ratio: float) -> None:
    """Rank the outside columns that mend a row at less than the given cost."""
    _price_out(t, t.dense.reduced, ZERO)
    for outside in range(t.base.nonbasic):
        t.urgency[outside] = t.base.reduced[outside] + t.work[outside]
    _price_out(t, t.dense.slope[row], t.dense.in_row[row])
    for outside in range(t.base.nonbasic):
        pull, value, reduced = t.work[outside] * direction, t.base.value[outside], t.urgency[outside]
        free = value < t.upper[outside] if pull > 0 else value > t.lower[outside]
        t.urgency[outside] = 0.0
        if t.dense.place[outside] == 0 and abs(pull) >= SMALLEST_PIVOT and free:
            own_ratio = max(reduced / pull, 0.0) + DUAL_FEASIBLE / abs(pull)
            if own_ratio < ratio:
                t.urgency[outside] = 1 / own_ratio


@inner
def _check_prices(t: Tableau) -> tuple[int, float]:
    """Phase 3, for columns: rank those outside whose reduced cost says that they ought to move.

    Returns how many there are, and the tableau's drift from the true reduced costs.
    """
    _price_out(t, t.dense.reduced, ZERO)
    work, base_reduced, can_rise, can_fall = t.work, t.base.reduced, t.base.can_move[0], t.base.can_move[1]
    found, drift, rows = 0, 0.0, t.dense.counts[ROWS]
    for member in range(rows + t.dense.counts[COLUMNS]):
        variable = t.dense.in_row[member] if member < rows else t.dense.in_column[member - rows]
        if variable < t.base.nonbasic:
            held = 0.0 if member < rows else t.dense.reduced[member - rows]
            apart = abs(base_reduced[variable] + work[variable] - held)
            drift = max(drift, apart / (1.0 + 1e-3 * abs(work[variable])))
            work[variable] = -base_reduced[variable]  # So that no member counts as a violation below.
    # Counting has no branches, so the usual case of finding nothing is quick.
    for variable in range(can_rise.size):
        reduced = base_reduced[variable] + work[variable]
        should_rise = (reduced < -DUAL_FEASIBLE) & can_rise[variable]
        should_fall = (reduced > DUAL_FEASIBLE) & can_fall[variable]
        found += should_rise | should_fall
    for variable in range(can_rise.size if found else 0):
        reduced = base_reduced[variable] + work[variable]
        can_move = can_rise[variable] if reduced < 0 else can_fall[variable]
        if abs(reduced) > DUAL_FEASIBLE and can_move:
            t.urgency[variable] = abs(reduced) / (abs(base_reduced[variable]) + 1e-6)
    return found, drift


@inner
def _check_quantities(t: Tableau) -> tuple[int, float]:
    """Phase 3, for rows: rank those outside that are past a bound.

    Returns how many there are, and the tableau's drift from the true values.
    """
    work, place, base_value, lower, upper = t.work, t.dense.place, t.base.value, t.lower, t.upper
    _clear(work)
    rows = t.dense.counts[ROWS]
    for member in range(rows + t.dense.counts[COLUMNS]):
        variable = t.dense.in_row[member] if member < rows else t.dense.in_column[member - rows]
        if variable < t.base.nonbasic:
            work[variable] = t.value[variable] - base_value[variable]
            _pass_on(t.base.forward, work, variable)
    _sparse_solve(t, t.base.forward, ONE)
    found, drift = 0, 0.0
    for variable in range(t.base.first_basic, work.size):
        value = base_value[variable] + work[variable]
        excess = max(lower[variable] - value, value - upper[variable])
        if place[variable] != 0:
            drift = max(drift, abs(value - t.value[variable]) / (1.0 + 1e-3 * abs(value)))
        elif excess > FEASIBLE:
            t.urgency[variable] = excess / (abs(work[variable]) + 1e-6)
            found += 1
    return found, drift


@inner
def _admit(t: Tableau) -> bool:
    """Phase 4: bring in the most urgent of the ranked variables, and say if there were any."""
    urgency, queue, waiting, least = t.urgency, t.queue, 0, 0.0
    for variable in range(urgency.size):  # An insertion sort that keeps only the first few.
        if urgency[variable] > least:
            at = min(waiting, JOIN_AT_ONCE - 1)
            waiting = at + 1
            while at and urgency[queue[at - 1]] < urgency[variable]:
                queue[at] = queue[at - 1]
                at -= 1
            queue[at] = variable
            if waiting == JOIN_AT_ONCE:
                least = urgency[queue[waiting - 1]]
    _clear(urgency)
    for at in range(waiting):
        if queue[at] >= t.base.nonbasic:
            _add_row(t, queue[at])
        elif at < COLUMNS_AT_ONCE:
            _add_column(t, queue[at])
    return waiting > 0


@inner
def cost(t: Tableau) -> float:
    """The objective, less that of the base solution."""
    total = 0.0
    for column in range(t.dense.counts[COLUMNS]):
        variable = t.dense.in_column[column]
        total += t.dense.reduced[column] * (t.value[variable] - t.base.value[variable])
    return total


@inner
def _meets_box(value: float, lower: float, upper: float, box: float) -> bool:
    """Whether a variable with these true bounds is at or past an artificial one."""
    return (value >= box and upper > box) or (value <= -box and lower < -box)


@inner
def _rests_on_box(t: Tableau, line: Floats, least: float) -> bool:
    """Whether a row, or the cost, depends by more than `least` on a column at an artificial bound."""
    rests = False
    for column in range(t.dense.counts[COLUMNS]):
        variable = t.dense.in_column[column]
        if _meets_box(t.value[variable], t.base.lower[variable], t.base.upper[variable], t.box[0]):
            rests |= abs(line[column]) > least
    return rests


@inner
def _widen_box(t: Tableau) -> None:
    """Move every artificial bound outwards, as far as the true one at most."""
    box = t.box[0]
    t.box[0] = WIDENING * box
    for variable in range(t.value.size):
        if box <= t.upper[variable] < t.base.upper[variable]:
            t.upper[variable] = min(t.base.upper[variable], t.box[0])
        if -box >= t.lower[variable] > t.base.lower[variable]:
            t.lower[variable] = max(t.base.lower[variable], -t.box[0])


@inner
def _dual_simplex(t: Tableau, steps: int) -> tuple[int, int]:
    """Phase 2: the dual simplex, which mends one row at a time and keeps the reduced costs' signs.

    Returns a status and the steps so far. OPTIMAL and INFEASIBLE hold for the tableau alone, GROWN means
    that it has more columns or a wider box, and STUCK that it is due for a check.
    """
    for step in range(steps, steps + PIVOTS_BETWEEN_CHECKS):
        row = _leaving_row(t, step)
        if row < 0:
            return OPTIMAL, step
        if t.cutoff[0] < np.inf and cost(t) > t.cutoff[0]:
            return CUT_OFF, step
        variable = t.dense.in_row[row]
        direction = 1.0 if t.value[variable] < t.lower[variable] else -1.0
        column = _ratio_test(t, row, direction)
        pull, ratio = 0.0, np.inf
        if column >= 0:
            pull = abs(t.dense.slope[row, column])
            ratio = (abs(t.dense.reduced[column]) + DUAL_FEASIBLE) / pull
        if pull < DOUBTFUL_PIVOT or ratio > DOUBTFUL_RATIO:
            _find_cheaper(t, row, direction, 0.999 * ratio)
            if _admit(t):
                return GROWN, step + 1
        if column < 0:
            value = t.value[variable]
            is_boxed = _meets_box(value, t.base.lower[variable], t.base.upper[variable], t.box[0])
            if is_boxed or _rests_on_box(t, t.dense.slope[row], np.float64(SMALLEST_PIVOT)):
                _widen_box(t)
                return GROWN, step + 1
            if not t.lower[variable] - HIGHS_FEASIBLE <= value <= t.upper[variable] + HIGHS_FEASIBLE:
                return INFEASIBLE, step
            # HiGHS would accept so small a violation, so the bound gives way.
            t.lower[variable] = min(t.lower[variable], value)
            t.upper[variable] = max(t.upper[variable], value)
            continue
        _pivot(t, row, column, t.lower[variable] if direction > 0 else t.upper[variable])
    return STUCK, steps + PIVOTS_BETWEEN_CHECKS


@inner
def solve(t: Tableau) -> int:
    """Re-optimise after a change to the controls' bounds or costs, by repeating the four phases.

    Returns:
        OPTIMAL if phase 3 found no violation and no drift, and no artificial bound holds the cost up.
        CUT_OFF if the basis is dual feasible for the whole program, at a cost above `t.cutoff`.
        INFEASIBLE if no column of the whole program can mend some row, even after a rebuild.
        OUT_OF_ROOM if the caller must enlarge the dense arrays, and call again.
        STUCK if rounding or cycling has prevented an answer, or the program is unbounded.
    """
    rebuilds, steps, allowed_drift = 0, ZERO, DRIFT
    if t.dense.counts[COLUMNS] == 0:
        _rebuild(t)
    while steps < MAX_PIVOTS and t.box[0] < WIDEST_BOX:
        spare_rows = t.dense.in_row.size - t.dense.counts[ROWS]
        spare_columns = t.dense.in_column.size - t.dense.counts[COLUMNS]
        if min(spare_rows, spare_columns) < JOIN_AT_ONCE:
            return OUT_OF_ROOM
        _flip_bounds(t)
        status, steps = _dual_simplex(t, steps + 1)
        if status == GROWN:
            continue
        found, drift = 0, 0.0
        if not t.dense.counts[PRICES_CHECKED]:
            found, drift = _check_prices(t)
        if status == OPTIMAL and not found and drift <= allowed_drift:
            t.dense.counts[PRICES_CHECKED] = 1
            found, drift = _check_quantities(t)
        unfinished = found > 0 or status == STUCK
        # On the way to an answer, the tableau need only be accurate enough to steer by.
        is_accurate = drift <= (1e3 * allowed_drift if unfinished else allowed_drift)
        if is_accurate and (status != INFEASIBLE or rebuilds):
            if unfinished:
                _admit(t)
            elif status != INFEASIBLE and _rests_on_box(t, t.dense.reduced, np.float64(DUAL_FEASIBLE)):
                _widen_box(t)
            else:
                return status
        elif rebuilds == MAX_REBUILDS:
            break
        else:
            rebuilds, allowed_drift = rebuilds + 1, min(3 * allowed_drift, 100 * DRIFT)
            _clear(t.urgency)
            _rebuild(t)
    _clear(t.urgency)
    return STUCK


@inner
def fix(t: Tableau, control: int, value: float) -> None:
    """Hold a control at a value for the next solve."""
    t.lower[control] = t.upper[control] = value
    t.base.lower[control] = t.base.upper[control] = value


@inner
def reduced_cost(t: Tableau, variable: int) -> float:
    """The cost's derivative with respect to a variable of the tableau."""
    return t.dense.reduced[-1 - t.dense.place[variable]] if t.dense.place[variable] < 0 else 0.0


@inner
def rate(t: Tableau, variable: int, moved: int) -> float:
    """How one variable of the tableau changes with another, if that is nonbasic."""
    row, column = t.dense.place[variable] - 1, -1 - t.dense.place[moved]
    return t.dense.slope[row, column] if row >= 0 and column >= 0 else 1.0 * (variable == moved)


@inner
def reach(t: Tableau, moved: int) -> tuple[float, float]:
    """How far a variable can rise before a row meets its bound, and before one is clearly past it."""
    column, within, beyond = -1 - t.dense.place[moved], 0.0, 2 * HIGHS_FEASIBLE
    if column >= 0:
        within = beyond = np.inf
        for row in range(t.dense.counts[ROWS]):
            variable, pull = t.dense.in_row[row], t.dense.slope[row, column]
            if abs(pull) >= SMALLEST_PIVOT:
                room = max(((t.upper if pull > 0 else t.lower)[variable] - t.value[variable]) / pull, 0.0)
                if room + 2 * HIGHS_FEASIBLE / abs(pull) < beyond:
                    within, beyond = room, room + 2 * HIGHS_FEASIBLE / abs(pull)
    return within, beyond
