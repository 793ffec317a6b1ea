"""A dual simplex on the few rows and columns that move when the consumer does.

HiGHS solves the market once. From its optimal basis, a small dense tableau holds only the variables that
have had to enter or leave so far. Each answer is then checked against the whole program with two sparse
solves, and whatever it violates joins the tableau. An answer that passes is optimal for the whole market.

A solve repeats four phases: `_settle`, `_pivot_on`, `_check_prices` with `_check_quantities`, and `_admit`.
It is the textbook dual simplex for bounded variables, with Harris's two-pass ratio test.

Variables are numbered in the order of the base factorisation: the base's nonbasic ones, then scratch
entries, then its basic ones. In that order they depend on each other through a triangular matrix.
"""

from typing import NamedTuple

import numpy as np

from linopy_dr.pricemap.tolerances import (
    DRIFT,
    DUAL_FEASIBLE,
    FEASIBLE,
    HIGHS_FEASIBLE,
    SAME_PLACE,
    SMALLEST_PIVOT,
)
from linopy_dr.runtime.arrays import Floats, Ints
from linopy_dr.runtime.jit import ONE, ZERO, inner

OPTIMAL, INFEASIBLE, OUT_OF_ROOM, STUCK, GROWN, CUT_OFF = range(6)
ROWS, COLUMNS, PRICES_CHECKED, UPDATES_LEFT = range(4)

JOIN_AT_ONCE = 8
MOST_UPDATES, LARGE_MOVE = 20, 1e3  # Rounding builds up in values that are only updated.
COLUMNS_AT_ONCE = 3  # Most columns that seem needed are not, once the most urgent has moved.
DOUBTFUL_PIVOT, DOUBTFUL_RATIO = 1e-2, 1e3
PIVOTS_BETWEEN_CHECKS, PATIENCE, MOST_STEPS, MOST_REBUILDS = 300, 5000, 50_000, 8
WIDENING, WIDEST_BOX = 8.0, 1e20


class Triangle(NamedTuple):
    """A sparse matrix: variable v passes `weight` of itself to each `target[start[v]:start[v + 1]]`."""

    start: Ints
    target: Ints
    weight: Floats


class Base(NamedTuple):
    """The whole program at HiGHS's optimal basis. No pivot changes it."""

    value: Floats
    reduced: Floats
    lower: Floats  # The true bounds, which may be infinite.
    upper: Floats
    forward: Triangle  # From moves of the nonbasic variables to moves of the basic ones.
    backward: Triangle  # Its transpose.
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
    lower: Floats
    upper: Floats
    value: Floats  # Up to date only for the variables in `dense`.
    work: Floats  # Scratch, which any function may overwrite.
    urgency: Floats  # How badly each outside variable is needed; zero between solves.
    candidates: Ints  # Scratch for the ratio test.
    queue: Ints  # Room for the JOIN_AT_ONCE most urgent.
    cutoff: Floats  # One cost. A solve that proves the optimum to be higher may end there, as CUT_OFF.
    box: Floats  # One size, to which `lower` and `upper` are cut. It grows whenever that would matter.


@inner
def _pass_on(triangle: Triangle, work: Floats, source: int) -> None:
    amount, start = work[np.uint64(source)], triangle.start
    if abs(amount) > 1e-14:
        for entry in range(np.uint64(start[np.uint64(source)]), np.uint64(start[np.uint64(source + 1)])):
            work[np.uint64(triangle.target[entry])] += triangle.weight[entry] * amount


@inner
def _spread(t: Tableau, triangle: Triangle, step: int) -> None:
    """A sparse triangular solve: on from what nonbasic moves have passed on, or back from basic weights."""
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
    _spread(t, t.base.backward, -ONE)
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
    _spread(t, t.base.forward, ONE)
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
def _rebuild(t: Tableau, controls: int) -> None:
    """Go back to the base basis with the same members, shedding accumulated rounding."""
    t.dense.counts[ROWS] = t.dense.counts[COLUMNS] = t.dense.counts[PRICES_CHECKED] = 0
    t.dense.counts[UPDATES_LEFT] = 0
    for variable in range(t.base.first_basic, t.dense.place.size):
        if t.dense.place[variable] != 0:
            _add_row(t, variable)
    for variable in range(t.base.nonbasic):
        if t.dense.place[variable] != 0 or variable < controls:
            _add_column(t, variable)


