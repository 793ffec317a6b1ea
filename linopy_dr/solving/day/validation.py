"""Cross-validation of a day: the folds are within each period."""

import numpy as np
import xarray as xr

from linopy_dr.formulation.proposal import Proposal
from linopy_dr.runtime import progress
from linopy_dr.runtime.arrays import Floats
from linopy_dr.solving.day.periods import Day, OpenBatch
from linopy_dr.solving.day.results import by_period, joined
from linopy_dr.solving.fitting import find_stacks
from linopy_dr.solving.problem import Problem
from linopy_dr.solving.validation import cross_validate


def validate_day(day: Day, plan: xr.Dataset, folds: int) -> tuple[xr.DataArray, float]:
    """Each scenario's held-out profit, and the plan's expected profit with those in place of its own.

    The folds are fitted at the targets' price. Their energy differs from the plan's, and the difference is
    charged at that price, so that stacks do not gain by missing a target.
    """
    case = day.case
    price = plan.target_price.values if "target_price" in plan else np.zeros(case.sizes["site"])
    seconds = day.options.time_limit / len(day.periods)
    held_out = joined(list(day.each(_held_out, price, folds, seconds, label="Validating")), case)
    profit, load = (
        (held_out[name] - plan[name]).transpose("scenario", "site").values for name in ("profit", "load")
    )
    change = by_period(case, profit.sum(axis=1) - load @ price).mean()
    return held_out.profit, plan.attrs["expected_profit"] + float(change)


def _held_out(batch: OpenBatch, price: Floats, folds: int, seconds: float) -> xr.Dataset:
    def propose(training: Problem) -> Proposal:
        return find_stacks(training.charged(price, training.clock))

    with progress.shown(False):
        parts = [
            cross_validate(batch.problem(label), folds, propose, seconds) for label in batch.batch.periods
        ]
    return xr.concat(parts, "scenario")
