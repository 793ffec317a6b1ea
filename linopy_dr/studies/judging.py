"""Table VIII: policies fitted to some scenarios, and judged on the others."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from typing import Unpack

import numpy as np
import xarray as xr

from linopy_dr.case import select_scenarios
from linopy_dr.errors import InputError
from linopy_dr.results.describe import PROFIT
from linopy_dr.runtime import progress
from linopy_dr.solving.problem import Problem
from linopy_dr.solving.simulation import Source
from linopy_dr.stacks.arrays import BID, DECIMALS, Stacks
from linopy_dr.stacks.rules import floor_to
from linopy_dr.studies.expected_scenario import expected_scenario
from linopy_dr.studies.journal import Record
from linopy_dr.studies.running import (
    Run,
    Shared,
    checked_sizes,
    fitted,
    judged,
    possible,
    subset,
    warn_of_broken_limits,
    whole,
)
from linopy_dr.studies.sampling import MOST_DRAWS, fit_and_judge

TICKS_ASIDE = (0, -1, 1, -2, 2)
MEANINGS = {
    "probability": ("probability of the scenario", "1"),
    "trained_on": ("whether the policies were fitted to the scenario", "1"),
    "profit": ("profit under the policy", PROFIT),
    "over_limit": ("whether the outcome breaks a limit of the plant", "1"),
    "mean_profit": ("expected profit over the other scenarios", PROFIT),
    "min_profit": ("lowest profit in the other scenarios", PROFIT),
    "max_profit": ("highest profit in the other scenarios", PROFIT),
    "fitted_profit": ("expected profit over the training scenarios", PROFIT),
}


def policies(
    case: Source,
    *,
    train: Sequence[str] | None = None,
    sizes: Sequence[int] | None = None,
    draws: int | None = None,
    seed: int = 0,
    **shared: Unpack[Shared],
) -> xr.Dataset:
    """Compare the clairvoyant, stochastic, expected-value and truthful policies on unseen scenarios.

    `train` is by default the first, third, fifth... scenario. `sizes` adds stochastic policies fitted to
    `draws` random samples (five by default) of each size from `train`, named `stochastic_SIZE_DRAW`.
    """
    run = Run("policies", case, shared)
    training, count = _training(run.case, train), run.case.sizes["scenario"]
    seed = whole("seed", seed, 0, 2**31 - 1)
    steps: dict[str, Callable[[], Record]] = {
        "clairvoyant": lambda: _clairvoyant(run.whole),
        "stochastic": partial(fit_and_judge, run, training),
        "expected_value": lambda: judged(run.whole, expected_value_stacks(run, training)),
        "truthful": lambda: judged(run.whole, run.whole.part(training).survey.truthful),
    }
    if sizes is not None:
        population = np.intersect1d(training, possible(run.case))
        numbers = range(1, whole("draws", 5 if draws is None else draws, 1, MOST_DRAWS) + 1)
        for size, draw in product(checked_sizes(sizes, population.size, ", the training scenarios"), numbers):
            steps[f"stochastic_{size}_{draw}"] = partial(
                fit_and_judge, run, subset(population, size, draw, seed)
            )
    elif draws is not None:
        raise InputError("--draws needs --sizes, the size of each sample. Give both, or neither.")
    run.take(steps, training=training, seed=seed)

    dims, names = ("policy", "scenario"), list(steps)
    result = xr.Dataset(
        {
            "probability": ("scenario", run.case.probability.values),
            "trained_on": ("scenario", np.isin(np.arange(count), training)),
            "profit": (dims, run.gathered(names, "profit", np.full(count, np.nan))),
            "over_limit": (dims, run.gathered(names, "over_limit", np.zeros(count, bool))),
        },
        coords={"policy": names, "scenario": run.case.scenario.values},
    )
    unseen = result.isel(scenario=np.setdiff1d(possible(run.case), training))
    result["mean_profit"] = unseen.profit.weighted(unseen.probability).mean("scenario")
    result["min_profit"] = unseen.profit.min("scenario", skipna=False)
    result["max_profit"] = unseen.profit.max("scenario", skipna=False)
    result["fitted_profit"] = result.profit.weighted(result.probability * result.trained_on).mean("scenario")
    warn_of_broken_limits(result.over_limit)
    return run.labelled(result, MEANINGS, seed=seed)


def _training(case: xr.Dataset, train: Sequence[str] | None) -> list[int]:
    if train is None:
        chosen = possible(case)[::2]
    else:
        chosen = case.indexes["scenario"].get_indexer(select_scenarios(case, train).indexes["scenario"])
    if not np.setdiff1d(possible(case), chosen).size:
        raise InputError(
            "No scenario is left to judge the policies on. Give a case with at least two scenarios, "
            "and leave one that can happen out of --train."
        )
    return sorted(chosen.tolist())


def _clairvoyant(problem: Problem) -> Record:
    best = problem.price_map.clairvoyant()
    return {} if best is None else {"profit": best.profit.sum("site").values}


def expected_value_stacks(run: Run, training: Sequence[int]) -> Stacks:
    """The expected scenario's best quantities, with the bid at the shortfall price and ILR at zero."""
    with progress.shown(False):
        problem = run.problem(expected_scenario(run.whole.part(training))).part([0])
        points, rules = problem.survey.clairvoyant, problem.survey.rules
        best = points.cleared[0] if points else problem.replayer.clear(fitted(problem)[0])[0].cleared
        price = np.zeros((*best.shape, 1))
        price[:, BID] = floor_to(float(run.case.energy_shortfall_price), rules.price_tick)

        def stacks(quantity: np.ndarray) -> Stacks:
            width = np.round(quantity, DECIMALS).clip(0, floor_to(rules.most, rules.quantity_tick))
            return Stacks(price, np.minimum(width, width[:, :1])[..., None])

        # The optimum sits on corners, where the price is not unique. Find the side of each that pays.
        quantity = np.round(best / rules.quantity_tick) * rules.quantity_tick
        moves = np.array([[bid] + [ilr] * (best.shape[1] - 1) for bid, ilr in product(TICKS_ASIDE, repeat=2)])
        for site in 2 * list(range(len(best))) if len(best) > 1 else [0]:
            here = rules.quantity_tick * (np.arange(len(best)) == site)[:, None]
            nearby = [quantity + here * move for move in moves]
            quantity = max(nearby, key=lambda each: _least_profit(problem, stacks(each)))
    return stacks(quantity)


def _least_profit(problem: Problem, stacks: Stacks) -> float:
    """In a problem of one scenario, with any tie settled against the consumer."""
    cleared, payoff = problem.replayer.clear(stacks)[0], problem.survey.payoff
    outcomes = np.array([(cleared.cleared, cleared.price), *cleared.other_outcomes])
    profit, is_admitted = payoff.at(np.array(0), outcomes.reshape(len(outcomes), -1))
    return round(float(profit.min()), 7) if is_admitted[0] else -np.inf
