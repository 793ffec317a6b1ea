"""Options, stopping early, unproven limits and written models."""

import _thread
from pathlib import Path

import highspy
import pytest
from mips import edited_market, needs, one_node, proposed

from linopy_dr.cases.paper import four_node
from linopy_dr.errors import DrmodelWarning, InputError, NoSolutionError
from linopy_dr.formulation.options import Options
from linopy_dr.mip import check_options, solvers
from linopy_dr.optimality import exploration
from linopy_dr.runtime.clock import Clock


@pytest.fixture(scope="module")
def step():
    """20 MW at a price of 10, worth 25: 300 $/h."""
    scenarios, demand = [{"scenario": "26 Feb 12:00"}], [{"node": "A", "demand": 80}]
    site = {"value": 25, "max_load": 50}
    return one_node([80], [(100, 10), (100, 30)], site, scenarios=scenarios, demand=demand)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (Options("bigm"), "Did you mean 'big-m'"),
        (Options("big-m", "higs"), "Did you mean 'highs'"),
        (Options("indicator"), "highs cannot take.*scip"),
        (Options("bilinear"), "highs cannot take.*gurobi"),
        (Options("big-m", solver_options={"mip_rel_gab": 1}), "no option.*mip_rel_gap"),
        (Options("big-m", solver_options={"presolve": "maybe"}), "cannot be 'maybe'"),
        (Options("big-m", precision=0.1), "only to --formulation strong-duality"),
        (Options("strong-duality", precision=0), "--precision is 0"),
        (Options("big-m", triangle=True, monotone=False), "only one"),
        (Options("big-m", write_model=Path("model.txt")), ".lp or .mps"),
        pytest.param(
            Options("sos", "scip", solver_options={"limits/gab": 1}), "limits/gap", marks=needs("scip")
        ),
        pytest.param(Options("sos", "gurobi", solver_options={"MIPGab": 1}), "MIPGap", marks=needs("gurobi")),
    ],
)
def test_options_that_cannot_work(options, message, capfd):
    with pytest.raises(InputError, match=message):
        check_options(options)
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
@pytest.mark.thorough
def test_a_written_model_solves_to_the_same_optimum(step, tmp_path, capfd, suffix):
    path = tmp_path / f"model{suffix}"
    assert proposed(step, "piecewise", write_model=path).objective == pytest.approx(300)
    assert capfd.readouterr().out == ""
    assert "stationarity_generation(26_Feb_12_00,G,1)" in path.read_text("utf-8")
    highs = highspy.Highs()
    highs.readModel(str(path))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(300)


def test_guessed_limits_give_no_bound(step, monkeypatch, tmp_path):
    monkeypatch.setattr(exploration, "MAX_CLEARINGS", 0)
    models = edited_market(tmp_path, ['m.add_constraints(total(m["generation"]) <= 150, name="cap")'])
    with pytest.warns(DrmodelWarning, match="dual_cap.*could not be proved"):
        found = proposed(step, "big-m", models)
    assert (found.objective, found.solver_bound) == pytest.approx((300, 300))
    assert found.bound is None


def test_a_market_with_binaries_is_refused(step, tmp_path):
    lines = [
        'on = m.add_variables(coords=[case.indexes["scenario"]], binary=True, name="on")',
        "add_cost(m, on)",
    ]
    with pytest.raises(InputError, match=r"integer decisions \(on\).*price-map"):
        proposed(step, "big-m", edited_market(tmp_path, lines))


def test_a_time_out_with_nothing_found_is_no_solution(step):
    with pytest.raises(NoSolutionError, match="--time-limit") as raised:
        proposed(step, "big-m", clock=Clock(0), monotone=False)
    assert raised.value.details["binaries"] == 8  # Two tranches' bounds, three penalties, one requirement.


@pytest.mark.slow
def test_ctrl_c_keeps_the_best_so_far_with_its_gap(monkeypatch):
    def press_once_there_is_a_bound(message):
        if "bound" in message and not clock.interrupted:
            _thread.interrupt_main()

    def watched_solve(*arguments):
        monkeypatch.setattr(solvers.progress, "report", press_once_there_is_a_bound)
        return solve(*arguments)

    clock, solve = Clock(600), solvers.HighsSolver.solve
    monkeypatch.setattr(solvers.HighsSolver, "solve", watched_solve)
    found = proposed(four_node(20), "big-m", clock=clock)
    assert clock.interrupted
    assert found.details["clearing_check"] == "passed"
    assert 0 < found.objective < found.bound - 1
