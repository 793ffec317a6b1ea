"""The page for a solution or a simulation."""

from typing import Any

import numpy as np
import xarray as xr

from linopy_dr.case import has_periods
from linopy_dr.present.energy import energy_sentences
from linopy_dr.present.result import chosen, median_scenario
from linopy_dr.present.summary import mean_of
from linopy_dr.present.text_tables import scenario_table, stack_tables
from linopy_dr.report.opening import opened
from linopy_dr.report.page import Page
from linopy_dr.report.price_map import plot_price_map
from linopy_dr.report.profits import PARTS, plot_profit
from linopy_dr.report.setters import commonest_setters, scenario_setters
from linopy_dr.report.stacks import MOST_STAIRCASES, plot_stacks
from linopy_dr.results.periods import hours_of
from linopy_dr.runtime.formatting import Table, number


def solution_page(result: xr.Dataset, scenario: str | None) -> Page:
    scenario = median_scenario(result) if scenario is None else chosen(result, "scenario", scenario)[0]
    page, has_stacks = opened(result), "bid_price" in result
    if "site_energy" in result:
        page.heading("Energy against the target")
        for site in chosen(result, "site", None):
            page.text(" ".join(energy_sentences(result, site)))
    if has_stacks:
        page.heading("The stacks to submit" if result.attrs["result"] == "solution" else "The stacks")
        _stack_tables(page, result)
    add_stack_plots(page, result, "Where the stacks clear" if has_stacks else "The clairvoyant points")

    if "cell_load" in result:
        page.heading("How the site moves its prices")
        page.text(
            f"The market's prices in scenario {scenario}, at every load and ILR that the site could choose. "
            "Prices are constant within each cell. The best outcomes lie just short of an edge, "
            "beyond which a price would step against the site."
        )
        page.plot("price-map", plot_price_map(result, scenario), f"Price map of scenario {scenario}")
    _profits(page, result)
    if "setter_role" in result:
        add_setters(page, result, scenario, "What sets the price")
    if result.attrs["result"] == "solution":
        add_method(page, result.attrs)
    return page


def _stack_tables(page: Page, result: xr.Dataset) -> None:
    if np.any(result.get("site_firm_load", 0)):
        page.text("The firm load is always consumed, and is not in the bid.")
    for site in result.site.values:
        page.tables(stack_tables(result, site))


def add_stack_plots(page: Page, result: xr.Dataset, heading: str, *opening: str) -> None:
    has_stacks, said = "bid_price" in result, [*opening]
    page.heading(heading)
    if "bid_staircase_price" in result:
        said.append(
            "Each grey line is the price that one scenario's market asks as the site takes more load, or "
            "pays as it gives more reserve. The scenario clears where its line meets the stack."
        )
        if result.sizes["scenario"] > MOST_STAIRCASES:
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
    for place, site in enumerate(chosen(result, "site", None), 1):
        name = "stacks" if result.sizes["site"] == 1 else f"stacks-{place}"
        page.plot(name, plot_stacks(result, site), f"Stacks and outcomes at {site}")


def _profits(page: Page, result: xr.Dataset) -> None:
    page.heading("Where the profit comes from")
    page.text(
        "Energy profit is the load's value less its cost, with any hedge. Reserve is what ILR is paid."
        + " Contracts are what the swaps, caps and floors pay, less their premiums."
        * ("contract_profit" in result)
    )
    page.plot("profit", plot_profit(result), "Profit by scenario, and where it comes from")
    page.tables([profit_table(result)])
    page.tables([scenario_table(result)], "Every scenario's outcome")


def profit_table(result: xr.Dataset) -> Table:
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
    return Table(title + ", before any penalty" * ("target_penalty" in result), ["", *parts, "In all"], rows)


def add_setters(page: Page, result: xr.Dataset, scenario: str, heading: str) -> None:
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


def add_method(page: Page, attrs: dict[str, Any]) -> None:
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
