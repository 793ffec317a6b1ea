"""A small invented market with the real one's features: losses, risks, two reserve classes and sharing."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from linopy_dr.case import case_from_tables

CLASSES = ("FIR", "SIR")
ISLANDS = {"city": "north", "harbour": "north", "lakes": "south", "smelter": "south"}
PEAK_DEMAND = {"city": 380, "harbour": 110, "lakes": 90}
LINK_CAPACITY, LINK_RESISTANCE = 300, 0.012
# The HVDC link is a one-way arc in each direction, with no reactance.
ARCS = [
    ("harbour-city", "harbour", "city", 450, 450, 0.05, 0.006),
    ("lakes-smelter", "lakes", "smelter", 250, 250, 0.04, 0.008),
    ("northward", "lakes", "harbour", LINK_CAPACITY, 0, None, LINK_RESISTANCE),
    ("southward", "harbour", "lakes", LINK_CAPACITY, 0, None, LINK_RESISTANCE),
]
UNITS = [
    ("steam", "city", 220),
    ("peaker", "city", 260),
    ("wind", "harbour", None),
    ("mill", "city", None),
    ("dam", "lakes", 520),
    ("river", "smelter", 130),
]
# The quantity and the price of each tranche.
ENERGY = {
    "steam": [(110, 15), (70, 95), (40, 150)],
    "peaker": [(120, 190), (140, 340)],
    "wind": [(260, 1)],
    "dam": [(190, 8), (110, 70), (100, 125), (120, 230)],
    "river": [(80, 4), (40, 110)],
}
RESERVE = {
    ("peaker", "reserve"): [(50, 12), (90, 60)],
    ("mill", "ilr"): [(45, 2), (30, 25)],
    ("dam", "reserve"): [(35, 3), (40, 30), (60, 110)],
}
# A MW of fast reserve is scarcer and dearer than one of sustained reserve.
QUANTITY_FACTOR, PRICE_FACTOR = {"FIR": 0.8, "SIR": 1.0}, {"FIR": 1.5, "SIR": 1.0}
FREE_RESERVE = {"FIR": 35, "SIR": 0}  # MW
# Each risk's island, its constant MW, the worth to it of a MW of shared reserve, and its terms.
RISKS = {
    "steam trips": ("north", 0, 0.9, [("generation", "steam", 1)]),
    "northward link trips": ("north", -90, 0, [("flow", "northward", 1), ("loss", "northward", -1)]),
    "southward link trips": ("south", -90, 0, [("flow", "southward", 1), ("loss", "southward", -1)]),
    "river trips": ("south", 0, 0.9, [("generation", "river", 1)]),
}
# Demand as a share of its peak, the share of the wind that blows, and a factor on the prices of water.
SCENARIOS = {
    "windy night": (0.55, 0.95, 1.4),
    "morning": (0.9, 0.4, 1.0),
    "wet noon": (0.8, 0.25, 0.6),
    "calm evening": (1.0, 0.1, 1.1),
}


def full_market() -> xr.Dataset:
    """Two islands of two nodes each, and a smelter in the south.

    The link's direction, its loss segment and the zones of reserve sharing are integer decisions. The
    smelter's load moves all three.
    """
    arc_columns = ["arc", "from", "to", "capacity", "reverse_capacity", "reactance", "resistance"]
    return case_from_tables(
        {
            "scenarios": {"scenario": list(SCENARIOS)},
            "nodes": {"node": list(ISLANDS), "island": list(ISLANDS.values())},
            "arcs": pd.DataFrame(ARCS, columns=arc_columns),
            "units": pd.DataFrame(UNITS, columns=["unit", "node", "capacity"]),
            "offers": _energy_offers() + _reserve_offers(),
            "demand": [
                {"scenario": scenario, "node": node, "demand": np.round(share * peak, 2)}
                for scenario, (share, _, _) in SCENARIOS.items()
                for node, peak in PEAK_DEMAND.items()
            ],
            **_risks(),
            **_sharing(),
            "consumer": [{"node": "smelter", "value": 160, "max_load": 220, "max_ilr": 50, "firm_load": 60}],
            "settings": {
                "title": "A smelter in a small invented market with losses, risks and reserve sharing",
                "description": "It has the features of New Zealand's market, but no number is real.",
                "max_bid_tranches": 3,
                "max_ilr_tranches": 2,
                "energy_shortfall_price": 3000,
                "energy_surplus_price": 3000,
                "reserve_shortfall_price": 1000,
            },
        }
    )


def _energy_offers() -> list[dict[str, Any]]:
    return [
        {
            "scenario": scenario,
            "unit": unit,
            "kind": "generation",
            "quantity": round(quantity * (wind if unit == "wind" else 1), 1),
            "price": round(price * (water if unit in ("dam", "river") else 1), 2),
        }
        for scenario, (_, wind, water) in SCENARIOS.items()
        for unit, tranches in ENERGY.items()
        for quantity, price in tranches
    ]


def _reserve_offers() -> list[dict[str, Any]]:
    return [
        {
            "unit": unit,
            "kind": kind,
            "reserve_class": name,
            "quantity": quantity * QUANTITY_FACTOR[name],
            "price": price * PRICE_FACTOR[name],
        }
        for (unit, kind), tranches in RESERVE.items()
        for name in CLASSES
        for quantity, price in tranches
    ]


def _risks() -> dict[str, Any]:
    risks = [
        (risk, name, island, constant - FREE_RESERVE[name], cover)
        for risk, (island, constant, cover, _) in RISKS.items()
        for name in CLASSES
    ]
    terms = [(risk, *term) for risk, (*_, own_terms) in RISKS.items() for term in own_terms]
    return {
        "risks": pd.DataFrame(risks, columns=["risk", "reserve_class", "island", "offset", "shared_cover"]),
        "risk_terms": pd.DataFrame(terms, columns=["risk", "kind", "member", "factor"]),
    }


def _sharing() -> dict[str, Any]:
    band = {"forward_limit": 60, "reverse_limit": 60, "reverse_threshold": 45}
    link = {"capacity": LINK_CAPACITY, "resistance": LINK_RESISTANCE}
    round_power_limits = {"FIR": None, "SIR": 90}
    return {
        "sharing": [
            {"island": island, "reserve_class": name, "round_power_limit": limit, **band}
            for island in ("north", "south")
            for name, limit in round_power_limits.items()
        ],
        "sharing_links": [{"island": island, **link} for island in ("north", "south")],
    }
