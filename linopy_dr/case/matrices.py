"""A table of one number, such as demand, typed as a matrix: a column for each scenario, period or node."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from linopy_dr.case.grid import Cells, Sheet
from linopy_dr.case.headers import is_our_unit, unit_fix, unit_in, without_unit
from linopy_dr.case.schema import Table
from linopy_dr.case.timestamps import are_among
from linopy_dr.errors import InputError, suggest, warn


def may_be_matrix(table: Table) -> bool:
    return table.name in ("demand", "reserve")


def unfolded(sheet: Sheet, table: Table, labels: Mapping[str, set[str]]) -> Sheet:
    """With a row for each filled cell, if the sheet is a matrix. Rows keep the numbers that a user sees."""
    if not may_be_matrix(table) or table.columns[0].name in sheet.columns:
        return sheet
    key, column = table.keys[0].name, table.columns[0]
    for dim in (
        [dim for dim in ("scenario", "period") if dim not in sheet.typed] if key in sheet.columns else [key]
    ):
        known = labels.get(dim, set())
        label_of = {name: name if name in known else without_unit(name) for name in sheet.others}
        across = [name for name, label in label_of.items() if are_among([label], known)]
        if across or {*map(str.casefold, label_of.values())} & {*map(str.casefold, known)}:
            break
    else:
        return sheet
    for name, cells in sheet.others.items():
        has_numbers = cells.where(lambda cell: str(cell).strip(" -$(")[:1].isdigit()).any()
        if name not in across and (has_numbers or not across) and not _is_summary(name):
            raise InputError(
                f"{sheet.header_at}: the table has a column for each {dim}, but {name!r} is no {dim} of the "
                f"case.{suggest(name, known)} Correct it, or delete the column."
            )
        if name in across and name not in known and not is_our_unit(unit_in(name), column.units):
            fix = unit_fix(column.name, column.units)
            raise InputError(f"{sheet.header_at}: the column {name!r} is in other units, and {fix}")
    parts = [sheet.others[name] for name in across]
    blank = np.transpose([cells.blank() for cells in parts])
    if len(gaps := np.flatnonzero(blank.any(axis=1))):
        warn(f"{sheet.place}, {sheet.some(gaps)}: a blank cell gives no {column.name}. If so, write 0.")
    rows, places = np.nonzero(~blank)
    starts = np.cumsum([0, *(len(cells.values) for cells in parts)])
    codes = np.array([cells.codes for cells in parts])[places, rows] + starts[places]
    every = np.arange(len(rows))
    long = replace(sheet, others={n: c for n, c in sheet.others.items() if n not in across}).take(rows)
    long.columns[dim] = Cells([label_of[name] for name in across], places).take(every)
    long.columns[column.name] = Cells([value for cells in parts for value in cells.values], codes).take(every)
    return long


def _is_summary(name: str) -> bool:
    return without_unit(name).casefold() in ("total", "totals", "grand total", "sum", "average", "mean")
