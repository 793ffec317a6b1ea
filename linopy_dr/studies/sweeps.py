"""The consumer's best outcome without ILR and with it, as demand, its value or its weight on risk varies."""

import math
from functools import lru_cache, partial
from typing import Any

import numpy as np
import xarray as xr

from linopy_dr.errors import InputError, suggest
from linopy_dr.plant.risk import Risk
from linopy_dr.results.describe import MEANINGS, MW, PRICE, PROFIT
from linopy_dr.results.figures import RISK_FIGURES, profit_figures
from linopy_dr.runtime.arrays import Floats
from linopy_dr.runtime.formatting import shown_gap
from linopy_dr.solving.cautions import caveats
from linopy_dr.solving.problem import Problem
from linopy_dr.solving.simulation import Source, with_risk
from linopy_dr.studies.options import flag
from linopy_dr.studies.runner import Runner
from linopy_dr.studies.trials import (
    GAP,
    Record,
    fitted,
    judged,
    record_of,
    warn_of_broken_limits,
)

VERSIONS = ("without_ilr", "with_ilr")
LOWEST_SHARE, HIGHEST_SHARE = 0.65, 1.3
STEPS_WITH_ONE_SCENARIO, STEPS_WITH_SEVERAL = 65, 13
RISK, RISK_STEP = "risk-weight", 0.25
LEVELS = {
    "demand": ("inelastic demand", MW),
    "value": ("value of energy", PRICE),
    RISK: ("weight on the tail", "1"),
}
FIGURES = {
    "expected_profit": "expected profit",
    "worst_profit": "profit in the worst scenario",
    "tail_profit": "mean profit over the worst tail",
    "risk_adjusted_profit": "mix of the expected profit and the tail's",
}
MOST_LEVELS = 10_000
# A market takes as long to build for many small scenarios as for one, so several levels share a build.
NODES_PER_BUILD = 200


