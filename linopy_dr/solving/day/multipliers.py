"""The Lagrange multipliers of a day's targets: the price on each site's energy that stands in for its target.

With that price the periods separate, and their bounds plus `Targets.worth` bound the day (Fisher, "The
Lagrangian relaxation method for solving integer programming problems", Management Science 27, 1981). The
bound is convex in the price, and is least where the periods' best bids just meet the target. That is found
by bisection, one site at a time.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from time import time

import numpy as np

from linopy_dr.case import select_scenarios
from linopy_dr.pricemap.search.tranches import with_backstops
from linopy_dr.pricemap.value_function.mapped import MappedValueFunction
from linopy_dr.runtime import progress
from linopy_dr.runtime.arrays import Floats
from linopy_dr.runtime.clock import Clock
from linopy_dr.solving.day import tuning
from linopy_dr.solving.day.batches import Day, OpenBatch
from linopy_dr.solving.day.subproblem import Subproblem, Subproblems, best_column, subproblem_of
from linopy_dr.solving.day.targets import Targets
from linopy_dr.solving.problem import Problem

Load = Callable[[Floats, int], float]  # A site's MW at a multiplier, summed over the periods.


def first_multiplier(day: Day, targets: Targets, clock: Clock | None = None) -> tuple[Floats, Subproblems]:
    """A rough multiplier, from stacks that are found quickly, and the subproblems that hold for the day.

    It takes a share of the clock's time. Periods that are not reached by then are taken to be like the rest.
    """
    clock = Clock(tuning.PRICING_TIME * clock.remaining if clock else math.inf)
    sample = day if day.is_small else _sampled(day)
    found: list[Subproblem] = []
    for batch in sample.each(_quick_subproblems, time() + clock.remaining, label="Pricing the target"):
        found += batch
        if not clock.remaining and not sample.is_remote:
            break
    in_proportion = replace(targets, hours=targets.hours * len(day.periods) / len(found))
    subproblems = [[each] for each in found]
    multiplier = best_multiplier(in_proportion, subproblems, clock=clock)
    is_whole = day.is_small and len(found) == len(day.periods)
    return multiplier, subproblems if is_whole else [[] for _ in day.periods]


def _sampled(day: Day) -> Day:
    """With a few scenarios of each period, at even quantiles of the demand."""
    probability, demand = day.case.probability.values, day.case.demand.sum("node").values
    quantiles = (np.arange(tuning.SAMPLED_SCENARIOS) + 0.5) / tuning.SAMPLED_SCENARIOS
    chosen: list[int] = []
    for scenarios in day.periods.values():
        rising = scenarios[np.argsort(demand[scenarios])]
        chosen.extend(np.unique(rising[np.searchsorted(probability[rising].cumsum(), quantiles)]))
    case = select_scenarios(day.case, day.case.scenario.values[chosen])
    return Day(case, day.options, day.models, day.workers, is_checked=True)


def _quick_subproblems(batch: OpenBatch, deadline: float) -> list[Subproblem]:
    """For the batch's first period, and for as many more as the wall clock allows."""
    found: list[Subproblem] = []
    with progress.shown(False):
        for label in batch.batch.periods:
            if not found or time() < deadline:
                found.append(_quick_subproblem(batch.problem(label), deadline))
    return found


def _quick_subproblem(problem: Problem, deadline: float) -> Subproblem:
    search = replace(problem.price_map.search(), keep_going=lambda: time() < deadline)
    starts = zip(search.attempts(tuning.QUICK_STARTS), search.starts(np.inf), strict=False)
    found = (search.improve(start, rounds=tuning.QUICK_ROUNDS) for _, start in starts)
    stacks = max(found, key=lambda scored: scored.value).stacks
    # A column changes one site's bid, and would leave the others' without backstops.
    return subproblem_of(problem, with_backstops(search, stacks) if len(stacks.width) > 1 else stacks)


def best_multiplier(
    targets: Targets, subproblems: Subproblems, start: Floats | None = None, clock: Clock | None = None
) -> Floats:
    """The multiplier at which the subproblems' best bids meet the targets."""

    def load(multiplier: Floats, site: int) -> float:
        return sum(best_column(period, multiplier, site).load[site] for period in subproblems)

    return bisect(targets, load, start, clock)


