"""Scenarios from stated errors, from past ones, and from history by time of day."""

import warnings

import numpy as np
import pytest
import xarray as xr

from linopy_dr import InputError, load_case, make_scenarios
from linopy_dr.case import case_from_tables, periods_of, select_periods, select_scenarios
from linopy_dr.sources.scenarios import by_time_of_day


def market(rows, marked=False):
    """From {label: (demand at A, wind)}."""
    units = [{"unit": "gas", "node": "A"}, {"unit": "steam", "node": "C"}, {"unit": "wind", "node": "B"}]
    if marked:
        units[1]["intermittent"] = 1
    offers = [
        {"unit": "gas", "kind": "generation", "price": 50, "quantity": 500},
        {"unit": "steam", "kind": "generation", "price": 0, "quantity": 80},
    ]
    for label, (_, wind) in rows.items():
        tranches = [(-5, min(wind, 10)), (0.5, wind - 10)]
        tranche = {"scenario": label, "unit": "wind", "kind": "generation"}
        offers += [tranche | {"price": price, "quantity": width} for price, width in tranches if width > 0]
    demand = [{"node": node, "demand": size} for node, size in (("B", 50), ("C", 200), ("D", -20))]
    return case_from_tables(
        {
            "scenarios": {"scenario": list(rows)},
            "nodes": {"node": list("ABCD"), "island": list("NNSS")},
            "units": units,
            "offers": offers,
            "demand": demand + [{"scenario": at, "node": "A", "demand": row[0]} for at, row in rows.items()],
            "consumer": [{"node": "A", "value": 60, "max_load": 20, "max_ilr": 5, "firm_load": 0}],
            "targets": [{"node": "A", "min_energy": 10}],
            "settings": {"period_hours": 1, "max_bid_tranches": 4},
        }
    )


def supply(case):
    return case.offer_quantity.sel(kind="generation").sum("tranche")


FORECAST = {"2025-03-10T09:00": (100, 40), "2025-03-10T10:00": (150, 0)}


def test_stated_errors_have_the_stated_size_and_are_evenly_spread():
    forecast = market(FORECAST)
    with pytest.warns(UserWarning, match=r"1 are taken to be \(wind\)"):
        day = make_scenarios(forecast, samples=10, demand_error=0.03, supply_error=0.2)
    xr.testing.assert_identical(load_case(day), day)
    assert day.target_min_energy == 10 and day.max_bid_tranches == 4 and "3%" in day.assumed_errors
    first = select_periods(day, min(FORECAST))
    north, south = first.demand.sel(node=["A", "B"]).sum("node"), first.demand.sel(node="C")
    for values, mean, error in (
        (north, 150, 0.03),
        (south, 200, 0.03),
        (supply(first).sel(unit="wind"), 40, 0.2),
    ):
        np.testing.assert_allclose([values.mean(), values.std()], [mean, mean * error], atol=2e-3)
        deciles = [-1.2816, -0.8416, -0.5244, -0.2533, 0, 0.2533, 0.5244, 0.8416, 1.2816]
        assert sorted(np.digitize((values / mean - 1) / error, deciles)) == list(range(10))
    assert abs(np.corrcoef(north, south)[0, 1]) < 0.35
    assert 0.7 < np.corrcoef(first.demand.sel(node="A"), first.demand.sel(node="B"))[0, 1] < 0.9999
    assert (day.demand.sel(node="D") == -20).all() and (
        supply(day).sel(unit=["gas", "steam"]) == [500, 80]
    ).all()
    assert (first.offer_quantity.sel(unit="wind", kind="generation", tranche=1) == 10).all()


def test_a_period_draws_the_same_errors_in_a_later_forecast_but_not_with_another_seed():
    forecast, later = market(FORECAST, marked=True), list(FORECAST)[1:]
    day = make_scenarios(forecast)
    assert supply(day).std("scenario").sel(unit="steam") == pytest.approx(8, abs=1e-3)
    xr.testing.assert_identical(make_scenarios(select_scenarios(forecast, later)), select_periods(day, later))
    assert not make_scenarios(forecast, seed=1).demand.equals(day.demand)
    assert make_scenarios(forecast, supply_error=0.9).offer_quantity.min() == 0
    assert (make_scenarios(forecast, samples=1).demand.values == forecast.demand.values).all()


