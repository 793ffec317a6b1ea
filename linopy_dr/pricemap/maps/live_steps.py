"""Staircases straight from the market's program, for any number of sites and reserve classes."""

import numpy as np

from linopy_dr.pricemap.maps import tableau
from linopy_dr.pricemap.maps.cells import MappingError
from linopy_dr.pricemap.maps.response import Response
from linopy_dr.pricemap.maps.steps import FIRST, LAST, LEVEL, PRICE
from linopy_dr.pricemap.maps.tableau import Tableau
from linopy_dr.pricemap.tolerances import BORDER, SAME_COST, SAME_PLACE, SAME_PRICE
from linopy_dr.runtime.arrays import Floats
from linopy_dr.runtime.jit import inner, kernel
from linopy_dr.stacks.arrays import BID, Stacks

TOO_MANY_STEPS = -1
X, SLOPE, COST = range(3)


def sweep(
    response: Response, stacks: Stacks, site: int, product: int, most: Floats, shift: Floats | float = 0.0
) -> Floats:
    """One scenario's rows of `Steps.table`."""
    extent = most[site, product] + BORDER / 2
    others = stacks.without(site, product)
    if product != BID:
        if not stacks.width[site, BID].any():
            others = others.with_stack(site, BID, np.zeros(1), np.array([BORDER / 100]))
        extent = min(extent, others.width[site, BID].sum())
    response.submit(others, shift)
    swept, room, status = site * most.shape[1] + product, 1000, TOO_MANY_STEPS
    while status == TOO_MANY_STEPS:
        room *= 4
        table, tangents = np.zeros((room, 5, most.size)), np.empty((room + 3, 3 + 2 * most.size))
        status, count = response.run(_sweep, response.signs, swept, float(extent), table, tangents)
    if status != tableau.OPTIMAL:
        raise MappingError(response.scenario, status)
    return table[:count].copy()


@inner
def _probe(t: Tableau, controls: int, signs: Floats, swept: int, x: float, tangent: Floats) -> int:
    """Solve at x, and note the cost's tangent there, then what clears, then the prices."""
    decisions = signs.size
    slots = controls // decisions - 1
    own = decisions + swept * slots
    t.lower[own] = t.upper[own] = x
    status = tableau.solve(t, controls)
    tangent[X], tangent[SLOPE], tangent[COST] = x, tableau.reduced_cost(t, own), tableau.cost(t)
    for decision in range(decisions):
        tangent[3 + decision] = 0.0
        for slot in range(slots):
            tangent[3 + decision] += t.value[decisions + decision * slots + slot]
        tangent[3 + decisions + decision] = signs[decision] * tableau.reduced_cost(t, decision)
    return status


@kernel
def _sweep(
    t: Tableau, controls: int, signs: Floats, swept: int, extent: float, table: Floats, tangents: Floats
) -> tuple[int, int]:
    """Outer approximation from left to right: where two tangents meet is a corner, or gives a new tangent."""
    decisions, room = signs.size, len(table)
    left, corner = tangents[room + 1], tangents[room + 2]
    status = _probe(t, controls, signs, swept, extent, tangents[0])
    if status == tableau.OPTIMAL:
        status = _probe(t, controls, signs, swept, 0.0, left)
    for column in range(len(left)):
        corner[column] = left[column]
    depth, count = 1, 0
    while status == tableau.OPTIMAL and depth >= 0:
        if depth == room or count == room:
            return TOO_MANY_STEPS, count
        right, here = tangents[max(depth - 1, 0)], tangents[depth]
        if depth:
            turn = right[SLOPE] - left[SLOPE]
            x = right[X]
            if turn > SAME_PRICE:
                x -= (right[COST] - left[COST] - left[SLOPE] * (right[X] - left[X])) / turn
                x = min(max(x, corner[X]), right[X])
                status = _probe(t, controls, signs, swept, x, here)
                above = here[COST] - left[COST] - left[SLOPE] * (x - left[X])
                is_new = left[SLOPE] + SAME_PRICE < here[SLOPE] < right[SLOPE] - SAME_PRICE
                if is_new and above > SAME_COST + SAME_PLACE * turn:
                    depth += 1
                    continue
            else:
                here = right
        if here[X] > corner[X] + SAME_PLACE:
            table[count, LEVEL, 0] = -left[SLOPE]
            for decision in range(decisions):
                table[count, FIRST, decision] = corner[3 + decision]
                table[count, LAST, decision] = here[3 + decision]
                table[count, PRICE, decision] = left[3 + decisions + decision]
            count += 1
            for column in range(len(left)):
                corner[column] = here[column]
        for column in range(len(left)):
            left[column] = right[column]
        depth -= 1
    return status, count
