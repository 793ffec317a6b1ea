"""Turn cells into labels, numbers and flags, or say why that cannot be done."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from datetime import date, datetime, time
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from linopy_dr.case.limits import MAX_LABEL_LENGTH
from linopy_dr.case.schema import Column, Table
from linopy_dr.case.sheet import Cells, Sheet, is_blank
from linopy_dr.errors import suggest, warn
from linopy_dr.runtime.writing import unescape_formula

FLAGS = dict.fromkeys(("1", "true", "yes", "y", "t", "on", "wahr", "vrai"), True)
FLAGS |= dict.fromkeys(("0", "false", "no", "n", "f", "off", "falsch", "faux"), False)
SPREADSHEET_ERROR = re.compile(r"#(N/A|REF!|NAME\?|VALUE!|DIV/0!|NUM!|NULL!|SPILL!|#+)")
CONTROL = re.compile(r"[\x00-\x1f\x7f\ud800-\udfff\ufffe\uffff]")
PLAIN_NUMBER = re.compile(r"-?[0-9]+(\.[0-9]+)?")
EITHER_MARK = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")  # 1,234 and 1.234 can each be read two ways


def _number_pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"[0-9]+|[1-9][0-9]{{0,2}}(?:[{group} '][0-9]{{3}})+"
    return re.compile(rf"[+-]?(?:(?:{whole})(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:e[+-]?[0-9]+)?")


NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
Examples = dict[str, tuple[int, str]]  # for a mark, the row and the text of a number that has it


class BadCell(ValueError):
    """What is wrong with one cell, worded to follow its column's name."""


def read_column(sheet: Sheet, column: Column) -> np.ndarray:
    """A column's values, checked against its declaration. Blanks take its default."""
    if column.name not in sheet.columns:
        return np.full(len(sheet), column.when_blank, column.dtype)
    if column.type == "label":
        cells = read_labels(sheet, column.name, column.required, column.choices)
        return np.array([label or column.when_blank for label in cells.values], object)[cells.codes]

    def read(cell: Any) -> Any:
        if is_blank(cell):
            if column.required:
                raise BadCell("is blank. Give a number, or delete the row.")
            return column.when_blank
        return _flag(cell) if column.type == "flag" else _number(cell, sheet.decimal_mark, column)

    values = np.array(_each(sheet, column.name, read), column.dtype)[sheet.columns[column.name].codes]
    if column.type == "number" and (wrong := column.is_out_of_range(values)).any():
        sheet.refuse(wrong.argmax(), f"{column.name} {column.range_fault(values[wrong.argmax()])}")
    return values


def read_labels(sheet: Sheet, name: str, required: bool = True, choices: tuple[str, ...] = ()) -> Cells:
    """A column as text, with "" for a blank."""
    spelling = {choice.casefold(): choice for choice in choices}

    def read(cell: Any) -> str:
        label = as_label(cell)
        if sheet.delimiter:
            label = unescape_formula(label)
        if required and not label:
            raise BadCell("is blank. Fill it in, or delete the row.")
        if fault := label_fault(label):
            raise BadCell(fault)
        if label and choices and label.casefold() not in spelling:
            raise BadCell(f"{label!r} is unknown.{suggest(label, choices)} Use one of {', '.join(choices)}.")
        return spelling.get(label.casefold(), label)

    if name not in sheet.columns:
        return Cells([""], np.zeros(len(sheet), int))
    return Cells(_each(sheet, name, read), sheet.columns[name].codes)


def as_label(cell: Any) -> str:
    """Text as it was typed. A cell that a spreadsheet holds as a number or a time is spelt plainly."""
    if isinstance(cell, bytes):
        cell = cell.decode(errors="replace")
    if isinstance(cell, str):
        if cell.isascii():
            return str(cell).strip()
        return unicodedata.normalize("NFC", cell.replace("\xa0", " ").replace("\u200b", "").strip())
    if pd.isna(cell) is True:
        return ""
    if isinstance(cell, datetime):
        seconds = cell.second + cell.microsecond / 1e6
        if seconds > 59.5:  # Excel holds times as fractions of a day, so they can fall just short
            cell += datetime.resolution * round((60 - seconds) * 1e6)
        return cell.isoformat(timespec="seconds" if cell.second else "minutes")
    if isinstance(cell, date | time):
        return cell.isoformat().removesuffix(":00")
    if isinstance(cell, bool):
        return str(cell).upper()
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def label_fault(label: str) -> str:
    if CONTROL.search(label):
        return f"{label[:40]!r} has a line break or control character. Remove it, or close its quote."
    if len(label) > MAX_LABEL_LENGTH:
        return f"{label[:40]!r}... is longer than the limit of {MAX_LABEL_LENGTH} characters. Shorten it."
    if SPREADSHEET_ERROR.fullmatch(label):
        return f"is the spreadsheet error {label}. Correct its formula, or widen its column, and save again."
    return ""


