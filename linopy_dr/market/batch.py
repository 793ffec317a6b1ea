"""The market of some scenarios, cut into one program for each, with the way back to its labels.

No constraint links two scenarios. So once its rows and columns are sorted by scenario the model's matrix is
block diagonal, and each block is a program.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from linopy import Model
from scipy import sparse

from linopy_dr.errors import InputError
from linopy_dr.market.decisions import DECISIONS, Bounds, by_product
from linopy_dr.market.disjunctions import Sides, attach
from linopy_dr.market.linear import arrays_of
from linopy_dr.market.program import Program
from linopy_dr.market.units import Units
from linopy_dr.runtime.arrays import Floats, Ints

Layout = dict[str, xr.DataArray]  # Where each named array's entries stand in their scenario's program, or -1.


@dataclass(frozen=True)
class LinearMarket:
    """A market with only linear rows and costs, and what its model files gave beside them."""

    m: Model
    decision_bounds: Bounds
    conditions: dict[str, Sides]
    price_error: float | None  # How far a quadratic cost's tranches can put a marginal cost out, in $/MWh.
    units: Units


@dataclass(frozen=True, eq=False)
class Batch:
    """Scenarios that were built together."""

    programs: list[Program]
    columns: Layout
    rows: Layout
    decision_bounds: Floats  # Over (lower or upper, scenario, site, product).
    price_error: float | None
    units: Units


def split_by_scenario(market: LinearMarket, case: xr.Dataset, source: str) -> Batch:
    """Each scenario's program, with the sites at their firm load. `source` names the model in a refusal."""
    m, count = market.m, case.sizes["scenario"]
    form = arrays_of(m, source)
    variables = {name: variable.labels for name, variable in m.variables.items()}
    constraints = {name: constraint.labels for name, constraint in m.constraints.items()}
    column_order, column_start, columns = _by_scenario(variables, form.column_labels, count)
    row_order, row_start, rows = _by_scenario(constraints, form.row_labels, count)
    matrix = sparse.csc_array(form.matrix[row_order])[:, column_order]
    matrix.sort_indices()

    is_integer = form.is_integer
    decisions = by_product(*(columns[name] for name in DECISIONS)).astype(np.int64)
    at_firm_load = np.zeros(decisions.shape)
    at_firm_load[..., 0] = case.site_firm_load.transpose("scenario", "site").values
    full_load = case.site_max_load.transpose("scenario", "site").values
    programs = []
    for s in range(count):
        column_span, row_span = slice(*column_start[s : s + 2]), slice(*row_start[s : s + 2])
        own_columns, own_rows = column_order[column_span], row_order[row_span]
        # The block is cut from the matrix's own arrays, which is much faster than slicing it.
        starts = matrix.indptr[column_span.start : column_span.stop + 1]
        entries = slice(starts[0], starts[-1])
        entry_row = matrix.indices[entries]
        strays = entry_row[(entry_row < row_span.start) | (entry_row >= row_span.stop)]
        if strays.size:
            name = m.constraints.get_name_by_label(int(form.row_labels[row_order[strays[0]]]))
            raise InputError(
                f"{source}: the constraint {name!r} links scenarios. Each must clear on its own."
            )
        indices = (entry_row - row_span.start).astype(np.int32)
        indptr = (starts - starts[0]).astype(np.int32)
        program = Program(
            scenario=str(case.scenario.values[s]),
            cost=form.cost[own_columns],
            lower=form.lower[own_columns],
            upper=form.upper[own_columns],
            matrix=sparse.csc_array(
                (matrix.data[entries], indices, indptr), (own_rows.size, own_columns.size)
            ),
            row_lower=form.row_lower[own_rows],
            row_upper=form.row_upper[own_rows],
            integers=np.flatnonzero(is_integer[own_columns]),
            decisions=decisions[s],
            full_load=full_load[s],
            linked=bool(case.ilr_linked),
        )
        programs.append(program.fixed(program.decisions, at_firm_load[s]))
    programs = attach(programs, market.conditions, form.column_labels[column_order], source)
    bounds = [
        by_product(*(market.decision_bounds[name][end] for name in DECISIONS)) for end in ("lower", "upper")
    ]
    return Batch(programs, columns, rows, np.array(bounds), market.price_error, market.units)


def labelled(layout: Layout, scenarios: list[int], vectors: Sequence[Floats]) -> xr.Dataset:
    """A vector for each of these scenarios of a batch, as the layout's named arrays."""
    padded = [np.append(vector, np.nan) for vector in vectors]  # The place -1 gives NaN.
    variables = {}
    for name, places in layout.items():
        values = [vector[place] for vector, place in zip(padded, places.values[scenarios], strict=True)]
        variables[name] = xr.Variable(places.dims, np.stack(values))
    labels = {name: dict(places.indexes) for name, places in layout.items()}
    for own in labels.values():
        own["scenario"] = own["scenario"][scenarios]
    shared = {dim: index for own in labels.values() for dim, index in own.items()}
    if all(index.equals(shared[dim]) for own in labels.values() for dim, index in own.items()):
        coords = {dim: places.coords.variables[dim] for places in layout.values() for dim in places.indexes}
        return xr.Dataset(variables, coords | {"scenario": coords["scenario"][scenarios]})
    # An edited model may have a variable over only some of a dimension's labels. Aligning is slow.
    arrays = (xr.DataArray(variables[name], labels[name]) for name in layout)
    return xr.Dataset(dict(zip(layout, xr.align(*arrays, join="outer"), strict=True)))


def _by_scenario(arrays: Mapping[str, xr.DataArray], active: Ints, count: int) -> tuple[Ints, Ints, Layout]:
    """Sort linopy's `active` labels by scenario: their order, where each scenario starts, and the layout."""
    arrays = {name: labels.transpose("scenario", ...) for name, labels in arrays.items()}
    # The two tables over labels end with an entry for the label -1.
    size = max((int(labels.values.max(initial=0)) for labels in arrays.values()), default=0) + 2
    scenario = np.zeros(size, dtype=np.int32)
    for labels in arrays.values():
        scenario[labels.values.T] = np.arange(count)
    order = np.argsort(scenario[active], kind="stable")
    sizes = np.bincount(scenario[active], minlength=count)
    start = np.concatenate([[0], np.cumsum(sizes)])
    place = np.full(size, -1, dtype=np.int32)
    place[active[order]] = np.arange(active.size) - np.repeat(start[:-1], sizes)
    layout = {
        name: xr.DataArray(place[labels.values], {dim: labels[dim].variable for dim in labels.dims})
        for name, labels in arrays.items()
    }
    return order, start, layout
