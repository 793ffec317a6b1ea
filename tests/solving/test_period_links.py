"""Edited model files on a day: each period is built alone, and what links periods is refused by name."""

import json

import pytest
from market_edits import edited_market, in_place
from plant_edits import edited_consumer
from small import one_node, rows
from typer.testing import CliRunner

from linopy_dr import DrmodelWarning, InputError, clear, solve
from linopy_dr.case import export_case, select_periods
from linopy_dr.cli import app
from linopy_dr.market.model_files import ModelFiles
from linopy_dr.mip import build_model
from linopy_dr.solving.model_check import check_models
from linopy_dr.solving.period_links import check_period_links

# Energy costs $10 up to 50 MW of all demand, $20 up to 80 and $40 beyond. The site values it at $30.
DAY = one_node(
    (8, 12, 38, 42), scenarios=rows("scenario period", ("s1", "a"), ("s2", "a"), ("s3", "b"), ("s4", "b"))
)
RAMP = "m.add_constraints((load - load.shift(scenario=2)).isel(scenario=slice(2, None)) <= 10, name='ramp')"
MEAN = "m.add_constraints(load <= float(case.demand.mean()), name='as_the_town')"
EARLIER = "earlier = case.demand.sum('node').shift(scenario=2)\n"
MADE = "made = output(m, 'plant')\nbefore = made.shift(scenario=2).fillna(0)\n"


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        ({"limits": RAMP}, "'ramp' links the periods 'a' and 'b'"),
        ({"limits": "m.add_constraints(load.sum() <= 90, name='daily')"}, "'daily' links"),
        ({"limits": "m.add_constraints(load <= m.add_variables(name='most'), name='peak')"}, "'peak' links"),
        ({"energy": "profit = profit - load.shift(scenario=2).fillna(0)"}, "the profit links"),
        (
            {
                "limits": EARLIER
                + "m.add_constraints(load <= earlier.fillna(0), name='lag', mask=earlier > 0)"
            },
            "'lag' would be lost in period 'b'",
        ),
    ],
)
def test_a_plant_that_links_periods_is_refused_by_name(edit, message, tmp_path):
    with pytest.raises(InputError, match=rf"consumer\.py: .*{message}"):
        check_period_links(DAY, ModelFiles(edited_consumer(tmp_path, **edit)))


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        ("m.add_constraints(made - before <= 99, name='ramp')", "'ramp' links"),
        pytest.param(
            "g = m['generation']\nadd_cost(m, g * g.shift(scenario=2))",
            "cost links",
            marks=pytest.mark.thorough,
        ),
    ],
)
def test_a_market_that_links_periods_is_refused_by_name(edit, message, tmp_path):
    with pytest.raises(InputError, match=rf"market\.py: .*{message}"):
        check_period_links(DAY, ModelFiles(edited_market(tmp_path, MADE + edit)))


@pytest.mark.parametrize("in_a_checkout", [False, True])
def test_every_command_refuses_a_ramp(in_a_checkout, tmp_path, monkeypatch):
    models = edited_consumer(tmp_path / "models", RAMP)
    if in_a_checkout:
        in_place(models, monkeypatch)
    export_case(DAY, tmp_path / "day")
    flags = [] if in_a_checkout else ["--models", str(models)]
    for command in (["check"], ["run"], ["run", "--formulation", "strengthened"], ["clear"]):
        result = CliRunner().invoke(app, [*command, str(tmp_path / "day"), *flags], catch_exceptions=False)
        assert (result.exit_code, "'ramp'" in result.stderr) == (2, True), command


@pytest.mark.parametrize("in_a_checkout", [pytest.param(False, marks=pytest.mark.thorough), True])
def test_a_mean_is_over_the_periods_own_scenarios(in_a_checkout, tmp_path, monkeypatch):
    models = edited_consumer(tmp_path, MEAN)
    if in_a_checkout:
        in_place(models, monkeypatch)
    with pytest.warns(DrmodelWarning, match="'as_the_town' reads across scenarios"):
        solution = solve(DAY, models=None if in_a_checkout else models)
    # Period a may take 10 MW at $10. In period b, 40 MW would pass 80 MW in all, so s4 stops at 38.
    assert solution["load"].values.ravel() == pytest.approx([10, 10, 40, 38], abs=0.01)


@pytest.mark.thorough
@pytest.mark.filterwarnings("error::linopy_dr.errors.DrmodelWarning")
def test_a_model_file_knows_its_period(tmp_path):
    tax = "add_cost(m, 3.0 * (case.scenario_period == 'b') * output(m, 'plant'))"
    prices = clear(DAY, models=edited_market(tmp_path, tax)).node_price
    assert prices.values.ravel().tolist() == [10, 10, 13, 13]


@pytest.mark.slow
def test_the_mip_that_check_advises_keeps_a_limit_within_each_period(tmp_path):
    limit = """
        both = load.groupby(case.scenario_period.rename("period")).sum()
        m.add_constraints(both <= 20.001 + 60 * (case.period == "a"), name="both")
    """
    models = edited_consumer(tmp_path, limit)
    [advice] = check_models(DAY, models)["obstacles_to_a_bound"]
    assert "MIP" in advice
    solution = solve(DAY, models=models, formulation="strengthened")
    # Without its limit, period b would go on to the end of the $20 step, at 42 and 38 MW.
    assert solution["load"].values.ravel() == pytest.approx([42, 38, 12, 8], abs=0.01)
    assert not solution.over_limit.any()


@pytest.mark.thorough
def test_check_advises_no_mip_that_would_be_refused(tmp_path):
    edited_market(tmp_path, "m.add_variables(coords=each, name='on', binary=True)")
    edited_consumer(tmp_path, "m.add_constraints(load.sum() <= 10, name='both')")
    with pytest.raises(InputError, match=r"both links the scenarios.*no MIP"):
        check_models(select_periods(DAY, ["a"]), tmp_path)


@pytest.mark.thorough
def test_check_counts_all_periods(tmp_path):
    export_case(DAY, tmp_path / "day")
    models = edited_consumer(tmp_path / "models", "m.add_constraints(load <= 9, name='nine')")
    result = CliRunner().invoke(app, ["check", str(tmp_path / "day"), "--models", str(models), "--json"])
    found = json.loads(result.stdout)["model"]
    assert (found["constraints"]["energy_balance"], found["plant"]["constraints"]["nine"]) == (4, 4)


@pytest.mark.thorough
def test_a_ramp_on_one_period_is_said_to_have_no_rows(tmp_path):
    with pytest.warns(DrmodelWarning, match="'ramp' has no rows"):
        m = build_model(select_periods(DAY, ["a"]), models=edited_consumer(tmp_path, RAMP))
    assert "ramp" not in m.constraints


def test_a_fault_names_the_period(tmp_path):
    models = edited_consumer(tmp_path, "m.add_constraints(load.sel(scenario='s3') <= 9, name='one')")
    with pytest.raises(InputError, match=r"consumer\.py, line \d+: KeyError.*this was 'a'"):
        check_models(DAY, models)
