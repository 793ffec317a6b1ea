"""One case with its options: hands each formulation the parts that it needs."""

from collections.abc import Sequence
from functools import cached_property

import xarray as xr

from linopy_dr.formulation.options import Options
from linopy_dr.formulation.proposal import Proposal
from linopy_dr.market.model import Market
from linopy_dr.plant.plant import Plant
from linopy_dr.pricemap import Bounds, PriceMapMethod, ValueFunction, make_value_function
from linopy_dr.results.replay import Replayer
from linopy_dr.runtime.arrays import Floats
from linopy_dr.runtime.clock import Clock
from linopy_dr.runtime.workers import Workers


class Problem:
    def __init__(self, market: Market, options: Options, workers: Workers, clock: Clock) -> None:
        self.market, self.options, self.workers, self.clock = market, options, workers, clock
        self.replayer = Replayer(market, workers)

    @property
    def case(self) -> xr.Dataset:
        return self.market.case

    @cached_property
    def value_function(self) -> ValueFunction:
        """How the market responds to the consumer in each scenario. Made once, on first use."""
        # A MIP needs it to submit what it has found, which is worth doing past the time limit.
        must_finish = self.options.formulation != "price-map"
        return make_value_function(self.replayer, self.clock, self.options.cache, must_finish)

    @cached_property
    def bounds(self) -> Bounds:
        """They keep their work from one use of `price_map` to the next."""
        return Bounds(self.value_function)

    @property
    def price_map(self) -> PriceMapMethod:
        return PriceMapMethod(self.value_function, self.replayer, self.options, self.clock, self.bounds)

    def propose(self) -> Proposal:
        """The chosen formulation's answer: stacks from price-map, and points from a MIP."""
        if self.options.formulation == "price-map":
            return self.price_map.propose()
        from linopy_dr import mip  # Slow to import: it looks for every solver.

        return mip.propose(self.replayer.plant, self.options, self.workers, self.clock)

    def charged(self, charge: Floats, clock: Clock) -> "Problem":
        """The problem with a price on each site's load, and another clock. Nothing is mapped again."""
        return self._derived(self.replayer.plant.charged(charge), range(self.case.sizes["scenario"]), clock)

    def part(self, scenarios: Sequence[int], seconds: float | None = None) -> "Problem":
        """The problem on some of the scenarios, with a clock of its own. Nothing is built or mapped again."""
        plant = self.replayer.plant.part(self.market.part(scenarios), scenarios)
        return self._derived(plant, scenarios, Clock(self.options.time_limit if seconds is None else seconds))

    def _derived(self, plant: Plant, scenarios: Sequence[int], clock: Clock) -> "Problem":
        derived = Problem(plant.market, self.options, self.workers, clock)
        derived.replayer.plant = plant
        derived.value_function = self.value_function.part(plant, scenarios, clock)
        derived.replayer.starts = derived.value_function.starts
        return derived
