"""The value function for any market, from solves that are made as they are needed."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from linopy_dr.market.dispatch import Dispatch
from linopy_dr.plant.plant import Plant
from linopy_dr.pricemap.tolerances import FAR
from linopy_dr.pricemap.value_function import tuning
from linopy_dr.pricemap.value_function.curves import (
    CachedCurves,
    CurveMemory,
    CurveSource,
    SupplyCurves,
    moved_along,
)
from linopy_dr.pricemap.value_function.interface import ValueFunction
from linopy_dr.pricemap.value_function.scenario import OnDemandScenario
from linopy_dr.runtime.arrays import Floats
from linopy_dr.runtime.clock import Clock
from linopy_dr.runtime.workers import Housed, Workers
from linopy_dr.stacks.arrays import BID, Stacks


class OnDemandValueFunction(ValueFunction):
    """Each scenario is kept ready to solve, on a thread or a worker.

    Args:
        plant: The consumer and its market.
        around: Any dispatch of each scenario. Solves near it are the quickest.
        workers: Where the scenarios are kept.
        clock: Limits the time spent on listing integer assignments.
    """

    is_mapped = False

    def __init__(self, plant: Plant, around: list[Dispatch], workers: Workers, clock: Clock) -> None:
        super().__init__(plant, [dispatch.start for dispatch in around], tuning.OVERHANG)
        self.workers, self.clock, self._around = workers, clock, around
        self._relaxed_memory: CurveMemory = {}

    @cached_property
    def scenarios(self) -> list[Housed[OnDemandScenario]]:
        """To be used through `workers.run_housed`."""
        pairs = zip(self.market, self._around, strict=True)
        return self.workers.house([OnDemandScenario(*pair, self.rules.upper) for pair in pairs])

    @property
    def has_integers(self) -> bool:
        return any(program.is_discrete for program in self.market)

    @cached_property
    def knows_every_assignment(self) -> bool:
        """The first use lists them, unless there are too many or the time runs short."""
        # Invented losses come with low prices and can take seconds, so those scenarios start first.
        order = np.argsort([each.price[:, BID].min() for each in self._around], kind="stable")
        tasks = [(self.scenarios[s],) for s in order]
        kept_for_search = (1 - tuning.LISTING_SHARE) * min(self.clock.remaining_with_grace, FAR)
        label = "Listing the market's integer choices" if self.has_integers else ""
        for is_complete in self.workers.run_housed(OnDemandScenario.list_assignments, tasks, label):
            if not is_complete or self.clock.remaining_with_grace <= kept_for_search:
                self.workers.settle()
                list(self.workers.run_housed(OnDemandScenario.stop_listing, tasks))
                return not self.has_integers
        return True

    def note_assignments(self, dispatches: list[Dispatch]) -> bool:
        """Add the integer assignment of each scenario's dispatch to those known. Says whether any was new."""
        tasks = zip(self.scenarios, (each.start.integers for each in dispatches), strict=True)
        is_new = list(self.workers.run_housed(OnDemandScenario.note_assignment, tasks))
        if any(is_new):
            self._memory.clear()
        return any(is_new)

    @property
    def relaxed_curves(self) -> CachedCurves:
        """Like `curves`, but a scenario whose assignments are not all known has its integers relaxed."""
        return CachedCurves(self._trace_relaxed, self._relaxed_memory)

    def curves_by_scenario(
        self, stacks: Sequence[Stacks], site: int, product: int, relaxed: bool = False
    ) -> SupplyCurves:
        """With `relaxed`, like `relaxed_curves`."""
        tasks = ((*pair, site, product, relaxed) for pair in zip(self.scenarios, stacks, strict=True))
        tables = list(self.workers.run_housed(OnDemandScenario.curve, tasks))
        curves = SupplyCurves.joined(tables, site * self.rules.upper.shape[1] + product)
        self.meter.count(curves)
        return curves

    def shifted(self, shifts: Floats) -> CurveSource:
        """Only the swept decision is shifted, which needs no solve."""

        def curves(stacks: Stacks, site: int, product: int) -> SupplyCurves:
            return moved_along(self.curves(stacks, site, product), shifts[:, :, site, product])

        return curves

    def part(self, plant: Plant, scenarios: Sequence[int], clock: Clock) -> "OnDemandValueFunction":
        part = OnDemandValueFunction(plant, [self._around[s] for s in scenarios], self.workers, clock)
        if np.array_equal(
            part.rules.upper, self.rules.upper
        ):  # What a scenario has learnt is for that range.
            part.scenarios = [self.scenarios[s] for s in scenarios]
        return part

    def _trace(self, stacks: Stacks, site: int, product: int) -> SupplyCurves:
        return self.curves_by_scenario([stacks] * len(self.scenarios), site, product)

    def _trace_relaxed(self, stacks: Stacks, site: int, product: int) -> SupplyCurves:
        return self.curves_by_scenario([stacks] * len(self.scenarios), site, product, relaxed=True)

    def _largest_price(self) -> float:
        return float(max(np.abs(dispatch.price).max() for dispatch in self._around))
