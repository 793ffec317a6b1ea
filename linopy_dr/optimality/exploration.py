"""Clear one scenario at enough of the consumer's quantities to know all that its market can do.

The least cost is convex and piecewise linear in those quantities, and is found by outer approximation: each
clearing gives a tangent plane. Once every vertex of the known planes lies on the cost, each optimal dispatch
can be taken as a mix of the vertices' dispatches, and each possible price comes from a mix of the planes'
duals. That holds for any number of sites and reserve classes.

This does not use the parametric simplex, so that a MIP stays an independent check on the price maps.
"""

from dataclasses import dataclass, field
from time import time

import numpy as np
from scipy.spatial import QhullError

from linopy_dr.lp.highs import FEASIBLE, Highs
from linopy_dr.lp.intervals import Intervals
from linopy_dr.lp.polytope import envelope_vertices
from linopy_dr.market.program import Program, cap_matrix, clear_or_refuse
from linopy_dr.optimality.tuning import BEYOND, MAX_CLEARINGS, MAX_DECISIONS, MAX_PLANES, POSITIVE
from linopy_dr.runtime.arrays import Floats


@dataclass
class Deadline:
    """A time on the wall clock, which other machines share. Bringing it forward stops the threads here."""

    at: float


@dataclass
class Exploration:
    """What the clearings showed. Only if `complete` do the ranges cover all that the consumer can cause.

    The least cost is the largest of `intercepts + slopes @ quantities`, and bends at `vertices`.
    `has_slack`, for each point cleared, and `has_dual`, for each plane, are packed bits: one for each lower
    bound, then each upper bound, then each row.
    """

    values: Intervals
    activities: Intervals
    reduced_costs: Intervals
    duals: Intervals
    slopes: list[Floats] = field(default_factory=list)
    intercepts: list[float] = field(default_factory=list)
    vertices: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    has_slack: dict[bytes, np.ndarray] = field(default_factory=dict)
    has_dual: list[np.ndarray] = field(default_factory=list)
    complete: bool = False


def explore(program: Program, upper: Floats, deadline: Deadline) -> Exploration:
    """Explore `program` up to the quantities `upper`, over (site, product), until the deadline."""
    rows, columns = program.matrix.shape
    found = Exploration(
        Intervals.empty(columns), Intervals.empty(rows), Intervals.empty(columns), Intervals.empty(rows)
    )
    lower, decisions = program.lower[program.decisions], program.decisions.ravel()
    room = upper - lower
    room[:, 1:] = np.minimum(room[:, 1:], room[:, :1])  # No ILR exceeds the cleared bid.
    box = lower.ravel() - BEYOND, (lower + room).ravel() + BEYOND
    caps = cap_matrix(*lower.shape)
    sides = np.column_stack([-caps @ lower.ravel() - BEYOND, caps])
    highs = Highs(program)

    def clear(point: Floats) -> bool:
        highs.set_bounds(decisions, point, point)
        if is_solved := highs.find_optimum(retry=True):
            _record(found, program, highs, point)
        return is_solved

    clear_or_refuse(highs, program.scenario)
    _record(found, program, highs, lower.ravel())
    centre = lower + room * np.where(np.arange(room.shape[1]) == 0, 2 / 3, 1 / 3)
    if not clear(centre.ravel()) or decisions.size > MAX_DECISIONS:
        return found
    seen: set[bytes] = set()
    while len(found.slopes) <= MAX_PLANES[decisions.size]:
        try:
            vertices = envelope_vertices(np.column_stack([found.intercepts, found.slopes]), *box, sides)
        except QhullError:
            return found
        found.vertices = vertices[np.unique(vertices.round(7) + 0.0, axis=0, return_index=True)[1]]
        fresh = {vertex_key(vertex): vertex for vertex in found.vertices if vertex_key(vertex) not in seen}
        if not fresh:
            found.complete = True
            return found
        seen.update(fresh)
        for vertex in fresh.values():
            if len(seen) > MAX_CLEARINGS or time() > deadline.at or not clear(vertex):
                return found
    return found


def _record(found: Exploration, program: Program, highs: Highs, point: Floats) -> None:
    solution = highs.getSolution()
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
        if rise <= 1e-8 + 1e-14 * abs(cost) or np.abs(known - slope).max(axis=1).min() < FEASIBLE:
            return
    found.slopes.append(slope)
    found.intercepts.append(cost - float(slope @ point))
    found.reduced_costs.include(reduced_costs)
    duals = np.array(solution.row_dual)
    found.duals.include(duals)
    found.has_dual.append(np.packbits(np.concatenate([reduced_costs, -reduced_costs, abs(duals)]) > POSITIVE))


def vertex_key(vertex: Floats) -> bytes:
    return (vertex.round(7) + 0.0).tobytes()
