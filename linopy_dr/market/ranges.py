"""The values that a model's variables can take, from their bounds and what its rows imply."""

from dataclasses import dataclass

import numpy as np
from linopy import Model
from numpy.typing import NDArray
from scipy import sparse

from linopy_dr.runtime.arrays import Floats, Ints

PASSES = 12
LARGEST = 1e7  # A binary times more than this lets real amounts through within a solver's tolerance.
ROOM = 0.01  # Around an implied bound, so that it never binds and takes a share of a price.


@dataclass(frozen=True)
class Ranges:
    """By variable label. The last entries are zero, for the label -1 of a masked variable."""

    lower: Floats
    upper: Floats
    m: Model

    def of_sum(self, labels: Ints, coeffs: Floats) -> tuple[Floats, Floats]:
        """The least and the most of each sum over the last axis."""
        used = (labels >= 0) & (coeffs != 0)
        labels, coeffs = np.where(used, labels, -1), np.where(used, coeffs, 0.0)
        ends = coeffs * self.lower[labels], coeffs * self.upper[labels]
        return np.minimum(*ends).sum(axis=-1), np.maximum(*ends).sum(axis=-1)

    def widest(self, labels: Ints) -> str:
        """The name of the variable that is most in need of bounds."""
        reach = np.maximum(-self.lower[labels], self.upper[labels])
        return self.m.variables.get_name_by_label(int(labels.flat[reach.argmax()]))


def too_wide(ends: Floats) -> NDArray[np.bool_]:
    return ~(np.abs(ends) <= LARGEST)


def find_ranges(m: Model) -> Ranges:
    """Interval arithmetic on the linear rows. The model must be unscaled."""
    matrices = m.matrices
    may_be_off = matrices.vtypes == "S"
    stated_lower = np.where(may_be_off, np.minimum(matrices.lb, 0), matrices.lb)
    stated_upper = np.where(may_be_off, np.maximum(matrices.ub, 0), matrices.ub)
    lower, upper = stated_lower.copy(), stated_upper.copy()
    if matrices.A is not None:
        at_most, at_least = matrices.sense != ">", matrices.sense != "<"
        rows = sparse.coo_array(sparse.vstack([matrices.A[at_most], -matrices.A[at_least]]))
        rows.eliminate_zeros()
        limit = np.concatenate([matrices.b[at_most], -matrices.b[at_least]])
        for _ in range(PASSES):
            _tighten(lower, upper, rows, limit)
    lower, upper = np.minimum(lower, upper), np.maximum(lower, upper)
    ranges = Ranges(np.zeros(m.shape[1] + 1), np.zeros(m.shape[1] + 1), m)
    ranges.lower[matrices.vlabels] = np.maximum(stated_lower, lower - ROOM * (1 + np.abs(lower)))
    ranges.upper[matrices.vlabels] = np.minimum(stated_upper, upper + ROOM * (1 + np.abs(upper)))
    return ranges


def _tighten(lower: Floats, upper: Floats, rows: sparse.coo_array, limit: Floats) -> None:
    """In `rows @ x <= limit`, a term is at most the limit less the least of the other terms."""
    rising = rows.data > 0
    least = rows.data * np.where(rising, lower[rows.col], upper[rows.col])
    endless = ~np.isfinite(least)
    least[endless] = 0
    others = np.bincount(rows.row, least, limit.size)[rows.row] - least
    known = np.bincount(rows.row, endless, limit.size)[rows.row] == endless
    end = (limit[rows.row] - others) / rows.data
    np.minimum.at(upper, rows.col[known & rising], end[known & rising])
    np.maximum.at(lower, rows.col[known & ~rising], end[known & ~rising])
