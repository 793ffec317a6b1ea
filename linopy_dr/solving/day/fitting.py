"""Each period's stacks and bound, at a given price on its energy."""

import math
from dataclasses import dataclass
from time import time

import xarray as xr

from linopy_dr.market.dispatch import Start
from linopy_dr.pricemap.outlook import Outlook
from linopy_dr.results.replay import site_data
from linopy_dr.runtime import progress
from linopy_dr.runtime.arrays import Floats
from linopy_dr.runtime.clock import Clock
from linopy_dr.solving.day.periods import OpenBatch
from linopy_dr.solving.day.pricing import outlook_of
from linopy_dr.solving.fitting import find_stacks
from linopy_dr.solving.guards import no_worse_than_truthful, submittable
from linopy_dr.stacks.arrays import Stacks

LEAST_SECONDS = 0.2  # For each period, even once the time is up.
RESERVE = 0.1  # This share of the time is held back for periods that overrun.
# One period without a bound leaves the day without one. So to get it, a period may overrun by MOST_GRACE even
# shares of the time, as long as each later one keeps KEPT of its own.
MOST_GRACE, KEPT = 4, 0.7


@dataclass(frozen=True)
class Fit:
    """One period, solved at a price on its energy. `objective` and both bounds are net of that price."""

    stacks: Stacks | None
    objective: float
    bound: float | None
    clairvoyant: float | None
    truthful: xr.Dataset
    truthful_stacks: Stacks | None
    outlook: Outlook | None
    starts: list[Start]
    interrupted: bool


@dataclass(frozen=True)
class Budget:
    """Shares what is left of the time among the periods to come. Its moments are on the wall clock."""

    deadline: float
    end_of_grace: float
    even_share: float
    periods: list[str]
    at_once: int

    @classmethod
    def of(cls, clock: Clock, periods: list[str], at_once: int) -> "Budget":
        now, seconds = time(), (1 - RESERVE) * clock.remaining
        share = seconds / math.ceil(len(periods) / at_once)
        return cls(now + seconds, now + clock.remaining_with_grace, share, periods, at_once)

    def clock(self, label: str, in_batch: list[str], surveying: float, building: float) -> Clock:
        """For the search in a period whose survey has taken `surveying`, as its replay will.

        Each period to come needs both, and each in a later batch also `building`.
        """
        here = len(in_batch) - in_batch.index(label)
        later = (len(self.periods) - 1 - self.periods.index(in_batch[-1])) // self.at_once
        free = self.deadline - time() + surveying - later * building
        seconds = max(free / (here + later) - 2 * surveying, LEAST_SECONDS)
        spare = self.end_of_grace - time() - seconds - surveying - (here + later - 1) * KEPT * self.even_share
        return Clock(seconds, max(min(spare, MOST_GRACE * self.even_share), 0))


def fit_batch(
    batch: OpenBatch, price: Floats, budget: Budget, is_targeted: bool
) -> tuple[dict[str, Fit], xr.Dataset | None]:
    """Without a target the stacks are final, so they are replayed while the market is at hand."""
    fits, cleared, points, labels = dict[str, Fit](), {}, [], list(batch.batch.periods)
    building = 0 if batch.batch.is_kept else batch.seconds_to_build / len(labels)
    for label in labels:
        progress.report(f"Finding stacks: {budget.periods.index(label)} of {len(budget.periods)} periods")
        problem = batch.problem(label)
        with progress.shown(False):
            replayer, began = problem.replayer, time()
            survey = problem.survey
            clock = budget.clock(label, labels, time() - began, building)
            clock.interrupted = any(fit.interrupted for fit in fits.values())
            charged = problem.charged(price, clock)
            proposal = find_stacks(charged)
            stacks, truthful = proposal.stacks, replayer.outcome(survey.truthful)
            if stacks is None:
                assert proposal.points is not None
                points.append(replayer.plant.earnings(proposal.points.cleared, proposal.points.price))
            elif not price.any():
                stacks, truthful = no_worse_than_truthful(replayer, stacks, survey.truthful, survey.rules)
                cleared[label] = replayer.clear(stacks)
            clairvoyant = (
                charged.price_map.clairvoyant_profit()
                if batch.batch.is_kept or proposal.bound is None
                else None
            )
            bounds = [each for each in (proposal.bound, clairvoyant) if each is not None]
            fits[label] = Fit(
                stacks=stacks,
                objective=proposal.objective,
                bound=min(bounds) if bounds and problem.market.is_exact else None,
                clairvoyant=clairvoyant,
                truthful=truthful,
                truthful_stacks=submittable(survey.truthful, survey.rules),
                outlook=outlook_of(problem, stacks) if is_targeted and stacks else None,
                starts=list(survey.starts),
                interrupted=clock.interrupted,
            )
    if points:
        return fits, xr.concat(points, "scenario").merge(site_data(batch.market.case))
    final = {label: fit.stacks for label, fit in fits.items() if fit.stacks}
    yardsticks = {label: fit.truthful for label, fit in fits.items()}
    return fits, None if is_targeted else batch.results(final, cleared, yardsticks)
