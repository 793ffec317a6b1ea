"""The price of a day's targets, from a quick look at each period."""

from itertools import islice

import numpy as np

from linopy_dr.case import select_scenarios
from linopy_dr.pricemap.outlook import Outlook, best_of
from linopy_dr.runtime import progress
from linopy_dr.runtime.arrays import Floats
from linopy_dr.solving.day.periods import Day, OpenBatch
from linopy_dr.solving.day.targets import Targets
from linopy_dr.solving.problem import Problem
from linopy_dr.stacks.arrays import Stacks

GLANCE = 3  # Scenarios of each period from which a large day's first price comes.
GLANCE_ROUNDS = 2
Seen = list[list[Outlook]]  # Each period's outlooks, from every price at which it has been solved.


def outlook_of(problem: Problem, stacks: Stacks) -> Outlook:
    return Outlook(problem.price_map.search(), stacks, problem.case.site_firm_load.values)


def _glance(problem: Problem) -> Outlook:
    """An outlook around stacks that are found quickly, with no price on the energy."""
    search = problem.price_map.search()
    found = (search.improve(start, rounds=GLANCE_ROUNDS) for start in islice(search.starts(np.inf), 2))
    return outlook_of(problem, max(found, key=lambda scored: scored.value).stacks)


def _glance_batch(batch: OpenBatch) -> list[Outlook]:
    with progress.shown(False):
        return [_glance(batch.problem(label)) for label in batch.batch.periods]


def target_price(day: Day, targets: Targets) -> tuple[Floats, Seen]:
    """Roughly the price at which the best bids meet the targets, and the outlooks that hold for the day."""
    if not (is_whole := day.is_small):
        probability, labels = day.case.probability.values, day.case.scenario.values
        quantiles = (np.arange(GLANCE) + 0.5) / GLANCE
        demand, chosen = day.case.demand.sum("node").values, []
        for own in (own[np.argsort(demand[own])] for own in day.periods.values()):
            chosen += labels[np.unique(own[np.searchsorted(probability[own].cumsum(), quantiles)])].tolist()
        day = Day(select_scenarios(day.case, chosen), day.options, day.models, day.workers)
    found = day.each(_glance_batch, label="Pricing the target")
    seen = [[outlook] for outlooks in found for outlook in outlooks]
    return priced(targets, seen), seen if is_whole else [[] for _ in seen]


def priced(targets: Targets, seen: Seen, start: Floats | None = None) -> Floats:
    return targets.price(lambda at, site: sum(best_of(each, at, site).load[site] for each in seen), start)
