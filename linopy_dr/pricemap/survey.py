"""How the market responds to the consumer: from price maps where it moves in two directions, else live."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from typing import TypeVar

import numpy as np

from linopy_dr.errors import InputError, NoSolutionError
from linopy_dr.formulation.proposal import Points
from linopy_dr.market.dispatch import Dispatch, Start
from linopy_dr.market.model import Market
from linopy_dr.market.program import Program
from linopy_dr.plant.plant import Plant
from linopy_dr.plant.truthful import truthful_stacks
from linopy_dr.pricemap.bound.earning import earning_pieces
from linopy_dr.pricemap.bound.outcomes import ENERGY_PRICE, PROFIT, RESERVE_PRICE, Q, R, best_corners, faces
from linopy_dr.pricemap.bound.vertices import surplus_bound
from linopy_dr.pricemap.maps.cache import MapCache
from linopy_dr.pricemap.maps.cells import MappingError, PriceMap, domain, map_prices
from linopy_dr.pricemap.maps.linearity import is_linear_throughout
from linopy_dr.pricemap.maps.live import LiveScenario
from linopy_dr.pricemap.maps.live_steps import moved_along
from linopy_dr.pricemap.maps.map_steps import bind, moved, steps_from_maps
from linopy_dr.pricemap.maps.pieces import Pieces
from linopy_dr.pricemap.maps.steps import FIRST, LAST, PRICE, Steps, StepSource
from linopy_dr.pricemap.tiles.exact_optima import best_vertices
from linopy_dr.pricemap.tiles.own_optima import clairvoyant_bound
from linopy_dr.pricemap.tiles.tiling import Tiling
from linopy_dr.pricemap.tolerances import FAR, imprecision
from linopy_dr.results.replay import Replayer
from linopy_dr.runtime.arrays import Floats
from linopy_dr.runtime.clock import Clock
from linopy_dr.runtime.workers import Housed, Workers
from linopy_dr.stacks.arrays import BID, Stacks
from linopy_dr.stacks.rules import MOST_DECISIONS, read_rules

T = TypeVar("T")
SOLVES_PER_STEP, SOLVES_PER_STAIRCASE = 2.5, 20
# The share of each limit that is mapped beyond it, to show what similar scenarios do.
FINEST = 1e-4  # $/h
OVERHANG = 0.08


class Survey:
    starts: list[Start]
    overhang = OVERHANG

    def __init__(self, plant: Plant) -> None:
        self.plant, self.market, self.payoff = plant, plant.market, plant.payoff
        self.rules, self.truthful = read_rules(plant.case, self.payoff.limit), truthful_stacks(plant)
        self._traced: dict[tuple[int, int], tuple[bytes, Steps]] = {}

    @property
    def imprecision(self) -> str:
        """Why floating point can prove no bound in this case's units, or "" if it can."""
        penalty = float(self.market.case.energy_shortfall_price)
        return imprecision(float(self.rules.most.max()), self._highest_price(), penalty)

    def _highest_price(self) -> float:
        raise NotImplementedError

    def steps(self, stacks: Stacks, site: int, product: int) -> Steps:
        """The staircases that one stack faces, given the others."""
        others = stacks.without(site, product).key()
        if self._traced.get((site, product), (None,))[0] != others:
            self._traced[site, product] = (others, self._trace(stacks, site, product))
        return self._traced[site, product][1]

    def _trace(self, stacks: Stacks, site: int, product: int) -> Steps:
        raise NotImplementedError

    def shifted(self, shifts: Floats) -> StepSource:
        """Like `steps`, for copies of each scenario with `shifts[scenario, copy]` added to the decisions."""
        raise NotImplementedError

    def part(self, plant: Plant, scenarios: Sequence[int], clock: Clock) -> "Survey":
        raise NotImplementedError

    @cached_property
    def clairvoyant(self) -> Points | None:
        """Each scenario's own optimum, where that can be found, or else the best found."""
        raise NotImplementedError

    @property
    def clairvoyant_bound(self) -> float | None:
        """At least the mean of the scenarios' own optima, where `clairvoyant` may fall short of them."""
        return None


