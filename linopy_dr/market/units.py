"""Count a market's variables and constraints in MW or the like, whatever units its files count them in."""

from dataclasses import dataclass, field

import numpy as np
import xarray as xr
from linopy import Constraints, Model, Variables
from linopy.matrices import MatrixAccessor

from linopy_dr.algebra import linear
from linopy_dr.lp.program import LinearProgram
from linopy_dr.lp.units import find_units
from linopy_dr.market.decisions import DECISIONS
from linopy_dr.market.tuning import EXTREME_UNIT
from linopy_dr.runtime.arrays import Floats, Ints


@dataclass(frozen=True)
class Units:
    """For each array that was rescaled, how many of the files' units make one of the programs'."""

    variables: dict[str, float] = field(default_factory=dict)
    constraints: dict[str, float] = field(default_factory=dict)

    def restore(
        self, values: xr.Dataset, reduced_costs: xr.Dataset, duals: xr.Dataset
    ) -> tuple[xr.Dataset, xr.Dataset, xr.Dataset]:
        """A labelled solution of the programs, in the files' units."""
        return (
            values.assign({name: values[name] * unit for name, unit in self.variables.items()}),
            reduced_costs.assign({name: reduced_costs[name] / unit for name, unit in self.variables.items()}),
            duals.assign({name: duals[name] / unit for name, unit in self.constraints.items()}),
        )


def units_by_label(m: Model, matrices: MatrixAccessor) -> tuple[Floats, Floats]:
    """How much of each constraint and variable of `m` goes with a MW. The label -1 has the last entries."""
    program = LinearProgram.from_linopy(matrices)
    row_group = _array_numbers(m.constraints, matrices.clabels)
    column_group = _array_numbers(m.variables, matrices.vlabels)
    column_group[program.integers] = -1
    decisions = [number for number, name in enumerate(m.variables) if name in DECISIONS]
    found = find_units(program.matrix, row_group, column_group, np.isin(column_group, decisions))
    row_unit, column_unit = np.ones(m.shape[0] + 1), np.ones(m.shape[1] + 1)
    row_unit[matrices.clabels], column_unit[matrices.vlabels] = found
    return row_unit, column_unit


def rescale(m: Model) -> Units:
    """Change the linear model `m` in place, where its units are too far from MW for a solver's tolerances."""
    row_unit, column_unit = (
        np.where((unit >= EXTREME_UNIT) | (unit * EXTREME_UNIT <= 1), unit, 1.0)
        for unit in units_by_label(m, m.matrices)
    )
    units = Units(_by_name(m.variables, column_unit), _by_name(m.constraints, row_unit))
    if not units.variables and not units.constraints:
        return units
    for name, unit in units.variables.items():
        m[name].update(lower=m[name].lower / unit, upper=m[name].upper / unit)
    for name in m.constraints:
        data, unit = m.constraints[name].data, units.constraints.get(name, 1.0)
        data["coeffs"] = data["coeffs"] * data["vars"].copy(data=column_unit[data["vars"].values]) / unit
        data["rhs"] = data["rhs"] / unit
    labels, coeffs = m.objective.linear_terms()
    cost = linear(m, xr.DataArray(0), labels, coeffs * column_unit[labels])
    m.add_objective(cost, sense=m.objective.sense, overwrite=True)
    return units


def _array_numbers(arrays: Variables | Constraints, labels: Ints) -> Ints:
    """For each label, the position of the named array that holds it."""
    numbers = np.zeros(labels.size, np.int64)
    for number, name in enumerate(arrays):
        numbers[np.isin(labels, arrays[name].labels.values)] = number
    return numbers


def _by_name(arrays: Variables | Constraints, unit: Floats) -> dict[str, float]:
    units = {name: unit[arrays[name].labels.values] for name in arrays}
    return {name: float(own[own != 1][0]) for name, own in units.items() if (own != 1).any()}
