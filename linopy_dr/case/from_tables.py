"""From sheets to a case dataset. Whatever can be blamed on one row is refused here, with that row."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from linopy_dr.case import timestamps
from linopy_dr.case.cautions import warn_of_slips
from linopy_dr.case.cells import as_label, read_column, read_labels, settle_decimal_marks
from linopy_dr.case.declarations import ALL_TABLES, DESCRIPTIONS, SETTINGS, TABLES
from linopy_dr.case.draft import Draft, packed
from linopy_dr.case.headers import is_our_unit, nearest, plain_name, unit_fix, unit_in
from linopy_dr.case.layout import sheet_from_frame, unfolded
from linopy_dr.case.limits import check_size
from linopy_dr.case.periods import (
    PROBABILITY_TOLERANCE,
    UNNAMED,
    groups,
    of_period,
    summing_to_one,
    warn_of_odd_periods,
)
from linopy_dr.case.rows import EVERY, Rows, locate, spread
from linopy_dr.case.rules import check_rules
from linopy_dr.case.schema import Arrays, Coords
from linopy_dr.case.sheet import Sheet
from linopy_dr.case.unknown_columns import check_columns
from linopy_dr.errors import InputError
from linopy_dr.runtime.writing import unescape_formula


def build_case(sheets: Mapping[str, Sheet], place: str) -> xr.Dataset:
    """A checked case, from its sheets by table name. `place` names their source in messages."""
    sheets = _in_columns(sheets, place)
    settle_decimal_marks([(sheet, ALL_TABLES[name]) for name, sheet in sheets.items()])
    tables = _read_tables(sheets, place)
    coords = _coordinates(tables)
    _check_islands(tables["nodes"])
    period_of = _period_of(tables["scenarios"], coords)
    for rows in tables.values():
        rows.period_of = period_of
        locate(rows, coords)
    for dim in coords.keys() & {"scenario", "period"}:
        _restore_timestamps(tables, coords, dim)
    warn_of_slips(tables, sheets, coords)
    for rows in tables.values():
        if stack := rows.table.stack:
            depth = max(rows.positions[stack].max(initial=0) + 1, len(coords.get(stack, ())))
            coords[stack] = pd.Index(np.arange(1, depth + 1))
    sizes = {dim: len(labels) for dim, labels in coords.items()}
    count = sum(len(rows.values) * prod(sizes[dim] for dim in rows.table.dims) for rows in tables.values())
    check_size(sizes, count, place)

    arrays: Arrays = {}
    for rows in tables.values():
        arrays |= packed(rows.table, spread(rows, coords), coords)
    periods = {UNNAMED: np.arange(sizes["scenario"])}
    if period_of is not None:
        arrays["scenario_period"] = coords["period"].to_numpy()[period_of]
        periods = groups(arrays["scenario_period"], coords["period"])
    arrays["probability"] = _probabilities(tables["scenarios"], periods)
    _check_units_exist(tables["offers"], arrays, coords)
    settings, attrs = _read_settings(sheets.get("settings"))
    arrays |= settings
    warn_of_odd_periods(list(periods), float(arrays["period_hours"]), tables["scenarios"].sheet.place)

    def where(table: str, at: dict[str, int]) -> str:
        rows = tables[table]
        row = rows.find(at)
        return rows.sheet.place if row is None else rows.sheet.at(row)

    draft = Draft(arrays, coords, where)
    check_rules(draft)
    return draft.dataset(attrs)


def _in_columns(sheets: Mapping[str, Sheet], place: str) -> dict[str, Sheet]:
    """Each table with its own columns. The labels of the case show what any other column is."""
    if missing := [table for table in TABLES.values() if table.required and table.name not in sheets]:
        wanted = "; ".join(f"{table.name} (columns {', '.join(table.required_headers)})" for table in missing)
        raise InputError(f"{place}: a required table is missing. Add {wanted}.")
    homes = {"scenario": "scenarios", "period": "scenarios", "node": "nodes", "island": "nodes"}
    labels = {
        dim: {as_label(cell) for cell in sheets[table].columns[dim].values} - {""}
        for dim, table in homes.items()
        if dim in sheets[table].columns
    }
    settled = dict(sheets)
    for name, sheet in sheets.items():
        if (table := ALL_TABLES[name]).by_scenario:
            settled[name] = _with_scenarios(unfolded(sheet, table, labels), labels)
            check_columns(settled[name], table, labels["scenario"] | labels.get("period", set()))
    return settled


def _with_scenarios(sheet: Sheet, labels: Mapping[str, set[str]]) -> Sheet:
    """In a forecast each trading period is a scenario, so a table may head its scenarios 'period'."""
    period, scenario = sheet.columns.get("period"), sheet.columns.get("scenario")
    if period is None or labels.get("period") or not (scenario is None or scenario.blank().all()):
        return sheet
    if not timestamps.are_among(map(as_label, period.values), labels["scenario"]):
        return sheet
    columns = {name: cells for name, cells in sheet.columns.items() if name != "period"}
    return replace(sheet, columns=columns | {"scenario": period})


def _read_tables(sheets: Mapping[str, Sheet], place: str) -> dict[str, Rows]:
    tables = {}
    for name, table in TABLES.items():
        sheet = sheets[name] if name in sheets else sheet_from_frame([], table, f"{place}, table {name}")
        if not len(sheet) and name in ("scenarios", "nodes"):
            raise InputError(f"{sheet.place} has no rows. Add at least one {table.keys[0].name}.")
        if len(sheet) or not table.extra:
            keys = {key.dim: read_labels(sheet, key.name, choices=key.choices) for key in table.keys}
            if table.by_scenario:
                keys = {dim: read_labels(sheet, dim, required=False) for dim in ("scenario", "period")} | keys
            given = set(sheet.columns)
            if "period" in given and sheet.columns["period"].blank().all():
                given.remove("period")
            columns = [column for column in table.columns if not column.extra or column.name in given]
            tables[name] = Rows(table, sheet, keys, {c: read_column(sheet, c) for c in columns})
    return tables


def _coordinates(tables: Mapping[str, Rows]) -> Coords:
    labels: dict[str, list[str]] = {}
    for rows in tables.values():
        for key in rows.table.keys:
            given = rows.keys[key.dim].values if key.defines else []
            labels.setdefault(key.dim, []).extend(key.choices or given)
        for column, values in rows.values.items():
            if column.defines:
                defined = column.choices or pd.unique(values[values != ""])
                labels.setdefault(column.defines, []).extend(defined)
    return {dim: pd.Index(list(dict.fromkeys(found)), dtype=object) for dim, found in labels.items()}


def _check_islands(nodes: Rows) -> None:
    """No table lists the islands, so a slip in one's name would silently make another."""
    spelling: dict[str, str] = {}
    islands = nodes.values[nodes.table.column("island")]
    for island in pd.unique(islands):
        other = spelling.setdefault(unicodedata.normalize("NFKC", island).casefold().rstrip(".,;"), island)
        if other != island:
            fault = f"island {island!r} is spelt {other!r} in an earlier row. Spell each island one way."
            nodes.sheet.refuse((islands == island).argmax(), fault)


