"""From sheets to a case dataset. Whatever can be blamed on one row is refused here, with that row."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from math import prod
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from linopy_dr.case import timestamps
from linopy_dr.case.canonical import Arrays, assemble, packed
from linopy_dr.case.cells import as_label, read_column, read_labels, settle_decimal_marks
from linopy_dr.case.declarations import ALL_TABLES, DESCRIPTIONS, SETTINGS, TABLES
from linopy_dr.case.limits import check_size
from linopy_dr.case.rules import PROBABILITY_TOLERANCE, check_rules, unknown_label
from linopy_dr.case.schema import Column, Table
from linopy_dr.case.sheet import Cells, Sheet, nearest, plain_name, sheet_from_frame
from linopy_dr.errors import InputError, warn
from linopy_dr.runtime.writing import unescape_formula

EVERY_SCENARIO = -1
Coords = dict[str, pd.Index]


@dataclass
class Rows:
    """A table's rows: their labels, their values, and then their positions along each dimension."""

    table: Table
    sheet: Sheet
    keys: dict[str, Cells]
    values: dict[Column, np.ndarray]
    positions: dict[str, np.ndarray] = field(default_factory=dict)

    def find(self, at: Mapping[str, int]) -> int | None:
        """The row that gives the value at these positions."""
        match = np.ones(len(self.sheet), bool)
        for dim in at.keys() & self.positions.keys() - {"scenario"}:
            match &= self.positions[dim] == at[dim]
        if "scenario" in at and "scenario" in self.positions:
            own = match & (self.positions["scenario"] == at["scenario"])
            match = own if own.any() else match & (self.positions["scenario"] == EVERY_SCENARIO)
        return int(match.argmax()) if match.any() else None


def build_case(sheets: Mapping[str, Sheet], place: str) -> xr.Dataset:
    settle_decimal_marks(
        [
            (sheet, [c.name for c in ALL_TABLES[name].columns if c.type == "number"])
            for name, sheet in sheets.items()
        ]
    )
    tables = _read_tables(sheets, place)
    coords = _coordinates(tables)
    _check_islands(tables["nodes"])
    for rows in tables.values():
        _locate(rows, coords)
    _restore_timestamps(tables, coords)
    _warn_of_unused_scenarios(tables, coords)
    for rows in tables.values():
        if stack := rows.table.stack:
            depth = max(rows.positions[stack].max(initial=0) + 1, len(coords.get(stack, ())))
            coords[stack] = pd.Index(np.arange(1, depth + 1))
    sizes = {dim: len(labels) for dim, labels in coords.items()}
    count = sum(len(rows.values) * prod(sizes[dim] for dim in rows.table.dims) for rows in tables.values())
    check_size(sizes, count, place)

    arrays: Arrays = {}
    for rows in tables.values():
        arrays |= packed(rows.table, _spread(rows, coords), coords)
    arrays["probability"] = _probabilities(tables["scenarios"])
    _check_units_exist(tables["offers"], arrays, coords)
    settings, attrs = _read_settings(sheets.get("settings"))
    arrays |= settings

    def where(table: str, **at: int) -> str:
        rows = tables[table]
        row = rows.find(at)
        return rows.sheet.place if row is None else rows.sheet.at(row)

    check_rules(arrays, coords, where)
    return assemble(arrays, coords, attrs)


def _read_tables(sheets: Mapping[str, Sheet], place: str) -> dict[str, Rows]:
    if missing := [table for table in TABLES.values() if table.required and table.name not in sheets]:
        wanted = "; ".join(f"{table.name} (columns {', '.join(table.required_headers)})" for table in missing)
        raise InputError(f"{place}: a required table is missing. Add {wanted}.")
    tables = {}
    for name, table in TABLES.items():
        sheet = sheets[name] if name in sheets else sheet_from_frame([], table, f"{place}, table {name}")
        if not len(sheet) and name in ("scenarios", "nodes"):
            raise InputError(f"{sheet.place} has no rows. Add at least one {table.keys[0].name}.")
        if len(sheet) or not table.extra:
            keys = {key.dim: read_labels(sheet, key.name, choices=key.choices) for key in table.keys}
            if table.by_scenario:
                keys = {"scenario": read_labels(sheet, "scenario", required=False)} | keys
            columns = [column for column in table.columns if not column.extra or column.name in sheet.columns]
            tables[name] = Rows(table, sheet, keys, {c: read_column(sheet, c) for c in columns})
    return tables


