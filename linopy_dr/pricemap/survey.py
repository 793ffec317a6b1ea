"""How the market responds to the consumer: from price maps where it moves in two directions, else live."""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import TypeVar

import numpy as np

from linopy_dr.errors import InputError, NoSolutionError
from linopy_dr.formulation.proposal import Points
from linopy_dr.market.dispatch import Dispatch, Start
from linopy_dr.market.integers import relaxed
from linopy_dr.market.model import Market
from linopy_dr.market.program import Program
from linopy_dr.plant.plant import Plant
from linopy_dr.plant.truthful import truthful_stacks
from linopy_dr.pricemap.bound.earning import earning_pieces
from linopy_dr.pricemap.bound.outcomes import ENERGY_PRICE, PROFIT, RESERVE_PRICE, Q, R, best_corners, faces
from linopy_dr.pricemap.bound.vertices import best_vertices, surplus_bound
from linopy_dr.pricemap.maps.cache import MapCache
from linopy_dr.pricemap.maps.cells import MappingError, PriceMap, domain, map_prices
from linopy_dr.pricemap.maps.linearity import is_linear_throughout
from linopy_dr.pricemap.maps.live_steps import sweep
from linopy_dr.pricemap.maps.map_steps import bind, moved, steps_from_maps
from linopy_dr.pricemap.maps.pieces import Pieces
from linopy_dr.pricemap.maps.response import Response
from linopy_dr.pricemap.maps.steps import Steps, StepSource
from linopy_dr.results.replay import Replayer
from linopy_dr.runtime.arrays import Floats
from linopy_dr.runtime.clock import Clock
from linopy_dr.runtime.workers import Workers
from linopy_dr.stacks.arrays import Stacks
from linopy_dr.stacks.rules import read_rules

T = TypeVar("T")
FIRST_SLOTS = 12
OVERHANG = 0.08  # The share of each limit that is mapped beyond it, to show what similar scenarios do.


class Survey:
    starts: list[Start]
    overhang = OVERHANG

    def __init__(self, plant: Plant) -> None:
        self.plant, self.market, self.payoff = plant, plant.market, plant.payoff
        self.rules, self.truthful = read_rules(plant.case, self.payoff.limit), truthful_stacks(plant)
        self._traced: dict[tuple[int, int], tuple[bytes, Steps]] = {}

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
        """Each scenario's own optimum, where that can be found exactly."""
        raise NotImplementedError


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
    """Staircases from each scenario's own program, with any integer decisions fixed or relaxed."""

    def __init__(self, plant: Plant, around: list[Dispatch], workers: Workers, clock: Clock) -> None:
        super().__init__(plant)
        self.workers, self.clock = workers, clock
        self.has_integers = any(program.is_discrete for program in self.market)
        self._slots, self._relaxed = FIRST_SLOTS, False
        self._responses: list[Response | None] = [None] * len(around)
        self.around, self.starts = around, [dispatch.start for dispatch in around]

    def centre_on(self, around: list[Dispatch], relax: bool = False) -> int:
        """Take these dispatches' integer decisions, or relax them. Returns how many scenarios change."""
        changed = [
            relax != self._relaxed or not (relax or np.array_equal(new.start.integers, old.start.integers))
            for new, old in zip(around, self.around, strict=True)
        ]
        self._responses = [
            None if stale else kept for stale, kept in zip(changed, self._responses, strict=True)
        ]
        self.around, self._relaxed = around, relax
        self.starts[:] = [dispatch.start for dispatch in around]  # In place: the replayer has this list.
        if any(changed):
            self._traced.clear()
        return sum(changed)

    def response(self, scenario: int, program: Program) -> Response:
        response = self._responses[scenario]
        if response is None or response.slots < self._slots:
            response = Response(
                relaxed(program) if self._relaxed else program, self.around[scenario], self._slots
            )
            self._responses[scenario] = response
        return response

    def shifted(self, shifts: Floats) -> StepSource:
        def steps(stacks: Stacks, site: int, product: int) -> Steps:
            try:
                return self._sweep(stacks, site, product, shifts)
            except MappingError:  # A user's constraint may keep the market from clearing once it is shifted.
                self.workers.settle()
                return self._sweep(stacks, site, product, 0 * shifts)

        return steps

    def _trace(self, stacks: Stacks, site: int, product: int) -> Steps:
        return self._sweep(stacks, site, product, np.zeros((len(self.around), 1)))

    def _sweep(self, stacks: Stacks, site: int, product: int, shifts: Floats) -> Steps:
        self._slots = max(self._slots, stacks.price.shape[2])

        def copies(scenario: int, program: Program) -> list[Floats]:
            response = self.response(scenario, program)
            return [
                sweep(response, stacks, site, product, self.rules.most, shift) for shift in shifts[scenario]
            ]

        def copies_or_retry(scenario: int, program: Program) -> list[Floats]:
            try:
                return copies(scenario, program)
            except MappingError:  # Fixed integer decisions can rule out part of the range.
                self._responses[scenario] = Response(relaxed(program), self.around[scenario], self._slots)
                return copies(scenario, program)

        found = self.workers.run_here(copies_or_retry, enumerate(self.market))
        tables = [table for own in found for table in own]
        start = np.cumsum([0] + [len(table) for table in tables])
        return Steps(np.concatenate(tables), start, site * self.rules.most.shape[1] + product)

    def part(self, plant: Plant, scenarios: Sequence[int], clock: Clock) -> Survey:
        return LiveSurvey(plant, [self.around[s] for s in scenarios], self.workers, clock)

    @cached_property
    def clairvoyant(self) -> Points | None:
        if self.has_integers:
            return None
        return best_vertices(self.market.programs, self.payoff, self.rules.most, self.workers, self.clock)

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
