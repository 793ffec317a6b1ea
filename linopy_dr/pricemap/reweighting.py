"""Bound the risk-adjusted profit by a plain mean, with more weight on the scenarios of the tail.

The tail's mean is the least mean under any shares that are at most probability / tail. So whichever such
shares are taken, a bound on the weighted mean is a bound on the risk-adjusted profit (docs/plants.md).
"""

from collections.abc import Callable
from itertools import islice

import numpy as np

from linopy_dr.formulation.proposal import Proposal
from linopy_dr.pricemap.search.improving import THOROUGH, Search
from linopy_dr.pricemap.survey import Survey
from linopy_dr.runtime import progress
from linopy_dr.runtime.arrays import Floats
from linopy_dr.runtime.clock import Clock
from linopy_dr.stacks.arrays import BID

ROUNDS, MOST_WEIGHTINGS = 4, 4
FEW_STEPS = 300  # With more in all staircases, one weighting is all that is worth its time.
SPREAD = 1e-3  # Of the tail goes to all scenarios, so that each has a weight to carry a target's price.


def _weighted(survey: Survey, shares: Floats, clock: Clock) -> Survey:
    weight = survey.payoff.risk.weight * (1 - SPREAD * survey.plant.charge.any())
    weights = (1 - weight) * survey.payoff.probability + weight * shares
    return survey.part(survey.plant.weighted(weights), range(weights.size), clock)


def own_optima_bound(survey: Survey, clock: Clock) -> float | None:
    """The clairvoyant's objective, or more. With risk, the weight is on the clairvoyant's own tail."""
    payoff = survey.payoff
    if payoff.obstacle or (points := survey.clairvoyant) is None:
        return None
    outcomes = np.hstack([each.reshape(len(each), -1) for each in (points.cleared, points.price)])
    profit, own = (each.at(np.arange(len(outcomes)), outcomes)[0] for each in (payoff, payoff.own))
    mean = (
        float(payoff.probability @ profit) if survey.clairvoyant_bound is None else survey.clairvoyant_bound
    )
    if not payoff.risk:
        return mean
    weighted = own_optima_bound(_weighted(survey, payoff.risk.shares(own, payoff.probability), clock), clock)
    return mean if weighted is None else min(mean, weighted)


def fit_by_reweighting(
    survey: Survey, search: Search, clock: Clock, gap: float, fit_mean: Callable[[Survey], Proposal]
) -> Proposal:
    progress.report("Searching for stacks")
    risk, probability = survey.payoff.risk, survey.payoff.probability
    found = (search.improve(start, rounds=ROUNDS) for start in islice(search.starts(np.inf), 2))
    best, bounds, nodes = max(found, key=lambda scored: scored.value), [], 0
    is_cheap = len(survey.steps(best.stacks, 0, BID).table) <= FEW_STEPS
    favoured, tails = best.stacks, list[Floats]()
    with clock.stopped_by_ctrl_c():
        for _ in range(MOST_WEIGHTINGS if is_cheap else 1):
            if not (clock.remaining if tails else clock.remaining_with_grace):
                break
            # The mean of the tails seen so far: stacks that beat one weighting do so by changing the tail.
            tails.append(risk.shares(search.profits(favoured, 0, BID), probability))
            mean = fit_mean(_weighted(survey, np.mean(tails, axis=0), clock))
            assert mean.stacks is not None
            bounds += [] if mean.bound is None else [mean.bound]
            favoured, nodes = mean.stacks, nodes + int(mean.details.get("nodes", 0))
            best = max(best, search.improve(favoured, THOROUGH, rounds=ROUNDS), key=lambda each: each.value)
            if (
                mean.bound is None
                or mean.objective - best.value <= gap * search.rules.magnitude(best.value) / 2
            ):
                break
    return Proposal(best.value, best.stacks, bound=min(bounds, default=None), details={"nodes": nodes})
