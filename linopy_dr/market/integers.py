"""The market's integer decisions in one scenario.

A market has a few binaries beside a large linear program. Branching on them with warm re-solves is many times
faster than a MIP solver, which spends its time on cuts and heuristics. The MIP solver is the fallback.
"""

from collections.abc import Sequence
from dataclasses import replace

import highspy
import numpy as np

from linopy_dr.market.program import Program, load_highs, run_highs
from linopy_dr.runtime.arrays import Floats, Ints

Status = highspy.HighsModelStatus
MOST_NODES = 400
WHOLE = 1e-8  # how near a whole number counts as one
CHEAPER = 1e-6  # $/h; a smaller saving is a tie


def relaxed(program: Program) -> Program:
    return replace(program, integers=program.integers[:0], conditions=None)


def settle_integers(highs: highspy.Highs, program: Program, hint: Floats | None = None) -> Floats:
    """The values of `program.integers` in a least-cost dispatch. `hint` is a likely answer.

    `highs` holds the relaxed program, perhaps with a basis. It is left at the optimum with the integers
    fixed, ready to give prices.
    """
    columns = program.integers.astype(np.int32)
    best = branch(highs, program, hint)
    if best is None:
        best = _solve_as_mip(program)
    highs.setOptionValue("objective_bound", np.inf)
    highs.changeColsBounds(columns.size, columns, best, best)
    run_highs(highs, program.scenario)
    return best


def branch(highs: highspy.Highs, program: Program, hint: Floats | None) -> Floats | None:
    """Depth-first branch and bound. None if it takes too long, finds nothing or meets numerical trouble."""
    columns = program.integers.astype(np.int32)
    choices = exclusive_groups(program)
    best, cutoff = None, np.inf
    lower, upper = np.ceil(program.lower[columns]), np.floor(program.upper[columns])
    waiting = [(-np.inf, lower, upper)]
    if hint is not None and np.array_equal(hint, hint.clip(lower, upper)):
        waiting.append((-np.inf, hint, hint))
    for _ in range(MOST_NODES):
        waiting = [node for node in waiting if node[0] < cutoff]
        if not waiting:
            return best
        _, lower, upper = waiting.pop()
        highs.changeColsBounds(columns.size, columns, lower, upper)
        highs.setOptionValue("objective_bound", cutoff)
        highs.run()
        status, cost = highs.getModelStatus(), highs.getObjectiveValue()
        if status not in (Status.kOptimal, Status.kInfeasible, Status.kObjectiveBound):
            return None
        if status != Status.kOptimal or cost >= cutoff:
            continue
        solution = highs.getSolution()
        values = _picked(solution.col_value, program.integers).clip(lower, upper)
        if np.abs(values - values.round()).max() <= WHOLE:
            best, cutoff = values.round() + 0.0, cost - CHEAPER
            continue
        # Moving a column one step off its bound costs at least its reduced cost.
        rise, room = _picked(solution.col_dual, program.integers), cutoff - cost
        lower, upper = np.where(-rise > room, upper, lower), np.where(rise > room, lower, upper)
        waiting += [(cost, *bounds) for bounds in _halves(values, lower, upper, choices)]
    return None


def _picked(values: Sequence[float], columns: Ints) -> Floats:
    """HiGHS gives a list, and making an array of it all takes a tenth of a re-solve."""
    return np.array([values[column] for column in columns])


def _halves(values: Floats, lower: Floats, upper: Floats, choices: list[Ints]) -> list[tuple[Floats, Floats]]:
    """Two pairs of bounds that exclude these fractional values and no whole ones, the likelier pair last."""
    fraction = np.abs(values - values.round())
    for members in choices:
        used = np.flatnonzero(values[members] > WHOLE)
        if used.size > 1:
            middle = np.clip(int(values[members] @ np.arange(members.size)), used[0], used[-1] - 1) + 1
            parts = sorted((members[:middle], members[middle:]), key=lambda part: -values[part].sum())
            return [(lower, _with(upper, part, 0.0)) for part in parts]
    column = fraction.argmax()
    down = (lower, _with(upper, column, np.floor(values[column])))
    up = (_with(lower, column, np.ceil(values[column])), upper)
    return [down, up] if values[column] % 1 > 0.5 else [up, down]


def _with(bounds: Floats, where: Ints | np.intp, value: float) -> Floats:
    bounds = bounds.copy()
    bounds[where] = value
    return bounds


def exclusive_groups(program: Program) -> list[Ints]:
    """The groups of binaries of which a row demands exactly one, as positions in `program.integers`."""
    entries = np.bincount(program.matrix.indices, minlength=program.matrix.shape[0])
    ones = (program.matrix[:, program.integers] == 1).toarray() & (program.lower[program.integers] == 0)
    pure = (ones.sum(axis=1) == entries) & (program.row_lower == 1) & (program.row_upper == 1)
    return [np.flatnonzero(row) for row in ones[pure]]


def _solve_as_mip(program: Program) -> Floats:
    highs = load_highs(program, mip_rel_gap=0.0)
    run_highs(highs, program.scenario)
    return np.round(np.asarray(highs.getSolution().col_value)[program.integers]) + 0.0
