"""Each scenario's own optimum in a linear market, from the vertices of its cost (docs/proof.md, lemma 10)."""

from functools import reduce

import numpy as np
import scipy  # Its sub-packages load on first use, which keeps start-up fast.

from linopy_dr.formulation.proposal import Points
from linopy_dr.market.program import cap_matrix
from linopy_dr.plant.payoff import Payoff
from linopy_dr.plant.polytope import Polytope
from linopy_dr.plant.regions import regions
from linopy_dr.pricemap.maps.live import LiveScenario
from linopy_dr.pricemap.maps.planes import vertices_of
from linopy_dr.pricemap.tolerances import SAME_COST
from linopy_dr.runtime.arrays import Floats
from linopy_dr.runtime.clock import Clock
from linopy_dr.runtime.workers import Housed, Workers
from linopy_dr.stacks.rules import MOST_DECISIONS


def best_vertices(
    scenarios: list[Housed[LiveScenario]], payoff: Payoff, workers: Workers, clock: Clock
) -> Points | None:
    """Each scenario's own optimum, by enumerating the vertices of its cost, unless that takes too long."""
    # A profit that bends with price can be highest between the prices of a vertex's planes.
    if payoff.limit[0].size > MOST_DECISIONS or payoff.profit.bends_with_price:
        return None
    found, allowed = [], clock.remaining
    if not allowed:
        return None
    tasks = ((live, payoff, s) for s, live in enumerate(scenarios))
    for best in workers.run_housed(_best_vertex, tasks, "Finding each scenario's own optimum"):
        found.append(best)
        to_come = len(scenarios) - len(found)
        seconds_each = (allowed - clock.remaining) / max(len(found), workers.threads)
        if best is None or seconds_each * to_come > clock.remaining / 2:
            return None
    cleared, price = np.array(found).transpose(1, 0, 2, 3)
    return Points(cleared.clip(0), price, price)


def _best_vertex(live: LiveScenario, payoff: Payoff, scenario: int) -> Floats | None:
    limit = np.minimum(payoff.limit[scenario], live.most)
    if (planes := live.find_planes(limit)) is None:
        return None
    try:
        points = []
        for walls in regions(payoff, scenario):
            walls = np.vstack([walls[:, : 1 + limit.size], np.insert(cap_matrix(*limit.shape), 0, 0, axis=1)])
            region = reduce(Polytope.cut, walls, Polytope.box(0 * limit.ravel(), limit.ravel()))
            if len(region.vertices):
                low, high = region.vertices.min(axis=0), region.vertices.max(axis=0)
                if region.dimension() < np.count_nonzero(high > low):  # Qhull needs room inside.
                    return None
                points.append(vertices_of(planes, low, high, region.sides()))
    except scipy.spatial.QhullError:
        return None
    cleared = np.concatenate([np.zeros((0, limit.size)), *points])
    signs = live.response().signs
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
