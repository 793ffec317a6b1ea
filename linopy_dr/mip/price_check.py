"""Check a MIP's answer against a plain clearing of the market at its quantities."""

from dataclasses import replace

from linopy_dr.lp.highs import Highs
from linopy_dr.market.program import Program, clear_or_refuse, product_signs
from linopy_dr.runtime.arrays import Floats

TRADE = 1.0  # MW


def price_error(program: Program, cleared: Floats, price: Floats) -> float:
    """How much the market would gain, in $/h, by trading up to 1 MW more or less of each product at `price`.

    That is zero exactly when these are prices of the plain clearing, on a price step too.
    """
    columns = program.decisions.ravel()
    quantities = program.lower[columns] + cleared.ravel()
    cost = program.cost.copy()
    cost[columns] -= (price * product_signs(program)).ravel()
    highs = Highs(replace(program, cost=cost).fixed(columns, quantities))
    clear_or_refuse(highs, program.scenario)
    held = highs.values()
    highs.set_bounds(columns, quantities - TRADE, quantities + TRADE)
    clear_or_refuse(highs, program.scenario)
    return float(cost @ (held - highs.values()))
