"""The page for a study."""

import numpy as np
import pandas as pd
import xarray as xr

from linopy_dr.present.energy import ON_TARGET
from linopy_dr.present.reasons import EXAMPLES, move, notable, when
from linopy_dr.present.result import chosen
from linopy_dr.present.studies import tables
from linopy_dr.present.summary import caveats_of, tail_name
from linopy_dr.report.first_sections import add_assumptions, add_caveats, add_conduct
from linopy_dr.report.page import Page
from linopy_dr.report.study_plots import plot_study
from linopy_dr.runtime.formatting import Table, counted, listed, money, number, policy_name

LONG_TABLE = 40


def study_page(result: xr.Dataset) -> Page:
    attrs = result.attrs
    title, finding, method = _TEXTS["risk-weight" if attrs.get("vary") == "risk-weight" else attrs["study"]]
    page = Page(title)
    add_caveats(page, caveats_of(result))
    add_assumptions(page, result)
    page.heading("The result")
    if attrs.get("interrupted"):
        done = f"{attrs['steps_finished']} of {attrs['steps']} steps"
        page.text(f"The study was interrupted after {done}. The same command resumes it.", "warning")
    else:
        finding(page, result)
    if "over_limit" in result and result.over_limit.any():
        page.text("Some stacks break a site's limits, and no profit is shown for them.", "warning")
    page.text(method)
    if attrs["study"] != "formulations":
        add_conduct(page)
    by_site = attrs["study"] in ("sweep", "backtest") and attrs.get("vary") != "risk-weight"
    sites = chosen(result, "site", None) if by_site else [None]
    for place, site in enumerate(sites, 1):
        page.plot(attrs["study"] + (f"-{place}" if len(sites) > 1 else ""), plot_study(result, site), title)
    made = tables(result)
    page.tables(made, "Every figure" if max(len(table.rows) for table in made) > LONG_TABLE else "")
    if attrs["study"] == "backtest" and not attrs.get("interrupted"):
        _beside_truthful(page, result)
    seed = (
        "" if attrs["study"] in ("sweep", "backtest") else f" Samples were drawn with seed {attrs['seed']}."
    )
    page.text(
        f"Each search was asked for a gap of {100 * attrs['target_gap']:g}%, and given "
        f"{attrs['time_limit']:g} s a period. The tables give the gaps that were proven.{seed}",
        "aside",
    )
    return page


def _sweep(page: Page, result: xr.Dataset) -> None:
    profit, level = result.expected_profit, result.level
    gain = (profit.sel(version="with_ilr") - profit.sel(version="without_ilr")).dropna("level").values
    if not gain.size:
        return
    page.text(
        f"As the {level.attrs['long_name']} at {result.attrs['node']} runs from {level.values[0]:,g} to "
        f"{level.values[-1]:,g} {level.attrs['units']}, offering interruptible load reserve (ILR) adds "
        f"between {money(gain.min())} and {money(gain.max())} an hour to the consumer's profit.",
        "lead",
    )


def _risk_weights(page: Page, result: xr.Dataset) -> None:
    own, weights = result.sel(version="with_ilr"), result.level.values

    def moves(profit: xr.DataArray) -> str:
        first, last = money(profit.values[0]), money(profit.values[-1])
        return f"stays at {first}" if first == last else f"goes from {first} to {last}"

    page.text(
        f"As the weight on the {tail_name(result)} of cases goes from {weights[0]:g} to "
        f"{weights[-1]:g}, their mean profit {moves(own.tail_profit)} an hour, and the expected profit "
        f"{moves(own.expected_profit)}.",
        "lead",
    )


def _beside_truthful(page: Page, result: xr.Dataset) -> None:
    page.heading("Where it differs from truthful bidding")
    ours, truthful = (result.sel(policy=policy) for policy in ("stochastic", "truthful"))
    gain, periods = (ours.profit - truthful.profit).values, [str(label) for label in result.period.values]
    said: dict[int, list[str]] = {at: [] for at in notable(np.nan_to_num(gain), EXAMPLES)}
    tables = []
    for site in chosen(result, "site", None):
        load, was_load, price, was_price = (
            each[name].sel(site=site).values for name in ("load", "energy_price") for each in (ours, truthful)
        )
        at_site = f" at {site}" * (result.sizes["site"] > 1)
        for at, moves in said.items():
            moves.append(move("", load[at] - was_load[at], was_price[at], price[at]) + at_site)
        columns = zip(periods, load, was_load, price, was_price, gain, strict=True)
        rows = [[label, *map(number, values, (1, 1, 2, 2, 0))] for label, *values in columns]
        header = [
            "Period",
            "Load MW",
            "Truthful load MW",
            "Price $/MWh",
            "Truthful price $/MWh",
            f"Gain{' of all sites' * (result.sizes['site'] > 1)} $/h",
        ]
        tables.append(Table(f"The stochastic stacks at {site}", header, rows))
    page.bullets(
        f"{when(periods)[at]}, {listed(moves)}. Counting reserve, the period earns "
        f"{money(abs(gain[at]))} an hour {'more' if gain[at] > 0 else 'less'}."
        for at, moves in said.items()
    )
    page.tables(tables, "Every period, beside truthful bidding" * (len(periods) > LONG_TABLE))


