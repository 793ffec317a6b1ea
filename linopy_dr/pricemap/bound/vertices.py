"""The surplus bound, for a consumer that moves the market in more than two directions."""

import numpy as np

from linopy_dr.market.dispatch import Start, dispatch
from linopy_dr.market.program import Program
from linopy_dr.plant.payoff import Payoff
from linopy_dr.runtime.workers import Workers
from linopy_dr.stacks.arrays import BID, Stacks


def surplus_bound(programs: list[Program], starts: list[Start], payoff: Payoff, workers: Workers) -> float:
    """The consumer pays at least what its load adds to the market's cost, since that cost is convex.

    So it earns at most the surplus that it creates. Any integer decisions stay as `starts` has them.
    """
    ceiling = payoff.ceiling

    def surplus(scenario: int, program: Program) -> float:
        start = starts[scenario]
        program = program.with_integers_at(start.integers)
        at_value = Stacks.empty(*payoff.limit.shape[1:])
        for site, kind in np.ndindex(payoff.limit.shape[1:]):
            most = payoff.limit[scenario, site, kind]
            ends = np.minimum(ceiling.block_end[scenario, site], most) if kind == BID else np.array([most])
            price = ceiling.block_value[scenario, site] if kind == BID else np.zeros(1)
            at_value = at_value.with_stack(site, kind, price, np.diff(ends, prepend=0))
        best = dispatch(program, at_value, start)
        load = program.decisions[:, BID]
        unexposed = program.fixed(load, program.lower[load] - ceiling.exposure[scenario])
        without = dispatch(unexposed, Stacks.empty(*best.cleared.shape), start)
        return float(ceiling.worth(best.cleared[:, BID], scenario).sum() - best.cost + without.cost)

    return float(payoff.probability @ list(workers.run_here(surplus, enumerate(programs))))
