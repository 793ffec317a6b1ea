"""Periods and targets, through tables, datasets and files."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from linopy_dr.case import (
    case_from_tables,
    export_case,
    load_case,
    one_period,
    periods_of,
    save_case,
    select_periods,
    select_scenarios,
    summarise,
)
from linopy_dr.errors import InputError
from linopy_dr.stacks.files import read_stacks, write_stacks

STORED = Path(__file__).parents[1] / "fixtures" / "version-2.nc"
TABLES = {
    "scenarios": "scenario,period,probability\na,09:00,0.25\nc,09:30,\nb,09:00,0.75\nd,09:30,\ne,09:30,",
    "nodes": "node,island\nA,N\nB,N",
    "units": "unit,node\nG,A",
    "offers": (
        "scenario,period,unit,kind,price,quantity\n,,G,generation,10,50\n,,G,generation,20,50\n"
        ",9:30 AM,G,generation,30,70\ne,09:30,G,generation,40,5\ne,,G,generation,50,5"
    ),
    "demand": "scenario,period,node,demand\nd,,A,3\n,09:30,A,2\n,,A,1",
    "consumer": "period,node,value,max_load,max_ilr,firm_load\n,A,60,20,5,0\n09:30,A,60,10,5,0",
    "targets": "node,Min energy (MWh),max_energy,penalty\nA,4,,",
}


@pytest.fixture
def written(tmp_path):
    def write(**changes):
        (tmp_path / "case").mkdir(exist_ok=True)
        for name, text in (TABLES | changes).items():
            (tmp_path / "case" / f"{name}.csv").write_text(text + "\n")
        return load_case(tmp_path / "case")

    return write


@pytest.fixture
def day(written):
    with warnings.catch_warnings(action="error"):
        return written()


def test_a_scenarios_rows_come_before_its_periods_and_those_before_blank_ones(day):
    assert {label: list(at) for label, at in periods_of(day).items()} == {"09:00": [0, 2], "09:30": [1, 3, 4]}
    np.testing.assert_allclose(day.probability, [0.25, 1 / 3, 0.75, 1 / 3, 1 / 3])
    assert day.demand.sel(node="A").values.tolist() == [1, 2, 1, 3, 2]
    prices = day.offer_price.sel(unit="G", kind="generation").fillna(0).values.tolist()
    assert prices == [[10, 20], [30, 0], [10, 20], [30, 0], [40, 50]]
    assert day.target_min_energy.item() == 4 and day.target_penalty.isnull().all()
    summary = summarise(day)
    assert summary["periods"] == 2 and summary["sites"]["A"]["target_min_energy"] == 4


@pytest.mark.parametrize("name", ["tables", "day.xlsx", "day.nc"])
def test_round_trip(day, tmp_path, name):
    day.attrs["assumed_errors"] = "Demand errs by 2%, mostly in common."
    (save_case if name.endswith(".nc") else export_case)(day, tmp_path / name)
    xr.testing.assert_identical(load_case(tmp_path / name), day)


def test_an_export_keeps_the_order_of_periods_and_writes_their_rows_once(day, tmp_path):
    export_case(day.isel(scenario=slice(None, None, -1)), tmp_path / "out")
    again = load_case(tmp_path / "out")
    xr.testing.assert_identical(again.sel(scenario=day.scenario), day)
    assert len(pd.read_csv(tmp_path / "out" / "consumer.csv")) == 2


def test_only_periods_and_targets_need_version_2(day, tmp_path):
    plain = one_period(day, "09:00")
    targeted = day.drop_vars("scenario_period").assign(probability=day.probability / 2)
    for case, version in (
        (day, 2),
        (plain, 1),
        (targeted, 2),
        (targeted.assign(target_min_energy=np.nan), 1),
    ):
        save_case(case, tmp_path / "case.nc")
        with xr.open_dataset(tmp_path / "case.nc") as stored:
            assert stored.format_version == version and ("period" in stored.dims) == (case is day)
    xr.testing.assert_identical(load_case(STORED), day)


def test_parts_of_a_day(day):
    plain = one_period(day, "9:30")
    xr.testing.assert_identical(load_case(plain), plain)
    assert list(plain.scenario.values) == ["c", "d", "e"] and "target_min_energy" not in plain
    assert list(periods_of(plain)) == [""] and one_period(plain, "").identical(plain)
    assert list(select_periods(day, ["09:30", "09:00"]).period.values) == ["09:00", "09:30"]
    assert select_scenarios(day, ["e", "a", "d"]).probability.values.tolist() == [0.5, 1, 0.5]
    xr.testing.assert_identical(select_scenarios(day, ["c", "d", "e"]), select_periods(day, "09:30"))
    xr.testing.assert_identical(load_case(day.isel(scenario=1)), select_scenarios(day, ["c"]))
    with pytest.raises(InputError, match="Unknown period '10:00'"):
        one_period(day, "10:00")


def test_edited_datasets(day):
    by_period = xr.DataArray([70, 80], {"period": day.period.values})
    assert load_case(day.assign(site_value=by_period)).site_value.values.ravel().tolist() == [
        70,
        80,
        70,
        80,
        80,
    ]
    numbered = day.drop_vars("period").assign(scenario_period=("scenario", [2, 10, 2, 10, 10]))
    assert list(load_case(numbered).period.values) == ["2", "10"]
    for edited, fault in (
        (day.sel(period=["09:00"]), "select_periods"),
        (day.assign(scenario_period=day.scenario_period.where(day.scenario != "d")), "'d'.*is blank"),
        (day.assign(probability=day.probability * 2), "of period '09:00' sum to 2"),
        (day.assign(target_max_energy=3), "site 'A': min_energy 4 is above"),
    ):
        with pytest.raises(InputError, match=fault):
            load_case(edited)


@pytest.mark.parametrize(
    ("table", "text", "fault"),
    [
        ("scenarios", TABLES["scenarios"].replace("d,09:30", "d,"), "row 5: period is blank"),
        ("scenarios", TABLES["scenarios"].replace("0.75", "0.25"), "of period '09:00' sum to 0.5"),
        ("scenarios", TABLES["scenarios"].replace("c,", "a,"), "even in another period"),
        (
            "scenarios",
            "scenario,period\nd,\ne,",
            "offers.csv, row 4: the row has a period, but the case has none",
        ),
        ("demand", "period,node,demand\n10:00,A,1", "row 2: unknown period '10:00'"),
        ("demand", "scenario,period,node,demand\na,09:30,A,1", "'a' is in period '09:00', not '09:30'"),
        (
            "demand",
            "period,node,demand\n09:30,A,1\n9:30,A,2",
            "row 3: period '9:30', node 'A' is a duplicate",
        ),
        ("units", "period,unit,node\n09:00,G,A", "row 4: unit 'G' does not exist in period '09:30'"),
        ("consumer", TABLES["consumer"].replace("10,5,0", "10,5,11"), "row 3: firm_load 11"),
        ("targets", "node,min_energy\nB,1", "row 2: unknown site 'B'"),
        ("targets", "node,min_energy,max_energy\nA,5,4", "row 2: min_energy 5 is above max_energy 4"),
        ("targets", "node,penalty\nA,5", "a penalty but no target"),
        ("targets", "node,min_energy\nA,1\nA,2", "duplicate"),
        ("targets", "node,period,min_energy\nA,09:00,1", "Delete the column 'period'"),
        ("targets", "node,min_energy (MW)\nA,1", "energy in MWh"),
        ("settings", "name,value\nperiod_hours,0", "period_hours 0 is too small"),
    ],
)
def test_faults_are_named(written, table, text, fault):
    with pytest.raises(InputError, match=fault):
        written(**{table: text})


@pytest.mark.parametrize(
    ("labels", "warning"),
    [
        ([1, 2, 10], ""),
        ([47, 48, 1], ""),
        (["23:30", "00:00", "00:30"], ""),
        (["night", "day"], ""),
        ([1, 10, 2], "'2' is listed after '10'"),
        (["2025-02-26T12:30", "2025-02-26T12:00"], "is listed after"),
        (["12:00", "13:00"], "1 h apart, but each counts for period_hours, 0.5 h"),
    ],
)
def test_periods_are_taken_as_listed(labels, warning):
    tables = {
        "scenarios": [{"scenario": f"s{label}", "period": label} for label in labels],
        "nodes": [{"node": "A", "island": "N"}],
        "units": [],
        "offers": [],
    }
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert list(periods_of(case_from_tables(tables))) == [str(label) for label in labels]
    assert [warning in str(each.message) for each in caught] == [True] * bool(warning)


def test_stacks_are_read_for_each_period(day, tmp_path):
    def stacks(*rows, case=day):
        frame = pd.DataFrame(rows, columns=["period", "tranche", "price", "quantity"])
        return read_stacks(frame.assign(node="A", kind="bid"), case)

    frame = stacks(("9:30", 1, 70, 10), ("09:00", 2, 40, 5), ("09:00", 1, 50, 15))
    assert frame[["period", "price"]].to_numpy().tolist() == [["09:00", 50], ["09:00", 40], ["09:30", 70]]
    write_stacks(frame, tmp_path / "stacks.csv")
    assert (tmp_path / "stacks.csv").read_text("utf-8-sig").startswith("period,node,kind,tranche")
    pd.testing.assert_frame_equal(read_stacks(tmp_path / "stacks.csv", day), frame)

    bids = frame.rename(columns={"node": "site"}).set_index(["period", "site", "tranche"]).to_xarray()
    nothing = bids.price * np.nan
    solution = xr.Dataset(
        {
            "bid_price": bids.price,
            "bid_quantity": bids.quantity,
            "ilr_price": nothing,
            "ilr_quantity": nothing,
        }
    )
    pd.testing.assert_frame_equal(read_stacks(solution, day), frame)
    with warnings.catch_warnings(action="error"):
        assert read_stacks(solution * np.nan, day).empty
    with pytest.warns(UserWarning, match=r"no rows for 1 of the 2 periods \(09:30\)"):
        stacks(("09:00", 1, 50, 15))
    with pytest.raises(InputError, match="10 MW, in period '09:30'"):
        stacks(("09:00", 1, 50, 15), ("09:30", 1, 50, 15))
    with pytest.raises(InputError, match="row 1: the case has no period '10:00'"):
        stacks(("10:00", 1, 50, 1))
    with pytest.raises(InputError, match="row 2: period is blank"):
        stacks(("09:00", 1, 50, 1), (None, 1, 50, 1))
    with pytest.raises(InputError, match="but the case has no periods"):
        stacks(("09:00", 1, 50, 1), case=one_period(day, "09:00"))
    with pytest.raises(InputError, match="the column 'period' is missing"):
        read_stacks(frame.drop(columns="period"), day)