def _coordinates(tables: Mapping[str, Rows]) -> Coords:
    labels: dict[str, list[str]] = {}
    for rows in tables.values():
        for key in rows.table.keys:
            defined = rows.keys[key.dim].values if key.defines else []
            labels.setdefault(key.dim, []).extend(key.choices or defined)
        for column, values in rows.values.items():
            if column.defines:
                labels.setdefault(column.defines, []).extend(
                    column.choices or pd.unique(values[values != ""])
                )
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


def _warn_of_unused_scenarios(tables: Mapping[str, Rows], coords: Coords) -> None:
    """A note below the scenarios table would otherwise pass for a scenario with no demand."""
    demand = tables["demand"].positions["scenario"]
    if len(demand) and EVERY_SCENARIO not in demand:
        named = np.zeros(len(coords["scenario"]) + 1, bool)
        for rows in tables.values():
            named[rows.positions["scenario"] if rows.table.by_scenario else []] = True
        for row in np.flatnonzero(~named[:-1])[:1]:
            warn(
                f"{tables['scenarios'].sheet.at(row)}: no other table mentions scenario "
                f"{coords['scenario'][row]!r}, so it has no demand. Delete the row if it is not a scenario."
            )


def _check_among(sheet: Sheet, name: str, cells: Cells, dims: tuple[str, ...], coords: Coords) -> None:
    known = {label for dim in dims for label in coords.get(dim, ())}
    for code, label in enumerate(cells.values):
        if label and label not in known:
            sheet.refuse((cells.codes == code).argmax(), unknown_label(name, label, dims[0], known))


def _locate(rows: Rows, coords: Coords) -> None:
    """Find each row's position along each dimension."""
    table, sheet = rows.table, rows.sheet
    if table.by_scenario:
        scenarios = _respelt(sheet, rows.keys["scenario"], coords["scenario"])
        _check_among(sheet, "scenario", scenarios, ("scenario",), coords)
        rows.positions["scenario"] = coords["scenario"].get_indexer(scenarios.values)[scenarios.codes]
    for key in table.keys:
        cells = rows.keys[key.dim]
        _check_among(sheet, key.name, cells, key.among or (key.dim,), coords)
        rows.positions[key.dim] = coords[key.dim].get_indexer(cells.values)[cells.codes]
    for column, values in rows.values.items():
        if column.among:
            codes, labels = pd.factorize(values)
            _check_among(sheet, column.name, Cells(list(labels), codes), column.among, coords)

    group = np.zeros(len(sheet), np.int64)
    for dim, positions in rows.positions.items():
        group = group * (len(coords[dim]) + 1) + positions + 1
    rank = pd.Series(group).groupby(group, sort=False).cumcount().to_numpy()
    if table.stack:
        rows.positions[table.stack] = rank
    elif rank.any():
        row = int((rank > 0).argmax())
        labels = {dim: cells.values[cells.codes[row]] for dim, cells in rows.keys.items()}
        what = ", ".join(f"{dim} {label!r}" for dim, label in labels.items() if label)
        first = sheet.rows[(group == group[row]).argmax()]
        sheet.refuse(row, f"{what} is a duplicate of row {first}. Delete or rename one of them.")


def _respelt(sheet: Sheet, cells: Cells, known: pd.Index) -> Cells:
    way, *others = timestamps.respellings(filter(None, cells.values), known)
    for other in others:
        label = next(label for label in way if way[label] != other.get(label))
        sheet.refuse(
            (cells.codes == cells.values.index(label)).argmax(),
            f"the date in scenario {label!r} could be day first or month first. "
            "Spell it as in the scenarios table, and format the column as text.",
        )
    return Cells([way.get(label, label) for label in cells.values], cells.codes)


