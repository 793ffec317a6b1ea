"""What consumer.py says is what gets solved. Values are by hand unless they say otherwise."""

import shutil
from contextlib import nullcontext

import pytest
from mips import edited_market
from plant_edits import FIRST_RELEASE, edited_consumer, replaced_in, start_up, with_consumer
from reference import stacks_table
from small import one_node

from linopy_dr import DrmodelWarning, InputError, NoSolutionError, load_case, simulate, solve
from linopy_dr.market.model_folder import BUNDLED

TICKS = 0.3
BOTH = ["price-map", pytest.param("strengthened", marks=pytest.mark.slow)]
pytestmark = pytest.mark.filterwarnings("error:THIS IS A BUG")


def mill(demands=(30,), **tables):
    """Unedited, it earns 2,000: 60 MW worth 60 at $30, and 10 MW of ILR at $20."""
    offers, reserve = [(10, 50), (30, 50), (80, 100)], [(5, 20), (20, 50)]
    return one_node(demands, offers, (60, 60, 15, 0), reserve, 30, **tables)


def assert_proven(solution, value, within=TICKS):
    assert value - within <= solution.expected_profit <= value + 1e-4
    assert value - 1e-4 <= solution.bound <= value + within + 0.001 * abs(value)
    assert not solution.over_limit.any()


@pytest.mark.parametrize("formulation", BOTH)
def test_a_start_up_cost_on_four_nodes(case_folder, tmp_path, formulation):
    value = 333.6415  # The exact optimum of a separate big-M model, which shares no code with drmodel.
    models = edited_consumer(tmp_path, energy=start_up(30, 25))
    solution = solve(case_folder("four-node-5"), models=models, formulation=formulation)
    assert_proven(solution, value, 0.005 * value)


@pytest.mark.parametrize("formulation", BOTH)
def test_a_share_of_ilr_on_four_nodes(case_folder, tmp_path, formulation):
    # The same separate model gives 137.5079. That has four scenarios stop at different points of edges where
    # energy is $2 dearer than reserve. The bid less the ILR price falls through $2 once, so it needs a tie.
    case, value = load_case(case_folder("four-node-5")), 137.5079
    models = edited_consumer(tmp_path, "m.add_constraints(ilr <= 0.3 * load, name='share')")
    with nullcontext() if formulation == "price-map" else pytest.warns(match="rests on the market settling"):
        solution = solve(case, models=models, formulation=formulation)
    assert value - 1e-4 <= solution.bound <= 1.001 * value
    assert formulation == "price-map" or solution.objective == pytest.approx(value, rel=5e-4)
    assert (solution.ilr <= 0.3 * solution["load"] + 1e-6).all() and solution.tie_range.max() < 1e-4
    assert solution.expected_profit >= 95.2


@pytest.mark.parametrize("formulation", BOTH)
def test_a_bound_on_load_in_the_market_file_counts(tmp_path, formulation):
    models = edited_market(tmp_path, ['m["site_load"].update(upper=0 * case.site_max_load + 25)'])
    assert_proven(solve(mill(), models=models, formulation=formulation), 20 * 50 + 10 * 20)


@pytest.mark.parametrize(
    ("edit", "value"),
    [
        # Running at 60 MW would now earn 1,800 - 900, so it stays at 20 MW and $10.
        ({"energy": start_up(20, 900)}, 20 * 50 + 200),
        ({"limits": "m.add_constraints(ilr == 0.1 * load, name='fixed_share')"}, 60 * 30 + 6 * 20),
        ({"energy": "profit = profit + 100 * positive_part(price - 25, 'cap')"}, 2000 + 500),
        # Selling a cap makes $30 dear, so it buys 20 MW at $10.
        ({"energy": "profit = profit - 100 * positive_part(price - 15, 'cap')"}, 20 * 50 + 200),
        (
            {
                "energy": """
                x = m.add_variables(45, 50, cells, name="kiln", semi_continuous=True)
                m.add_constraints(x == load, name="kiln_load")
                """
            },
            50 * 30 + 200,
        ),
        (
            {
                "energy": """
                bonus = m.add_variables(coords=cells, name="bonus")
                m.add_piecewise_formulation((load, [0, 15, 18, 60]), (bonus, [0, 0, 1500, 0]), method="sos2")
                profit = profit + bonus
                """
            },
            20 * 50 + 1500 * 40 / 42 + 200,
        ),
    ],
    ids=["threshold", "equality", "cap", "sold-cap", "semi-continuous", "curve"],
)
def test_edits_with_a_proven_bound(tmp_path, edit, value):
    assert_proven(solve(mill(), models=edited_consumer(tmp_path, **edit)), value)


