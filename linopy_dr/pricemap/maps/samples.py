"""The points at which one scenario has been solved for its integer choices, so that none is solved twice."""

from typing import NamedTuple

import numpy as np

from linopy_dr.pricemap.maps.response import Response
from linopy_dr.pricemap.maps.tangents import tangents
from linopy_dr.runtime.arrays import Floats, Ints
from linopy_dr.runtime.jit import kernel
from linopy_dr.stacks.arrays import Stacks


class Solved(NamedTuple):
    """The last axis of each array runs over the samples; `point` and `slope` have a row for each decision."""

    choice: Ints
    point: Floats
    cost: Floats
    slope: Floats


def scale_of(most: Floats) -> Floats:
    return np.where(most > 0, most, 1.0).ravel()


class Samples:
    """Places are given as shares of `scale`, which halve exactly. `most` is the consumer's range."""

    def __init__(self, response: Response, most: Floats) -> None:
        self.response, self.scale = response, scale_of(most)
        self._values: list[Floats] = []
        self._choices: dict[bytes, int] = {}
        empty = np.zeros((most.size, 0))
        self.solved = Solved(np.zeros(0, dtype=np.int64), empty, np.zeros(0), empty)
        self._numbers: dict[object, int] = {}

    def numbered(self, values: Floats) -> Ints:
        """The number by which the samples know the choice in each row."""
        for row in values + 0.0:
            if self._choices.setdefault(row.tobytes(), len(self._values)) == len(self._values):
                self._values.append(row)
        return np.array([self._choices[row.tobytes()] for row in values + 0.0])

    def at(self, choice: Ints, shares: Floats) -> Ints:
        """The numbers of the samples for each choice at its row of `shares`, which are solved if need be."""
        wanted = np.column_stack([choice, shares + 0.0])
        keys = wanted.view(np.dtype((np.void, wanted.itemsize * wanted.shape[1]))).ravel().tolist()
        missing = {key: row for row, key in enumerate(keys) if key not in self._numbers}
        if missing:
            rows = np.fromiter(missing.values(), np.int64)
            _order_as_a_walk(wanted, rows)
            self._solve(choice[rows], shares[rows] * self.scale)
            self._numbers.update(
                {keys[row]: number for number, row in enumerate(rows.tolist(), len(self._numbers))}
            )
        return np.fromiter(map(self._numbers.__getitem__, keys), np.int64, len(keys))

    def _solve(self, choice: Ints, points: Floats) -> None:
        self.response.submit(Stacks.empty(*self.response.shape))
        found = np.empty((len(points), 1 + self.scale.size))
        for each in dict.fromkeys(choice.tolist()):
            self.response.choose(self._values[each], self._values[each])
            found[choice == each] = tangents(self.response, points[choice == each])
        new = Solved(choice, points.T, found[:, 0], found[:, 1:].T)
        self.solved = Solved(
            *(
                np.ascontiguousarray(np.concatenate(both, axis=-1))
                for both in zip(self.solved, new, strict=True)
            )
        )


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
