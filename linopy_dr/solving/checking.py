"""Build a case's model without solving it, and say what was found."""

from pathlib import Path
from typing import Any

import xarray as xr

from linopy_dr.market.findings import market_findings
from linopy_dr.market.model import Market
from linopy_dr.market.model_files import ModelFiles
from linopy_dr.plant.plant import Plant
from linopy_dr.results.replay import clear_all, market_results
from linopy_dr.runtime.workers import Workers
from linopy_dr.stacks.arrays import Stacks, reserve_classes


def check_models(case: xr.Dataset, models: str | Path | None) -> dict[str, Any]:
    """The market is also cleared once, with each site at its firm load, to try it and its `prices`."""
    market = Market(case, ModelFiles(models))
    with Workers() as workers:
        no_stacks = Stacks.empty(case.sizes["site"], 1 + len(reserve_classes(case)))
        market_results(market, clear_all(market, no_stacks, workers))
    found = market_findings(market)
    if case.sizes["site"]:
        found["plant"] = Plant(market).findings()
        if obstacle := found["plant"].pop("no_bound_because"):
            found["obstacles_to_a_bound"].append(f"in consumer.py, {obstacle}")
    return found | {"bound_can_be_proven": not found["obstacles_to_a_bound"]}
