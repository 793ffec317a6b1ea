"""An invented market on two islands, about the size of New Zealand's, over the half-hours of one day."""

from typing import Any

import numpy as np
import xarray as xr

from linopy_dr.case import case_from_tables

Stack = list[tuple[float, float]]  # the quantity and the price of each tranche

# fmt: off
PEAK_DEMAND = {
    "north": {"cape": 220, "metro": 1500, "river": 380, "bay": 360, "springs": 90, "plateau": 60,
              "gasfield": 170, "orchard": 260, "plains": 240, "harbour": 520},
    "south": {"sounds": 190, "coast": 70, "garden": 620, "downs": 210, "lakes": 30, "terminal": 20,
              "gorge": 110, "port": 230, "fiord": 0, "smelter": 90},
}
# From, to, capacity, reactance. The HVDC link has no reactance.
ARCS = [
    ("metro", "cape", 400, 0.05), ("river", "metro", 1300, 0.02), ("springs", "metro", 800, 0.05),
    ("springs", "river", 700, 0.03), ("springs", "bay", 400, 0.04), ("river", "bay", 300, 0.05),
    ("plateau", "springs", 700, 0.03), ("gasfield", "river", 500, 0.08), ("springs", "orchard", 400, 0.05),
    ("plains", "plateau", 700, 0.05), ("plains", "gasfield", 500, 0.06), ("harbour", "plains", 900, 0.03),
    ("terminal", "harbour", 750, None),
    ("garden", "sounds", 350, 0.08), ("garden", "coast", 120, 0.12), ("sounds", "coast", 80, 0.15),
    ("lakes", "garden", 750, 0.05), ("downs", "garden", 550, 0.04), ("terminal", "downs", 700, 0.03),
    ("lakes", "terminal", 900, 0.01), ("gorge", "lakes", 450, 0.04), ("gorge", "port", 330, 0.04),
    ("port", "smelter", 260, 0.05), ("fiord", "smelter", 620, 0.03), ("fiord", "port", 300, 0.09),
]
# fmt: on
# Node, what its prices follow, capacity, and its stacks of energy and of reserve.
PLANTS: dict[str, tuple[str, str, float, Stack, Stack]] = {
    "geothermal": ("springs", "steam", 1050, [(1050, 0.01)], []),
    "wind farm": ("plains", "wind", 800, [(800, 0.02)], []),
    "river chain": (
        "river",
        "water",
        950,
        [(350, 5), (200, 90), (160, 150), (130, 230), (110, 420)],
        [(90, 0.5), (70, 9), (50, 45)],
    ),
    "plateau hydro": (
        "plateau",
        "water",
        380,
        [(120, 20), (110, 120), (90, 200), (60, 340)],
        [(50, 2), (40, 25)],
    ),
    "steam station": (
        "metro",
        "fuel",
        750,
        [(250, 0.5), (200, 135), (170, 185), (130, 290)],
        [(60, 4), (50, 70)],
    ),
    "peakers": ("gasfield", "fuel", 400, [(150, 210), (150, 320), (100, 650)], [(60, 30), (60, 180)]),
    "upper lakes": (
        "lakes",
        "water",
        950,
        [(380, 1), (190, 70), (150, 115), (130, 175), (100, 310)],
        [(50, 0.5), (35, 12), (30, 90)],
    ),
    "lower lakes": (
        "terminal",
        "water",
        780,
        [(300, 2), (170, 85), (130, 135), (100, 205), (80, 380)],
        [(40, 1), (30, 35), (30, 220)],
    ),
    "gorge dams": (
        "gorge",
        "water",
        650,
        [(260, 3), (140, 95), (110, 155), (80, 245), (60, 520)],
        [(30, 5), (25, 140)],
    ),
    "fiord station": (
        "fiord",
        "water",
        700,
        [(330, 0.1), (120, 60), (100, 125), (90, 190), (60, 280)],
        [(30, 3), (20, 60)],
    ),
}
# Node, and its stacks of consumption and of ILR.
MILLS: dict[str, tuple[str, Stack, Stack]] = {
    "steel mill": ("metro", [(90, 900), (40, 300)], [(40, 1), (35, 20)]),
    "pulp mill": ("bay", [(50, 500), (30, 190)], [(30, 3), (25, 55)]),
}
REQUIREMENT = {"north": 340, "south": 150}


