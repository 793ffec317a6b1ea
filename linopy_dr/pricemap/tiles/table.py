"""Tiles as a table, with a row for each."""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from linopy_dr.pricemap.tiles.enclosures import Slopes
from linopy_dr.runtime.arrays import Floats, Ints

WHOLE, DROPPED = -1, -2  # In place of a tile's first half.
FROM, LEVEL = range(2)
Table = TypeVar("Table", bound=tuple)


class Tiles(NamedTuple):
    """`low` and `high` are shares of each decision's range. Bit c of `rivals` says that choice c may be
    cheaper.

    `own` is an affine function of what clears and its prices that the plant's own profit does not exceed.
    `undercut` is the most that a corner gains from prices that a cheaper rival does not have.
    Each row of `hold[tile, decision]` says that the stack is at most at some LEVEL just after it passes FROM.
    """

    scenario: Ints
    choice: Ints
    rivals: Ints
    low: Floats
    high: Floats
    slopes: Slopes
    own: Floats
    undercut: Floats
    hold: Floats
    first_half: Ints


def rows_of(table: Table, rows: Ints | slice | NDArray[np.bool_]) -> Table:
    return type(table)(*(rows_of(part, rows) if isinstance(part, tuple) else part[rows] for part in table))


def joined(tables: Sequence[Table]) -> Table:
    parts = zip(*tables, strict=True)
    return type(tables[0])(
        *(joined(part) if isinstance(part[0], tuple) else np.concatenate(part) for part in parts)
    )


def write(table: tuple, rows: slice, new: tuple) -> None:
    for part, values in zip(table, new, strict=True):
        if isinstance(part, tuple):
            write(part, rows, values)
        else:
            part[rows] = values