def test_past_errors_are_added_at_the_same_time_of_day_latest_first():
    labels = [f"2025-03-{day:02}T{hour:02}:00" for day in (7, 8, 10) for hour in (9, 10)]
    expected = dict(zip(labels, [(90, 30), (200, 0), (90, 60), (90, 5), (0, 0), (0, 0)], strict=True))
    happened = dict(zip(labels, [(95, 65), (10, 7), (88, 25), (91, 1), (9, 9), (9, 9)], strict=True))
    past = {"past_forecast": market(expected), "past_actual": market(dict(reversed(happened.items())))}
    with pytest.warns(UserWarning, match="2 past scenarios are not before the forecast starts.*left out"):
        day = make_scenarios(market(FORECAST), **past)
    xr.testing.assert_identical(load_case(day), day)
    assert day.demand.sel(node="A").values.tolist() == [98, 105, 151, 0]
    assert supply(day).sel(unit="wind").values.tolist() == [5, 65, 0, 7]  # 65 is the most ever offered
    assert day.offer_price.sel(unit="wind", kind="generation", tranche=1)[3] == -5
    assert day.scenario_source[0] == "error of 2025-03-08T09:00"


def test_past_errors_reproduce_the_test_systems_day(case_folder):
    forecast, expected, happened, reference = (
        case_folder(f"rts-{name}") for name in ("forecast", "past-forecast", "past-actual", "day")
    )
    with warnings.catch_warnings(action="error"):
        day = make_scenarios(forecast, past_forecast=expected, past_actual=happened)
    reference = load_case(reference)
    assert list(day.scenario.values) == list(reference.scenario.values)
    np.testing.assert_allclose(day.demand, reference.demand, atol=2e-3)
    # The reference caps each unit at its most over a year, which these cases do not hold.
    assert abs((supply(day) - supply(reference)).sum("unit")).mean() < 15


@pytest.mark.parametrize(
    ("options", "fault"),
    [
        ({"demand_error": 2}, "0.02 for 2%"),
        ({"supply_error": float("nan")}, "Give a fraction"),
        ({"samples": 0}, "1 or more"),
        ({"samples": 10**6}, "past the limit"),
        ({"seed": -1}, "0 or more"),
        ({"supply_error": 0.1}, "column 'intermittent'"),
        ({"past_forecast": "four-node"}, "Add the other"),
        ({"past_forecast": "four-node", "past_actual": "four-node", "seed": 1}, "--seed is for stated"),
        ({"past_forecast": "four-node", "past_actual": "four-node"}, "cannot be matched by time of day"),
        ({"past_forecast": "four-node", "past_actual": "two-island"}, "do not match"),
    ],
)
def test_bad_options_are_refused(options, fault):
    with pytest.raises(InputError, match=fault):
        make_scenarios(market({"2025-03-10T09:00": (100, 40)}), **options)


def test_history_is_grouped_by_time_of_day_through_midnight():
    labels = ["2025-03-07T00:05", "2025-03-07 23:00:00+13:00", "2025-03-08T00:00", "2025-03-08T00:00_repeat"]
    day = by_time_of_day(market(dict.fromkeys(labels, (1, 1))))
    xr.testing.assert_identical(load_case(day), day)
    found = {period: list(day.scenario.values[at]) for period, at in periods_of(day).items()}
    assert list(found.items()) == [("23:00", labels[1:2]), ("00:00", [labels[0], *labels[2:]])]
    with pytest.raises(InputError, match="already has 3 scenarios in period '00:00'"):
        make_scenarios(day)
    with pytest.raises(InputError, match="'s01' is not a time"):
        by_time_of_day(load_case("four-node"))
