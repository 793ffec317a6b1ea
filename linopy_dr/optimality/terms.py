"""Turn rows of a sparse matrix back into labelled linopy expressions."""

import numpy as np
import xarray as xr
from linopy import LinearExpression, Model
from scipy import sparse

from linopy_dr.algebra import linear


def expression_of(m: Model, matrix: sparse.csr_array, rows: xr.DataArray) -> LinearExpression:
    """For each entry of `rows`, that row of `matrix`, whose columns are variable labels. Row -1 is empty."""
    flat = rows.values.ravel()
    present = np.flatnonzero(flat >= 0)
    chosen = matrix[flat[present]]
    chosen.sort_indices()
    counts = np.diff(chosen.indptr)
    width = max(int(counts.max(initial=0)), 1)
    place = np.repeat(present, counts), np.arange(chosen.nnz) - np.repeat(chosen.indptr[:-1], counts)
    labels, coeffs = np.full((flat.size, width), -1), np.zeros((flat.size, width))
    labels[place], coeffs[place] = chosen.indices, chosen.data
    return linear(m, rows, labels.reshape(*rows.shape, width), coeffs.reshape(*rows.shape, width))


def per_scenario(m: Model, products: list[tuple[xr.DataArray, xr.DataArray]]) -> LinearExpression:
    """Each scenario's sum of coefficient times variable, from arrays of coefficients and of labels."""
    scenario = products[0][1].scenario
    rows, columns, coeffs = [], [], []
    for coefficient, labels in products:
        labels = labels.transpose("scenario", ...)
        values = coefficient.broadcast_like(labels).transpose(*labels.dims).values
        used = (labels.values >= 0) & (values != 0)
        rows.append(np.nonzero(used)[0])
        columns.append(labels.values[used])
        coeffs.append(values[used])
    row, column, coeff = map(np.concatenate, (rows, columns, coeffs))
    matrix = sparse.csr_array((coeff, (row, column)), shape=(scenario.size, int(column.max(initial=0)) + 1))
    return expression_of(m, matrix, scenario.copy(data=np.arange(scenario.size)))
