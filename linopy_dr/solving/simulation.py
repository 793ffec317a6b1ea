"""Clear the market: as it stands, or with the consumer's stacks in it."""

from numbers import Real
from pathlib import Path
from time import perf_counter

import pandas as pd
import xarray as xr

from linopy_dr.case import load_case
from linopy_dr.case.declarations import SETTINGS
from linopy_dr.errors import InputError
from linopy_dr.formulation.options import Options
from linopy_dr.results.describe import described
from linopy_dr.results.replay import clear_all, market_results
from linopy_dr.runtime.workers import Workers
from linopy_dr.solving.cautions import caveats
from linopy_dr.solving.day.batches import Day
from linopy_dr.solving.day.totals import day_results, joined
from linopy_dr.stacks.arrays import Stacks, from_frame, reserve_classes
from linopy_dr.stacks.files import read_stacks

Source = xr.Dataset | str | Path


def clear(
    case: Source, *, models: str | Path | None = None, jobs: int | None = None, scheduler: str | None = None
) -> xr.Dataset:
    """Clear every scenario with each site, if any, at its firm load.

    Args:
        case: A path, the name of a bundled case, or a dataset from `load_case`.
        models: A folder of edited model files, as `drmodel init` makes.
        jobs: Use this many local processes, not a thread for each core.
        scheduler: The address of a dask cluster on which to clear the scenarios.
    """
    case = load_case(case)
    no_stacks = Stacks.empty(case.sizes["site"], 1 + len(reserve_classes(case)))
    with Workers(jobs, scheduler) as workers:
        markets = Day(case, Options(), models, workers).markets()
        parts = [market_results(market, clear_all(market, no_stacks, workers)) for market in markets]
    cleared = joined(parts, case)
    return described(cleared.assign_attrs(caveats=caveats(case, cleared)), "clearing")


def simulate(
    case: Source,
    stacks: Source | pd.DataFrame,
    *,
    models: str | Path | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    risk_weight: float | None = None,
    risk_tail: float | None = None,
) -> xr.Dataset:
    """Clear every scenario with the stacks in the market.

    Args:
        case: A path, the name of a bundled case, or a dataset from `load_case`.
        stacks: A solution, a table such as `stack_table` gives, or the path of either.
        models: A folder of edited model files, as `drmodel init` makes.
        jobs: Use this many local processes, not a thread for each core.
        scheduler: The address of a dask cluster on which to clear the scenarios.
        risk_weight: From 0 to 1: the weight on the mean of the worst tail, against the mean of all.
        risk_tail: The share of probability in that tail. Both default to the case's settings, or 0 and 0.1.
    """
    began = perf_counter()
    case = with_risk(with_sites(load_case(case)), risk_weight, risk_tail)
    table = read_stacks(stacks, case)
    with Workers(jobs, scheduler) as workers:
        day = Day(case, Options(), models, workers)
        by_period = {
            label: from_frame(table[table["period"] == label] if "period" in table else table, case)
            for label in day.periods
        }
        results = day_results(case, day.replay(by_period), by_period)
    results.attrs |= {"caveats": caveats(case, results), "seconds": perf_counter() - began}
    return described(results, "simulation")


def with_sites(case: xr.Dataset) -> xr.Dataset:
    if not case.sizes["site"]:
        raise InputError(
            "The case has no consumer. Add a row to its `consumer` table, or import it with --consumer."
        )
    return case


def with_risk(case: xr.Dataset, weight: float | None, tail: float | None) -> xr.Dataset:
    """The case with these in place of its own settings, where they are given."""
    for name, value, fix in (
        ("risk_weight", weight, "a weight from 0 to 1, such as 0.5"),
        ("risk_tail", tail, "a share of probability above 0 and at most 1, such as 0.1"),
    ):
        if value is not None:
            if not (isinstance(value, Real) and SETTINGS[name].minimum <= value <= SETTINGS[name].maximum):
                raise InputError(f"--{name.replace('_', '-')} is {value}. Give {fix}.")
            case = case.assign({name: ((), float(value), SETTINGS[name].attrs)})
    return case


def price_tables(cleared: xr.Dataset) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The energy prices and the reserve prices of a clearing, as long tables."""
    energy = cleared.node_price.transpose("scenario", ...)
    reserve = cleared.island_reserve_price
    if "reserve_class" not in reserve.dims:
        reserve = reserve.expand_dims(reserve_class=["SIR"])
    reserve = reserve.transpose("scenario", "island", "reserve_class")
    return (
        (energy.round(6) + 0.0).to_series().rename_axis(["scenario", "node"]).reset_index(name="price"),
        (reserve.round(6) + 0.0).to_series().reset_index(name="price"),
    )
