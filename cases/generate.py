"""Write the bundled case files again: `python -m linopy_dr.cases.generate`."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import xarray as xr

from linopy_dr.case.netcdf import write_netcdf
from linopy_dr.cases import day
from linopy_dr.cases.full_market import full_market
from linopy_dr.cases.islands import two_island
from linopy_dr.cases.paper import four_node, single_node

GENERATORS: dict[str, Callable[[], xr.Dataset]] = {
    "single-node": single_node,
    "four-node": four_node,
    "four-node-96": partial(four_node, requirement=96),
    "two-island": two_island,
    "full-market": full_market,
    "day": day.day,
    "day-forecast": day.forecast,
    "day-actual": day.actual,
}

if __name__ == "__main__":
    for name, generate in GENERATORS.items():
        write_netcdf(generate(), Path(__file__).with_name(f"{name}.nc"))
