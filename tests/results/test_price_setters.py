"""What sets the site's prices, against hand arithmetic and the prices themselves."""

import numpy as np
import pandas as pd
import pytest
from markets import random_market

import linopy_dr
from linopy_dr.case import case_from_tables
from linopy_dr.report.setters import commonest_setters, scenario_setters

pytestmark = pytest.mark.filterwarnings("ignore::linopy_dr.DrmodelWarning")


def stacks(sites, **tranches):
    return pd.DataFrame(
        {"node": site, "kind": kind, "tranche": 1, "price": price, "quantity": quantity}
        for site in sites
        for kind, (price, quantity) in tranches.items()
    )


def test_a_congested_loop_by_hand():
    """With A-C full, one more MW at C takes 2 from B and gives 1 back to A: 2 x 30 - 10 = 50."""
    case = case_from_tables(
        {
            "scenarios": {"scenario": ["busy", "quiet"], "probability": [0.25, 0.75]},
            "nodes": [{"node": node, "island": "main"} for node in "ABC"],
            "arcs": [
                {"arc": arc, "from": arc[0], "to": arc[1], "reactance": 1, "capacity": capacity}
                for arc, capacity in (("AB", None), ("BC", None), ("AC", 40))
            ],
            "units": {"unit": ["cheap", "dear"], "node": ["A", "B"]},
            "offers": {
                "unit": ["cheap", "dear"],
                "kind": ["generation"] * 2,
                "price": [10, 30],
                "quantity": [99, 99],
            },
            "demand": [{"scenario": "busy", "node": "C", "demand": 60}],
            "consumer": [{"node": "C", "value": 90, "max_load": 20, "max_ilr": 0, "firm_load": 0}],
        }
    )
    result = linopy_dr.simulate(case, stacks(["C"], bid=(90, 20)))
    assert scenario_setters(result, "C", "energy", "busy")[0].rows == [
        ["Generation offer", "generation [dear, 1]", "2.000", "30.00"],
        ["Generation offer", "generation [cheap, 1]", "-1.000", "10.00"],
        ["Line limit", "flow [AC]", "-", "60.00"],
    ]
    tranches, limits = commonest_setters(result, "C", "energy")
    assert tranches.rows == [
        ["Generation offer", "cheap", "100%", "10.00"],
        ["Generation offer", "dear", "25%", "30.00"],
    ]
    assert limits.rows == [["Line limit", "AC", "25%", "60.00"]]


@pytest.mark.parametrize("seed", range(4))
def test_the_marginal_tranches_add_up_to_each_price(seed):
    case = random_market(seed, scenarios=6, sites=1 + seed % 2)
    result = linopy_dr.simulate(case, stacks(case.site.values, bid=(11.5, 14.3), ilr=(2.5, 9.1)))
    parts = (result.setter_share * result.setter_price).where(result.setter_site == result.site)
    for product in ("energy", "reserve"):
        total = parts.where(result.setter_product == product).sum("setter")
        np.testing.assert_allclose(total, result[f"{product}_price"], atol=1e-6)