class MapSurvey(Survey):
    def __init__(self, plant: Plant, maps: list[PriceMap], starts: list[Start], overhang: float) -> None:
        super().__init__(plant)
        self.maps, self.starts, self.atlas, self.overhang = (
            maps,
            starts,
            bind(maps, self.rules.linked),
            overhang,
        )

    def shifted(self, shifts: Floats) -> StepSource:
        atlas = moved(self.maps, shifts[:, :, 0], self.rules.linked)
        return lambda stacks, site, product: steps_from_maps(atlas, stacks, product, self.rules.most[site])

    def _trace(self, stacks: Stacks, site: int, product: int) -> Steps:
        return steps_from_maps(self.atlas, stacks, product, self.rules.most[site])

    def part(self, plant: Plant, scenarios: Sequence[int], clock: Clock) -> Survey:
        return MapSurvey(
            plant, [self.maps[s] for s in scenarios], [self.starts[s] for s in scenarios], self.overhang
        )

    def _highest_price(self) -> float:
        return float(np.abs(self.atlas.cells[:, 1:]).max())

    @cached_property
    def pieces(self) -> Pieces:
        pieces = earning_pieces(faces(self.atlas), self.payoff, self.rules.most[0])
        labels = self.market.case.scenario.values
        if (impossible := np.setdiff1d(np.arange(labels.size), pieces.scenario)).size:
            raise InputError(
                f"Scenario {str(labels[impossible[0]])!r}: no stacks can keep the plant's limits there. "
                "Loosen them in consumer.py, or check the settings that limit the stacks."
            )
        return pieces

    @cached_property
    def clairvoyant(self) -> Points:
        corners = self.pieces.corners
        best = corners[best_corners(corners[:, PROFIT], self.pieces.corner_scenarios()), None]
        price = best[..., [ENERGY_PRICE, RESERVE_PRICE]]
        return Points(best[..., [Q, R]].clip(0), price, price)


