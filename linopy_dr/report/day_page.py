"""The page for a day's solution or simulation."""

import numpy as np
import xarray as xr

from linopy_dr.case import periods_of
from linopy_dr.present.energy import energy_sentences
from linopy_dr.present.result import (
    chosen,
    median_scenario,
    of_period,
    reserves,
    total,
    tranches,
    whole_tranches,
)
from linopy_dr.present.text_tables import period_table
from linopy_dr.report.day_plots import plot_day, plot_day_stacks, plot_energy
from linopy_dr.report.opening import opened
from linopy_dr.report.page import Page
from linopy_dr.report.solution_page import add_method, add_setters, add_stack_plots, profit_table
from linopy_dr.results.periods import period_means
from linopy_dr.runtime.formatting import Table, exact


def day_page(result: xr.Dataset, scenario: str | None) -> Page:
    period, why = _period_in_detail(result, scenario)
    page, sites = opened(result), chosen(result, "site", None)
    ends = {site: f"-{place}" * (len(sites) > 1) for place, site in enumerate(sites, 1)}

    page.heading("Load and price by period")
    page.text("The line is the mean over a period's scenarios, and the shading their spread.")
    for site, end in ends.items():
        page.plot(f"day{end}", plot_day(result, site), f"Load and price by period at {site}")
    page.tables([period_table(result, site) for site in sites], "Every period's figures")
    page.tables([profit_table(result)])

    page.heading("Energy against the target" if "target_penalty" in result else "Energy")
    for site, end in ends.items():
        page.text(" ".join(energy_sentences(result, site)))
        page.plot(f"energy{end}", plot_energy(result, site), f"Energy used so far at {site}")

    if "bid_price" in result:
        page.heading("Each period's stacks")
        page.text(
            "Each column is one period's stack, from its first tranche up. The firm load is always consumed, "
            "and is not in the bid."
        )
        for site, end in ends.items():
            page.plot(f"day-stacks{end}", plot_day_stacks(result, site), f"Each period's stacks at {site}")
        page.tables([_stack_table(result, site) for site in sites], "Every period's tranches")

    one = of_period(result, period)
    add_stack_plots(page, one, f"Period {period} in detail", why)
    if "setter_role" in one:
        add_setters(page, one, scenario or median_scenario(one), f"What sets the price in period {period}")
    if result.attrs["result"] == "solution":
        add_method(page, result.attrs)
    return page


def _period_in_detail(result: xr.Dataset, scenario: str | None) -> tuple[str, str]:
    if scenario is not None:
        period = result.scenario_period.sel(scenario=chosen(result, "scenario", scenario)[0]).item()
        return str(period), f"This is the period of scenario {scenario}."
    if "truthful_site_profit" in result:
        score = total(result, "profit") - total(result, "truthful_site_profit")
        why = "This period gains the most over bidding truthfully."
    else:
        score, why = result.energy_price.mean("site").values, "This period has the highest expected price."
    return list(periods_of(result))[int(period_means(result, score).argmax())], why


def _stack_table(result: xr.Dataset, site: str) -> Table:
    def spelt(own: xr.Dataset, kind: str) -> str:
        texts = [
            f"{exact(width, 0)} at {exact(price, 2)}"
            for price, width in zip(*tranches(own, kind), strict=True)
        ]
        for at in np.flatnonzero(whole_tranches(own)) if kind == "bid" else ():
            texts[at] += " (all or nothing)"
        return "; ".join(texts) or "Nothing"

    stacks = result[["ilr", *(name for name in result if "tranche" in result[name].dims)]].sel(site=site)
    rows = []
    for period in stacks.period.values:
        own = stacks.sel(period=period)
        rows.append(
            [str(period), spelt(own, "bid"), *(spelt(part, "ilr") for part in reserves(own).values())]
        )
    header = ["Period", "Bid", *reserves(stacks)]
    return Table(f"Tranches at {site}, as MW at $/MWh", header, rows, len(header))
