"""Stacks for every period of a day, and a bound on their total.

Only the targets link the periods, so they are relaxed with Lagrange multipliers (`multipliers.py`). Each pass
solves every period at one multiplier, and the periods' bounds plus `Targets.worth` then bound the day
(docs/proof.md). A restricted master problem (`master.py`) chooses the stacks that meet the targets.
"""

from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from linopy_dr.case import has_periods, has_targets
from linopy_dr.case.periods import of_period
from linopy_dr.errors import InputError, NoSolutionError, warn
from linopy_dr.formulation.proposal import Proposal
from linopy_dr.results.describe import prefixed
from linopy_dr.results.figures import GAINS, RISK_FIGURES, gain_figures, profit_figures
from linopy_dr.results.periods import period_means
from linopy_dr.runtime import progress
from linopy_dr.runtime.arrays import Floats
from linopy_dr.runtime.clock import Clock
from linopy_dr.runtime.formatting import counted
from linopy_dr.runtime.journal import Journal, fingerprint
from linopy_dr.solving.cautions import caveats
from linopy_dr.solving.day.fitting import Budget, Fit, Task, fit_batch, step_name
from linopy_dr.solving.day.master import Master
from linopy_dr.solving.day.multipliers import (
    best_multiplier,
    clairvoyant_bound,
    dual_value,
    first_multiplier,
    refined,
)
from linopy_dr.solving.day.periods import Day, is_day
from linopy_dr.solving.day.results import day_results, joined, penalty_per_hour, totals
from linopy_dr.solving.day.subproblem import ROUNDING, Subproblems
from linopy_dr.solving.day.targets import Targets, unreachable
from linopy_dr.solving.day.tuning import LARGE_DAY_GAIN, LOOSE, MOST_PASSES, USEFUL_SHARE
from linopy_dr.solving.period import mean_proposal
from linopy_dr.solving.verdict import bound_covers, confirmed, last_check
from linopy_dr.stacks.arrays import Stacks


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


class Schedule(NamedTuple):
    """Each period's stacks, with the load expected of them over (period, site), and their value in $/h."""

    stacks: dict[str, Stacks]
    load: Floats
    value: float


def journal_of(day: Day, resume: bool) -> Journal:
    """Shared only with a run of the same case, options and model files."""
    options = asdict(replace(day.options, cache=True))
    resume = resume and day.options.write_model is None  # A finished period would not write its model.
    return Journal(fingerprint(day.case, options, day.files.fingerprint), resume)


def plan(day: Day, clock: Clock, journal: Journal | None = None) -> xr.Dataset:
    """The solution: every period's stacks, replayed, judged, and set beside truthful bidding."""
    targets = Targets.of(day.case)
    best, subproblems = fit_day(day, targets, clock, journal)
    fits, parts = best.fits, best.parts
    with clock.finishing():
        stacks = {label: fit.stacks for label, fit in fits.items() if fit.stacks is not None}
        baselines = {label: fit.solved.baseline.outcome for label, fit in fits.items()}
        truthful, predicted = best.truthful(day.case), None
        if has_targets(day.case):
            stacks, load, predicted = meet_targets(day, targets, best, subproblems, clock)
            _refuse_broken_targets(day, targets, targets.hours * load.sum(axis=0))
            parts = day.replay(stacks, {label: fit.starts for label, fit in fits.items()}, baselines)
            _refuse_broken_limits(day, parts)
        solution = _judged(day, day_results(day.case, parts, stacks or None), best, truthful, predicted)
    if is_day(day.case) and clock.elapsed > 1.1 * day.options.time_limit + 5:
        warn(
            "The time limit cut the searches short, and the periods still had to be cleared. "
            "Raise --time-limit."
        )
    return solution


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


def meet_targets(day: Day, targets: Targets, best: Pass, subproblems: Subproblems, clock: Clock) -> Schedule:
    """The master problem's stacks, or the truthful ones if those are allowed and earn more."""
    progress.report("Meeting the target")
    case, labels, fits = day.case, list(day.periods), list(best.fits.values())
    fitted = [fit.subproblem.column for fit in fits if fit.subproblem]
    # A large day keeps no market at hand, and has so many columns that it needs none.
    problem_of = (lambda period: day.problem(labels[period])) if day.is_small else None
    with progress.shown(False):
        chosen = Master(fitted, subproblems, targets, best.multiplier, day.options).solve(clock, problem_of)
    chosen = [column.subproblem.made_safe(column, best.multiplier) for column in chosen]
    load = np.array([column.load for column in chosen])
    energy = targets.hours * load.sum(axis=0)
    value = (sum(column.profit for column in chosen) - targets.cost(energy) / targets.hours) / len(labels)

    truthful = best.truthful(case)
    if not _why_truthful_is_not_allowed(day, fits, truthful):
        plain = profit_figures(case, truthful, penalty_per_hour(case, truthful))["risk_adjusted_profit"]
        if plain > value + ROUNDING * abs(value) or targets.is_broken(energy).any():
            stacks = {label: fit.truthful_stacks for label, fit in best.fits.items() if fit.truthful_stacks}
            return Schedule(stacks, period_means(case, truthful["load"].values), plain)
    return Schedule({label: column.stacks for label, column in zip(labels, chosen, strict=True)}, load, value)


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


