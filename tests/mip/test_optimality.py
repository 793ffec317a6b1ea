"""The derived conditions and their limits, against plain clearings and linopy's own dual."""

from dataclasses import replace
from time import time

import numpy as np
import pytest
from markets import random_market
from mips import market_of

from linopy_dr.cases.paper import four_node
from linopy_dr.lp.highs import Highs
from linopy_dr.market.model import market_model
from linopy_dr.market.model_files import ModelFiles
from linopy_dr.mip import build_model
from linopy_dr.mip.price_check import price_error
from linopy_dr.optimality import add_conditions
from linopy_dr.optimality.exploration import Deadline, explore
from linopy_dr.optimality.limits import find_limits
from linopy_dr.runtime.workers import Workers


def most_of(case):
    return np.stack([case.site_max_load.values, case.site_max_ilr.values], axis=-1).astype(float)


def clear(program, quantities):
    highs = Highs(program.fixed(program.decisions, quantities))
    highs.run()
    return highs.getObjectiveValue(), np.array(highs.getSolution().col_dual)[program.decisions]


@pytest.mark.slow
def test_stationarity_reads_like_equation_iii_2():
    m = build_model(four_node(1), monotone=False)
    row = m.constraints["stationarity_generation"].sel(scenario="s01", unit="B", tranche=2)
    terms = {
        m.variables.get_label_position(int(label))[0]: float(coeff)
        for label, coeff in zip(row.vars.values, row.coeffs.values, strict=True)
        if label >= 0
    }
    assert terms == {
        "dual_energy_balance": 1,
        "dual_unit_capacity": -1,
        "dual_generation_lower": 1,
        "dual_generation_upper": -1,
    }
    assert float(row.rhs) == 5
    assert "dual_energy_balance[s01, B]" in repr(m.constraints["stationarity_generation"].sel(unit="B"))


@pytest.mark.parametrize(("seed", "sites"), [(0, 1), (1, 1), (2, 2)])
def test_exploration_finds_every_price(seed, sites):
    case = random_market(seed, scenarios=4, sites=sites, tight=True)
    rng = np.random.default_rng(seed)
    for program, most in zip(market_of(case), most_of(case), strict=True):
        found = explore(program, most, Deadline(time() + 600))
        assert found.complete
        least = program.lower[program.decisions]
        for _ in range(25):
            cleared = rng.uniform(0, most - least)
            cleared[:, 1] = np.minimum(cleared[:, 1], cleared[:, 0])
            cost, slope = clear(program, least + cleared)
            planes = np.array(found.slopes) @ (least + cleared).ravel() + found.intercepts
            assert planes.max() == pytest.approx(cost, abs=1e-6)
            # The same cost is there within the ranges, so they cut off no dispatch that matters.
            held = replace(
                program,
                lower=np.maximum(program.lower, found.values.lower - 1e-4),
                upper=np.minimum(program.upper, found.values.upper + 1e-4),
            )
            assert clear(held, least + cleared)[0] == pytest.approx(cost, abs=1e-3)
            assert price_error(program, cleared, slope * [1, -1]) < 1e-6


def test_the_check_refuses_a_price_that_is_not_the_markets():
    program = market_of(four_node(1)).programs[0]
    cleared = np.array([[20.5, 7.3]])
    price = clear(program, cleared)[1] * [1, -1]
    assert price_error(program, cleared, price) < 1e-7
    assert price_error(program, cleared, price + np.array([0.5, 0])) > 0.01
    assert price_error(program, cleared, price + np.array([0, -0.5])) > 0.01


@pytest.mark.slow
def test_the_least_payment_is_the_one_that_linopys_own_dual_gives():
    """With the quantities fixed, the conditions' smallest duality gap is zero, at the dual's optimum."""
    case, files = random_market(5, scenarios=2, islands=2, tight=True), ModelFiles()
    m = market_model(case, files)
    with Workers(1) as workers:
        limits = find_limits(market_of(case), most_of(case), workers, 600)
    with files.running():
        load, ilr = case.site_firm_load + 11.37, 0 * case.site_firm_load + 6.21
        m.add_constraints(m["site_load"] == load, name="load")
        m.add_constraints(m["site_ilr"] == ilr, name="held")
        dual = m.dualize()
        dual.solve("highs", output_flag=False)
        m.remove_constraints(["load", "held"])
        conditions = add_conditions(m, case, limits)
        m["site_load"].update(lower=load, upper=load)
        m["site_ilr"].update(lower=ilr, upper=ilr)
        gap = conditions.payment.sum() - (m["site_energy_price"] * load - m["site_reserve_price"] * ilr).sum()
        m.add_objective(gap, overwrite=True)
        m.solve("highs", output_flag=False)
    assert m.objective.value == pytest.approx(0, abs=1e-6)
    np.testing.assert_allclose(m["site_energy_price"].solution, abs(dual["load"].solution), atol=1e-6)
    np.testing.assert_allclose(m["site_reserve_price"].solution, abs(dual["held"].solution), atol=1e-6)
