"""How the market responds to the consumer: from price maps where it moves in two directions, else live."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import TypeVar

import numpy as np

from linopy_dr.errors import NoSolutionError
from linopy_dr.market.dispatch import Dispatch, Start
from linopy_dr.market.integers import relaxed
from linopy_dr.market.program import Floats, Program
from linopy_dr.pricemap.cache import MapCache
from linopy_dr.pricemap.cells import MappingError, PriceMap, domain, map_prices
from linopy_dr.pricemap.consumer import is_standard, read_payoff, read_rules, truthful_stacks
from linopy_dr.pricemap.live_steps import sweep
from linopy_dr.pricemap.map_steps import bind, moved, steps_from_maps
from linopy_dr.pricemap.outcomes import best_corners, priced_pieces, profits
from linopy_dr.pricemap.pieces import Pieces
from linopy_dr.pricemap.response import Response
from linopy_dr.pricemap.search import StepSource
from linopy_dr.pricemap.staircases import Steps
from linopy_dr.problem import Points, Problem
from linopy_dr.stacks.arrays import Stacks

T = TypeVar("T")
FIRST_SLOTS = 12
REACH = 0.08  # The share of each limit that is mapped beyond it, to show what similar scenarios would do.


class Survey:
    starts: list[Start]
    reach = REACH

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.payoff, self.rules = read_payoff(problem.market), read_rules(problem.case)
        self.truthful = truthful_stacks(self.payoff, self.rules)
        self._traced: dict[tuple[int, int], tuple[bytes, Steps]] = {}

    @cached_property
    def is_standard(self) -> bool:
        return is_standard(self.problem.market, self.payoff)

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

    def part(self, problem: Problem, scenarios: Sequence[int]) -> "Survey":
        raise NotImplementedError

    @cached_property
    def clairvoyant(self) -> Points | None:
        """Each scenario's own optimum, where that can be found exactly."""
        raise NotImplementedError


class MapSurvey(Survey):
    def __init__(self, problem: Problem, maps: list[PriceMap], starts: list[Start], reach: float) -> None:
        super().__init__(problem)
        self.maps, self.starts, self.atlas, self.reach = maps, starts, bind(maps), reach

    def shifted(self, shifts: Floats) -> StepSource:
        atlas = moved(self.maps, shifts[:, :, 0])
        return lambda stacks, site, product: steps_from_maps(atlas, stacks, product, self.rules.most[site])

    def _trace(self, stacks: Stacks, site: int, product: int) -> Steps:
        return steps_from_maps(self.atlas, stacks, product, self.rules.most[site])

    def part(self, problem: Problem, scenarios: Sequence[int]) -> Survey:
        return MapSurvey(
            problem, [self.maps[s] for s in scenarios], [self.starts[s] for s in scenarios], self.reach
        )

    @cached_property
    def pieces(self) -> Pieces:
        return priced_pieces(self.atlas, self.payoff, self.rules.most[0])

    @cached_property
    def clairvoyant(self) -> Points:
        best = self.pieces.corners[
            best_corners(profits(self.pieces, self.payoff), self.pieces.corner_scenarios())
        ]
        return Points(best[:, None, :2].clip(0), best[:, None, 2:4], best[:, None, 2:4])


class LiveSurvey(Survey):
    """Staircases from each scenario's own program, with any integer decisions fixed or relaxed."""

    def __init__(self, problem: Problem, around: list[Dispatch]) -> None:
        super().__init__(problem)
        self.has_integers = any(program.integers.size for program in problem.market)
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
        self.around, self.starts, self._relaxed = around, [dispatch.start for dispatch in around], relax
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
                self.problem.workers.settle()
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

        found = self.problem.workers.run_here(copies_or_retry, enumerate(self.problem.market))
        tables = [table for own in found for table in own]
        start = np.cumsum([0] + [len(table) for table in tables])
        return Steps(np.concatenate(tables), start, site * self.rules.most.shape[1] + product)

    def part(self, problem: Problem, scenarios: Sequence[int]) -> Survey:
        return LiveSurvey(problem, [self.around[s] for s in scenarios])

    @cached_property
    def clairvoyant(self) -> Points | None:
        from linopy_dr.pricemap.vertices import best_vertices

        return None if self.has_integers else best_vertices(self)


def make_survey(problem: Problem) -> Survey:
    rules = read_rules(problem.case)
    if rules.most.shape == (1, 2):
        reach = REACH
        try:
            mapped = _map_all(problem, domain(rules.most[0], reach))
        except MappingError:  # A user's constraint may keep the market from clearing so far out.
            reach = 0.0
            mapped = _map_all(problem, domain(rules.most[0], reach))
        if mapped:
            return MapSurvey(problem, [entry[0] for entry in mapped], [entry[1] for entry in mapped], reach)
    list(_in_time(problem.market, problem))
    truthful = truthful_stacks(read_payoff(problem.market), rules)
    return LiveSurvey(problem, problem.replay(truthful, find_ties=False))


def _map_all(problem: Problem, polygon: Floats) -> list[tuple[PriceMap, Start]] | None:
    """Each scenario's map, from the cache or the workers. A market with integer decisions has none."""
    cache = MapCache(problem.market.files.fingerprint) if problem.options.cache else None
    found: dict[int, tuple[PriceMap, Start]] = {}
    waiting: list[tuple[int, str]] = []

    def unmapped() -> Iterator[tuple[Program, Floats]]:
        for scenario, program in enumerate(_in_time(problem.market, problem)):
            if program.integers.size:
                return
            key = cache.key(program, polygon) if cache else ""
            if cache and (entry := cache.load(key)):
                found[scenario] = entry
            else:
                waiting.append((scenario, key))
                yield program, polygon

    try:
        for done, entry in enumerate(
            _in_time(problem.workers.run(map_prices, unmapped(), "Mapping"), problem)
        ):
            scenario, key = waiting[done]
            found[scenario] = entry
            if cache:
                cache.store(key, *entry)
    finally:
        if cache:
            cache.trim()
    return [found[s] for s in sorted(found)] if len(found) == problem.case.sizes["scenario"] else None


def _in_time(items: Iterable[T], problem: Problem) -> Iterator[T]:
    for item in items:
        # A MIP needs the survey to submit what it has found, which is worth doing past the time limit.
        if not problem.clock.remaining and problem.options.formulation == "price-map":
            raise NoSolutionError(
                f"No stacks were found within the time limit of {problem.options.time_limit:g} s, "
                "which ran out while mapping the scenarios. Raise --time-limit."
            )
        yield item
