"""A solution: the best pass's stacks, brought to any target by a master problem, replayed and judged."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from linopy_dr.case import has_periods, has_targets
from linopy_dr.case.periods import of_period
from linopy_dr.errors import NoSolutionError, warn
from linopy_dr.results.describe import prefixed
from linopy_dr.results.figures import GAINS, RISK_FIGURES, gain_figures, profit_figures
from linopy_dr.results.periods import period_means
from linopy_dr.runtime import progress
from linopy_dr.runtime.arrays import Floats
from linopy_dr.runtime.clock import Clock
from linopy_dr.runtime.journal import Journal
from linopy_dr.solving.cautions import caveats
from linopy_dr.solving.day.batches import Day, is_day
from linopy_dr.solving.day.fits import Fit
from linopy_dr.solving.day.master import Master
from linopy_dr.solving.day.passes import Pass, fit_day
from linopy_dr.solving.day.subproblem import ROUNDING, Subproblems
from linopy_dr.solving.day.targets import Targets, unreachable
from linopy_dr.solving.day.totals import day_results, joined, penalty_per_hour, totals
from linopy_dr.solving.verdict import bound_covers, confirmed, last_check
from linopy_dr.stacks.arrays import Stacks


class Schedule(NamedTuple):
    """Each period's stacks, with the load expected of them over (period, site), and their value in $/h."""

    stacks: dict[str, Stacks]
    load: Floats
    value: float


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
        by_period = period_means(case, truthful.profit.sum("site").values)
        solution["period_truthful_profit"] = ("period", by_period)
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