def _formulations(page: Page, result: xr.Dataset) -> None:
    solved = (result.status == "optimal").sum(["sample_size", "draw", "variant"]).values
    runs, names = result.status.size // solved.size, result.formulation.values
    page.text(f"How many of its {counted(runs, 'run')} each formulation solved to a proven gap:", "lead")
    page.figures({str(name): f"{count} of {runs}" for name, count in zip(names, solved, strict=True)})


def _sample_size(page: Page, result: xr.Dataset) -> None:
    sizes, means = result.sample_size.values, result.mean_profit.values
    truthful = result.attrs.get("truthful_profit")
    ends = [
        f"{money(means[at])} an hour when fitted to {counted(sizes[at], 'scenario')}"
        for at in (0, -1)
        if np.isfinite(means[at])
    ]
    said = [f"On average, stacks earn {', and '.join(dict.fromkeys(ends))}."] if ends else []
    said += [] if truthful is None else [f"Bidding truthfully earns {money(truthful)}."]
    page.text(" ".join(said), "lead")


def _against(profit: pd.Series, rivals: dict[str, str], unit: str = "") -> str:
    """How the stochastic policy compares with each rival that has a profit to show."""
    gains = (profit["stochastic"] - profit[list(rivals)]).dropna()
    said = [f"{money(abs(g))}{unit} {'less' if g < 0 else 'more'} than {rivals[p]}" for p, g in gains.items()]
    return listed(said) if said else ""


def _add_profits(page: Page, profit: pd.Series, unit: str = "") -> None:
    shown = profit[["stochastic", "expected_value", "truthful", "clairvoyant"]].dropna()
    page.figures({policy_name(name): money(value) + unit for name, value in shown.items()})


def _policies(page: Page, result: xr.Dataset) -> None:
    mean = result.mean_profit.to_series()

    rivals = {"expected_value": "planning for the expected scenario", "truthful": "bidding truthfully"}
    if comparison := _against(mean, rivals, " an hour"):
        unseen = counted(int((~result.trained_on).sum()), "scenario")
        page.text(
            f"On {unseen} that they were not fitted to, the stochastic stacks earn {comparison}.", "lead"
        )
    _add_profits(page, mean, "/h")


def _backtest(page: Page, result: xr.Dataset) -> None:
    profit = result.total_profit.to_series()
    rivals = {
        "truthful": "bidding truthfully",
        "expected_value": "fitting one expected scenario",
        "clairvoyant": "a clairvoyant consumer",
    }
    if comparison := _against(profit, rivals):
        page.text(
            f"Over {counted(result.sizes['period'], 'period')} as they happened, the stochastic stacks earn "
            f"{money(profit['stochastic'])}. That is {comparison}. One day's result is partly luck.",
            "lead",
        )
    _add_profits(page, profit)
    if (bound := result.attrs.get("clairvoyant_bound")) is not None:
        page.text(f"It is proven that no stacks could have earned more than {money(bound, up=True)}.")
    if "target_penalty" in result:
        energy = result.attrs["period_hours"] * result["load"].sum("period")
        outside = np.fmax(result.target_min_energy - energy, energy - result.target_max_energy)
        is_broken = ((outside > ON_TARGET) & result.target_penalty.isnull()).any("site")
        is_broken = result.get("misses_target", is_broken)
        if broken := [policy_name(policy).lower() for policy in result.policy.values[is_broken]]:
            page.text(
                f"These policies miss a hard target, so they cannot be compared: {', '.join(broken)}.",
                "warning",
            )


_TEXTS = {
    "backtest": (
        "A day's bids against what happened",
        _backtest,
        "Each period is bid from the scenarios and the energy used so far, with any target priced again, and "
        "then cleared against what happened. The stochastic policy fits stacks to the period's scenarios, "
        "and the expected-value one to their average. The truthful one bids load at its value less the "
        "target's price, and reserve at one tick. The clairvoyant one plans the day knowing what will "
        "happen.",
    ),
    "sweep": (
        "What offering reserve is worth",
        _sweep,
        "At each level the best stacks are found twice, without ILR and with it, and the market is cleared "
        "with them.",
    ),
    "risk-weight": (
        "What safety costs",
        _risk_weights,
        "At each weight the stacks are fitted to a mix of the expected profit and the mean profit in the "
        "worst cases, which is called the tail. They are found twice, without ILR and with it.",
    ),
    "formulations": (
        "The formulations compared",
        _formulations,
        "Not monotone solves each scenario on its own. As published is the paper's model. Ours also allows "
        "the dispatch in which all the cleared bid is held as reserve. Times include building the model. "
        "The plots show means over the draws, the solver's own gap where none is proven, and no gap for a "
        "run that found nothing.",
    ),
    "sample-size": (
        "How many scenarios are enough",
        _sample_size,
        "Each draw fits stacks to a random sample of the scenarios, and then clears all the scenarios with "
        "them.",
    ),
    "policies": (
        "Policies on unseen scenarios",
        _policies,
        "The stochastic policy submits the best stacks for the training scenarios. The expected-value "
        "policy takes the best quantities for their average, whatever the price. The truthful one bids "
        "load at its value and reserve at one tick. The clairvoyant one knows each scenario in advance, so "
        "nothing can beat it.",
    ),
}
