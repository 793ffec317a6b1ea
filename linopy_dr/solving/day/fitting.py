"""Each period's stacks and bound, at a given price on its energy."""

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
    """Shares what is left of the time among the periods to come. `deadline` is on the wall clock."""

    deadline: float
    periods: list[str]
    at_once: int

    def seconds(self, label: str, in_batch: list[str], surveying: float) -> float:
        """Each period to come needs about as long as this one's `surveying`, and as long again to replay."""
        here = len(in_batch) - in_batch.index(label)
        later = len(self.periods) - 1 - self.periods.index(in_batch[-1])
        return max((self.deadline - time()) / (here + later // self.at_once) - 2 * surveying, LEAST_SECONDS)


def fit_batch(
    batch: OpenBatch, price: Floats, budget: Budget, is_targeted: bool
) -> tuple[dict[str, Fit], xr.Dataset | None]:
    """Without a target the stacks are final, so they are replayed while the market is at hand."""
    fits, cleared, points, labels = dict[str, Fit](), {}, [], list(batch.batch.periods)
    for label in labels:
        progress.report(f"Finding stacks: {budget.periods.index(label)} of {len(budget.periods)} periods")
        problem = batch.problem(label)
        with progress.shown(False):
            replayer, began = problem.replayer, time()
            survey = problem.survey
            clock = Clock(budget.seconds(label, labels, time() - began))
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
