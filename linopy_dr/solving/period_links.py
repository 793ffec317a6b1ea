"""What in the model files links the periods of a day.

Each period is built and bid on its own, so a limit between periods would vanish. To find one, edited files
are also built once for the whole day. A statement with variables of two periods is a link. So is one that
the day has and its period alone has not.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import xarray as xr
from linopy import Model
from linopy.constants import FACTOR_DIM, TERM_DIM

from linopy_dr.case import periods_of, select_periods
from linopy_dr.errors import InputError, warn
from linopy_dr.market.decisions import add_decisions, declared_bounds
from linopy_dr.market.linear import make_linear
from linopy_dr.market.model import NODES_PER_BATCH
from linopy_dr.market.model_files import ModelFiles
from linopy_dr.market.supported import CheckedModel
from linopy_dr.plant.program import price_range
from linopy_dr.plant.statement import CELL, plant_model
from linopy_dr.runtime.arrays import Floats, Ints

NO_PERIOD = -1


@dataclass(frozen=True)
class Statement:
    """A variable, a constraint, a cost or a profit, with a row for each of its entries."""

    variables: Ints  # The labels of those that the entry uses, padded with -1.
    numbers: Floats  # Enough of the entry's data to tell whether it has changed.


Statements = dict[str, Statement]  # By what a message calls each.
Build = Callable[[xr.Dataset], tuple[Model, Statements]]


def check_period_links(case: xr.Dataset, files: ModelFiles) -> None:
    """Refuse by name what links the case's periods, and warn of what reads the data of other periods.

    Args:
        case: The whole case, with all the periods that will be built.
        files: The model files. Nothing is built if they are separable, or if there is one period.
    """
    periods = periods_of(case)
    if len(periods) == 1:
        return
    if "consumer" in files.edited and case.sizes["site"]:
        furthest = price_range(case)
        _check(case, lambda part: _plant(part, files, furthest), str(files.files["consumer"]))
    if files.market_edits:
        # A large market's day would not fit in memory. Its first periods and its last stand for it.
        labels, period_size = list(periods), case.sizes["node"] * max(map(len, periods.values()))
        first = labels[:-1][: max(NODES_PER_BATCH // period_size - 1, 2)]
        _check(select_periods(case, [*first, labels[-1]]), lambda part: _market(part, files), files.source)


def _check(day: xr.Dataset, build: Build, source: str) -> None:
    try:
        together = _by_period(day, build, source)
    except _NotForADay:
        return  # The files make sense for one period only. Any other fault shows when that is built.
    # The last period that has a statement is the likeliest to look back at others.
    last = {what: int(periods.max()) for what, (periods, _) in together.items()}
    for period in sorted(set(last.values()) - {NO_PERIOD}):
        label = str(day.period.values[period])
        with warnings.catch_warnings(action="ignore"):
            alone = build(select_periods(day, [label]))[1]
        for what, (periods, numbers) in together.items():
            if last[what] != period:
                continue
            if what not in alone:
                raise InputError(
                    f"{source}: {what} would be lost in period {label!r}, because it depends on other "
                    "periods, and each is built on its own. Write it from that period's data alone."
                )
            if not _same(numbers[periods == period], alone[what].numbers):
                warn(
                    f"{source}: {what} reads across scenarios. Each period is built on its own, "
                    "so it reads only those of its period, and not the whole day's."
                )


class _NotForADay(Exception):
    """The model files fail when they are given several periods."""


def _by_period(day: xr.Dataset, build: Build, source: str) -> dict[str, tuple[Ints, Floats]]:
    """Each statement's entries in the whole day: their periods and their numbers. Refuses any link."""
    try:
        with warnings.catch_warnings(action="ignore"):
            m, statements = build(day)
    except InputError as error:
        raise _NotForADay from error
    period_of = _periods_of_variables(m, day)
    while True:
        unplaced, found = np.count_nonzero(period_of == NO_PERIOD), {}
        for what, statement in statements.items():
            periods = period_of[statement.variables]
            latest = periods.max(axis=1, keepdims=True)
            if (earlier := (periods != NO_PERIOD) & (periods != latest)).any():
                entry, term = np.argwhere(earlier)[0]
                one, other = map(str, day.period.values[[periods[entry, term], latest[entry, 0]]])
                raise InputError(
                    f"{source}: {what} links the periods {one!r} and {other!r}, and every formulation bids "
                    "each period on its own. Remove it, or keep it within each scenario. "
                    "To limit a site's energy over the day, use the table `targets`."
                )
            # A variable of no period joins that of an entry that uses it. Any other then shows as a link.
            entry, term = np.nonzero((statement.variables >= 0) & (periods < latest))
            period_of[statement.variables[entry, term]] = latest[entry, 0]
            found[what] = latest[:, 0], statement.numbers
        if np.count_nonzero(period_of == NO_PERIOD) == unplaced:
            return found