@pytest.mark.parametrize("formulation", BOTH)
def test_a_generator_of_its_own_declared_with_the_decisions(tmp_path, formulation):
    # Making 40 MW at $25 leaves 20 to buy at $10. The market has a variable of the same name.
    models = replaced_in(
        tmp_path,
        BUNDLED,
        (
            'name="site_ilr")\n',
            'name="site_ilr")\n    m.add_variables(0, 40 + 0 * most_ilr, name="generation")\n',
        ),
        ('== m["site_load"], name', '== m["site_load"] + m["generation"], name'),
        ("+ hedge -", '+ hedge - 25 * m["generation"] -'),
    )
    assert_proven(solve(mill(), models=models, formulation=formulation), 60 * 60 - 1000 - 200 + 200)


def test_a_least_load_is_bid_whatever_it_costs(tmp_path):
    models = edited_consumer(tmp_path, "m.add_constraints(load >= 12, name='keep_warm')")
    solution = solve(mill(demands=(30, 120)), models=models)
    assert_proven(solution, (2000 + 12 * (60 - 80) + 200) / 2)
    assert not solution.truthful_over_limit.any()


def test_simulate_names_the_limit_that_stacks_break(tmp_path):
    models = edited_consumer(tmp_path, "m.add_constraints(ilr <= 0.3 * load, name='share')")
    stacks = stacks_table("A", [(35, 40), (15, 10)], [(1, 9)])
    with pytest.warns(DrmodelWarning, match=r"limits \(share\) in scenario 's2'"):
        result = simulate(mill(demands=(30, 85)), stacks, models=models)
    assert result.over_limit.values.ravel().tolist() == [False, True]
    assert result.profit.values.ravel() == pytest.approx([40 * 30 + 9 * 20, 15 * 25 + 9 * 20])


def test_limits_that_no_single_pair_of_stacks_can_keep(tmp_path):
    limit = "m.add_constraints(load == 10 + 30 * (case.demand.sum('node') > 40), name='backwards')"
    with pytest.raises(NoSolutionError, match="break the plant's limits"):
        solve(mill(demands=(30, 80)), models=edited_consumer(tmp_path, limit))


@pytest.mark.slow
def test_a_limit_over_scenarios_is_for_the_mips(tmp_path):
    # Each scenario takes what it can at $10. The 15 MW left over would raise the price to $30.
    models = edited_consumer(tmp_path, "m.add_constraints(load.sum('scenario') <= 60, name='store')")
    with pytest.raises(InputError, match="store links the scenarios"):
        solve(mill(demands=(30, 25)), models=models)
    solution = solve(mill(demands=(30, 25)), models=models, formulation="strengthened")
    assert_proven(solution, (20 * 50 + 25 * 50) / 2 + 200)


