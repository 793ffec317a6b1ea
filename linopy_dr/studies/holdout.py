"""Table VIII: policies fitted to some scenarios, and judged on the others."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from linopy_dr.case import select_scenarios
from linopy_dr.errors import InputError
from linopy_dr.formulation.proposal import Proposal
from linopy_dr.results.describe import PROFIT
from linopy_dr.solving.baseline import within_rules
from linopy_dr.solving.cautions import caveats
from linopy_dr.solving.problem import Problem
from linopy_dr.solving.simulation import Source
from linopy_dr.solving.verdict import last_check
from linopy_dr.stacks.arrays import BID, DECIMALS, Stacks
from linopy_dr.stacks.rules import floor_to
from linopy_dr.studies.expected_scenario import expected_scenario
from linopy_dr.studies.options import checked_draws, checked_seed, checked_sizes, possible, sample_of
from linopy_dr.studies.runner import Runner
from linopy_dr.studies.trials import (
    OUTCOMES,
    Record,
    fitted,
    mean_profit,
    out_of_sample,
    replayed,
    truthful_stacks_of,
    warn_of_broken_limits,
)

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
    "gap": ("proven gap: on the training scenarios, or the clairvoyant's on all", "1"),
}


def policies(
    case: Source,
    *,
    train: Sequence[str] | None = None,
    sizes: Sequence[int] | None = None,
    draws: int | None = None,
    seed: int = 0,
    **shared: Any,
) -> xr.Dataset:
    """Compare the clairvoyant, stochastic, expected-value and truthful policies on unseen scenarios.

    Args:
        case: A path, the name of a bundled case, or a dataset from `load_case`.
        train: The scenarios to which the policies are fitted: by default the first, third, fifth...
        sizes: Adds stochastic policies fitted to samples of `train`, named `stochastic_SIZE_DRAW`.
        draws: Samples of each size: by default five.
        seed: Of the samples.
        shared: Those of `SharedOptions`.
    """
    run = Runner("policies", case, shared)
    training, count = _training(run.case, train), run.case.sizes["scenario"]
    seed = checked_seed(seed)

    def stochastic(sample: list[int]) -> Record:
        return out_of_sample(run.mapped, sample)

    steps: dict[str, Callable[[], Record]] = {
        "clairvoyant": lambda: _clairvoyant(run.mapped),
        "stochastic": partial(stochastic, training),
        "expected_value": lambda: replayed(run.mapped, expected_value_stacks(run, training)),
        "truthful": lambda: replayed(run.mapped, truthful_stacks_of(run.mapped.part(training))),
    }
    if sizes is not None:
        population = np.intersect1d(training, possible(run.case))
        numbers = checked_draws(5 if draws is None else draws)
        for size, draw in product(checked_sizes(sizes, population.size, ", the training scenarios"), numbers):
            steps[f"stochastic_{size}_{draw}"] = partial(stochastic, sample_of(population, size, draw, seed))
    elif draws is not None:
        raise InputError("--draws needs --sizes, the size of each sample. Give both, or neither.")
    run.take(steps, training=training, seed=seed)

    names = list(steps)
    outcomes = run.outcomes(names, {"policy": names})
    result = xr.Dataset(
        {
            "probability": ("scenario", run.case.probability.values),
            "trained_on": ("scenario", np.isin(np.arange(count), training)),
            "profit": outcomes.profit.sum("site", skipna=False),
            "over_limit": outcomes.over_limit.any("site"),
            "gap": ("policy", run.gathered(names, "gap")),
        }
    )
    if clairvoyant := run.records["clairvoyant"]:
        # Its search may stop at a gap, and it could have submitted any other policy's stacks.
        result["profit"][0] = result.profit.max("policy")
        claim = Proposal(float(result.probability @ result.profit[0]), bound=clairvoyant["bound"])
        gap = last_check(run.case, run.options, claim, None).gap
        result["gap"][0] = np.nan if gap is None else gap
    unseen = result.isel(scenario=np.setdiff1d(possible(run.case), training))
    result["mean_profit"] = mean_profit(unseen.profit, unseen.probability)
    result["min_profit"] = unseen.profit.min("scenario", skipna=False)
    result["max_profit"] = unseen.profit.max("scenario", skipna=False)
    result["fitted_profit"] = mean_profit(result.profit, result.probability * result.trained_on)
    warn_of_broken_limits(result.over_limit)
    return run.labelled(result, MEANINGS, caveats=caveats(run.case, outcomes), seed=seed)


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
    if best is None:
        return {}
    bound = problem.price_map.clairvoyant_profit() if problem.market.is_exact else None
    return {name: best[name].values for name in OUTCOMES if name != "over_limit"} | {"bound": bound}


def expected_value_stacks(run: Runner, training: Sequence[int]) -> Stacks:
    """The expected scenario's best quantities, with the bid at the shortfall price and ILR at zero."""
    problem = run.problem(expected_scenario(run.mapped.part(training))).part([0])
    points, rules = problem.price_map.clairvoyant_points(), problem.value_function.rules
    if points:
        best = points.cleared[0]
    else:
        found = fitted(problem).stacks
        assert found is not None
        best = problem.replayer.clear(found)[0].cleared
    price = np.zeros((*best.shape, 1))
    price[:, BID] = floor_to(float(run.case.energy_shortfall_price), rules.price_tick)

    def stacks(quantity: np.ndarray) -> Stacks:
        width = np.round(quantity, DECIMALS).clip(0, floor_to(rules.upper, rules.quantity_tick))
        return within_rules(Stacks(price, np.minimum(width, width[:, [BID]])[..., None]), rules)

    # The optimum sits on corners, where the price is not unique. Find the side of each that pays.
    quantity, (sites, products) = np.round(best / rules.quantity_tick) * rules.quantity_tick, best.shape
    moves = [np.array([bid] + [ilr] * (products - 1)) for bid, ilr in product(TICKS_ASIDE, repeat=2)]
    for _, site in product(range(2 if sites > 1 else 1), range(sites)):
        one_tick = rules.quantity_tick * (np.arange(sites) == site)[:, None]
        nearby = [quantity + one_tick * move for move in moves]
        quantity = max(nearby, key=lambda each: _least_profit(problem, stacks(each)))
    return stacks(quantity)


def _least_profit(problem: Problem, stacks: Stacks) -> float:
    """In a problem of one scenario, with any tie settled against the consumer."""
    cleared, payoff = problem.replayer.clear(stacks)[0], problem.value_function.payoff
    outcomes = np.array([(cleared.cleared, cleared.price), *cleared.other_outcomes])
    profit, is_admitted = payoff.at(np.array(0), outcomes.reshape(len(outcomes), -1))
    return round(float(profit.min()), 7) if is_admitted[0] else -np.inf
