"""Build the labelled market model, and cut it into one program per scenario."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np
import xarray as xr
from linopy import Model
from scipy import sparse

from linopy_dr.case import select_scenarios
from linopy_dr.errors import InputError, warn
from linopy_dr.market.binaries import needs_binaries
from linopy_dr.market.conditions import Sides, attach
from linopy_dr.market.decisions import (
    DECISIONS,
    Bounds,
    add_decisions,
    bounds_after_building,
    by_product,
    declared_bounds,
)
from linopy_dr.market.linear import arrays_of, make_linear
from linopy_dr.market.model_files import ModelFiles
from linopy_dr.market.program import Program
from linopy_dr.market.quadratic import replace_squares
from linopy_dr.market.supported import CheckedModel
from linopy_dr.market.unused import unused_data
from linopy_dr.runtime import progress
from linopy_dr.runtime.arrays import Floats, Ints

# A linopy model costs the same to set up for one scenario as for dozens, but its padding takes memory.
NODES_PER_BATCH = 120_000
# A bound that is derived from the decisions' holds for stacks up to this many times the sites' limits.
OVERSHOOT = 10
RESULTS = ("node_price", "island_reserve_price", "market_cost")


@dataclass(frozen=True)
class Built:
    """A market with only linear rows and costs, the bounds that it gave the decisions, and its error."""

    m: Model
    bounds: Bounds
    price_error: float | None
    conditions: dict[str, Sides]


def market_model(case: xr.Dataset, files: ModelFiles) -> Model:
    """The market of all the case's scenarios, made linear, with the consumer's decisions as variables."""
    return build_market(case, files, declared_bounds(case, files)).m


def build_market(case: xr.Dataset, files: ModelFiles, declared: Bounds) -> Built:
    source = files.source
    if files.market_edits:  # A change that `build` makes to its case must not pile up over several builds.
        case = case.copy(deep=True)
    with files.running(case):
        m = CheckedModel()
        decisions = add_decisions(m, declared)
        files["market"].build(m, case)
        conditions = files["post_solve"].conditions(m, case)
        bounds = bounds_after_building(m, decisions, source)
        _check_scenarios(m, case, source)
        _check_names(m, files)
        # Stacks are cleared whether or not they keep the plant's limits, so no rewriting may rely on those.
        rewritten = decisions if needs_binaries(m) or m.is_quadratic else []
        for variable, limit in zip(rewritten, (case.site_max_load, case.site_max_ilr), strict=False):
            most = np.fmax(variable.upper.max("scenario"), limit.max("scenario"))
            variable.update(lower=variable.lower.clip(max=0), upper=OVERSHOOT * (most + 1))
        make_linear(m, source)
        price_error = replace_squares(m, case.scenario, source)
        for variable in rewritten:
            variable.update(**{str(end): array for end, array in bounds[variable.name].items()})
    return Built(m, bounds, price_error, conditions)


def _check_names(m: CheckedModel, files: ModelFiles) -> None:
    for name in RESULTS:
        if name in m.variables:
            raise InputError(f"{files.source}: a result is called {name!r}. Give the variable another name.")
    if files.market_edits:
        m.report_emptied(files.source)


def _check_scenarios(m: Model, case: xr.Dataset, source: str) -> None:
    for what, arrays in (("variable", m.variables), ("constraint", m.constraints)):
        for name in arrays:
            labels = arrays[name].labels
            if "scenario" not in labels.dims or not np.array_equal(labels["scenario"], case["scenario"]):
                raise InputError(
                    f"{source}: the {what} {name!r} must span the whole `scenario` dimension, in the case's "
                    "order. Do not sum over scenarios, and use a mask to leave some out."
                )


@dataclass(frozen=True)
class _Batch:
    """Some scenarios. `columns` and `rows` say where each named array's entries stand in a program, or -1."""

    programs: list[Program]
    columns: dict[str, xr.DataArray]
    rows: dict[str, xr.DataArray]
    decision_bounds: Floats  # over (end, scenario, site, product)
    price_error: float | None

    def part(self, scenarios: list[int]) -> "_Batch":
        columns, rows = (
            {name: place.isel(scenario=scenarios) for name, place in layout.items()}
            for layout in (self.columns, self.rows)
        )
        programs = [self.programs[s] for s in scenarios]
        return _Batch(programs, columns, rows, self.decision_bounds[:, scenarios], self.price_error)


