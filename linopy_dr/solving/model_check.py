"""What `drmodel check` finds by building a case's model, as a run would, without solving it."""

from functools import reduce
from pathlib import Path
from typing import Any

import xarray as xr

from linopy_dr.case import periods_of, select_periods
from linopy_dr.market.findings import market_findings
from linopy_dr.market.model import Market
from linopy_dr.market.model_files import ModelFiles
from linopy_dr.plant.plant import Plant
from linopy_dr.plant.statement import refusal
from linopy_dr.results.replay import clear_all, market_results
from linopy_dr.runtime.workers import Workers
from linopy_dr.solving.period_links import check_period_links
from linopy_dr.stacks.arrays import Stacks, has_blocks, reserve_classes


def check_models(case: xr.Dataset, models: str | Path | None) -> dict[str, Any]:
    """What the market and the plant hold, over all periods, and whether a bound can be proven.

    Args:
        case: A loaded case.
        models: A folder of edited model files, or None for the bundled ones.
    """
    files = ModelFiles(models)
    for name in sorted(files.edited & files.bundled.keys()):
        files[name]  # A formulation is not built, but it must at least import.
    check_period_links(case, files)
    periods = periods_of(case)
    if files.is_separable or len(periods) == 1:
        parts = iter([case])
    else:
        parts = (select_periods(case, [label]) for label in periods)
    with Workers() as workers:
        found = reduce(_combined, (_findings(Market(part, files), workers) for part in parts))
    return found | {"bound_can_be_proven": not found["obstacles_to_a_bound"]}


def _findings(market: Market, workers: Workers) -> dict[str, Any]:
    """The market is also cleared once, with each site at its firm load, to try it and its `prices`."""
    case = market.case
    no_stacks = Stacks.empty(case.sizes["site"], 1 + len(reserve_classes(case)))
    market_results(market, clear_all(market, no_stacks, workers))
    found = market_findings(market)
    if not case.sizes["site"]:
        return found
    plant = Plant(market)
    if plant.program.linking and (found["integers"] or has_blocks(case)):
        raise refusal(
            plant.consumer,
            f"{plant.program.linking[0]} links the scenarios, which price-map cannot take, and no MIP can "
            "take the market's integer decisions or all-or-nothing blocks. Write it for each scenario alone",
        )
    found["plant"] = plant.findings()
    if obstacle := found["plant"].pop("no_bound_because"):
        found["obstacles_to_a_bound"].append(f"in consumer.py, {obstacle}")
    return found


def _combined(one: Any, other: Any) -> Any:
    """The findings of two periods as one: sizes are added, lists joined, and the larger error kept."""
    if one is None or other is None:
        return other if one is None else one
    if isinstance(one, dict):
        return {key: _combined(one.get(key), other.get(key)) for key in one | other}
    if isinstance(one, list):
        return list(dict.fromkeys(one + other))
    return one + other if isinstance(one, int) else max(one, other)
