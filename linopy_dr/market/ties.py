"""Which nudges could move a clearing off its basis. Only those need solving to look for a tie."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from linopy_dr.market.program import Program
from linopy_dr.runtime.arrays import Ints

NUDGE = 1e-5  # Far below any tick, and far above the solver's tolerances.
UNFELT = 1e-8  # Within those tolerances.


def could_give_way(highs: Any, full: Program, tranches: Ints) -> NDArray[np.bool_]:
    """Over (site, product, nudge): that of its quantity, and that of its `tranches`' prices."""
    solution, basic = highs.getSolution(), highs.getBasicVariables()[1]
    basic = np.where(basic >= 0, basic, full.cost.size - 1 - basic)
    point, reduced = (
        np.append(solution.col_value, solution.row_value),
        np.append(solution.col_dual, solution.row_dual),
    )
    lower, upper = np.append(full.lower, full.row_lower), np.append(full.upper, full.row_upper)
    room = np.minimum(point - lower, upper - point)[basic].clip(0) + UNFELT
    margin = np.where(lower < upper, np.abs(reduced) + UNFELT, np.inf)
    margin[basic] = np.inf
    found = np.empty((*full.decisions.shape, 2), dtype=bool)
    for place, column in np.ndenumerate(full.decisions):
        moves, change = highs.getReducedColumn(int(column))[1], np.zeros(point.size)
        change[tranches[place]] = 1.0
        if change[basic].any():
            duals = highs.getBasisTransposeSolve(change[basic])[1]
            change -= np.append(duals @ full.matrix, duals)
        found[place] = (NUDGE * np.abs(moves) > room).any(), (NUDGE * np.abs(change) > margin).any()
    return found
