"""Write tables as an Excel workbook, in which numbers keep every digit and text stays text."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from io import BytesIO
from itertools import chain
from pathlib import Path
from textwrap import wrap
from typing import Any

import numpy as np
import openpyxl
import pandas as pd
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.styles import Alignment, Border, Font, PatternFill, Side
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.datavalidation import DataValidation

from linopy_dr.errors import InputError

MAX_SHEET_ROWS = 1_048_576  # Excel's own limit
TEXT_FORMAT = "@"
WIDEST = 80  # characters, beyond which text wraps
LINE_HEIGHT = 15  # points
MOST_LAID_OUT = 500  # rows; a style for each cell makes a long table slow to write
SPARE_ROWS, CHECKED_ROWS = 3, 1000
_font = partial(Font, name="Calibri", size=11)
_LINE = Side("thin", color="D0D5DA")
_HEADER = {"font": _font(bold=True), "fill": PatternFill("solid", fgColor="E3EAF0")}
_INPUT = {
    "font": _font(color="0000FF"),
    "fill": PatternFill("solid", fgColor="FFF9DB"),
    "border": Border(_LINE, _LINE, _LINE, _LINE),
}


@dataclass(frozen=True)
class Entry:
    """What a column of inputs takes."""

    help: str = ""  # shown while one of its cells is selected
    choices: Sequence[str] = ()
    is_text: bool = False


@dataclass(frozen=True)
class Worksheet:
    table: pd.DataFrame
    notes: Sequence[str] = ()  # lines above the header
    entries: Mapping[str, Entry] = field(default_factory=dict)  # the columns that are marked as inputs
    formats: Mapping[str, str] = field(default_factory=dict)
    is_locked: bool = False


def save_workbook(sheets: Mapping[str, Worksheet], file: Path, place: object) -> None:
    """The workbook opens on its first sheet."""
    for name, sheet in sheets.items():
        if len(sheet.table) + len(sheet.notes) + 1 >= MAX_SHEET_ROWS:
            raise InputError(
                f"Cannot write {place}: the {name} table has {len(sheet.table):,} rows, and a sheet holds "
                f"{MAX_SHEET_ROWS:,}. Write a folder of tables, a .csv or a .nc file instead."
            )
    book = openpyxl.Workbook(write_only=True)
    # openpyxl prints a traceback for each sheet or archive that a full disk or Ctrl-C leaves open.
    for name, sheet in sheets.items():
        with closing(book.create_sheet(name)) as out:
            _write(out, sheet)
    archive = BytesIO()
    book.save(archive)
    file.write_bytes(archive.getvalue())


def _write(out: Any, sheet: Worksheet) -> None:
    top = len(sheet.notes) + 2 if sheet.notes else 1
    out.freeze_panes, out.protection.sheet = f"A{top + 1}", sheet.is_locked
    out.page_setup.orientation, out.page_setup.fitToHeight = "landscape", 0
    out.sheet_properties.pageSetUpPr.fitToPage = True
    header, columns, styles = [], [], []
    is_laid_out, lines = len(sheet.table) <= MOST_LAID_OUT, np.ones(len(sheet.table), int)
    for number, (name, series) in enumerate(sheet.table.items(), 1):
        name, letter = str(name), get_column_letter(number)
        codes, distinct = pd.factorize(series)
        values, entry = distinct.tolist(), sheet.entries.get(name)
        is_text = entry.is_text if entry else bool(values) and all(isinstance(v, str) for v in values)
        width = 4 + max(12 if isinstance(value, float) else len(str(value)) for value in [name, *values])
        style: dict[str, Any] = dict(_INPUT) if entry else {}
        out.column_dimensions[letter].width = min(width, WIDEST)
        if is_text:
            out.column_dimensions[letter].number_format = TEXT_FORMAT  # so that Excel leaves new labels alone
        if shown_as := sheet.formats.get(name) or (entry and is_text and TEXT_FORMAT):
            style["number_format"] = shown_as
        # Text is indented, or it would touch the numbers to its left.
        sides = {"horizontal": "left", "indent": 1} if is_text or width > WIDEST else {"horizontal": "right"}
        if is_laid_out:
            style["alignment"] = Alignment(**sides, vertical="top", wrap_text=width > WIDEST)
        if is_laid_out and width > WIDEST:
            lines = np.maximum(lines, [len(wrap(str(value), WIDEST - 2)) for value in series])
        if entry:
            _guide(out, entry, f"{letter}{top + 1}:{letter}{top + len(series) + CHECKED_ROWS}")
        header.append(_cell(out, name, _HEADER | {"alignment": Alignment(**sides)}))
        columns.append(np.array([*values, None], object)[codes])
        styles.append(style)
    for tall in np.flatnonzero(lines > 1).tolist():  # LibreOffice does not fit a row to its text by itself.
        out.row_dimensions[top + 1 + tall].height = LINE_HEIGHT * int(lines[tall])
    for place, note in enumerate(sheet.notes):
        out.append([_cell(out, note, {"font": _font(bold=place == 0)})])
    if sheet.notes:
        out.append([])
    out.append(header)
    is_form = len(sheet.entries) == len(columns)
    spare = [[None] * len(columns)] * SPARE_ROWS if is_form else []
    for row in chain(zip(*columns, strict=True), spare):
        out.append([_cell(out, value, style) for value, style in zip(row, styles, strict=True)])


def _guide(out: Any, entry: Entry, cells: str) -> None:
    rule = DataValidation(sqref=cells, allow_blank=True, prompt=entry.help[:255], showInputMessage=True)
    if entry.choices:
        rule.type, rule.formula1, rule.showErrorMessage = "list", f'"{",".join(entry.choices)}"', True
        rule.error = f"Choose one of {', '.join(entry.choices)}."
    out.data_validations.append(rule)


def _cell(out: Any, value: Any, style: Mapping[str, Any]) -> Any:
    kind = ""  # the cell's type, where openpyxl would guess it wrongly
    if isinstance(value, bool):
        value = int(value)
    elif value == "":
        value = None
    elif isinstance(value, float) and not np.isfinite(value):
        value = None if np.isnan(value) else str(value)
    if isinstance(value, str):
        value = ILLEGAL_CHARACTERS_RE.sub(" ", value)
        if not value[0].isalpha():  # as a formula, a number and a date start
            kind, style = "s", {**style, "number_format": TEXT_FORMAT}
    elif isinstance(value, float) and float(f"{value:.16g}") != value:
        value, kind = repr(float(value)), "n"  # openpyxl writes 16 digits, and some floats need 17
    if not kind and not style:
        return value
    cell = WriteOnlyCell(out, value)
    cell.data_type = kind or cell.data_type
    for name, look in style.items():
        setattr(cell, name, look)
    return cell
