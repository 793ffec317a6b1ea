"""How a page starts: what was assumed, what the stacks earn, why, and how badly it could go."""

import numpy as np
import xarray as xr

from linopy_dr.case import has_periods, periods_of
from linopy_dr.output.assumptions import CONDUCT, assumptions
from linopy_dr.output.figures import NAMES, figures, mean_of, names_of, tail_name
from linopy_dr.output.reasons import CENT, reasons
from linopy_dr.output.results import chosen, reserves, total
from linopy_dr.report.page import Page
from linopy_dr.results.day_summary import period_means, truthful_caveat
from linopy_dr.runtime.formatting import Table, counted, listed, money, number, percent

NOTABLE_TIE = 1e-4  # A share of the expected profit.
WORST_CASES, LONG_TABLE = 5, 16


def opened(result: xr.Dataset) -> Page:
    sites = chosen(result, "site", None)
    subject = "Bid and reserve stacks" if "bid_price" in result else "Clairvoyant outcomes"
    subject = "Simulated stacks" if result.attrs["result"] == "simulation" else subject
    page = Page(f"{subject} for {' and '.join(sites) if len(sites) <= 2 else f'{len(sites)} sites'}")
    for caveat in str(result.attrs.get("caveats") or "").splitlines():
        page.text(caveat, "warning")
    add_assumptions(page, result)
    page.heading("The result")
    _headline(page, result)
    _warnings(page, result)
    add_conduct(page)
    if "truthful_load" in result:
        _why(page, result)
    _worst_cases(page, result)
    return page


def add_assumptions(page: Page, result: xr.Dataset) -> None:
    if "title" in result.attrs:
        page.text(str(result.attrs["title"]), "aside")
    if said := assumptions(result):
        page.heading("What was assumed")
        page.terms(said)


def add_conduct(page: Page) -> None:
    page.text(f"Market conduct. {CONDUCT}", "caveat")


def _headline(page: Page, result: xr.Dataset) -> None:
    found, is_day = figures(result), has_periods(result)
    profit = found.get("profit", found.get("clairvoyant", 0))
    if is_day:
        earns = f"{money(profit)} over {counted(result.sizes['period'], 'period')}"
        earns += f" of {result.attrs['period_hours']:g} h"
    else:
        earns = f"{money(profit)} an hour, on average over {counted(result.sizes['scenario'], 'scenario')}"
    if found.get("penalty", 0) >= CENT:
        earns += f", after a penalty of {money(found['penalty'])}"
    if "bid_price" in result:
        said = [f"These stacks {'are expected to ' * is_day}earn {earns}."]
    else:
        said = [f"A clairvoyant consumer, who knew each scenario in advance, could earn {earns}."]
    if (gain := found.get("gain")) is not None:
        against = f"{money(abs(gain))} {'more' if gain > 0 else 'less'} than"
        against = against if abs(gain) >= CENT else "the same as"
        said.append(f"That is {against} the {money(found['truthful'])} from bidding truthfully.")
    page.text(" ".join([*said, *truthful_caveat(result), _proof(result, found)]).strip(), "lead")

    is_solution = result.attrs["result"] == "solution"
    keys = ["gain", "gap", "risk_adjusted", "validated", "clairvoyant"] if is_solution else []
    keys = ["profit", *(keys or ["energy", "reserve", "contracts"])]
    names = names_of(result)
    cards = {names[key]: f"{money(found[key])}{'/h' * (not is_day)}" for key in keys if key in found}
    if is_solution and "bid_price" in result:
        cards[names["gap"]] = percent(found["gap"], 3) if "gap" in found else "not proven"
    if is_day:
        cards["Expected energy"] = f"{number(result.site_energy.sum(), 0)} MWh"
    page.figures(cards)
    if is_solution and "bid_price" in result:
        page.text(
            "Truthful bidding is all flexible load at its value, and all ILR at one tick. A clairvoyant "
            "consumer knows the scenario in advance. The profit comes from clearing the market with the "
            "stacks in the scenarios that they were fitted to; on other days, expect less.",
            "aside",
        )


def _proof(result: xr.Dataset, found: dict[str, float]) -> str:
    if "bid_price" not in result:
        return "There are no stacks to submit: no one pair need reach all these points."
    if result.attrs["result"] != "solution":
        return ""
    if "bound" not in found:
        return "How close these stacks are to the best is not proven."
    bound, gap = money(found["bound"], up=True), percent(found["gap"], 3)
    if result.attrs.get("as_published"):
        return (
            f"The paper's model can earn at most {bound}, a gap of {gap} on that model. It leaves out "
            "dispatch with all the cleared bid held as reserve, so other stacks may earn more."
        )
    if "risk_adjusted" in found:
        return (
            f"Their risk-adjusted profit is {money(found['risk_adjusted'])}, and no stacks can do better on "
            f"that than {bound} in these scenarios, a gap of {gap}."
        )
    return f"No stacks can earn more than {bound} in these scenarios, a gap of {gap}."


