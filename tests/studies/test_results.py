"""Each study, against hand arithmetic and against `solve` and `simulate` called one at a time."""

import json
import statistics

import numpy as np
import pytest
import xarray as xr
from markets import random_market
from typer.testing import CliRunner

import linopy_dr
from linopy_dr import DrmodelWarning, InputError
from linopy_dr.case import select_scenarios
from linopy_dr.cases.paper import four_node, single_node
from linopy_dr.cli import app
from linopy_dr.present import studies as summary
from linopy_dr.studies import study

pytestmark = pytest.mark.filterwarnings("ignore::linopy_dr.DrmodelWarning")


def single_node_days(demands, probability=None):
    labels = [f"day {n}" for n in range(len(demands))]
    case = single_node().isel(scenario=[0] * len(demands)).assign_coords(scenario=labels)
    case["demand"] = (("scenario", "node"), np.array(demands, float)[:, None])
    return case.assign(probability=("scenario", probability or [1 / len(demands)] * len(demands)))


def test_the_sweep_shows_what_the_paper_describes():
    result = study("sweep", "single-node", start=65, stop=130, step=13).isel(scenario=0, site=0)
    without, with_ilr = (result.sel(version=version) for version in ("without_ilr", "with_ilr"))
    demand = np.arange(65, 131, 13)
    # Energy costs 30 up to 135 MW and 46 beyond; reserve pays 20 for up to 25 MW; the value is 45.
    room = 135 - demand
    held, jumped = 15 * room + 20 * np.minimum(room, 25), (45 - 46 + 20) * 25
    np.testing.assert_array_equal(result.level, demand)
    np.testing.assert_allclose(without.expected_profit, 15 * room, atol=0.1)
    np.testing.assert_allclose(with_ilr.expected_profit, np.maximum(held, jumped), atol=0.1)
    np.testing.assert_allclose(with_ilr["load"], [70, 57, 44, 31, 18, 25], atol=0.01)
    np.testing.assert_allclose(with_ilr.ilr, [25, 25, 25, 25, 18, 25], atol=0.01)
    np.testing.assert_allclose(with_ilr.energy_price, [30] * 5 + [46], atol=0.02)
    assert not without.ilr.any()


def test_the_default_sweep_of_the_single_node_case_is_the_papers(monkeypatch):
    monkeypatch.setattr(
        "linopy_dr.studies.runner.Runner.take", lambda run, steps, **_: pytest.fail(str(list(steps)))
    )
    with pytest.raises(pytest.fail.Exception) as stopped:
        study("sweep", "single-node")
    assert str(stopped.value) == str(
        [f"demand {n}, with{out} ILR" for n in range(65, 131) for out in ("out", "")]
    )


@pytest.mark.parametrize(
    ("vary", "variable", "levels"), [("value", "site_value", (8, 20)), ("demand", "demand", (5, 15))]
)
@pytest.mark.thorough
def test_a_sweep_moves_every_scenario_alike(vary, variable, levels):
    case = four_node(3)
    node, dim = ("A", "site") if vary == "value" else ("B", "node")
    result = study("sweep", case, vary=vary, node=node, start=levels[0], stop=levels[1], step=np.ptp(levels))
    case[variable].loc[{dim: node}] += levels[1] - float(case[variable].sel({dim: node}).mean())
    alone = linopy_dr.solve(case)
    assert result.expected_profit[1, 1] == pytest.approx(alone.expected_profit, rel=1e-3)
    assert (result.expected_profit.diff("version") >= 0).all()


def test_sample_size_fits_each_sample():
    case = four_node(6).assign(probability=("scenario", [0.1, 0.1, 0, 0.2, 0.2, 0.4]))
    result = study("sample-size", case, sizes=[3, 1], draws=3, seed=4, cache=False)
    assert (result.drawn.sum("scenario") == result.sample_size).all()
    assert not result.drawn.sel(scenario="s03").any()

    one = result.sel(sample_size=3, draw=2)
    solution = linopy_dr.solve(case, scenarios=list(case.scenario.values[one.drawn.values]))
    assert one.fitted_profit == pytest.approx(solution.expected_profit)
    assert one.expected_profit == pytest.approx(linopy_dr.simulate(case, solution).expected_profit)
    draws = result.expected_profit.sel(sample_size=3).values.tolist()
    assert (one.mean_profit, one.std_profit) == pytest.approx(
        (statistics.mean(draws), statistics.stdev(draws))
    )

    again = study("sample-size", case, sizes=[3], draws=2, seed=4)
    xr.testing.assert_equal(again.profit, result.profit.sel(sample_size=[3], draw=[1, 2]))


