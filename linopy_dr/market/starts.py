"""Bases from which HiGHS starts. From a good one, a clearing takes a few pivots in place of thousands."""

from dataclasses import dataclass

import highspy
import numpy as np
from numpy.typing import NDArray

from linopy_dr.lp.highs import WARM, Highs
from linopy_dr.market.program import Program, clear_or_refuse
from linopy_dr.runtime.arrays import Floats, Ints

_STATUS = np.array(
    [getattr(highspy.HighsBasisStatus, name) for name in ("kLower", "kBasic", "kUpper", "kZero")],
    dtype=object,
)
AT_LOWER, BASIC, AT_UPPER, FREE = range(4)
Statuses = tuple[NDArray[np.int8], NDArray[np.int8]]  # Of each column, and of each row.
Places = tuple[dict[str, Ints], dict[str, Ints]]  # As `Market.places` gives them.


@dataclass(frozen=True)
class Start:
    """What one clearing of a scenario passes on to speed up the next."""

    integers: Floats
    column_status: NDArray[np.int8]
    row_status: NDArray[np.int8]


def solved(program: Program, start: Start | None) -> Highs:
    """HiGHS at the optimum of a linear program, from the basis of an earlier clearing if there is one."""
    highs = loaded(program, start)
    clear_or_refuse(highs, program.scenario)
    return highs


def loaded(program: Program, start: Start | None, is_branched: bool = False) -> Highs:
    """HiGHS holding the program, at the basis of `start`. `is_branched` readies it for many re-solves."""
    highs = Highs(program, **WARM)
    if start is not None and is_branched:
        highs.take_care(False)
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


def borrowed_start(start: Start, lenders_places: Places, program: Program, places: Places) -> Start:
    """A start for `program` from another scenario's. Columns and rows of the same labels take its status.

    From cold, a lossy network takes a few pivots for each arc, and most end the same in every scenario.
    """
    guess = first_guess(program)
    statuses = ((start.column_status, guess.column_status), (start.row_status, guess.row_status))
    for (known, status), theirs, ours in zip(statuses, lenders_places, places, strict=True):
        for name, place in ours.items():
            if name in theirs and theirs[name].shape == place.shape:
                both = (place >= 0) & (theirs[name] >= 0)
                status[place[both]] = known[theirs[name][both]]
    return guess


def basis_status(highs: Highs, program: Program, values: Floats, activity: Floats) -> Statuses:
    """The basis of `highs`, from its columns' `values` and rows' `activity`. Reading its own is slower."""
    point = np.concatenate([values, activity])
    below = np.abs(point - np.concatenate([program.lower, program.row_lower]))
    above = np.abs(point - np.concatenate([program.upper, program.row_upper]))
    status = np.where(below <= above, np.where(np.isfinite(below), AT_LOWER, FREE), AT_UPPER).astype(np.int8)
    status[highs.basic_variables()] = BASIC
    return status[: values.size], status[values.size :]
