"""One scenario's market as plain arrays: what solvers and worker processes get."""

from dataclasses import dataclass, replace
from hashlib import sha256

import highspy
import numpy as np
from scipy import sparse

from linopy_dr.errors import InputError
from linopy_dr.runtime.arrays import Floats, Ints

OPEN = -1  # In place of the side of a condition that is not enforced.


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise cost @ x, with row_lower <= matrix @ x <= row_upper and lower <= x <= upper.

    `decisions[site, product]` are the consumer's columns: product 0 is load, the others ILR by reserve
    class. They are fixed, at the firm load and no ILR. `conditions` has a row for each side of each
    either-or condition (conditions.py): 1 holds a column at its lower bound, and -1 at its upper.
    """

    scenario: str
    cost: Floats
    lower: Floats
    upper: Floats
    matrix: sparse.csc_array
    row_lower: Floats
    row_upper: Floats
    integers: Ints
    decisions: Ints
    conditions: sparse.csr_array | None = None
    full_load: Floats | None = None  # Each site's max_load.
    linked: bool = True  # Whether the market holds each site's ILR within its cleared bid.

    @property
    def is_discrete(self) -> bool:
        return bool(self.integers.size) or self.conditions is not None

    def fixed(self, columns: Ints, values: Floats) -> "Program":
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[columns] = upper[columns] = values
        return replace(self, lower=lower, upper=upper)

    def with_integers_at(self, values: Floats) -> "Program":
        """The linear program that is left once the integer decisions are taken.

        The side of each condition may follow the integers' values.
        """
        count = self.integers.size
        left = replace(self.fixed(self.integers, values[:count]), integers=self.integers[:0], conditions=None)
        if self.conditions is not None and (enforced := np.flatnonzero(values[count:] != OPEN)).size:
            held = self.conditions[2 * enforced + values[count:][enforced].astype(int)]
            low, high = held.indices[held.data > 0], held.indices[held.data < 0]
            left.upper[low], left.lower[high] = self.lower[low], self.upper[high]
        return left

    def fingerprint(self) -> str:
        digest = sha256(str(self.matrix.shape).encode())
        for array in (self.cost, self.lower, self.upper, self.row_lower, self.row_upper, self.matrix.data):
            digest.update(array.tobytes())
        for indices in (self.matrix.indices, self.matrix.indptr, self.integers, self.decisions):
            digest.update(indices.astype(np.int64).tobytes())
        return digest.hexdigest()


def cap_matrix(sites: int, products: int) -> Floats:
    """A row for each site and reserve class: its ILR less its cleared bid, over the flattened decisions."""
    return np.kron(np.eye(sites), np.column_stack([-np.ones(products - 1), np.eye(products - 1)])).astype(
        float
    )


def load_highs(program: Program, **options: bool | int | float | str) -> highspy.Highs:
    """A quiet, single-threaded HiGHS holding the program."""
    highs = highspy.Highs()
    for name, value in {"output_flag": False, "parallel": "off", **options}.items():
        highs.setOptionValue(name, value)
    rows, columns = program.matrix.shape
    integrality = np.zeros(columns, dtype=np.int32)
    integrality[program.integers] = int(highspy.HighsVarType.kInteger)
    highs.passModel(
        columns,
        rows,
        program.matrix.nnz,
        int(highspy.MatrixFormat.kColwise),
        int(highspy.ObjSense.kMinimize),
        0.0,
        program.cost,
        program.lower,
        program.upper,
        program.row_lower,
        program.row_upper,
        program.matrix.indptr.astype(np.int32),
        program.matrix.indices.astype(np.int32),
        program.matrix.data,
        integrality,
    )
    return highs


def take_care(highs: highspy.Highs, careful: bool) -> None:
    """Whether to scale the program and perturb its costs, which takes a third of a short re-solve."""
    highs.setOptionValue("simplex_scale_strategy", 2 * careful)
    highs.setOptionValue("dual_simplex_cost_perturbation_multiplier", float(careful))


def run_highs(highs: highspy.Highs, scenario: str) -> None:
    """Solve to optimality, starting afresh if a warm start fails."""
    highs.run()
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        highs.clearSolver()
        take_care(highs, True)
        highs.run()
    status = highs.getModelStatus()
    if status != highspy.HighsModelStatus.kOptimal:
        raise InputError(
            f"Scenario {scenario!r}: the market does not clear ({highs.modelStatusToString(status)}). "
            "Check the limits that have no shortfall: units' firm loads, and constraints added to the models."
        )
