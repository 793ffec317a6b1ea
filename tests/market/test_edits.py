"""What a market file says is what gets cleared, or it is refused by name."""

import warnings

import pandas as pd
import pytest
from linopy import Model
from market_edits import INTEGER, LINEAR, QUADRATIC, edited_market, in_place, random_edit
from markets import random_market
from mips import needs
from plant_edits import edited_consumer
from scipy.optimize import Bounds, LinearConstraint, milp
from small import one_node_tables, rows

from linopy_dr import DrmodelWarning, InputError, clear, simulate, solve
from linopy_dr.case import case_from_tables
from linopy_dr.market import model
from linopy_dr.market.decisions import DECISIONS
from linopy_dr.market.linear import linear_form
from linopy_dr.market.model import Market
from linopy_dr.market.model_files import ModelFiles
from linopy_dr.mip import build_model

pytestmark = pytest.mark.filterwarnings("ignore::linopy.EvolvingAPIWarning", "ignore::DeprecationWarning")
BID = pd.DataFrame(rows("node kind tranche price quantity", ("A", "bid", 1, 60, 60)))


def three_units(demands=(30,)):
    """Unedited, G makes 30 MW at 10, and R holds 20 MW of reserve at 5 and 10 at 20: a cost of 600."""
    offers = [("G", "generation", 10, 50), ("G", "generation", 30, 50), ("H", "generation", 80, 100)]
    offers += [("R", "reserve", 5, 20), ("R", "reserve", 20, 50)]
    tables = one_node_tables(demands, site=(60, 60, 15, 0), requirement=30)
    units = rows("unit node", *((unit, "A") for unit in "HGR"))
    return case_from_tables(tables | {"units": units, "offers": rows("unit kind price quantity", *offers)})


CASE = three_units()
QUADRATIC_COST = """
    first = m["generation"].sel(unit="G", tranche=1)
    m.add_objective(m.objective.expression + (0.1 * first * first).sum(), overwrite=True)
"""
EITHER = """
    either = m.add_variables(0, 100, coords=[*each, pd.Index([0, 1], name="mode")], name="either")
    m.add_constraints(either.sel(mode=0, drop=True) == output(m, "G"), name="generating")
    m.add_constraints(either.sel(mode=1, drop=True) == output(m, "R", "reserve"), name="reserving")
    m.add_sos_constraints(either, sos_type=1, sos_dim="mode")
"""
# Each edit, with the price and the cost by hand. Reserve costs 300 in all of them.
BY_HAND = {
    "regions in another order": (  # G makes 20 at 10, and H 10 at 80.
        """
        region = DataArray(["x", "x", "y"], {"unit": ["R", "H", "G"]})
        limit = DataArray([100.0, 20.0], {"region": ["x", "y"]})
        m.add_constraints(sum_at(total(m["generation"]), region, limit.region, "unit") <= limit, name="cap")
        """,
        80,
        1300,
    ),
    "quadratic cost": (QUADRATIC_COST, 10 + 0.2 * 30, 600 + 0.1 * 30**2),
    "one or the other": (EITHER, 80, 30 * 80 + 300),
    "concave fuel curve": (  # Fuel costs 10 for each of the first 40 MW.
        """
        made = m.add_variables(0, 100, coords=each, name="made")
        fuel = m.add_variables(0, coords=each, name="fuel")
        m.add_constraints(made == output(m, "G"), name="made_is")
        m.add_piecewise_formulation((made, [0, 40, 100]), (fuel, [0, 400, 460]), method="sos2")
        add_cost(m, fuel)
        """,
        20,
        900,
    ),
    "constant in cost": ('add_cost(m, 5 * (output(m, "G") - 20))', 15, 650),
    "welfare then cost": (
        """
        m.add_objective(-m.objective.expression, sense="max", overwrite=True)
        add_cost(m, 5 * m["generation"].sel(unit=["G"]))
        """,
        15,
        750,
    ),
    "start-up cost": (  # Starting G would cost 3,300 against H's 2,400.
        """
        on = m.add_variables(coords=each, name="on", binary=True)
        m.add_constraints(output(m, "G") - 100 * on <= 0, name="off")
        add_cost(m, 3000 * on)
        """,
        80,
        2700,
    ),
    "whole machines": (
        """
        running = m.add_variables(0, 5, coords=each, name="running", integer=True)
        m.add_constraints(output(m, "G") - 20 * running <= 0, name="machines")
        add_cost(m, 100 * running)
        """,
        10,
        800,
    ),
    "minimum run with no upper bound": (  # G cannot run at 30, and dumping 10 MW costs too much.
        """
        level = m.add_variables(40, coords=each, name="level", semi_continuous=True)
        m.add_constraints(level == output(m, "G"), name="level_is")
        """,
        80,
        2700,
    ),
    "scaled objective": ("m.objective.scaling = 1000", 10, 600),
    "softened": ('m.add_constraints(output(m, "G") <= 20, name="cap", penalty=7)', 17, 670),
    "a floor on load is the plant's to keep": ('m["site_load"].lower = 0 * case.site_max_load + 25', 10, 600),
}


