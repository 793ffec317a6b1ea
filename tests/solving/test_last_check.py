"""Whatever a formulation claims, only what a replay bears out is reported. Values are by hand."""

from dataclasses import replace

import pytest
from plant_edits import edited_consumer
from plants import UTILITY, four_node
from reference import stacks_table
from small import one_node, rows
from typer.testing import CliRunner

from linopy_dr import DrmodelWarning, clear, save_case, simulate, solve, write_report
from linopy_dr.cli import app
from linopy_dr.formulation.proposal import Proposal
from linopy_dr.solving.period import mean_proposal
from linopy_dr.solving.problem import Problem
from linopy_dr.stacks.arrays import Stacks

pytestmark = pytest.mark.filterwarnings("ignore::linopy_dr.errors.DrmodelWarning")
NOTHING = Stacks.empty(1, 2)
AS_A_DAY = {"scenarios": rows("scenario period", ("s1", "noon"))}
period_or_day = pytest.mark.parametrize("tables", [{}, AS_A_DAY], ids=["period", "day"])


@pytest.fixture
def claiming(monkeypatch):
    """Makes the formulation misreport its answer. On `one_node()` the best is 50 MW at $20, for 500 $/h."""

    def install(**claims):
        propose = Problem.propose
        monkeypatch.setattr(Problem, "propose", lambda problem: replace(propose(problem), **claims))

    return install


@period_or_day
def test_a_bound_below_a_replayed_profit_is_withdrawn(claiming, tables):
    claiming(objective=400, bound=450)
    with pytest.warns(DrmodelWarning, match="BUG IN DRMODEL: the bound of 450"):
        solution = solve(one_node(**tables))
    assert (solution.bound, solution.gap, solution.status) == (None, None, "feasible")
    assert solution.expected_profit == pytest.approx(500, abs=0.02)


@period_or_day
def test_a_search_that_its_replay_contradicts_is_not_optimal(claiming, tables):
    # Truthful bids take 60 MW at $40 or stop at 50 MW for $30, so they earn nothing either.
    claiming(stacks=NOTHING, predicted=500.0)
    with pytest.warns(DrmodelWarning, match="expected its stacks to earn 500.00 .* they earn 0.00"):
        solution = solve(one_node(**tables))
    assert (solution.expected_profit, solution.objective, solution.status) == (0, 0, "feasible")
    assert "earn less in the market" in solution.gap_reason and "search expected" in solution.caveats


@period_or_day
def test_an_objective_that_no_stacks_earn_is_not_optimal(claiming, tables):
    claiming(stacks=NOTHING, predicted=None)
    solution = solve(one_node(**tables))
    assert solution.gap < 0.0005 and solution.status == "feasible" and "ties" in solution.gap_reason


def test_what_coarse_ticks_cost_is_excused_and_said():
    # The best stacks stop one tick short of 50 MW.
    solution = solve(one_node(settings={"quantity_tick": 1, "price_tick": 1}))
    assert solution.expected_profit == pytest.approx(490)
    assert solution.status == "optimal" and "ticks" in solution.gap_reason


@pytest.mark.parametrize("value", [25, 25.004])
def test_truthful_stacks_replace_worse_ones(claiming, value):
    claiming(objective=0, stacks=NOTHING, predicted=None)
    solution = solve(one_node(site=(value, 15, 0, 0)))
    assert solution.bid_price.item() == 25 and solution.bid_quantity.item() == 15
    assert solution.expected_profit == solution.truthful_profit == pytest.approx((value - 10) * 15)


def test_a_lucky_tie_does_not_put_truthful_stacks_ahead():
    # All 20 MW end exactly on the step from $10 to $20, where the market may charge either.
    solution = solve(one_node(site=(30, 20, 0, 0)))
    assert solution.bid_quantity.sum() == pytest.approx(19.999) and solution.tie_range.max() == 0
    assert solution.truthful_profit == pytest.approx(10 * 20)


@pytest.mark.parametrize("formulation", ["price-map", pytest.param("strengthened", marks=pytest.mark.slow)])
def test_no_figure_comes_from_truthful_bids_that_break_a_limit(formulation, tmp_path):
    # A separate big-M model gives 137.5079 with ties in the consumer's favour, and 95.28 without.
    models = edited_consumer(tmp_path, "m.add_constraints(ilr - 0.3 * load <= 0, name='share')")
    solution = solve(four_node(), models=models, formulation=formulation)
    assert solution.expected_profit == pytest.approx(95.28, abs=0.1) and solution.bound > 137.5
    assert solution.status == "feasible" and "tie" in solution.gap_reason
    assert solution.truthful_profit is None and solution.gain is None and "truthful_load" not in solution
    assert "plant&#x27;s limits" in write_report(solution, tmp_path / "page.html").read_text(encoding="utf-8")


