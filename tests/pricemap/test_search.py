"""What the search says of its stacks is what they earn, in any units."""

import numpy as np
import pytest
from market_edits import edited_market
from markets import random_market
from small import one_node, one_node_tables, rows

from linopy_dr import load_case, solve
from linopy_dr.case import case_from_tables
from linopy_dr.formulation.options import Options
from linopy_dr.solving.solution import open_problem

pytestmark = pytest.mark.filterwarnings("ignore::linopy_dr.errors.DrmodelWarning")

START_UP_COST = """
    on = m.add_variables(coords=each, name="on", binary=True)
    m.add_constraints(output(m, "G") - 100 * on <= 0, name="off")
    add_cost(m, 72 * on)
"""


def test_the_last_tranche_does_not_spoil_a_low_price_that_follows_a_start_up(tmp_path):
    """G starts up beyond 8 MW, and sets a price of $2 up to 12 MW. Any further bid above $2 would set it."""
    tables = one_node_tables(demands=(0,), site=(15, 15, 0, 0))
    tables["units"] = rows("unit node", ("G", "A"), ("H", "A"))
    tables["offers"] = rows(
        "unit kind price quantity", ("G", "generation", 2, 12), ("H", "generation", 11, 99)
    )
    solution = solve(case_from_tables(tables), models=edited_market(tmp_path, START_UP_COST))
    assert solution.expected_profit == pytest.approx((15 - 2) * 11.999)
    assert solution.bid_quantity.sum() == pytest.approx(15)


@pytest.mark.parametrize(
    ("sites", "settings"),
    [(1, {}), (1, {"risk_weight": 0.6, "risk_tail": 0.4}), (1, {"min_tranche": 6}), (2, {})],
)
def test_the_predicted_profit_is_that_of_the_replay_unless_there_is_a_tie(sites, settings):
    with open_problem(random_market(1, sites=sites, settings=settings), Options(gap=0.02), jobs=1) as problem:
        proposal = problem.propose()
        if proposal.predicted is None:
            assert any(each.other_outcomes.size for each in problem.replayer.clear(proposal.stacks))
        else:
            assert proposal.predicted == pytest.approx(problem.replayer.objective(proposal.stacks), rel=1e-7)


@pytest.mark.parametrize(
    ("ticks", "seconds", "reason"),
    [({}, 60, ""), ({"price_tick": 0.1}, 60, "ticks"), ({}, 0, "time limit")],
)
def test_the_search_says_why_it_left_a_gap(ticks, seconds, reason):
    with open_problem(load_case("four-node").assign(ticks), Options(), jobs=1) as problem:
        problem.value_function  # noqa: B018 (the maps are made before the clock runs out)
        assert problem.part(range(problem.case.sizes["scenario"]), seconds).propose().stopped_by == reason


def scaled_market(mw, dollars, all_or_nothing):
    def scaled(offers):
        return [(price * dollars, quantity * mw) for price, quantity in offers]

    blocks = [("A", 12 * mw, 33 * dollars, all_or_nothing), ("A", 48 * mw, 30 * dollars, 0)]
    return one_node(
        demands=np.array([20, 30, 47]) * mw,
        offers=scaled([(10, 50), (20, 30), (40, 40)]),
        site=(30 * dollars, 60 * mw, 25 * mw, 0),
        reserve=scaled([(2, 10), (8, 50)]),
        requirement=28 * mw,
        utility=rows("node quantity value all_or_nothing", *blocks),
        settings={
            "energy_shortfall_price": 500 * dollars,
            "energy_surplus_price": 500 * dollars,
            "reserve_shortfall_price": 100 * dollars,
            "price_tick": 0.01 * dollars,
            "quantity_tick": 0.001 * mw,
        },
    )


@pytest.mark.parametrize(
    ("blocks", "options"),
    [(0, {"as_published": True}), (0, {"margin": 0.01}), pytest.param(1, {}, marks=pytest.mark.thorough)],
)
def test_the_profit_scales_with_all_quantities_and_all_prices(blocks, options):
    scales = [(1, 1), (0.1, 0.01), (100, 1000)]
    profits = [solve(scaled_market(*by, blocks), **options).expected_profit / np.prod(by) for by in scales]
    assert profits == pytest.approx(len(scales) * profits[:1], rel=5e-4)
