"""Table VI: how much more do stacks earn when they are fitted to more scenarios?"""

from collections.abc import Sequence
from functools import partial
from typing import Unpack

import numpy as np
import xarray as xr

from linopy_dr.results.describe import PROFIT
from linopy_dr.results.replay import expected
from linopy_dr.solving.simulation import Source
from linopy_dr.studies.journal import Record
from linopy_dr.studies.running import (
    Run,
    Shared,
    checked_sizes,
    fitted,
    gap_of,
    judged,
    possible,
    replayed,
    subset,
    warn_of_broken_limits,
    whole,
)

SIZES = (1, 2, 4, 6, 8, 16, 36)
MOST_DRAWS = 10_000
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
    **shared: Unpack[Shared],
) -> xr.Dataset:
    """Fit stacks to random samples of each size, and clear all the scenarios with them."""
    run = Run("sample-size", case, shared)
    population, count = possible(run.case), run.case.sizes["scenario"]
    if sizes is None:
        sizes = [size for size in SIZES if size <= population.size]
    sizes = checked_sizes(sizes, population.size, ", the case's scenarios")
    numbers, seed = range(1, whole("draws", draws, 1, MOST_DRAWS) + 1), whole("seed", seed, 0, 2**31 - 1)
    names = [[f"sample size {size}, draw {draw}" for draw in numbers] for size in sizes]
    drawn = np.zeros((len(sizes), len(numbers), count), bool)
    steps = {YARDSTICKS: partial(_yardsticks, run)}
    for row, column in np.ndindex(drawn.shape[:2]):
        sample = subset(population, sizes[row], numbers[column], seed)
        drawn[row, column, sample] = True
        steps[names[row][column]] = partial(fit_and_judge, run, sample)
    run.take(steps, seed=seed)

    dims = ("sample_size", "draw", "scenario")
    result = xr.Dataset(
        {
            "probability": ("scenario", run.case.probability.values),
            "drawn": (dims, drawn),
            "profit": (dims, run.gathered(names, "profit", np.full(count, np.nan))),
            "over_limit": (dims, run.gathered(names, "over_limit", np.zeros(count, bool))),
            "gap": (dims[:2], run.gathered(names, "gap")),
            "solve_seconds": (dims[:2], run.gathered(names, "seconds")),
        },
        coords={"sample_size": sizes, "draw": list(numbers), "scenario": run.case.scenario.values},
    )
    for name, among in (("expected", True), ("fitted", result.drawn), ("unseen", ~result.drawn)):
        result[f"{name}_profit"] = result.profit.weighted(result.probability * among).mean("scenario")
    by_draw = result.expected_profit.to_pandas()
    result["mean_profit"] = ("sample_size", by_draw.mean(axis=1).to_numpy())
    result["std_profit"] = ("sample_size", by_draw.std(axis=1).to_numpy())
    warn_of_broken_limits(result.over_limit)
    return run.labelled(result, MEANINGS, seed=seed, **run.records[YARDSTICKS])


def fit_and_judge(run: Run, sample: Sequence[int]) -> Record:
    part = run.whole.part(sample)
    stacks, proposal = fitted(part)
    return {"seconds": part.clock.elapsed, "gap": gap_of(proposal), **judged(run.whole, stacks)}


def _yardsticks(run: Run) -> Record:
    problem = run.whole
    return {
        "truthful_profit": expected(run.case, replayed(problem, problem.survey.truthful).profit),
        "clairvoyant_profit": problem.price_map.clairvoyant_profit(),
    }
