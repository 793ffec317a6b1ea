"""No answer depends on the unit of a variable, on the size of a big-M, or on the scale of MW and prices."""

import numpy as np
import pytest
from market_edits import edited_market
from plant_edits import edited_consumer
from reference import stacks_table
from small import RISING, one_node, rows

from linopy_dr import simulate, solve
from linopy_dr.market.model import Market
from linopy_dr.market.model_files import ModelFiles
from linopy_dr.plant.plant import Plant

pytestmark = pytest.mark.filterwarnings("ignore::linopy_dr.DrmodelWarning")
slow = pytest.mark.slow
UNITS = [1e-9, *(pytest.param(unit, marks=slow) for unit in (1e-6, 1e3, 1e9))]  # To a tonne.
BID = stacks_table("A", bid=[(45, 15)])  # With the others' demand, that makes 45 MW.

# The plant emits 0.8 t/MWh. Each edit has the price that it gives at 45 MW, by hand.
COUNT = """
    emitted = m.add_variables(0, coords=each, name="emitted")
    m.add_constraints(emitted == 0.8 * unit * output(m, "plant"), name="emitted_is")
"""
EDITS = {
    "permits": (  # Beyond 32 t, each costs $5.
        """
    bought = m.add_variables(0, coords=each, name="bought")
    m.add_constraints(emitted - bought <= 32 * unit, name="cap")
    add_cost(m, 5 / unit * bought)
    """,
        10 + 0.8 * 5,
    ),
    "quadratic": ("    add_cost(m, 0.125 / unit**2 * emitted * emitted)", 10 + 0.25 * 36 * 0.8),
    "indicator": (  # A licence for more than 35 t costs more than the last 1.25 MW of the bid is worth.
        """
    licence = m.add_variables(coords=each, binary=True, name="licence")
    m.add_indicator_constraints(licence, 0, emitted <= 35 * unit, name="unlicensed")
    add_cost(m, 50 * licence)
    """,
        45,
    ),
}


def emitting(folder, edit, unit):
    return edited_market(folder, f"    unit = {unit!r}{COUNT}{edit}")


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize("name", EDITS)
def test_a_markets_variable_may_be_counted_in_any_unit(name, unit, tmp_path):
    edit, price = EDITS[name]
    result = simulate(one_node(), BID, models=emitting(tmp_path, edit, unit))
    assert result.energy_price.item() == pytest.approx(price, abs=0.02)
    assert result.emitted.item() / unit == pytest.approx(0.8 * (30 + result["load"].item()))
    if name == "permits":
        assert result.dual_cap.item() * unit == pytest.approx(-5)


@slow
@pytest.mark.parametrize("unit", [1e-6, 1e3, 1e9])
@pytest.mark.parametrize("formulation", ["big-m", "strengthened"])
def test_a_mip_is_the_same_in_any_unit(formulation, unit, tmp_path):
    # 20 MW at 14 earn more than 10 MW at 10, or 50 MW at 24.
    found = solve(one_node(), formulation=formulation, models=emitting(tmp_path, EDITS["permits"][0], unit))
    assert (found.expected_profit, found.solver_bound) == pytest.approx((320, 320), abs=0.2)


@slow
@pytest.mark.parametrize(("mw", "dollars"), [(1e-3, 1), (1e3, 1), (1, 1e-3), (1, 1e3)])
def test_a_mip_is_the_same_at_any_scale(mw, dollars):
    def scaled(mw, dollars):
        offers, reserve = (
            [(p * dollars, q * mw) for p, q in stack] for stack in (RISING, [(2, 10), (9, 20)])
        )
        prices = {"price_tick": 0.01, "energy_shortfall_price": 500, "reserve_shortfall_price": 100}
        settings = {name: dollars * price for name, price in prices.items()} | {"quantity_tick": 0.001 * mw}
        settings["energy_surplus_price"] = 500 * dollars
        cap = rows("node kind quantity strike", ("A", "cap", 5 * mw, 15 * dollars))
        site = (30 * dollars, 60 * mw, 20 * mw, 0)
        case = one_node([30 * mw, 45 * mw], offers, site, reserve, 22 * mw, settings=settings, contracts=cap)
        found = solve(case, formulation="strengthened", gap=1e-7)
        return np.array([found.expected_profit, found.solver_bound]) / (mw * dollars)

    assert scaled(mw, dollars) == pytest.approx(scaled(1, 1), rel=2e-4)


@pytest.mark.parametrize("row", ["{x} - 1e10 * on <= 0", "1e10 * (1 - on) - {x} >= 0"])
def test_a_huge_big_m_lets_nothing_through(row, tmp_path):
    # The plant costs 1,000,000 to switch, so the 30 MW of demand go short at 500 instead.
    cost = "1e6 * on" if "<=" in row else "1e6 * (1 - on)"
    edit = f"""
        on = m.add_variables(coords=each, binary=True, name="on")
        m.add_constraints({row.format(x='output(m, "plant")')}, name="off")
        add_cost(m, {cost})
    """
    result = simulate(one_node(), BID, models=edited_market(tmp_path, edit))
    assert (result.energy_price.item(), result.generation.sum().item()) == (500, 0)


LIMITS = {  # Each holds load to 20 MW.
    "row": 'm.add_constraints(unit * load <= 20 * unit, name="limit")',
    "variable": """
        waste = m.add_variables(0, 10 * unit, cells, name="waste")
        m.add_constraints(waste == 0.5 * unit * load, name="waste_is")
    """,
    "big-M": """
        on = m.add_variables(coords=cells, binary=True, name="on")
        m.add_constraints(load - 1e12 * on <= 20, name="limit")
        m.add_constraints(ilr >= on, name="needs_ilr")
    """,
}


@pytest.mark.parametrize(
    ("name", "unit"), [("row", 1e-10), ("variable", 1e-10), ("variable", 1e9), ("big-M", 1)]
)
def test_no_breach_of_the_plants_limits_is_missed(name, unit, tmp_path):
    limits = LIMITS[name].replace("unit", repr(unit))
    plant = Plant(Market(one_node(site=(30, 60, 5, 0)), ModelFiles(edited_consumer(tmp_path, limits))))
    for load, is_breach in [(20, False), (20.001, True), (60, True)]:
        cleared, price = np.array([[[load, 0.0]]]), np.array([[[10.0, 0.0]]])
        assert plant.profits(cleared, price)[1].item() == is_breach
        assert plant.payoff.at(np.array(0), np.append(cleared, price)[None])[1].item() != is_breach
