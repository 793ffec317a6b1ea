"""The market's value function: each scenario's least cost of clearing, as the consumer's load and ILR vary.

interface.py says what it offers. It is either mapped in full (mapped.py, from regions.py and
mapped_curves.py), or evaluated on demand (on_demand.py, from scenario.py and what that imports).
"""

import math

from linopy_dr.plant.truthful import truthful_stacks
from linopy_dr.pricemap.value_function.interface import ValueFunction
from linopy_dr.pricemap.value_function.mapped import MappedValueFunction, in_time, map_market
from linopy_dr.pricemap.value_function.on_demand import OnDemandValueFunction
from linopy_dr.results.replay import Replayer
from linopy_dr.runtime.clock import Clock

__all__ = ["MappedValueFunction", "OnDemandValueFunction", "ValueFunction", "make_value_function"]


def make_value_function(
    replayer: Replayer, clock: Clock, cache: bool, must_finish: bool = False
) -> ValueFunction:
    """A mapped value function where the market allows one, and else one on demand.

    Args:
        replayer: Has the market, the plant and the workers. Its later clearings start from the bases found.
        clock: The run's clock. If it runs out first, NoSolutionError is raised.
        cache: Whether to look for maps on disk, and keep them there.
        must_finish: Whether to go on although the clock has run out.
    """
    deadline = Clock(math.inf) if must_finish else clock
    found: ValueFunction | None = map_market(replayer, deadline, cache)
    if found is None:
        list(in_time(replayer.market, deadline))  # Builds the scenarios, with an eye on the time.
        around = replayer.clear(truthful_stacks(replayer.plant), find_ties=False)
        found = OnDemandValueFunction(replayer.plant, around, replayer.workers, clock)
    replayer.starts = found.starts
    return found
