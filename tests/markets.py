"""Small random markets for property tests. Their numbers are round, so ties and border steps happen."""

import numpy as np

from linopy_dr.case import case_from_tables


def random_market(seed, scenarios=3, sites=1, **options):
    """A looped market with all four kinds of tranche, as a case. The options are `random_tables`'."""
    return case_from_tables(random_tables(seed, scenarios, sites, **options))


def random_tables(seed, scenarios=3, sites=1, *, islands=None, tight=None, ilr=True, settings=None):
    """The tables of a random market, as lists of dicts.

    `islands` (1 or 2) and `tight` (scarce reserve) are drawn unless given. `settings` adds to the defaults.
    """
    rng = np.random.default_rng(seed)

    def pick(*values):
        return values[rng.integers(len(values))]

    drawn_islands, drawn_tight = pick(1, 1, 2), pick(False, True)
    islands = islands or drawn_islands
    tight = drawn_tight if tight is None else tight
    names = [f"s{n + 1}" for n in range(scenarios)]
    ring = list("ABCD")[: pick(3, 4)]
    island_of = dict.fromkeys(ring, "north") | dict.fromkeys("EF" if islands == 2 else "", "south")

    ends = [(a, b, pick(1, 1, 2)) for a, b in zip(ring, ring[1:] + ring[:1], strict=True)]
    ends += [("A", "C", 2)] if len(ring) == 4 and pick(False, True) else []
    ends += [("B", "E", None), ("E", "F", 1)] if islands == 2 else []
    arcs = [
        {"arc": a + b, "from": a, "to": b, "reactance": x, "capacity": pick(10, 15, 20, 30, None)}
        for a, b, x in ends
    ]

    units, offers = [], []

    def offer(unit, kind, prices, tranches, scenario=""):
        for price in rng.choice(prices, tranches):
            row = {"scenario": scenario, "unit": unit, "kind": kind}
            offers.append(row | {"price": int(price), "quantity": pick(5, 10, 10, 15, 20)})

    for node in ["B", "C", "F"][: islands + 1]:
        unit = f"plant {node}"
        limits = {"capacity": pick(40, 50, 60, None), "reserve_share": pick(0.5, 1, 2, None, None)}
        units.append({"unit": unit, "node": node} | limits)
        offer(unit, "generation", range(1, 21), 3)
        offer(unit, "reserve", range(1, 11), 2)
        if pick(False, True):
            offer(unit, "generation", range(1, 21), 3, pick(*names))
    units.append({"unit": "mill", "node": pick(*ring), "firm_load": pick(0, 0, 5)})
    offer("mill", "consumption", range(4, 26), 2)
    offer("mill", "ilr", range(1, 13), 2)

    requirements = {"north": (25, 30, 35, 40) if tight else (5, 10, 15), "south": (10, 15) if tight else (5,)}
    weights = rng.integers(1, 4, scenarios) if pick(False, False, True) else np.ones(scenarios)
    penalties = {"energy_shortfall_price": 100, "energy_surplus_price": 100, "reserve_shortfall_price": 50}
    return {
        "scenarios": [
            {"scenario": name, "probability": weight / weights.sum()}
            for name, weight in zip(names, weights, strict=True)
        ],
        "nodes": [{"node": node, "island": island} for node, island in island_of.items()],
        "arcs": arcs,
        "units": units,
        "offers": offers,
        "demand": [
            {"scenario": name, "node": node, "demand": pick(0, 5, 5, 10, 15, 20)}
            for name in names
            for node in ["B", "C", "E"][: islands + 1]
        ],
        "reserve": [
            {"scenario": name, "island": island, "requirement": pick(*requirements[island])}
            for name in names
            for island in list(requirements)[:islands]
        ],
        "consumer": [
            {
                "node": str(node),
                "value": pick(12, 15, 20, 25),
                "max_load": pick(20, 30, 40),
                "max_ilr": pick(10, 20, 30) * ilr,
                "firm_load": pick(0, 0, 5),
            }
            for node in rng.permutation(list(island_of))[:sites]
        ],
        "settings": [{"name": k, "value": v} for k, v in (penalties | (settings or {})).items()],
    }
