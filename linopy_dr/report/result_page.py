"""The page for a solution or a simulation."""

from typing import Any

import numpy as np
import xarray as xr

from linopy_dr.case import has_periods, periods_of
from linopy_dr.present.energy import energy_sentences
from linopy_dr.present.result import chosen, median_scenario, of_period, total
from linopy_dr.present.summary import mean_of
from linopy_dr.present.text_tables import day_stack_table, period_table, scenario_table, stack_tables
from linopy_dr.report.day_plots import plot_day, plot_day_stacks, plot_energy
from linopy_dr.report.first_sections import opened
from linopy_dr.report.page import Page
from linopy_dr.report.price_map import plot_price_map
from linopy_dr.report.profits import PARTS, plot_profit
from linopy_dr.report.setters import commonest_setters, scenario_setters
from linopy_dr.report.stacks import MOST_CURVES, plot_stacks
from linopy_dr.results.periods import hours_of, period_means
from linopy_dr.runtime.formatting import Table, number


def result_page(result: xr.Dataset, scenario: str | None) -> Page:
    """The whole result, and then one period in detail, which for a case without periods is all of it."""
    page, period = opened(result), None
    if has_periods(result):
        period, why = _period_in_detail(result, scenario)
        _by_period(page, result)
    if "site_energy" in result:
        _energy(page, result)
    if "bid_price" in result:
        _stacks(page, result)

    one = of_period(result, period)
    scenario = median_scenario(one) if scenario is None else chosen(one, "scenario", scenario)[0]
    if period is None:
        _stack_plots(page, one, "Where the stacks clear" if "bid_price" in one else "The clairvoyant points")
        _price_map(page, one, scenario)
        _profits(page, one)
    else:
        _stack_plots(page, one, f"Period {period} in detail", why)
    if "setter_role" in one:
        _setters(page, one, scenario, "What sets the price" + (f" in period {period}" if period else ""))
    if result.attrs["result"] == "solution":
        _method(page, result.attrs)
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


def _by_period(page: Page, result: xr.Dataset) -> None:
    page.heading("Load and price by period")
    page.text("The line is the mean over a period's scenarios, and the shading their spread.")
    for site, name in _plot_names(result, "day").items():
        page.plot(name, plot_day(result, site), f"Load and price by period at {site}")
    page.tables([period_table(result, site) for site in result.site.values], "Every period's figures")
    page.tables([_profit_table(result)])


def _energy(page: Page, result: xr.Dataset) -> None:
    page.heading("Energy against the target" if "target_penalty" in result else "Energy")
    for site, name in _plot_names(result, "energy").items():
        page.text(" ".join(energy_sentences(result, site)))
        if has_periods(result):
            page.plot(name, plot_energy(result, site), f"Energy used so far at {site}")


def _stacks(page: Page, result: xr.Dataset) -> None:
    if has_periods(result):
        page.heading("Each period's stacks")
        page.text("Each column is one period's stack, from its first tranche up.")
        for site, name in _plot_names(result, "day-stacks").items():
            page.plot(name, plot_day_stacks(result, site), f"Each period's stacks at {site}")
        page.tables([day_stack_table(result, site) for site in result.site.values], "Every period's tranches")
    else:
        page.heading("The stacks to submit" if result.attrs["result"] == "solution" else "The stacks")
        for site in result.site.values:
            page.tables(stack_tables(result, site))
    if np.any(result.get("site_firm_load", 0)):
        page.text("The firm load is always consumed, and is not in the bid.")


def _price_map(page: Page, result: xr.Dataset, scenario: str) -> None:
    if "cell_load" not in result:
        return
    page.heading("How the site moves its prices")
    page.text(
        f"The market's prices in scenario {scenario}, at every load and ILR that the site could choose. "
        "Prices are constant within each region. The best outcomes lie just short of an edge, "
        "beyond which a price would step against the site."
    )
    page.plot("price-map", plot_price_map(result, scenario), f"Price map of scenario {scenario}")


def _plot_names(result: xr.Dataset, name: str) -> dict[str, str]:
    """The name of each site's plot. With several sites, a number follows it."""
    sites = chosen(result, "site", None)
    return {site: name if len(sites) == 1 else f"{name}-{place}" for place, site in enumerate(sites, 1)}


