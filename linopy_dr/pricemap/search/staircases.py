"""What one stack faces when all the others are fixed: a staircase in each scenario.

x is the stack's cleared quantity. Its price is written as a level y that rises along the stack: the price
itself for ILR, and its negative for a bid. Each staircase then falls, and crosses the stack exactly once.
"""

from typing import NamedTuple

import numpy as np

from linopy_dr.plant.payoff import OVER_LIMIT, Payoff, excess, payment, profit
from linopy_dr.pricemap.maps.steps import DOUBT, FIRST, LAST, LEVEL, PRICE, Steps
from linopy_dr.runtime.arrays import Floats, Ints
from linopy_dr.runtime.jit import kernel

# A tie costs this many times the profit that it leaves to chance, so stepping a tick away always pays.
TIE_PENALTY = 20.0


class Staircases(NamedTuple):
    """The corners of all staircases, with the probability-weighted profit, which is linear between them."""

    x: Floats
    y: Floats
    gain: Floats
    start: Ints


def priced(steps: Steps, payoff: Payoff) -> Staircases:
    decisions, blocks = steps.table.shape[2], payoff.block_end.shape[2]
    corners, start = (
        np.empty((3, 2 * len(steps.table) + 16 * len(steps.start) * decisions * (blocks + 1))),
        0 * steps.start,
    )
    _corners(*steps, payoff, corners, start, np.empty(decisions))
    x, y, gain = corners[:, : start[-1]]
    return Staircases(x, y, gain, start)


@kernel
def _corners(
    table: Floats, start: Ints, swept: int, payoff: Payoff, corners: Floats, begins: Ints, cleared: Floats
) -> None:
    """Each step's two ends, and between them a corner wherever a utility block or a limit ends."""
    decisions, products, blocks = table.shape[2], payoff.limit.shape[2], payoff.block_end.shape[2]
    x, y, gain, room, count = corners[0], corners[1], corners[2], corners.shape[1], 0
    for scenario in range(len(start) - 1):
        for step in range(start[scenario], start[scenario + 1]):
            share = 0.0
            while True:
                for decision in range(decisions):
                    first = table[step, FIRST, decision]
                    cleared[decision] = first + share * (table[step, LAST, decision] - first)
                x[count], y[count] = cleared[swept], table[step, LEVEL, 0]
                earned = profit(payoff, scenario, cleared, table[step, PRICE])
                earned -= TIE_PENALTY * abs(payment(payoff, scenario, cleared, table[step, DOUBT]))
                gain[count] = payoff.probability[scenario] * earned - OVER_LIMIT * excess(
                    payoff, scenario, cleared
                )
                count += 1
                if share == 1.0:
                    break
                following = 1.0
                for decision in range(decisions if count + 2 * (len(table) - step) < room else 0):
                    site, product = decision // products, decision % products
                    first, last = table[step, FIRST, decision], table[step, LAST, decision]
                    for block in range(-1, 0 if product else blocks):
                        kink = (
                            payoff.limit[scenario, site, product]
                            if block < 0
                            else payoff.block_end[scenario, site, block]
                        )
                        if min(first, last) + 1e-7 < kink < max(first, last) - 1e-7:
                            at = (kink - first) / (last - first)
                            if share + 1e-12 < at < following:
                                following = at
                share = following
        begins[scenario + 1] = count
