"""Interval arithmetic on linear rows: the bounds that they imply, and the big-Ms that those allow.

These are the bound and coefficient tightening of Savelsbergh, "Preprocessing and probing techniques for mixed
integer programming problems" (1994).
"""

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from scipy import sparse

from linopy_dr.lp.program import LinearProgram
from linopy_dr.runtime.arrays import Floats

AnyProgram = TypeVar("AnyProgram", bound=LinearProgram)
PASSES = 12  # Each carries a bound one row further.
ROOM = 0.01  # Share of its size by which an implied bound is eased, so that it never binds and sets a price.
BIG_M = 1e4  # A binary with a larger coefficient lets real amounts through within a solver's tolerance.


@dataclass
class Intervals:
    """A lower and an upper limit for each entry of a vector."""

    lower: Floats
    upper: Floats

    @classmethod
    def empty(cls, size: int) -> "Intervals":
        return cls(np.full(size, np.inf), np.full(size, -np.inf))

    def include(self, values: Floats) -> None:
        """Widen the intervals to hold `values`."""
        np.minimum(self.lower, values, out=self.lower)
        np.maximum(self.upper, values, out=self.upper)

    def image(self, matrix: sparse.sparray) -> "Intervals":
        """The intervals of matrix @ x, for x within these."""
        positive, negative = matrix.maximum(0), matrix.minimum(0)
        return Intervals(
            positive @ self.lower + negative @ self.upper, positive @ self.upper + negative @ self.lower
        )

    def eased(self) -> "Intervals":
        """A little wider, by a share of each entry's size, so that its unit does not matter."""
        size = np.nan_to_num(np.abs([self.lower, self.upper]), posinf=0).max(axis=0)
        room = ROOM * np.where(size > 0, size, 1)
        return Intervals(self.lower - room, self.upper + room)


def implied_bounds(
    matrix: sparse.sparray, rows: Intervals, columns: Intervals, passes: int = PASSES
) -> Intervals:
    """Tighten `columns`, the intervals of x, given `rows`, those of matrix @ x."""
    entries = sparse.coo_array(matrix)
    used = entries.data != 0
    row, column, weight = entries.row[used], entries.col[used], entries.data[used]
    lower, upper = columns.lower.astype(float), columns.upper.astype(float)

    def sum_of_others(terms: Floats, infinity: float) -> Floats:
        is_infinite = np.isinf(terms)
        finite = np.where(is_infinite, 0.0, terms)
        another_is_infinite = np.bincount(row, is_infinite)[row] > is_infinite
        return np.where(another_is_infinite, infinity, np.bincount(row, finite)[row] - finite)

    for _ in range(passes):
        ends = weight * lower[column], weight * upper[column]
        term_lower = rows.lower[row] - sum_of_others(np.maximum(*ends), np.inf)
        term_upper = rows.upper[row] - sum_of_others(np.minimum(*ends), -np.inf)
        np.maximum.at(lower, column, np.where(weight > 0, term_lower, term_upper) / weight)
        np.minimum.at(upper, column, np.where(weight > 0, term_upper, term_lower) / weight)
    return Intervals(lower, upper)


def with_tight_big_ms(program: AnyProgram, columns: Intervals) -> AnyProgram:
    """The same integer solutions, with each large coefficient of a binary cut to what its row can need.

    `program` is stored by rows. `columns` must hold for as long as the result is used.
    """
    is_binary = program.is_integer & (program.lower == 0) & (program.upper == 1)
    is_big = is_binary[program.matrix.indices] & (np.abs(program.matrix.data) > BIG_M)
    if not is_big.any():
        return program
    matrix, row_lower, row_upper = program.matrix.copy(), program.row_lower.copy(), program.row_upper.copy()
    bounds = implied_bounds(matrix, Intervals(row_lower, row_upper), columns).eased()
    for entry in np.flatnonzero(is_big):
        row = np.searchsorted(matrix.indptr, entry, side="right") - 1
        if np.isfinite(row_lower[row]) == np.isfinite(row_upper[row]):
            continue
        # Read the row as: others + big_m * binary <= limit.
        sign, limits = (1, row_upper) if np.isfinite(row_upper[row]) else (-1, row_lower)
        big_m, limit = sign * matrix.data[entry], sign * limits[row]
        others = [at for at in range(*matrix.indptr[row : row + 2]) if at != entry and matrix.data[at]]
        weight, column = sign * matrix.data[others], matrix.indices[others]
        highest = weight @ np.where(weight > 0, bounds.upper[column], bounds.lower[column])
        tight_limit, loose_limit = sorted((limit, limit - big_m))
        if tight_limit < highest < loose_limit:
            matrix.data[entry] = sign * np.sign(big_m) * (highest - tight_limit)
            limits[row] = sign * (highest if big_m > 0 else limit)
    return replace(program, matrix=matrix, row_lower=row_lower, row_upper=row_upper)