@inner
def _settle(t: Tableau) -> None:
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
        t.dense.counts[UPDATES_LEFT] = MOST_UPDATES
        for column in range(columns):
            move[column] = value[t.dense.in_column[column]] - t.base.value[t.dense.in_column[column]]
        for row in range(t.dense.counts[ROWS]):
            value[t.dense.in_row[row]] = t.base.value[t.dense.in_row[row]]
    for column in range(columns):
        if move[column] != 0:
            for row in range(t.dense.counts[ROWS]):
                value[t.dense.in_row[row]] += slope[row, column] * move[column]


@inner
def _entering(t: Tableau, row: int, direction: float) -> int:
    """Harris's ratio test: of the columns that nearly tie for the least cost, the best conditioned."""
    line, reduced, in_column, found = t.dense.slope[row], t.dense.reduced, t.dense.in_column, t.candidates
    # Listing them has no branches, which would be mispredicted.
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
    for other_row in range(t.dense.counts[ROWS] + 1):
        line = slope[other_row] if other_row < t.dense.counts[ROWS] else t.dense.reduced
        factor = 1.0 if other_row == row else line[column]
        line[column] = 0.0
        if other_row == row:
            for other in range(columns):
                line[other] = pivot_row[other]
        elif abs(factor) > 1e-14:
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
def _leaving(t: Tableau, step: int) -> int:
    """The row furthest past a bound. Degenerate pivots can cycle, so after many the choice is scrambled."""
    value, lower, upper, in_row = t.value, t.lower, t.upper, t.dense.in_row
    row, worst = -1, 0.0
    for candidate in range(t.dense.counts[ROWS]):
        variable = np.uint64(in_row[candidate])
        excess = max(lower[variable] - value[variable], value[variable] - upper[variable])
        if excess > FEASIBLE:
            score = excess if step < PATIENCE else 1.0 + (step * 7919 + in_row[candidate]) ** 2 % 1009
            if score > worst:
                row, worst = candidate, score
    return row


@inner
def _price_out(t: Tableau, line: Floats, basic: int) -> None:
    """Extend a tableau row, or the change in reduced costs, to the columns outside the tableau."""
    _clear(t.work)
    if basic >= t.base.first_basic:
        t.work[basic] = 1.0
    for column in range(t.dense.counts[COLUMNS]):
        if t.dense.in_column[column] >= t.base.first_basic:
            t.work[t.dense.in_column[column]] = -line[column]
    _spread(t, t.base.backward, -ONE)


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
            work[variable] = -base_reduced[variable]
    # Counting has no branches, so the usual case of finding nothing is quick.
    for variable in range(can_rise.size):
        reduced = base_reduced[variable] + work[variable]
        found += ((reduced < -DUAL_FEASIBLE) & can_rise[variable]) | (
            (reduced > DUAL_FEASIBLE) & can_fall[variable]
        )
    for variable in range(can_rise.size if found else 0):
        reduced = base_reduced[variable] + work[variable]
        if (reduced < -DUAL_FEASIBLE and can_rise[variable]) or (
            reduced > DUAL_FEASIBLE and can_fall[variable]
        ):
            t.urgency[variable] = abs(reduced) / (abs(base_reduced[variable]) + 1e-6)
    return found, drift


@inner
def _check_quantities(t: Tableau) -> tuple[int, float]:
    """Phase 3, for rows: rank those outside that are past a bound.

    Returns how many there are, and the tableau's drift from the true values.
    """
    work, place, base_value, lower, upper = t.work, t.dense.place, t.base.value, t.lower, t.upper
    _clear(work)
    for member in range(t.dense.counts[ROWS] + t.dense.counts[COLUMNS]):
        variable = (
            t.dense.in_row[member]
            if member < t.dense.counts[ROWS]
            else t.dense.in_column[member - t.dense.counts[ROWS]]
        )
        if variable < t.base.nonbasic:
            work[variable] = t.value[variable] - base_value[variable]
            _pass_on(t.base.forward, work, variable)
    _spread(t, t.base.forward, ONE)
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
    for variable in range(urgency.size):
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
def _meets_box(t: Tableau, variable: int) -> bool:
    """Whether a variable is at or past an artificial bound."""
    value, box = t.value[variable], t.box[0]
    return (value >= box and t.base.upper[variable] > box) or (
        value <= -box and t.base.lower[variable] < -box
    )


