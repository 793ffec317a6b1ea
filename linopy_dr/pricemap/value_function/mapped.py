"""The value function in full, for one site with one class of reserve in a linear market."""

from collections.abc import Iterable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from linopy_dr.errors import NoSolutionError
from linopy_dr.market.disjunctions import satisfied_at
from linopy_dr.market.model import Market
from linopy_dr.market.program import Program
from linopy_dr.market.starts import Start
from linopy_dr.plant.plant import Plant
from linopy_dr.pricemap.tolerances import SAME_PLACE
from linopy_dr.pricemap.value_function import tuning
from linopy_dr.pricemap.value_function.curves import CurveSource, SupplyCurves
from linopy_dr.pricemap.value_function.interface import ValueFunction
from linopy_dr.pricemap.value_function.map_cache import MapCache
from linopy_dr.pricemap.value_function.mapped_curves import curves_from_maps
from linopy_dr.pricemap.value_function.parametric import MappingError
from linopy_dr.pricemap.value_function.regions import PriceMap, PriceMaps, domain, map_prices
from linopy_dr.results.replay import Replayer
from linopy_dr.runtime.arrays import Floats
from linopy_dr.runtime.clock import Clock
from linopy_dr.runtime.workers import Workers
from linopy_dr.stacks.arrays import Stacks
from linopy_dr.stacks.rules import read_rules

T = TypeVar("T")


class MappedValueFunction(ValueFunction):
    """`maps` has each scenario's critical regions, and `price_maps` all of them in one set of arrays."""

    is_mapped = True

    def __init__(self, plant: Plant, maps: list[PriceMap], starts: list[Start], overhang: float) -> None:
        super().__init__(plant, starts, overhang)
        self.maps, self.price_maps = maps, PriceMaps.joined(maps, self.rules)

    def curves_by_scenario(self, stacks: Sequence[Stacks], site: int, product: int) -> SupplyCurves:
        distinct = {id(each): each for each in stacks}
        curves = {key: self.curves(each, site, product) for key, each in distinct.items()}
        return SupplyCurves.joined([curves[id(each)].steps_of(s) for s, each in enumerate(stacks)], product)

    def shifted(self, shifts: Floats) -> CurveSource:
        copies = [
            each.shifted(q, r) for each, own in zip(self.maps, shifts[:, :, 0], strict=True) for q, r in own
        ]
        maps = PriceMaps.joined(copies, self.rules)
        return lambda stacks, site, product: curves_from_maps(maps, stacks, product, self.rules.upper[site])

    def part(self, plant: Plant, scenarios: Sequence[int], clock: Clock) -> "MappedValueFunction":
        maps, starts = [self.maps[s] for s in scenarios], [self.starts[s] for s in scenarios]
        return MappedValueFunction(plant, maps, starts, self.overhang)

    def _trace(self, stacks: Stacks, site: int, product: int) -> SupplyCurves:
        return curves_from_maps(self.price_maps, stacks, product, self.rules.upper[site])

    def _largest_price(self) -> float:
        return float(np.abs(self.price_maps.planes[:, 1:]).max())


def map_market(replayer: Replayer, clock: Clock, cache: bool) -> MappedValueFunction | None:
    """The mapped value function, or None if the market is not linear or moves in more than two directions.

    Args:
        replayer: Has the market, the plant and the workers.
        clock: If it runs out, NoSolutionError is raised.
        cache: Whether to look for maps on disk, and keep them there.
    """
    market, workers = replayer.market, replayer.workers
    # The case's limits, and not the plant's, so that the same maps serve after an edit to the plant.
    rules, overhang = read_rules(market.case), tuning.OVERHANG
    if rules.upper.shape != (1, 2):
        return None
    try:
        found = _map_all(market, domain(rules.upper[0], overhang, rules.linked), workers, clock, cache)
    except MappingError:  # A user's constraint may keep the market from clearing so far out.
        rules, overhang = read_rules(market.case, replayer.plant.payoff.upper), 0.0
        found = _map_all(market, domain(rules.upper[0], overhang, rules.linked), workers, clock, cache)
    if found is None:
        return None
    maps, starts = [each[0] for each in found], [each[1] for each in found]
    if not all(_is_linear_throughout(*pair, rules.upper[0]) for pair in zip(market, maps, strict=True)):
        return None
    return MappedValueFunction(replayer.plant, maps, starts, overhang)


def in_time(items: Iterable[T], clock: Clock) -> Iterator[T]:
    """The items, for as long as the clock has time. Then NoSolutionError."""
    for item in items:
        if not clock.remaining:
            raise NoSolutionError(
                f"No stacks were found within the time limit of {clock.limit:g} s, "
                "which ran out while mapping the scenarios. Raise --time-limit."
            )
        yield item


def _map_all(
    market: Market, polygon: Floats, workers: Workers, clock: Clock, cached: bool
) -> list[tuple[PriceMap, Start]] | None:
    """Each scenario's map, from the cache or the workers. A market with integer variables has none."""
    cache = MapCache() if cached else None
    found: dict[int, tuple[PriceMap, Start]] = {}
    waiting: list[tuple[int, str]] = []

    def unmapped() -> Iterator[tuple[Program, Floats]]:
        """A generator, so that mapping begins while later scenarios are still being built."""
        for scenario, program in enumerate(in_time(market, clock)):
            if program.integers.size:
                return
            key = cache.key(program, polygon) if cache else ""
            if cache and (entry := cache.load(key)):
                found[scenario] = entry
            else:
                waiting.append((scenario, key))
                yield program, polygon

    try:
        for done, entry in enumerate(in_time(workers.run(map_prices, unmapped(), "Mapping"), clock)):
            scenario, key = waiting[done]
            found[scenario] = entry
            if cache:
                cache.store(key, *entry)
    finally:
        if cache:
            cache.trim()
    return [found[s] for s in sorted(found)] if len(found) == market.case.sizes["scenario"] else None


def _is_linear_throughout(program: Program, price_map: PriceMap, upper: Floats) -> bool:
    """Whether a map, which ignores the market's disjunctions, violates none within `upper`."""
    if program.conditions is None:
        return True
    corners, first = price_map.corners, price_map.start[:-1]
    low, high = np.minimum.reduceat(corners, first), np.maximum.reduceat(corners, first)
    is_reachable = ((high > SAME_PLACE) & (low <= upper)).all(axis=1)
    centres = np.add.reduceat(corners, first) / np.diff(price_map.start)[:, None]
    return satisfied_at(program, centres[is_reachable])
