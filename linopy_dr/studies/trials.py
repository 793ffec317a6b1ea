"""What most steps of a study do: fit stacks, clear the market with them, and record what they earn."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from linopy_dr.errors import warn
from linopy_dr.formulation.proposal import Proposal
from linopy_dr.results.figures import profit_figures
from linopy_dr.runtime.formatting import shown_gap
from linopy_dr.solving.baseline import within_rules
from linopy_dr.solving.period import find_stacks
from linopy_dr.solving.problem import Problem
from linopy_dr.solving.verdict import Verdict, last_check
from linopy_dr.stacks.arrays import Stacks

Record = dict[str, Any]
OUTCOMES = ("profit", "load", "ilr", "energy_price", "reserve_price", "over_limit")
GAP = "proven gap, from what the stacks earn to the bound"


def fitted(problem: Problem) -> Proposal:
    """With stacks, unless monotonicity is dropped. A search that Ctrl-C cut short is not a finished step."""
    proposal = find_stacks(problem)
    if problem.clock.interrupted:
        raise KeyboardInterrupt
    if not problem.market.is_exact:  # A bound on an approximation proves nothing about the market.
        proposal.bound = None
    return proposal


def record_of(outcome: xr.Dataset) -> Record:
    """The outcome's arrays over (scenario, site). Where a limit is broken, no profit could be earned."""
    record = {name: outcome[name].values for name in OUTCOMES}
    return record | {
        "profit": np.where(record["over_limit"].any(axis=1, keepdims=True), np.nan, record["profit"])
    }


def replayed(problem: Problem, stacks: Stacks) -> Record:
    return record_of(problem.replayer.outcome(stacks))


def truthful_stacks_of(problem: Problem) -> Stacks:
    return within_rules(problem.value_function.truthful, problem.value_function.rules)


def judged(problem: Problem, proposal: Proposal, outcome: xr.Dataset | None) -> tuple[Verdict, float | None]:
    """The last check of the proposal against its replay, and the gap of what that earns."""
    verdict = last_check(problem.case, problem.options, proposal, outcome)
    if verdict.bound is None or outcome is None:
        return verdict, verdict.gap
    earned = profit_figures(problem.case, outcome)["risk_adjusted_profit"]
    return verdict, None if outcome.over_limit.any() else shown_gap(earned, verdict.bound)


def out_of_sample(problem: Problem, sample: Sequence[int]) -> Record:
    """Fit stacks to these scenarios, and clear all of the problem's with them."""
    part = problem.part(sample)
    proposal = fitted(part)
    assert proposal.stacks is not None
    seconds, outcome = part.clock.elapsed, problem.replayer.outcome(proposal.stacks)
    gap = judged(part, proposal, outcome.isel(scenario=list(sample)))[1]
    return record_of(outcome) | {"seconds": seconds, "gap": gap}


def mean_profit(profit: xr.DataArray, weights: xr.DataArray) -> xr.DataArray:
    """Over the scenarios that have any weight. It is blank if any of those is."""
    total = weights.sum("scenario")
    return (profit.where(weights > 0, 0) * weights).sum("scenario", skipna=False) / total.where(total > 0)


def warn_of_broken_limits(over_limit: xr.DataArray) -> None:
    count = int(over_limit.any([dim for dim in over_limit.dims if dim != "scenario"]).sum())
    if count:
        warn(
            f"Some stacks break the plant's limits in {count} of the scenarios. Their profit there could not "
            "be earned, so it is left blank, as is any mean that includes it. See `over_limit` in the result."
        )
