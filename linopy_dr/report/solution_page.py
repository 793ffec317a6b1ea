"""The page for a solution or a simulation."""

from typing import Any

import numpy as np
import xarray as xr

from linopy_dr.output.results import chosen, median_scenario, reserves, total, tranches
from linopy_dr.report.page import Page
from linopy_dr.report.price_map import plot_price_map
from linopy_dr.report.profits import plot_profit
from linopy_dr.report.setters import setter_tables
from linopy_dr.report.stacks import MOST_STAIRCASES, plot_stacks
from linopy_dr.results.day_summary import energy_sentences, truthful_caveat
from linopy_dr.runtime.formatting import Table, counted, exact, money, number, percent

NOTABLE_TIE = 1e-4  # A share of the expected profit.


def solution_page(result: xr.Dataset, scenario: str | None) -> Page:
    scenario = median_scenario(result) if scenario is None else chosen(result, "scenario", scenario)[0]
    page, has_stacks = titled(result), "bid_price" in result
    _headline(page, result)
    for site in chosen(result, "site", None) if "site_energy" in result else ():
        page.text(" ".join(energy_sentences(result, site)))
    for caveat in truthful_caveat(result):
        page.text(caveat)
    if "assumed_errors" in result.attrs:
        page.text(f"Assumed errors: {result.attrs['assumed_errors']}")
    add_warnings(page, result)
    if has_stacks:
        page.heading("The stacks to submit" if result.attrs["result"] == "solution" else "The stacks")
        _stack_tables(page, result)
    add_stack_plots(page, result, "Where the stacks clear" if has_stacks else "The wait-and-see points")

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


def titled(result: xr.Dataset) -> Page:
    sites = chosen(result, "site", None)
    subject = "Bid and reserve stacks" if "bid_price" in result else "Each scenario's own optimum"
    subject = "Simulated stacks" if result.attrs["result"] == "simulation" else subject
    page = Page(f"{subject} for {' and '.join(sites) if len(sites) <= 2 else f'{len(sites)} sites'}")
    if "title" in result.attrs:
        page.text(str(result.attrs["title"]), "aside")
    return page


def _mean(result: xr.Dataset, name: str) -> float:
    return float(np.average(total(result, name), weights=result.probability.values))


def _profit(prefix: str) -> str:
    return f"{prefix}site_profit" if prefix else "profit"


def _headline(page: Page, result: xr.Dataset) -> None:
    attrs, profit = result.attrs, _mean(result, "profit")
    if "total_penalty" in attrs:
        profit -= attrs["total_penalty"] / attrs["period_hours"]
    over = f"over {counted(result.sizes['scenario'], 'scenario')}"
    if attrs["result"] == "simulation":
        page.text(f"These stacks earn {money(profit)} an hour, on average {over}.", "lead")
        parts = {f"From {name}": _mean(result, f"{name}_profit") for name in ("energy", "reserve")}
        page.figures(
            {name: f"{money(value)}/h" for name, value in ({"Expected profit": profit} | parts).items()}
        )
        return
    truthful, bound = _mean(result, "truthful_site_profit"), attrs.get("bound")
    truthful = attrs["truthful_profit"] if "total_penalty" in attrs else truthful
    gain = profit - truthful
    against = (
        f"{money(abs(gain))} {'more' if gain > 0 else 'less'} than" if abs(gain) >= 0.005 else "the same as"
    )
    against = f"That is {against} the {money(truthful)} from bidding truthfully."
    figures = {"Expected profit": f"{money(profit)}/h", "Gain over truthful bidding": f"{money(gain)}/h"}
    if "bid_price" not in result:
        page.text(
            f"Knowing each scenario in advance, the consumer could earn {money(profit)} an hour, on average "
            f"{over}. {against} There are no stacks to submit: no one pair need reach all these points.",
            "lead",
        )
        page.figures({"Wait-and-see profit" if n == "Expected profit" else n: v for n, v in figures.items()})
        return
    if bound is None:
        proof, figures["Gap to the best possible"] = (
            "How close they are to the best is not proven.",
            "not proven",
        )
    elif attrs.get("as_published"):
        figures["Gap on the paper's model"] = percent(attrs["gap"], 3)
        proof = (
            f"The paper's model can earn at most {money(bound, up=True)}. It leaves out dispatch with all "
            "the cleared bid held as reserve, so other stacks may earn more."
        )
    else:
        gap = percent(max(bound - profit, 0) / max(abs(bound), 1), 3)
        figures["Gap to the best possible"] = gap
        proof = f"No stacks can earn more than {money(bound, up=True)} in these scenarios, a gap of {gap}."
    page.text(f"These stacks earn {money(profit)} an hour, on average {over}. {against} {proof}", "lead")
    if "validated_site_profit" in result:
        figures["On unseen scenarios"] = f"{money(_mean(result, 'validated_site_profit'))}/h"
    if "clairvoyant_site_profit" in result:
        figures["With perfect foresight"] = f"{money(_mean(result, 'clairvoyant_site_profit'))}/h"
    page.figures(figures)
    page.text(
        "Truthful bidding is all flexible load at its value, and all interruptible load reserve (ILR) at "
        "one tick. The profit comes from clearing the market with the stacks in the scenarios that they "
        "were fitted to; on other days, expect less.",
        "aside",
    )


