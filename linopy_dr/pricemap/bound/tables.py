"""Tables as named tuples of arrays, whose rows come in order of scenario."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from linopy_dr.runtime.arrays import Floats, Ints

Table = TypeVar("Table", bound=tuple)


def first_rows(scenario: Ints) -> Ints:
    """Where each scenario's rows begin."""
    return np.flatnonzero(np.diff(scenario, prepend=-1))


def best_rows(values: Floats, scenario: Ints) -> Ints:
    """The first row in which each scenario has its highest value."""
    first = first_rows(scenario)
    highest = np.repeat(np.maximum.reduceat(values, first), np.diff(first, append=values.size))
    tied = np.flatnonzero(values == highest)
    return tied[first_rows(scenario[tied])]


def repeated(counts: Ints) -> tuple[Ints, Ints]:
    """Each row's number as often as its count, and which of its copies each one is."""
    row = np.repeat(np.arange(counts.size), counts)
    first_copy = counts.cumsum() - counts
    return row, np.arange(row.size) - first_copy[row]


def rows_of(table: Table, rows: Ints | slice | NDArray[np.bool_]) -> Table:
    """Some rows of a table. A column may itself be a table."""
    return type(table)(*(rows_of(part, rows) if isinstance(part, tuple) else part[rows] for part in table))


def joined(tables: Sequence[Table]) -> Table:
    """The rows of several tables, one after another."""
    parts = zip(*tables, strict=True)
    return type(tables[0])(
        *(joined(part) if isinstance(part[0], tuple) else np.concatenate(part) for part in parts)
    )


def write_rows(table: tuple, rows: slice, new: tuple) -> None:
    """Overwrite some rows of `table` with those of `new`."""
    for part, values in zip(table, new, strict=True):
        if isinstance(part, tuple):
            write_rows(part, rows, values)
        else:
            part[rows] = values