class LiveSurvey(Survey):
    """Staircases and tiles from each scenario's own program. `work` counts the solves spent on staircases."""

    def __init__(self, plant: Plant, around: list[Dispatch], workers: Workers, clock: Clock) -> None:
        super().__init__(plant)
        self.workers, self.clock, self.work = workers, clock, 0.0
        self.has_integers = any(program.is_discrete for program in self.market)
        self.starts, self._is_relaxed = [dispatch.start for dispatch in around], False
        self._around = around
        self._tiling: Tiling | None = None
        self._fine = 0.0

    @cached_property
    def scenarios(self) -> list[Housed[LiveScenario]]:
        pairs = zip(self.market, self._around, strict=True)
        return self.workers.house([LiveScenario(*pair, self.rules.most) for pair in pairs])

    @cached_property
    def knows_every_choice(self) -> bool:
        """Whether each scenario's list holds all the integer choices that the market can take there."""
        # Invented losses come with low prices and can take seconds, so those scenarios start first.
        order = np.argsort([each.price[:, BID].min() for each in self._around], kind="stable")
        tasks, kept_for_search = (
            [(self.scenarios[s],) for s in order],
            min(self.clock.remaining_with_grace, FAR) / 2,
        )
        label = "Listing the market's integer choices" if self.has_integers else ""
        for is_complete in self.workers.run_housed(LiveScenario.lists_every_choice, tasks, label):
            if not is_complete or self.clock.remaining_with_grace <= kept_for_search:
                self.workers.settle()
                list(self.workers.run_housed(LiveScenario.stop_listing, tasks))
                return not self.has_integers
        return True

    def _highest_price(self) -> float:
        return float(max(np.abs(dispatch.price).max() for dispatch in self._around))

    def most_income(self, stacks: Stacks) -> float:
        """The most that any ILR stacks could earn in a scenario, each with the others as they are."""
        reserves = [
            self.steps(stacks, site, product)
            for site, product in np.argwhere(self.rules.most > 0).tolist()
            if product != BID
        ]
        return float(
            sum(
                (each.table[:, PRICE, each.swept] * each.table[:, LAST, each.swept]).max()
                for each in reserves
            )
        )

    def relax(self, is_relaxed: bool) -> None:
        """Let the staircases take fractions of the integer decisions, or stop that."""
        self._is_relaxed = is_relaxed
        self._traced.clear()

    def saw(self, dispatches: list[Dispatch]) -> bool:
        """Add these dispatches' integer choices to those known. Says whether any was new."""
        tasks = zip(self.scenarios, (each.start.integers for each in dispatches), strict=True)
        news = list(self.workers.run_housed(LiveScenario.saw, tasks))
        if any(news):
            self._traced.clear()
        return any(news)

    def shifted(self, shifts: Floats) -> StepSource:
        """Only the swept decision is shifted, which needs no clearing."""
        return lambda stacks, *place: moved_along(
            self.steps(stacks, *place), shifts[:, :, place[0], place[1]]
        )

    def _trace(self, stacks: Stacks, site: int, product: int) -> Steps:
        return self.steps_each([stacks] * len(self.scenarios), site, product)

    def steps_each(self, stacks: Sequence[Stacks], site: int, product: int) -> Steps:
        """Like `steps`, with other stacks in each scenario."""
        tasks = (
            (scenario, own, site, product, self._is_relaxed)
            for scenario, own in zip(self.scenarios, stacks, strict=True)
        )
        tables = list(self.workers.run_housed(LiveScenario.sweep, tasks))
        start = np.cumsum([0] + [len(table) for table in tables])
        self.work += SOLVES_PER_STEP * start[-1] + SOLVES_PER_STAIRCASE * len(tables)
        return Steps(np.concatenate(tables), start, site * self.rules.most.shape[1] + product)

    def part(self, plant: Plant, scenarios: Sequence[int], clock: Clock) -> Survey:
        part = LiveSurvey(plant, [self._around[s] for s in scenarios], self.workers, clock)
        if np.array_equal(part.rules.most, self.rules.most):
            part.scenarios = [self.scenarios[s] for s in scenarios]
        return part

    def tiling(self, fine: float) -> Tiling | None:
        """The one tiling of this survey, if it can have any.

        `fine` is an error in profit that does not matter.
        """
        if not self._fine:
            self._fine = max(fine, FINEST)
            is_exact = self.market.is_exact and not self.payoff.obstacle
            if is_exact and self.rules.most.size <= MOST_DECISIONS and self.knows_every_choice:
                with suppress(MappingError):  # A user's constraint may keep some choice from clearing.
                    self._tiling = Tiling(
                        self.scenarios, self.payoff, self.rules.most, self.workers, self._fine
                    )
                self.workers.settle()
        return self._tiling

    @cached_property
    def exact_optima(self) -> Points | None:
        """Each scenario's own optimum, if its cost is convex and has few enough vertices to list."""
        if self.has_integers:
            return None
        return best_vertices(self.scenarios, self.payoff, self.workers, self.clock)

    @cached_property
    def _own_optima(self) -> tuple[Points | None, float | None]:
        """Exactly, or else as points attained and a bound."""
        if self.exact_optima is not None:
            return self.exact_optima, None
        if not self.clock.remaining or (tiling := self.tiling(0.0)) is None:
            return None, None
        with suppress(MappingError):
            # The best outcome can be a sliver beside a change of integer choice, which no corner would hit.
            for site in range(len(self.rules.most)):
                steps = (
                    self._traced[site, BID][1]
                    if (site, BID) in self._traced
                    else self.steps(self.truthful, site, BID)
                )
                ends = np.stack([steps.table[:, [end, PRICE]] for end in (FIRST, LAST)], axis=1)
                scenario = np.repeat(np.arange(len(steps.start) - 1), 2 * np.diff(steps.start))
                tiling.note_outcomes(scenario, ends.reshape(scenario.size, -1))
            bound = clairvoyant_bound(tiling, lambda: self.clock.remaining > 0)
            if np.isfinite(bound) and np.isfinite(tiling.attained).all():
                cleared, price = tiling.attained.reshape(-1, 2, *self.rules.most.shape).transpose(1, 0, 2, 3)
                return Points(cleared, price, price), bound
        self.workers.settle()
        return None, None

    @cached_property
    def clairvoyant(self) -> Points | None:
        return self._own_optima[0]

    @property
    def clairvoyant_bound(self) -> float | None:
        return self._own_optima[1]

    def surplus_bound(self) -> float:
        return surplus_bound(self.market.programs, self.starts, self.payoff, self.workers)


