"""Tables that keep the rules, but are unlikely to say what their author meant."""

from collections.abc import Container, Mapping

import numpy as np

from linopy_dr.case.declarations import KINDS, TABLES
from linopy_dr.case.grid import Sheet
from linopy_dr.case.rows import EVERY, Coords, Rows
from linopy_dr.errors import warn
from linopy_dr.runtime.formatting import listed

_DITTO = "A blank scenario means every scenario, not the one above: fill it in on each row of a group."


def warn_of_doubts(tables: Mapping[str, Rows], sheets: Mapping[str, Sheet], coords: Coords) -> None:
    for rows in tables.values():
        # A table that defines its labels is written label by label, so its blanks may lie anywhere.
        if len(blank := _dittos(rows)) and not any(key.defines for key in rows.table.keys):
            warn(f"{rows.sheet.place}, {rows.sheet.some(blank)}: the scenario is blank. {_DITTO}")
    for name in ("demand", "offers"):
        _warn_of_missed_scenarios(tables[name], tables["scenarios"].sheet, coords)
    for name, sheet in sheets.items():  # An empty table in Python has no header row, and is meant.
        if not len(sheet) and sheet.header_at != sheet.place and name in _needed(tables, sheet, coords):
            warn(f"{sheet.place} has a header but no rows, so the case has no {name}.")
    _warn_of_half_a_hedge(tables["consumer"])


def ditto_hint(rows: Rows) -> str:
    return f" {_DITTO}" if len(_dittos(rows)) else ""


def _dittos(rows: Rows) -> np.ndarray:
    """The blank rows of a table that names each scenario only once, above them, as a pivot table does."""
    if not rows.table.by_scenario:
        return np.zeros(0, int)
    scenario, period = rows.positions["scenario"], rows.positions["period"]
    blank = (scenario == EVERY) & (period == EVERY)
    if np.count_nonzero(~blank[:-1] & blank[1:]) < 2 or blank[0]:
        return np.zeros(0, int)
    named = np.column_stack([scenario, period])[~blank]
    return np.flatnonzero(blank & (len(np.unique(named, axis=0)) == len(named)))


def _warn_of_missed_scenarios(rows: Rows, scenarios: Sheet, coords: Coords) -> None:
    """As when a table was cut short, or a note below the scenarios table passes for a scenario."""
    scenario, period = rows.positions["scenario"], rows.positions["period"]
    if not len(scenario) or ((scenario == EVERY) & (period == EVERY)).any():
        return
    has_rows = np.isin(np.arange(len(coords["scenario"])), scenario)
    if rows.period_of is not None:
        has_rows |= np.isin(rows.period_of, period)
    if len(missed := np.flatnonzero(~has_rows)):
        names = listed([*map(repr, coords["scenario"][missed])], 3)
        warn(
            f"{rows.sheet.place} has no rows for scenario {names}, "
            f"which then has no {rows.table.name}. Add them, or delete {scenarios.some(missed)} of "
            f"{scenarios.place}."
        )


def _needed(tables: Mapping[str, Rows], sheet: Sheet, coords: Coords) -> Container[str]:
    """The tables that are odd when empty. A workbook has blank sheets to fill in, but a file is made."""
    kinds = {KINDS[position] for position in np.unique(tables["offers"].positions["kind"])}
    return {
        "offers",
        "demand",
        *["arcs"] * (len(coords["node"]) > 1),
        *["reserve"] * bool(kinds & {"reserve", "ilr"} and "risks" not in tables),
        *(name for name, table in TABLES.items() if table.extra and sheet.delimiter),
    }


def _warn_of_half_a_hedge(rows: Rows) -> None:
    sheet = rows.sheet
    for given, other, outcome in (
        ("hedge_quantity", "hedge_price", "the strike is $0"),
        ("hedge_price", "hedge_quantity", "nothing is hedged"),
    ):
        is_blank = sheet.columns[other].blank() if other in sheet.columns else True
        for row in np.flatnonzero((rows.values[rows.table.column(given)] != 0) & is_blank)[:1]:
            warn(f"{sheet.at(row)}: there is a {given} but no {other}, so {outcome}. Give both.")