@pytest.mark.thorough
@pytest.mark.parametrize(("sign", "mean_load"), [("<=", 8), (">=", 32)])
def test_a_mips_stacks_keep_a_limit_that_links_scenarios(sign, mean_load, tmp_path):
    limit = f"m.add_constraints((case.probability * load).sum() {sign} {mean_load}, name='mean')"
    case = one_node((25, 35, 60))
    solution = solve(case, models=edited_consumer(tmp_path, limit), formulation="big-m")
    loads = simulate(case, solution)["load"]
    assert not solution.over_limit.any() and solution.expected_profit <= solution.bound
    if sign == "<=":  # All of it can be bought at $10.
        assert loads.mean() <= 8 + 1e-6 and solution.expected_profit == pytest.approx(8 * 20, abs=0.1)
    else:
        assert loads.mean() >= 32 - 1e-6


def test_no_figure_comes_from_truthful_bids_that_miss_a_hard_target():
    case = one_node(site=(30, 15, 0, 0), targets=rows("node max_energy", ("A", 2)))
    solution = solve(case)
    assert solution.total_profit == pytest.approx(2 * 20, abs=0.05)
    assert solution.truthful_profit is None and "hard limit" in solution.truthful_note


@pytest.mark.parametrize("settings", [{"max_bid_tranches": 1}, {"min_tranche": 8}])
def test_truthful_bids_keep_the_rules_for_stacks(settings):
    # Two tranches would earn (20 * 5 + 20 * 5 + 5 * 5) / 2. One, at the mean value of $22.50, takes all.
    utility = rows(UTILITY, ("A", 5, 30), ("A", 5, 15))
    solution = solve(one_node((30, 60), site=(30, 10, 0, 0), utility=utility, settings=settings))
    assert solution.truthful_profit == pytest.approx((125 + 25) / 2)
    assert solution.truthful_profit <= solution.expected_profit + 1e-6 <= solution.bound + 1e-6


def test_validation_gives_no_profit_from_stacks_that_break_a_limit():
    sites = rows("scenario node value max_load max_ilr firm_load", ("s1", "A", 30, 15, 0, 0))
    sites += rows("scenario node value max_load max_ilr firm_load", ("s2", "A", 30, 5, 0, 0))
    with pytest.warns(DrmodelWarning, match="no validated profit"):
        solution = solve(one_node((30, 30), consumer=sites), validate=2)
    assert solution.validated_profit is None and solution.expected_profit == pytest.approx(100)


def test_a_day_keeps_each_periods_checks():
    def proposal(check, unproven, solver_bound):
        details = {"clearing_check": check, "unproven_limits": unproven, "binaries": 3}
        return Proposal(10, solver_bound=solver_bound, solver_gap=0.1, details=details)

    day = mean_proposal({"a": proposal("passed", "", 11), "b": proposal("its prices are wrong", "flow", 13)})
    assert day.solver_bound == 12 and day.bound is None
    assert day.details == {
        "clearing_check": "in period 'b', its prices are wrong",
        "unproven_limits": "flow",
        "binaries": 6,
    }


@pytest.mark.slow
def test_a_day_with_a_mip_keeps_the_solvers_figures():
    solution = solve(one_node(**AS_A_DAY), formulation="big-m")
    assert solution.clearing_check == "passed" and solution.unproven_limits == ""
    assert solution.solver_bound == pytest.approx(500, abs=0.3)


def test_whole_tranches_are_not_covered_by_the_bound():
    stacks = stacks_table("A", [(25, 30)]).assign(all_or_nothing=1)
    with pytest.warns(DrmodelWarning, match="covers only divisible tranches"):
        simulate(one_node(), stacks)
    assert "divisible" in solve(one_node()).bound_covers


@pytest.mark.parametrize(
    ("market", "penalty"),
    [
        ({"demands": (200,), "site": (30, 60, 0, 2)}, "energy shortfall price of 500"),
        ({"demands": (-200,)}, "energy surplus price of 10,000"),
        ({"site": (30, 60, 10, 0), "requirement": 50}, "reserve shortfall price of 100"),
    ],
)
def test_a_result_that_rests_on_a_penalty_price_says_so_first(market, penalty, tmp_path):
    save_case(one_node(**market), tmp_path / "case.nc")
    printed = CliRunner().invoke(app, ["run", str(tmp_path / "case.nc")]).stdout
    assert penalty in printed.splitlines()[0]
    assert printed.count("a setting and not an offer") == 1
    assert penalty in clear(one_node(**market)).caveats


def test_a_shortfall_that_the_site_stays_out_of_is_no_caveat():
    assert solve(one_node((30, 200))).caveats is None
