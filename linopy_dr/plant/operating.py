# TRANSITIONAL
# mypy: ignore-errors
# ruff: noqa: F401, ANN001, ANN201
from scipy import sparse

from linopy_dr.lp.program import LinearProgram
from linopy_dr.plant.operation import plant_solver
from linopy_dr.plant.tuning import ADMITTED


def load(matrix, rows, columns):
    return plant_solver(LinearProgram(0 * columns[0], *columns, sparse.csr_array(matrix), *rows))


def set_whole(highs, columns, whole):
    highs.set_integrality(columns, whole)
