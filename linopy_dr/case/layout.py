"""How people lay a table out: under a title and a row of units, among notes, or as a matrix.

A matrix is a table of one number, such as demand, with a column for each scenario, period or node.
"""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain, islice, zip_longest
from typing import Any

import numpy as np
import pandas as pd

from linopy_dr.case.cells import as_label
from linopy_dr.case.headers import (
    as_unit,
    columns_named,
    is_our_unit,
    plain_name,
    spellings,
    unit_fix,
    unit_in,
    without_unit,
)
from linopy_dr.case.limits import MAX_COLUMNS, MAX_ROWS
from linopy_dr.case.schema import Table
from linopy_dr.case.sheet import Cells, Sheet, is_blank
from linopy_dr.case.timestamps import are_among
from linopy_dr.case.unknown_columns import check_columns
from linopy_dr.errors import InputError, suggest, warn

ROWS_ABOVE_HEADER = 50
ROWS_AT_A_TIME = 50_000
NUMBER = re.compile(r"[-$(\s]*\d[\d.,\s]*[)%]?")
NOTE = re.compile(r"\s*(((data )?sources?|notes?|nb|comments?)\s*:|[#*†]+\s|©|```|---)", re.IGNORECASE)


def header_score(row: Sequence[Any], table: Table) -> tuple[int, int]:
    """How many of the table's columns a row names. A title may name as many as a matrix, but is shorter."""
    named = len(columns_named(row, table))
    return (named, sum(not is_blank(cell) for cell in row)) if named else (0, 0)


def sheet_from_rows(rows: Iterable[Sequence[Any]], table: Table, place: str, delimiter: str = "") -> Sheet:
    """Find the header, which may lie under a title, and gather the cells below it."""
    rows = iter(rows)
    top = list(islice(rows, ROWS_ABOVE_HEADER))
    filled = [index for index, row in enumerate(top) if not all(map(is_blank, row))]
    if not filled:
        raise InputError(f"{place} is empty. Give it the header {','.join(table.required_headers)}.")
    start = max(filled, key=lambda index: header_score(top[index], table))
    if not columns_named(top[start], table):
        found = ", ".join(repr(str(cell)[:30]) for cell in top[filled[0]][:8] if not is_blank(cell))
        hint = ""
        if may_be_matrix(table):
            hint = f" For a matrix, head its first column {table.keys[0].name} or scenario."
        raise InputError(
            f"{place} has no header: row {filled[0] + 1} holds {found}. "
            f"Add a row that names the columns {', '.join(table.required_headers)}.{hint}"
        )
    header = list(top[start])
    if start and _looks_like_data(top[start - 1], header, table):
        raise InputError(
            f"{place}, row {start}: there is data above the header, as after sorting it in with the rows. "
            "Move the header to the top, or leave an empty row between it and a title."
        )
    columns, widths = _gather(chain(top[start + 1 :], rows), place)
    sheet = Sheet(place, np.arange(len(widths)) + start + 2, delimiter=delimiter)
    sheet.header_at = f"{place}, row {start + 1}"
    sheet = _table_in(sheet, header, columns, table)
    if delimiter and len(sheet):
        # A split number pushes the row's other cells along, even where the last of them is blank.
        widths = widths[sheet.rows - start - 2]
        if (wide := widths > max(len(header), widths.min())).any():
            sheet.refuse(wide.argmax(), _too_many_cells(delimiter))
    return _checked(sheet, table)


def sheet_from_frame(data: Any, table: Table, place: str) -> Sheet:
    """From a DataFrame, a list of dicts or a dict of lists. Rows are counted from 1."""
    try:
        frame = data if isinstance(data, pd.DataFrame) else pd.DataFrame(data, dtype=object)
    except (TypeError, ValueError) as error:
        raise InputError(f"{place} must be a DataFrame or a list of dicts ({error}).") from error
    if any(name in table.headers and name not in frame for name in frame.index.names):
        frame = frame.reset_index()
    if frame.columns.empty:
        frame = pd.DataFrame(columns=table.required_headers)
    columns = []
    for _, series in frame.items():
        try:
            codes, values = pd.factorize(series)
        except TypeError as error:
            raise InputError(f"{place}: each cell must hold one number or label ({error}).") from error
        if values.dtype == np.float32:
            values = values.to_numpy().astype(str).astype(float)
        columns.append(Cells([*values.tolist(), None], np.where(codes < 0, len(values), codes)))
    sheet = Sheet(place, np.arange(len(frame)) + 1, header_at=place)
    return _checked(_table_in(sheet, list(frame.columns), columns, table), table)


def _looks_like_data(row: Sequence[Any], header: Sequence[Any], table: Table) -> bool:
    known = spellings(table)
    cells = {
        known.get(plain_name(name)): cell
        for name, cell in zip(header, row, strict=False)
        if not is_blank(cell)
    }
    is_filled = all(name in cells for name in table.required_headers)
    return is_filled and any(_is_number(cells.get(name)) for name in table.numbers)