def _period_of(scenarios: Rows, coords: Coords) -> np.ndarray | None:
    """The position of each scenario's period."""
    if "period" not in coords:
        return None
    positions = coords["period"].get_indexer(scenarios.values[scenarios.table.column("period")])
    if (positions < 0).any():
        scenarios.sheet.refuse(positions.argmin(), "period is blank. Give one in every row, or none.")
    return positions


def _restore_timestamps(tables: Mapping[str, Rows], coords: Coords, dim: str) -> None:
    """Undo a spreadsheet's respelling of the scenarios table, from the other tables where possible."""
    labels = list(coords[dim])
    if all(timestamps.ISO.fullmatch(label) or not timestamps.is_time(label) for label in labels):
        return
    original = {}
    for rows in tables.values():
        if rows.table.by_scenario:
            cells = rows.keys[dim]
            codes, first = np.unique(cells.codes, return_index=True)
            for code, position in zip(codes, rows.positions[dim][first], strict=True):
                if position != EVERY and timestamps.ISO.fullmatch(cells.values[code]):
                    original[position] = cells.values[code]
    if len(original) == len(labels):
        labels = [original[position] for position in range(len(labels))]
    elif tables["scenarios"].sheet.delimiter:
        labels = timestamps.restored(labels)
    coords[dim] = pd.Index(labels, dtype=object)


