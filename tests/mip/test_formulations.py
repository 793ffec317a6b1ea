"""Each formulation against reference values, hand arithmetic, the others and price-map."""

import pytest
from markets import random_market
from mips import edited_market, needs, one_node, proposed

import linopy_dr
from linopy_dr.case import select_scenarios
from linopy_dr.cases.paper import four_node

pytestmark = pytest.mark.filterwarnings("ignore:(The market has a tie|ILR is offered)")
STEP = [(100, 10), (100, 30)]


@pytest.fixture(scope="module")
def small():
    return four_node(1)


@pytest.fixture(scope="module")
def small_optimum(small):
    return linopy_dr.solve(small).clairvoyant_profit


# Not the paper's figures, since it does not give its demands. The optima are from the reference notes
# (../shared/method.md), which computed them apart from this code.
@pytest.mark.parametrize(
    ("name", "formulation", "options", "optimum"),
    [
        ("four-node-5", "strengthened", {"triangle": True}, 345.3943),
        ("four-node-5", "piecewise", {"as_published": True}, 344.3043),
        ("four-node-5", "strengthened", {"monotone": False}, 351.5406),
        ("two-sites-4", "sos", {}, 367.34),
        ("two-sites-4", "strengthened", {"as_published": True}, 365.7285),
    ],
)
@pytest.mark.slow
def test_reference_values(case_folder, name, formulation, options, optimum):
    result = linopy_dr.solve(case_folder(name), formulation=formulation, gap=1e-6, **options)
    assert (result.objective, result.bound) == pytest.approx((optimum, optimum), abs=5e-4)
    assert (result.status, result.clearing_check) == ("optimal", "passed")
    if options.get("monotone", True):
        assert result.expected_profit >= 0.995 * optimum


@pytest.mark.slow
def test_one_new_zealand_scenario_agrees_with_price_map(shared):
    case = linopy_dr.load_case(shared("cases/nz-8"))
    case = select_scenarios(case, case.scenario.values[:1])
    mip, mapped = proposed(case, "strengthened"), linopy_dr.solve(case)
    assert mip.bound == pytest.approx(mapped.clairvoyant_profit, rel=1e-6)
    assert mapped.expected_profit <= mip.bound <= mapped.expected_profit * 1.001


@pytest.mark.parametrize(
    ("formulation", "solver"),
    [
        ("strong-duality", "highs"),
        pytest.param("indicator", "scip", marks=needs("scip")),
        pytest.param("bilinear", "gurobi", marks=needs("gurobi")),
    ],
)
def test_the_other_formulations_agree(small, small_optimum, formulation, solver):
    found = proposed(small, formulation, solver=solver)
    assert found.objective == pytest.approx(small_optimum, abs=0.01)
    # A grid's bound holds only on the grid.
    assert found.bound == (
        None if formulation == "strong-duality" else pytest.approx(small_optimum, abs=1e-3)
    )


@pytest.mark.parametrize(("seed", "other"), [(108, "big-m"), (111, "piecewise")])
@pytest.mark.slow
def test_mips_agree_and_price_map_brackets_them(seed, other):
    case = random_market(seed, scenarios=5, tight=True)
    strengthened, mapped = proposed(case, "strengthened"), linopy_dr.solve(case, gap=0.01)
    optimum = strengthened.objective
    assert strengthened.details["quadrant_cuts"] > 0
    assert proposed(case, other).objective == pytest.approx(optimum, abs=1e-3)
    assert mapped.expected_profit - 1e-4 <= optimum <= mapped.bound + 1e-4


@pytest.mark.slow
def test_a_constraint_in_the_market_file_reaches_every_method(tmp_path):
    """G and H offer 100 MW at 10 and 20, K at 40; demand is 80 MW, and load is worth 30.

    Free, the consumer takes 100 MW at 20 and earns 1000. With G and H capped at 130 MW, it takes 50 for 500.
    """
    offers = [
        {"unit": u, "kind": "generation", "quantity": 100, "price": p}
        for u, p in zip("GHK", (10, 20, 40), strict=True)
    ]
    units = [{"unit": unit, "node": "A"} for unit in "GHK"]
    case = one_node([80], [], {"value": 30, "max_load": 100}, units=units, offers=offers)
    joint = 'total(m["generation"].sel(unit=["G", "H"]), ["unit", "tranche"])'
    models = edited_market(tmp_path, [f'm.add_constraints({joint} <= 130, name="joint_output")'])
    free, mapped = linopy_dr.solve(case), linopy_dr.solve(case, models=models)
    mip = linopy_dr.solve(case, formulation="big-m", models=models)
    assert free.expected_profit == pytest.approx(1000, abs=0.1)
    assert mip.objective == pytest.approx(500)
    assert (mip.expected_profit, mapped.expected_profit) == pytest.approx((500, 500), abs=0.1)
    assert linopy_dr.simulate(case, mip, models=models).expected_profit == pytest.approx(500, abs=0.1)


@pytest.mark.slow
def test_a_constraint_on_one_tranche_does_not_make_tranches_clear_in_order(tmp_path):
    """The cheap tranche is held to 90 of its 100 MW while the dear one is full: 60 MW at 20 earns 1200."""
    case = one_node([50], [(100, 10), (20, 20), (100, 35)], {"value": 40, "max_load": 100})
    line = 'm.add_constraints(m["generation"].sel(tranche=[1]) <= 90, name="first_tranche")'
    assert proposed(case, "strengthened", edited_market(tmp_path, [line])).objective == pytest.approx(1200)


def test_a_hedge_and_a_concave_utility_by_hand():
    """The price steps from 10 to 30 at 20 MW of load, where it can be either. Hedged, the consumer wants 30.

    Utility 10 * 40 + 10 * 20, less 20 * 30, plus (30 - 20) * 100, is 1000.
    """
    site = {"value": 0, "max_load": 40, "hedge_quantity": 100, "hedge_price": 20}
    blocks = [{"node": "A", "quantity": 10, "value": 40}, {"node": "A", "quantity": 30, "value": 20}]
    found = proposed(one_node([80], STEP, site, utility=blocks), "big-m")
    assert (found.objective, found.bound) == pytest.approx((1000, 1000))
    assert (found.points.cleared[0, 0, 0], found.points.price[0, 0, 0]) == pytest.approx((20, 30))


@pytest.mark.slow
def test_values_and_limits_by_scenario_by_hand():
    """Alone, s1 takes 50 MW at 30 and s2 5 MW at 10. A bid that does the first makes s2 pay 30 as well."""
    sites = [{"scenario": "s1", "value": 50, "max_load": 50}, {"scenario": "s2", "value": 12, "max_load": 5}]
    found = proposed(one_node([80, 95], STEP, sites), "big-m")
    assert found.objective == pytest.approx((50 * 20 + 5 * (12 - 30)) / 2)


@pytest.mark.slow
def test_the_ilr_price_cap_by_hand():
    """Reserve is short by 20 MW in s1 and 10 in s2. Clearing less than s1, s2 is paid the cap, not 50."""
    case = one_node(
        [0, 0],
        [(100, 10)],
        {"value": 110, "max_load": 40, "max_ilr": 25},
        reserve=[(10, 5)],
        requirement={"s1": 30, "s2": 20},
        settings={"reserve_shortfall_price": 50, "max_ilr_price": 20},
    )
    found = proposed(case, "strengthened")
    assert found.bound == pytest.approx(40 * 100 + (20 * 50 + 10 * 20) / 2)
    assert found.points.price[:, 0, 1] == pytest.approx([50, 20])
