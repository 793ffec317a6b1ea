"""Passes over a day, each of which solves every period at one multiplier and so bounds the day's total.

Only the targets link the periods, so they are relaxed with Lagrange multipliers (`multipliers.py`). The
periods' bounds plus `Targets.worth` then bound the day (docs/proof.md). Without targets there is one pass.
"""

from dataclasses import asdict, dataclass, replace
from functools import partial

import numpy as np
import xarray as xr

from linopy_dr.case import has_targets
from linopy_dr.errors import InputError, warn
from linopy_dr.formulation.proposal import Proposal
from linopy_dr.results.periods import period_means
from linopy_dr.runtime.arrays import Floats
from linopy_dr.runtime.clock import Clock
from linopy_dr.runtime.formatting import counted
from linopy_dr.runtime.journal import Journal, fingerprint
from linopy_dr.solving.day.batches import Day, is_day
from linopy_dr.solving.day.fits import Budget, Fit, Task, fit_batch, step_name
from linopy_dr.solving.day.multipliers import (
    best_multiplier,
    clairvoyant_bound,
    dual_value,
    first_multiplier,
    refined,
)
from linopy_dr.solving.day.subproblem import Subproblems
from linopy_dr.solving.day.targets import Targets, unreachable
from linopy_dr.solving.day.totals import joined
from linopy_dr.solving.day.tuning import LARGE_DAY_GAIN, LOOSE, MOST_PASSES, USEFUL_SHARE
from linopy_dr.solving.period import mean_proposal


@dataclass(frozen=True)
class Pass:
    """Every period's fit at one multiplier. Where there are no targets, `parts` has their replays."""

    multiplier: Floats
    fits: dict[str, Fit]
    parts: list[xr.Dataset]
    is_cut_short: bool = False  # Whether the time limit left no room for a further pass.
    other_bound: float = np.inf  # On the day, in $, from another multiplier.

    def claim(self, targets: Targets) -> Proposal:
        """What the periods together claim for the day, in $/h."""
        proposals = {label: fit.solved.proposal for label, fit in self.fits.items()}
        claim = mean_proposal(proposals, self._worth(targets))
        if claim.bound is not None:
            claim.bound = min(claim.bound, self.other_bound / (targets.hours * len(self.fits)))
        return replace(claim, stopped_by=claim.stopped_by or ("time limit" if self.is_cut_short else ""))

    def clairvoyant(self, targets: Targets) -> float | None:
        figures = [fit.solved.clairvoyant for fit in self.fits.values()]
        return None if None in figures else float(np.mean(np.array(figures))) + self._worth(targets)

    def total(self, targets: Targets) -> float:
        """The bound on the day in $, or where there is none an estimate of it."""
        proposals = (fit.solved.proposal for fit in self.fits.values())
        values = (each.objective if each.bound is None else each.bound for each in proposals)
        return targets.hours * sum(values) + targets.worth(self.multiplier)

    def truthful(self, case: xr.Dataset) -> xr.Dataset:
        return joined([fit.solved.baseline.outcome for fit in self.fits.values()], case)

    def _worth(self, targets: Targets) -> float:
        return targets.worth(self.multiplier) / (targets.hours * len(self.fits))


def journal_of(day: Day, resume: bool) -> Journal:
    """Shared only with a run of the same case, options and model files."""
    options = asdict(replace(day.options, cache=True))
    resume = resume and day.options.write_model is None  # A finished period would not write its model.
    return Journal(fingerprint(day.case, options, day.files.fingerprint), resume)


def fit_day(
    day: Day, targets: Targets, clock: Clock, journal: Journal | None = None
) -> tuple[Pass, Subproblems]:
    """The pass with the tightest bound, and the subproblems of all passes."""
    _check(day, targets)
    records = journal.read() if journal else {}
    fit_all = partial(_fit_all, day, clock, journal, records)
    if not has_targets(day.case):
        return fit_all(np.zeros(day.case.sizes["site"])), []
    if "target price" not in records:
        records["target price"] = first_multiplier(day, targets, clock)
        if journal:
            journal.add("target price", records["target price"])
    (multiplier, subproblems), passes = records["target price"], list[Pass]()
    while True:
        began = clock.elapsed
        passes.append(fit_all(multiplier))
        for known, fit in zip(subproblems, passes[-1].fits.values(), strict=True):
            known += [fit.subproblem] if fit.subproblem else []
        best = min(passes, key=lambda each: each.total(targets))
        if len(passes) == MOST_PASSES:
            return best, subproblems
        if clock.remaining <= 1.5 * (clock.elapsed - began):
            return replace(best, is_cut_short=True), subproblems
        multiplier = best_multiplier(targets, subproblems, multiplier, clock)
        multiplier = refined(targets, subproblems, multiplier)
        bound = best.total(targets)
        present, hoped = (dual_value(targets, subproblems, each) for each in (best.multiplier, multiplier))
        enough = max(day.options.gap, 0 if day.is_small else LARGE_DAY_GAIN) * max(abs(bound), 1)
        is_new = not any(np.array_equal(multiplier, each.multiplier) for each in passes)
        if not is_new or bound - hoped <= enough or present - hoped <= USEFUL_SHARE * enough:
            if day.is_small and bound - present > LOOSE * abs(bound):
                best = replace(best, other_bound=clairvoyant_bound(day, targets, clock))
            return best, subproblems


def _fit_all(day: Day, clock: Clock, journal: Journal | None, records: dict, multiplier: Floats) -> Pass:
    steps = {label: step_name(multiplier, label) for label in day.periods}
    finished = {label: records[step] for label, step in steps.items() if step in records}
    if finished:
        warn(f"Resuming after {len(finished)} of {counted(len(steps), 'period')}. --restart begins again.")
    to_come = [label for label in day.periods if label not in finished]
    at_once = day.workers.at_once if day.is_remote else 1
    time = Budget.of(clock, to_come, at_once) if is_day(day.case) else clock
    task = Task(multiplier, time, has_targets(day.case), journal, finished)
    fits, parts = dict[str, Fit](), []
    for found, results, interrupted in day.each(fit_batch, task, label="Finding stacks"):
        fits |= found
        parts += [] if results is None else [results]
        for label in found.keys() - finished.keys() if day.is_remote else ():
            task.keep(label, found[label])  # The worker may be on another computer.
        clock.interrupted |= interrupted
        if clock.interrupted and len(fits) < len(day.periods):
            raise KeyboardInterrupt
    return Pass(multiplier, fits, parts)


def _check(day: Day, targets: Targets) -> None:
    case, options = day.case, day.options
    if options.write_model and len(day.periods) > 1:
        raise InputError(
            "--write-model writes one MIP, and each period has its own. Choose one's --scenarios."
        )
    if not options.monotone and has_targets(case):
        raise InputError("--no-monotone gives no stacks with which to meet a target. Remove one of them.")
    least, most = (
        targets.hours * period_means(case, case[f"site_{name}_load"].values).sum(axis=0)
        for name in ("firm", "max")
    )
    for site in np.flatnonzero(targets.is_hard):
        if least[site] > targets.upper[site] + targets.tolerance[site]:
            raise unreachable(case, site, f"its firm load alone takes {least[site]:,.2f} MWh")
        if most[site] < targets.lower[site] - targets.tolerance[site]:
            raise unreachable(case, site, f"at its max_load it takes only {most[site]:,.2f} MWh")
