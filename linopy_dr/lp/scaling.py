"""Units for a linear program's rows and columns in which absolute tolerances mean what they should.

A variable that counts kilograms, or a row in dollars, can be millions of times larger than the MW around it.
The scales here bring the matrix's entries as near to one as they can, by least squares on their logarithms.
Counting a row or column in other units changes its scale to match, so the scaled program stays much the same.

A. R. Curtis and J. K. Reid, "On the automatic scaling of matrices for Gaussian elimination", Journal of the
Institute of Mathematics and its Applications 10 (1972).
"""

from dataclasses import replace
from typing import TypeVar

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from linopy_dr.lp.program import LinearProgram
from linopy_dr.runtime.arrays import Floats, Ints

AnyProgram = TypeVar("AnyProgram", bound=LinearProgram)

NEAR_ONE = 12  # Powers of two. An entry or a scale that is no further from one than this is left alone.
INERTIA = 0.01  # The weight on leaving a column as it is, beside a weight of one for each entry.


def scaled(program: AnyProgram, kept: Ints) -> tuple[AnyProgram, Floats]:
    """The program in better units, and the unit of each column. All are powers of two, so nothing rounds.

    Args:
        program: Its integer columns keep their units.
        kept: Columns that are in the right units already, and so set those of the others.
    """
    sizes = np.abs(program.matrix.data)
    if ((sizes <= 2.0**NEAR_ONE) & ((sizes >= 2.0**-NEAR_ONE) | (sizes == 0))).all():
        return program, np.ones(program.cost.size)
    row, column = _factors(program, kept)
    rescaled = replace(
        program,
        cost=program.cost * column,
        lower=program.lower / column,
        upper=program.upper / column,
        matrix=sparse.csc_array(sparse.diags_array(row) @ program.matrix @ sparse.diags_array(column)),
        row_lower=program.row_lower * row,
        row_upper=program.row_upper * row,
    )
    return rescaled, column


def _factors(program: LinearProgram, kept: Ints) -> tuple[Floats, Floats]:
    """What to multiply each row and each column by."""
    entries = program.matrix.tocoo()
    height, width = entries.shape
    # A big M says nothing about units, so an integer column counts only in rows that have no others.
    is_continuous = ~program.is_integer[entries.col] & (entries.data != 0)
    has_continuous = np.bincount(entries.row[is_continuous], minlength=height) > 0
    counts = is_continuous | (~has_continuous[entries.row] & (entries.data != 0))
    row, column, size = entries.row[counts], entries.col[counts], np.log2(np.abs(entries.data[counts]))

    # Minimise the sum of (size + row_power + column_power)², with the columns' powers eliminated.
    pattern = sparse.csr_array((np.ones(size.size), (row, column)), shape=entries.shape)
    freedom = 1 / (np.bincount(column, minlength=width) + INERTIA)
    freedom[kept] = freedom[program.integers] = 0
    row_size, column_size = np.bincount(row, size, height), np.bincount(column, size, width)
    row_entries = np.bincount(row, minlength=height).clip(1).astype(float)
    normal = sparse.diags_array(row_entries) - pattern @ sparse.diags_array(freedom) @ pattern.T
    factors = splu(sparse.csc_array(normal), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0)
    row_power = factors.solve(pattern @ (freedom * column_size) - row_size)
    column_power = -freedom * (column_size + pattern.T @ row_power)

    # Most columns stay as they are, so the rows are fitted again to what the columns really become.
    column_power = _unless_near_one(column_power)
    row_power = _unless_near_one(-(row_size + pattern @ column_power) / row_entries)
    return 2.0**row_power, 2.0**column_power


def _unless_near_one(power: Floats) -> Floats:
    return np.where(np.abs(power) > NEAR_ONE, power.round(), 0.0)
