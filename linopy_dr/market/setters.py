"""What sets each of the consumer's prices, read off the basis of a clearing.

One more MW at the site moves a few marginal tranches, and the price is the sum of their prices times those
moves. A limit has a say in the price if it binds, and easing it would move those tranches.
"""

import numpy as np

from linopy_dr.lp.highs import Highs
from linopy_dr.market.program import Program
from linopy_dr.market.tuning import NEGLIGIBLE, SMALLEST_SHADOW_PRICE
from linopy_dr.runtime.arrays import Floats
from linopy_dr.stacks.arrays import BID

DECISION, ROLE, INDEX, SHARE, PRICE = range(5)
TRANCHE, BOUND, ROW = range(3)


def find_setters(highs: Highs, full: Program, reduced_costs: Floats, duals: Floats) -> Floats:
    """A table of (decision, role, index, share, price), from HiGHS at the optimum with the stacks."""
    basic = highs.basic_variables()
    cost = np.append(full.cost, np.zeros(duals.size))[basic]
    held = np.where(reduced_costs < 0, full.upper, full.lower)
    bounds = (full.cost == 0) & (full.lower < full.upper) & (held != 0)
    bounds &= np.abs(reduced_costs) > SMALLEST_SHADOW_PRICE
    rows = (full.row_lower < full.row_upper) & (np.abs(duals) > SMALLEST_SHADOW_PRICE)
    tables = [np.zeros((0, 5))]

    def add(decision: int, role: int, index: np.ndarray, share: Floats | float, price: Floats) -> None:
        tables.append(np.column_stack(np.broadcast_arrays(decision, role, index, share, price)))

    for decision, column in enumerate(full.decisions.ravel()):
        is_load = decision % full.decisions.shape[1] == BID
        share = highs.tableau_column(column) * (-1 if is_load else 1)
        marginal = np.flatnonzero((np.abs(share) > NEGLIGIBLE) & (cost != 0))
        if not marginal.size:
            continue
        add(decision, TRANCHE, basic[marginal], share[marginal], cost[marginal])
        # Unrelated weights, so that moves of different tranches do not cancel.
        weights = np.zeros(basic.size)
        weights[marginal] = np.exp(np.arange(marginal.size) / marginal.size)
        reach = highs.duals_for(weights)
        for role, binding, effect, prices in (
            (BOUND, bounds, reach @ full.matrix, reduced_costs),
            (ROW, rows, reach, duals),
        ):
            index = np.flatnonzero(binding & (np.abs(effect) > NEGLIGIBLE))
            add(decision, role, index, np.nan, np.abs(prices[index]))
    return np.concatenate(tables)