def settle_decimal_marks(sheets: Sequence[tuple[Sheet, Table]]) -> None:
    """Decide whether the numbers of each sheet have decimal points or decimal commas.

    A number that allows one reading settles its own sheet, and any in doubt that were saved the same way.
    """
    found = [(sheet, *_marks_in(sheet, table)) for sheet, table in sheets]
    for sheet, proof, doubtful in found:
        # One slip of the other mark must not turn every 12.796 into thousands.
        usual = _regional_mark(sheet)
        marks = {usual: doubtful[usual]} | proof if usual in doubtful and sheet.delimiter != "\t" else proof
        if len(marks) == 2:
            (row, comma), (other, point) = marks[","], marks["."]
            sheet.refuse(
                row,
                f"{comma!r} has a decimal comma, but {point!r} in row {sheet.rows[other]} has a decimal "
                "point. Use one decimal mark throughout the table.",
            )
        alike = {mark for each, proven, _ in found if each.delimiter == sheet.delimiter for mark in proven}
        if proof or (len(alike) == 1 and sheet.delimiter != ","):
            sheet.decimal_mark = next(iter(proof or alike))
        else:
            sheet.decimal_mark = _unproven_mark(sheet, doubtful)


def _marks_in(sheet: Sheet, table: Table) -> tuple[Examples, Examples]:
    """An example of each decimal mark that some number proves, and of each mark that is in doubt."""
    proof: Examples = {}
    doubtful: Examples = {}
    for cells in (sheet.columns[name] for name in table.numbers if name in sheet.columns):
        for code, cell in enumerate(cells.values):
            if not isinstance(cell, str) or ("," not in cell and ("." in proof or "." not in cell)):
                continue
            text = _bare(cell).removesuffix("%").strip()
            marks = [mark for mark, pattern in NUMBER.items() if pattern.fullmatch(text)]
            if len(marks) == 1 or EITHER_MARK.fullmatch(text):
                examples, mark = (proof, marks[0]) if len(marks) == 1 else (doubtful, text[-4])
                if mark not in examples:
                    examples[mark] = cells.first_row(code), text
    return proof, doubtful


def _regional_mark(sheet: Sheet) -> str:
    """The mark that goes with the sheet's delimiter, which shows the regional settings it was saved under."""
    return "," if sheet.delimiter == ";" else "."


def _unproven_mark(sheet: Sheet, doubtful: Examples) -> str:
    usual = _regional_mark(sheet)
    for mark, (row, text) in doubtful.items():
        if mark == "." and sheet.delimiter in (",", ""):
            continue
        grouped, decimal = text.replace(mark, ""), text.replace(",", ".")
        doubt = f"{text!r} could be {grouped} or {decimal}, as {mark!r} may mark thousands or decimals"
        fix = f"Write {grouped} with no separator, or {text}0 with a fourth decimal."
        # A decimal is seldom written as 10,000, whatever the region.
        if sheet.delimiter != "," and (mark != usual or grouped.endswith("00")):
            sheet.refuse(row, f"{doubt}. {fix}")
        warn(f"{sheet.at(row)}: {doubt}. It is read as {decimal if mark == usual else grouped}. {fix}")
    return usual


def _each(sheet: Sheet, name: str, read: Callable[[Any], Any]) -> list[Any]:
    cells = sheet.columns[name]
    values: list[Any] = []
    try:
        for cell in cells.values:
            values.append(read(cell))
    except BadCell as fault:
        sheet.refuse(cells.first_row(len(values)), f"{name} {fault}")
    return values


def _bare(cell: str) -> str:
    """A number without its currency sign, typographic characters and accountants' brackets."""
    text = unicodedata.normalize("NFKC", cell) if not re.search("[²³¹]", cell) else cell
    text = text.strip().lower().replace("\u2212", "-").replace("\u2013", "-").replace("\u2019", "'")
    text, dollars = re.subn(r"^([(+-]?)\s*(?:nz)?\$\s*|\s*\$$", r"\1", text.removeprefix("'"))
    if dollars and text == "-":  # zero, in Excel's accounting format
        return "0"
    return f"-{text[1:-1].strip()}" if text.startswith("(") and text.endswith(")") else text


def _number(cell: Any, mark: str, column: Column) -> float:
    if isinstance(cell, str):
        if mark == "." and PLAIN_NUMBER.fullmatch(cell):
            return float(cell)
        text = _bare(cell)
        if column.limit and text in ("inf", "infinity", "none", "unlimited", "no limit"):
            return np.nan
        if text.endswith("%") and column.units == "1" and not column.whole:
            return _number(text[:-1].strip(), mark, column) / 100
        if NUMBER[mark].fullmatch(text):
            return float(re.sub(r"[^0-9e+\-" + mark + "]", "", text).replace(",", "."))
        if SPREADSHEET_ERROR.fullmatch(cell.strip()):
            raise BadCell(label_fault(cell.strip()))
    elif isinstance(cell, Real | Decimal) and not isinstance(cell, bool):
        return np.nan if column.limit and cell == np.inf else float(str(cell))
    elif isinstance(cell, date):
        raise BadCell(f"is the date {as_label(cell)}. Format the cell as a number, and type it again.")
    blank = "" if column.required else ", or leave the cell blank"
    raise BadCell(f"{str(cell).strip()[:40]!r} is not a number. Give a plain number{blank}.")


def _flag(cell: Any) -> bool:
    text = re.sub(r"[.,]0*$", "", as_label(cell).casefold())
    if text not in FLAGS:
        raise BadCell(f"{as_label(cell)[:40]!r} is neither true nor false. Give 1 or 0.")
    return FLAGS[text]
