"""A solution's or a simulation's headline figures: in $ over a day's periods, and otherwise in $/h."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from linopy_dr.case import has_periods
from linopy_dr.output.results import OUTCOMES, Result, open_result, total
from linopy_dr.results.day_summary import hours_of, period_means
from linopy_dr.runtime.formatting import shown_gap

NAMES = {
    "profit": "Expected profit",
    "energy": "From energy, with any hedge",
    "reserve": "From reserve",
    "contracts": "From contracts",
    "penalty": "Penalty for missing the target",
    "truthful": "Truthful profit",
    "gain": "Gain over truthful bidding",
    "gain_from_energy_price": "Gain from moving the energy price",
    "gain_from_reserve_price": "Gain from moving the reserve price",
    "gain_from_quantities": "Gain from changing the load and ILR",
    "worst": "Profit in the worst scenario",
    "tail": "Mean profit in the worst tail",
    "risk_adjusted": "Risk-adjusted profit",
    "validated": "Profit on unseen scenarios",
    "clairvoyant": "Clairvoyant profit",
    "bound": "Proven bound",
    "gap": "Gap",
}


def mean_of(result: xr.Dataset, name: str) -> float:
    """A profit's expectation over all sites, and its mean over any periods, in $/h."""
    return float(period_means(result, total(result, name)).mean())


def tail_name(result: xr.Dataset) -> str:
    return f"worst {100 * result.attrs['risk_tail']:g}%"


def figures(result: xr.Dataset) -> dict[str, float]:
    """By the keys of NAMES. What the result does not establish is left out."""
    attrs = result.attrs
    penalty = attrs["total_penalty"] / hours_of(result) if attrs.get("total_penalty") else None
    profit = mean_of(result, "profit") - (penalty or 0)
    parts = {"energy": "energy_profit", "reserve": "reserve_profit", "contracts": "contract_profit"}
    found: dict[str, Any] = {key: mean_of(result, name) for key, name in parts.items() if name in result}
    found |= {"profit": profit, "penalty": penalty, "bound": attrs.get("bound")}
    for key in ("truthful", "worst", "tail", "validated", "clairvoyant"):
        found[key] = attrs.get(f"{key}_profit")
    found |= {key: attrs.get(key) for key in NAMES if key.startswith("gain_")}
    if "clairvoyant_site_profit" in result:  # In the real market the attribute may be only a bound on it.
        found["clairvoyant"] = mean_of(result, "clairvoyant_site_profit")
    if found["truthful"] is not None:
        found["gain"] = profit - found["truthful"]
    if attrs.get("risk_weight"):
        found["risk_adjusted"] = attrs.get("risk_adjusted_profit")
    if "bid_price" not in result:
        found |= {"profit": None, "clairvoyant": profit, "bound": None}
    hours = hours_of(result) if has_periods(result) else 1
    scaled = {key: hours * float(found[key]) for key in NAMES if found.get(key) is not None}
    if "bound" in scaled and attrs.get("as_published"):
        scaled["gap"] = float(attrs["gap"])
    elif "bound" in scaled:
        scaled["gap"] = shown_gap(scaled.get("risk_adjusted", scaled["profit"]) / hours, found["bound"])
    return scaled


def names_of(result: xr.Dataset) -> dict[str, str]:
    """NAMES, as they apply to this result."""
    names = NAMES | (
        {"tail": f"Mean profit in the {tail_name(result)}"} if "risk_tail" in result.attrs else {}
    )
    if result.attrs.get("as_published"):
        names |= {key: f"{names[key]} on the paper's model" for key in ("bound", "gap")}
    elif result.attrs.get("risk_weight"):
        names["bound"] += " on the risk-adjusted profit"
    if "bid_price" in result and "clairvoyant_site_profit" not in result:
        names["clairvoyant"] += ", at most"
    if has_periods(result):
        names |= {key: f"{names[key]} of each period" for key in ("worst", "tail")}
    return names


def summary_table(result: Result) -> pd.DataFrame:
    """The headline figures, with their units. A bound and a gap are given only where they are proven.

    Args:
        result: A solution or a simulation, or the path of its NetCDF file.
    """
    result = open_result(result, OUTCOMES)
    found, names = figures(result), names_of(result)
    units = "$" if has_periods(result) else "$/h"
    rows = {
        names[key]: (100 * value, "%") if key == "gap" else (value, units) for key, value in found.items()
    }
    if "site_energy" in result:
        rows["Expected energy"] = float(np.sum(result.site_energy.values)), "MWh"
    return pd.DataFrame.from_dict(rows, orient="index", columns=["value", "units"]).rename_axis("figure")
