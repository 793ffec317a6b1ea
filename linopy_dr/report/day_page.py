"""The page for a day's solution or simulation."""

import xarray as xr

from linopy_dr.case import periods_of
from linopy_dr.output.results import chosen, median_scenario, of_period, reserves, total, tranches
from linopy_dr.report.day_plots import plot_day, plot_day_stacks, plot_energy
from linopy_dr.report.page import Page
from linopy_dr.report.solution_page import add_method, add_setters, add_stack_plots, add_warnings, titled
from linopy_dr.results.day_summary import (
    energy_sentences,
    hours_of,
    period_means,
    period_table,
    truthful_caveat,
)
from linopy_dr.runtime.formatting import Table, counted, exact, money, number, percent


def day_page(result: xr.Dataset, scenario: str | None) -> Page:
    period, why = _period_in_detail(result, scenario)
    page, sites = titled(result), chosen(result, "site", None)
    ends = {site: f"-{place}" * (len(sites) > 1) for place, site in enumerate(sites, 1)}
    _headline(page, result)
    add_warnings(page, result)

    page.heading("Load and price by period")
    page.text("The line is the mean over a period's scenarios, and the shading their spread.")
    for site, end in ends.items():
        page.plot(f"day{end}", plot_day(result, site), f"Load and price by period at {site}")
    page.tables([period_table(result, site) for site in sites], "Every period's figures")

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


def _headline(page: Page, result: xr.Dataset) -> None:
    attrs, hours = result.attrs, hours_of(result)
    penalty = float(attrs.get("total_penalty", 0))
    profit = hours * float(period_means(result, total(result, "profit")).mean()) - penalty
    over = f"over {counted(result.sizes['period'], 'period')} of {attrs['period_hours']:g} h"
    over += f", after a penalty of {money(penalty)}" if penalty >= 0.005 else ""
    if "bid_price" in result:
        said, figures = (
            [f"These stacks are expected to earn {money(profit)} {over}."],
            {"Expected profit": money(profit)},
        )
    else:
        said = [f"Knowing each scenario in advance, the consumer could earn {money(profit)} {over}."]
        figures = {"Wait-and-see profit": money(profit)}
    if attrs.get("truthful_profit") is not None:
        truthful = hours * attrs["truthful_profit"]
        said.append(f"Bidding truthfully earns {money(truthful)}.")
        said += truthful_caveat(result)
        figures["Gain over truthful bidding"] = money(profit - truthful)
    if "bid_price" not in result:
        said.append("There are no stacks to submit: no one pair need reach all of a period's points.")
    elif attrs["result"] == "solution":
        bound = attrs.get("total_bound")
        if bound is None:
            said.append("How close the stacks are to the best is not proven.")
            figures["Gap to the best possible"] = "not proven"
        elif attrs.get("as_published"):
            said.append(
                f"The paper's model can earn at most {money(bound, up=True)}; other stacks may earn more."
            )
        else:
            gap = figures["Gap to the best possible"] = percent(
                max(bound - profit, 0) / max(abs(bound), 1), 3
            )
            said.append(
                f"No stacks can earn more than {money(bound, up=True)} in these scenarios, a gap of {gap}."
            )
    figures["Expected energy"] = f"{number(result.site_energy.sum(), 0)} MWh"
    page.text(" ".join(said), "lead")
    page.figures(figures)
    counts = sorted({len(positions) for positions in periods_of(result).values()})
    each = counted(counts[0], "scenario") if len(counts) == 1 else f"{counts[0]} to {counts[-1]} scenarios"
    assumed = f" Assumed errors: {attrs['assumed_errors']}" if "assumed_errors" in attrs else ""
    page.text(f"Each period has {each}, and every figure here is only as good as those.{assumed}")


def _stack_table(result: xr.Dataset, site: str) -> Table:
    def spelt(own: xr.Dataset, kind: str) -> str:
        pairs = zip(*tranches(own, kind), strict=True)
        return "; ".join(f"{exact(width, 0)} at {exact(price, 2)}" for price, width in pairs) or "Nothing"

    stacks = result[["ilr", "bid_price", "bid_quantity", "ilr_price", "ilr_quantity"]].sel(site=site)
    rows = []
    for period in stacks.period.values:
        own = stacks.sel(period=period)
        rows.append(
            [str(period), spelt(own, "bid"), *(spelt(part, "ilr") for part in reserves(own).values())]
        )
    header = ["Period", "Bid", *reserves(stacks)]
    return Table(f"Tranches at {site}, as MW at $/MWh", header, rows, len(header))
