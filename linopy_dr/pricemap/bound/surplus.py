"""The surplus bound: the consumer earns at most the surplus that it creates (docs/proof.md, lemma 11).

The market's cost is convex, so the consumer pays at least what its load adds to that cost. The most surplus
comes from one clearing, with the load bid at its worth and the ILR offered free.
"""

import numpy as np

from linopy_dr.market.dispatch import Start, dispatch
from linopy_dr.market.program import Program
from linopy_dr.plant.payoff import Payoff
from linopy_dr.pricemap.bound.interface import Bound
from linopy_dr.pricemap.value_function import OnDemandValueFunction
from linopy_dr.stacks.arrays import BID, Stacks


class Surplus(Bound):
    """Any integer decisions stay as they were in the value function's first clearings."""

    def __init__(self, value_function: OnDemandValueFunction) -> None:
        payoff, starts = value_function.payoff, value_function.starts
        tasks = ((program, starts[s], payoff, s) for s, program in enumerate(value_function.market.programs))
        self.value = float(payoff.probability @ list(value_function.workers.run_here(_surplus, tasks)))
        self.is_conditional = value_function.has_integers


def _surplus(program: Program, start: Start, payoff: Payoff, scenario: int) -> float:
    overestimator, limit = payoff.overestimator, payoff.upper[scenario]
    at_worth = nothing = Stacks.empty(*limit.shape)
    for (site, product), upper in np.ndenumerate(limit):
        price, ends = np.zeros(1), np.array([upper])
        if product == BID:
            price = overestimator.block_value[scenario, site]
            ends = np.minimum(overestimator.block_end[scenario, site], upper)
        at_worth = at_worth.with_stack(site, product, price, np.diff(ends, prepend=0))

    program = program.with_integers_at(start.integers)
    with_consumer = dispatch(program, at_worth, start)
    load = program.decisions[:, BID]
    unexposed = program.fixed(load, program.lower[load] - overestimator.exposure[scenario])
    added_cost = with_consumer.cost - dispatch(unexposed, nothing, start).cost
    return float(overestimator.worth(with_consumer.cleared[:, BID], scenario).sum() - added_cost)
