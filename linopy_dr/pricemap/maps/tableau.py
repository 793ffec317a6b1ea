"""A dual simplex on the few rows and columns that move when the consumer does.

HiGHS solves the market once. From its optimal basis, a small dense tableau holds only the variables that
have had to enter or leave so far. Each answer is then checked against the whole program with two sparse
solves, and whatever it violates joins the tableau. An answer that passes is optimal for the whole market.

Variables are numbered in the order of the base factorisation: the base's nonbasic ones, then scratch
entries, then its basic ones. In that order they depend on each other through a triangular matrix.
"""

from typing import NamedTuple

import numpy as np

from linopy_dr.runtime.arrays import Floats, Ints
from linopy_dr.runtime.jit import ONE, ZERO, inner

OPTIMAL, INFEASIBLE, OUT_OF_ROOM, STUCK, GROWN = range(5)
ROWS, COLUMNS, NONBASIC, FIRST_BASIC, PRICES_CHECKED = range(5)

FEASIBLE = 1e-9
ROUNDING = 1e-7  # An excess that nothing can mend is forgiven up to HiGHS's own tolerance.
DUAL_FEASIBLE = 1e-8
SMALLEST_PIVOT = 1e-8
DRIFT = 1e-8
JOIN_AT_ONCE = 8
DOUBTFUL_PIVOT, DOUBTFUL_RATIO = 1e-2, 1e3
PIVOTS_BETWEEN_CHECKS, PATIENCE, MOST_STEPS, MOST_RESTARTS = 300, 5000, 50_000, 8


class Tableau(NamedTuple):
    """`slope[row, column]` is how basic `in_row[row]` changes with nonbasic `in_column[column]`.

    `place[variable]` is 1 + its row, -1 - its column, or 0 outside the tableau.
    """

    slope: Floats
    reduced: Floats
    in_row: Ints
    in_column: Ints
    place: Ints
    counts: Ints
    value: Floats
    lower: Floats
    upper: Floats
    base_value: Floats
    base_reduced: Floats
    work: Floats
    urgency: Floats
    forward_start: Ints
    forward_target: Ints
    forward_weight: Floats
    backward_start: Ints
    backward_target: Ints
    backward_weight: Floats


@inner
def _spread(start: Ints, target: Ints, weight: Floats, work: Floats, step: int) -> None:
    """A sparse triangular solve: from nonbasic moves to basic ones, or back from weights on basic ones."""
    source = 0 if step > 0 else work.size - 1
    for _ in range(work.size):
        amount = work[source]
        if abs(amount) > 1e-14:
            for entry in range(np.uint64(start[source]), np.uint64(start[source + 1])):
                work[np.uint64(target[entry])] += weight[entry] * amount
        source += step


@inner
def _clear(work: Floats) -> None:
    for i in range(work.size):
        work[i] = 0.0


@inner
def _add_row(t: Tableau, variable: int) -> None:
    row, columns, work, slope = t.counts[ROWS], t.counts[COLUMNS], t.work, t.slope
    _clear(work)
    work[variable] = 1.0
    _spread(t.backward_start, t.backward_target, t.backward_weight, work, -ONE)
    for column in range(columns):
        other = t.in_column[column]
        slope[row, column] = work[other] if other < t.counts[NONBASIC] else 0.0
    for above in range(row):
        other = t.in_row[above]
        if other < t.counts[NONBASIC] and work[other] != 0:
            for column in range(columns):
                slope[row, column] += work[other] * slope[above, column]
    t.in_row[row] = variable
    t.place[variable] = row + 1
    t.counts[ROWS] += 1