def _refuse_broken_targets(day: Day, targets: Targets, energy: Floats) -> None:
    for site in np.flatnonzero(targets.is_broken(energy)):
        nearest = f"{energy[site]:,.2f} MWh, which misses it by {targets.outside(energy)[site]:,.3g}"
        reason = f"the nearest that stacks came within the plant's limits is {nearest}"
        raise unreachable(day.case, site, reason)


def _refuse_broken_limits(day: Day, parts: list[xr.Dataset]) -> None:
    over_limit = joined([part[["over_limit"]] for part in parts], day.case).over_limit.values
    for label, own in day.periods.items():
        if over_limit[own].any():
            raise NoSolutionError(
                "No admissible stacks were found: the best break the plant's limits in a scenario"
                f"{of_period(label)}. Loosen the limits or the target, or raise --time-limit."
            )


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


def _judged(
    day: Day, results: xr.Dataset, best: Pass, truthful: xr.Dataset, predicted: float | None
) -> xr.Dataset:
    """The replay's results, with the yardsticks and the figures of the last check.

    `predicted` is the value that the master problem expects, where there are targets.
    """
    case, options, targets = day.case, day.options, Targets.of(day.case)
    fits, claim, hours = list(best.fits.values()), best.claim(targets), targets.hours * len(best.fits)
    penalty, lost_to_ticks = penalty_per_hour(case, results), None
    if has_targets(case):  # The periods' own objectives miss the target, so no stacks earn their sum.
        proposals = [fit.solved.proposal for fit in fits]
        lost = [each.objective - each.predicted for each in proposals if each.predicted is not None]
        lost_to_ticks = sum(lost) / len(fits)
        claim.objective, claim.predicted = results.attrs["risk_adjusted_profit"], predicted
        at_stake = float(period_means(case, results.tie_range.values).mean())
        claim = claim if options.as_published else confirmed(claim, claim.objective, at_stake)
        if options.as_published and claim.bound is not None:
            claim.objective = min(claim.objective, claim.bound)
    verdict = last_check(
        case,
        options,
        claim,
        results if options.monotone else None,
        clairvoyant=best.clairvoyant(targets),
        penalty=penalty,
        lost_to_ticks=lost_to_ticks,
    )

    others = [part for fit in fits for part in fit.explanation]
    if at_points := [fit.solved.at_points for fit in fits if fit.solved.at_points is not None]:
        others.append(prefixed(joined(at_points, case), "model_"))
    if not (why_not := _why_truthful_is_not_allowed(day, fits, truthful)):
        others.append(prefixed(truthful, "truthful_"))
    attrs = results.attrs
    solution = xr.merge([results, *others], compat="override", join="outer")
    if why_not:
        solution = solution.drop_vars(GAINS, errors="ignore")
    elif has_periods(case):
        solution["period_truthful_profit"] = (
            "period",
            period_means(case, truthful.profit.sum("site").values),
        )
    if has_targets(case):
        solution["target_price"] = ("site", best.multiplier)

    if not options.monotone:
        attrs = attrs | dict.fromkeys(attrs.keys() & {*RISK_FIGURES, "total_profit"})
    solution.attrs = {
        **{name: attrs[name] for name in RISK_FIGURES},
        **verdict.figures(),
        "bound_covers": None if verdict.bound is None or not options.monotone else bound_covers(case),
        "solver_bound": claim.solver_bound,
        "solver_gap": claim.solver_gap,
        "conditional_bound": claim.conditional_bound,
        "truthful_profit": None if why_not else totals(case, truthful)[0] / hours,
        "truthful_note": why_not,
        **gain_figures(case, solution, penalty_per_hour(case, truthful) - penalty),
        **({"total_bound": None if verdict.bound is None else verdict.bound * hours} if is_day(case) else {}),
        "formulation": options.formulation,
        "solver": options.solver,
        "as_published": int(options.as_published),
        "monotone": int(options.monotone),
        **claim.details,
        **attrs,
        "caveats": caveats(case, solution, is_contradicted=claim.stopped_by == "replay"),
    }
    return solution


def _why_truthful_is_not_allowed(day: Day, fits: list[Fit], truthful: xr.Dataset) -> str | None:
    if truthful.over_limit.any():
        broken = "the plant's limits"
    elif any(fit.truthful_stacks is None for fit in fits):
        broken = "the rules for stacks"
    elif Targets.of(day.case).is_broken(totals(day.case, truthful)[1]).any():
        broken = "the target, which is a hard limit"
    else:
        return None
    return f"Truthful bids would break {broken}, so there is no comparison with them."
