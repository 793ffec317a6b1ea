"""The market's cost and its gradient at given loads and ILR, with the integer decisions as last chosen."""

import numpy as np

from linopy_dr.pricemap.maps import tableau
from linopy_dr.pricemap.maps.cells import MappingError
from linopy_dr.pricemap.maps.response import Response
from linopy_dr.pricemap.maps.tableau import Tableau
from linopy_dr.runtime.arrays import Floats, Ints
from linopy_dr.runtime.jit import ZERO, kernel


def tangents(response: Response, points: Floats, cutoff: float = np.inf) -> Floats:
    """A row for each point: the cost there, then its gradient. The response's slots must be empty.

    A cost above `cutoff` may be understated. Its row is then still a plane that the cost never falls below.
    """
    found = np.empty((len(points), 1 + points.shape[1]))
    done = np.zeros(1, dtype=np.int64)
    while done[0] < len(points):
        response.tableau.cutoff[0] = cutoff
        (status,) = response.run(_solve_each, points - response.origin, done, found)
        response.tableau.cutoff[0] = np.inf
        # Penalty prices can cost the tableau too many digits, and a big M can make rounding look infeasible.
        if status in (tableau.STUCK, tableau.INFEASIBLE):
            response.forget()
            if (tangent := response.solve_afresh(points[done[0]])) is not None:
                found[done[0]], status = tangent, tableau.OPTIMAL
                done += 1
        if status != tableau.OPTIMAL:
            raise MappingError(response.scenario, status)
    return found


@kernel
def _solve_each(t: Tableau, controls: int, moves: Floats, done: Ints, found: Floats) -> tuple[int]:
    """`done` lets a second call go on."""
    for point in range(done[0], len(moves)):
        for decision in range(moves.shape[1]):
            t.lower[decision] = t.upper[decision] = moves[point, decision]
        status = tableau.solve(t, controls)
        if status != tableau.OPTIMAL and status != tableau.CUT_OFF:
            return (status,)
        found[point, 0] = tableau.cost(t)
        for decision in range(moves.shape[1]):
            found[point, 1 + decision] = tableau.reduced_cost(t, decision)
        done[0] += 1
    return (tableau.OPTIMAL + ZERO,)