@inner
def _add_column(t: Tableau, variable: int) -> None:
    rows, column, work, slope = t.counts[ROWS], t.counts[COLUMNS], t.work, t.slope
    _clear(work)
    work[variable] = 1.0
    _spread(t.forward_start, t.forward_target, t.forward_weight, work, ONE)
    t.reduced[column] = t.base_reduced[variable]
    for row in range(rows):
        other = t.in_row[row]
        slope[row, column] = work[other] if other >= t.counts[FIRST_BASIC] else 0.0
    for left in range(column):
        other = t.in_column[left]
        if other >= t.counts[FIRST_BASIC] and work[other] != 0:
            t.reduced[column] -= work[other] * t.reduced[left]
            for row in range(rows):
                slope[row, column] -= work[other] * slope[row, left]
    t.in_column[column] = variable
    t.place[variable] = -1 - column
    t.value[variable] = t.base_value[variable]
    t.counts[COLUMNS] += 1


@inner
def _restart(t: Tableau, controls: int) -> None:
    """Go back to the base basis with the same members, shedding accumulated rounding."""
    t.counts[ROWS] = t.counts[COLUMNS] = t.counts[PRICES_CHECKED] = 0
    for variable in range(t.counts[FIRST_BASIC], t.place.size):
        if t.place[variable] != 0:
            _add_row(t, variable)
    for variable in range(t.counts[NONBASIC]):
        if t.place[variable] != 0 or variable < controls:
            _add_column(t, variable)


@inner
def _settle(t: Tableau) -> None:
    """Put each nonbasic variable on the bound that its reduced cost asks for, and follow with the basic."""
    columns, value, move, slope = t.counts[COLUMNS], t.value, t.work, t.slope
    for column in range(columns):
        variable = t.in_column[column]
        if t.reduced[column] > DUAL_FEASIBLE or value[variable] < t.lower[variable]:
            value[variable] = t.lower[variable]
        if t.reduced[column] < -DUAL_FEASIBLE or value[variable] > t.upper[variable]:
            value[variable] = t.upper[variable]
        move[column] = value[variable] - t.base_value[variable]
    for row in range(t.counts[ROWS]):
        value[t.in_row[row]] = t.base_value[t.in_row[row]]
    for column in range(columns):
        if move[column] != 0:
            for row in range(t.counts[ROWS]):
                value[t.in_row[row]] += slope[row, column] * move[column]


@inner
def _entering(t: Tableau, row: int, direction: float) -> int:
    """Harris's ratio test: of the columns that nearly tie for the least cost, the best conditioned."""
    slope, reduced, value, lower, upper, in_column = (
        t.slope,
        t.reduced,
        t.value,
        t.lower,
        t.upper,
        t.in_column,
    )
    limit, best, largest = np.inf, -1, 0.0
    for second_pass in range(2):
        for column in range(t.counts[COLUMNS]):
            pull = slope[row, column] * direction
            if abs(pull) < SMALLEST_PIVOT:
                continue
            variable = in_column[column]
            if value[variable] >= upper[variable] if pull > 0 else value[variable] <= lower[variable]:
                continue
            ratio = max(reduced[column] / pull, 0.0)
            if not second_pass:
                limit = min(limit, ratio + 0.1 * DUAL_FEASIBLE / abs(pull))
            elif ratio <= limit and abs(pull) > largest:
                best, largest = column, abs(pull)
    return best


@inner
def _pivot(t: Tableau, row: int, column: int, target: float) -> None:
    """Swap a row's variable, which stops at `target`, for a column's."""
    slope, columns, pivot_row = t.slope, t.counts[COLUMNS], t.work
    leaving, entering = t.in_row[row], t.in_column[column]
    inverse = 1.0 / slope[row, column]
    move = (target - t.value[leaving]) * inverse
    for other in range(columns):
        pivot_row[other] = -slope[row, other] * inverse
    pivot_row[column] = inverse
    for other_row in range(t.counts[ROWS] + 1):
        line = slope[other_row] if other_row < t.counts[ROWS] else t.reduced
        factor = 1.0 if other_row == row else line[column]
        line[column] = 0.0
        if other_row == row:
            for other in range(columns):
                line[other] = pivot_row[other]
        elif abs(factor) > 1e-14:
            for other in range(columns):
                line[other] += factor * pivot_row[other]
            if other_row < t.counts[ROWS]:
                t.value[t.in_row[other_row]] += factor * move
    t.value[entering] += move
    t.value[leaving] = target
    t.in_row[row], t.in_column[column] = entering, leaving
    t.place[entering], t.place[leaving] = row + 1, -1 - column
    t.counts[PRICES_CHECKED] = 0


