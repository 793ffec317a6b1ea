"""What a group of the plant's own variables earns, as an explicit function of the outcome.

With its integers fixed, in one mode, that is the value of a linear program: concave and piecewise linear, on
a polytope. Both are found by outer approximation, from the program's duals, and are exact when it ends:
a concave function that meets a facet at each corner of a cell equals the facet all over that cell.
"""

from collections.abc import Iterator
from typing import NamedTuple

import highspy
import numpy as np

from linopy_dr.lp.polytope import Polytope, at
from linopy_dr.plant.operating import load, maximise, set_bounds
from linopy_dr.plant.payoff import Cell, Mode
from linopy_dr.runtime.arrays import Floats

MOST_MODES, MOST_STEPS = 256, 2000
SAME_PROFIT, BROKEN = 1e-7, 1e-8


class TooIntricate(Exception):
    """The group has too many modes or facets to list."""


class Group(NamedTuple):
    """Maximise gain @ x within the limits. The first `outer` columns are given, and earn nothing here."""

    outer: int
    gain: Floats
    lower: Floats
    upper: Floats
    whole: np.ndarray
    matrix: Floats
    row_lower: Floats
    row_upper: Floats


def project(group: Group) -> list[Mode]:
    solver, modes = _Solver(group), []
    for count, _ in enumerate(solver.each_mode(np.flatnonzero(group.whole))):
        if count == MOST_MODES:
            raise TooIntricate
        domain = solver.domain()
        if len(domain.vertices):
            modes.append(Mode(domain.sides(), solver.cells(domain)))
    return modes


class _Solver:
    def __init__(self, group: Group) -> None:
        self.group, self.given = group, np.arange(group.outer)
        self.lower, self.upper = group.lower.copy(), group.upper.copy()
        self.highs = load(group.matrix, (group.row_lower, group.row_upper), (group.lower, group.upper))
        self.highs.setOptionValue("presolve", "off")
        self.elastic: highspy.Highs | None = None
        self.steps = 0

    def each_mode(self, integers: np.ndarray) -> Iterator[None]:
        """Fix the integers in each way that their linear relaxation allows."""
        if not integers.size:
            self.steps = 0
            yield
            return
        column, group = integers[0], self.group
        least, most = np.ceil(group.lower[column]), np.floor(group.upper[column])
        if not most - least < MOST_MODES:
            least, most = (side * self._furthest(column, side) for side in (-1, 1))
            if most - least >= MOST_MODES:
                raise TooIntricate
        for value in np.arange(least, most + 1):
            self.lower[column] = self.upper[column] = value
            if self._solve(np.zeros(group.gain.size)) is not None:
                yield from self.each_mode(integers[1:])
        self.lower[column], self.upper[column] = group.lower[column], group.upper[column]

    def _furthest(self, column: int, side: int) -> float:
        """An integer with no bound of its own is tried a little further than there is room for modes."""
        if side > 0:
            self.upper[column] = min(self.upper[column], 1e6)
        else:
            self.lower[column] = max(self.lower[column], -1e6)
        values = self._solve(side * np.eye(self.lower.size)[column])
        return -1.0 if values is None else float(np.floor(side * values[column] + 1e-6))

    def _solve(self, gain: Floats, point: Floats | None = None) -> Floats | None:
        set_bounds(self.highs, np.arange(gain.size), self.lower, self.upper)
        if point is not None:
            set_bounds(self.highs, self.given, point, point)
        return maximise(self.highs, gain)

    def _tangent(self, highs: highspy.Highs, point: Floats) -> Floats:
        self.steps += 1
        if self.steps > MOST_STEPS:
            raise TooIntricate
        slope = np.array(highs.getSolution().col_dual[: self.given.size])
        return np.append(highs.getObjectiveValue() - slope @ point, slope)

    def _wall(self, point: Floats) -> Floats:
        """The least total by which the rows must be broken is convex, and zero on the domain: its tangent."""
        group, rows = self.group, len(self.group.matrix)
        if self.elastic is None:
            self.elastic = load(
                np.hstack([group.matrix, np.eye(rows), -np.eye(rows)]),
                (group.row_lower, group.row_upper),
                (np.zeros(self.lower.size + 2 * rows), np.full(self.lower.size + 2 * rows, np.inf)),
            )
        set_bounds(self.elastic, np.arange(self.lower.size), self.lower, self.upper)
        set_bounds(self.elastic, self.given, point, point)
        maximise(self.elastic, np.append(np.zeros(self.lower.size), -np.ones(2 * rows)))
        return -self._tangent(self.elastic, point)

    def domain(self) -> Polytope:
        domain = Polytope.box(self.group.lower[self.given], self.group.upper[self.given])
        inside: set[bytes] = set()
        while untried := [point for point in domain.vertices if point.tobytes() not in inside]:
            inside.add(untried[0].tobytes())
            if self._solve(self.group.gain, untried[0]) is None:
                wall = self._wall(untried[0])
                domain = domain.cut(wall) if at(wall, untried[0]) > BROKEN else domain
        return domain

    def _facet(self, point: Floats, centre: Floats) -> Floats:
        # Rounding can leave a vertex a hair outside the domain.
        for share in (0.0, 1e-12, 1e-9):
            moved = point + share * (centre - point)
            if self._solve(self.group.gain, moved) is not None:
                return self._tangent(self.highs, moved)
        raise TooIntricate

    def cells(self, domain: Polytope) -> list[Cell]:
        centre = domain.vertices.mean(axis=0)
        facets, cells, exact = [self._facet(centre, centre)], [], set[bytes]()
        for own in facets:  # The list grows.
            cell = domain
            for other in facets:
                cell = cell if other is own else cell.cut(own - other)
            while untried := [point for point in cell.vertices if point.tobytes() not in exact]:
                point = untried[0]
                exact.add(point.tobytes())
                facet = self._facet(point, centre)
                rounding = SAME_PROFIT + 1e-13 * float(at(np.abs(own) + np.abs(facet), np.abs(point)))
                if at(facet, point) < at(np.array(facets), point).min() - rounding:
                    facets.append(facet)
                    cell = cell.cut(own - facet)
            cells.append((cell.dimension(), Cell(own, cell.sides(), cell.vertices)))
        # A facet that touches only along a border adds nothing.
        fullest = max(dimension for dimension, _ in cells)
        return [cell for dimension, cell in cells if dimension == fullest]