@pytest.mark.parametrize("name", BY_HAND)
@pytest.mark.filterwarnings("ignore:The market's quadratic")
def test_an_edit_counts(name, tmp_path):
    edit, price, cost = BY_HAND[name]
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "(?!The market's quadratic)", DrmodelWarning)
        cleared = clear(CASE, models=edited_market(tmp_path, edit))
    assert (cleared.node_price.item(), cleared.market_cost.item()) == pytest.approx((price, cost), abs=0.005)


FREE = 'x = m.add_variables(coords=[*each, pd.Index([0, 1], name="mode")], name="x")\n'
FIRST = 'g = m["generation"].sel(unit="G", tranche=1, drop=True)\n'
REFUSED = {
    "'x'.*lower and an upper": FREE + 'm.add_sos_constraints(x, 1, "mode")',
    "indicator 'if'.*'x'": FREE
    + 'm.add_indicator_constraints(m.add_variables(coords=each, binary=True), 1, x <= 1, name="if")',
    "tranches.*'x'": FREE + "add_cost(m, x * x)",
    "SOS set on a part.*'generation'": 'm.add_sos_constraints(m["generation"].sel(unit="G"), 1, "tranche")',
    "'generation' is not convex": FIRST + "add_cost(m, -1 * g * g)",
    "'generation' links scenarios": FIRST + "add_cost(m, (g + g.roll(scenario=1)) * g)",
    "line.*a part or a copy of 'generation'": 'm["generation"].sel(unit="G").upper = 0',
    "line.*a part or a copy of 'energy_balance'": 'm.constraints["energy_balance"].sel(node=["A"]).rhs = 5',
    "a result is called 'node_price'": 'm.add_variables(0, 1, coords=each, name="node_price")',
    "quadratic in 'site_load'": 'add_cost(m, m["site_load"] * m["site_load"])',
    "line.*[Qq]uadratic": FIRST + "m.add_constraints(g * g <= 4)",
    "'generation' has 'semi_integer'": 'm["generation"].attrs["semi_integer"] = True',
    "'energy_balance' has 'cone'": 'm.constraints["energy_balance"].attrs["cone"] = 2',
    "model has '_cones'": 'm.__class__ = type("Later", (type(m),), {"__slots__": (), "_cones": [1]})\n'
    'type(m).__slots__ = ("_cones",)',
    "changes the type of 'site_load'": 'm["site_load"].attrs["integer"] = True',
    "masks 'site_ilr'": 'm["site_ilr"].labels.values[0] = -1',
    "removes.*'site_ilr'": 'm.remove_variables("site_ilr")',
    "'floor' at scenario 's1' cannot hold": 'm.add_constraints(output(m, "R") >= 5, name="floor")',
    "'x' at scenario 's1' has a missing bound": 'm.add_variables(0, np.nan, coords=each, name="x")',
    "'ramp' links": 'm.add_constraints(output(m, "G") - output(m, "G").roll(scenario=1) <= 5, name="ramp")',
    "'back' must span": 'm.add_constraints(output(m, "G").isel(scenario=[1, 0]) <= 5, name="back")',
}


@pytest.mark.parametrize("message", REFUSED)
@pytest.mark.filterwarnings("ignore:Removing variable")
def test_anything_else_is_refused_by_name(message, tmp_path):
    market = Market(three_units((30, 40)), ModelFiles(edited_market(tmp_path, REFUSED[message])))
    with pytest.raises(InputError, match=rf"market\.py.*{message}"):
        list(market)


