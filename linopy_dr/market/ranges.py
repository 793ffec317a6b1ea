"""The values that a model's variables can take, from their bounds and what its rows imply."""

from dataclasses import dataclass

import numpy as np
from linopy import Model
from numpy.typing import NDArray

from linopy_dr.lp.intervals import Intervals, implied_bounds
from linopy_dr.lp.program import LinearProgram
from linopy_dr.market.tuning import LARGEST_RANGE
from linopy_dr.market.units import units_by_label
from linopy_dr.runtime.arrays import Floats, Ints


@dataclass(frozen=True)
class Ranges:
    """By variable label. The last entries are for the label -1 of a masked variable.

    `unit` is how much of a variable goes with a MW, such as 1,000 for emissions in kg.
    """

    lower: Floats
    upper: Floats
    unit: Floats
    m: Model

    def of_sum(self, labels: Ints, coeffs: Floats) -> tuple[Floats, Floats]:
        """The lower and upper limits of each sum of `coeffs` times variables, over the last axis."""
        used = (labels >= 0) & (coeffs != 0)
        labels, coeffs = np.where(used, labels, -1), np.where(used, coeffs, 0.0)
        ends = coeffs * self.lower[labels], coeffs * self.upper[labels]
        return np.minimum(*ends).sum(axis=-1), np.maximum(*ends).sum(axis=-1)

    def unit_of_sum(self, labels: Ints, coeffs: Floats) -> Floats:
        """That of its largest term."""
        return np.where(labels >= 0, np.abs(coeffs) * self.unit[labels], 0).max(axis=-1)

    def widest(self, labels: Ints) -> str:
        """The name of the variable that is most in need of bounds."""
        reach = np.maximum(-self.lower[labels], self.upper[labels])
        return self.m.variables.get_name_by_label(int(labels.flat[reach.argmax()]))


def too_wide(ends: Floats, unit: Floats) -> NDArray[np.bool_]:
    """Whether `ends`, counted in `unit`, are too far out to serve as a big-M."""
    return ~(np.abs(ends) <= LARGEST_RANGE * np.maximum(unit, 1))


def find_ranges(m: Model) -> Ranges:
    """By interval arithmetic on the linear rows of `m`, which must be unscaled."""
    matrices = m.matrices
    program = LinearProgram.from_linopy(matrices)
    may_be_off = matrices.vtypes == "S"
    stated = Intervals(
        np.where(may_be_off, np.minimum(program.lower, 0), program.lower),
        np.where(may_be_off, np.maximum(program.upper, 0), program.upper),
    )
    implied = implied_bounds(program.matrix, Intervals(program.row_lower, program.row_upper), stated)
    # The ends cross where the rows cannot hold, which clearing will report.
    implied = Intervals(*np.sort([implied.lower, implied.upper], axis=0)).eased()

    lower, upper = np.zeros((2, m.shape[1] + 1))
    lower[matrices.vlabels] = np.maximum(stated.lower, implied.lower)
    upper[matrices.vlabels] = np.minimum(stated.upper, implied.upper)
    return Ranges(lower, upper, units_by_label(m, matrices)[1], m)
