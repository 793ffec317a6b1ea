"""A case's market: the labelled model that the model files build, and its program for each scenario."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import groupby
from operator import itemgetter

import numpy as np
import xarray as xr
from linopy import Model

from linopy_dr.case import select_scenarios
from linopy_dr.errors import InputError, warn
from linopy_dr.market.batch import Batch, Layout, LinearMarket, labelled, split_by_scenario
from linopy_dr.market.binaries import needs_binaries
from linopy_dr.market.decisions import (
    Bounds,
    add_decisions,
    bounds_after_building,
    declared_bounds,
)
from linopy_dr.market.linear import make_linear
from linopy_dr.market.model_files import ModelFiles
from linopy_dr.market.program import Program
from linopy_dr.market.quadratic import replace_squares
from linopy_dr.market.supported import CheckedModel
from linopy_dr.market.units import Units, rescale
from linopy_dr.market.unused import unused_data
from linopy_dr.runtime import progress
from linopy_dr.runtime.arrays import Floats, Ints

# Nodes times scenarios. A larger batch saves the time of setting up a linopy model, and takes more memory.
NODES_PER_BATCH = 120_000
# Sets, indicators and squares are rewritten to hold for stacks up to this many times the sites' limits.
OVERSHOOT = 10
RESULTS = ("node_price", "island_reserve_price", "market_cost")


class Market:
    """A case's programs, and the way back from their solutions to labelled arrays.

    Args:
        case: One period, or several if the files are separable.
        files: What to build it from. Nothing is built until it is needed.
    """

    def __init__(self, case: xr.Dataset, files: ModelFiles) -> None:
        if case.sizes.get("period", 1) > 1 and not files.is_separable:
            raise InputError(
                "Edited model files are built for one period at a time, and the case has several. "
                "Choose one with `linopy_dr.case.select_periods`."
            )
        self.case, self.files = case, files
        self._built: list[tuple[Batch, int]] = []  # Each scenario's batch, and its number in that.
        self._is_part = False

    def __iter__(self) -> Iterator[Program]:
        """The programs, built a batch at a time so that work on the first can start early."""
        count = self.case.sizes["scenario"]
        for scenario in range(count):
            if scenario == len(self._built):
                progress.report(f"Building the market: {scenario} of {count}")
                batch = self._build_from(scenario)
                self._built += [(batch, number) for number in range(len(batch.programs))]
            batch, number = self._built[scenario]
            yield batch.programs[number]

    @property
    def programs(self) -> list[Program]:
        return list(self)

    def decision_bounds(self) -> tuple[Floats, Floats]:
        """The bounds of `site_load` and `site_ilr` after `market.build`, over (scenario, site, product).

        The programs know nothing of them: they are limits for the stacks to keep.
        """
        lower, upper = np.stack([batch.decision_bounds[:, number] for batch, number in self._all()], axis=1)
        return lower, upper

    @property
    def price_error(self) -> float | None:
        """How far a marginal cost may be from the model's own, in $/MWh. None if the programs are exact."""
        errors = [batch.price_error for batch, _ in self._all() if batch.price_error is not None]
        return max(errors, default=None)

    @property
    def units(self) -> Units:
        """What the programs count in other units. Only an edited market, of one batch, does."""
        return self._all()[0][0].units

    @property
    def is_exact(self) -> bool:
        """Whether the programs are the model itself. A bound on inexact ones proves nothing about it."""
        return self.price_error is None

    def part(self, scenarios: Sequence[int]) -> "Market":
        """The scenarios at these positions, as a case of their own that shares these programs."""
        part = Market(select_scenarios(self.case, self.case.scenario.values[list(scenarios)]), self.files)
        built = self._all()
        part._built, part._is_part = [built[scenario] for scenario in scenarios], True
        return part

    def standing_alone(self) -> "Market":
        """A market that agrees with a new build of its case, as a part may not if the files are edited."""
        return Market(self.case, self.files) if self._is_part and not self.files.is_separable else self

    def places(self, scenario: int) -> tuple[dict[str, Ints], dict[str, Ints]]:
        """Where each variable's and each constraint's entries stand in a program that is built, or -1."""
        batch, number = self._built[scenario]
        columns = {name: place.values[number] for name, place in batch.columns.items()}
        rows = {name: place.values[number] for name, place in batch.rows.items()}
        return columns, rows

    def label_columns(self, values: Sequence[Floats]) -> xr.Dataset:
        """A vector over each scenario's columns, as arrays named after the model's variables."""
        return self._label(values, lambda batch: batch.columns)

    def label_rows(self, values: Sequence[Floats]) -> xr.Dataset:
        """A vector over each scenario's rows, as arrays named after the model's constraints."""
        return self._label(values, lambda batch: batch.rows)

    def _label(self, values: Sequence[Floats], layout_of: Callable[[Batch], Layout]) -> xr.Dataset:
        parts, first = [], 0
        for batch, run in groupby(self._all(), itemgetter(0)):
            numbers = [number for _, number in run]
            parts.append(labelled(layout_of(batch), numbers, values[first : first + len(numbers)]))
            first += len(numbers)
        return parts[0] if len(parts) == 1 else xr.concat(parts, "scenario", join="outer", data_vars="all")

    def _all(self) -> list[tuple[Batch, int]]:
        if len(self._built) < self.case.sizes["scenario"]:
            list(self)
        return self._built

    @property
    def _batch_size(self) -> int:
        """An edited market may read across scenarios, so it is given all of them."""
        if self.files.market_edits:
            return self.case.sizes["scenario"]
        return max(1, NODES_PER_BATCH // self.case.sizes["node"])

    @cached_property
    def _declared(self) -> Bounds:
        return declared_bounds(self.case, self.files)

    def _build_from(self, first: int) -> Batch:
        scenarios = {"scenario": slice(first, first + self._batch_size)}
        case, files = self.case.isel(scenarios), self.files
        declared = {name: bounds.isel(scenarios) for name, bounds in self._declared.items()}
        market = _linear_market(case, files, declared)
        if unused := unused_data(files, case):
            warn(
                f"{files.source}: the case's {', '.join(unused)} will not count, because the edited "
                "market does not read that. If it should, make your edits again in a new `drmodel init`."
            )
        if market.price_error is not None:
            warn(
                "The market's quadratic cost is cleared in tranches, which put each marginal cost within "
                f"{market.price_error:.3g} $/MWh of the true one. So no bound is given."
            )
        with files.running():
            batch = split_by_scenario(market, case, files.source)
        # A model and its arrays refer to each other, and would stay in memory until the next collection.
        market.m.variables.data.clear()
        market.m.constraints.data.clear()
        return batch


def market_model(case: xr.Dataset, files: ModelFiles) -> Model:
    """The market of all the case's scenarios, made linear, with the consumer's decisions as variables."""
    return _linear_market(case, files, declared_bounds(case, files)).m


def _linear_market(case: xr.Dataset, files: ModelFiles, declared: Bounds) -> LinearMarket:
    source = files.source
    if files.market_edits:  # A change that `build` makes to its case must not pile up over several builds.
        case = case.copy(deep=True)
    with files.running(case):
        m = CheckedModel()
        decisions = add_decisions(m, declared)
        files["market"].build(m, case)
        conditions = files["post_solve"].conditions(m, case)
        bounds = bounds_after_building(m, decisions, source)
        _check_arrays(m, case, source)
        if files.market_edits:
            m.report_emptied(source)
        # Stacks are cleared whether or not they keep the plant's limits, so no rewriting may rely on those.
        widened = decisions if needs_binaries(m) or m.is_quadratic else []
        for variable, limit in zip(widened, (case.site_max_load, case.site_max_ilr), strict=False):
            upper = np.fmax(variable.upper.max("scenario"), limit.max("scenario"))
            variable.update(lower=variable.lower.clip(max=0), upper=OVERSHOOT * (upper + 1))
        make_linear(m, source)
        price_error = replace_squares(m, case.scenario, source)
        for variable in widened:
            variable.update(lower=bounds[variable.name]["lower"], upper=bounds[variable.name]["upper"])
        units = rescale(m) if files.market_edits else Units()
    return LinearMarket(m, bounds, conditions, price_error, units)


def _check_arrays(m: Model, case: xr.Dataset, source: str) -> None:
    for what, arrays in (("variable", m.variables), ("constraint", m.constraints)):
        for name in arrays:
            labels = arrays[name].labels
            if "scenario" not in labels.dims or not np.array_equal(labels["scenario"], case["scenario"]):
                raise InputError(
                    f"{source}: the {what} {name!r} must span the whole `scenario` dimension, in the case's "
                    "order. Do not sum over scenarios, and use a mask to leave some out."
                )
    for name in RESULTS:
        if name in m.variables:
            raise InputError(f"{source}: a result is called {name!r}. Give the variable another name.")
