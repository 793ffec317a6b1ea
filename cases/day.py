"""One invented day in the two-island market: its forecast, scenarios around that, and what happened."""

from typing import Any

import numpy as np
import xarray as xr

from linopy_dr.case import case_from_tables
from linopy_dr.cases.islands import MILLS, PEAK_DEMAND, PLANTS, REQUIREMENT, fixed_tables, share_of_peak
from linopy_dr.sources.scenarios import make_scenarios

HOURS = 2
# The share of the wind farm that is available in each period, and the error in each island's demand.
FORECAST_WIND = [0.55, 0.55, 0.5, 0.45, 0.4, 0.4, 0.35, 0.3, 0.3, 0.35, 0.4, 0.45]
ACTUAL_WIND = [0.53, 0.49, 0.41, 0.36, 0.3, 0.31, 0.33, 0.35, 0.38, 0.41, 0.44, 0.42]
SOUTH_RESERVE = [150, 150, 170, 215, 235, 190, 180, 195, 230, 240, 190, 160]  # MW required
DEMAND_ERRORS = {
    "north": [0.004, 0.011, 0.019, 0.031, 0.036, 0.022, 0.009, -0.006, -0.017, -0.024, -0.012, 0.003],
    "south": [-0.008, 0.002, 0.024, 0.038, 0.027, 0.014, 0.018, 0.005, -0.011, -0.029, -0.021, -0.007],
}


def forecast() -> xr.Dataset:
    """A scenario for each period. The smelter must take 10,500 MWh, which is more than it would choose."""
    tables = _market(FORECAST_WIND, {})
    return case_from_tables(tables | {"targets": [{"node": "smelter", "min_energy": 10_500, "penalty": 150}]})


def actual() -> xr.Dataset:
    """A colder and calmer morning than forecast, and a milder and windier evening."""
    return case_from_tables(_market(ACTUAL_WIND, DEMAND_ERRORS))


def day() -> xr.Dataset:
    return make_scenarios(forecast(), samples=12, demand_error=0.025, supply_error=0.2)


def _market(wind: list[float], errors: dict[str, list[float]]) -> dict[str, Any]:
    rows: dict[str, list[dict[str, Any]]] = {"scenarios": [], "offers": [], "demand": [], "reserve": []}
    for period, available in enumerate(wind):
        scenario = {"scenario": f"{HOURS * period:02}:00"}
        rows["scenarios"].append(scenario)
        ((size, price),) = PLANTS["wind farm"][3]
        offer = {
            "unit": "wind farm",
            "kind": "generation",
            "price": price,
            "quantity": round(size * available),
        }
        rows["offers"].append(scenario | offer)
        rows["reserve"].append(scenario | {"island": "south", "requirement": SOUTH_RESERVE[period]})
        for island, peaks in PEAK_DEMAND.items():
            share = share_of_peak(HOURS * (period + 0.5)) * (1 + (errors[island][period] if errors else 0))
            rows["demand"] += [
                scenario | {"node": node, "demand": np.round(peak * share, 2)} for node, peak in peaks.items()
            ]
    stacks = {
        **{unit: {"generation": p[3], "reserve": p[4]} for unit, p in PLANTS.items() if unit != "wind farm"},
        **{unit: {"consumption": bids, "ilr": ilr} for unit, (_, bids, ilr) in MILLS.items()},
    }
    for unit, kinds in stacks.items():
        for kind, tranches in kinds.items():
            rows["offers"] += [{"unit": unit, "kind": kind, "price": p, "quantity": q} for q, p in tranches]
    fixed = fixed_tables()
    fixed["units"] = [unit | {"intermittent": unit["unit"] == "wind farm"} for unit in fixed["units"]]
    fixed["settings"] |= {
        "title": "A smelter's day in an invented two-island market",
        "description": "Its sizes are like New Zealand's, but no number is real.",
        "period_hours": HOURS,
    }
    rows["reserve"].append({"island": "north", "requirement": REQUIREMENT["north"]})
    return rows | fixed