def add_warnings(page: Page, result: xr.Dataset) -> None:
    if result.attrs.get("interrupted"):
        page.text("The search was interrupted. These are the best stacks that it had found.", "warning")
    if "over_limit" in result and (count := int(result.over_limit.any("site").sum())):
        page.text(f"The stacks break a site's limits in {counted(count, 'scenario')}.", "warning")
    at_stake = (
        float(result.probability @ result.tie_range / result.probability.sum())
        if "tie_range" in result
        else 0
    )
    if at_stake > NOTABLE_TIE * max(abs(_mean(result, "profit")), 1):
        page.text(
            f"The market has ties: another correct clearing could move the profit by {money(at_stake)} an "
            "hour.",
            "warning",
        )
    if (check := result.attrs.get("clearing_check", "passed")) != "passed":
        page.text(f"The MIP's answer fails the check against a plain clearing: {check}.", "warning")


def _stack_tables(page: Page, result: xr.Dataset) -> None:
    if np.any(result.get("site_firm_load", 0)):
        page.text("The firm load is always consumed, and is not in the bid.")
    for site in result.site.values:
        own, tables = result.sel(site=site), []
        stacks = {"Bid": tranches(own, "bid")} | {
            name: tranches(part, "ilr") for name, part in reserves(own).items()
        }
        for name, (price, width) in stacks.items():
            columns = enumerate(zip(price, width, width.cumsum(), strict=True), 1)
            rows = [[str(n), exact(p, 2), exact(q, 3), exact(t, 3)] for n, (p, q, t) in columns]
            header = ["Tranche", "Price $/MWh", "Quantity MW", "Total MW"] if rows else []
            tables.append(Table(f"{name} at {site}", header, rows or [["Nothing"]]))
        page.tables(tables)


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
    if "clairvoyant_load" in result or not has_stacks:
        said.append("A diamond is what the site would choose if it knew the scenario in advance.")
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
    page.text("Energy profit is the load's value less its cost, with any hedge. Reserve is what ILR is paid.")
    page.plot("profit", plot_profit(result), "Profit by scenario, from energy and from reserve")
    ways = {"These stacks": ""} if "bid_price" in result else {"Wait-and-see": ""}
    ways |= {
        name: f"{name.lower()}_"
        for name in ("Truthful", "Clairvoyant")
        if f"{name.lower()}_site_profit" in result
    }
    rows = [
        [
            name,
            *(number(_mean(result, f"{prefix}{part}_profit")) for part in ("energy", "reserve")),
            number(_mean(result, _profit(prefix))),
            *(number(end(total(result, _profit(prefix)))) for end in (np.min, np.max)),
        ]
        for name, prefix in ways.items()
    ]
    page.tables([Table("Profit, $/h", ["", "Energy", "Reserve", "Expected", "Lowest", "Highest"], rows)])

    columns = {"Load MW": result["load"], "Energy $/MWh": result.energy_price}
    for name, part in reserves(result).items():
        columns |= {f"{name} MW": part.ilr, f"{name.replace('ILR', 'Reserve')} $/MWh": part.reserve_price}
    columns["Profit $/h"] = result.profit
    columns |= {f"{name} $/h": result[_profit(prefix)] for name, prefix in ways.items() if prefix}
    values = np.stack([array.transpose("scenario", "site").values for array in columns.values()], axis=-1)
    scenarios, sites, chances = result.scenario.values, result.site.values, result.probability.values
    rows = [
        [str(scenarios[s]), str(sites[i]), percent(chances[s]), *map(number, values[s, i])]
        for s, i in np.ndindex(values.shape[:2])
    ]
    page.tables(
        [Table("", ["Scenario", "Site", "Probability", *columns], rows, 2)], "Every scenario's outcome"
    )


def add_setters(page: Page, result: xr.Dataset, scenario: str, heading: str) -> None:
    page.heading(heading)
    page.text(
        "One more MW at the site moves the marginal tranches, and the site's price is the sum of their "
        "prices times their shares of that MW. A limit is listed if it binds and easing it would move "
        "those tranches; its shadow price is what the market would save per MW of easing. The commonest of "
        "each are shown."
    )
    classes = result.reserve_class.values if "reserve_class" in result.ilr.dims else ["reserve"]
    prices = [
        (site, str(product)) for site in chosen(result, "site", None) for product in ("energy", *classes)
    ]
    for price in prices:
        page.tables(setter_tables(result, *price))
    if tables := [table for price in prices for table in setter_tables(result, *price, scenario)]:
        page.tables(tables, f"In scenario {scenario}")


def add_method(page: Page, attrs: dict[str, Any]) -> None:
    page.heading("How it was found")
    rows = [
        [name.capitalize(), str(attrs[name])] for name in ("formulation", "solver", "status") if name in attrs
    ]
    for key, name in {
        "objective": "Best value before ticks, $/h",
        "bound": "Proven bound, $/h",
        "conditional_bound": "Bound with the market's integer decisions fixed, $/h",
        "solver_bound": "Solver's own bound, only as good as its big-Ms, $/h",
        "gap": "Gap before ticks",
        "seconds": "Seconds",
    }.items():
        if attrs.get(key) is not None:
            rows.append([name, percent(attrs[key], 3) if key == "gap" else number(attrs[key])])
    page.tables([Table("", [], rows)])
