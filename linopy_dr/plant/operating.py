"""Run the plant's own variables for the most profit, once the market has cleared."""

import highspy
import numpy as np
from scipy import sparse

from linopy_dr.errors import InputError
from linopy_dr.plant.program import PlantProgram
from linopy_dr.runtime.arrays import Floats

Status = highspy.HighsModelStatus
ADMITTED = 1e-6  # An outcome that is this near the limits, in MW or $/MWh, keeps them.
WHOLE = 1e-9  # A binary that is off by more could switch on a big-M.


def load(
    matrix: sparse.sparray | Floats, rows: tuple[Floats, Floats], columns: tuple[Floats, Floats]
) -> highspy.Highs:
    """A quiet HiGHS with these limits, set to maximise."""
    highs, by_row = highspy.Highs(), sparse.csr_array(matrix)
    options: dict[str, bool | float | str] = {
        "output_flag": False,
        "parallel": "off",
        "mip_rel_gap": 0.0,
        "mip_abs_gap": 1e-9,
        "mip_feasibility_tolerance": WHOLE,
        "mip_heuristic_run_feasibility_jump": False,  # It takes longer than the rest of so small a solve.
    }
    for name, value in options.items():
        highs.setOptionValue(name, value)
    highs.addVars(by_row.shape[1], *columns)
    highs.addRows(by_row.shape[0], *rows, by_row.nnz, by_row.indptr[:-1], by_row.indices, by_row.data)
    highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
    return highs


def maximise(highs: highspy.Highs, gain: Floats) -> Floats | None:
    """The best values, or None if there are none within the limits."""
    every = np.arange(gain.size, dtype=np.int32)
    highs.changeColsCost(gain.size, every, gain)
    highs.run()
    status = highs.getModelStatus()
    if status == Status.kOptimal:
        return np.array(highs.getSolution().col_value)
    if status == Status.kInfeasible or not gain.any() or maximise(highs, 0 * gain) is None:
        return None
    raise InputError(
        "consumer.py: the plant's profit has no upper limit. Bound the variables that earn it."
        if status in (Status.kUnbounded, Status.kUnboundedOrInfeasible)
        else f"consumer.py: the plant's own program cannot be solved ({highs.modelStatusToString(status)}). "
        "Look for extreme numbers in it."
    )


def set_bounds(highs: highspy.Highs, columns: np.ndarray, lower: Floats, upper: Floats) -> None:
    highs.changeColsBounds(columns.size, columns.ravel().astype(np.int32), lower.ravel(), upper.ravel())


def operate(program: PlantProgram, outcome: Floats, weight: Floats) -> Floats | None:
    """Each column's value at an outcome over (scenario, outer column).

    Where it breaks the limits, the plant runs as at the nearest outcome that keeps them. None if none does.
    """
    terms, is_outer = program.terms, program.is_outer()
    known = np.append(np.zeros(program.lower.size), 1.0)
    known[program.outer] = outcome
    gain = np.zeros(known.size)
    for own, other in ((terms.first, terms.second), (terms.second, terms.first)):
        np.add.at(gain, own, ~is_outer[own] * weight[terms.scenario] * terms.coeff * known[other])
    values = _best(
        program, outcome.clip(program.lower[program.outer], program.upper[program.outer]), gain[:-1]
    )
    if values is None and (nearest := _nearest(program, outcome)) is not None:
        values = _best(program, nearest[program.outer], gain[:-1])
        return nearest if values is None else values
    return values


def _best(program: PlantProgram, outcome: Floats, gain: Floats) -> Floats | None:
    highs = load(program.matrix, (program.row_lower, program.row_upper), (program.lower, program.upper))
    near = None
    if (whole := np.flatnonzero(program.whole)).size:
        # Rounding must not tip an outcome over a threshold, so the integers are chosen with some room.
        set_bounds(highs, program.outer, outcome - ADMITTED, outcome + ADMITTED)
        set_whole(highs, whole, True)
        if (near := maximise(highs, gain)) is None:
            return None
        set_whole(highs, whole, False)
        set_bounds(highs, whole, near[whole].round(), near[whole].round())
        near[program.outer] = outcome
    set_bounds(highs, program.outer, outcome, outcome)
    exact = maximise(highs, gain)
    return near if exact is None else exact


def _nearest(program: PlantProgram, outcome: Floats) -> Floats | None:
    outer, count = program.outer.ravel(), program.outer.size
    picked, unit = sparse.eye_array(program.lower.size, format="csr")[outer], sparse.eye_array(count)
    highs = load(
        sparse.block_array([[program.matrix, None, None], [picked, unit, -unit]]),
        (np.append(program.row_lower, outcome), np.append(program.row_upper, outcome)),
        (np.append(program.lower, np.zeros(2 * count)), np.append(program.upper, np.full(2 * count, np.inf))),
    )
    set_whole(highs, np.flatnonzero(program.whole), True)
    values = maximise(highs, np.append(np.zeros(program.lower.size), -np.ones(2 * count)))
    return None if values is None else values[: program.lower.size]


def set_whole(highs: highspy.Highs, columns: np.ndarray, whole: bool) -> None:
    highs.changeColsIntegrality(
        columns.size, columns.astype(np.int32), np.full(columns.size, whole, np.uint8)
    )
