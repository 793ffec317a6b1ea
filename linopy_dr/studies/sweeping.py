"""The consumer's best outcome without ILR and with it, as demand, its value or its weight on risk varies."""

import math
from functools import lru_cache, partial
from typing import Unpack

import numpy as np
import xarray as xr

from linopy_dr.errors import InputError, suggest
from linopy_dr.plant.risk import Risk
from linopy_dr.results.describe import MEANINGS, MW, PRICE, PROFIT
from linopy_dr.results.figures import RISK_FIGURES, profit_figures
from linopy_dr.runtime import progress
from linopy_dr.runtime.arrays import Floats
from linopy_dr.solving.problem import Problem
from linopy_dr.solving.simulation import Source, with_risk
from linopy_dr.stacks.arrays import reserve_classes
from linopy_dr.studies.journal import Record
from linopy_dr.studies.running import Run, Shared, fitted, flag, gap_of, replayed

VERSIONS = ("without_ilr", "with_ilr")
OUTCOMES = ("profit", "load", "ilr", "energy_price", "reserve_price")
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
    **shared: Unpack[Shared],
) -> xr.Dataset:
    """Find and replay the best stacks at each level of a node's inelastic demand, or of a site's value.

    Every scenario moves by the same amount, so that the level is their mean. By default the levels run from
    65% to 130% of the case's own, at the first site's node or, if that has no demand, at the node with most.
    With `vary="risk-weight"` they are weights on the worst `risk_tail` of probability, from 0 to 1.
    """
    run = Run("sweep", case, shared)
    vary = RISK if vary == "risk_weight" else vary
    if vary not in LEVELS:
        raise InputError(f"--vary is {vary!r}. Give demand, value or risk-weight.")
    case = run.case = with_risk(run.case, None, risk_tail)
    count, sites = case.sizes["scenario"], case.sizes["site"]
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
        with progress.shown(False):
            problem = built(at - at % batch, with_ilr).part(
                range(at % batch * count, (at % batch + 1) * count)
            )
        stacks, proposal = fitted(problem)
        own = replayed(problem, stacks)
        record = {name: own[name].values for name in OUTCOMES} | profit_figures(problem.case, own)
        # Offering none is one way to use ILR, and a search stopped at its gap may have missed it.
        aim = "risk_adjusted_profit"
        if with_ilr and (without := run.records[names[at][0]])[aim] > record[aim]:
            record = without
        return record | {"gap": gap_of(proposal)}

    names = [
        [f"{vary} {level:.12g}, {version}" for version in ("without ILR", "with ILR")] for level in levels
    ]
    steps = {names[at][ilr]: partial(solved, at, bool(ilr)) for at, ilr in np.ndindex(levels.size, 2)}
    run.take(steps, node=node)

    result = xr.Dataset(
        {"probability": ("scenario", case.probability.values)},
        {
            "level": levels,
            "version": list(VERSIONS),
            "scenario": case.scenario.values,
            "site": case.site.values,
        },
    )
    for name in (*RISK_FIGURES, "gap"):
        result[name] = (("level", "version"), run.gathered(names, name))
    for name in OUTCOMES:
        sizes = {"scenario": count, "site": sites}
        if name in ("ilr", "reserve_price") and "reserve_class" in case.coords:
            result.coords["reserve_class"] = reserve_classes(case)
            sizes["reserve_class"] = result.sizes["reserve_class"]
        blank = np.full(tuple(sizes.values()), np.nan)
        result[name] = (("level", "version", *sizes), run.gathered(names, name, blank))
    meanings = MEANINGS | {
        "level": LEVELS[vary],
        **{name: (meaning, PROFIT) for name, meaning in FIGURES.items()},
        "gap": ("proven gap", "1"),
    }
    return run.labelled(result, meanings, vary=vary, node=node, risk_tail=Risk.of(case).tail)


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


def _level(run: Run, vary: str, node: str) -> float:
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