@inner
def _leaving(t: Tableau, step: int) -> int:
    """The row furthest past a bound. Degenerate pivots can cycle, so after many the choice is scrambled."""
    value, lower, upper, in_row = t.value, t.lower, t.upper, t.in_row
    row, worst = -1, 0.0
    for candidate in range(t.counts[ROWS]):
        variable = in_row[candidate]
        excess = max(lower[variable] - value[variable], value[variable] - upper[variable])
        if excess > FEASIBLE:
            score = excess if step < PATIENCE else 1.0 + (step * 7919 + variable) ** 2 % 1009
            if score > worst:
                row, worst = candidate, score
    return row


@inner
def _price_out(t: Tableau, line: Floats, basic: int) -> None:
    """Extend a tableau row, or the change in reduced costs, to the columns outside the tableau."""
    _clear(t.work)
    if basic >= t.counts[FIRST_BASIC]:
        t.work[basic] = 1.0
    for column in range(t.counts[COLUMNS]):
        if t.in_column[column] >= t.counts[FIRST_BASIC]:
            t.work[t.in_column[column]] = -line[column]
    _spread(t.backward_start, t.backward_target, t.backward_weight, t.work, -ONE)


@inner
def _find_cheaper(t: Tableau, row: int, direction: float, ratio: float) -> None:
    """Rank the outside columns that mend a row at less than the given cost."""
    _price_out(t, t.reduced, ZERO)
    for outside in range(t.counts[NONBASIC]):
        t.urgency[outside] = t.base_reduced[outside] + t.work[outside]
    _price_out(t, t.slope[row], t.in_row[row])
    for outside in range(t.counts[NONBASIC]):
        pull, value, reduced = t.work[outside] * direction, t.base_value[outside], t.urgency[outside]
        free = value < t.upper[outside] if pull > 0 else value > t.lower[outside]
        t.urgency[outside] = 0.0
        if t.place[outside] == 0 and abs(pull) >= SMALLEST_PIVOT and free:
            own_ratio = max(reduced / pull, 0.0) + DUAL_FEASIBLE / abs(pull)
            if own_ratio < ratio:
                t.urgency[outside] = 1 / own_ratio


@inner
def _check_prices(t: Tableau) -> tuple[int, float]:
    """Rank the outside columns that ought to move. Also the tableau's drift from the true reduced costs."""
    _price_out(t, t.reduced, ZERO)
    work, base_reduced, place, base_value, lower, upper = (
        t.work,
        t.base_reduced,
        t.place,
        t.base_value,
        t.lower,
        t.upper,
    )
    found, drift = 0, 0.0
    for variable in range(t.counts[NONBASIC]):
        reduced = base_reduced[variable] + work[variable]
        if place[variable] != 0:
            held = t.reduced[-1 - place[variable]] if place[variable] < 0 else 0.0
            drift = max(drift, abs(reduced - held) / (1.0 + 1e-3 * abs(work[variable])))
        elif (reduced < -DUAL_FEASIBLE and base_value[variable] < upper[variable]) or (
            reduced > DUAL_FEASIBLE and base_value[variable] > lower[variable]
        ):
            t.urgency[variable] = abs(reduced) / (abs(base_reduced[variable]) + 1e-6)
            found += 1
    return found, drift


@inner
def _check_quantities(t: Tableau) -> tuple[int, float]:
    """Rank the outside rows that are past a bound. Also the tableau's drift from the true values."""
    work, place, base_value, lower, upper = t.work, t.place, t.base_value, t.lower, t.upper
    _clear(work)
    for member in range(t.counts[ROWS] + t.counts[COLUMNS]):
        variable = t.in_row[member] if member < t.counts[ROWS] else t.in_column[member - t.counts[ROWS]]
        if variable < t.counts[NONBASIC]:
            work[variable] = t.value[variable] - base_value[variable]
    _spread(t.forward_start, t.forward_target, t.forward_weight, work, ONE)
    found, drift = 0, 0.0
    for variable in range(t.counts[FIRST_BASIC], work.size):
        value = base_value[variable] + work[variable]
        excess = max(lower[variable] - value, value - upper[variable])
        if place[variable] != 0:
            drift = max(drift, abs(value - t.value[variable]) / (1.0 + 1e-3 * abs(value)))
        elif excess > FEASIBLE:
            t.urgency[variable] = excess / (abs(work[variable]) + 1e-6)
            found += 1
    return found, drift


