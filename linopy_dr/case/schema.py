"""How a case table is declared. Reading, checking and exporting are generic over these declarations."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

LARGEST_NUMBER = 1e12
PRICE = "$/MWh"

Arrays = dict[str, np.ndarray]  # a case's values, by variable
Coords = dict[str, pd.Index]  # its labels, by dimension


@dataclass(frozen=True)
class Key:
    """A column that says what a row is about. Its labels run along one dimension of the case."""

    name: str
    dim: str
    defines: bool = False  # its labels make the coordinate; otherwise they must already be in it
    choices: tuple[str, ...] = ()  # a fixed coordinate, matched in any letter case
    among: tuple[str, ...] = ()  # dimensions, one of which must also hold a label that it defines


@dataclass(frozen=True)
class Column:
    """A column of values, which becomes one variable of the case."""

    name: str
    variable: str
    long_name: str
    units: str = "1"
    type: Literal["number", "flag", "label"] = "number"
    required: bool = False  # every row must fill it
    default: Any = None  # what a blank cell means; None is NaN, False or ""
    absent: Any = None  # the value where there is no row; None is the default
    minimum: float = -LARGEST_NUMBER
    maximum: float = LARGEST_NUMBER
    whole: bool = False
    limit: bool = False  # infinity means the same as a blank: no limit
    among: tuple[str, ...] = ()  # dimensions, one of which must hold the label
    choices: tuple[str, ...] = ()
    defines: str = ""  # a dimension whose coordinate these labels make
    extra: bool = False  # the variable exists only in cases that give this column

    @property
    def dtype(self) -> Any:
        return {"number": np.float64, "flag": np.bool_, "label": object}[self.type]

    @property
    def when_blank(self) -> Any:
        if self.default is not None:
            return self.default
        return {"number": np.nan, "flag": False, "label": ""}[self.type]

    @property
    def when_absent(self) -> Any:
        return self.when_blank if self.absent is None else self.absent

    @property
    def attrs(self) -> dict[str, str]:
        return {"units": self.units, "long_name": self.long_name}

    def is_blank(self, values: np.ndarray) -> np.ndarray:
        if self.type == "flag":
            return np.zeros(values.shape, bool)
        return np.isnan(values) if self.type == "number" else np.asarray(values == "")

    def is_out_of_range(self, values: np.ndarray) -> np.ndarray:
        wrong = (values < self.minimum) | (values > self.maximum)
        return wrong | (np.abs(values - np.round(values)) > 0) if self.whole else wrong

    def range_fault(self, value: float) -> str:
        """Why a value is out of range, and what to give instead."""
        if value < self.minimum:
            fault = "is negative" if self.minimum == 0 else "is too small"
            return f"{value:.12g} {fault}. Give {self.minimum:g} or more."
        if value > self.maximum:
            fix = ", or leave it blank for no limit" if self.limit else ""
            return f"{value:.12g} is too large. Give {self.maximum:g} or less{fix}."
        return f"{value:.12g} is not a whole number. Give a whole number."


@dataclass(frozen=True)
class Table:
    """A table, whose columns become variables over (scenario, *keys, stack)."""

    name: str
    keys: tuple[Key, ...]
    columns: tuple[Column, ...]
    by_scenario: bool = True  # it may have scenario and period columns, blank for "every other"
    required: bool = False
    extra: bool = False  # its variables and dimensions exist only in cases that give it rows
    stack: str = ""  # rows with the same keys form a list, padded along this integer dimension
    sort_by: str = ""  # the column that puts a stack in rising order; otherwise rows keep their order
    falling: tuple[str, ...] = ()  # labels of the last key whose stacks are in falling order instead
    marker: str = ""  # a required column that is blank exactly where there is no row; see `marks_rows`
    complete: bool = False  # each of its labels needs a row in every scenario

    @property
    def dims(self) -> tuple[str, ...]:
        scenario = ("scenario",) if self.by_scenario else ()
        return (*scenario, *(key.dim for key in self.keys), *((self.stack,) if self.stack else ()))

    @property
    def marks_rows(self) -> Column | None:
        """The column that shows where a row exists: `marker`, or the first required one that can."""
        if self.marker:
            return self.column(self.marker)
        able = (c for c in self.columns if c.required and c.type != "flag")
        return next((c for c in able if c.default is None and c.absent is None), None)

    @property
    def headers(self) -> list[str]:
        scenario = ["scenario", "period"] if self.by_scenario else []
        return [*scenario, *(key.name for key in self.keys), *(column.name for column in self.columns)]

    @property
    def required_headers(self) -> list[str]:
        return [*(key.name for key in self.keys), *(c.name for c in self.columns if c.required)]

    @property
    def numbers(self) -> list[str]:
        """The names of the columns that hold numbers."""
        return [column.name for column in self.columns if column.type == "number"]

    def units_of(self, header: str) -> str:
        return next((column.units for column in self.columns if column.name == header), "1")

    def column(self, name: str) -> Column:
        return next(column for column in self.columns if column.name == name)


def setting(name: str, long_name: str, units: str = "1", **options: Any) -> Column:
    """A row of the settings table, which becomes a scalar variable of the same name."""
    return Column(name, name, long_name, units, **options)