class Market:
    """A case's programs, and the way back from their solutions to labelled arrays."""

    def __init__(self, case: xr.Dataset, files: ModelFiles) -> None:
        if case.sizes.get("period", 1) > 1 and not files.is_separable:
            raise InputError(
                "Edited model files are built for one period at a time, and the case has several. "
                "Choose one with `linopy_dr.case.select_periods`."
            )
        self.case, self.files = case, files
        self._programs: list[Program] = []
        self._batches: list[_Batch] = []
        self._part_of: tuple[Market, list[int]] | None = None

    def __iter__(self) -> Iterator[Program]:
        """The programs, built a batch at a time so that work on the first can start early."""
        for scenario in range(self.case.sizes["scenario"]):
            if scenario == len(self._programs):
                progress.report(f"Building the market: {scenario} of {self.case.sizes['scenario']}")
                self._batches.append(self._build_from(scenario))
                self._programs += self._batches[-1].programs
            yield self._programs[scenario]

    def _build_from(self, first: int) -> _Batch:
        batch = {"scenario": slice(first, first + self._batch_size)}
        case = self.case.isel(batch)
        built = build_market(case, self.files, {name: b.isel(batch) for name, b in self._declared.items()})
        if unused := unused_data(self.files, case):
            warn(
                f"{self.files.source}: the case's {', '.join(unused)} will not count, because the edited "
                "market does not read that. If it should, make your edits again in a new `drmodel init`."
            )
        if built.price_error is not None:
            warn(
                "The market's quadratic cost is cleared in tranches, which put each marginal cost within "
                f"{built.price_error:.3g} $/MWh of the true one. So no bound is given."
            )
        with self.files.running():
            cut = _split(built, case, self.files.source)
        # A model and its arrays refer to each other, and would stay in memory until the next collection.
        built.m.variables.data.clear()
        built.m.constraints.data.clear()
        return cut

    @cached_property
    def _declared(self) -> Bounds:
        return declared_bounds(self.case, self.files)

    @property
    def _batch_size(self) -> int:
        """Only the released files are known to read each scenario alone. Others see the whole case."""
        if self.files.market_edits:
            return self.case.sizes["scenario"]
        return max(1, NODES_PER_BATCH // self.case.sizes["node"])

    @property
    def programs(self) -> list[Program]:
        return list(self)

    def decision_bounds(self) -> tuple[Floats, Floats]:
        """The bounds of `site_load` and `site_ilr` after `market.build`, over (scenario, site, product).

        The programs know nothing of them: they are limits for the stacks to keep.
        """
        if self._part_of is not None:
            whole, scenarios = self._part_of
            lower, upper = whole.decision_bounds()
            return lower[scenarios], upper[scenarios]
        lower, upper = np.concatenate([batch.decision_bounds for batch in self._built()], axis=1)
        return lower, upper

    @property
    def price_error(self) -> float | None:
        """How far a marginal cost may be from the model's own, in $/MWh. None if the programs are exact."""
        batches = self._built() if self._part_of is None else self._part_of[0]._built()
        return max((batch.price_error for batch in batches if batch.price_error is not None), default=None)

    @property
    def is_exact(self) -> bool:
        """Whether the programs are the model itself. A bound on inexact ones proves nothing about it."""
        return self.price_error is None

    def part(self, scenarios: Sequence[int]) -> "Market":
        """Some of the scenarios, as a case of their own that shares these programs."""
        part = Market(select_scenarios(self.case, self.case.scenario.values[list(scenarios)]), self.files)
        programs = self.programs
        part._programs = [programs[scenario] for scenario in scenarios]
        whole, own = self._part_of or (self, list(range(len(programs))))
        part._part_of = whole, [own[scenario] for scenario in scenarios]
        return part

    def standing_alone(self) -> "Market":
        """A market that `market_model(self.case, ...)` agrees with, which a part of an edited one may not."""
        return Market(self.case, self.files) if self._part_of and self.files.market_edits else self

    def _built(self) -> list[_Batch]:
        if self._part_of is None:
            self.programs  # noqa: B018
        elif not self._batches:
            whole, scenarios = self._part_of
            batches, size = whole._built(), whole._batch_size
            runs = groupby(scenarios, lambda scenario: scenario // size)
            self._batches = [batches[number].part([s % size for s in run]) for number, run in runs]
        return self._batches

    def places(self, scenario: int) -> tuple[dict[str, Ints], dict[str, Ints]]:
        """Where each variable's and each constraint's entries stand in a program that is built, or -1."""
        if self._part_of is not None:
            return self._part_of[0].places(self._part_of[1][scenario])
        number, own = divmod(scenario, self._batch_size)
        columns, rows = (
            {name: place.values[own] for name, place in layout.items()}
            for layout in (self._batches[number].columns, self._batches[number].rows)
        )
        return columns, rows

    def label_columns(self, values: Sequence[Floats]) -> xr.Dataset:
        """A vector over each scenario's columns, as arrays named after the model's variables."""
        return _label([batch.columns for batch in self._built()], values)

    def label_rows(self, values: Sequence[Floats]) -> xr.Dataset:
        """A vector over each scenario's rows, as arrays named after the model's constraints."""
        return _label([batch.rows for batch in self._built()], values)


def _split(built: Built, case: xr.Dataset, source: str) -> _Batch:
    m, form = built.m, arrays_of(built.m, source)
    variables = {name: variable.labels for name, variable in m.variables.items()}
    constraints = {name: constraint.labels for name, constraint in m.constraints.items()}
    column_order, column_start, columns = _by_scenario(variables, form.column_labels, case)
    row_order, row_start, rows = _by_scenario(constraints, form.row_labels, case)

    matrix = sparse.csc_array(form.matrix[row_order])[:, column_order]
    matrix.sort_indices()
    cost, lower, upper = (array[column_order] for array in (form.cost, form.lower, form.upper))
    whole = form.is_integer[column_order]
    row_lower, row_upper = form.row_lower[row_order], form.row_upper[row_order]
    decisions = by_product(*(columns[name] for name in DECISIONS)).astype(np.int64)
    at_rest = np.zeros(decisions.shape)
    at_rest[..., 0] = case.site_firm_load.transpose("scenario", "site").values
    full_load = case.site_max_load.transpose("scenario", "site").values

    programs = []
    for s in range(case.sizes["scenario"]):
        own, own_rows = slice(*column_start[s : s + 2]), slice(*row_start[s : s + 2])
        indptr = matrix.indptr[own.start : own.stop + 1]
        entries = slice(indptr[0], indptr[-1])
        indices = matrix.indices[entries] - own_rows.start
        height = own_rows.stop - own_rows.start
        if (strays := indices[(indices < 0) | (indices >= height)]).size:
            name = m.constraints.get_name_by_label(
                int(form.row_labels[row_order[strays[0] + own_rows.start]])
            )
            raise InputError(
                f"{source}: the constraint {name!r} links scenarios. Each must clear on its own."
            )
        block = sparse.csc_array(
            (matrix.data[entries], indices.astype(np.int32), (indptr - indptr[0]).astype(np.int32)),
            shape=(height, own.stop - own.start),
        )
        program = Program(
            scenario=str(case.scenario.values[s]),
            cost=cost[own],
            lower=lower[own],
            upper=upper[own],
            matrix=block,
            row_lower=row_lower[own_rows],
            row_upper=row_upper[own_rows],
            integers=np.flatnonzero(whole[own]),
            decisions=decisions[s],
            full_load=full_load[s],
            linked=bool(case.ilr_linked),
        )
        programs.append(program.fixed(program.decisions, at_rest[s]))
    programs = attach(programs, built.conditions, form.column_labels[column_order], source)
    bounds = [by_product(*(built.bounds[name][end] for name in DECISIONS)) for end in ("lower", "upper")]
    return _Batch(programs, columns, rows, np.array(bounds), built.price_error)


def _by_scenario(
    arrays: dict[str, xr.DataArray], active: Ints, case: xr.Dataset
) -> tuple[Ints, Ints, dict[str, xr.DataArray]]:
    """Sort linopy's active labels by scenario: their order, each scenario's start, and the layout."""
    size = max((int(labels.values.max(initial=0)) for labels in arrays.values()), default=0) + 2
    scenario = np.zeros(size, dtype=np.int32)
    arranged = {}
    for name, labels in arrays.items():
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