def _probabilities(rows: Rows, periods: Mapping[str, np.ndarray]) -> np.ndarray:
    probability = rows.values[rows.table.column("probability")]
    for period, positions in periods.items():
        given, lines = probability[positions], rows.sheet.rows[positions]
        total = given.sum()
        if np.isnan(total) and not np.isnan(given).all():
            fault = f"probability is blank. Give one in every row{of_period(period)}, or none."
            rows.sheet.refuse(positions[np.isnan(given).argmax()], fault)
        if abs(total - 1) > PROBABILITY_TOLERANCE:
            raise InputError(
                f"{rows.sheet.place}, rows {lines[0]} to {lines[-1]}: the probabilities{of_period(period)} "
                f"sum to {total:.9g}, not 1. Rescale them, or delete the probability column to make them "
                "equal."
            )
    return summing_to_one(probability, periods)


def _check_units_exist(offers: Rows, arrays: Arrays, coords: Coords) -> None:
    absent = {"scenario": arrays["unit_node"] == ""}
    if offers.period_of is not None:
        # A period's offers, like standing ones, may lapse in some of its scenarios, but not in all.
        absent["period"] = pd.DataFrame(absent["scenario"]).groupby(offers.period_of).all().to_numpy(bool)
    for dim in sorted(absent):
        when, unit = offers.positions[dim], offers.positions["unit"]
        if (is_lacking := (when != EVERY) & absent[dim][when, unit]).any():
            row = is_lacking.argmax()
            fault = f"unit {coords['unit'][unit[row]]!r} does not exist in {dim} {coords[dim][when[row]]!r}."
            offers.sheet.refuse(row, f"{fault} Add a row for it to the units table.")


def _read_settings(sheet: Sheet | None) -> tuple[Arrays, dict[str, Any]]:
    arrays = {name: np.array(s.when_blank, s.dtype) for name, s in SETTINGS.items() if not s.extra}
    attrs: dict[str, Any] = {}
    if sheet is None:
        return arrays, attrs
    known = {plain_name(name): name for name in (*SETTINGS, *DESCRIPTIONS)}
    names = read_labels(sheet, "name")
    found: dict[str, int] = {}
    for row, code in enumerate(names.codes):
        typed = names.values[code]
        if (name := known.get(plain_name(typed))) is None:
            sheet.refuse(
                row, f"unknown setting {typed!r}. The nearest known one is {nearest(typed, SETTINGS)!r}."
            )
        if name in SETTINGS and not is_our_unit(unit_in(typed), SETTINGS[name].units):
            sheet.refuse(row, f"{typed!r} is in other units, and {unit_fix(name, SETTINGS[name].units)}")
        if found.setdefault(name, row) != row:
            sheet.refuse(row, f"{name} is a duplicate of row {sheet.rows[found[name]]}. Keep one of them.")
    for name, row in found.items():
        cell = sheet.columns["value"].take(np.array([row]))
        if name in SETTINGS:
            if cell.blank().all() and SETTINGS[name].default is not None:
                continue
            one = replace(sheet, rows=sheet.rows[[row]], columns={name: cell})
            arrays[name] = read_column(one, SETTINGS[name]).reshape(())
        elif text := re.sub(r"\s+", " ", as_label(cell.values[0])):
            attrs[name] = unescape_formula(text) if sheet.delimiter else text
    return arrays, attrs
