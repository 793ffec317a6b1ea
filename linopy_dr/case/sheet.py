"""A table as it was typed: its cells under recognised headers, with the row numbers a user sees."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from linopy_dr.errors import InputError
from linopy_dr.runtime.formatting import listed


@dataclass
class Cells:
    """A column as its distinct values, and which of them each row holds. Each is parsed only once."""

    values: list[Any]
    codes: np.ndarray

    def at(self, row: Any) -> Any:
        return self.values[self.codes[row]]

    def first_row(self, code: int) -> int:
        """The first row that holds `values[code]`."""
        return int((self.codes == code).argmax())

    def blank(self) -> np.ndarray:
        return self.where(is_blank)

    def where(self, test: Callable[[Any], Any]) -> np.ndarray:
        return np.array([bool(test(value)) for value in self.values], bool)[self.codes]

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
    header_at: str = ""  # the header's place
    typed: dict[str, str] = field(default_factory=dict)  # each column's header, as it was typed
    others: dict[str, Cells] = field(default_factory=dict)  # the columns that the table does not have

    def __len__(self) -> int:
        return len(self.rows)

    def at(self, index: Any) -> str:
        return f"{self.place}, row {self.rows[index]}"

    def refuse(self, index: Any, fault: str) -> NoReturn:
        typed = {str(cells.at(index)).strip().lower() for cells in self.columns.values()}
        if typed & {"total", "totals", "grand total", "sum"}:
            fault += " If this is a row of totals, delete it."
        raise InputError(f"{self.at(index)}: {fault}")

    def take(self, rows: np.ndarray) -> "Sheet":
        columns = {name: cells.take(rows) for name, cells in self.columns.items()}
        others = {name: cells.take(rows) for name, cells in self.others.items()}
        return replace(self, rows=self.rows[rows], columns=columns, others=others)

    def some(self, indices: np.ndarray) -> str:
        noun = "rows" if len(indices) > 1 else "row"
        return f"{noun} {listed([str(row) for row in self.rows[indices]], 4)}"


def is_blank(value: Any) -> bool:
    return value is None or (isinstance(value, str) and not value.strip())
