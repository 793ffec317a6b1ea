"""Stacks for every period of a day, and a bound on their total.

With a price on each MWh in place of the targets, the periods separate. For any such price, their bounds
plus `Targets.worth` bound the day (docs/proof.md).
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from linopy_dr.case import has_periods, has_targets
from linopy_dr.case.periods import of_period
from linopy_dr.errors import InputError, NoSolutionError, warn
from linopy_dr.pricemap.outlook import best_of
from linopy_dr.results.figures import RISK_FIGURES, gain_figures
from linopy_dr.runtime.arrays import Floats
from linopy_dr.runtime.clock import Clock
from linopy_dr.solving.day.fitting import Budget, Fit, fit_batch
from linopy_dr.solving.day.mixing import meeting_targets
from linopy_dr.solving.day.periods import Day
from linopy_dr.solving.day.pricing import Seen, priced, target_price
from linopy_dr.solving.day.results import by_period, day_results, joined, penalty_per_hour, totals
from linopy_dr.solving.day.targets import MET, Targets, unreachable
from linopy_dr.solving.guards import checked_bound

MOST_PASSES = 4
LOOSE_ON_A_LARGE_DAY = 0.01  # There a further pass takes minutes, so it must promise this share of the bound.


def plan(day: Day, clock: Clock) -> xr.Dataset:
    case, options = day.case, day.options
    targets, is_targeted = Targets.of(case), has_targets(case)
    best, seen = fit_day(day, targets, clock)
    price, fits, parts = best.price, best.fits, best.parts
    with clock.finishing():
        stacks = {label: fit.stacks for label, fit in fits.items() if fit.stacks is not None}
        truthful = joined([fit.truthful for fit in fits.values()], case)
        if is_targeted:
            stacks = meeting_targets(day, fits, seen, targets, price, truthful)
            starts = {label: fit.starts for label, fit in fits.items()}
            parts = day.replay(stacks, starts, {label: fit.truthful for label, fit in fits.items()})
        if stacks and is_targeted and (broken := _broken_periods(day, parts)):
            raise NoSolutionError(
                f"No admissible stacks were found: the best break the plant's limits in a scenario"
                f"{of_period(broken[0])}. "
                "Loosen the limits or the target, or raise --time-limit."
            )
        solution = _assembled(day, day_results(case, parts, stacks or None), fits, truthful, price)
    if clock.elapsed > 1.1 * options.time_limit + 5:
        warn(
            "The time limit cut the searches short, and the periods still had to be cleared. "
            "Raise --time-limit."
        )
    return solution


@dataclass(frozen=True)
class Pass:
    """Every period's fit at one price. Where there are no targets, `parts` has their replays."""

    price: Floats
    fits: dict[str, Fit]
    parts: list[xr.Dataset]

    def total(self, targets: Targets) -> float:
        """The bound on the day, or where there is none an estimate of it."""
        values = (fit.objective if fit.bound is None else fit.bound for fit in self.fits.values())
        return targets.hours * sum(values) + targets.worth(self.price)


def fit_day(day: Day, targets: Targets, clock: Clock) -> tuple[Pass, Seen]:
    """The pass with the tightest bound, and the outlooks of all passes."""
    _check(day, targets)
    if not has_targets(day.case):
        return _fit_all(day, np.zeros(day.case.sizes["site"]), clock), []
    (price, seen), passes = target_price(day, targets), list[Pass]()
    while True:
        began = clock.elapsed
        passes.append(_fit_all(day, price, clock))
        for outlooks, fit in zip(seen, passes[-1].fits.values(), strict=True):
            outlooks += [fit.outlook] if fit.outlook else []
        best = min(passes, key=lambda each: each.total(targets))
        if len(passes) == MOST_PASSES or clock.remaining < 1.5 * (clock.elapsed - began):
            return best, seen
        # At any price, the bound is at least what the bids seen so far are worth there.
        price, bound = priced(targets, seen, price), best.total(targets)
        known = (max(best_of(each, price, site).value(price) for site in range(price.size)) for each in seen)
        promise = bound - targets.hours * sum(known) - targets.worth(price)
        enough = max(day.options.gap, 0 if day.is_small else LOOSE_ON_A_LARGE_DAY) * max(abs(bound), 1)
        if promise <= enough or any(np.array_equal(price, each.price) for each in passes):
            return best, seen