def _is_number(cell: Any) -> bool:
    return bool(NUMBER.fullmatch(str(cell)))


def _gather(rows: Iterator[Sequence[Any]], place: str) -> tuple[list[Cells], np.ndarray]:
    """Rows into columns, and each row's width. Repeated cells are stored once, so long tables fit."""
    seen: list[dict[Any, int]] = []
    codes: list[list[np.ndarray]] = []
    widths, count = [np.zeros(0, np.int32)], 0
    while chunk := list(islice(rows, ROWS_AT_A_TIME)):
        widths.append(np.fromiter(map(len, chunk), np.int32, len(chunk)))
        if count + len(chunk) > MAX_ROWS or widths[-1].max() > MAX_COLUMNS:
            raise InputError(
                f"{place} is past the limit of {MAX_ROWS:,} rows and {MAX_COLUMNS} columns. "
                "Delete what is not part of the table, or use fewer scenarios."
            )
        columns = list(zip_longest(*chunk))
        for _ in range(len(seen), len(columns)):
            seen.append({None: 0})
            codes.append([np.zeros(count, np.int32)])
        for known, parts, cells in zip_longest(seen, codes, columns):
            cells = cells or (None,) * len(chunk)
            for cell in dict.fromkeys(cells):
                known.setdefault(cell, len(known))
            parts.append(np.fromiter(map(known.__getitem__, cells), np.int32, len(cells)))
        count += len(chunk)
    gathered = [Cells(list(known), np.concatenate(parts)) for known, parts in zip(seen, codes, strict=True)]
    return gathered, np.concatenate(widths)


def _too_many_cells(delimiter: str) -> str:
    return (
        f"there are more cells than the header has. Put quotes around any number or label that contains "
        f"{delimiter!r}, or delete the extra cell."
    )


def _checked(sheet: Sheet, table: Table) -> Sheet:
    """Columns may hold or be named by a case's labels. Where they can, `build_case` does this check."""
    if not table.by_scenario:
        check_columns(sheet, table)
    return sheet


def _table_in(sheet: Sheet, header: list[Any], columns: list[Cells], table: Table) -> Sheet:
    columns += [Cells([None], np.zeros(len(sheet), np.int32))] * (len(header) - len(columns))
    places = _name_columns(sheet, header, columns, table)
    is_named = [not is_blank(name) and not str(name).startswith("Unnamed: ") for name in header]
    for at in (at for at in range(len(header)) if is_named[at] and at not in places):
        name = as_label(header[at])
        while name in sheet.others:  # Spaces keep repeated headers apart, and do not show in a message.
            name += " "
        sheet.others[name] = columns[at]
    is_whole = sheet.columns.keys() >= {*table.required_headers}
    if not is_whole and not may_be_matrix(table):
        check_columns(sheet, table)
    notes = _notes(sheet, columns, table)
    _check_unnamed(sheet, columns, is_named, places, notes)
    own = [*sheet.columns.values(), *(() if is_whole else sheet.others.values())]
    # How many cells each row fills. A row that is not part of the table is counted as empty.
    count = np.sum([~cells.blank() for cells in own], axis=0, dtype=np.int16)
    count = np.where(notes, 0, count)
    repeats_header = [_repeats(sheet.typed[name], name, cells) for name, cells in sheet.columns.items()]
    count[np.logical_and.reduce(repeats_header) & (count > 1)] = 0
    _skip_units(sheet, count, table)
    _skip_footer(sheet, count, own, table)
    return sheet.take(np.flatnonzero(count))


def _name_columns(sheet: Sheet, header: list[Any], columns: list[Cells], table: Table) -> list[int]:
    """Give the sheet the table's own columns, and return where they lie."""
    known, names, places = spellings(table), [plain_name(name) for name in header], []
    for at, (typed, plain) in enumerate(zip(header, names, strict=True)):
        name = known.get(plain)
        # Beside the column's own name, another name for it must mean something else.
        if name is None or (plain != plain_name(name) and plain_name(name) in names):
            continue
        typed = str(typed).strip()
        if name in sheet.columns:
            both = "" if plain == plain_name(name) else f", as {sheet.typed[name]!r} and {typed!r}"
            raise InputError(f"{sheet.header_at}: there are two columns named {name!r}{both}. Keep one.")
        if not is_our_unit(unit_in(typed), table.units_of(name)):
            fix = unit_fix(name, table.units_of(name))
            raise InputError(f"{sheet.header_at}: the column {typed!r} is in other units, and {fix}")
        sheet.columns[name], sheet.typed[name] = columns[at], typed
        places.append(at)
    return places


