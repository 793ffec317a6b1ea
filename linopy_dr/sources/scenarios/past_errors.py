"""The errors that past forecasts made at the same time of day."""

import re

import numpy as np
import pandas as pd
import xarray as xr

from linopy_dr.case import has_periods, periods_of
from linopy_dr.case.periods import some
from linopy_dr.case.timestamps import EXCEL_EPOCH, spelt_as
from linopy_dr.errors import InputError, warn
from linopy_dr.runtime.arrays import Floats
from linopy_dr.runtime.formatting import counted
from linopy_dr.sources.scenarios.supply import GENERATION, change_supply, dearest_price, offered
from linopy_dr.sources.scenarios.times import starts_of, times_of

ADDED = {"demand": "node", "reserve_requirement": "island"}
NOT_FORECAST = "site_|utility_|contract_|probability|unit_initial_generation|unit_intermittent"


def paired(forecast: xr.Dataset, actual: xr.Dataset) -> tuple[xr.Dataset, xr.Dataset]:
    """The past scenarios that both cases have, under the forecast's labels."""
    known = forecast.indexes["scenario"]
    labels = pd.Index(spelt_as(actual.indexes["scenario"], known), dtype=object)
    both = known[known.isin(labels)]
    if both.empty or labels.has_duplicates:
        raise InputError(
            f"The scenarios of --past-forecast ({some(known)}) do not match those of --past-actual "
            f"({some(labels)}). Give each forecast and its outcome the same label."
        )
    if len(alone := known.symmetric_difference(labels)):
        warn(f"{len(alone)} past scenarios lack a forecast or an outcome, and are left out ({some(alone)}).")
    if len(both) < len(known):
        forecast = forecast.sel(scenario=both)
    actual = actual.assign_coords(scenario=labels)
    return forecast, actual if labels.equals(both) else actual.sel(scenario=both)


def precedents(periods: list[str], past: xr.Dataset, hours: float) -> list[np.ndarray]:
    """For each period, the positions of the past scenarios at its time of day, the latest first."""
    now, then = times_of(periods), times_of(past["scenario"].values)
    if now and then:
        latest_first = np.argsort(np.array(then, "datetime64[s]"), kind="stable")[::-1]
        starts = starts_of(then, hours)[latest_first]
        found = [latest_first[starts == start] for start in starts_of(now, hours)]
        if now[0].date() != EXCEL_EPOCH.date() and all(map(len, found)):
            found = _known_beforehand(found, np.array([time < min(now) for time in then]), past)
    elif has_periods(past):
        groups = periods_of(past)
        found = [groups.get(period, np.zeros(0, int))[::-1] for period in periods]
    else:
        raise InputError(
            f"The forecast's scenarios ({some(periods)}) and the past ones ({some(past.scenario.values)}) "
            "cannot be matched by time of day. Label both as 2025-02-26T12:00, or give --past-forecast a "
            "column 'period' that names the forecast's scenarios."
        )
    if lacking := [period for period, positions in zip(periods, found, strict=True) if not len(positions)]:
        raise InputError(
            f"No past scenario is at the time of day of {some(lacking)}. Add some, or shorten the forecast."
        )
    return found


def _known_beforehand(found: list[np.ndarray], is_earlier: np.ndarray, past: xr.Dataset) -> list[np.ndarray]:
    used = np.unique(np.concatenate(found))
    if not len(later := past["scenario"].values[used[~is_earlier[used]]]):
        return found
    earlier = [positions[is_earlier[positions]] for positions in found]
    fault = f"{len(later)} past scenarios are not before the forecast starts ({some(later)})"
    if all(map(len, earlier)):
        warn(f"{fault}, and are left out.")
        return earlier
    warn(f"{fault}. They are used for want of others, so a backtest would be looking ahead.")
    return found


def add_past_errors(day: xr.Dataset, forecast: xr.Dataset, actual: xr.Dataset, chosen: np.ndarray) -> str:
    """Add to each scenario of `day`, in place, the error of the past one chosen for it. Says what it did."""
    if not day.indexes["node"].isin(forecast.indexes["node"].intersection(actual.indexes["node"])).any():
        raise InputError("The past cases share no node with the forecast. Give those of the same market.")

    def error_in(dim: str, expected: Floats, happened: Floats, absent: float) -> Floats:
        both = [
            pd.DataFrame(values[chosen], columns=case.indexes[dim])
            for values, case in ((expected, forecast), (happened, actual))
        ]
        before, after = both[0].align(both[1], axis=1, fill_value=absent)
        error = (after - before).fillna(0)
        lost = error.columns[(error != 0).any() & ~error.columns.isin(day.indexes[dim])]
        if len(lost):
            warn(f"Past errors at {len(lost)} {dim}s that the forecast lacks are left out ({some(lost)}).")
        return error.reindex(columns=day.indexes[dim], fill_value=0.0).to_numpy(float)

    for name, dim in ADDED.items():
        values = day[name].values
        error = error_in(dim, forecast[name].values, actual[name].values, np.nan)
        # Only where demand has been negative, as behind embedded generation, may it become so.
        least = _extreme(np.minimum, dim, [(case, case[name].values) for case in (day, forecast, actual)])
        floor = np.where(least < 0, -np.inf, 0)
        values[...] = np.where(error == 0, values, np.maximum(np.round(values + error, 9), floor))

    today, expected, happened = offered(day), offered(forecast), offered(actual)
    error = error_in("unit", expected, happened, 0.0)
    room = _extreme(np.maximum, "unit", [(day, today), (forecast, expected), (actual, happened)]) - today
    price = pd.DataFrame(dearest_price(actual)[chosen], columns=actual.indexes["unit"])
    change_supply(day, np.minimum(error, room), price.reindex(columns=day.indexes["unit"]).to_numpy(float))

    if others := _other_differences(forecast, actual, np.unique(chosen)):
        warn(
            f"The past outcomes also differ from their forecasts in {', '.join(others)}. Only errors in "
            "demand, the generation offered and the reserve requirement are carried over."
        )
    counts = sorted({len(positions) for positions in periods_of(day).values()})
    fewest = f"{counts[0]} to " if len(counts) > 1 else ""
    days = fewest + counted(counts[-1], "past forecast")
    used = forecast["scenario"].values[np.unique(chosen)]
    return (
        f"The errors in demand, offered generation and required reserve of the latest {days} "
        f"at each time of day ({used[0]} to {used[-1]}), added in MW."
    )


def _extreme(pick: np.ufunc, dim: str, found: list[tuple[xr.Dataset, Floats]]) -> Floats:
    """The least or the most over all scenarios of several cases, along the first one's labels."""
    labels = found[0][0].indexes[dim]
    each = [pd.Series(pick.reduce(values), case.indexes[dim]) for case, values in found]
    return pick.reduce([series.reindex(labels, fill_value=0.0).to_numpy() for series in each])


def _other_differences(forecast: xr.Dataset, actual: xr.Dataset, used: np.ndarray) -> list[str]:
    names = []
    for name in (str(name) for name in forecast.data_vars if name in actual):
        is_market = name not in ADDED and not re.match(NOT_FORECAST, name)
        if is_market and "scenario" in forecast[name].dims and forecast[name].dtype != object:
            before, after = xr.align(*(case[name].isel(scenario=used) for case in (forecast, actual)))
            differs = (before != after) & before.notnull() & after.notnull()
            if name == "offer_quantity":
                differs = differs.drop_isel(kind=GENERATION)
            if differs.any():
                names.append(name)
    return names
