"""A table as it was typed: its cells under recognised headers, with the row numbers a user sees."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from itertools import chain, islice, zip_longest
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from linopy_dr.case.limits import MAX_COLUMNS, MAX_ROWS
from linopy_dr.case.schema import Table
from linopy_dr.errors import InputError, warn

ROWS_ABOVE_HEADER = 50
ROWS_AT_A_TIME = 50_000
# Units in a header are dropped only when they are ours: "quantity (kW)" must not be read as MW.
OUR_UNITS = re.compile(
    r"(?<=energy)\s*[(\[]\s*mwh\s*[)\]]$|(?<=hours)\s*[(\[]\s*h\s*[)\]]$"
    r"|(?<!energy)(?<!\s)\s*[(\[]\s*(mw|(nz)?\$(\s*/\s*mwh?)?|nzd\s*/\s*mwh|p\.?u\.?)\s*[)\]]$"
)


@dataclass
class Cells:
    """A column as its distinct values, and which of them each row holds. Each is parsed only once."""

    values: list[Any]
    codes: np.ndarray

    def blank(self) -> np.ndarray:
        return np.array([is_blank(value) for value in self.values], bool)[self.codes]

    def take(self, rows: np.ndarray) -> "Cells":
        codes, used = pd.factorize(self.codes[rows])
        return Cells([self.values[index] for index in used], codes)


@dataclass
class Sheet:
    place: str  # the file or sheet, as messages name it
    rows: np.ndarray
    columns: dict[str, Cells] = field(default_factory=dict)
    delimiter: str = ""  # that of a text file, which hints at its decimal mark
    decimal_mark: str = "."

    def __len__(self) -> int:
        return len(self.rows)

    def at(self, index: Any) -> str:
        return f"{self.place}, row {self.rows[index]}"

    def refuse(self, index: Any, fault: str) -> NoReturn:
        typed = {str(cells.values[cells.codes[index]]).strip().lower() for cells in self.columns.values()}
        if typed & {"total", "totals", "grand total", "sum"}:
            fault += " If this is a row of totals, delete it."
        raise InputError(f"{self.at(index)}: {fault}")

    def take(self, rows: np.ndarray) -> "Sheet":
        columns = {name: cells.take(rows) for name, cells in self.columns.items()}
        return replace(self, rows=self.rows[rows], columns=columns)


def is_blank(value: Any) -> bool:
    return value is None or (isinstance(value, str) and not value.strip())


def plain_name(text: Any) -> str:
    """A header, table or setting name without its letter case, spacing and units."""
    name = OUR_UNITS.sub("", str(text).replace("\ufeff", "").strip().casefold())
    return re.sub(r"[\s_\-\u200b]+", "", name)


def nearest(name: Any, known: Iterable[str], cutoff: float = 0.0) -> str | None:
    spelling = {plain_name(label): label for label in known}
    near = get_close_matches(plain_name(name)[:100], spelling, n=1, cutoff=cutoff)
    return spelling[near[0]] if near else None


def count_headers(row: Sequence[Any], table: Table) -> int:
    return len({plain_name(cell) for cell in row} & {plain_name(name) for name in table.headers})


def sheet_from_rows(rows: Iterable[Sequence[Any]], table: Table, place: str, delimiter: str = "") -> Sheet:
    """Find the header, which may lie under a title, and gather the cells below it."""
    rows = iter(rows)
    top = list(islice(rows, ROWS_ABOVE_HEADER))
    filled = [index for index, row in enumerate(top) if not all(map(is_blank, row))]
    if not filled:
        raise InputError(f"{place} is empty. Give it the header {','.join(table.required_headers)}.")
    start = max(filled, key=lambda index: count_headers(top[index], table))
    if not count_headers(top[start], table):
        found = ", ".join(repr(str(cell)[:30]) for cell in top[filled[0]][:8] if not is_blank(cell))
        raise InputError(
            f"{place} has no header: row {filled[0] + 1} holds {found}. "
            f"Add a row that names the columns {', '.join(table.required_headers)}."
        )
    header = list(top[start])
    if start and _looks_like_data(top[start - 1], header, table):
        raise InputError(
            f"{place}, row {start}: there is data above the header, as after sorting it in with the rows. "
            "Move the header to the top, or leave an empty row between it and a title."
        )
    columns, widths = _gather(chain(top[start + 1 :], rows), place)
    sheet = Sheet(place, np.arange(len(widths)) + start + 2, delimiter=delimiter)
    sheet = _name_columns(sheet, header, columns, table, f"{place}, row {start + 1}")
    if delimiter and len(sheet):
        # A split number pushes the row's other cells along, even where the last of them is blank.
        widths = widths[sheet.rows - start - 2]
        if (wide := widths > max(len(header), widths.min())).any():
            sheet.refuse(wide.argmax(), _too_many_cells(delimiter))
    return sheet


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
    return _name_columns(Sheet(place, np.arange(len(frame)) + 1), list(frame.columns), columns, table, place)


def match_tables(names: Iterable[str], tables: Mapping[str, Table], place: str, noun: str) -> dict[str, str]:
    """Which file or sheet holds each table."""
    known = {plain_name(name): name for name in tables}
    found: dict[str, str] = {}
    unknown = {}
    for name in names:
        stem = re.sub(r"(\.(csv|tsv|txt))+$", "", name, flags=re.IGNORECASE)
        table = known.get(plain_name(stem))
        if table is None:
            unknown[name] = stem
        elif found.setdefault(table, name) != name:
            raise InputError(f"{place}: {found[table]!r} and {name!r} are both the {table} table. Keep one.")
    for name, stem in unknown.items():
        if meant := nearest(stem, set(tables) - set(found), cutoff=0.8):
            raise InputError(f"{place}: the {noun} {name!r} is not a case table. Did you mean {meant!r}?")
        if found and plain_name(stem) not in ("about", "readme", "notes", "stacks", "prices"):
            warn(f"{place}: the {noun} {name!r} is not a case table, and is ignored.")
    return found


def _looks_like_data(row: Sequence[Any], header: Sequence[Any], table: Table) -> bool:
    cells = {plain_name(name): cell for name, cell in zip(header, row, strict=False) if not is_blank(cell)}
    numbers = [cells.get(plain_name(column.name)) for column in table.columns if column.type == "number"]
    is_filled = all(plain_name(name) in cells for name in table.required_headers)
    return is_filled and any(re.fullmatch(r"[-$\s]*\d[\d.,\s]*", str(cell)) for cell in numbers)


def _chunks(rows: Iterator[Sequence[Any]]) -> Iterator[list[Sequence[Any]]]:
    while chunk := list(islice(rows, ROWS_AT_A_TIME)):
        yield chunk


def _gather(rows: Iterator[Sequence[Any]], place: str) -> tuple[list[Cells], np.ndarray]:
    """Rows into columns, and each row's width. Repeated cells are stored once, so long tables fit."""
    seen: list[dict[Any, int]] = []
    codes: list[list[np.ndarray]] = []
    widths, count = [np.zeros(0, np.int32)], 0
    for chunk in _chunks(rows):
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


