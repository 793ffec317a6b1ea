"""Run the plant's own variables for the most profit, once the market has cleared."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from linopy_dr.errors import InputError
from linopy_dr.lp.highs import Highs, Status
from linopy_dr.lp.intervals import Intervals, with_tight_big_ms
from linopy_dr.lp.program import LinearProgram
from linopy_dr.lp.units import find_units
from linopy_dr.plant.program import PlantProgram
from linopy_dr.plant.tuning import ADMITTED, INTEGRALITY
from linopy_dr.runtime.arrays import Floats


def normalised(program: PlantProgram) -> PlantProgram:
    """The same plant, with rows and own variables counted in MW or the like, and no needless big-M.

    A solver's tolerances then let no breach of a limit through, in whatever units it was written.
    """
    row_group, column_group = (
        np.unique(names, return_inverse=True)[1] for names in (program.row_name, program.column_name)
    )
    column_group[program.integers] = -1
    row_unit, column_unit = find_units(program.matrix, row_group, column_group, program.is_outer()[:-1])
    terms, factor_unit = program.terms, np.append(column_unit, 1.0)
    program = replace(
        program,
        lower=program.lower / column_unit,
        upper=program.upper / column_unit,
        matrix=sparse.csr_array(program.matrix * column_unit / row_unit[:, None]),
        row_lower=program.row_lower / row_unit,
        row_upper=program.row_upper / row_unit,
        terms=replace(terms, coeff=terms.coeff * factor_unit[terms.first] * factor_unit[terms.second]),
    )
    return with_tight_big_ms(program, Intervals(program.lower, program.upper))


def plant_solver(program: LinearProgram) -> Highs:
    """HiGHS holding the limits of `program`, set to maximise exactly."""
    return Highs(
        replace(program, maximise=True),
        mip_rel_gap=0.0,
        mip_abs_gap=1e-9,
        mip_feasibility_tolerance=INTEGRALITY,
        mip_heuristic_run_feasibility_jump=False,  # It takes longer than the rest of so small a solve.
    )


def maximise(highs: Highs, gain: Floats) -> Floats | None:
    """The values with the highest gain @ x, or None if there are none within the limits."""
    highs.set_costs(np.arange(gain.size), gain)
    if highs.find_optimum():
        return highs.values()
    status = highs.getModelStatus()
    if status == Status.kInfeasible or not gain.any() or maximise(highs, np.zeros(gain.size)) is None:
        return None
    if status in (Status.kUnbounded, Status.kUnboundedOrInfeasible):
        raise InputError(
            "consumer.py: the plant's profit has no upper limit. Bound the variables that earn it."
        )
    raise InputError(
        f"consumer.py: the plant's own program cannot be solved ({highs.modelStatusToString(status)}). "
        "Look for extreme numbers in it."
    )


def operate(program: PlantProgram, outcome: Floats, weight: Floats) -> Floats | None:
    """Each column's value at an `outcome` over (scenario, outer column). `weight` is each scenario's.

    Where it breaks the limits, the plant runs as at the nearest outcome that keeps them. None if none does.
    """
    terms, is_outer = program.terms, program.is_outer()
    known = np.append(np.zeros(program.lower.size), 1.0)  # Column -1 stands for one.
    known[program.outer] = outcome
    gain = np.zeros(known.size)
    for own, other in ((terms.first, terms.second), (terms.second, terms.first)):
        np.add.at(gain, own, ~is_outer[own] * weight[terms.scenario] * terms.coeff * known[other])
    within_bounds = outcome.clip(program.lower[program.outer], program.upper[program.outer])
    if (values := _best(program, within_bounds, gain[:-1])) is not None:
        return values
    if (nearest := _nearest(program, outcome)) is None:
        return None
    values = _best(program, nearest[program.outer], gain[:-1])
    return nearest if values is None else values


def impossible_scenario(program: PlantProgram) -> int | None:
    """The first scenario in which no outcome keeps the limits, if one alone is at fault."""
    for scenario in range(len(program.outer)):
        if not plant_solver(program.only(np.array([scenario]))).find_optimum():
            return scenario
    return None


def _best(program: PlantProgram, outcome: Floats, gain: Floats) -> Floats | None:
    highs, integers, near = plant_solver(program), program.integers, None
    if integers.size:
        # Rounding must not tip an outcome over a threshold, so the integers are chosen with some room.
        highs.set_bounds(program.outer, outcome - ADMITTED, outcome + ADMITTED)
        if (near := maximise(highs, gain)) is None:
            return None
        highs.set_integrality(integers, False)
        highs.set_bounds(integers, near[integers].round(), near[integers].round())
        near[program.outer] = outcome
    highs.set_bounds(program.outer, outcome, outcome)
    exact = maximise(highs, gain)
    return near if exact is None else exact


def _nearest(program: PlantProgram, outcome: Floats) -> Floats | None:
    """The values that keep the limits with the least total distance from `outcome`."""
    columns, outer = program.lower.size, program.outer.ravel()
    at_outcome = replace(
        program,
        matrix=sparse.vstack([program.matrix, sparse.eye_array(columns, format="csr")[outer]], format="csr"),
        row_lower=np.append(program.row_lower, outcome),
        row_upper=np.append(program.row_upper, outcome),
    )
    elastic = at_outcome.elastic(program.row_lower.size + np.arange(outer.size))
    values = maximise(plant_solver(elastic), -elastic.cost)
    return None if values is None else values[:columns]
