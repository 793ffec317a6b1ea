"""The one way into HiGHS."""

import highspy
import numpy as np

from linopy_dr.lp.program import LinearProgram
from linopy_dr.runtime.arrays import Floats, Ints

Status = highspy.HighsModelStatus
FEASIBLE = 1e-7  # HiGHS's own tolerance, on bounds and on reduced costs alike.
# For a start from a basis. Presolve and steepest-edge pricing cost more to set up than they save: 1 is Devex.
WARM: dict[str, int | str] = {"presolve": "off", "simplex_dual_edge_weight_strategy": 1}


class Highs(highspy.Highs):
    """A silent, single-threaded HiGHS that holds `program`, and takes and gives numpy arrays.

    `options` are HiGHS's own. After a change, it solves again from the basis that it has.
    """

    def __init__(self, program: LinearProgram, **options: bool | int | float | str) -> None:
        super().__init__()
        self.set_options(**{"output_flag": False, "parallel": "off", **options})
        matrix = program.matrix
        layout = highspy.MatrixFormat.kColwise if matrix.format == "csc" else highspy.MatrixFormat.kRowwise
        sense = highspy.ObjSense.kMaximize if program.maximise else highspy.ObjSense.kMinimize
        rows, columns = matrix.shape
        self.passModel(
            columns,
            rows,
            matrix.nnz,
            int(layout),
            int(sense),
            0.0,  # The objective's constant.
            program.cost,
            program.lower,
            program.upper,
            program.row_lower,
            program.row_upper,
            matrix.indptr.astype(np.int32),
            matrix.indices.astype(np.int32),
            matrix.data,
            program.is_integer.astype(np.int32),
        )

    def restarted(self, program: LinearProgram) -> "Highs":
        """Another HiGHS from this one's basis. `program` may have more columns and rows, at the end."""
        other, basis = Highs(program, **WARM), self.getBasis()
        if basis.valid:
            rows, columns = program.matrix.shape
            basis.col_status += [highspy.HighsBasisStatus.kLower] * (columns - self.getNumCol())
            basis.row_status += [highspy.HighsBasisStatus.kBasic] * (rows - self.getNumRow())
            other.setBasis(basis)
        return other

    def set_options(self, **options: bool | int | float | str) -> None:
        for name, value in options.items():
            self.setOptionValue(name, value)

    def take_care(self, careful: bool) -> None:
        """Whether to scale the program and perturb its costs, which takes a third of a short re-solve."""
        self.setOptionValue("simplex_scale_strategy", 2 * careful)
        self.setOptionValue("dual_simplex_cost_perturbation_multiplier", float(careful))

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        self.changeColsBounds(columns.size, columns.ravel().astype(np.int32), lower.ravel(), upper.ravel())

    def set_costs(self, columns: Ints, cost: Floats) -> None:
        self.changeColsCost(columns.size, columns.ravel().astype(np.int32), cost.ravel())

    def set_integrality(self, columns: Ints, integer: bool) -> None:
        kinds = np.full(columns.size, integer, np.uint8)
        self.changeColsIntegrality(columns.size, columns.astype(np.int32), kinds)

    def find_optimum(self, retry: bool = False) -> bool:
        """Solve, and say whether that reached an optimum. With `retry`, a failure is solved again cold."""
        self.run()
        if retry and self.getModelStatus() != Status.kOptimal:
            self.clearSolver()
            self.take_care(True)
            self.run()
        return self.getModelStatus() == Status.kOptimal

    def status_text(self) -> str:
        return self.modelStatusToString(self.getModelStatus())

    def values(self) -> Floats:
        """The value of each column."""
        return np.array(self.getSolution().col_value)

    def reduced_costs(self) -> Floats:
        return np.array(self.getSolution().col_dual)

    def basic_variables(self) -> Ints:
        """The basis in its own order. The slack of row i is numbered after the columns, as columns + i."""
        basic: Ints = self.getBasicVariables()[1]  # type: ignore[attr-defined]
        return np.where(basic >= 0, basic, self.getNumCol() - 1 - basic)

    def tableau_column(self, column: int | np.integer) -> Floats:
        """How fast each basic variable falls as `column` rises."""
        return self.getReducedColumn(int(column))[1]  # type: ignore[attr-defined]

    def duals_for(self, basic_cost: Floats) -> Floats:
        """The rows' duals if the basic variables had these costs."""
        return self.getBasisTransposeSolve(basic_cost)[1]  # type: ignore[attr-defined]
