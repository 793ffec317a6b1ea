"""Expectations within each period of a case or a result. Without periods, all its scenarios are one."""

import numpy as np
import xarray as xr

from linopy_dr.case import periods_of
from linopy_dr.runtime.arrays import Floats


def period_means(result: xr.Dataset, values: Floats) -> Floats:
    """The expected value in each period, of an array whose first axis is the scenario."""
    chance = result.probability.values if "probability" in result else np.ones(len(values))
    return np.array([np.average(values[at], 0, chance[at]) for at in periods_of(result).values()])


def period_quantiles(result: xr.Dataset, values: Floats, shares: list[float]) -> Floats:
    """Over (share, period), among the scenarios that can happen."""
    found = []
    for at in periods_of(result).values():
        at = at[result.probability.values[at] > 0]
        order = at[np.argsort(values[at], kind="stable")]
        chance = result.probability.values[order].cumsum()
        found.append(values[order[np.searchsorted(chance / chance[-1], np.array(shares) - 1e-9)]])
    return np.transpose(found)


def hours_of(result: xr.Dataset) -> float:
    return float(result.attrs["period_hours"]) * len(periods_of(result))
