"""Plants with blocks on small markets, and brute force over their bids by `reference.py`."""

from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from markets import random_tables
from reference import clearing, stacks_table
from small import rows

from linopy_dr.case import case_from_tables

UTILITY = "node quantity value all_or_nothing"
CONTRACTS = "node kind quantity strike premium"
SURE = 2e4  # A bid that always clears.


def tables_in(folder, **more):
    tables = {file.stem: pd.read_csv(file, dtype=str, keep_default_na=False) for file in folder.glob("*.csv")}
    settings = dict(tables["settings"].values) | more.pop("settings", {})
    return case_from_tables(tables | more | {"settings": settings})


def four_node(**more):
    return tables_in(Path(__file__).parent / "fixtures/cases/four-node-5", **more)


def adjusted(profit, probability, weight, tail):
    """By Rockafellar and Uryasev's formula, with each profit tried as the threshold."""
    shortfall = np.maximum(profit[..., :, None] - profit[..., None, :], 0) @ probability
    return (1 - weight) * profit @ probability + weight * (profit - shortfall / tail).max(axis=-1)


def with_blocks(seed, widths, divisible=0, scenarios=3, sites=1, **options):
    """A random market whose sites have these all-or-nothing blocks above their firm load, then some more."""
    tables = random_tables(seed, scenarios, sites, **options)
    tables["utility"] = []
    for site in tables["consumer"]:
        site["max_load"] = site["firm_load"] + sum(widths) + divisible
        blocks = [(site["firm_load"], 0), *((width, 1) for width in widths), (divisible, 0)]
        tables["utility"] += rows(
            UTILITY, *((site["node"], mw, site["value"], whole) for mw, whole in blocks if mw)
        )
    return tables


def outcomes(case, widths, bid=(), ilr=()):
    """Each set of blocks, and over (set, scenario) the market's cost and the profit with that set running."""
    sets, node = np.array(list(product((0, 1), repeat=len(widths)))), str(case.site.values[0])
    scenarios = [case.isel(scenario=s) for s in range(case.sizes["scenario"])]
    by_load = {
        load: [clearing(each, stacks_table(node, [(SURE, load), *bid], ilr)) for each in scenarios]
        for load in set(sets @ widths)
    }
    cost, profit = np.array([by_load[load] for load in sets @ widths]).transpose(2, 0, 1)
    return sets, cost + SURE * (sets @ widths)[:, None], profit


def profits(case, widths, prices, bid=(), ilr=()):
    """Over (row of `prices`, scenario): the market takes the set of blocks that costs it least."""
    sets, cost, profit = outcomes(case, widths, bid, ilr)
    taken = (cost - ((np.atleast_2d(prices) * widths) @ sets.T)[..., None]).argmin(axis=1)
    return profit[taken, np.arange(profit.shape[1])]


def replayed(case, solution):
    """Each scenario's profit under a solution's stacks."""
    own = solution.isel(site=0)
    whole, divisible = (own.bid_all_or_nothing.values == mark for mark in (1, 0))
    bid = np.column_stack([own.bid_price, own.bid_quantity])
    ilr = np.column_stack([own.ilr_price, own.ilr_quantity])[own.ilr_price.notnull().values]
    return profits(case, bid[whole, 1], bid[whole, 0], bid[divisible].tolist(), ilr.tolist())[0]


def brute_force(case, widths, prices, bids=((),), ilrs=((),), weight=0, tail=1):
    """The most that any of these block prices, divisible bids and ILR stacks earn together."""
    grid = np.array(list(product(prices, repeat=len(widths))))
    tried = (profits(case, np.array(widths), grid, bid, ilr) for bid, ilr in product(bids, ilrs))
    return max(adjusted(each, case.probability.values, weight, tail).max() for each in tried)


def block_case(*arguments, **options):
    return case_from_tables(with_blocks(*arguments, **options))
