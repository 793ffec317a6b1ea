"""Open a result, and pick its parts."""

from pathlib import Path

import numpy as np
import xarray as xr

from linopy_dr.case import has_periods, periods_of
from linopy_dr.case.netcdf import check_format_version, read_netcdf
from linopy_dr.errors import InputError, suggest

Result = xr.Dataset | str | Path
OUTCOMES = ("solution", "simulation")
_COMMANDS = {"solution": "run", "simulation": "simulate"}
_OUTCOME = "probability load ilr energy_price reserve_price profit energy_profit reserve_profit"
_NEEDED = {
    "solution": _OUTCOME,
    "simulation": f"{_OUTCOME} bid_price",
    "sweep": "probability expected_profit load ilr energy_price reserve_price level version",
    "formulations": "status variable_count binary_count constraint_count solve_seconds objective gap",
    "sample-size": "expected_profit mean_profit std_profit fitted_profit unseen_profit gap",
    "policies": "profit trained_on mean_profit min_profit max_profit fitted_profit",
    "backtest": "load energy_price target_price profit total_profit total_penalty total_energy",
}


def open_result(source: Result, kinds: tuple[str, ...]) -> xr.Dataset:
    if not isinstance(source, Result):
        raise InputError(f"A result is a path or an xarray.Dataset, not {type(source).__name__}.")
    result, place = (
        (source, "The dataset") if isinstance(source, xr.Dataset) else (read_netcdf(source), source)
    )
    check_format_version(result.attrs, str(place))
    kind = str(result.attrs.get("result", "case" if "offer_price" in result else "file from elsewhere"))
    name = str(result.attrs.get("study")) if kind == "study" else kind
    if kind not in kinds or name not in _NEEDED:
        commands = " or ".join(f"`drmodel {_COMMANDS.get(each, each)}`" for each in kinds)
        raise InputError(f"{place} is a {kind}. Give a result of {commands}.")
    for missing in (variable for variable in _NEEDED[name].split() if variable not in result):
        raise InputError(f"{place} has no variable {missing!r}. Give the whole {kind}, as drmodel made it.")
    for dim in ("scenario", "site", "reserve_class", "period"):
        if dim in result.coords and dim not in result.dims:
            raise InputError(
                f"{place} has lost its dimension {dim!r}. Select with a list, as in {dim}=[...]."
            )
    return result


def chosen(result: xr.Dataset, dim: str, label: str | None) -> list[str]:
    """The label, or all of them if it is None."""
    known = [str(each) for each in result[dim].values]
    if label is not None and str(label) not in known:
        examples = ", ".join(known[:3]) + (", ..." if len(known) > 3 else "")
        raise InputError(f"Unknown {dim} {label!r}.{suggest(label, known)} The result has {examples}")
    return known if label is None else [str(label)]


def of_period(result: xr.Dataset, label: str | None) -> xr.Dataset:
    """One period of a day's result, by default the first, in the form of a result without periods."""
    if not has_periods(result):
        if label is not None:
            raise InputError(f"The result has no periods, and so no period {label!r}. Leave it out.")
        return result
    label = chosen(result, "period", label)[0]
    one = result.isel(scenario=periods_of(result)[label]).sel(period=label, drop=True)
    return one.drop_vars("scenario_period")


def reserves(result: xr.Dataset) -> dict[str, xr.Dataset]:
    """The result for each reserve class, by the name of its stack."""
    if "reserve_class" not in result.ilr.dims:
        return {"ILR": result}
    return {f"ILR ({name})": result.sel(reserve_class=name) for name in result.reserve_class.values}


def tranches(result: xr.Dataset, kind: str) -> tuple[np.ndarray, np.ndarray]:
    """The prices and widths of the bid or ILR stack, in a result for one site and class."""
    used = result[f"{kind}_quantity"].values > 0
    return result[f"{kind}_price"].values[used], result[f"{kind}_quantity"].values[used]


def whole_tranches(result: xr.Dataset) -> np.ndarray:
    """Which of the bid's tranches are all or nothing, in a result for one site."""
    used = result.bid_quantity.values > 0
    return result.bid_all_or_nothing.values[used] == 1 if "bid_all_or_nothing" in result else ~used[used]


def total(result: xr.Dataset, name: str) -> np.ndarray:
    """A profit by scenario, over all sites."""
    return result[name].sum("site").values


def median_scenario(result: xr.Dataset) -> str:
    order = np.argsort(total(result, "profit"), kind="stable")
    chance = result.probability.values[order].cumsum()
    return str(result.scenario.values[order[np.searchsorted(chance, chance[-1] / 2 - 1e-9)]])
