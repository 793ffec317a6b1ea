"""What a group of the plant's own variables earns, as an explicit function of the outcome.

With its integers fixed, in one mode, that is the value of a linear program: concave and piecewise linear, on
a polytope. Both are found by outer approximation, from the feasibility and optimality cuts of Benders (1962).
They are exact when it ends: a concave function that meets a facet at each vertex of a region equals the facet
all over that region.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from linopy_dr.lp.highs import Highs, Status
from linopy_dr.lp.polytope import Polytope, at
from linopy_dr.lp.program import LinearProgram
from linopy_dr.plant.operation import maximise, plant_solver
from linopy_dr.plant.payoff import Mode, Region
from linopy_dr.plant.tuning import ADMITTED, MAX_CUTS, MAX_MODES, SAME_PROFIT, VIOLATED
from linopy_dr.runtime.arrays import Floats, Ints


class TooIntricate(Exception):
    """The group has too many modes or facets to list."""


def project(group: LinearProgram, given: int) -> list[Mode]:
    """The maximum of `group`, mode by mode, as a function of its first `given` columns."""
    projector, modes = _Projector(group, given), []
    for count, _ in enumerate(projector.each_mode(group.integers)):
        if count == MAX_MODES:
            raise TooIntricate
        domain = projector.domain()
        if len(domain.vertices):
            modes.append(Mode(domain.sides(), projector.regions(domain)))
    return modes


class _Projector:
    """`lower` and `upper` are the group's bounds, with the integers fixed that have been so far."""

    def __init__(self, group: LinearProgram, given: int) -> None:
        self.group, self.given = group.relaxed(), np.arange(given)
        self.lower, self.upper = group.lower.copy(), group.upper.copy()
        self.highs = plant_solver(self.group)
        self.highs.set_options(presolve="off")
        self.cuts = 0

    def each_mode(self, integers: Ints) -> Iterator[None]:
        """Fix the integers in each way that their linear relaxation allows."""
        if not integers.size:
            self.cuts = 0
            yield
            return
        column, group = integers[0], self.group
        lower, upper = np.ceil(group.lower[column]), np.floor(group.upper[column])
        if not upper - lower < MAX_MODES:
            lower, upper = -self._furthest(column, -1), self._furthest(column, 1)
            if upper - lower >= MAX_MODES:
                raise TooIntricate
        for value in np.arange(lower, upper + 1):
            self.lower[column] = self.upper[column] = value
            if self._solve(self.highs, np.zeros(self.lower.size)) is not None:
                yield from self.each_mode(integers[1:])
        self.lower[column], self.upper[column] = group.lower[column], group.upper[column]

    def _furthest(self, column: int, sign: int) -> float:
        """The largest integer value of sign * column that the rows allow, or -1 if they allow nothing."""
        every = np.arange(self.lower.size)
        self.highs.set_bounds(every, self.lower, self.upper)
        self.highs.set_costs(every, np.where(every == column, float(sign), 0.0))
        if self.highs.find_optimum():
            return float(np.floor(self.highs.getObjectiveValue() + ADMITTED))
        return -1.0 if self.highs.getModelStatus() == Status.kInfeasible else np.inf

    def _solve(self, highs: Highs, gain: Floats, point: Floats | None = None) -> Floats | None:
        highs.set_bounds(np.arange(self.lower.size), self.lower, self.upper)
        if point is not None:
            highs.set_bounds(self.given, point, point)
        return maximise(highs, gain)

    def _tangent(self, highs: Highs, point: Floats) -> Floats:
        self.cuts += 1
        if self.cuts > MAX_CUTS:
            raise TooIntricate
        slope = highs.reduced_costs()[self.given]
        return np.append(highs.getObjectiveValue() - slope @ point, slope)

    @cached_property
    def _elastic(self) -> tuple[Highs, Floats]:
        elastic = self.group.elastic(np.arange(self.group.row_lower.size))
        return plant_solver(elastic), -elastic.cost

    def _feasibility_cut(self, point: Floats) -> Floats:
        """The least total by which the rows must be broken is convex, and zero on the domain: its tangent."""
        highs, gain = self._elastic
        self._solve(highs, gain, point)
        return -self._tangent(highs, point)

    def domain(self) -> Polytope:
        """The outcomes at which this mode is possible."""
        domain = Polytope.box(self.group.lower[self.given], self.group.upper[self.given])
        tried: set[bytes] = set()
        while (point := _untried(domain, tried)) is not None:
            if self._solve(self.highs, self.group.cost, point) is None:
                cut = self._feasibility_cut(point)
                if at(cut, point) > VIOLATED:
                    domain = domain.cut(cut)
        return domain

    def _facet(self, point: Floats, centre: Floats) -> Floats:
        # Rounding can leave a vertex a hair outside the domain.
        for share in (0.0, 1e-12, 1e-9):
            moved = point + share * (centre - point)
            if self._solve(self.highs, self.group.cost, moved) is not None:
                return self._tangent(self.highs, moved)
        raise TooIntricate

    def regions(self, domain: Polytope) -> list[Region]:
        """The mode's critical regions, which cover `domain`."""
        centre = domain.vertices.mean(axis=0)
        facets, found = [self._facet(centre, centre)], []
        tried: set[bytes] = set()
        for own in facets:  # The list grows.
            region = domain
            for other in facets:
                if other is not own:
                    region = region.cut(own - other)
            while (point := _untried(region, tried)) is not None:
                facet = self._facet(point, centre)
                rounding = SAME_PROFIT + 1e-13 * float(at(np.abs(own) + np.abs(facet), np.abs(point)))
                if at(facet, point) < at(np.array(facets), point).min() - rounding:
                    facets.append(facet)
                    region = region.cut(own - facet)
            found.append((region.dimension(), Region(own, region.sides(), region.vertices)))
        # A facet that touches only along a border adds nothing.
        fullest = max(dimension for dimension, _ in found)
        return [region for dimension, region in found if dimension == fullest]


def _untried(polytope: Polytope, tried: set[bytes]) -> Floats | None:
    """The first vertex that is not in `tried`, to which it is added."""
    for vertex in polytope.vertices:
        if vertex.tobytes() not in tried:
            tried.add(vertex.tobytes())
            return vertex
    return None