def _fit_all(day: Day, price: Floats, clock: Clock) -> Pass:
    if not clock.remaining:
        raise NoSolutionError(
            f"No stacks were found within the time limit of {clock.limit:g} s. Raise --time-limit."
        )
    fits, parts, is_targeted = dict[str, Fit](), [], has_targets(day.case)
    budget = Budget.of(clock, list(day.periods), day.workers.jobs or 1)
    for found, results in day.each(fit_batch, price, budget, is_targeted, label="Finding stacks"):
        fits |= found
        parts += [] if results is None else [results]
        clock.interrupted |= any(fit.interrupted for fit in found.values())
        if clock.interrupted and len(fits) < len(day.periods):
            raise KeyboardInterrupt
    return Pass(price, fits, parts)


def _broken_periods(day: Day, parts: list[xr.Dataset]) -> list[str]:
    over_limit = joined([part[["over_limit"]] for part in parts], day.case).over_limit.values
    return [label for label, own in day.periods.items() if over_limit[own].any()]


def _check(day: Day, targets: Targets) -> None:
    case, options = day.case, day.options
    if options.write_model and len(day.periods) > 1:
        raise InputError(
            "--write-model writes one MIP, and each period has its own. Choose one's --scenarios."
        )
    if not options.monotone and has_targets(case):
        raise InputError("--no-monotone gives no stacks with which to meet a target. Remove one of them.")
    least, most = (
        targets.hours * by_period(case, case[f"site_{name}_load"].values).sum(axis=0)
        for name in ("firm", "max")
    )
    for site in np.flatnonzero(np.isinf(targets.penalty)):
        if least[site] > targets.most[site] + MET:
            raise unreachable(case, site, f"its firm load alone takes {least[site]:,.2f} MWh")
        if most[site] < targets.least[site] - MET:
            raise unreachable(case, site, f"at its max_load it takes only {most[site]:,.2f} MWh")


def _assembled(
    day: Day, results: xr.Dataset, fits: dict[str, Fit], truthful: xr.Dataset, price: Floats
) -> xr.Dataset:
    case, options, targets = day.case, day.options, Targets.of(day.case)
    hours, total = targets.hours * len(fits), results.attrs["total_profit"]

    def per_hour(figures: list[float | None]) -> float | None:
        known = [each for each in figures if each is not None]
        return (
            (targets.hours * sum(known) + targets.worth(price)) / hours if len(known) == len(fits) else None
        )

    objective = results.attrs["risk_adjusted_profit"]
    if not has_targets(case):
        fitted = float(np.mean([fit.objective for fit in fits.values()]))
        objective = fitted if options.as_published else max(objective, fitted)
    bound = per_hour([fit.bound for fit in fits.values()])
    if not (options.as_published and has_targets(case)):
        bound = checked_bound(bound, objective)
    gap = None if bound is None else (bound - objective) / max(abs(bound), 1)
    names = {
        name: f"truthful_{'site_' if name == 'profit' else ''}{name}"
        for name in truthful
        if name != "scenario_period"
    }
    results = results.assign(truthful[list(names)].rename(names))
    if has_periods(case):
        results["period_truthful_profit"] = ("period", by_period(case, truthful.profit.sum("site").values))
    if has_targets(case):
        results["target_price"] = ("site", price)
    results.attrs = {
        **{name: results.attrs[name] if options.monotone else None for name in RISK_FIGURES},
        "objective": objective,
        "bound": bound,
        "gap": gap,
        **dict.fromkeys(("solver_bound", "solver_gap", "conditional_bound")),
        "status": "optimal" if gap is not None and gap <= options.gap + 1e-12 else "feasible",
        "truthful_profit": totals(case, truthful)[0] / hours,
        "clairvoyant_profit": per_hour([fit.clairvoyant for fit in fits.values()]),
        **gain_figures(case, results, penalty_per_hour(case, truthful) - penalty_per_hour(case, results)),
        "total_profit": total if options.monotone else None,
        "total_bound": None if bound is None else bound * hours,
        "formulation": options.formulation,
        "solver": options.solver,
        "as_published": int(options.as_published),
        "monotone": int(options.monotone),
    } | {name: value for name, value in results.attrs.items() if name not in (*RISK_FIGURES, "total_profit")}
    return results
