"""Where each row of a table belongs in the case's arrays."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from linopy_dr.case import timestamps
from linopy_dr.case.rules import unknown_label
from linopy_dr.case.schema import Arrays, Column, Coords, Table
from linopy_dr.case.sheet import Cells, Sheet

EVERY = -1  # the position of a blank scenario or period
DITTO_HINT = "A blank scenario means every scenario, not the one above: fill it in on each row of a group."


@dataclass
class Rows:
    """A table's rows: their labels, their values, and then their positions along each dimension."""

    table: Table
    sheet: Sheet
    keys: dict[str, Cells]
    values: dict[Column, np.ndarray]
    positions: dict[str, np.ndarray] = field(default_factory=dict)
    period_of: np.ndarray | None = None  # the position of each scenario's period, if there are periods

    @property
    def is_shared(self) -> np.ndarray:
        """The rows with neither a scenario nor a period, which hold in all."""
        return np.asarray((self.positions["scenario"] == EVERY) & (self.positions["period"] == EVERY))

    def find(self, at: Mapping[str, int]) -> int | None:
        """The row that gives the value at these positions."""
        match = np.ones(len(self.sheet), bool)
        for dim in at.keys() & self.positions.keys() - {"scenario"}:
            match &= self.positions[dim] == at[dim]
        if "scenario" in at and "scenario" in self.positions:
            scenario, period = self.positions["scenario"], self.positions["period"]
            layers = [scenario == at["scenario"], self.is_shared]
            if self.period_of is not None:
                layers.insert(1, period == self.period_of[at["scenario"]])
            match &= next((layer for layer in layers if (match & layer).any()), layers[-1])
        return int(match.argmax()) if match.any() else None


def locate(rows: Rows, coords: Coords) -> None:
    """Find each row's position along each dimension."""
    table, sheet = rows.table, rows.sheet
    if table.by_scenario:
        _locate_scenarios(rows, coords)
    for key in table.keys:
        cells = rows.keys[key.dim]
        _check_among(sheet, key.name, cells, key.among or (key.dim,), coords)
        rows.positions[key.dim] = coords[key.dim].get_indexer(cells.values)[cells.codes]
    for column, values in rows.values.items():
        if column.among:
            codes, labels = pd.factorize(values)
            _check_among(sheet, column.name, Cells(list(labels), codes), column.among, coords)

    # Rows at the same positions share a group, and `rank` counts the rows of each.
    group = np.zeros(len(sheet), np.int64)
    for dim, positions in rows.positions.items():
        group = group * (len(coords.get(dim, ())) + 1) + positions + 1
    rank = pd.Series(group).groupby(group, sort=False).cumcount().to_numpy()
    if table.stack:
        rows.positions[table.stack] = rank
    elif rank.any():
        row = int((rank > 0).argmax())
        labels = {dim: cells.at(row) for dim, cells in rows.keys.items()}
        what = ", ".join(f"{dim} {label!r}" for dim, label in labels.items() if label)
        first = sheet.rows[(group == group[row]).argmax()]
        hint = f" {DITTO_HINT}" if len(dittos(rows)) else ""
        if table.name == "scenarios" and "period" in coords:
            hint = " Each scenario needs a label of its own, even in another period."
        sheet.refuse(row, f"{what} is a duplicate of row {first}. Delete or rename one of them.{hint}")


