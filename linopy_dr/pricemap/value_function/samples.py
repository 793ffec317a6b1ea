"""The points at which one scenario has been solved for each assignment, so that none is solved twice."""

from typing import NamedTuple

import numpy as np

from linopy_dr.pricemap.value_function.parametric import ParametricMarket
from linopy_dr.runtime.arrays import Floats, Ints
from linopy_dr.runtime.jit import kernel


class Solved(NamedTuple):
    """The last axis of each array runs over the samples; `point` and `slope` have a row for each decision."""

    assignment: Ints  # The number of the assignment.
    point: Floats
    cost: Floats
    slope: Floats


def scale_of(upper: Floats) -> Floats:
    """The MW that a share of 1 stands for, in each decision with these limits."""
    return np.where(upper > 0, upper, 1.0).ravel()


class Samples:
    """Points are given as shares of `scale`, which halve exactly. `upper` has the consumer's limits."""

    def __init__(self, market: ParametricMarket, upper: Floats) -> None:
        self.market, self.scale = market, scale_of(upper)
        empty = np.zeros((upper.size, 0))
        self.solved = Solved(np.zeros(0, dtype=np.int64), empty, np.zeros(0), empty)
        self._assignments: list[Floats] = []
        self._assignment_numbers: dict[bytes, int] = {}
        self._sample_numbers: dict[object, int] = {}

    def numbered(self, assignments: Floats) -> Ints:
        """The number by which the samples know the assignment in each row."""
        numbers = []
        for row in _without_negative_zero(assignments):
            if row.tobytes() not in self._assignment_numbers:
                self._assignment_numbers[row.tobytes()] = len(self._assignments)
                self._assignments.append(row)
            numbers.append(self._assignment_numbers[row.tobytes()])
        return np.array(numbers)

    def at(self, assignment: Ints, shares: Floats) -> Ints:
        """Where `solved` has each numbered assignment at its row of `shares`. New ones are solved first."""
        wanted = np.column_stack([assignment, _without_negative_zero(shares)])
        row_as_bytes = np.dtype((np.void, wanted.itemsize * wanted.shape[1]))
        keys = wanted.view(row_as_bytes).ravel().tolist()
        numbers = self._sample_numbers
        if missing := {key: row for row, key in enumerate(keys) if key not in numbers}:
            rows = np.fromiter(missing.values(), np.int64)
            _order_as_a_walk(wanted, rows)
            self._solve(assignment[rows], shares[rows] * self.scale)
            numbers.update({keys[row]: number for number, row in enumerate(rows.tolist(), len(numbers))})
        return np.fromiter(map(numbers.__getitem__, keys), np.int64, len(keys))

    def _solve(self, assignment: Ints, points: Floats) -> None:
        self.market.withdraw()
        found = np.empty((len(points), 1 + self.scale.size))
        for number in dict.fromkeys(assignment.tolist()):
            self.market.assign(self._assignments[number])
            found[assignment == number] = self.market.tangents(points[assignment == number])
        new = Solved(assignment, points.T, found[:, 0], found[:, 1:].T)
        joined = (np.concatenate(both, axis=-1) for both in zip(self.solved, new, strict=True))
        self.solved = Solved(*map(np.ascontiguousarray, joined))


def _without_negative_zero(values: Floats) -> Floats:
    """So that equal numbers have equal bytes."""
    return values + 0.0


@kernel
def _order_as_a_walk(places: Floats, rows: Ints) -> None:
    """Go on each time to the nearest place, since a solve takes pivots in proportion to its distance."""
    for here in range(rows.size - 1):
        nearest, least = here + 1, np.inf
        for other in range(here + 1, rows.size):
            distance = 0.0
            for axis in range(places.shape[1]):
                distance += abs(places[rows[other], axis] - places[rows[here], axis])
            if distance < least:
                nearest, least = other, distance
        rows[here + 1], rows[nearest] = rows[nearest], rows[here + 1]