def sweep(
    case: Source,
    *,
    vary: str = "demand",
    node: str | None = None,
    start: float | None = None,
    stop: float | None = None,
    step: float | None = None,
    risk_tail: float | None = None,
    **shared: Any,
) -> xr.Dataset:
    """Find and replay the best stacks at each level of a node's inelastic demand, or of a site's value.

    Args:
        case: A path, the name of a bundled case, or a dataset from `load_case`.
        vary: "demand", "value" or "risk-weight". Every scenario moves alike, and the level is their mean.
        node: Where to vary it: by default the first site's node or, if that has no demand, the one with most.
        start: The first level: by default 65% of the case's own, or a weight of 0.
        stop: The last: by default 130% of the case's own, or a weight of 1.
        step: The distance between levels.
        risk_tail: The share of probability in the worst tail.
        shared: Those of `SharedOptions`.
    """
    run = Runner("sweep", case, shared)
    vary = RISK if vary == "risk_weight" else vary
    if vary not in LEVELS:
        raise InputError(f"--vary is {vary!r}. Give demand, value or risk-weight.")
    case = run.case = with_risk(run.case, None, risk_tail)
    count = case.sizes["scenario"]
    if vary == RISK:
        levels, node, now, batch = _weights(case, node, start, stop, step), "", 0.0, 1
    else:
        node = _node(case, vary, node)
        now = _level(run, vary, node)
        levels = _levels(case, now, start, stop, step)
        batch = max(1, NODES_PER_BUILD // (count * case.sizes["node"]))

    @lru_cache(maxsize=len(VERSIONS))
    def built(first: int, with_ilr: bool) -> Problem:
        if vary == RISK:
            many = with_risk(case, levels[first], None)
        else:
            many = _shifted(case, vary, node, levels[first : first + batch] - now)
        return run.problem(many.assign(site_max_ilr=many.site_max_ilr * with_ilr))

    def solved(at: int, with_ilr: bool) -> Record:
        first = at % batch * count
        problem = built(at - at % batch, with_ilr).part(range(first, first + count))
        proposal = fitted(problem)
        assert proposal.stacks is not None
        outcome = problem.replayer.outcome(proposal.stacks)
        verdict, gap = judged(problem, proposal, outcome)
        record = record_of(outcome) | (
            {} if outcome.over_limit.any() else profit_figures(problem.case, outcome)
        )
        # Offering none is one way to use ILR, and a search stopped at its gap may have missed it.
        aim, without = "risk_adjusted_profit", run.records[names[at][0]] if with_ilr else {}
        if without.get(aim, -np.inf) > record.get(aim, -np.inf):
            record, gap = without, None if verdict.bound is None else shown_gap(without[aim], verdict.bound)
        return record | {"gap": gap}

    names = [
        [f"{vary} {level:.12g}, {version}" for version in ("without ILR", "with ILR")] for level in levels
    ]
    steps = {names[at][ilr]: partial(solved, at, bool(ilr)) for at, ilr in np.ndindex(levels.size, 2)}
    run.take(steps, node=node)

    result = run.outcomes(names, {"level": levels, "version": list(VERSIONS)})
    result["probability"] = ("scenario", case.probability.values)
    for name in (*RISK_FIGURES, "gap"):
        result[name] = (("level", "version"), run.gathered(names, name))
    warn_of_broken_limits(result.over_limit)
    meanings = MEANINGS | {
        "level": LEVELS[vary],
        **{name: (meaning, PROFIT) for name, meaning in FIGURES.items()},
        "gap": (GAP, "1"),
    }
    return run.labelled(
        result, meanings, caveats=caveats(case, result), vary=vary, node=node, risk_tail=Risk.of(case).tail
    )


def _weights(
    case: xr.Dataset, node: str | None, start: float | None, stop: float | None, step: float | None
) -> Floats:
    if node is not None:
        raise InputError("--node does not apply to a sweep of the risk weight. Leave it out.")
    for option, value in (("start", start), ("stop", stop)):
        if value is not None and not 0 <= value <= 1:
            raise InputError(f"{flag(option)} is {value:g}. Give a weight from 0 to 1.")
    return _levels(
        case, 0.0, start or 0.0, 1.0 if stop is None else stop, RISK_STEP if step is None else step
    )


def _node(case: xr.Dataset, vary: str, node: str | None) -> str:
    known = case.indexes["node" if vary == "demand" else "site"]
    if node is None:
        demand, site = abs(case.demand).weighted(case.probability).sum("scenario"), case.site.values[0]
        elsewhere = vary == "demand" and not demand.sel(node=site) and demand.any()
        return str(known[demand.values.argmax()] if elsewhere else site)
    if str(node) not in known:
        examples = ", ".join(known[:3]) + (", ..." if len(known) > 3 else "")
        raise InputError(
            f"--node {node}: the case has no such {known.name}.{suggest(node, known)} Name one of {examples}"
        )
    return str(node)


def _level(run: Runner, vary: str, node: str) -> float:
    """The case's own level. A site with blocks of value is at that of its first."""
    case = run.case
    if vary == "demand":
        return float(case.probability @ case.demand.sel(node=node))
    value = case.site_value
    if "utility_value" in case:
        value = case.utility_value.isel(block=0, drop=True).fillna(value)
    return float(case.probability @ value.sel(site=node))


def _levels(
    case: xr.Dataset, now: float, start: float | None, stop: float | None, step: float | None
) -> Floats:
    for option, value in (("start", start), ("stop", stop), ("step", step)):
        if value is not None and not abs(value) < 1e9:
            raise InputError(
                f"{flag(option)} is {value:g}. Give a number of a size that a market could have."
            )
    rough = float(f"{now:.3g}")
    low, high = sorted((LOWEST_SHARE * rough, HIGHEST_SHARE * rough)) if now else (0, STEPS_WITH_ONE_SCENARIO)
    start, stop = low if start is None else start, high if stop is None else stop
    if start > stop:
        raise InputError(f"The sweep would run from {start:g} down to {stop:g}. Give --from below --to.")
    if step is None:
        steps = STEPS_WITH_ONE_SCENARIO if case.sizes["scenario"] == 1 else STEPS_WITH_SEVERAL
        step = (stop - start) / steps or 1
    if not step > 0 or (stop - start) / step >= MOST_LEVELS:
        raise InputError(
            f"--step is {step:g}. Give one above zero that makes at most {MOST_LEVELS:,} levels."
        )
    return np.unique(np.round(start + step * np.arange(math.floor((stop - start) / step + 1e-9) + 1.0), 6))


def _shifted(case: xr.Dataset, vary: str, node: str, shifts: Floats) -> xr.Dataset:
    """The case's scenarios over again for each shift."""
    count = case.sizes["scenario"]
    many = case.isel(scenario=np.tile(np.arange(count), shifts.size))
    labels = [f"{label} ({n // count + 1})" for n, label in enumerate(many.scenario.values)]
    many = many.assign_coords(scenario=np.array(labels, object)) if shifts.size > 1 else many
    shift = xr.DataArray(np.repeat(shifts, count), dims="scenario")
    moved = {"probability": many.probability / shifts.size}
    for name in ["demand"] if vary == "demand" else {"site_value", "utility_value"} & set(case):
        here = many["node" if vary == "demand" else "site"] == node
        moved[str(name)] = many[name].where(~here, (many[name] + shift).round(9))
    return many.assign(moved)
