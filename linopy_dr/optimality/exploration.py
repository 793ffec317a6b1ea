"""Clear one scenario at enough of the consumer's quantities to know all that its market can do.

The least cost is convex and piecewise linear in those quantities. Once every vertex of the known planes
lies on it, each optimal dispatch can be taken as a mix of the vertices' dispatches, and each possible price
comes from a mix of the planes' duals. That holds for any number of sites and reserve classes.

This shares no code with the price maps, so that a MIP stays an independent check on them.
"""

from dataclasses import dataclass, field
from time import time

import highspy
import numpy as np
from scipy.spatial import HalfspaceIntersection, QhullError

from linopy_dr.market.program import Program, cap_matrix, load_highs, run_highs
from linopy_dr.runtime.arrays import Floats

BEYOND = 0.005  # MW past the consumer's limits, to see a price step that lies exactly on one.
POSITIVE = 1e-5
MOST_CLEARINGS = 20_000
MOST_QUANTITIES = 6  # Vertices multiply with each dimension, and qhull cannot be interrupted.
MOST_PLANES = {2: 20_000, 3: 5000, 4: 2000, 5: 500, 6: 250}


@dataclass
class Deadline:
    """A time on the wall clock, which other machines share. Bringing it forward stops the threads here."""

    at: float


@dataclass
class Range:
    """The least and the most of each entry of the vectors seen so far."""

    least: Floats
    most: Floats

    @classmethod
    def empty(cls, size: int) -> "Range":
        return cls(np.full(size, np.inf), np.full(size, -np.inf))

    def include(self, values: Floats) -> None:
        np.minimum(self.least, values, out=self.least)
        np.maximum(self.most, values, out=self.most)


@dataclass
class Exploration:
    """What the clearings showed. Only if `complete` do the ranges cover all that the consumer can cause.

    The least cost is the largest of `intercepts + slopes @ quantities`, and bends at `vertices`.
    `has_slack`, for each point cleared, and `has_dual`, for each plane, are packed bits: one for each lower
    bound, then each upper bound, then each row.
    """

    values: Range
    activities: Range
    reduced_costs: Range
    duals: Range
    slopes: list[Floats] = field(default_factory=list)
    intercepts: list[float] = field(default_factory=list)
    vertices: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    has_slack: dict[bytes, np.ndarray] = field(default_factory=dict)
    has_dual: list[np.ndarray] = field(default_factory=list)
    complete: bool = False


def explore(program: Program, most: Floats, deadline: Deadline) -> Exploration:
    """Explore up to the quantities `most`, over (site, product), until the deadline."""
    rows, columns = program.matrix.shape
    found = Exploration(Range.empty(columns), Range.empty(rows), Range.empty(columns), Range.empty(rows))
    region = _Region(program.lower[program.decisions], most)
    highs = load_highs(program)
    run_highs(highs, program.scenario)
    decisions = program.decisions.ravel().astype(np.int32)

    def clear(point: Floats) -> bool:
        highs.changeColsBounds(decisions.size, decisions, point, point)
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            highs.clearSolver()
            highs.run()
        solved = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        if solved:
            _record(found, program, highs.getSolution(), point)
        return solved

    _record(found, program, highs.getSolution(), program.lower[decisions])
    if not clear(region.centre) or decisions.size > MOST_QUANTITIES:
        return found
    seen: set[bytes] = set()
    while len(found.slopes) <= MOST_PLANES[decisions.size]:
        try:
            found.vertices = region.vertices(np.array(found.slopes), np.array(found.intercepts))
        except QhullError:
            return found
        fresh = {vertex_key(vertex): vertex for vertex in found.vertices if vertex_key(vertex) not in seen}
        if not fresh:
            found.complete = True
            return found
        seen.update(fresh)
        for vertex in _short_tour(np.array(list(fresh.values()))):
            if len(seen) > MOST_CLEARINGS or time() > deadline.at or not clear(vertex):
                return found
    return found


