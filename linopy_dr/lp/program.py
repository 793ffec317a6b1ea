"""The one container for a linear or mixed-integer program."""

from dataclasses import dataclass, field, replace
from hashlib import sha256
from typing import TypeVar

import numpy as np
from linopy.matrices import MatrixAccessor
from numpy.typing import NDArray
from scipy import sparse

from linopy_dr.runtime.arrays import Floats, Ints

Self = TypeVar("Self", bound="LinearProgram")


@dataclass(frozen=True, eq=False)
class LinearProgram:
    """Minimise cost @ x, subject to row_lower <= matrix @ x <= row_upper and lower <= x <= upper.

    `matrix` is stored by rows or by columns. `integers` lists the columns that take integer values.
    With `maximise`, cost @ x is maximised. A subclass adds what its columns and rows stand for.
    """

    cost: Floats
    lower: Floats
    upper: Floats
    matrix: sparse.csc_array | sparse.csr_array
    row_lower: Floats
    row_upper: Floats
    integers: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    maximise: bool = field(default=False, kw_only=True)

    @staticmethod
    def from_linopy(matrices: MatrixAccessor, maximise: bool = False) -> "LinearProgram":
        """The linear part of a model's `matrices`. Columns follow its `vlabels`, and rows its `clabels`."""
        return LinearProgram(
            cost=matrices.c,
            lower=matrices.lb,
            upper=matrices.ub,
            matrix=sparse.csr_array((0, matrices.vlabels.size) if matrices.A is None else matrices.A),
            row_lower=np.where(matrices.sense == "<", -np.inf, matrices.b),
            row_upper=np.where(matrices.sense == ">", np.inf, matrices.b),
            integers=np.flatnonzero(np.isin(matrices.vtypes, ("B", "I"))),
            maximise=maximise,
        )

    @property
    def is_integer(self) -> NDArray[np.bool_]:
        """For each column."""
        found = np.zeros(self.lower.size, bool)
        found[self.integers] = True
        return found

    def fixed(self: Self, columns: Ints, values: Floats) -> Self:
        """The same program with `columns` held at `values`."""
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[columns] = upper[columns] = values
        return replace(self, lower=lower, upper=upper)

    def relaxed(self: Self) -> Self:
        """The linear relaxation."""
        return replace(self, integers=self.integers[:0])

    def submatrix(self, rows: Ints, columns: Ints) -> "LinearProgram":
        """The program of only these `rows` and `columns`, in that order."""
        return LinearProgram(
            cost=self.cost[columns],
            lower=self.lower[columns],
            upper=self.upper[columns],
            matrix=self.matrix[rows][:, columns],
            row_lower=self.row_lower[rows],
            row_upper=self.row_upper[rows],
            integers=np.flatnonzero(self.is_integer[columns]),
            maximise=self.maximise,
        )

    def elastic(self, rows: Ints) -> "LinearProgram":
        """The program of breaking `rows` by the least in all. Two columns are appended for each."""
        height, added = self.row_lower.size, 2 * rows.size
        slack = sparse.eye_array(height, format="csc")[:, rows]
        return LinearProgram(
            cost=np.append(np.zeros(self.lower.size), np.ones(added)),
            lower=np.append(self.lower, np.zeros(added)),
            upper=np.append(self.upper, np.full(added, np.inf)),
            matrix=sparse.hstack([self.matrix, slack, -slack], format="csc"),
            row_lower=self.row_lower,
            row_upper=self.row_upper,
            integers=self.integers,
        )

    def fingerprint(self) -> str:
        """A hash that equal programs share, if they are stored alike."""
        digest = sha256(str(self.matrix.shape).encode())
        for array in (self.cost, self.lower, self.upper, self.row_lower, self.row_upper, self.matrix.data):
            digest.update(array.tobytes())
        for indices in (self.matrix.indices, self.matrix.indptr, self.integers):
            digest.update(indices.astype(np.int64).tobytes())
        return digest.hexdigest()
