"""Clearing and replay, against hand arithmetic and a second formulation."""

import numpy as np
import pytest
import reference
from markets import random_market
from reference import stacks_table
from small import one_node, rows

from linopy_dr import DrmodelWarning, InputError, clear, simulate, solve
from linopy_dr.case import case_from_tables


def triangle():
    """Power at $10 from A and $50 from B feeds 90 MW at C. Equal reactances; the line AC carries 50 MW."""
    return {
        "scenarios": rows("scenario", ["looped"], ["out"], ["moved"], ["split"]),
        "nodes": rows("node island", ("A", "X"), ("B", "X"), ("C", "X"), ("idle", "X")),
        "arcs": rows(
            "scenario arc from to capacity reactance in_service",
            ("", "AB", "A", "B", 500, 1, 1),
            ("", "BC", "B", "C", 500, 1, 1),
            ("", "AC", "A", "C", 50, 1, 1),
            ("out", "AC", "A", "C", 50, 1, 0),
            ("moved", "AB", "A", "C", 500, 3, 1),
            ("split", "AB", "A", "B", 500, 1, 0),
            ("split", "AC", "A", "C", 50, 1, 0),
        ),
        "units": rows("unit node", ("cheap", "A"), ("dear", "B")),
        "offers": rows(
            "unit kind price quantity", ("cheap", "generation", 10, 300), ("dear", "generation", 50, 300)
        ),
        "demand": rows("node demand", ("C", 90), ("A", 1)),
    }


def test_loops_follow_each_scenarios_own_arcs():
    cleared = clear(case_from_tables(triangle()))
    flow, price = cleared.flow.sel(arc=["AB", "BC", "AC"]), cleared.node_price.sel(node=["A", "B", "C"])
    # Two thirds of A's power and a third of B's take AC: 60 and 30 MW fill it. C pays 2 * 50 - 10.
    np.testing.assert_allclose(flow.sel(scenario="looped"), [10, 40, 50])
    np.testing.assert_allclose(price.sel(scenario="looped"), [10, 50, 90])
    np.testing.assert_allclose(flow.sel(scenario="out"), [90, 90, np.nan])
    np.testing.assert_allclose(price.sel(scenario="out"), [10, 10, 10])
    # In parallel with AC at three times the reactance, AB carries a third as much.
    np.testing.assert_allclose(flow.sel(scenario="moved"), [50 / 3, 40 - 50 / 3, 50])
    np.testing.assert_allclose(price.sel(scenario="moved"), [10, 50, 50])
    np.testing.assert_allclose(price.sel(scenario="split"), [10, 50, 50])
    assert cleared.node_price.sel(node="idle").isnull().all()


def test_stacks_for_a_network_that_changes_and_falls_in_two():
    # Only in "out" is power at C worth buying: 40 MW at a margin of $20, one time in four.
    consumer = rows("node value max_load max_ilr firm_load", ("C", 30, 40, 0, 0))
    solution = solve(case_from_tables(triangle() | {"consumer": consumer}))
    assert solution.expected_profit == pytest.approx(200)
    np.testing.assert_allclose(solution["load"].squeeze("site"), [0, 40, 0, 0], atol=1e-9)


def test_the_market_dispatches_above_the_bid_when_that_frees_ilr():
    case = one_node(site=(30, 60, 20, 5), reserve=[(8, 50)], requirement=40)
    result = simulate(case, stacks_table("A", bid=[(6, 12)], ilr=[(1, 20)])).squeeze()
    # Energy at $10 is $4 above the bid, but each MW saves $7 of reserve.
    assert (result["load"], result.ilr, result.energy_price, result.reserve_price) == pytest.approx(
        (17, 12, 10, 8)
    )
    assert result.expected_profit == pytest.approx(20 * 17 + 8 * 12)


@pytest.mark.parametrize("seed", range(8))
def test_replay_agrees_with_a_formulation_in_angles(seed):
    case, random = random_market(seed, sites=1 + seed % 2), np.random.default_rng(seed)
    case["site_firm_load"] = case.site_firm_load + 0.123
    site = case.isel(scenario=0, site=0)
    room = float(site.site_max_load - site.site_firm_load)
    bid = zip(-np.sort(-random.uniform(0, 25, 3)), random.uniform(0, room / 3, 3), strict=True)
    ilr = [(random.uniform(0, 8), random.uniform(0, min(room, float(site.site_max_ilr))))]
    stacks = stacks_table(site.site.item(), list(bid), ilr)
    assert simulate(case, stacks).expected_profit == pytest.approx(reference.expected_profit(case, stacks))


def test_a_stack_on_a_price_step_is_reported_as_a_tie():
    with pytest.warns(DrmodelWarning, match="tie in scenario 's1'"):
        result = simulate(one_node(), stacks_table("A", bid=[(25, 20)]))
    assert result.tie_range.item() == pytest.approx(20 * (20 - 10))


def test_a_scenarios_own_limit_is_reported():
    case = one_node(demands=(1, 2))
    case["site_max_load"].loc["s2"] = 10
    with pytest.warns(DrmodelWarning, match=r"limits \(max_load .* in scenario 's2'"):
        result = simulate(case, stacks_table("A", bid=[(25, 15)]))
    assert result.over_limit.values.ravel().tolist() == [False, True]


def test_a_faulty_model_file_is_named_with_its_line(tmp_path):
    (tmp_path / "market.py").write_text("def build(m, case):\n    m['nothing']\n")
    with pytest.raises(InputError, match=r"market\.py, line 2: KeyError"):
        clear(one_node(), models=tmp_path)
