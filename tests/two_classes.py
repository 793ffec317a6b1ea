"""Random markets with two classes of reserve, and random stacks for them."""

import numpy as np
from markets import random_tables

from linopy_dr.case import case_from_tables
from linopy_dr.stacks.arrays import Stacks


def two_class_market(seed, scenarios=2, sites=1, **settings):
    """A random market in which each reserve offer and requirement has a twin in the fast class."""
    tables = random_tables(seed, scenarios, sites, islands=1, settings=settings)
    fast = [
        offer | {"reserve_class": "FIR", "price": offer["price"] + 0.5, "quantity": 0.8 * offer["quantity"]}
        for offer in tables["offers"]
        if offer["kind"] in ("reserve", "ilr")
    ]
    tables["offers"] = [offer | {"reserve_class": ""} for offer in tables["offers"]] + fast
    tables["reserve"] = [row | {"fast_requirement": 0.7 * row["requirement"]} for row in tables["reserve"]]
    tables["demand"] = [row | {"demand": row["demand"] + 0.37} for row in tables["demand"]]
    return case_from_tables(tables)


def random_stacks(random, upper, tranches=2):
    price = np.sort(random.uniform(0, 12, (*upper.shape, tranches)))
    price[:, 0] = 30 - 2.4 * price[:, 0]
    return Stacks(price, (upper[..., None] * random.uniform(0.01, 1 / tranches, price.shape)).round(3))
