"""Errors of a stated size, spread evenly over each period's scenarios."""

import zlib
from statistics import NormalDist

import numpy as np
import pandas as pd
import xarray as xr

from linopy_dr.case import periods_of
from linopy_dr.case.declarations import KINDS
from linopy_dr.case.periods import some
from linopy_dr.errors import InputError, warn
from linopy_dr.runtime.arrays import Floats
from linopy_dr.runtime.formatting import counted
from linopy_dr.sources.scenarios.supply import DECIMALS, change_supply, dearest_price, offered
from linopy_dr.sources.tuning import PAIRINGS

DEMAND_ERROR, SUPPLY_ERROR = 0.02, 0.1  # where neither is stated
# What a node or a unit errs by on its own, as a share of its island's error. It cancels over the island.
OWN_DEMAND, OWN_SUPPLY = 1 / 3, 1.0
# Where no unit is marked, one that asks at most this price and varies this much is intermittent.
GIVEAWAY_PRICE, VARIATION = 1.0, 0.1


def add_stated_errors(
    day: xr.Dataset, demand_error: float | None, supply_error: float | None, seed: int
) -> str:
    """Change `day`, whose scenarios are copies of the forecast, in place. Returns what was assumed."""
    is_default = demand_error is None and supply_error is None
    intermittent = np.zeros(day["unit_node"].shape, bool)
    if supply_error or is_default:
        intermittent = _intermittent(day)
    if is_default:
        demand_error, supply_error = DEMAND_ERROR, SUPPLY_ERROR if intermittent.any() else 0.0
    if supply_error and not intermittent.any():
        raise InputError(
            "--supply-error applies to intermittent units, and the forecast has none that offers generation. "
            "Mark them with 1 in a column 'intermittent' of the units table."
        )
    demand_error, supply_error = demand_error or 0.0, supply_error or 0.0

    islands = day.sizes["island"]
    node_island = day.indexes["island"].get_indexer(pd.Index(day["node_island"].values, dtype=object))
    demand, supply = day["demand"].values, offered(day) * intermittent
    change = np.zeros(supply.shape)
    for label, at in periods_of(day).items():
        # Seeded by its label, a period draws the same errors when a later forecast starts nearer to it.
        for_islands, for_nodes, for_units = np.random.default_rng([seed, zlib.crc32(label.encode())]).spawn(3)
        common = _uncorrelated(for_islands, len(at), 2 * islands)
        load = np.maximum(demand[at[0]], 0)
        errors = _errors(for_nodes, load, node_island, common[:, :islands], OWN_DEMAND)
        demand[at] += np.maximum(np.round(demand_error * errors, DECIMALS), -load)
        nodes = day.indexes["node"].get_indexer(pd.Index(day["unit_node"].values[at[0]], dtype=object))
        errors = _errors(for_units, supply[at[0]], node_island[nodes], common[:, islands:], OWN_SUPPLY)
        change[at] = supply_error * errors
    change_supply(day, change)

    units = counted(int(supply.any(axis=0).sum()), "intermittent unit")
    units += " (as marked in the case)" if "unit_intermittent" in day else " (judged by their offers)"
    demand_part = f"{100 * demand_error:g}% in each island's demand" if demand_error else "none in demand"
    supply_part = f"{100 * supply_error:g}% in each island's supply from {units}"
    return (
        f"Normal errors, evenly spread with seed {seed}, with a standard deviation of {demand_part} and "
        f"{supply_part if supply_error else 'none in supply'}."
    )


def _intermittent(day: xr.Dataset) -> np.ndarray:
    """Over (scenario, unit)."""
    supply = offered(day)
    if "unit_intermittent" in day:
        return day["unit_intermittent"].values & (supply > 0)
    reserve = day["offer_quantity"].values[:, :, KINDS.index("reserve")]
    guess = ~(dearest_price(day) > GIVEAWAY_PRICE).any(axis=0) & ~(reserve > 0).any(axis=(0, 2))
    guess &= np.ptp(supply, axis=0) > VARIATION * supply.max(axis=0)
    if guess.any():
        warn(
            f"No unit is marked as intermittent, so {guess.sum()} are taken to be "
            f"({some(day.unit.values[guess])}): those that offer no reserve, ask at most {GIVEAWAY_PRICE:g} "
            f"$/MWh, and vary by over {VARIATION:.0%} between periods. To choose them, add a column "
            "'intermittent' to the units table."
        )
    return guess & (supply > 0)


def _errors(rng: np.random.Generator, size: Floats, island: np.ndarray, common: Floats, own: float) -> Floats:
    """MW over (sample, member) at an error of 100%. An island's members add up to its common error."""
    apart = own * _even(rng, len(common), len(size))
    weights = size[:, None] * (island[:, None] == np.arange(common.shape[1]))
    total = weights.sum(axis=0)
    net = apart @ weights / np.where(total > 0, total, 1)
    return size * ((common - net)[:, island] + apart)


def _even(rng: np.random.Generator, samples: int, count: int) -> Floats:
    """Columns with one value from each equally likely slice of a normal, with mean 0 and deviation 1."""
    levels = np.array([NormalDist().inv_cdf((index + 0.5) / samples) for index in range(samples)])
    return rng.permuted(np.tile(levels / (levels.std() or 1), (count, 1)), axis=1).T


def _uncorrelated(rng: np.random.Generator, samples: int, count: int) -> Floats:
    pairings = (_even(rng, samples, count) for _ in range(PAIRINGS))
    return min(pairings, key=lambda columns: round(float(np.square(columns.T @ columns).sum()), 6))
