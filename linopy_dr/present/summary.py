"""The one summary of a solution or a simulation, which the terminal, the workbook and the page all draw.

Money is in $ over a day's periods, and otherwise in $/h. A result of an earlier release has fewer figures.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from linopy_dr.case import has_periods
from linopy_dr.present.energy import truthful_misses_target
from linopy_dr.present.result import OUTCOMES, Result, open_result, total
from linopy_dr.results.periods import hours_of, period_means
from linopy_dr.runtime.formatting import counted, money, percent, shown_gap

NOTABLE_TIE = 1e-4  # A share of the expected profit.
HALF_A_CENT = 0.005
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
    "conditional_bound": "Bound with the market's integer decisions fixed",
    "solver_bound": "Solver's own bound, not proven",
    "gap": "Gap",
}
PARTS = {"energy": "energy_profit", "reserve": "reserve_profit", "contracts": "contract_profit"}


@dataclass(frozen=True)
class Summary:
    """What a reader is told first.

    Attributes:
        caveats: Sentences that come before any figure.
        figures: By the keys of NAMES, without those that the result does not establish.
        names: NAMES, as they apply to this result.
        units: Those of every figure but the gap, which is a fraction.
        headline: What the stacks earn, beside truthful bidding.
        proof: What is proven of them, and why any gap is left.
    """

    caveats: list[str]
    figures: dict[str, float]
    names: dict[str, str]
    units: str
    headline: list[str]
    proof: list[str]

    @classmethod
    def of(cls, result: xr.Dataset) -> "Summary":
        figures = _figures(result)
        units = "$" if has_periods(result) else "$/h"
        said = _headline(result, figures), _proof(result, figures)
        return cls(caveats_of(result), figures, _names(result), units, *said)


def summary_table(result: Result) -> pd.DataFrame:
    """The headline figures, with their units. A bound and a gap are given only where they are proven.

    Args:
        result: A solution or a simulation, or the path of its NetCDF file.
    """
    result = open_result(result, OUTCOMES)
    summary = Summary.of(result)
    rows = {
        summary.names[key]: (100 * value, "%") if key == "gap" else (value, summary.units)
        for key, value in summary.figures.items()
    }
    if "site_energy" in result:
        rows["Expected energy"] = float(np.sum(result.site_energy.values)), "MWh"
    return pd.DataFrame.from_dict(rows, orient="index", columns=["value", "units"]).rename_axis("figure")


def mean_of(result: xr.Dataset, name: str) -> float:
    """A profit's expectation over all sites, and its mean over any periods, in $/h."""
    return float(period_means(result, total(result, name)).mean())


def tail_name(result: xr.Dataset) -> str:
    return f"worst {100 * result.attrs['risk_tail']:g}%"


def caveats_of(result: xr.Dataset) -> list[str]:
    """For a result of any kind: those that the run recorded, and those that its arrays show."""
    attrs = result.attrs
    said = str(attrs.get("caveats") or "").splitlines()
    if attrs["result"] not in OUTCOMES:
        return said
    if attrs.get("interrupted"):
        said.append("The search was interrupted. These are the best stacks that it had found.")
    if "over_limit" in result and (count := int(result.over_limit.any("site").sum())):
        said.append(f"The stacks break a site's limits in {counted(count, 'scenario')}.")
    at_stake = float(period_means(result, result.tie_range.values).mean()) if "tie_range" in result else 0
    if at_stake > NOTABLE_TIE * max(abs(mean_of(result, "profit")), 1):
        said.append(
            f"The market has ties: another correct clearing could move the profit by {money(at_stake)} an "
            "hour."
        )
    if attrs.get("formulation", "price-map") != "price-map":
        check = attrs.get("clearing_check")
        if check is None:
            said.append("This file does not record whether the MIP's answer passed its checks.")
        elif check != "passed":
            said.append(f"The MIP's answer fails the check against a plain clearing: {check}.")
    if unproven := attrs.get("unproven_limits"):
        said.append(f"The big-Ms of {unproven} could not be proved large enough.")
    return said