def _name_columns(sheet: Sheet, header: list[Any], columns: list[Cells], table: Table, at: str) -> Sheet:
    known = {plain_name(name): name for name in table.headers}
    unknown, unnamed = [], []
    for name, cells in zip_longest(header, columns):
        cells = cells or Cells([None], np.zeros(len(sheet), np.int32))
        if is_blank(name) or str(name).startswith("Unnamed: "):
            unnamed.append((name, cells))
        elif plain_name(name) not in known:
            unknown.append(str(name).strip())
        elif sheet.columns.setdefault(known[plain_name(name)], cells) is not cells:
            raise InputError(f"{at}: there are two columns named {known[plain_name(name)]!r}. Keep one.")
    _check_headers(sheet, unknown, table, at)
    for name, cells in unnamed:
        filled = np.flatnonzero(~cells.blank())
        if len(filled) and not (cells is columns[0] and _is_row_counter(cells, filled)):
            if sheet.delimiter and name is None:
                sheet.refuse(filled[0], _too_many_cells(sheet.delimiter))
            value = str(cells.values[cells.codes[filled[0]]])[:40]
            sheet.refuse(filled[0], f"{value!r} is in a column with no header. Name the column or delete it.")
    empty = np.logical_and.reduce([cells.blank() for cells in sheet.columns.values()])
    repeats_header = np.logical_and.reduce([_repeats(name, cells) for name, cells in sheet.columns.items()])
    return sheet.take(np.flatnonzero(~empty & ~(repeats_header & (len(sheet.columns) > 1))))


def _repeats(name: str, cells: Cells) -> np.ndarray:
    same = [isinstance(value, str) and value.lower() == name for value in cells.values]
    return np.array(same, bool)[cells.codes]


def _is_row_counter(cells: Cells, filled: np.ndarray) -> bool:
    """Whether a nameless first column is the index that pandas or R writes."""
    texts = [str(cells.values[code]).strip() for code in cells.codes[filled]]
    return any(texts == [str(first + n) for n in range(len(texts))] for first in (0, 1))


def _check_headers(sheet: Sheet, unknown: list[str], table: Table, at: str) -> None:
    unused = [name for name in table.headers if name not in sheet.columns]
    for name in unknown:
        if table.name == "targets" and plain_name(name) in ("scenario", "period"):
            raise InputError(
                f"{at}: a target holds over all periods and scenarios. Delete the column {name!r}."
            )
        # Ignoring a misspelt optional column would silently change the market.
        if meant := nearest(re.sub(r"[(\[].*", "", name), unused, cutoff=0.7):
            units = (
                " Quantities must be in MW, energy in MWh and prices in $/MWh."
                if re.search(r"[(\[]", name)
                else ""
            )
            raise InputError(f"{at}: unknown column {name!r}. Did you mean {meant!r}?{units}")
    if missing := [name for name in table.required_headers if name in unused]:
        others = f", or rename {' or '.join(map(repr, unknown[:5]))}" if unknown else ""
        raise InputError(f"{at}: the column {missing[0]!r} is missing. Add it to the header{others}.")
    for name in unknown:
        closest = nearest(name, table.headers)
        warn(f"{at}: unknown column {name!r} is ignored. The nearest known column is {closest!r}.")
