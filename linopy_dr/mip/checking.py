"""Check a MIP's answer against a plain clearing of the market at its quantities."""

import numpy as np

from linopy_dr.market.dispatch import product_signs
from linopy_dr.market.program import Program, load_highs, run_highs
from linopy_dr.runtime.arrays import Floats

TRADE = 1.0  # MW


def price_error(program: Program, cleared: Floats, price: Floats) -> float:
    """How much the market would gain, in $/h, by trading up to 1 MW more or less of each product at `price`.

    That is zero exactly when these are prices of the plain clearing, on a price step too.
    """
    columns = program.decisions.ravel().astype(np.int32)
    quantities = program.lower[columns] + cleared.ravel()
    highs = load_highs(program.fixed(program.decisions.ravel(), quantities))
    cost = program.cost.copy()
    cost[columns] -= (price * product_signs(program)).ravel()
    highs.changeColsCost(columns.size, columns, cost[columns])
    run_highs(highs, program.scenario)
    held = np.array(highs.getSolution().col_value)
    highs.changeColsBounds(columns.size, columns, quantities - TRADE, quantities + TRADE)
    run_highs(highs, program.scenario)
    return float(cost @ (held - np.array(highs.getSolution().col_value)))
