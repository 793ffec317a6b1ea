"""The backtest: whose plant it uses, and which profits it may show. Values are by hand."""

import numpy as np
import pytest
from plant_edits import edited_consumer
from small import one_node, rows

from linopy_dr import DrmodelWarning, solve
from linopy_dr.present.studies import figures
from linopy_dr.report import write_report
from linopy_dr.studies import backtest

pytestmark = pytest.mark.filterwarnings("ignore::linopy_dr.errors.DrmodelWarning", "error:THIS IS A BUG")
FLAT = [(10, 1000), (20, 1000), (40, 1000)]


def day(demands, period_of, offers=FLAT, settings=None, **tables):
    """Periods of an hour. The site takes up to 60 MW, which it values at $30."""
    scenarios = rows("scenario period", *((f"s{n}", p) for n, p in enumerate(period_of, 1)))
    return one_node(
        demands, offers, scenarios=scenarios, settings={"period_hours": 1, **(settings or {})}, **tables
    )


def target(*row):
    return {"targets": rows("node min_energy max_energy penalty", ("A", *row))}


def test_the_plant_is_the_days_and_the_market_the_actuals():
    plant = {
        "contracts": rows("node kind quantity strike", ("A", "swap", 10, 5)),
        "utility": rows("node quantity value", ("A", 40, 35), ("A", 20, 15)),
    }
    case = day((0, 0), "ab", settings={"min_tranche": 1}, **plant)
    other = rows("node kind quantity strike", ("A", "cap", 99, 1), ("A", "swap", 7, 1))
    actual = day((0, 1500), "ab", site=(99, 10, 0, 0), contracts=other)
    with pytest.warns(
        DrmodelWarning, match="differs from the case's, in consumer, utility, contracts and min_tr"
    ):
        result = backtest(case, actual=actual)
    at_10, at_20 = 40 * 25 + 20 * 5 + 10 * 5, 40 * 15 + 10 * 15
    assert result.total_profit.sel(policy=["clairvoyant", "truthful"]).values == pytest.approx(
        at_10 + at_20, abs=0.1
    )


@pytest.mark.slow
def test_the_actual_says_which_of_the_days_plants_it_was():
    case, actual = day((0, 0), "aa"), day((0,), "a", site=(50, 60, 0, 0))
    case["site_value"][1] = 50
    assert backtest(case, actual=actual).total_profit.values == pytest.approx(60 * 40, abs=0.1)


@pytest.mark.parametrize(
    "tables",
    [
        target(75, 75),
        *(
            pytest.param(tables, marks=pytest.mark.slow)
            for tables in ({}, target(None, 100, 12), target(150), target(None, 70))
        ),
    ],
)
def test_a_day_against_its_own_single_scenario_earns_what_run_does(tables):
    case = day((0, 1500, 2500), "abc", **tables)
    result = backtest(case, actual=case)
    fitted = result.total_profit.sel(policy=["clairvoyant", "stochastic", "expected_value"])
    assert fitted.values == pytest.approx(solve(case).total_profit, abs=0.05)
    assert not (result.total_profit > result.total_profit[0]).any()
    assert result.total_profit[0] <= result.clairvoyant_bound and result.gap[0] <= 5e-4


@pytest.mark.slow
def test_an_edited_plant_is_backtested(tmp_path):
    # It must take 20 MW, even at $40.
    models = edited_consumer(tmp_path, "m.add_constraints(load >= 20, name='must_run')")
    case = day((0, 2500), "ab", **target(None, 70))
    result = backtest(case, actual=case, models=models)
    assert result.total_profit[:3].values == pytest.approx(50 * 20 - 20 * 10, abs=0.1)


@pytest.mark.slow
def test_a_hard_target_is_met_when_prices_turn_out_higher():
    # The plan buys only at $10. All 90 MWh must then be bought at $40.
    result = backtest(day((0, 0), "ab", **target(90)), actual=day((2500, 2500), "ab"))
    assert result.total_profit.values == pytest.approx(-10 * 90, abs=0.1)


@pytest.mark.slow
def test_a_policy_that_misses_a_hard_target_shows_no_profit(tmp_path):
    # Only 25 MW are offered in the last period, which the clairvoyant alone allows for.
    case, actual = day((1500, 0), "ab", **target(60, 60)), day((1500, 2975), "ab")
    with pytest.warns(DrmodelWarning, match="stochastic broke a hard target"):
        result = backtest(case, actual=actual)
    assert figures(result)["clairvoyant"]["profit"] == pytest.approx(60 * 10, abs=0.1)
    assert np.isnan(figures(result)["stochastic"]["profit"])
    assert "miss a hard target" in write_report(result, tmp_path / "page.html").read_text(encoding="utf-8")