@pytest.mark.slow
def test_policies_by_hand(tmp_path):
    case = single_node_days([90, 110, 95, 120], [0.25, 0.25, 0.125, 0.375])
    linopy_dr.case.save_case(case, tmp_path / "case.nc")
    out = tmp_path / "policies.nc"
    arguments = [
        "study",
        "policies",
        str(tmp_path / "case.nc"),
        "--train",
        "day 0,day 1",
        "--json",
        "--out",
        str(out),
    ]
    ran = CliRunner().invoke(app, arguments)
    assert ran.exit_code == 0, ran.output
    figures = json.loads(ran.stdout)
    # At the mean demand of 100, the best is 35 MW of load and 25 of ILR. At 120, that load costs 46.
    high, low = 15 * 35 + 500, -35 + 500
    assert figures["expected_value"] == pytest.approx(
        {"mean": (high + 3 * low) / 4, "min": low, "max": high}, abs=0.1
    )
    assert figures["clairvoyant"] == pytest.approx({"mean": (1100 + 3 * 525) / 4, "min": 525, "max": 1100})
    unseen = select_scenarios(case, ["day 2", "day 3"])
    stacks = linopy_dr.solve(case, scenarios=["day 0", "day 1"])
    assert figures["stochastic"]["mean"] == pytest.approx(linopy_dr.simulate(unseen, stacks).expected_profit)
    assert figures["truthful"]["mean"] == pytest.approx(linopy_dr.solve(unseen).attrs["truthful_profit"])
    with xr.open_dataset(out) as saved:
        assert saved.mean_profit.sel(policy="stochastic") == figures["stochastic"]["mean"]
        assert all({"units", "long_name"} <= set(variable.attrs) for variable in saved.variables.values())


@pytest.mark.parametrize(("seed", "sites"), [(1, 1), (2, 1), (3, 2)])
def test_no_policy_beats_clairvoyance_in_any_scenario(seed, sites):
    case = random_market(seed, scenarios=4, sites=sites)
    result = study("policies", case, sizes=[1], draws=1, gap=0.01, time_limit=1)
    assert result.policy.size == 5
    assert (result.profit <= result.profit.sel(policy="clairvoyant") + 1e-4).all()


def test_stacks_that_break_an_unseen_limit_are_reported():
    case = single_node_days([90, 90])
    case["site_max_load"] = (("scenario", "site"), [[75.0], [10.0]])
    with pytest.warns(DrmodelWarning, match="break the plant's limits in 1 of"):
        result = study("policies", case)
    assert result.over_limit.sel(policy="stochastic").values.tolist() == [False, True]
    assert np.isnan(summary.figures(result)["stochastic"]["mean"])
    assert result.fitted_profit.notnull().all() and result.gap.sel(policy="stochastic") <= 5e-4


@pytest.mark.slow
def test_formulations_agree_on_scenarios_drawn_as_in_the_paper():
    chosen = {"formulations": ["strengthened", "price-map"], "variants": ["not-monotone", "ours"]}
    result = study("formulations", "four-node", sizes=[3], seed=2, **chosen).isel(sample_size=0, draw=0)
    alone = linopy_dr.solve(four_node(3, seed=2))
    assert (result.status == "optimal").all()
    np.testing.assert_allclose(result.objective.sel(variant="ours"), alone.objective, rtol=1e-3)
    np.testing.assert_allclose(result.objective[0], alone.attrs["clairvoyant_profit"], rtol=1e-3)
    assert 0 < result.binary_count[0, 0] < result.binary_count[1, 0] < result.variable_count[1, 0]
    assert result.binary_count.sel(formulation="price-map").isnull().all()


def test_a_time_out_is_not_shown_as_a_solution():
    result = study("formulations", "single-node", formulations=["big-m"], variants=["ours"], time_limit=1e-6)
    assert result.status.item() == "no solution"
    assert np.isnan(result.objective.item())
    assert result.binary_count.item() > 0
    assert summary.tables(result)[0].rows[0][-3:] == ["-", "-", "-"]


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("sample_size", {}, "Did you mean 'sample-size'"),
        ("sweep", {"train": ["s01"]}, "--train does not apply"),
        ("sweep", {"vary": "price"}, "Give demand, value or risk-weight"),
        ("sweep", {"node": "a"}, "Did you mean 'A'"),
        ("sweep", {"vary": "value", "node": "B"}, "no such site"),
        ("sweep", {"start": 9, "stop": 1}, "--from below --to"),
        ("sweep", {"step": 0}, "--step is 0"),
        ("sweep", {"step": 1e-9}, "at most 10,000 levels"),
        ("sweep", {"stop": float("nan")}, "--to is nan"),
        ("sample-size", {"sizes": [6]}, "from 1 to 5"),
        ("sample-size", {"sizes": []}, "--sizes is empty"),
        ("sample-size", {"draws": 0}, "--draws has 0"),
        ("sample-size", {"seed": -1}, "--seed has -1"),
        ("sample-size", {"time_limit": 0}, "--time-limit is 0"),
        ("policies", {"train": ["s1"]}, "Unknown scenario 's1'"),
        ("policies", {"train": [f"s0{n}" for n in range(1, 6)]}, "No scenario is left"),
        ("policies", {"draws": 2}, "--draws needs --sizes"),
        ("formulations", {"formulations": ["bigm"]}, "Did you mean 'big-m'"),
        ("formulations", {"variants": []}, "--variants has"),
        ("formulations", {"formulations": ["bilinear"]}, "highs cannot take"),
    ],
)
def test_bad_options_are_named(name, options, message):
    with pytest.raises(InputError, match=message):
        study(name, "four-node", **options)
