"""Search from one start after another, where no bound can say when to stop."""

from collections.abc import Iterable
from itertools import chain

import numpy as np

from linopy_dr.formulation.proposal import Points
from linopy_dr.pricemap.maps.steps import PRICE
from linopy_dr.pricemap.search.improving import THOROUGH, Scored, Search, path_of, with_path
from linopy_dr.pricemap.search.seeds import shifted_together, through
from linopy_dr.pricemap.survey import MapSurvey, Survey
from linopy_dr.runtime import progress
from linopy_dr.runtime.clock import Clock
from linopy_dr.stacks.arrays import BID, Stacks

# The number of shakes is the work over the steps in all staircases. Without a map, each step is a clearing.
WORK_ON_MAPS, WORK_LIVE, MOST_SHAKES, ROUNDS = 40_000, 4_000, 60, 6
# It stops after some tries in a row that gain less than FRUITFUL of the profit. With few scenarios, one
# can hold the search back, and tries are cheap: so their number is PATIENCE over the scenarios.
FRUITFUL, PATIENCE, FEWEST_TRIES, MOST_TRIES = 1e-4, 120, 6, 24
FAR_OFF = 0.1  # While the profit is this share short of enough, it takes all of its shakes.


def best_of_restarts(
    survey: Survey, search: Search, clock: Clock, seeds: Iterable[Stacks] = (), enough: float = np.inf
) -> Scored:
    """From the seeds, the search's own starts, and shakes of the best, until it has `enough`."""
    progress.report("Searching for stacks")
    empty = Stacks.empty(*survey.rules.most.shape)
    table = survey.steps(empty, 0, BID).table
    highest = float(table[:, PRICE].reshape(-1, *survey.rules.most.shape)[..., 1:].max())
    starts, places = chain(seeds, search.starts(highest)), list(search.places())
    work = WORK_ON_MAPS if isinstance(survey, MapSurvey) else WORK_LIVE
    shakes = min(work // len(table), MOST_SHAKES) if len(places) > 1 else 0
    patience = np.clip(PATIENCE // survey.payoff.probability.size, FEWEST_TRIES, MOST_TRIES)
    best, fruitless = search.improve(next(starts), rounds=ROUNDS), 0
    points = survey.clairvoyant if isinstance(survey, MapSurvey) else None
    shaken = (_shaken(search, best.stacks, places[turn % len(places)], points) for turn in range(shakes))
    with clock.stopped_by_ctrl_c():
        for stacks, first in chain(((stacks, 0) for stacks in starts), shaken):
            progress.report(f"Profit {best.value:,.2f}")
            is_far = FAR_OFF * abs(enough) < enough - best.value < np.inf
            if (
                best.value >= enough
                or fruitless >= (MOST_SHAKES if is_far else patience)
                or not clock.remaining
            ):
                break
            found = search.improve(stacks, first=first, rounds=ROUNDS)
            fruitless = 0 if found.value > best.value + FRUITFUL * abs(best.value) else fruitless + 1
            best = max(best, found, key=lambda scored: scored.value)
        if clock.remaining:
            best = max(
                best, search.improve(best.stacks, THOROUGH, rounds=ROUNDS), key=lambda each: each.value
            )
    return best


def _shaken(
    search: Search, stacks: Stacks, place: tuple[int, int], points: Points | None
) -> tuple[Stacks, int]:
    """The stacks with one place upset, and the turn of the next place, which is to answer it."""
    random, following = search.random, list(search.places()).index(place) + 1
    stairs = search.staircases(stacks, *place)
    xs, ys = search.lattice(stairs, stacks, *place, THOROUGH)
    price, width = stacks.part(*place, whole=True)
    if price.size:
        moved = np.where(random.random(price.size) < 0.5, -random.choice(ys, price.size), price)
        return stacks.with_part(*place, moved, width, whole=True), following
    if place[1] != BID and not stacks.whole.any() and random.random() < 0.5:
        return shifted_together(search, stacks, *place), following
    if points is not None and random.random() < 0.5:  # Through the optima of a few of the scenarios.
        few = random.choice(len(points.cleared), 3)
        drawn = through(search, points.cleared[few], points.levels_up()[few], 1)
        return with_path(stacks, *place, path_of(drawn, *place)), following
    count = min(int(random.integers(1, 4)), xs.size, ys.size)
    level, end = (np.sort(random.choice(lines, count, replace=False)) for lines in (ys, xs))
    return with_path(stacks, *place, (level, end)), following
