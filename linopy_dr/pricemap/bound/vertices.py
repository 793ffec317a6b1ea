"""Bounds for a consumer that moves the market in more than two directions."""

from functools import reduce

import numpy as np
import scipy  # Its sub-packages load on first use, which keeps start-up fast.

from linopy_dr.formulation.proposal import Points
from linopy_dr.market.dispatch import Start, dispatch, product_signs
from linopy_dr.market.program import Program, cap_matrix
from linopy_dr.plant.payoff import Payoff
from linopy_dr.plant.polytope import Polytope, at
from linopy_dr.plant.regions import regions
from linopy_dr.pricemap.maps import tableau
from linopy_dr.pricemap.maps.response import Response
from linopy_dr.pricemap.maps.tableau import Tableau
from linopy_dr.pricemap.tolerances import BORDER, SAME_COST, SAME_PRICE, SAME_VERTEX
from linopy_dr.runtime.arrays import Floats
from linopy_dr.runtime.clock import Clock
from linopy_dr.runtime.jit import ZERO, kernel
from linopy_dr.runtime.workers import Workers
from linopy_dr.stacks.arrays import BID, Stacks
from linopy_dr.stacks.rules import MOST_DECISIONS

MOST_VERTICES = 60_000  # In one scenario, beyond which enumeration is given up.


def surplus_bound(programs: list[Program], starts: list[Start], payoff: Payoff, workers: Workers) -> float:
    """The consumer pays at least what its load adds to the market's cost, since that cost is convex.

    So it earns at most the surplus that it creates. Any integer decisions stay as `starts` has them.
    """
    ceiling = payoff.ceiling

    def surplus(scenario: int, program: Program) -> float:
        start = starts[scenario]
        program = program.with_integers_at(start.integers)
        at_value = Stacks.empty(*payoff.limit.shape[1:])
        for site, kind in np.ndindex(payoff.limit.shape[1:]):
            most = payoff.limit[scenario, site, kind]
            ends = np.minimum(ceiling.block_end[scenario, site], most) if kind == BID else np.array([most])
            price = ceiling.block_value[scenario, site] if kind == BID else np.zeros(1)
            at_value = at_value.with_stack(site, kind, price, np.diff(ends, prepend=0))
        best = dispatch(program, at_value, start)
        load = program.decisions[:, BID]
        unexposed = program.fixed(load, program.lower[load] - ceiling.exposure[scenario])
        without = dispatch(unexposed, Stacks.empty(*best.cleared.shape), start)
        return float(ceiling.worth(best.cleared[:, BID], scenario).sum() - best.cost + without.cost)

    return float(payoff.probability @ list(workers.run_here(surplus, enumerate(programs))))


def best_vertices(
    programs: list[Program], payoff: Payoff, most: Floats, workers: Workers, clock: Clock
) -> Points | None:
    """Each scenario's own optimum, by enumerating the vertices of its cost, unless that takes too long."""
    # A profit that bends with price can be highest between the prices of a vertex's planes.
    if most.size > MOST_DECISIONS or payoff.profit.bends_with_price:
        return None
    found, allowed = [], clock.remaining
    if not allowed:
        return None
    tasks = ((program, payoff, s, most) for s, program in enumerate(programs))
    for best in workers.run_here(_best_vertex, tasks, "Finding each scenario's own optimum"):
        found.append(best)
        to_come = len(programs) - len(found)
        seconds_each = (allowed - clock.remaining) / max(len(found), workers.threads)
        if best is None or seconds_each * to_come > clock.remaining / 2:
            return None
    cleared, price = np.array(found).transpose(1, 0, 2, 3)
    return Points(cleared.clip(0), price, price)