def _stack_plots(page: Page, result: xr.Dataset, heading: str, *opening: str) -> None:
    has_stacks, said = "bid_price" in result, [*opening]
    page.heading(heading)
    if "bid_staircase_price" in result:
        said.append(
            "Each grey line is the price that one scenario's market asks as the site takes more load, or "
            "pays as it gives more reserve. The scenario clears where its line meets the stack."
        )
        if result.sizes["scenario"] > MOST_CURVES:
            said.append("An even selection of the scenarios is drawn.")
    elif has_stacks:
        said.append("Each dot is one scenario's outcome.")
    if "truthful_load" in result:
        said.append("A cross is where truthful bids clear.")
    if "clairvoyant_load" in result or not has_stacks:
        said.append("A diamond is what a clairvoyant site would choose, knowing the scenario in advance.")
    if "theta" in result and (result.theta > 1e-6).any():
        said.append(
            "Where all the cleared bid is held as reserve, both market prices can lie above the stacks."
        )
    page.text(" ".join(said))
    for site, name in _plot_names(result, "stacks").items():
        page.plot(name, plot_stacks(result, site), f"Stacks and outcomes at {site}")


def _profits(page: Page, result: xr.Dataset) -> None:
    page.heading("Where the profit comes from")
    said = "Energy profit is the load's value less its cost, with any hedge. Reserve is what ILR is paid."
    if "contract_profit" in result:
        said += " Contracts are what the swaps, caps and floors pay, less their premiums."
    page.text(said)
    page.plot("profit", plot_profit(result), "Profit by scenario, and where it comes from")
    page.tables([_profit_table(result)])
    page.tables([scenario_table(result)], "Every scenario's outcome")


def _profit_table(result: xr.Dataset) -> Table:
    ways = {"These stacks" if "bid_price" in result else "Clairvoyant": ("", "profit")}
    for name in ("truthful", "clairvoyant"):
        if f"{name}_site_profit" in result:
            ways.setdefault(name.capitalize(), (f"{name}_", f"{name}_site_profit"))
    parts = {name: variable for name, variable in PARTS.items() if variable in result}
    hours = hours_of(result) if has_periods(result) else 1
    variables = {
        way: [*(prefix + part for part in parts.values()), whole] for way, (prefix, whole) in ways.items()
    }
    rows = [
        [way, *(number(hours * mean_of(result, name) if name in result else None) for name in names)]
        for way, names in variables.items()
    ]
    title = "Expected profit, $" if has_periods(result) else "Expected profit, $/h"
    if "target_penalty" in result:
        title += ", before any penalty"
    return Table(title, ["", *parts, "In all"], rows)


def _setters(page: Page, result: xr.Dataset, scenario: str, heading: str) -> None:
    page.heading(heading)
    page.text(
        "The site's price is set by the offers and bids that would move if it took one more MW: the marginal "
        "ones. A limit is listed if it binds and has a say in that price. Its worth is what the market would "
        "save for each MW by which it was eased."
    )
    classes = result.reserve_class.values if "reserve_class" in result.ilr.dims else ["reserve"]
    prices = [
        (site, str(product)) for site in chosen(result, "site", None) for product in ("energy", *classes)
    ]
    for price in prices:
        page.tables(commonest_setters(result, *price))
    if tables := [table for price in prices for table in scenario_setters(result, *price, scenario)]:
        page.tables(tables, f"In scenario {scenario}, with the model's own names")


def _method(page: Page, attrs: dict[str, Any]) -> None:
    page.heading("How it was found")
    rows = [
        [name.capitalize(), str(attrs[name])] for name in ("formulation", "solver", "status") if name in attrs
    ]
    for key, name in {
        "bound": "Proven bound, $/h",
        "conditional_bound": "Bound with the market's integer decisions fixed, $/h",
        "solver_bound": "Solver's own bound, only as good as its big-Ms, $/h",
        "seconds": "Seconds",
    }.items():
        if attrs.get(key) is not None:
            rows.append([name, number(attrs[key])])
    page.tables([Table("", [], rows)])