def dual_value(targets: Targets, subproblems: Subproblems, multiplier: Floats) -> float:
    """What the known bids are worth at this multiplier, in $. The day's bound there is no less."""
    sites = range(multiplier.size)
    values = (
        max(best_column(period, multiplier, site).value(multiplier) for site in sites)
        for period in subproblems
    )
    return targets.hours * sum(values) + targets.worth(multiplier)


def refined(targets: Targets, subproblems: Subproblems, multiplier: Floats) -> Floats:
    """Bisection ends just past a kink of the bound. One cutting-plane step finds the kink itself."""

    def totals(at: Floats, site: int) -> tuple[float, float]:
        columns = [best_column(period, at, site) for period in subproblems]
        return sum(each.profit for each in columns), sum(each.load[site] for each in columns)

    for site in np.flatnonzero(multiplier).tolist():
        before, kink = multiplier.copy(), multiplier.copy()
        step = tuning.RESOLUTION_TICKS * targets.price_tick
        before[site] -= np.clip(multiplier[site], -step, step)
        profit, load = np.subtract(totals(before, site), totals(multiplier, site))
        if load:
            kink[site] = np.clip(profit / load, *sorted((before[site], multiplier[site])))
            multiplier = min(multiplier, kink, key=partial(dual_value, targets, subproblems))
    return multiplier


def clairvoyant_bound(day: Day, targets: Targets, clock: Clock) -> float:
    """A bound on a small day in $: the scenarios' own optima, at the multiplier that suits them.

    That can be far from the stacks' multiplier. It is infinite without price maps, where it would be slow.
    """
    problems = [day.problem(label) for label in day.periods]
    if not all(isinstance(each.value_function, MappedValueFunction) for each in problems):
        return math.inf
    bounds = []

    def load(multiplier: Floats, site: int) -> float:
        bound, total = targets.worth(multiplier), 0.0
        for problem in problems:
            method = problem.charged(multiplier, Clock(math.inf)).price_map
            best, profit = method.clairvoyant(), method.clairvoyant_profit()
            if best is None or profit is None:
                return math.nan  # Which misses no target, and so ends the search.
            bound += targets.hours * profit
            total += problem.case.probability.values @ best["load"].values[:, site]
        bounds.append(bound)
        return total

    bisect(targets, load, clock=clock)
    return min(bounds, default=math.inf)


def bisect(targets: Targets, load: Load, start: Floats | None = None, clock: Clock | None = None) -> Floats:
    """The multiplier at which each site's load meets its target, with later sites' as in `start`."""
    multiplier = np.zeros(targets.upper.size) if start is None else start.copy()
    for site in targets.sites:
        multiplier[site] = _bisect_site(targets, load, multiplier, site, clock or Clock(math.inf))
    return multiplier


def _bisect_site(targets: Targets, load: Load, others: Floats, site: int, clock: Clock) -> float:
    def side_missed(price: float) -> int:
        """1 if the site uses too much at this price, -1 if too little, and else 0."""
        multiplier = others.copy()
        multiplier[site] = price
        energy, rounding = targets.hours * load(multiplier, site), targets.rounding[site]
        return int(energy > targets.upper[site] + rounding) - int(energy < targets.lower[site] - rounding)

    def resolution(price: float) -> float:
        if not clock.remaining:
            return max(tuning.HURRIED_SHARE * price, tick)
        return tick * np.clip(tuning.RESOLUTION_SHARE * price / tick, 0.01, tuning.RESOLUTION_TICKS)

    side, tick = side_missed(0.0), targets.price_tick
    if not side:
        return 0.0
    # The prices tried are always on one grid, so that a later search finds their subproblems solved.
    top = float(targets.largest_multiplier[site])
    low, high = 0.0, tuning.FIRST_BRACKET * tick
    while high < top and side_missed(side * high) == side:
        low, high = high, 2 * high
    if high >= top and side_missed(side * top) == side:
        return side * top
    while high - low > resolution(high):
        middle = (low + high) / 2
        low, high = (middle, high) if side_missed(side * middle) == side else (low, middle)
    return side * min(high, top)
