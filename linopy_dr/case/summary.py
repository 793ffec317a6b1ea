"""What `drmodel check` tells of a case."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from linopy_dr.case.declarations import DESCRIPTIONS, KINDS, SETTINGS, TABLES, TARGETS
from linopy_dr.case.periods import has_periods, periods_of


def summarise(case: xr.Dataset) -> dict[str, Any]:
    """Counts, and ranges over the scenarios as {"min", "max"}, in types that JSON can hold."""
    offered = case["offer_quantity"].sum(["unit", "tranche"])
    settings = {name: case[name].item() for name in SETTINGS if name in case}
    return {
        **{name: str(case.attrs[name]) for name in DESCRIPTIONS if name in case.attrs},
        **(_periods(case) if has_periods(case) else {}),
        **{f"{dim}s": case.sizes[dim] for dim in ("scenario", "node", "island", "arc", "unit")},
        "tranches": int(case["offer_quantity"].count()),
        "demand": _span(case["demand"].sum("node")),
        "offered": {kind: _span(offered.sel(kind=kind)) for kind in KINDS},
        "reserve_requirement": {
            island: _span(case["reserve_requirement"].sel(island=island)) for island in case["island"].values
        },
        "sites": {site: _site(case, site) for site in case["site"].values},
        "settings": {name: None if pd.isna(value) else value for name, value in settings.items()},
        "optional_tables": [
            table.name for table in TABLES.values() if table.extra and table.columns[0].variable in case
        ],
    }


def _periods(case: xr.Dataset) -> dict[str, Any]:
    periods = periods_of(case)
    counts = [len(positions) for positions in periods.values()]
    return {
        "periods": len(periods),
        "first_period": next(iter(periods)),
        "last_period": next(reversed(periods)),
        "scenarios_per_period": {"min": min(counts), "max": max(counts)},
    }


def _site(case: xr.Dataset, site: str) -> dict[str, Any]:
    spans = {
        c.name: _span(case[c.variable].sel(site=site)) for c in TABLES["consumer"].columns if not c.extra
    }
    if "utility_value" in case:
        blocks = case["utility_value"].sel(site=site)
        spans["value"] = _span(blocks.fillna(blocks[:, 0]).fillna(case["site_value"].sel(site=site)))
    targets = {name: case[name].sel(site=site).item() for name in TARGETS if name in case}
    return spans | {name: value for name, value in targets.items() if not np.isnan(value)}


def _span(values: xr.DataArray) -> dict[str, float]:
    return {"min": round(float(np.min(values.values)), 6), "max": round(float(np.max(values.values)), 6)}
