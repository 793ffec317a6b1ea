"""One case with its options: hands each formulation the parts that it needs."""

from collections.abc import Sequence
from functools import cached_property

import xarray as xr

from linopy_dr.formulation.options import Options
from linopy_dr.formulation.proposal import Proposal
from linopy_dr.market.model import Market
from linopy_dr.pricemap import Bounds, PriceMapMethod, Survey, make_survey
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
    def survey(self) -> Survey:
        """How the market responds to the consumer in each scenario. Made once, on first use."""
        # A MIP needs the survey to submit what it has found, which is worth doing past the time limit.
        must_finish = self.options.formulation != "price-map"
        return make_survey(self.replayer, self.clock, self.options.cache, must_finish)

    @cached_property
    def bounds(self) -> Bounds:
        """They keep their work from one use of `price_map` to the next."""
        return Bounds(self.survey)

    @property
    def price_map(self) -> PriceMapMethod:
        return PriceMapMethod(self.survey, self.replayer, self.options, self.clock, self.bounds)

    def propose(self) -> Proposal:
        """The chosen formulation's answer: stacks from price-map, and points from a MIP."""
        if self.options.formulation == "price-map":
            return self.price_map.propose()
        from linopy_dr import mip  # Slow to import: it looks for every solver.

        return mip.propose(self.replayer.plant, self.options, self.workers, self.clock)

    def charged(self, charge: Floats, clock: Clock) -> "Problem":
        """The problem with a price on each site's load, and another clock. Nothing is mapped again."""
        charged = Problem(self.market, self.options, self.workers, clock)
        charged.replayer.plant = self.replayer.plant.charged(charge)
        charged.survey = self.survey.part(charged.replayer.plant, range(self.case.sizes["scenario"]), clock)
        charged.replayer.starts = charged.survey.starts
        return charged

    def part(self, scenarios: Sequence[int], seconds: float | None = None) -> "Problem":
        """The problem on some of the scenarios, with a clock of its own. Nothing is built or mapped again."""
        clock = Clock(self.options.time_limit if seconds is None else seconds)
        part = Problem(self.market.part(scenarios), self.options, self.workers, clock)
        part.replayer.plant = self.replayer.plant.part(part.market, scenarios)
        part.survey = self.survey.part(part.replayer.plant, scenarios, clock)
        part.replayer.starts = part.survey.starts
        return part