def _figures(result: xr.Dataset) -> dict[str, float]:
    attrs = result.attrs
    penalty = attrs["total_penalty"] / hours_of(result) if attrs.get("total_penalty") else None
    profit = mean_of(result, "profit") - (penalty or 0)
    hourly: dict[str, Any] = {"profit": profit, "penalty": penalty}
    hourly |= {key: mean_of(result, name) for key, name in PARTS.items() if name in result}
    hourly |= {key: attrs.get(key) for key in NAMES if key.startswith("gain_") or key.endswith("bound")}
    for key in ("truthful", "worst", "tail", "validated", "clairvoyant"):
        hourly[key] = attrs.get(f"{key}_profit")
    if hourly["truthful"] is not None:
        hourly["gain"] = profit - hourly["truthful"]
    if attrs.get("risk_weight"):
        hourly["risk_adjusted"] = attrs.get("risk_adjusted_profit")
    if hourly["bound"] is not None:
        hourly["solver_bound"] = None
    if "bid_price" not in result:
        hourly |= {"profit": None, "clairvoyant": profit}

    hours = hours_of(result) if has_periods(result) else 1
    figures = {key: hours * float(hourly[key]) for key in NAMES if hourly.get(key) is not None}
    if "bound" in figures and ("profit" not in figures or attrs.get("as_published")):
        figures["gap"] = float(attrs["gap"])
    elif "bound" in figures:
        earned = figures.get("risk_adjusted", figures["profit"]) / hours
        figures["gap"] = shown_gap(earned, hourly["bound"])
    return figures


def _names(result: xr.Dataset) -> dict[str, str]:
    names, attrs = NAMES.copy(), result.attrs
    if "risk_tail" in attrs:
        names["tail"] = f"Mean profit in the {tail_name(result)}"
    if attrs.get("as_published"):
        names |= {key: f"{names[key]} on the paper's model" for key in ("bound", "gap")}
    elif attrs.get("risk_weight"):
        names["bound"] += " on the risk-adjusted profit"
    if "bid_price" in result and not _clairvoyant_is_reached(result):
        names["clairvoyant"] += ", at most"
    if has_periods(result):
        names |= {key: f"{names[key]} of each period" for key in ("worst", "tail")}
    return names


def _clairvoyant_is_reached(result: xr.Dataset) -> bool:
    """In the real market, and under a target, the figure is a bound that the outcomes found may not reach."""
    figure = result.attrs.get("clairvoyant_profit")
    if figure is None or "clairvoyant_site_profit" not in result:
        return False
    return math.isclose(mean_of(result, "clairvoyant_site_profit"), figure, abs_tol=HALF_A_CENT)


def _headline(result: xr.Dataset, figures: dict[str, float]) -> list[str]:
    is_day, has_stacks = has_periods(result), "bid_price" in result
    earns = money(figures["profit" if has_stacks else "clairvoyant"])
    if is_day:
        earns += f" over {counted(result.sizes['period'], 'period')} of {result.attrs['period_hours']:g} h"
    else:
        earns += f" an hour, on average over {counted(result.sizes['scenario'], 'scenario')}"
    if figures.get("penalty", 0) >= HALF_A_CENT:
        earns += f", after a penalty of {money(figures['penalty'])}"
    if has_stacks:
        said = [f"These stacks {'are expected to earn' if is_day else 'earn'} {earns}."]
    else:
        said = [f"A clairvoyant consumer, who knew each scenario in advance, could earn {earns}."]
    if (gain := figures.get("gain")) is not None:
        against = f"{money(abs(gain))} {'more' if gain > 0 else 'less'} than"
        against = against if abs(gain) >= HALF_A_CENT else "the same as"
        said.append(f"That is {against} the {money(figures['truthful'])} from bidding truthfully.")
    if note := result.attrs.get("truthful_note"):
        said.append(note)
    if "validated" in figures:
        said.append(
            f"In {result.attrs['folds']}-fold cross-validation, stacks earn {money(figures['validated'])}."
        )
    return [*said, *truthful_misses_target(result)]


def _proof(result: xr.Dataset, figures: dict[str, float]) -> list[str]:
    attrs = result.attrs
    if "bid_price" not in result:
        return ["There are no stacks to submit: no one pair need reach all these points."]
    if attrs["result"] != "solution":
        return []
    reason = [attrs["gap_reason"]] if attrs.get("gap_reason") else []
    if "bound" not in figures:
        return ["How close these stacks are to the best is not proven.", *reason]
    bound, gap = money(figures["bound"], up=True), percent(figures["gap"], 3)
    if attrs.get("as_published"):
        said = (
            f"The paper's model can earn at most {bound}, a gap of {gap} on that model. It leaves out "
            "dispatch with all the cleared bid held as reserve, so other stacks may earn more."
        )
    elif "risk_adjusted" in figures:
        said = (
            f"Their risk-adjusted profit is {money(figures['risk_adjusted'])}, and no stacks can do better "
            f"on that than {bound} in these scenarios, a gap of {gap}."
        )
    else:
        said = f"No stacks can earn more than {bound} in these scenarios, a gap of {gap}."
    covers = [f"The bound covers {attrs['bound_covers']}."] if attrs.get("bound_covers") else []
    return [said, *reason, *covers]