def test_a_constraint_that_masked_terms_have_emptied_is_named(tmp_path):
    edit = (
        FIRST + 'm.add_constraints(g + m["generation"].sel(unit="H", tranche=2, drop=True) <= 9, name="cap")'
    )
    with pytest.warns(DrmodelWarning, match="'cap' has no rows"):
        list(Market(CASE, ModelFiles(edited_market(tmp_path, edit))))


def test_a_market_file_cannot_change_the_callers_case(tmp_path):
    case = three_units()
    list(Market(case, ModelFiles(edited_market(tmp_path, 'case["demand"] *= 2'))))
    assert case.demand.item() == 30


def test_the_markets_bounds_on_the_decisions_are_passed_on(tmp_path):
    edit = 'm["site_load"].update(lower=5, upper=25)'
    market = Market(three_units((30, 40)), ModelFiles(edited_market(tmp_path, edit)))
    lower, upper = market.part([1]).decision_bounds()
    assert (lower.tolist(), upper.tolist()) == ([[[5, 0]]], [[[25, 15]]])
    assert not any(program.upper[program.decisions].any() for program in market)


def test_a_cost_on_the_sites_load_is_in_its_price_and_the_markets_cost(tmp_path):
    with warnings.catch_warnings():
        warnings.simplefilter("error", DrmodelWarning)
        result = simulate(CASE, BID, models=edited_market(tmp_path, 'add_cost(m, 4 * m["site_load"])'))
    assert (result.energy_price.item(), result.node_price.item()) == (34, 30)
    assert result.market_cost.item() == 50 * 10 + 40 * 30 + 300 + 4 * 60


def test_a_site_is_not_settled_at_edited_prices_in_silence(tmp_path):
    clipped = """
        bundled_prices = prices

        def prices(case, duals):
            found = bundled_prices(case, duals)
            return found.assign(node_price=found.node_price.clip(max=25))
    """
    with pytest.warns(DrmodelWarning, match=r"'A' is not settled at.*30\.00 \$/MWh, not 25\.00"):
        result = simulate(CASE, BID, models=edited_market(tmp_path, "", after=clipped))
    assert (result.node_price.item(), result.energy_price.item()) == (25, 30)


def test_a_quadratic_cost_states_its_error_and_gives_no_bound(tmp_path):
    models = edited_market(tmp_path, QUADRATIC_COST.replace("0.1", "0.002"))
    with pytest.warns(DrmodelWarning, match=r"within 0\.005 \$/MWh"):
        solution = solve(CASE, models=models)
    assert (solution.bound, solution.gap, solution.status) == (None, None, "feasible")
    assert solution.expected_profit == pytest.approx(2000, abs=0.5)  # 60 * (60 - 30) + 10 * 20


def test_a_mip_refuses_a_set_by_name(tmp_path):
    with pytest.raises(InputError, match=r"integer decisions \(either_chosen\)"):
        build_model(CASE, models=edited_market(tmp_path, EITHER))


@pytest.mark.slow
def test_a_mip_honours_scaling_constants_and_the_sense(tmp_path):
    edit = """
        m.add_objective(-m.objective.expression, sense="max", overwrite=True)
        add_cost(m, 5 * (output(m, "G") - 20))
        m["generation"].scaling = 10
    """
    solution = solve(CASE, formulation="big-m", models=edited_market(tmp_path, edit))
    assert solution.bound == pytest.approx(60 * (60 - 35) + 10 * 20, rel=1e-3)
    assert solution.expected_profit == pytest.approx(solution.bound, rel=1e-3)


@pytest.mark.parametrize("in_a_checkout", [False, True])
def test_a_market_file_sees_every_scenario_however_they_are_batched(in_a_checkout, tmp_path, monkeypatch):
    monkeypatch.setattr(model, "NODES_PER_BATCH", 2)
    edit = 'm.add_constraints(output(m, "G") <= 0.5 * float(case.demand.max()), name="cap")'
    models = edited_market(tmp_path / "models", edit)
    if in_a_checkout:
        in_place(models, monkeypatch)
    case = three_units((30, 30, 70))
    assert clear(case, models=None if in_a_checkout else models).node_price.values.ravel().tolist() == [
        10,
        10,
        80,
    ]
    part = Market(case, ModelFiles(None if in_a_checkout else models)).part([0, 1])
    assert part.label_rows([program.row_upper for program in part]).cap.values.tolist() == [35, 35]


