"""The clairvoyant bound: no stacks beat the mean of each scenario's own optimum (docs/proof.md, lemma 10).

In a linear market, profit is highest at a vertex of the market's cost, with the prices of a plane through it.
So the optima are exact where the vertices can be listed. Elsewhere they are bracketed by boxes.
"""

from collections.abc import Callable, Iterator
from functools import reduce

import numpy as np
import scipy  # Its sub-packages load on first use, which keeps start-up fast.

from linopy_dr.formulation.proposal import Points
from linopy_dr.lp.polytope import Polytope, envelope_vertices
from linopy_dr.market.program import cap_matrix
from linopy_dr.plant.payoff import Payoff
from linopy_dr.plant.regions import regions
from linopy_dr.pricemap.bound.boxes.optima import bound_optima
from linopy_dr.pricemap.bound.boxes.partition import Partition
from linopy_dr.pricemap.bound.interface import Bound, Favoured
from linopy_dr.pricemap.bound.polygons.outcomes import ENERGY_PRICE, PROFIT, RESERVE_PRICE, Q, R
from linopy_dr.pricemap.bound.tables import best_rows
from linopy_dr.pricemap.tolerances import SAME_COST
from linopy_dr.pricemap.value_function import OnDemandValueFunction
from linopy_dr.pricemap.value_function.polygons import Pieces
from linopy_dr.pricemap.value_function.scenario import OnDemandScenario
from linopy_dr.runtime.arrays import Floats
from linopy_dr.stacks.rules import MOST_DECISIONS

COSTS_AT_ONCE = 2_000_000  # Pairs of a vertex and a plane, which limits the memory taken.


class Clairvoyant(Bound):
    """`points` are the best outcomes found. If it `is_exact`, they earn `value`."""

    def __init__(self, value: float, cleared: Floats, price: Floats, is_exact: bool = True) -> None:
        self.value, self.points, self.is_exact = value, Points(cleared.clip(0), price, price), is_exact

    def tighten(self, keep_going: Callable[[], bool]) -> Iterator[list[Favoured]]:
        yield [Favoured(self.points.cleared, self.points.levels_up())]


def from_polygons(pieces: Pieces, payoff: Payoff) -> Clairvoyant:
    """From the faces of the maps, with their PROFIT."""
    best = pieces.corners[best_rows(pieces.corners[:, PROFIT], pieces.corner_scenarios())]
    value = float(payoff.probability @ best[:, PROFIT])
    return Clairvoyant(value, best[:, None, [Q, R]], best[:, None, [ENERGY_PRICE, RESERVE_PRICE]])


def from_boxes(partition: Partition, keep_going: Callable[[], bool]) -> Clairvoyant | None:
    """Refines `partition` while `keep_going()`. None if some scenario shows no outcome within the limits."""
    value = bound_optima(partition, keep_going)
    if not np.isfinite(value) or not np.isfinite(partition.attained).all():
        return None
    cleared, price = partition.attained.reshape(-1, 2, *partition.upper.shape).swapaxes(0, 1)
    return Clairvoyant(value, cleared, price, is_exact=False)


def from_vertices(value_function: OnDemandValueFunction) -> Clairvoyant | None:
    """None if the market has integer decisions, or its vertices cannot be listed in half of the time left."""
    payoff, workers, clock = value_function.payoff, value_function.workers, value_function.clock
    allowed = clock.remaining
    if value_function.has_integers or payoff.upper[0].size > MOST_DECISIONS or not allowed:
        return None
    # A profit that bends with price can be highest between the prices of a vertex's planes.
    if payoff.profit.bends_with_price:
        return None
    scenarios, found = value_function.scenarios, []
    tasks = ((scenario, payoff, number) for number, scenario in enumerate(scenarios))
    for best in workers.run_housed(_best_vertex, tasks, "Finding each scenario's own optimum"):
        found.append(best)
        to_come = len(scenarios) - len(found)
        seconds_each = (allowed - clock.remaining) / max(len(found), workers.threads)
        if best is None or seconds_each * to_come > clock.remaining / 2:
            return None
    profit, _ = payoff.at(np.arange(len(found)), np.array(found))
    cleared, price = np.array(found).reshape(-1, 2, *payoff.upper.shape[1:]).swapaxes(0, 1)
    return Clairvoyant(float(payoff.probability @ profit), cleared, price)


def _best_vertex(scenario: OnDemandScenario, payoff: Payoff, number: int) -> Floats | None:
    """The best outcome, as what clears and then its prices."""
    limit = np.minimum(payoff.upper[number], scenario.upper)
    planes = scenario.find_planes(limit)
    vertices = None if planes is None else _vertices(planes, limit, regions(payoff, number))
    if planes is None or vertices is None:
        return None
    prices = planes[:, 1:] * scenario.parametric().signs
    highest_profit, best = -np.inf, None
    for cleared in np.array_split(vertices, 1 + len(vertices) * len(planes) // COSTS_AT_ONCE):
        cost = planes[:, 0] + cleared @ planes[:, 1:].T
        tolerance = 10 * SAME_COST + 1e-12 * np.abs(cost).max(initial=0)
        vertex, plane = np.nonzero(cost >= cost.max(axis=1, keepdims=True) - tolerance)
        outcomes = np.hstack([cleared[vertex], prices[plane]])
        profit, _ = payoff.at(np.array(number), outcomes)
        if profit.max(initial=-np.inf) > highest_profit:
            highest_profit, best = profit.max(), outcomes[profit.argmax()]
    return best


def _vertices(planes: Floats, limit: Floats, plant_regions: Iterator[Floats]) -> Floats | None:
    """Those of the highest plane over each region in which the plant's own profit is affine."""
    whole_range = Polytope.box(np.zeros(limit.size), limit.ravel())
    caps = np.insert(cap_matrix(*limit.shape), 0, 0, axis=1)
    found = [np.zeros((0, limit.size))]
    for half_spaces in plant_regions:
        region = reduce(Polytope.cut, np.vstack([half_spaces[:, : 1 + limit.size], caps]), whole_range)
        if not len(region.vertices):
            continue
        low, high = region.vertices.min(axis=0), region.vertices.max(axis=0)
        if region.dimension() < np.count_nonzero(high > low):  # Qhull needs room inside.
            return None
        try:
            found.append(envelope_vertices(planes, low, high, region.sides()))
        except scipy.spatial.QhullError:
            return None
    return np.concatenate(found)
