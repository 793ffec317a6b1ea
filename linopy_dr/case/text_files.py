"""Read a delimited text file in whichever encoding and dialect a spreadsheet saved it."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

from linopy_dr.case.declarations import ALL_TABLES
from linopy_dr.case.headers import plain_name
from linopy_dr.case.layout import ROWS_ABOVE_HEADER, header_score, sheet_from_rows
from linopy_dr.case.limits import read_bytes
from linopy_dr.case.schema import Table
from linopy_dr.case.sheet import Sheet
from linopy_dr.case.table_names import match_tables, named_in
from linopy_dr.errors import InputError, warn
from linopy_dr.runtime.file_types import TEXT_TABLE

SPREADSHEETS = (".xlsx", ".xlsm", ".xls", ".ods")
DELIMITERS = ",;\t|"
PEEK_BYTES = 4096
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
OTHER_FORMATS = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an old Excel workbook",
    b"\x1f\x8b": "a compressed file",
    b"\x89HDF": "a NetCDF file",
}


def table_files(folder: Path) -> list[Path]:
    """The files of a folder that may be tables, without hidden files and Excel's lock files."""
    paths = (path for path in sorted(folder.iterdir()) if not path.name.startswith((".", "~$")))
    return [path for path in paths if path.suffix.lower() in TEXT_TABLE.suffixes]


def table_of(name: str) -> str | None:
    """The table that a file of this name would be read as, if any."""
    path = Path(name)
    tables = {plain_name(table): table for table in ALL_TABLES}
    return tables.get(plain_name(path.stem)) if path.suffix.lower() in TEXT_TABLE.suffixes else None


def read_folder(folder: Path) -> dict[str, Sheet]:
    try:
        names = [path.name for path in table_files(folder)]
        files = match_tables(names, ALL_TABLES, str(folder), "file", lambda name: _top_rows(folder / name))
    except OSError as error:
        raise InputError(f"Cannot read {folder}: {error.strerror}.") from error
    for path in folder.iterdir():
        table = named_in(path.stem, ALL_TABLES.keys() - files.keys())
        if table and path.suffix.lower() in SPREADSHEETS and not path.name.startswith((".", "~$", "_")):
            raise InputError(
                f"{path}: the tables in a folder must be text. Save it as {table}.csv, or start its name "
                "with _ if it is not that table."
            )
    return {table: read_text_table(folder / name, ALL_TABLES[table]) for table, name in files.items()}


def _top_rows(path: Path) -> list[list[str]]:
    """Enough of any file to tell which table it is like."""
    with suppress(OSError), path.open("rb") as file:
        data = file.read(PEEK_BYTES)
        text = data.decode("utf-16" if data.startswith((*BYTE_ORDER_MARKS,)) else "utf-8", errors="replace")
        return [re.split(f"[{DELIMITERS}]", line.replace('"', "")) for line in text.splitlines()]
    return []


def read_text_table(path: Path, table: Table) -> Sheet:
    data = _as_utf8(read_bytes(path), path).rstrip(b"\x1a")
    delimiter = max(DELIMITERS, key=lambda candidate: _headers_found(data, candidate, table))
    return sheet_from_rows(_rows(data, delimiter, path), table, str(path), delimiter)


def _as_utf8(data: bytes, path: Path) -> bytes:
    for signature, what in OTHER_FORMATS.items():
        if data.startswith(signature):
            raise InputError(f"{path} is {what}, not a text table. Save it as CSV UTF-8.")
    encoding = next((name for mark, name in BYTE_ORDER_MARKS.items() if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:200].count(0) > len(data[:200]) / 4:
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    try:
        if encoding != "utf-8" or not data.isascii():
            data = data.decode(encoding).replace("\ufeff", "").encode()
    except UnicodeError:
        if encoding != "utf-8":
            raise InputError(f"{path} is damaged {encoding.upper()} text. Save it as CSV UTF-8.") from None
        data = _from_code_page(data.removeprefix(codecs.BOM_UTF8), path)
    if (position := data.find(0)) >= 0:
        line = data.count(b"\n", 0, position) + 1
        raise InputError(f"{path}, row {line}: this is binary data, not text. Save the table as CSV UTF-8.")
    return data


def _from_code_page(data: bytes, path: Path) -> bytes:
    """A file does not say which code page it uses, so assume Western Windows' and show the outcome."""
    try:
        text = data.decode("cp1252")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, row {line}: the encoding is neither UTF-8 nor Windows-1252. Save it as CSV UTF-8."
        ) from None
    if word := re.search(r"\w{0,20}[^\x00-\x7f\xa0]\w{0,20}", text):
        warn(
            f"{path} is not UTF-8, so it is read as Windows-1252, which gives {word[0]!r}. "
            "If that is misspelt, save the file as CSV UTF-8."
        )
    return text.encode()


def _reader(data: bytes, delimiter: str, strict: bool = False) -> Iterator[list[str]]:
    lines = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="")
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _headers_found(data: bytes, delimiter: str, table: Table) -> tuple[int, int]:
    try:
        rows = islice(_reader(data, delimiter), ROWS_ABOVE_HEADER)
        return max((header_score(row, table) for row in rows), default=(0, 0))
    except csv.Error:
        return 0, 0


def _rows(data: bytes, delimiter: str, path: Path) -> Iterator[list[str]]:
    number = 0
    try:
        for row in _reader(data.replace(b"\r\r\n", b"\n"), delimiter, strict=True):
            number += 1
            yield row
    except csv.Error as error:
        raise InputError(
            f"{path}, row {number + 1}: a quote is stray or never closed ({error}). Remove or close it."
        ) from error
