"""The search and the bound in markets with integer decisions."""

import pytest
from market_edits import edited_market
from small import one_node_tables, rows

from linopy_dr import solve
from linopy_dr.case import case_from_tables

pytestmark = pytest.mark.filterwarnings("ignore::linopy_dr.errors.DrmodelWarning")

START_UP_COST = """
    on = m.add_variables(coords=each, name="on", binary=True)
    m.add_constraints(output(m, "G") - 100 * on <= 0, name="off")
    add_cost(m, 3000 * on)
"""
WHOLE_MACHINES = """
    running = m.add_variables(0, 5, coords=each, name="running", integer=True)
    m.add_constraints(output(m, "G") - 20 * running <= 0, name="machines")
    add_cost(m, 100 * running)
"""
CONCAVE_FUEL_CURVE = """
    made = m.add_variables(0, 100, coords=each, name="made")
    fuel = m.add_variables(0, coords=each, name="fuel")
    m.add_constraints(made == output(m, "G"), name="made_is")
    m.add_piecewise_formulation((made, [0, 40, 100]), (fuel, [0, 400, 460]), method="sos2")
    add_cost(m, fuel)
"""


def three_units():
    offers = [("G", "generation", 10, 50), ("G", "generation", 30, 50), ("H", "generation", 80, 100)]
    tables = one_node_tables(site=(60, 60, 15, 0), requirement=30)
    tables["units"] = rows("unit node", *((unit, "A") for unit in "GHR"))
    tables["offers"] = rows(
        "unit kind price quantity", *offers, ("R", "reserve", 5, 20), ("R", "reserve", 20, 50)
    )
    return case_from_tables(tables)


@pytest.mark.parametrize("edit", [START_UP_COST, WHOLE_MACHINES])
def test_a_bid_can_carry_the_market_over_a_fixed_cost(tmp_path, edit):
    # All 60 MW clear at $30, and 10 MW of ILR at a tick under $20.
    solution = solve(three_units(), models=edited_market(tmp_path, edit))
    assert solution.expected_profit == pytest.approx(60 * (60 - 30) + 10 * 19.99, abs=0.05)
    assert solution.bound == pytest.approx(2000, abs=1)
    assert solution.status == "optimal"


@pytest.mark.filterwarnings("ignore:piecewise")
def test_a_concave_fuel_curve_is_followed_past_its_bend(tmp_path):
    solution = solve(three_units(), models=edited_market(tmp_path, CONCAVE_FUEL_CURVE))
    assert solution.expected_profit == pytest.approx(60 * (60 - 31) + 10 * 19.99, abs=0.05)
    assert solution.bound >= 1940