def _periods_of_variables(m: Model, day: xr.Dataset) -> Ints:
    """The period of each variable's label, where it has a scenario. The last entry is for the label -1."""
    period_of = np.full(m.shape[1] + 1, NO_PERIOD)
    of_scenario = day.indexes["period"].get_indexer(day.scenario_period.values)
    for _, variable in m.variables.items():
        if "scenario" in variable.dims:
            labels = variable.labels.transpose(..., "scenario")
            period_of[labels.values] = of_scenario[
                day.indexes["scenario"].get_indexer(labels.scenario.values)
            ]
    period_of[-1] = NO_PERIOD
    return period_of


def _same(one: Floats, other: Floats) -> bool:
    """Whether two tables have the same numbers in each column, in any order."""
    return one.shape == other.shape and np.allclose(np.sort(one, 0), np.sort(other, 0), equal_nan=True)


def _plant(case: xr.Dataset, files: ModelFiles, furthest: float) -> tuple[Model, Statements]:
    with files.running(case):
        m, accounts = plant_model(case.copy(deep=True), files["consumer"], 2 * [(-furthest, furthest)])
    # A profit belongs to the period of its scenario's load.
    variables, numbers = [m["site_load"].labels.transpose(*CELL).values[..., None]], []
    for account in accounts:
        variables += [np.where(account.coeffs != 0, factor, -1) for factor in (account.first, account.second)]
        numbers += [account.constant, account.coeffs.sum(axis=-1)]
    return m, _statements(m) | _statement("the profit", np.concatenate(variables, axis=-1), numbers)


def _market(case: xr.Dataset, files: ModelFiles) -> tuple[Model, Statements]:
    with files.running(case):
        m = CheckedModel()
        add_decisions(m, declared_bounds(case, files))
        files["market"].build(m, case.copy(deep=True))
        make_linear(m, files.source)
    cost = m.objective.expression.data
    factors = cost["vars"] if FACTOR_DIM in cost.dims else cost["vars"].expand_dims(FACTOR_DIM)
    coeffs = cost["coeffs"].values
    variables = np.where(coeffs[:, None] != 0, factors.transpose(TERM_DIM, FACTOR_DIM).values, -1)
    return m, _statements(m) | _statement("the market's cost", variables, [coeffs])


def _statements(m: Model) -> Statements:
    found: Statements = {}
    for name, variable in m.variables.items():
        bounds = [variable.data[end].transpose(*variable.labels.dims).values for end in ("lower", "upper")]
        found |= _statement(f"the variable {name!r}", variable.labels.values[..., None], bounds)
    for name, constraint in m.constraints.items():
        data = constraint.data.transpose(*constraint.labels.dims, ...)
        coeffs = np.nan_to_num(data["coeffs"].values)
        is_used = (data["labels"].values[..., None] >= 0) & (data["vars"].values >= 0) & (coeffs != 0)
        numbers = [data["rhs"].values, np.abs(coeffs).sum(axis=-1, where=is_used)]
        found |= _statement(f"the constraint {name!r}", np.where(is_used, data["vars"].values, -1), numbers)
    return found


def _statement(what: str, variables: Ints, numbers: list[Floats]) -> Statements:
    """The entries that use any variable, which run along the last axis. Nothing, if there are none."""
    exists = (variables >= 0).any(axis=-1)
    if not exists.any():
        return {}
    return {
        what: Statement(variables[exists], np.column_stack([np.asarray(each)[exists] for each in numbers]))
    }
