"""What a result assumed, in sentences. A result of an earlier release keeps less of its case."""

import numpy as np
import pandas as pd
import xarray as xr

from linopy_dr.case import has_periods, periods_of
from linopy_dr.present.energy import target_ends
from linopy_dr.present.summary import tail_name
from linopy_dr.runtime.formatting import counted, exact, listed

CONDUCT = (
    "Stacks that are fitted for profit can hold back load or reserve in order to move prices. Market conduct "
    "rules may forbid that. In New Zealand, clause 13.5A of the Code asks generators, and agents who offer "
    "reserve, to offer as they would without significant market power. Have the stacks checked against the "
    "rules that apply to you before you submit them. This is not legal advice."
)
_WHOLE = " (all or nothing)"
_VARIES = " That is the first scenario's; others differ."


def assumptions(result: xr.Dataset) -> dict[str, str]:
    """A sentence or two under each topic."""
    said: dict[str, str] = {}
    sites = result.site.values if "site" in result.dims else []
    for site in sites:
        own, at = result.sel(site=site), f" at {site}" if len(sites) > 1 else ""
        if "site_value" in own:
            said |= {
                f"Value{at}": _value(own),
                f"Limits{at}": _limits(own),
                f"Contracts{at}": _contracts(own),
            }
        if "site_value" in own or "target_penalty" in own:
            said[f"Target{at}"] = _target(own)
    said |= {"Stacks": _rules(result), "Risk": _risk(result), "Scenarios": _scenarios(result)}
    return {topic: text for topic, text in said.items() if text}


def _dollars(value: float) -> str:
    return f"{'-' if value < 0 else ''}${exact(round(abs(value), 4), 0 if value % 1 == 0 else 2)}"


def _amount(value: float) -> str:
    return exact(round(value, 3), 0)


def _span(values: xr.DataArray, unit: str) -> str:
    spell = _dollars if unit == "/MWh" else _amount
    low, high = spell(float(values.min())), spell(float(values.max()))
    return f"{low}{unit}" if low == high else f"{low} to {high}{unit} (by scenario)"


def _first(own: xr.Dataset, names: list[str]) -> tuple[list[tuple], str]:
    """The rows of a site's table in the first scenario that has any, and a remark if others differ."""
    frames = [pd.DataFrame(own[name].transpose("scenario", ...).values) for name in names]
    filled = frames[0].notna().to_numpy()
    first = int(filled.any(axis=1).argmax())
    rows = zip(*(frame.iloc[first][filled[first]].tolist() for frame in frames), strict=True)
    return list(rows), _VARIES if any(len(frame.drop_duplicates()) > 1 for frame in frames) else ""


def _value(own: xr.Dataset) -> str:
    if "utility_value" in own and own.utility_value.notnull().any():
        own = own.assign(whole=own.get("utility_all_or_nothing", xr.zeros_like(own.utility_value)))
        blocks, varies = _first(own, ["utility_quantity", "utility_value", "whole"])
        spelt = [f"{_amount(q)} MW at {_dollars(v)}/MWh{_WHOLE if w else ''}" for q, v, w in blocks]
        return f"Successive blocks of load are worth: {listed(spelt, 12)}.{varies}"
    if own.site_value.isnull().all():
        return "Blocks of load each have a value, which this result does not record."
    unless = ", unless the case had a utility table" if own.attrs.get("drmodel_version") == "0.1.0" else ""
    return f"Energy is worth {_span(own.site_value, '/MWh')} to the site{unless}."


def _limits(own: xr.Dataset) -> str:
    firm = f", of which {_span(own.site_firm_load, ' MW')} is firm" if own.site_firm_load.any() else ""
    ilr = f"up to {_span(own.site_max_ilr, ' MW')} of" if own.site_max_ilr.any() else "no"
    return (
        f"Up to {_span(own.site_max_load, ' MW')} of load{firm}, and {ilr} interruptible load reserve (ILR)."
    )


def _contracts(own: xr.Dataset) -> str:
    said = []
    if own.site_hedge_quantity.any():
        strike = own.site_hedge_price.where(own.site_hedge_quantity != 0)
        said.append(f"A hedge of {_span(own.site_hedge_quantity, ' MW')} at {_span(strike, '/MWh')}.")
    if "contract_quantity" in own and own.contract_quantity.notnull().any():
        rows, varies = _first(own, [f"contract_{name}" for name in ("quantity", "kind", "strike", "premium")])
        said += [
            f"A {kind} of {_amount(abs(quantity))} MW at {_dollars(strike)}/MWh, "
            f"{'sold' if quantity < 0 else 'bought'}{f' for {_dollars(premium)}/MWh' if premium else ''}."
            for quantity, kind, strike, premium in rows
        ]
        said[-1] += varies
    return " ".join(said) or "None: the site pays the spot price for all of its load."


def _target(own: xr.Dataset) -> str:
    if not (words := [f"{word} {_amount(end)} MWh" for word, end in target_ends(own).items()]):
        return "None."
    penalty = float(own.target_penalty)
    cost = "It is a hard limit." if np.isnan(penalty) else f"Each MWh outside it costs {_dollars(penalty)}."
    return f"Use {listed(words)} over all periods. {cost}"


def _rules(result: xr.Dataset) -> str:
    sentences = {
        "max_bid_tranches": lambda most: f"A bid has at most {counted(int(most), 'tranche')}.",
        "max_ilr_tranches": lambda most: f"An ILR offer has at most {counted(int(most), 'tranche')}.",
        "max_ilr_price": lambda most: f"ILR is offered at no more than {_dollars(most)}/MWh.",
        "min_tranche": lambda least: f"No tranche is under {_amount(least)} MW." if least else "",
        "ilr_linked": lambda tied: "" if tied else "The market does not tie ILR to the cleared bid.",
    }
    given = {name: float(result[name].max()) for name in sentences if name in result}
    said = [sentences[name](value) for name, value in given.items() if not np.isnan(value)]
    return " ".join(filter(None, said))


def _risk(result: xr.Dataset) -> str:
    if not (weight := result.attrs.get("risk_weight")):
        return ""
    return (
        f"A weight of {100 * weight:g}% is on the mean profit in the {tail_name(result)}"
        f"{' of each period' if has_periods(result) else ''}, and the rest on the expected profit."
    )


def _scenarios(result: xr.Dataset) -> str:
    errors = f" Assumed errors: {result.attrs['assumed_errors']}" if "assumed_errors" in result.attrs else ""
    if "studied_period" in result.attrs:
        errors += f" The study is of the period {result.attrs['studied_period']} alone, with no target."
    if "probability" not in result or (has_periods(result) and "scenario_period" not in result):
        return errors.strip()
    chances = [result.probability.values[own] for own in periods_of(result).values()]
    fewest, most = min(map(len, chances)), max(map(len, chances))
    said = counted(most, "scenario") if fewest == most else f"{fewest} to {most} scenarios"
    if has_periods(result):
        said += f" in each of {counted(len(chances), 'period')} of {result.attrs['period_hours']:g} h"
    if most > 1:
        said += (
            ", with unequal probabilities" if any(np.ptp(c) > 1e-9 for c in chances) else ", equally likely"
        )
    return f"{said}. Every figure is only as good as these.{errors}"