def _locate_scenarios(rows: Rows, coords: Coords) -> None:
    """A row is for a scenario, or else for a period, or else for all."""
    sheet = rows.sheet
    if rows.period_of is None and not (blank := rows.keys["period"].blank()).all():
        sheet.refuse(
            blank.argmin(),
            "the row has a period, but the case has none. Add the column 'period' to the "
            f"scenarios table, or delete the column {sheet.typed['period']!r} here.",
        )
    for dim in ("scenario", "period"):
        known = coords.get(dim, pd.Index([], dtype=object))
        cells = respelt(sheet, rows.keys[dim], known, dim)
        _check_among(sheet, dim, cells, (dim,), coords)
        rows.positions[dim] = known.get_indexer(cells.values)[cells.codes]
    if rows.period_of is not None:
        scenario, period = rows.positions["scenario"], rows.positions["period"]
        if (wrong := (scenario != EVERY) & (period != EVERY) & (rows.period_of[scenario] != period)).any():
            row = wrong.argmax()
            sheet.refuse(
                row,
                f"scenario {coords['scenario'][scenario[row]]!r} is in period "
                f"{coords['period'][rows.period_of[scenario[row]]]!r}, not "
                f"{coords['period'][period[row]]!r}. Correct one of them, or leave the period blank.",
            )
        period[scenario != EVERY] = EVERY


def _check_among(sheet: Sheet, name: str, cells: Cells, dims: tuple[str, ...], coords: Coords) -> None:
    if unknown := unknown_label(name, cells.values, dims, coords):
        label, fault = unknown
        if name in ("scenario", "period") and label.casefold() in ("all", "every", "any", "*", "(blank)"):
            fault += " For every scenario, leave it blank."
        elif name == "scenario" and label in coords.get("period", ()):
            fault += " It is a period: head its column 'period'."
        sheet.refuse(cells.first_row(cells.values.index(label)), fault)


def respelt(sheet: Sheet, cells: Cells, known: pd.Index, noun: str) -> Cells:
    """Labels that are times, spelt as the known ones are."""
    way, *others = timestamps.respellings(filter(None, cells.values), known)
    if others:
        label = next(label for label in way if way[label] != others[0].get(label))
        sheet.refuse(
            cells.first_row(cells.values.index(label)),
            f"the date in {noun} {label!r} could be day first or month first. "
            "Spell it as in the scenarios table, and format the column as text.",
        )
    return Cells([way.get(label, label) for label in cells.values], cells.codes)


def spread(rows: Rows, coords: Coords) -> Arrays:
    """Dense arrays, in which a scenario's rows replace its period's, and those the rows with neither."""
    table = rows.table
    shape = [len(coords[dim]) for dim in table.dims]
    arrays = {c.variable: np.full(shape, c.when_absent, c.dtype) for c in rows.values}
    for chosen, scenarios in _layers(rows):
        index = (*scenarios, *(rows.positions[dim][chosen] for dim in table.dims[len(scenarios) :]))
        for column, values in rows.values.items():
            if table.stack:
                arrays[column.variable][index[:-1]] = column.when_absent
            arrays[column.variable][index] = values[chosen]
    return arrays


def _layers(rows: Rows) -> Iterator[tuple[np.ndarray, tuple[Any, ...]]]:
    """Groups of rows, the most general first, each with the index of the scenarios that it holds in."""
    if not rows.table.by_scenario:
        yield np.arange(len(rows.sheet)), ()
        return
    scenario, period = rows.positions["scenario"], rows.positions["period"]
    if (shared := rows.is_shared).any():
        yield np.flatnonzero(shared), (slice(None),)
    named = np.flatnonzero(period != EVERY)
    for position, chosen in pd.Series(named).groupby(period[named]):
        yield chosen.to_numpy(), (np.flatnonzero(rows.period_of == position)[:, None],)
    yield np.flatnonzero(scenario != EVERY), (scenario[scenario != EVERY],)


def dittos(rows: Rows) -> np.ndarray:
    """The blank rows of a table that names each scenario only once, above them, as a pivot table does."""
    if not rows.table.by_scenario:
        return np.zeros(0, int)
    blank = rows.is_shared
    if np.count_nonzero(~blank[:-1] & blank[1:]) < 2 or blank[0]:
        return np.zeros(0, int)
    named = np.column_stack([rows.positions["scenario"], rows.positions["period"]])[~blank]
    names_each_once = len(np.unique(named, axis=0)) == len(named)
    return np.flatnonzero(blank) if names_each_once else np.zeros(0, int)