@inner
def _rests_on_box(t: Tableau, line: Floats, least: float) -> bool:
    """Whether a row, or the cost, depends by more than `least` on a column at an artificial bound."""
    rests = False
    for column in range(t.dense.counts[COLUMNS]):
        rests |= abs(line[column]) > least and _meets_box(t, t.dense.in_column[column])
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
def _pivot_on(t: Tableau, steps: int) -> tuple[int, int]:
    """Phase 2: the dual simplex, which mends one row at a time and keeps the reduced costs' signs.

    Returns a status and the steps so far. OPTIMAL and INFEASIBLE hold for the tableau alone, GROWN means
    that it has more columns or a wider box, and STUCK that it is due for a check.
    """
    for step in range(steps, steps + PIVOTS_BETWEEN_CHECKS):
        row = _leaving(t, step)
        if row < 0:
            return OPTIMAL, step
        if t.cutoff[0] < np.inf and cost(t) > t.cutoff[0]:
            return CUT_OFF, step
        variable = t.dense.in_row[row]
        direction = 1.0 if t.value[variable] < t.lower[variable] else -1.0
        column = _entering(t, row, direction)
        pull, ratio = 0.0, np.inf
        if column >= 0:
            pull = abs(t.dense.slope[row, column])
            ratio = (abs(t.dense.reduced[column]) + DUAL_FEASIBLE) / pull
        # A small pivot or a leap in price usually means that the right column is still outside.
        if pull < DOUBTFUL_PIVOT or ratio > DOUBTFUL_RATIO:
            _find_cheaper(t, row, direction, 0.999 * ratio)
            if _admit(t):
                return GROWN, step + 1
        if column < 0:
            if _meets_box(t, variable) or _rests_on_box(t, t.dense.slope[row], np.float64(SMALLEST_PIVOT)):
                _widen_box(t)
                return GROWN, step + 1
            value = t.value[variable]
            if not t.lower[variable] - HIGHS_FEASIBLE <= value <= t.upper[variable] + HIGHS_FEASIBLE:
                return INFEASIBLE, step
            t.lower[variable], t.upper[variable] = (
                min(t.lower[variable], value),
                max(t.upper[variable], value),
            )
            continue
        _pivot(t, row, column, t.lower[variable] if direction > 0 else t.upper[variable])
    return STUCK, steps + PIVOTS_BETWEEN_CHECKS


@inner
def solve(t: Tableau, controls: int) -> int:
    """Re-optimise after a change to the first `controls` variables, by repeating the four phases.

    OPTIMAL means that phase 3 found nothing and no drift, so the answer is the whole program's. Drift
    rebuilds the tableau, and INFEASIBLE is believed only after a rebuild. After OUT_OF_ROOM the caller
    enlarges the dense arrays and calls again.
    """
    rebuilds, steps, allowed_drift = 0, ZERO, DRIFT
    if t.dense.counts[COLUMNS] == 0:
        _rebuild(t, controls)
    while steps < MOST_STEPS and t.box[0] < WIDEST_BOX:
        if (
            t.dense.counts[ROWS] + JOIN_AT_ONCE > t.dense.in_row.size
            or t.dense.counts[COLUMNS] + JOIN_AT_ONCE > t.dense.in_column.size
        ):
            return OUT_OF_ROOM
        _settle(t)
        status, steps = _pivot_on(t, steps + 1)
        if status == GROWN:
            continue
        found, drift = 0, 0.0
        if not t.dense.counts[PRICES_CHECKED]:
            found, drift = _check_prices(t)
        if status == OPTIMAL and not found and drift <= allowed_drift:
            t.dense.counts[PRICES_CHECKED] = 1
            found, drift = _check_quantities(t)
        unfinished = found > 0 or status == STUCK
        if drift <= (1e3 * allowed_drift if unfinished else allowed_drift) and (
            status != INFEASIBLE or rebuilds
        ):
            if unfinished:
                _admit(t)
            elif status != INFEASIBLE and _rests_on_box(t, t.dense.reduced, np.float64(DUAL_FEASIBLE)):
                _widen_box(t)
            else:
                return status
        elif rebuilds == MOST_REBUILDS:
            break
        else:
            rebuilds, allowed_drift = rebuilds + 1, min(3 * allowed_drift, 100 * DRIFT)
            _clear(t.urgency)
            _rebuild(t, controls)
    _clear(t.urgency)
    return STUCK


@inner
def reduced_cost(t: Tableau, variable: int) -> float:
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
    return within, beyond + SAME_PLACE
