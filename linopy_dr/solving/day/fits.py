"""A pass over the day: each period solved in its share of the time, at a given multiplier."""

import math
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from time import time
from typing import NamedTuple

import xarray as xr

from linopy_dr.errors import noting_warnings, warn
from linopy_dr.market.dispatch import Dispatch, Start
from linopy_dr.pricemap import PriceMapMethod
from linopy_dr.results.describe import prefixed
from linopy_dr.results.replay import site_data
from linopy_dr.runtime import progress
from linopy_dr.runtime.arrays import Floats
from linopy_dr.runtime.clock import Clock
from linopy_dr.runtime.journal import Journal
from linopy_dr.solving.day.batches import OpenBatch
from linopy_dr.solving.day.subproblem import Subproblem, subproblem_of
from linopy_dr.solving.day.tuning import KEPT, LEAST_SECONDS, MOST_GRACE, RESERVE
from linopy_dr.solving.period import Solved, solve_period
from linopy_dr.stacks.arrays import Stacks


@dataclass(frozen=True)
class Fit:
    """A solved period, with all that the rest of the run needs of it. This is what a journal keeps.

    Attributes:
        subproblem: Its best bids at other prices, where there is a target to meet.
        starts: The bases from which its scenarios clear quickly.
        explanation: Price maps, supply curves and clairvoyant points, where the result keeps them.
        warnings: Those that solving it gave.
        interrupted: Whether Ctrl-C cut its search short.
    """

    solved: Solved
    subproblem: Subproblem | None
    starts: list[Start]
    explanation: list[xr.Dataset]
    warnings: list[str]
    interrupted: bool

    @property
    def stacks(self) -> Stacks | None:
        return self.solved.proposal.stacks

    @property
    def truthful_stacks(self) -> Stacks | None:
        return self.solved.baseline.stacks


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
        share = seconds / max(math.ceil(len(periods) / at_once), 1)
        return cls(now + seconds, now + clock.remaining_with_grace, share, periods, at_once)

    def clock(self, label: str, in_batch: list[str], mapping: float, building: float) -> Clock:
        """For the search in a period whose market took `mapping` seconds to explore, as its replay will.

        Each period to come needs both, and each in a later batch also `building`.
        """
        here = len(in_batch) - in_batch.index(label)
        later = (len(self.periods) - 1 - self.periods.index(in_batch[-1])) // self.at_once
        free = self.deadline - time() + mapping - later * building
        seconds = max(free / (here + later) - 2 * mapping, LEAST_SECONDS)
        kept_for_others = (here + later - 1) * KEPT * self.even_share
        spare = self.end_of_grace - time() - seconds - mapping - kept_for_others
        return Clock(seconds, max(min(spare, MOST_GRACE * self.even_share), 0))


@dataclass(frozen=True)
class Task:
    """What a pass asks of every batch.

    Attributes:
        multiplier: What each MWh at each site costs on top of the market's price.
        time: The run's own clock for a case without periods or targets, or else a share for each period.
        is_targeted: Whether the stacks are still to be brought to a target.
        finished: The periods that an earlier, stopped run finished.
    """

    multiplier: Floats
    time: Budget | Clock
    is_targeted: bool
    journal: Journal | None
    finished: Mapping[str, Fit]

    def keep(self, label: str, fit: Fit) -> None:
        if self.journal is not None and not fit.interrupted:
            self.journal.add(step_name(self.multiplier, label), fit)


def step_name(multiplier: Floats, label: str) -> str:
    return f"{multiplier.tolist()}, {label}"


class Fitted(NamedTuple):
    """A batch's fits, their replay unless a target is still to be met, and whether Ctrl-C came meanwhile."""

    fits: dict[str, Fit]
    results: xr.Dataset | None
    interrupted: bool


def fit_batch(batch: OpenBatch, task: Task) -> Fitted:
    """Without a target the stacks are final, so they are replayed while the market is at hand."""
    fits, cleared, clock = dict[str, Fit](), {}, Clock(math.inf)
    for label in batch.batch.periods:
        if clock.interrupted:
            raise KeyboardInterrupt
        if label in task.finished:
            fits[label] = task.finished[label]
            for message in fits[label].warnings:
                warn(message)
        else:
            fits[label], clock = _fit_period(batch, label, task)
        if not task.is_targeted and (stacks := fits[label].stacks):
            with clock.finishing():
                cleared[label] = batch.clear(label, stacks, fits[label].starts)
    with clock.finishing():
        results = None if task.is_targeted else _results(batch, fits, cleared)
    return Fitted(fits, results, clock.interrupted)


def _results(batch: OpenBatch, fits: dict[str, Fit], cleared: dict[str, list[Dispatch]]) -> xr.Dataset:
    if stacks := {label: fit.stacks for label, fit in fits.items() if fit.stacks}:
        truthful = {label: fit.solved.baseline.outcome for label, fit in fits.items()}
        return batch.results(stacks, cleared, truthful)
    points = [fit.solved.at_points for fit in fits.values() if fit.solved.at_points is not None]
    return xr.concat(points, "scenario").merge(site_data(batch.market.case))


def _fit_period(batch: OpenBatch, label: str, task: Task) -> tuple[Fit, Clock]:
    is_shared = isinstance(task.time, Budget)
    with noting_warnings() as warnings:
        problem = plain = batch.problem(label)
        if isinstance(task.time, Budget):
            to_come = [each for each in batch.batch.periods if each not in task.finished]
            done = len(task.finished) + task.time.periods.index(label)
            progress.report(
                f"Finding stacks: {done} of {len(task.finished) + len(task.time.periods)} periods"
            )
            building = batch.seconds_to_build_a_period()
            began = time()
            with progress.shown(False):
                plain.value_function  # noqa: B018
            problem = plain.charged(
                task.multiplier, task.time.clock(label, to_come, time() - began, building)
            )
        else:
            problem.clock = task.time
        with progress.shown(False) if is_shared else nullcontext():
            solved = solve_period(problem, plain, with_clairvoyant=batch.batch.is_kept)
        stacks, clock = solved.proposal.stacks, problem.clock
        was_cut_short = clock.interrupted
        with clock.finishing():
            subproblem = subproblem_of(plain, stacks) if task.is_targeted and stacks else None
            explanation = [] if is_shared else _explanation(problem.price_map, stacks)
            fit = Fit(
                solved,
                subproblem,
                list(plain.value_function.starts),
                explanation,
                list(warnings),
                was_cut_short,
            )
            task.keep(label, fit)
    return fit, clock


def _explanation(method: PriceMapMethod, stacks: Stacks | None) -> list[xr.Dataset]:
    best = method.clairvoyant()
    return [*method.explain(stacks), *([] if best is None else [prefixed(best, "clairvoyant_")])]