def _check_unnamed(
    sheet: Sheet, columns: list[Cells], is_named: list[bool], places: list[int], notes: np.ndarray
) -> None:
    """Cells under no header are refused, unless an empty column parts them from the table."""
    width, is_named = len(is_named), is_named + [False] * (len(columns) - len(is_named))
    filled = [np.flatnonzero(~cells.blank() & ~notes) for cells in columns]
    gaps = [at for at, rows in enumerate(filled) if not is_named[at] and not len(rows)]
    first, last = min(places, default=0), max(places, default=len(columns))
    beside = []
    for at, (cells, rows) in enumerate(zip(columns, filled, strict=True)):
        if is_named[at] or not len(rows) or (at == 0 and _is_row_counter(cells, rows)):
            continue
        value = str(cells.at(rows[0]))[:40]
        if sheet.delimiter and at >= width:
            sheet.refuse(rows[0], _too_many_cells(sheet.delimiter))
        if not any(last < gap < at or at < gap < first for gap in gaps):
            sheet.refuse(rows[0], f"{value!r} is in a column with no header. Name the column or delete it.")
        beside.append(f"{sheet.at(rows[0])}: {value!r} and any other cells beside the table are ignored.")
    if beside:
        warn(beside[0])


def _notes(sheet: Sheet, columns: list[Cells], table: Table) -> np.ndarray:
    """The rows that start as a note does, and hold none of the table's numbers."""
    notes, begun = np.zeros((2, len(sheet)), bool)
    for cells in columns:
        notes |= ~begun & cells.where(lambda cell: isinstance(cell, str) and NOTE.match(cell))
        if (begun := begun | ~cells.blank()).all():
            break
    if not notes.any():
        return notes
    for name in sheet.columns.keys() & table.numbers:
        notes &= ~sheet.columns[name].where(_is_number)
    return notes


def _skip_units(sheet: Sheet, count: np.ndarray, table: Table) -> None:
    """A row of units under the header. `count` is each row's filled cells, and zero for one to skip."""
    if not count.any():
        return
    row = np.flatnonzero(count)[0]
    cells = {name: cells.at(row) for name, cells in sheet.columns.items()}
    numeric = {name: table.units_of(name) for name in table.numbers}
    if may_be_matrix(table) and not numeric.keys() & cells.keys():
        cells = {name: cells.at(row) for name, cells in sheet.others.items()}
        numeric = dict.fromkeys(cells, table.columns[0].units)
    units = {name: unit for name in numeric if name in cells and (unit := as_unit(cells[name]))}
    is_dashes = all(is_blank(cell) or str(cell).strip() in "-\u2013" for cell in cells.values())
    if is_dashes or (units and not any(map(_is_number, cells.values()))):
        for name, unit in units.items():
            if not is_our_unit(unit, numeric[name]):
                sheet.refuse(row, f"the unit is {cells[name]!r}, and {unit_fix(name, numeric[name])}")
        count[row] = 0


def _skip_footer(sheet: Sheet, count: np.ndarray, own: list[Cells], table: Table) -> None:
    """Lines of text below an empty row, in a table whose rows need more than one cell."""
    last_whole = np.flatnonzero(count > 1).max(initial=-1)
    gap = last_whole + 1 + np.flatnonzero(count[last_whole + 1 :] == 0).min(initial=len(count))
    rows = gap + np.flatnonzero(count[gap:])
    texts = [cells.at(row) for row in rows for cells in own]
    is_prose = all(" " in str(text).strip() for text in texts if not is_blank(text))
    if len(rows) and is_prose and len(table.required_headers) > 1:
        warn(f"{sheet.place}, {sheet.some(rows)}: the text below the table is ignored.")
        count[rows] = 0


def _repeats(typed: str, name: str, cells: Cells) -> np.ndarray:
    names = typed.lower(), name
    return cells.where(lambda value: isinstance(value, str) and value.strip().lower() in names)


def _is_row_counter(cells: Cells, filled: np.ndarray) -> bool:
    """Whether a nameless first column is the index that pandas or R writes."""
    texts = [str(cells.values[code]).strip() for code in cells.codes[filled]]
    return any(texts == [str(first + n) for n in range(len(texts))] for first in (0, 1))


def may_be_matrix(table: Table) -> bool:
    return table.name in ("demand", "reserve")


def unfolded(sheet: Sheet, table: Table, labels: Mapping[str, set[str]]) -> Sheet:
    """With a row for each filled cell, if the sheet is a matrix. Rows keep the numbers that a user sees."""
    if not may_be_matrix(table) or table.columns[0].name in sheet.columns:
        return sheet
    key, column = table.keys[0].name, table.columns[0]
    times = [dim for dim in ("scenario", "period") if dim not in sheet.typed]
    candidates = times if key in sheet.columns else [key]  # what the columns may stand for
    for dim in candidates:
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