def _record(found: Exploration, program: Program, solution: highspy.HighsSolution, point: Floats) -> None:
    values, reduced_costs = np.array(solution.col_value), np.array(solution.col_dual)
    activities = np.array(solution.row_value)
    found.values.include(values)
    found.activities.include(activities)
    row_slack = np.minimum(activities - program.row_lower, program.row_upper - activities)
    slack = np.concatenate([values - program.lower, program.upper - values, row_slack])
    found.has_slack[vertex_key(point)] = np.packbits(slack > POSITIVE)
    cost, slope = float(program.cost @ values), reduced_costs[program.decisions.ravel()]
    if found.slopes:
        known = np.array(found.slopes)
        rise = cost - (known @ point + found.intercepts).max()
        if rise <= 1e-8 + 1e-14 * abs(cost) or np.abs(known - slope).max(axis=1).min() < 1e-7:
            return
    found.slopes.append(slope)
    found.intercepts.append(cost - float(slope @ point))
    found.reduced_costs.include(reduced_costs)
    duals = np.array(solution.row_dual)
    found.duals.include(duals)
    found.has_dual.append(np.packbits(np.concatenate([reduced_costs, -reduced_costs, abs(duals)]) > POSITIVE))


def vertex_key(vertex: Floats) -> bytes:
    return (vertex.round(7) + 0.0).tobytes()


def _short_tour(points: Floats) -> Floats:
    """Neighbours one after another, so that each clearing starts from a nearby basis."""
    strip = np.floor(8 * (points[:, 0] - points[:, 0].min()) / (np.ptp(points[:, 0]) + 1e-9))
    return points[np.lexsort((np.where(strip % 2, -1, 1) * points[:, 1:].sum(axis=1), strip))]


class _Region:
    """The consumer's quantities: each within its limits, and ILR within the load above the firm load."""

    def __init__(self, least: Floats, most: Floats) -> None:
        sites, products = least.shape
        room = most - least
        room[:, 1:] = np.minimum(room[:, 1:], room[:, :1])
        self.origin, self.width = least.ravel() - BEYOND, room.ravel() + 2 * BEYOND
        self.centre = (least + room * np.where(np.arange(products) == 0, 2 / 3, 1 / 3)).ravel()
        size = least.size
        caps = cap_matrix(sites, products)
        # Faces as [normal, offset], with normal @ unit + offset <= 0 in the unit box.
        self.faces = np.vstack(
            [
                np.column_stack([-np.eye(size), np.zeros(size)]),
                np.column_stack([np.eye(size), -np.ones(size)]),
                np.column_stack([caps * self.width, np.full(len(caps), -BEYOND)]),
            ]
        )

    def vertices(self, slopes: Floats, intercepts: Floats) -> Floats:
        """Where the upper envelope of the planes bends, and where it meets the region's faces."""
        middle = (self.centre - self.origin) / self.width
        heights = intercepts + slopes @ self.centre
        # Taking one plane from all the others moves no vertex, and keeps the numbers small.
        tilt = (slopes - slopes[heights.argmax()]) * self.width
        scale = max(float(np.abs(tilt).sum(axis=1).max()), 1.0)
        planes = np.column_stack([tilt, np.full(len(tilt), -scale), heights - heights.max() - tilt @ middle])
        lid = np.append(np.zeros(middle.size), [1.0, -3.0])
        halfspaces = np.vstack([np.insert(self.faces, -1, 0.0, axis=1), planes, lid])
        halfspaces /= np.linalg.norm(halfspaces[:, :-1], axis=1, keepdims=True)
        corners = HalfspaceIntersection(
            halfspaces, np.append(middle, 1.5), qhull_options="Qx Q12"
        ).intersections
        points = self.origin + corners[corners[:, -1] < 2, :-1] * self.width
        return points[np.unique(points.round(7) + 0.0, axis=0, return_index=True)[1]]