@pytest.mark.parametrize(
    ("edit", "said"),
    [
        ({"limits": "m.add_constraints(load <= 9, name='soft', penalty=3)"}, "a variable for the excess"),
        ({"limits": "add_cost(m, 5 * load)"}, "sets an objective"),
        ({"limits": "load.update(upper=load.upper + 5)"}, "site_load wider bounds"),
        ({"limits": "m.add_constraints(load >= 70, name='more')"}, "keep the limits in scenario 's1'"),
        ({"energy": "profit = profit + m.add_variables(0, coords=cells, name='x')"}, "no upper limit"),
        (
            {"energy": "x = m.add_variables(0, 1, cells, name='x'); profit = profit - x * x"},
            "multiplies x by x",
        ),
        ({"energy": "profit = profit.sum('scenario')"}, "a profit for each scenario"),
        ({"energy": "profit = None"}, "returns NoneType"),
        (
            {"energy": "profit = profit + m.add_variables(0, 1, cells, name='x', mask=case.site_value < 0)"},
            "no value in scenario 's1'",
        ),
        (
            {
                "energy": """
                x = m.add_variables(0, 5000, cells, name="x", integer=True)
                m.add_constraints(x <= 100 * load, name="fine")
                """
            },
            "x can run in too many ways",
        ),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(tmp_path, edit, said):
    with pytest.raises(InputError, match=said):
        solve(mill(demands=(30, 35)), models=edited_consumer(tmp_path, **edit))


def test_a_profit_given_twice_is_refused(tmp_path):
    text = (BUNDLED / "consumer.py").read_text(
        encoding="utf-8"
    ) + "\n\ndef energy_profit(*_):\n    return 0\n"
    with pytest.raises(InputError, match="both add_energy_profit and energy_profit"):
        solve(mill(), models=with_consumer(tmp_path, text))


@pytest.mark.parametrize(
    ("edit", "value", "said"),
    [
        ({"reserve": "profit = 0.5 * profit"}, 1800 + 100, "does not settle"),
        # 20 MW at $10 earn 1,000 - 200; the best at $30 is 30 MW, which earn 900 - 450.
        ({"energy": "profit = profit - 0.5 * load * load"}, 800 + 200, "multiplies site_load by site_load"),
        (
            {"energy": "x = m.add_variables(0, 50, cells, name='x'); profit = profit + x * price - 20 * x"},
            2000 + 50 * 10,
            "multiplies site_energy_price by x",
        ),
    ],
)
def test_other_products_are_scored_and_get_no_bound(tmp_path, edit, value, said):
    with pytest.warns(DrmodelWarning, match=said):
        solution = solve(mill(), models=edited_consumer(tmp_path, **edit))
    assert solution.expected_profit == pytest.approx(value, abs=TICKS)
    assert (solution.bound, solution.clairvoyant_profit, solution.status) == (None, None, "feasible")


@pytest.mark.parametrize("formulation", BOTH)
@pytest.mark.parametrize("whole_folder", [False, True])
def test_the_first_releases_file_has_its_limits_honoured(tmp_path, formulation, whole_folder):
    if whole_folder:
        shutil.copytree(FIRST_RELEASE, tmp_path, dirs_exist_ok=True)
    added = '\n    m.add_constraints(m["site_ilr"] <= 0.1 * m["site_load"], name="share")  # A comment.'
    models = replaced_in(
        tmp_path, FIRST_RELEASE, ('name="site_ilr_limit")', 'name="site_ilr_limit")' + added)
    )
    assert_proven(solve(mill(), models=models, formulation=formulation), 1800 + 6 * 20)


@pytest.mark.parametrize("formulation", BOTH)
def test_a_profit_in_python_scores_and_gives_no_bound(tmp_path, formulation):
    # Buying 50 MW and setting the price at just under $400 loses 5,000 and collects 12,500.
    cap = ("* load + hedge", "* load + hedge + 50 * (energy_price - 150).clip(0)")
    case = one_node(offers=[(100, 50), (200, 30), (400, 40)], site=(300, 60, 0, 0))
    with pytest.warns(DrmodelWarning, match="energy_profit is Python"):
        solution = solve(case, models=replaced_in(tmp_path, FIRST_RELEASE, cap), formulation=formulation)
    assert solution.bound is None and solution.expected_profit == pytest.approx(7500, abs=TICKS)


def test_a_profit_in_python_guides_the_search(tmp_path):
    sold_cap = ("* load + hedge", "* load + hedge - 100 * (energy_price - 15).clip(0)")
    with pytest.warns(DrmodelWarning, match="energy_profit is Python"):
        solution = solve(mill(), models=replaced_in(tmp_path, FIRST_RELEASE, sold_cap))
    assert solution.expected_profit == pytest.approx(1200, abs=TICKS)


@pytest.mark.slow
def test_an_old_objective_gives_no_bound_on_a_new_profit(tmp_path):
    edited_consumer(tmp_path, energy="profit = profit + 5000 * positive_part(5 - load, 'idle')")
    (tmp_path / "bilevel.py").write_bytes((FIRST_RELEASE / "bilevel.py").read_bytes() + b"MINE = True\n")
    with pytest.warns(DrmodelWarning, match="does not call add_consumer"):
        solution = solve(mill(), models=tmp_path, formulation="big-m")
    assert solution.bound == solution.clairvoyant_profit == pytest.approx(25_000)
