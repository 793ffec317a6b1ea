"""Cross-validation: what stacks earn on scenarios that they were not fitted to."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from linopy_dr.case import periods_of
from linopy_dr.case.periods import of_period
from linopy_dr.errors import InputError
from linopy_dr.formulation.options import Options
from linopy_dr.formulation.proposal import Proposal
from linopy_dr.solving.problem import Problem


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
        parts.append(held_out.replayer.outcome(stacks)[["profit", "load"]])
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