@inner
def _admit(t: Tableau) -> int:
    """Bring in the most urgent variables, and say how many came."""
    urgency, admitted = t.urgency, 0
    while admitted < JOIN_AT_ONCE:
        best = ZERO
        for variable in range(urgency.size):
            if urgency[variable] > urgency[best]:
                best = variable
        if urgency[best] == 0:
            break
        urgency[best] = 0.0
        if best < t.counts[NONBASIC]:
            _add_column(t, best)
        else:
            _add_row(t, best)
        admitted += 1
    _clear(urgency)
    return admitted


@inner
def _pivot_on(t: Tableau, steps: int) -> tuple[int, int]:
    """Pivot until the tableau is feasible, or has grown, or is due for a check. Also the steps so far."""
    for step in range(steps, steps + PIVOTS_BETWEEN_CHECKS):
        row = _leaving(t, step)
        if row < 0:
            return OPTIMAL, step
        variable = t.in_row[row]
        direction = 1.0 if t.value[variable] < t.lower[variable] else -1.0
        column = _entering(t, row, direction)
        pull, ratio = 0.0, np.inf
        if column >= 0:
            pull = abs(t.slope[row, column])
            ratio = (abs(t.reduced[column]) + DUAL_FEASIBLE) / pull
        # A small pivot or a leap in price usually means that the right column is still outside.
        if pull < DOUBTFUL_PIVOT or ratio > DOUBTFUL_RATIO:
            _find_cheaper(t, row, direction, 0.999 * ratio)
            if _admit(t):
                return GROWN, step + 1
        if column < 0:
            value = t.value[variable]
            if not t.lower[variable] - ROUNDING <= value <= t.upper[variable] + ROUNDING:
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
    """Re-optimise after a change to the first `controls` variables."""
    restarts, steps, allowed_drift = 0, ZERO, DRIFT
    if t.counts[COLUMNS] == 0:
        _restart(t, controls)
    while steps < MOST_STEPS:
        if (
            t.counts[ROWS] + JOIN_AT_ONCE > t.in_row.size
            or t.counts[COLUMNS] + JOIN_AT_ONCE > t.in_column.size
        ):
            return OUT_OF_ROOM
        _settle(t)
        status, steps = _pivot_on(t, steps + 1)
        if status == GROWN:
            continue
        found, drift = 0, 0.0
        if not t.counts[PRICES_CHECKED]:
            found, drift = _check_prices(t)
        if status == OPTIMAL and not found and drift <= allowed_drift:
            t.counts[PRICES_CHECKED] = 1
            found, drift = _check_quantities(t)
        unfinished = found > 0 or status == STUCK
        if drift <= (1e3 * allowed_drift if unfinished else allowed_drift) and (
            status != INFEASIBLE or restarts
        ):
            if not unfinished:
                return status
            _admit(t)
        elif restarts == MOST_RESTARTS:
            break
        else:
            restarts, allowed_drift = restarts + 1, min(3 * allowed_drift, 100 * DRIFT)
            _clear(t.urgency)
            _restart(t, controls)
    _clear(t.urgency)
    return STUCK


@inner
def reduced_cost(t: Tableau, variable: int) -> float:
    return t.reduced[-1 - t.place[variable]] if t.place[variable] < 0 else 0.0


@inner
def cost(t: Tableau) -> float:
    """The objective, less that of the base solution."""
    total = 0.0
    for column in range(t.counts[COLUMNS]):
        variable = t.in_column[column]
        total += t.reduced[column] * (t.value[variable] - t.base_value[variable])
    return total
