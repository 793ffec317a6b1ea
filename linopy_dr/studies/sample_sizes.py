"""Table VI: how much more do stacks earn when they are fitted to more scenarios?"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from linopy_dr.formulation.proposal import Proposal
from linopy_dr.results.describe import PROFIT
from linopy_dr.results.replay import expected
from linopy_dr.solving.cautions import caveats
from linopy_dr.solving.simulation import Source
from linopy_dr.solving.verdict import last_check
from linopy_dr.studies.options import checked_draws, checked_seed, checked_sizes, possible, sample_of
from linopy_dr.studies.runner import Runner
from linopy_dr.studies.trials import (
    Record,
    mean_profit,
    out_of_sample,
    truthful_stacks_of,
    warn_of_broken_limits,
)

SIZES = (1, 2, 4, 6, 8, 16, 36)
YARDSTICKS = "truthful and clairvoyant profit"
MEANINGS = {
    "sample_size": ("scenarios that the stacks are fitted to", "1"),
    "probability": ("probability of the scenario", "1"),
    "drawn": ("whether the scenario is in the sample", "1"),
    "profit": ("profit from clearing the scenario with the sample's stacks", PROFIT),
    "over_limit": ("whether the outcome breaks a limit of the plant", "1"),
    "expected_profit": ("expected profit over all the scenarios", PROFIT),
    "mean_profit": ("mean of the expected profit over the draws", PROFIT),
    "std_profit": ("sample standard deviation of the expected profit over the draws", PROFIT),
    "fitted_profit": ("expected profit over the sample", PROFIT),
    "unseen_profit": ("expected profit over the scenarios outside the sample", PROFIT),
    "gap": ("proven gap on the sample", "1"),
    "solve_seconds": ("time to fit the stacks, once the scenarios are mapped", "s"),
}


def sample_size(
    case: Source,
    *,
    sizes: Sequence[int] | None = None,
    draws: int = 6,
    seed: int = 0,
    **shared: Any,
) -> xr.Dataset:
    """Fit stacks to random samples of each size, and clear all the scenarios with them.

    Args:
        case: A path, the name of a bundled case, or a dataset from `load_case`.
        sizes: The numbers of scenarios in a sample.
        draws: Samples of each size.
        seed: Of the samples.
        shared: Those of `SharedOptions`.
    """
    run = Runner("sample-size", case, shared)
    population, count = possible(run.case), run.case.sizes["scenario"]
    if sizes is None:
        sizes = [size for size in SIZES if size <= population.size]
    sizes = checked_sizes(sizes, population.size, ", the case's scenarios")
    numbers, seed = checked_draws(draws), checked_seed(seed)
    names = [[f"sample size {size}, draw {draw}" for draw in numbers] for size in sizes]
    drawn = np.zeros((len(sizes), len(numbers), count), bool)
    steps = {YARDSTICKS: partial(_yardsticks, run)}
    for row, column in np.ndindex(drawn.shape[:2]):
        sample = sample_of(population, sizes[row], numbers[column], seed)
        drawn[row, column, sample] = True
        steps[names[row][column]] = partial(_trial, run, sample)
    run.take(steps, seed=seed)

    dims = ("sample_size", "draw", "scenario")
    outcomes = run.outcomes(names, {"sample_size": sizes, "draw": numbers})
    result = xr.Dataset(
        {
            "probability": ("scenario", run.case.probability.values),
            "drawn": (dims, drawn),
            "profit": outcomes.profit.sum("site", skipna=False),
            "over_limit": outcomes.over_limit.any("site"),
            "gap": (dims[:2], run.gathered(names, "gap")),
            "solve_seconds": (dims[:2], run.gathered(names, "seconds")),
        },
    )
    for name, among in (("expected", True), ("fitted", result.drawn), ("unseen", ~result.drawn)):
        result[f"{name}_profit"] = mean_profit(result.profit, result.probability * among)
    # Draws that are still to come are left out of the mean, but one that breaks a limit is not.
    is_broken = (result.over_limit & (result.probability > 0)).any(["draw", "scenario"])
    by_draw = result.expected_profit.where(~is_broken).to_pandas()
    result["mean_profit"] = ("sample_size", by_draw.mean(axis=1).to_numpy())
    result["std_profit"] = ("sample_size", by_draw.std(axis=1).to_numpy())
    warn_of_broken_limits(result.over_limit)
    yardsticks = dict(run.records[YARDSTICKS])
    if result.expected_profit.notnull().any():
        best, clairvoyant = (
            Proposal(float(result.expected_profit.max())),
            yardsticks.get("clairvoyant_profit"),
        )
        verdict = last_check(run.case, run.options, best, None, clairvoyant=clairvoyant)
        yardsticks["clairvoyant_profit"] = verdict.clairvoyant_profit
    return run.labelled(result, MEANINGS, caveats=caveats(run.case, outcomes), seed=seed, **yardsticks)


def _trial(run: Runner, sample: Sequence[int]) -> Record:
    return out_of_sample(run.mapped, sample)


def _yardsticks(run: Runner) -> Record:
    truthful = run.mapped.replayer.outcome(truthful_stacks_of(run.mapped))
    return {
        "truthful_profit": None if truthful.over_limit.any() else expected(run.case, truthful.profit),
        "clairvoyant_profit": run.mapped.price_map.clairvoyant_profit(),
    }
