"""How much generation each unit offers, and offers changed to another total."""

import numpy as np
import xarray as xr

from linopy_dr.case.declarations import KINDS
from linopy_dr.runtime.arrays import Floats

GENERATION = KINDS.index("generation")
DECIMALS = 3  # MW


def offered(case: xr.Dataset) -> Floats:
    """Over (scenario, unit)."""
    return np.nansum(case["offer_quantity"].values[:, :, GENERATION], axis=-1)


def dearest_price(case: xr.Dataset) -> Floats:
    """Over (scenario, unit), and NaN where no generation is offered."""
    return np.fmax.reduce(case["offer_price"].values[:, :, GENERATION], axis=-1)


def change_supply(day: xr.Dataset, change: Floats, price: Floats | None = None) -> None:
    """Add MW to each unit's dearest tranche, or take them from the dearest down. Works in place.

    A unit that offered nothing offers its new MW at `price`. None is taken past its capacity.
    """
    quantity, prices = (day[name].values[:, :, GENERATION] for name in ("offer_quantity", "offer_price"))
    before = offered(day)
    room = np.maximum(day["unit_capacity"].values - before, 0)
    change = np.round(np.fmin(change, room), DECIMALS)
    if price is not None:
        new = np.isnan(quantity[..., 0]) & (change > 0) & ~np.isnan(price) & (day["unit_node"].values != "")
        quantity[new, 0], prices[new, 0] = 0, price[new]

    at = np.nonzero((change != 0) & ~np.isnan(quantity[..., 0]))
    stacks, total = quantity[at], np.maximum(before + change, 0)[at][:, None]
    is_last = np.arange(stacks.shape[1]) == (~np.isnan(stacks)).sum(axis=1, keepdims=True) - 1
    left = np.maximum(total - (np.cumsum(stacks, axis=1) - stacks), 0)
    quantity[at] = np.round(np.where(is_last, left, np.minimum(stacks, left)), 9)