def test_bundled_files_are_built_in_batches_and_parts_keep_their_labels(monkeypatch):
    monkeypatch.setattr(model, "NODES_PER_BATCH", 2)
    market = Market(three_units((10, 20, 30)), ModelFiles())
    part = market.part([2, 0, 1]).part([0, 2])
    demand = part.label_rows([program.row_upper for program in part]).energy_balance
    assert demand.to_series().to_dict() == {("s3", "A"): 30, ("s2", "A"): 20}


@pytest.mark.filterwarnings("ignore::linopy.config.LinopySemanticsWarning")
def test_neighbours_in_a_set_are_those_that_are_not_masked():
    """Of members 0, 2, 3 and 4, which may be negative, the best neighbours are 0 and 2."""
    m, member = Model(), pd.RangeIndex(5, name="member")
    x = m.add_variables(-1, 1, coords=[member], name="x", mask=pd.Series(member != 1, member))
    m.add_sos_constraints(x, 2, "member")
    m.add_objective((pd.Series([5, 9, -4, 1, 6], member) * x).sum(), sense="max")
    form = linear_form(m)
    rows_kept = LinearConstraint(form.matrix, form.row_lower, form.row_upper)
    best = milp(
        form.cost, integrality=form.is_integer, bounds=Bounds(form.lower, form.upper), constraints=rows_kept
    )
    assert best.fun == pytest.approx(-9)


def by_linopy(case, models, solver):
    """The least cost of the model as it was written, with the sites at their firm load."""
    files, m = ModelFiles(models), Model()
    with files.running():
        files["consumer"].add_decisions(m, case)
        files["market"].build(m, case)
        for name in DECISIONS:
            m[name].update(upper=m[name].lower)
        quiet = {"gurobi": {"OutputFlag": 0, "MIPGap": 0}, "highs": {"output_flag": False, "mip_rel_gap": 0}}
        assert m.solve(solver, io_api="direct", **quiet[solver]) == ("ok", "optimal")
    return m.objective.value * (1 if m.objective.sense == "min" else -1), m


# Every kind is in some draw. Of the solvers here, only Gurobi takes sets, indicators and squares as they are.
DRAWS = [(list(LINEAR)[n::2], "highs") for n in range(2)]
DRAWS += [([*list(INTEGER)[n::4], *list(QUADRATIC)[n::4]], "gurobi") for n in range(4)]


@pytest.mark.parametrize(
    ("seed", "kinds", "solver"),
    [pytest.param(seed, *draw, marks=needs(draw[1])) for seed, draw in enumerate(DRAWS)],
)
@pytest.mark.filterwarnings("ignore::linopy_dr.errors.DrmodelWarning")
def test_random_edits_clear_as_linopy_solves_them(seed, kinds, solver, tmp_path):
    case = random_market(seed, scenarios=2)
    models = edited_market(tmp_path, random_edit(seed, LINEAR, len(kinds) + 1, including=kinds))
    cleared = clear(case, models=models)
    cost, m = by_linopy(case, models, solver)
    assert float(cleared.market_cost.sum()) == pytest.approx(cost, abs=0.01 if m.is_quadratic else 1e-4)


@pytest.mark.parametrize("run", [simulate, pytest.param(solve, marks=pytest.mark.thorough)])
def test_an_edit_may_take_prices_far_beyond_the_cases_penalties(run, tmp_path):
    """Each MWh of load earns a credit of 40,000 kg at $25, and the plant has sold a floor at -$900,000."""
    credit = """
        kg = m.add_variables(coords=m["site_load"].coords, name="kg")
        m.add_constraints(kg == 40_000 * m["site_load"], name="counted")
        add_cost(m, -25 * kg)
    """
    models = edited_consumer(
        edited_market(tmp_path, credit), energy="profit = profit - 5 * positive_part(-9e5 - price, 'floor')"
    )
    case = three_units()
    result = simulate(case, BID, models=models) if run is simulate else solve(case, models=models)
    assert not result.over_limit.any()
    energy_profit = 60 * (60 + 1e6 - 30) - 5 * (1e5 - 30)
    assert result.energy_profit.item() == pytest.approx(energy_profit, abs=1)
