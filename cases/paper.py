"""The two small markets of Habibian, Zakeri, Downward, Anjos and Ferris (sections III-A and VI-A)."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from linopy_dr.case import case_from_tables

Stacks = Mapping[tuple[str, str], Sequence[tuple[float, float]]]  # (unit, kind): (quantity, price) pairs

# Tables I and II of the paper.
FOUR_NODE_STACKS: Stacks = {
    ("B", "generation"): [(20, 2), (20, 5), (20, 12)],
    ("C", "generation"): [(15, 1.5), (20, 4), (15, 7.5)],
    ("D", "consumption"): [(19, 16), (10, 5), (15, 3)],
    ("B", "reserve"): [(21, 3), (12, 6.5), (10, 4)],
    ("C", "reserve"): [(13, 2.5), (24, 4), (14, 9)],
    ("D", "ilr"): [(14, 1.3), (12, 5.7), (11, 6.7)],
}
# Assumed: the paper does not give them.
SINGLE_NODE_STACKS: Stacks = {
    ("generator", "generation"): [(60, 10), (75, 30), (40, 46), (25, 90)],
    ("generator", "reserve"): [(20, 2), (15, 8), (40, 20)],
}
FOUR_NODE_CAPACITIES = {"AB": 20, "AC": 20, "BD": 25, "CD": 25}


def single_node(demand: float = 100) -> xr.Dataset:
    """One generator, inelastic demand and the consumer, in one scenario.

    As demand runs from 65 to 130 MW, the consumer sheds load to hold the energy price at 30 and withholds
    ILR to hold the reserve price at 20. At 122 MW it pays to take more load for the ILR that it backs.
    """
    return case_from_tables(
        {
            "scenarios": [{"scenario": "base"}],
            "nodes": [{"node": "A", "island": "main"}],
            "units": [{"unit": "generator", "node": "A", "capacity": 200}],
            "offers": _offers(SINGLE_NODE_STACKS),
            "demand": [{"node": "A", "demand": demand}],
            "reserve": [{"island": "main", "requirement": 60}],
            "consumer": [{"node": "A", "value": 45, "max_load": 75, "max_ilr": 40, "firm_load": 0}],
            "settings": {
                "title": "The paper's single-node market",
                "description": "Section III-A of Habibian et al. All of its numbers are assumed.",
                "energy_shortfall_price": 300,
                "energy_surplus_price": 300,
                "reserve_shortfall_price": 100,
            },
        }
    )


def four_node(scenarios: int = 5, seed: int = 0, requirement: float = 60) -> xr.Dataset:
    """One loop, with demand at B and at C drawn from U[0, 25] MW. Fewer scenarios are a prefix of more.

    The paper prints a reserve requirement of 96 MW, which leaves nearly every scenario in scarcity.
    """
    names = [f"s{number:02}" for number in range(1, scenarios + 1)]
    demand = np.random.default_rng(seed).uniform(0, 25, (scenarios, 2)).round(3)
    return case_from_tables(
        {
            "scenarios": [{"scenario": name} for name in names],
            "nodes": [{"node": node, "island": "main"} for node in "ABCD"],
            "arcs": [
                {"arc": arc, "from": arc[0], "to": arc[1], "capacity": capacity, "reactance": 1}
                for arc, capacity in FOUR_NODE_CAPACITIES.items()
            ],
            "units": {"unit": ["B", "C", "D"], "node": ["B", "C", "D"], "capacity": [38, 60, None]},
            "offers": _offers(FOUR_NODE_STACKS),
            "demand": {
                "scenario": np.repeat(names, 2),
                "node": ["B", "C"] * scenarios,
                "demand": demand.ravel(),
            },
            "reserve": [{"island": "main", "requirement": requirement}],
            "consumer": [{"node": "A", "value": 14, "max_load": 40, "max_ilr": 30, "firm_load": 0}],
            "settings": {
                "title": f"The paper's four-node market, with a reserve requirement of {requirement:g} MW",
                "description": "Section VI-A of Habibian et al. The arcs, their capacities, the penalty "
                "prices and the consumer's value and limits are assumed.",
                "energy_shortfall_price": 100,
                "energy_surplus_price": 100,
                "reserve_shortfall_price": 50,
            },
        }
    )


def _offers(stacks: Stacks) -> list[dict[str, Any]]:
    return [
        {"unit": unit, "kind": kind, "price": price, "quantity": quantity}
        for (unit, kind), tranches in stacks.items()
        for quantity, price in tranches
    ]