def make_survey(replayer: Replayer, clock: Clock, cache: bool, must_finish: bool = False) -> Survey:
    """Raises NoSolutionError if the time runs out first, unless it `must_finish`."""
    survey = _survey(replayer, clock, cache, Clock(math.inf) if must_finish else clock)
    replayer.starts = survey.starts
    return survey


def _survey(replayer: Replayer, clock: Clock, cache: bool, mapping_clock: Clock) -> Survey:
    market, workers = replayer.market, replayer.workers
    rules = read_rules(market.case)
    if rules.most.shape == (1, 2):
        overhang = OVERHANG
        try:
            mapped = _map_all(
                market, domain(rules.most[0], overhang, rules.linked), workers, mapping_clock, cache
            )
        except MappingError:  # A user's constraint may keep the market from clearing so far out.
            overhang, rules = 0.0, read_rules(market.case, replayer.plant.payoff.limit)
            mapped = _map_all(
                market, domain(rules.most[0], overhang, rules.linked), workers, mapping_clock, cache
            )
        if mapped and all(
            is_linear_throughout(program, entry[0], rules.most[0])
            for program, entry in zip(market, mapped, strict=True)
        ):
            return MapSurvey(
                replayer.plant, [entry[0] for entry in mapped], [entry[1] for entry in mapped], overhang
            )
    list(_in_time(market, mapping_clock))
    truthful = truthful_stacks(replayer.plant)
    return LiveSurvey(replayer.plant, replayer.clear(truthful, find_ties=False), workers, clock)


def _map_all(
    market: Market, polygon: Floats, workers: Workers, clock: Clock, cached: bool
) -> list[tuple[PriceMap, Start]] | None:
    """Each scenario's map, from the cache or the workers. A market with integer decisions has none."""
    cache = MapCache(market.files.fingerprint) if cached else None
    found: dict[int, tuple[PriceMap, Start]] = {}
    waiting: list[tuple[int, str]] = []

    def unmapped() -> Iterator[tuple[Program, Floats]]:
        for scenario, program in enumerate(_in_time(market, clock)):
            if program.integers.size:
                return
            key = cache.key(program, polygon) if cache else ""
            if cache and (entry := cache.load(key)):
                found[scenario] = entry
            else:
                waiting.append((scenario, key))
                yield program, polygon

    try:
        for done, entry in enumerate(_in_time(workers.run(map_prices, unmapped(), "Mapping"), clock)):
            scenario, key = waiting[done]
            found[scenario] = entry
            if cache:
                cache.store(key, *entry)
    finally:
        if cache:
            cache.trim()
    return [found[s] for s in sorted(found)] if len(found) == market.case.sizes["scenario"] else None


def _in_time(items: Iterable[T], clock: Clock) -> Iterator[T]:
    for item in items:
        if not clock.remaining:
            raise NoSolutionError(
                f"No stacks were found within the time limit of {clock.limit:g} s, "
                "which ran out while mapping the scenarios. Raise --time-limit."
            )
        yield item
