"""Cross-validation: what stacks earn on scenarios that they were not fitted to."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from linopy_dr.case import periods_of
from linopy_dr.case.periods import of_period
from linopy_dr.errors import InputError, warn
from linopy_dr.formulation.options import Options
from linopy_dr.formulation.proposal import Proposal
from linopy_dr.results.periods import period_means
from linopy_dr.runtime import progress
from linopy_dr.runtime.arrays import Floats
from linopy_dr.runtime.formatting import counted
from linopy_dr.solving.day.batches import Day, OpenBatch
from linopy_dr.solving.day.totals import joined
from linopy_dr.solving.period import find_stacks
from linopy_dr.solving.problem import Problem


def validated(day: Day, solution: xr.Dataset, folds: int) -> xr.Dataset:
    """The solution, with each scenario's held-out profit and their mean. The folds are within each period.

    They are fitted at the targets' price. Their energy differs from the solution's, and the difference is
    charged at that price, so that stacks do not gain by missing a target.
    """
    case = day.case
    price = solution.target_price.values if "target_price" in solution else np.zeros(case.sizes["site"])
    seconds = day.options.time_limit / len(day.periods)
    held_out = joined(list(day.each(_held_out, price, folds, seconds, label="Validating")), case)
    if broken := int(held_out.over_limit.any("site").sum()):
        warn(
            f"Stacks fitted to the other folds break the plant's limits in {counted(broken, 'scenario')}, so "
            "there is no validated profit. Expect the same of the stacks written, on scenarios not given."
        )
        profit = held_out.profit.where(~held_out.over_limit.any("site"))
        return solution.assign(validated_site_profit=profit).assign_attrs(validated_profit=None, folds=folds)
    more_profit, more_load = (
        (held_out[name] - solution[name]).transpose("scenario", "site").values for name in ("profit", "load")
    )
    change = period_means(case, more_profit.sum(axis=1) - more_load @ price).mean()
    return solution.assign(validated_site_profit=held_out.profit).assign_attrs(
        validated_profit=solution.attrs["expected_profit"] + float(change), folds=folds
    )


def _held_out(batch: OpenBatch, price: Floats, folds: int, seconds: float) -> xr.Dataset:
    def propose(training: Problem) -> Proposal:
        return find_stacks(training.charged(price, training.clock) if price.any() else training)

    with progress.shown(False):
        problems = (batch.problem(label) for label in batch.batch.periods)
        return xr.concat([cross_validate(each, folds, propose, seconds) for each in problems], "scenario")


def cross_validate(
    problem: Problem, folds: int, propose: Callable[[Problem], Proposal], seconds: float | None = None
) -> xr.Dataset:
    """Each scenario's profit and load under stacks fitted without its fold. Folds take scenarios in turn."""
    fold_of = np.arange(problem.case.sizes["scenario"]) % folds
    parts = []
    for fold in range(folds):
        training = problem.part(np.flatnonzero(fold_of != fold).tolist(), seconds)
        stacks = propose(training).stacks
        if training.clock.interrupted:
            raise KeyboardInterrupt
        assert stacks is not None
        held_out = problem.part(np.flatnonzero(fold_of == fold).tolist())
        parts.append(held_out.replayer.outcome(stacks)[["profit", "load", "over_limit"]])
    return xr.concat(parts, "scenario").sel(scenario=problem.case.scenario)


def check_folds(case: xr.Dataset, options: Options, folds: int) -> None:
    if not options.monotone:
        raise InputError("--validate needs stacks, and --no-monotone gives none. Leave one of them out.")
    for label, own in periods_of(case).items():
        if not 2 <= folds <= own.size:
            raise InputError(
                f"--validate is {folds}. "
                f"Give at least 2 folds, and no more than the {own.size} scenarios{of_period(label)}."
            )
    if not (case.probability > 0).all():
        raise InputError(
            "--validate needs every scenario to have a probability above zero. Leave the others out."
        )