def _best_vertex(program: Program, payoff: Payoff, scenario: int, most: Floats) -> Floats | None:
    limit = np.minimum(payoff.limit[scenario], most)
    try:
        planes = _all_planes(Response(program), limit)
        if planes is None:
            return None
        points = []
        for walls in regions(payoff, scenario):
            walls = np.vstack([walls[:, : 1 + limit.size], np.insert(cap_matrix(*limit.shape), 0, 0, axis=1)])
            region = reduce(Polytope.cut, walls, Polytope.box(0 * limit.ravel(), limit.ravel()))
            if len(region.vertices):
                low, high = region.vertices.min(axis=0), region.vertices.max(axis=0)
                if region.dimension() < np.count_nonzero(high > low):  # Qhull needs room inside.
                    return None
                points.append(_vertices(planes, low, high, region.sides()))
    except scipy.spatial.QhullError:
        return None
    cleared = np.concatenate([np.zeros((0, limit.size)), *points])
    signs = np.tile(product_signs(program), len(limit))
    best, outcome = -np.inf, None
    for part in np.array_split(np.arange(len(cleared)), 1 + len(cleared) * len(planes) // 2_000_000):
        cost = planes[:, 0] + cleared[part] @ planes[:, 1:].T
        top = cost.max(axis=1, keepdims=True)
        point, plane = np.nonzero(cost >= top - 10 * SAME_COST - 1e-12 * np.abs(cost).max(initial=0))
        outcomes = np.hstack([cleared[part[point]], planes[plane, 1:] * signs])
        profit = payoff.at(np.array(scenario), outcomes)[0]
        if profit.max(initial=-np.inf) > best:
            best, outcome = profit.max(), outcomes[profit.argmax()].reshape(2, *limit.shape)
    return outcome


def _all_planes(response: Response, limit: Floats) -> Floats | None:
    """Outer approximation of the market's cost, as rows of its value at the origin and its gradient."""
    planes, points = np.zeros((0, 1 + limit.size)), limit.reshape(1, -1) / 2
    tried: set[bytes] = set()
    caps = np.insert(cap_matrix(*limit.shape), 0, -BORDER, axis=1)
    while len(points):
        found = np.empty((len(points), 1 + limit.size))
        if response.run(_tangents, np.ascontiguousarray(points), found)[0] != tableau.OPTIMAL:
            return None
        both = np.concatenate([planes, found])
        planes = both[
            np.sort(np.unique(np.round(both[:, 1:] / (10 * SAME_PRICE)), axis=0, return_index=True)[1])
        ]
        vertices = _vertices(planes, np.full(limit.size, -BORDER), limit.ravel() + BORDER, caps)
        if len(vertices) > MOST_VERTICES:
            return None
        keys = {
            key.tobytes(): row for row, key in enumerate(np.round(vertices / SAME_VERTEX).astype(np.int64))
        }
        points = vertices[[row for key, row in keys.items() if key not in tried]]
        points = points[np.lexsort(np.round(8 * points / (limit.ravel() + 1)).T)]
        tried.update(keys)
    return planes


def _vertices(planes: Floats, low: Floats, high: Floats, sides: Floats) -> Floats:
    """The vertices of the highest plane over a box of decisions, where each of `sides` is at most zero."""
    width = high - low
    free = np.flatnonzero(width > 0)
    if not free.size:
        return low[None]
    # Qhull wants every coordinate, the cost too, of about the same size.
    base, slope = planes[:, 0] + planes[:, 1:] @ low, (planes[:, 1:] * width)[:, free]
    bottom, top = (base + slope.clip(max=0).sum(axis=1)).max(), (base + slope.clip(0).sum(axis=1)).max()
    scale, unit = top - bottom + 1, np.eye(free.size + 1)
    side_rows = np.column_stack([(sides[:, 1:] * width)[:, free], np.zeros(len(sides)), at(sides, low)])
    spaces = np.concatenate(
        [
            np.column_stack([slope / scale, -np.ones(len(base)), (base - bottom) / scale]),
            np.column_stack([unit, -np.append(np.ones(free.size), 3)]),
            np.column_stack([-unit[:-1], np.zeros(free.size)]),
            side_rows[side_rows[:, :-1].any(axis=1)],
        ]
    )
    walls = spaces[len(base) :]
    room = np.column_stack([walls[:, :-2], np.linalg.norm(walls[:, :-2], axis=1)])
    centre = scipy.optimize.linprog(-unit[-1], A_ub=room, b_ub=-walls[:, -1]).x
    corners = scipy.spatial.HalfspaceIntersection(
        spaces, np.append(centre[:-1], 2.0), qhull_options="Qx Q12"
    ).intersections
    corners = corners[corners[:, -1] < 2, :-1]
    vertices = np.tile(low, (len(corners), 1))
    vertices[:, free] += corners.clip(0, 1) * width[free]
    return vertices


@kernel
def _tangents(t: Tableau, controls: int, points: Floats, planes: Floats) -> tuple[int]:
    for point in range(len(points)):
        for decision in range(points.shape[1]):
            t.lower[decision] = t.upper[decision] = points[point, decision]
        status = tableau.solve(t, controls)
        if status != tableau.OPTIMAL:
            return (status,)
        planes[point, 0] = tableau.cost(t)
        for decision in range(points.shape[1]):
            planes[point, 1 + decision] = tableau.reduced_cost(t, decision)
            planes[point, 0] -= planes[point, 1 + decision] * points[point, decision]
    return (tableau.OPTIMAL + ZERO,)