def _restore_timestamps(tables: Mapping[str, Rows], coords: Coords) -> None:
    """Undo a spreadsheet's respelling of the scenarios table, from the other tables where possible."""
    labels = list(coords["scenario"])
    if all(timestamps.ISO.fullmatch(label) or not timestamps.is_time(label) for label in labels):
        return
    original = {}
    for rows in tables.values():
        if rows.table.by_scenario:
            cells = rows.keys["scenario"]
            codes, first = np.unique(cells.codes, return_index=True)
            for code, position in zip(codes, rows.positions["scenario"][first], strict=True):
                if timestamps.ISO.fullmatch(cells.values[code]):
                    original[position] = cells.values[code]
    if len(original) == len(labels):
        labels = [original[position] for position in range(len(labels))]
    elif tables["scenarios"].sheet.delimiter:
        labels = timestamps.restored(labels)
    coords["scenario"] = pd.Index(labels, dtype=object)


def _spread(rows: Rows, coords: Coords) -> Arrays:
    """Dense arrays, in which a row with no scenario holds wherever a scenario has no row of its own."""
    table = rows.table
    shape = [len(coords[dim]) for dim in table.dims]
    index = tuple(rows.positions[dim] for dim in table.dims)
    shared = index[0] == EVERY_SCENARIO if table.by_scenario else np.zeros(len(rows.sheet), bool)
    shared_index = tuple(positions[shared] for positions in index[1:])
    own_index = tuple(positions[~shared] for positions in index)
    arrays = {}
    for column, values in rows.values.items():
        array = np.full(shape, column.when_absent, column.dtype)
        if shared.any():
            array[(slice(None), *shared_index)] = values[shared]
            if table.stack:
                array[own_index[:-1]] = column.when_absent
        array[own_index] = values[~shared]
        arrays[column.variable] = array
    return arrays


def _probabilities(rows: Rows) -> np.ndarray:
    given = rows.values[rows.table.column("probability")]
    if np.isnan(given).all():
        return np.full(len(given), 1 / len(given))
    if np.isnan(given).any():
        rows.sheet.refuse(np.isnan(given).argmax(), "probability is blank. Give one in every row, or none.")
    total = given.sum()
    if abs(total - 1) > PROBABILITY_TOLERANCE:
        raise InputError(
            f"{rows.sheet.place}, rows {rows.sheet.rows[0]} to {rows.sheet.rows[-1]}: the probabilities sum "
            f"to {total:.9g}, not 1. Rescale them, or delete the probability column to make them equal."
        )
    return given if abs(total - 1) < 1e-12 else given / total


def _check_units_exist(offers: Rows, arrays: Arrays, coords: Coords) -> None:
    scenario, unit = offers.positions["scenario"], offers.positions["unit"]
    homeless = (scenario != EVERY_SCENARIO) & (arrays["unit_node"] == "")[scenario, unit]
    if homeless.any():
        row = homeless.argmax()
        offers.sheet.refuse(
            row,
            f"unit {coords['unit'][unit[row]]!r} does not exist in scenario "
            f"{coords['scenario'][scenario[row]]!r}. Add a row for it to the units table.",
        )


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
        if found.setdefault(name, row) != row:
            sheet.refuse(row, f"{name} is a duplicate of row {sheet.rows[found[name]]}. Keep one of them.")
    for name, row in found.items():
        cell = sheet.columns["value"].take(np.array([row]))
        if name in SETTINGS:
            one = replace(sheet, rows=sheet.rows[[row]], columns={name: cell})
            arrays[name] = read_column(one, SETTINGS[name]).reshape(())
        elif text := re.sub(r"\s+", " ", as_label(cell.values[0])):
            attrs[name] = unescape_formula(text) if sheet.delimiter else text
    return arrays, attrs
