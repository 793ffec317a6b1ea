"""How a page starts: what was assumed, what the stacks earn, why, and how badly it could go."""

import numpy as np
import xarray as xr

from linopy_dr.case import has_periods, periods_of
from linopy_dr.present.assumptions import CONDUCT, assumptions
from linopy_dr.present.reasons import CENT, reasons
from linopy_dr.present.result import chosen, total
from linopy_dr.present.summary import NAMES, PARTS, Summary, tail_name
from linopy_dr.present.text_tables import outcome_cells, outcome_columns, scenario_table
from linopy_dr.report.page import Page
from linopy_dr.results.periods import period_means
from linopy_dr.runtime.formatting import Table, listed, money, number, percent

WORST_CASES, LONG_TABLE = 5, 16


def opened(result: xr.Dataset) -> Page:
    sites = chosen(result, "site", None)
    subject = "Bid and reserve stacks" if "bid_price" in result else "Clairvoyant outcomes"
    subject = "Simulated stacks" if result.attrs["result"] == "simulation" else subject
    page = Page(f"{subject} for {' and '.join(sites) if len(sites) <= 2 else f'{len(sites)} sites'}")
    summary = Summary.of(result)
    add_caveats(page, summary.caveats)
    add_assumptions(page, result)
    page.heading("The result")
    _headline(page, result, summary)
    add_conduct(page)
    if "truthful_load" in result:
        _why(page, result, summary)
    _worst_cases(page, result, summary.figures)
    return page


def add_caveats(page: Page, caveats: list[str]) -> None:
    for caveat in caveats:
        page.text(caveat, "warning")


def add_assumptions(page: Page, result: xr.Dataset) -> None:
    if "title" in result.attrs:
        page.text(str(result.attrs["title"]), "aside")
    if said := assumptions(result):
        page.heading("What was assumed")
        page.terms(said)


def add_conduct(page: Page) -> None:
    page.text(f"Market conduct. {CONDUCT}", "caveat")


def _headline(page: Page, result: xr.Dataset, summary: Summary) -> None:
    page.text(" ".join([*summary.headline, *summary.proof[:1]]), "lead")
    figures, names = summary.figures, summary.names
    is_solution = result.attrs["result"] == "solution"
    keys = ["gain", "gap", "risk_adjusted", "validated", "clairvoyant"] if is_solution else list(PARTS)
    per = summary.units.removeprefix("$")
    cards = {names[key]: money(figures[key]) + per for key in ["profit", *keys] if key in figures}
    if is_solution:
        cards[names["gap"]] = percent(figures["gap"], 3) if "gap" in figures else "not proven"
    if has_periods(result):
        cards["Expected energy"] = f"{number(result.site_energy.sum(), 0)} MWh"
    page.figures(cards)
    if summary.proof[1:]:
        page.text(" ".join(summary.proof[1:]))
    if is_solution and "bid_price" in result:
        page.text(
            "Truthful bidding is all flexible load at its value, and all ILR at one tick. A clairvoyant "
            "consumer knows the scenario in advance. The profit comes from clearing the market with the "
            "stacks in the scenarios that they were fitted to; on other days, expect less.",
            "aside",
        )


def _why(page: Page, result: xr.Dataset, summary: Summary) -> None:
    page.heading("Why it differs from truthful bidding")
    page.bullets(reasons(result))
    found, is_day = summary.figures, has_periods(result)
    if "gain_from_energy_price" in found:
        parts = {NAMES[key]: value for key, value in found.items() if key.startswith("gain_")}
        rows = [[name, number(value)] for name, value in (parts | {"In all": found["gain"]}).items()]
        page.tables([Table(f"Where the gain comes from, {summary.units}", [], rows)])
    tables = []
    for site in chosen(result, "site", None):
        columns = outcome_columns(result.sel(site=site))
        means = period_means(result, np.transpose([array.values for array in columns.values()]))
        cells = outcome_cells(list(columns), means)
        rows = [[label, *row] for label, row in zip(periods_of(result), cells, strict=True)]
        title, header = f"Expected at {site}, beside truthful bidding", ["Period", *columns]
        tables.append(Table(title, header, rows) if is_day else Table(title, header[1:], [rows[0][1:]], 0))
    is_long = len(periods_of(result)) > LONG_TABLE
    page.tables(tables, "Every period, beside truthful bidding" if is_long else "")


def _worst_cases(page: Page, result: xr.Dataset, found: dict[str, float]) -> None:
    possible = np.flatnonzero(result.probability.values > 0)
    if possible.size == 1:
        return
    page.heading("The worst cases")
    profit = total(result, "profit")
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
