"""Bases from which HiGHS starts. From a good one, a clearing takes a few pivots in place of thousands."""

from dataclasses import dataclass

import highspy
import numpy as np
from numpy.typing import NDArray

from linopy_dr.market.program import Program, load_highs, run_highs, take_care
from linopy_dr.runtime.arrays import Floats, Ints

DEVEX = 1
_STATUS = np.array(
    [getattr(highspy.HighsBasisStatus, name) for name in ("kLower", "kBasic", "kUpper", "kZero")],
    dtype=object,
)
AT_LOWER, BASIC, AT_UPPER, FREE = range(4)
Statuses = tuple[NDArray[np.int8], NDArray[np.int8]]  # Of each column, and of each row.


@dataclass(frozen=True)
class Start:
    """What one clearing of a scenario passes on to speed up the next."""

    integers: Floats
    column_status: NDArray[np.int8]
    row_status: NDArray[np.int8]


def solved(program: Program, start: Start | None) -> highspy.Highs:
    """HiGHS at the optimum of a linear program, from the basis of an earlier clearing if there is one."""
    highs = loaded(program, start)
    run_highs(highs, program.scenario)
    return highs


def loaded(program: Program, start: Start | None, is_branched: bool = False) -> highspy.Highs:
    # Presolve and steepest-edge pricing cost more to set up than they save on markets.
    highs = load_highs(program, presolve="off", simplex_dual_edge_weight_strategy=DEVEX)
    if start is not None and is_branched:
        take_care(highs, False)
    start = start or first_guess(program)
    rows, columns = program.matrix.shape
    basis = highspy.HighsBasis()
    basis.col_status = _STATUS[np.pad(start.column_status, (0, columns - start.column_status.size))].tolist()
    added_rows = np.full(rows - start.row_status.size, BASIC)
    basis.row_status = _STATUS[np.concatenate([start.row_status, added_rows])].tolist()
    basis.alien = True  # HiGHS mends it where it has too few or too many members.
    highs.setBasis(basis)
    return highs


def first_guess(program: Program) -> Start:
    """Costless two-way variables, such as flows, end up basic. Starting so saves a pivot for each."""
    two_way = (program.lower < 0) & (program.upper > 0) & (program.cost == 0)
    columns = np.where(two_way, BASIC, np.where(program.cost < 0, AT_UPPER, AT_LOWER))
    rows = np.where(program.row_lower == program.row_upper, AT_LOWER, BASIC)
    return Start(np.zeros(0), columns.astype(np.int8), rows.astype(np.int8))


def basis_status(highs: highspy.Highs, program: Program, values: Floats, activity: Floats) -> Statuses:
    point = np.concatenate([values, activity])
    below = np.abs(point - np.concatenate([program.lower, program.row_lower]))
    above = np.abs(point - np.concatenate([program.upper, program.row_upper]))
    status = np.where(below <= above, np.where(np.isfinite(below), AT_LOWER, FREE), AT_UPPER).astype(np.int8)
    basic: Ints = highs.getBasicVariables()[1]  # type: ignore[attr-defined]
    status[np.where(basic >= 0, basic, values.size - 1 - basic)] = BASIC
    return status[: values.size], status[values.size :]
