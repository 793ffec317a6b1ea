"""The unit in which each variable and constraint is counted, read off the coefficients.

Solvers' tolerances are absolute, so they mean one thing for emissions in tonnes and another for emissions in
grams. In `emissions == 800 * generation`, about 1,000 of the first go with 1 of the second: that is its unit.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from linopy_dr.runtime.arrays import Floats, Ints


def find_units(
    matrix: sparse.sparray, row_group: Ints, column_group: Ints, known: NDArray[np.bool_]
) -> tuple[Floats, Floats]:
    """The unit of each row and of each column of `matrix`: a power of ten, and 1 if it is anywhere near.

    Rows with one number in `row_group` share a unit, as do columns with one in `column_group`. Columns of
    group -1, such as integers, have no unit. Those marked `known` have the unit 1, and the others' follow
    from theirs by a breadth-first search.
    """
    entries = sparse.coo_array(matrix)
    used = (entries.data != 0) & (column_group[entries.col] >= 0)
    place = row_group[entries.row[used]], column_group[entries.col[used]]
    total, count = np.zeros((2, row_group.max(initial=0) + 1, column_group.max(initial=0) + 2))
    np.add.at(total, place, np.log10(np.abs(entries.data[used])))
    np.add.at(count, place, 1)
    # From here on all are logarithms, and NaN where there is no coefficient or no unit yet.
    coefficient = total / np.where(count > 0, count, np.nan)
    row_unit, column_unit = np.full(len(total), np.nan), np.full(total.shape[1], np.nan)
    column_unit[column_group[known]] = 0
    for _ in range(column_unit.size):
        largest_term = np.fmax.reduce(coefficient + column_unit, axis=1)
        row_unit = np.where(np.isnan(row_unit), largest_term, row_unit)
        fills_a_row = np.fmin.reduce(row_unit[:, None] - coefficient, axis=0)
        column_unit = np.where(np.isnan(column_unit), fills_a_row, column_unit)
    return _power_of_ten(row_unit)[row_group], _power_of_ten(column_unit)[column_group]


def _power_of_ten(logarithm: Floats) -> Floats:
    exponent = np.nan_to_num(logarithm).round()
    return 10.0 ** np.where(np.abs(exponent) > 1, exponent, 0)
