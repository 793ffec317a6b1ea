"""Read Excel workbooks, with a sheet per table."""

import posixpath
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import openpyxl
from openpyxl.utils import range_boundaries

from linopy_dr.case.declarations import ALL_TABLES
from linopy_dr.case.headers import plain_name
from linopy_dr.case.layout import ROWS_ABOVE_HEADER, sheet_from_rows
from linopy_dr.case.limits import check_file_size
from linopy_dr.case.schema import Table
from linopy_dr.case.sheet import Sheet
from linopy_dr.case.table_names import match_tables
from linopy_dr.errors import InputError


def read_workbook(path: Path) -> dict[str, Sheet]:
    with _opened(path) as book:
        titles = match_tables(book.titles, ALL_TABLES, str(path), "sheet", book.top_rows)
        return {name: book.sheet(title, ALL_TABLES[name]) for name, title in titles.items()}


def read_one_table(path: Path, table: Table) -> Sheet:
    """The sheet with the table's name, or the only sheet."""
    with _opened(path) as book:
        titles = [title for title in book.titles if plain_name(title) == table.name] or book.titles
        if len(titles) != 1:
            raise InputError(f"{path} has several sheets. Name one of them {table.name!r}.")
        return book.sheet(titles[0], table)


class _Book:
    """A workbook's values. Formulas give the result that Excel last saved."""

    def __init__(self, path: Path, closer: ExitStack) -> None:
        self.path, self.closer = path, closer
        self.archive = closer.enter_context(zipfile.ZipFile(path))
        check_file_size(sum(member.file_size for member in self.archive.infolist()), f"{path}, unpacked,")
        if damaged := self.archive.testzip():  # openpyxl can stop reading before it comes to a checksum
            raise zipfile.BadZipFile(f"the checksum of {damaged} does not match")
        self.typed = self._load(results=False)
        self.parts = _sheet_parts(self.archive)
        if len(self.parts) > len(self.typed.sheetnames):
            raise zipfile.BadZipFile("a sheet is missing")  # openpyxl passes over it in silence
        self.results: Any = None
        self.titles = [sheet.title for sheet in self.typed.worksheets]

    def _load(self, results: bool) -> Any:
        stream = self.closer.enter_context(self.path.open("rb"))
        book = openpyxl.load_workbook(stream, read_only=True, data_only=results)
        return self.closer.enter_context(closing(book))

    def top_rows(self, title: str) -> list[list[Any]]:
        return [[cell.value for cell in row] for row in islice(_cells(self.typed[title]), ROWS_ABOVE_HEADER)]

    def sheet(self, title: str, table: Table) -> Sheet:
        place = f"{self.path}, sheet {title}"
        return sheet_from_rows(self._rows(title, place), table, place)

    def _rows(self, title: str, place: str) -> Iterator[Sequence[Any]]:
        results = None
        merged = _merged_downwards(self.archive.read(self.parts[title]))
        above: dict[int, tuple[int, Any]] = {}  # by column: the last row of a merged cell, and its value
        for number, cells in enumerate(_cells(self.typed[title]), 1):
            row = [_value(cell) for cell in cells]
            formulas = [index for index, cell in enumerate(cells) if cell.data_type == "f"]
            if formulas and results is None:
                self.results = self.results or self._load(results=True)
                results = enumerate(_cells(self.results[title]), 1)
            if formulas and results is not None:
                saved = next(found for at, found in results if at == number)
                for index in formulas:
                    if saved[index].value is None and saved[index].data_type != "str":
                        raise InputError(
                            f"{place}, row {number}: the formula in {cells[index].coordinate} has no saved "
                            "result. Open the workbook in Excel and save it, or type the value."
                        )
                    row[index] = _value(saved[index])
            for index, last in merged.get(number, ()):
                above[index] = last, row[index] if index < len(row) else None
            for index, (last, value) in above.items():
                if number <= last:
                    row += [None] * (index + 1 - len(row))
                    row[index] = value
            while row and row[-1] is None:
                row.pop()
            yield row


def _cells(sheet: Any) -> Iterator[Sequence[Any]]:
    sheet.reset_dimensions()  # the size that a sheet declares can be wrong either way
    return sheet.iter_rows()


def _sheet_parts(archive: zipfile.ZipFile) -> dict[str, str]:
    """The archive's member that holds each sheet, by title."""
    index = next(part for kind, part in _links(archive, "").values() if kind.endswith("/officeDocument"))
    links, parts = _links(archive, index), {}
    for sheet in ElementTree.fromstring(archive.read(index)).iterfind(".//{*}sheet"):
        for attribute, link in sheet.attrib.items():
            if attribute.endswith("}id") and link:
                _, parts[sheet.attrib["name"]] = links[link]
    return parts


def _links(archive: zipfile.ZipFile, part: str) -> dict[str, tuple[str, str]]:
    """The type and member of each of a member's relationships, by id. The package's own are those of ""."""
    folder, name = posixpath.split(part)
    links = {}
    for link in ElementTree.fromstring(archive.read(posixpath.join(folder, "_rels", f"{name}.rels"))):
        target = posixpath.normpath(posixpath.join(folder, link.attrib["Target"]))
        links[link.attrib["Id"]] = link.attrib["Type"], target.lstrip("/")
    return links


def _merged_downwards(sheet_xml: bytes) -> dict[int, list[tuple[int, int]]]:
    """By first row, the column and last row of each merged cell. Read as blanks, they would mean "all"."""
    # openpyxl does not list them for a read-only sheet.
    references = re.findall(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"', sheet_xml)
    merged: dict[int, list[tuple[int, int]]] = {}
    for reference in references:
        left, top, right, bottom = range_boundaries(reference.decode())
        if left == right:
            merged.setdefault(top, []).append((left - 1, bottom))
    return merged


def _value(cell: Any) -> Any:
    value = cell.value
    if isinstance(value, bool):
        return str(value).upper()
    # The format 000 is how Excel shows the number 7 as the label 007.
    if isinstance(value, int) and cell.has_style and set(cell.number_format) == {"0"}:
        return str(value).zfill(len(cell.number_format))
    return value


@contextmanager
def _opened(path: Path) -> Iterator[_Book]:
    try:
        with ExitStack() as closer, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions that it drops
            yield _Book(path, closer)
    except (InputError, Warning, MemoryError):
        raise
    except (FileNotFoundError, PermissionError) as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror}. Check the path, and close it in Excel."
        ) from error
    except Exception as error:  # openpyxl lets through whatever its zip and XML readers raise
        raise InputError(
            f"{path} is not an .xlsx workbook, or is damaged or has a password ({error}). "
            "Save it from Excel again, as .xlsx with no password."
        ) from error
