"""Build the labelled market model, and cut it into one program per scenario."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from linopy import Model
from scipy import sparse

from linopy_dr.case import select_scenarios
from linopy_dr.errors import InputError
from linopy_dr.market.model_files import ModelFiles
from linopy_dr.market.program import Program
from linopy_dr.runtime import progress
from linopy_dr.runtime.arrays import Floats, Ints

DECISIONS = ("site_load", "site_ilr")
# A linopy model costs the same to set up for one scenario as for dozens, but its padding takes memory.
NODES_PER_BATCH = 80_000


def market_model(case: xr.Dataset, files: ModelFiles) -> Model:
    """The market of all the case's scenarios, with the consumer's decisions as variables."""
    with files.running():
        m = Model()
        files["consumer"].add_decisions(m, case)
        files["market"].build(m, case)
    return m


@dataclass(frozen=True)
class _Layout:
    """For each named array of a model, where its entries stand in their scenario's program, or -1."""

    columns: dict[str, xr.DataArray]
    rows: dict[str, xr.DataArray]


class Market:
    """A case's programs, and the way back from their solutions to labelled arrays."""

    def __init__(self, case: xr.Dataset, files: ModelFiles) -> None:
        self.case, self.files = case, files
        self._programs: list[Program] = []
        self._layouts: list[_Layout] = []

    def __iter__(self) -> Iterator[Program]:
        """The programs, built a batch at a time so that work on the first can start early."""
        batch = max(1, NODES_PER_BATCH // self.case.sizes["node"])
        for scenario in range(self.case.sizes["scenario"]):
            if scenario == len(self._programs):
                progress.report(f"Building the market: {scenario} of {self.case.sizes['scenario']}")
                part = self.case.isel(scenario=slice(scenario, scenario + batch))
                with self.files.running():
                    programs, layout = _split(market_model(part, self.files), part)
                self._programs += programs
                self._layouts.append(layout)
            yield self._programs[scenario]

    @property
    def programs(self) -> list[Program]:
        return list(self)

    def part(self, scenarios: Sequence[int]) -> "Market":
        """Some of the scenarios, as a case of their own that shares these programs."""
        part = Market(select_scenarios(self.case, self.case.scenario.values[list(scenarios)]), self.files)
        programs = self.programs
        part._programs = [programs[scenario] for scenario in scenarios]
        return part

    def _laid_out(self) -> list[_Layout]:
        if not self._layouts:
            fresh = Market(self.case, self.files)
            self._programs, self._layouts = fresh.programs, fresh._layouts
        return self._layouts

    def label_columns(self, values: Sequence[Floats]) -> xr.Dataset:
        """A vector over each scenario's columns, as arrays named after the model's variables."""
        return _label([layout.columns for layout in self._laid_out()], values)

    def label_rows(self, values: Sequence[Floats]) -> xr.Dataset:
        """A vector over each scenario's rows, as arrays named after the model's constraints."""
        return _label([layout.rows for layout in self._laid_out()], values)


def _split(m: Model, case: xr.Dataset) -> tuple[list[Program], _Layout]:
    matrices = m.matrices
    assert matrices.A is not None
    count = case.sizes["scenario"]
    variables = {name: variable.labels for name, variable in m.variables.items()}
    constraints = {name: constraint.labels for name, constraint in m.constraints.items()}
    column_order, column_start, columns = _by_scenario(variables, matrices.vlabels, case, "variable")
    row_order, row_start, rows = _by_scenario(constraints, matrices.clabels, case, "constraint")

    matrix = sparse.csc_array(matrices.A[row_order])[:, column_order]
    matrix.sort_indices()
    sign = 1 if m.objective.sense == "min" else -1
    cost, lower, upper = sign * matrices.c[column_order], matrices.lb[column_order], matrices.ub[column_order]
    whole = matrices.vtypes[column_order] != "C"
    rhs, sense = matrices.b[row_order], matrices.sense[row_order]
    row_lower, row_upper = np.where(sense == "<", -np.inf, rhs), np.where(sense == ">", np.inf, rhs)
    products = [columns[name].transpose("scenario", "site", ...).values for name in DECISIONS]
    decisions = np.concatenate([np.atleast_3d(product) for product in products], axis=2)

    programs = []
    for s in range(count):
        own, own_rows = slice(*column_start[s : s + 2]), slice(*row_start[s : s + 2])
        indptr = matrix.indptr[own.start : own.stop + 1]
        entries = slice(indptr[0], indptr[-1])
        indices = matrix.indices[entries] - own_rows.start
        height = own_rows.stop - own_rows.start
        if indices.size and (indices.min() < 0 or indices.max() >= height):
            raise InputError("models: a market constraint links scenarios. Each must clear on its own.")
        block = sparse.csc_array(
            (matrix.data[entries], indices.astype(np.int32), (indptr - indptr[0]).astype(np.int32)),
            shape=(height, own.stop - own.start),
        )
        program = Program(
            str(case.scenario.values[s]),
            *(cost[own], lower[own], upper[own], block, row_lower[own_rows], row_upper[own_rows]),
            integers=np.flatnonzero(whole[own]),
            decisions=decisions[s].astype(np.int64),
        )
        programs.append(program.fixed(program.decisions, program.lower[program.decisions]))
    return programs, _Layout(columns, rows)


def _by_scenario(
    arrays: dict[str, xr.DataArray], active: Ints, case: xr.Dataset, what: str
) -> tuple[Ints, Ints, dict[str, xr.DataArray]]:
    """Sort linopy's active labels by scenario: their order, each scenario's start, and the layout."""
    size = max(int(labels.values.max(initial=0)) for labels in arrays.values()) + 2
    scenario = np.zeros(size, dtype=np.int32)
    arranged = {}
    for name, labels in arrays.items():
        if "scenario" not in labels.dims or labels.sizes["scenario"] != case.sizes["scenario"]:
            raise InputError(
                f"models: the {what} {name!r} must span the whole `scenario` dimension. "
                "Do not sum over scenarios, and use a mask to leave some out."
            )
        arranged[name] = labels = labels.transpose("scenario", ...)
        scenario[labels.values.T] = np.arange(case.sizes["scenario"])
    order = np.argsort(scenario[active], kind="stable")
    counts = np.bincount(scenario[active], minlength=case.sizes["scenario"])
    start = np.concatenate([[0], np.cumsum(counts)])
    place = np.full(size, -1, dtype=np.int32)
    place[active[order]] = np.arange(active.size) - np.repeat(start[:-1], counts)
    layout = {
        name: xr.DataArray(place[labels.values], {dim: labels[dim].variable for dim in labels.dims})
        for name, labels in arranged.items()
    }
    return order, start, layout


def _label(batches: list[dict[str, xr.DataArray]], values: Sequence[Floats]) -> xr.Dataset:
    vectors = iter(values)
    parts = []
    for layout in batches:
        own = [np.append(next(vectors), np.nan) for _ in next(iter(layout.values())).scenario]
        part = {
            name: place.copy(data=np.stack([v[p] for v, p in zip(own, place.values, strict=True)]))
            for name, place in layout.items()
        }
        parts.append(xr.Dataset(dict(zip(part, xr.align(*part.values(), join="outer"), strict=True))))
    return parts[0] if len(parts) == 1 else xr.concat(parts, "scenario", join="outer", data_vars="all")