def _warnings(page: Page, result: xr.Dataset) -> None:
    if result.attrs.get("interrupted"):
        page.text("The search was interrupted. These are the best stacks that it had found.", "warning")
    if "over_limit" in result and (count := int(result.over_limit.any("site").sum())):
        page.text(f"The stacks break a site's limits in {counted(count, 'scenario')}.", "warning")
    at_stake = float(period_means(result, result.tie_range.values).mean()) if "tie_range" in result else 0
    if at_stake > NOTABLE_TIE * max(abs(mean_of(result, "profit")), 1):
        page.text(
            f"The market has ties: another correct clearing could move the profit by {money(at_stake)} an "
            "hour.",
            "warning",
        )
    if (check := result.attrs.get("clearing_check", "passed")) != "passed":
        page.text(f"The MIP's answer fails the check against a plain clearing: {check}.", "warning")


def _why(page: Page, result: xr.Dataset) -> None:
    page.heading("Why it differs from truthful bidding")
    page.bullets(reasons(result))
    found, is_day = figures(result), has_periods(result)
    if "gain_from_energy_price" in found:
        parts = {NAMES[key]: value for key, value in found.items() if key.startswith("gain_")}
        rows = [[name, number(value)] for name, value in (parts | {"In all": found["gain"]}).items()]
        page.tables([Table(f"Where the gain comes from, {'$' if is_day else '$/h'}", [], rows)])
    tables = []
    for site in chosen(result, "site", None):
        columns = _columns(result.sel(site=site))
        means = period_means(result, np.transpose([array.values for array in columns.values()]))
        rows = [[label, *row] for label, row in zip(periods_of(result), _cells(columns, means), strict=True)]
        title, header = f"Expected at {site}, beside truthful bidding", ["Period", *columns]
        tables.append(Table(title, header, rows) if is_day else Table(title, header[1:], [rows[0][1:]], 0))
    page.tables(tables, "Every period, beside truthful bidding" * (len(periods_of(result)) > LONG_TABLE))


def _worst_cases(page: Page, result: xr.Dataset) -> None:
    possible = np.flatnonzero(result.probability.values > 0)
    if possible.size == 1:
        return
    page.heading("The worst cases")
    profit, found = total(result, "profit"), figures(result)
    worst = possible[np.argsort(profit[possible], kind="stable")[:WORST_CASES]]
    said = [
        f"The worst scenario, {result.scenario.values[worst[0]]}, earns {money(profit[worst[0]])} an hour."
    ]
    if "tail" in found:
        tail = f"the {tail_name(result)} of cases"
        said.append(
            f"If every period had its worst scenario, all would earn {money(found['worst'])}; at the mean of "
            f"{tail} in each, {money(found['tail'])}."
            if has_periods(result)
            else f"The mean over {tail} is {money(found['tail'])} an hour."
        )
    if "truthful_site_profit" in result and "bid_price" in result:
        loss = (total(result, "truthful_site_profit") - profit)[possible]
        names = [str(label) for label in result.scenario.values[possible[np.argsort(-loss)]]]
        said.append(
            f"Truthful bids earn more in {count} of the {possible.size:,} scenarios "
            f"({listed(names[:count], 3)}), by up to {money(loss.max())} an hour."
            if (count := int((loss >= CENT).sum()))
            else "In no scenario do truthful bids earn more."
        )
    page.text(" ".join(said))
    page.tables([scenario_table(result.isel(scenario=worst))])


def scenario_table(result: xr.Dataset) -> Table:
    columns = _columns(result)
    values = np.stack([array.transpose("scenario", "site").values for array in columns.values()], axis=-1)
    scenarios, sites, chances = result.scenario.values, result.site.values, result.probability.values
    named = ["Site"] * (sites.size > 1)
    rows = [
        [
            str(scenarios[s]),
            *[str(sites[i])] * len(named),
            percent(chances[s], 1),
            *row,
        ]
        for (s, i), row in zip(np.ndindex(values.shape[:2]), _cells(columns, values), strict=True)
    ]
    return Table("", ["Scenario", *named, "Probability", *columns], rows, 1 + len(named))


def _columns(result: xr.Dataset) -> dict[str, xr.DataArray]:
    """Load, ILR, their prices and the profit, each followed by truthful bidding's."""
    ours = [("Load MW", result, "load"), ("Price $/MWh", result, "energy_price")]
    for name, part in reserves(result).items():
        if part.ilr.any() or np.any(part.get("truthful_ilr", 0)):
            short = name.removeprefix("ILR (").removesuffix(")")
            ours += [(f"{short} MW", part, "ilr"), (f"{short} price $/MWh", part, "reserve_price")]
    columns = {}
    for name, part, variable in [*ours, ("Profit $/h", result, "profit")]:
        columns[name] = part[variable]
        truthful = f"truthful_{variable}".replace("_profit", "_site_profit")
        if truthful in part and (len(ours) <= 4 or variable in ("load", "energy_price", "profit")):
            columns[f"Truthful {name if name[1].isupper() else name[0].lower() + name[1:]}"] = part[truthful]
    return columns


def _cells(columns: dict[str, xr.DataArray], values: np.ndarray) -> list[list[str]]:
    """A row of text for each row of values. Profits are in whole dollars, unless they are all small."""
    values = values.reshape(-1, len(columns))
    cents = np.abs(values[:, -1]).max() < 1000
    decimals = [1 if name.endswith(" MW") else 2 * (cents or name.endswith("MWh")) for name in columns]
    return [list(map(number, row, map(int, decimals))) for row in values]