def two_island(seed: int = 1) -> xr.Dataset:
    """Twenty nodes with loops, an HVDC link and congestion, and a smelter in the far south.

    Demand has morning and evening peaks, wind and the value of water wander, and in about one half-hour
    in six the south needs much more reserve.
    """
    rng = np.random.default_rng(seed)
    rows: dict[str, list[dict[str, Any]]] = {"scenarios": [], "offers": [], "demand": [], "reserve": []}
    water, wind = 0.0, 0.0
    for period in range(48):
        scenario = {"scenario": f"tp{period + 1:02}"}
        rows["scenarios"].append(scenario)
        water, wind = 0.7 * water + rng.normal(0, 0.12), 0.85 * wind + rng.normal(0, 0.5)
        price_factor = {"water": np.exp(water), "fuel": rng.uniform(0.95, 1.1)}
        for unit, (_, source, _, energy, reserve) in PLANTS.items():
            available = 1 / (1 + np.exp(0.5 - wind)) if source == "wind" else rng.uniform(0.92, 1)
            for kind, tranches in (("generation", energy), ("reserve", reserve)):
                for quantity, price in tranches:
                    price *= price_factor.get(source, 1) * rng.uniform(0.93, 1.07)
                    tranche = {"price": round(price, 2), "quantity": round(quantity * available, 1)}
                    rows["offers"].append(scenario | {"unit": unit, "kind": kind} | tranche)
        for island, peaks in PEAK_DEMAND.items():
            for node, peak in peaks.items():
                demand = peak * share_of_peak(period / 2) * rng.normal(1, 0.03)
                rows["demand"].append(scenario | {"node": node, "demand": round(demand, 2)})
            extra = rng.uniform(70, 130) if island == "south" and rng.random() < 1 / 6 else 0
            requirement = REQUIREMENT[island] * rng.uniform(0.85, 1.15) + extra
            rows["reserve"].append(scenario | {"island": island, "requirement": round(requirement, 1)})
    for unit, (_, bids, ilr) in MILLS.items():
        for kind, tranches in (("consumption", bids), ("ilr", ilr)):
            rows["offers"] += [{"unit": unit, "kind": kind, "price": p, "quantity": q} for q, p in tranches]
    return case_from_tables(rows | fixed_tables())


def share_of_peak(hour: float) -> float:
    peaks = {8: (0.24, 1.8), 13: (0.2, 3.5), 18.5: (0.33, 2.2)}  # hour: height, width
    return 0.62 + sum(
        height * np.exp(-(((hour - at) / width) ** 2) / 2) for at, (height, width) in peaks.items()
    )


def fixed_tables() -> dict[str, Any]:
    plants = [
        {"unit": unit, "node": node, "capacity": capacity, "reserve_share": 0.6 if reserve else None}
        for unit, (node, _, capacity, _, reserve) in PLANTS.items()
    ]
    return {
        "nodes": [
            {"node": node, "island": island} for island, nodes in PEAK_DEMAND.items() for node in nodes
        ],
        "arcs": [
            {"arc": f"{start}-{end}", "from": start, "to": end, "capacity": capacity, "reactance": reactance}
            for start, end, capacity, reactance in ARCS
        ],
        "units": plants + [{"unit": unit, "node": mill[0], "firm_load": 20} for unit, mill in MILLS.items()],
        "consumer": [{"node": "smelter", "value": 200, "max_load": 570, "max_ilr": 60, "firm_load": 120}],
        "settings": {
            "title": "A smelter in an invented two-island market",
            "description": "One day's half-hours. Its sizes are like New Zealand's, but no number is real.",
            "max_bid_tranches": 10,
            "max_ilr_tranches": 3,
            "reserve_shortfall_price": 1000,
        },
    }
