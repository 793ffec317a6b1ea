"""Tables that keep the rules, but are unlikely to say what their author meant."""

from collections.abc import Container, Mapping

import numpy as np

from linopy_dr.case.declarations import KINDS, TABLES
from linopy_dr.case.rows import DITTO_HINT, Rows, dittos
from linopy_dr.case.schema import Coords
from linopy_dr.case.sheet import Sheet
from linopy_dr.errors import warn
from linopy_dr.runtime.formatting import listed


def warn_of_slips(tables: Mapping[str, Rows], sheets: Mapping[str, Sheet], coords: Coords) -> None:
    for rows in tables.values():
        # A table that defines its labels is written label by label, so its blanks may lie anywhere.
        if len(blank := dittos(rows)) and not any(key.defines for key in rows.table.keys):
            warn(f"{rows.sheet.place}, {rows.sheet.some(blank)}: the scenario is blank. {DITTO_HINT}")
    for name in ("demand", "offers"):
        _warn_of_missed_scenarios(tables[name], tables["scenarios"].sheet, coords)
    for name, sheet in sheets.items():  # An empty table in Python has no header row, and is meant.
        if not len(sheet) and sheet.header_at != sheet.place and name in _needed(tables, sheet, coords):
            warn(f"{sheet.place} has a header but no rows, so the case has no {name}.")
    _warn_of_half_a_hedge(tables["consumer"])


def _warn_of_missed_scenarios(rows: Rows, scenarios: Sheet, coords: Coords) -> None:
    """As when a table was cut short, or a note below the scenarios table passes for a scenario."""
    scenario, period = rows.positions["scenario"], rows.positions["period"]
    if not len(scenario) or rows.is_shared.any():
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
    needed = {"offers", "demand"}
    if len(coords["node"]) > 1:
        needed.add("arcs")
    if kinds & {"reserve", "ilr"} and "risks" not in tables:
        needed.add("reserve")
    if sheet.delimiter:
        needed |= {name for name, table in TABLES.items() if table.extra}
    return needed


def _warn_of_half_a_hedge(rows: Rows) -> None:
    sheet = rows.sheet
    for given, other, outcome in (
        ("hedge_quantity", "hedge_price", "the strike is $0"),
        ("hedge_price", "hedge_quantity", "nothing is hedged"),
    ):
        is_blank = sheet.columns[other].blank() if other in sheet.columns else True
        is_half = (rows.values[rows.table.column(given)] != 0) & is_blank
        if is_half.any():
            warn(f"{sheet.at(is_half.argmax())}: there is a {given} but no {other}, so {outcome}. Give both.")
