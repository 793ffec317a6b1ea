"""Export followed by import gives the identical case."""

import csv

import numpy as np
import openpyxl
import pytest
import xarray as xr
from markets import random_market, random_tables

from linopy_dr import InputError
from linopy_dr.case import (
    bundled_cases,
    case_from_tables,
    export_case,
    load_case,
    save_case,
    select_scenarios,
    write_starter,
)
from linopy_dr.runtime import writing

SHARED = ["four-node-5", "four-node-30", "two-sites-4", "nz-8", "nz-24-mill", "nz-72", "nz-72-tight"]
AWKWARD = [
    "=1+1",
    "+64",
    "-A",
    "@home",
    "'=quoted",
    "'tis",
    "007",
    "1e3",
    "NA",
    "TRUE",
    'a "b", c; d',
    "Ōhau",
]
each_form = pytest.mark.parametrize("name", ["tables", "book.xlsx", "case.nc"])


def assert_round_trip(case, path):
    (save_case if path.suffix == ".nc" else export_case)(case, path)
    xr.testing.assert_identical(load_case(path), case)


@each_form
@pytest.mark.parametrize("source", bundled_cases())
def test_bundled_cases(source, name, tmp_path):
    assert_round_trip(load_case(source), tmp_path / name)


@each_form
@pytest.mark.parametrize("source", SHARED)
@pytest.mark.thorough
def test_shared_cases(source, name, case_folder, tmp_path):
    case = load_case(case_folder(source))
    if name.endswith(".xlsx") and case.sizes["node"] > 100:  # Workbooks are slow.
        case = select_scenarios(case, case.scenario.values[:: case.sizes["scenario"] // 4])
    assert_round_trip(case, tmp_path / name)


@each_form
@pytest.mark.parametrize("seed", range(6))
def test_random_cases_with_rows_for_some_scenarios(seed, name, tmp_path):
    rng = np.random.default_rng(seed)
    tables = random_tables(seed, scenarios=5, sites=seed % 3)
    for scenario in rng.choice(["s1", "s2", "s3", "s4", "s5"], seed, replace=False):
        own = {"scenario": str(scenario)}
        tables["arcs"].insert(0, own | {"arc": "new", "from": "A", "to": "C", "capacity": rng.random()})
        tables["arcs"].append(own | {"arc": "AB", "from": "B", "to": "A", "in_service": 0})
        tables["offers"].append(own | {"unit": "mill", "kind": "reserve", "price": 0.1 + 0.2, "quantity": 0})
        for site in tables["consumer"][:1]:
            tables["consumer"].append(site | own | {"value": None, "hedge_quantity": rng.random()})
            blocks = [{"node": site["node"], "quantity": 20, "value": value} for value in (30, rng.random())]
            tables["utility"] = tables.get("utility", []) + [own | block for block in blocks]
    assert_round_trip(case_from_tables(tables), tmp_path / name)


@each_form
def test_the_least_case(name, tmp_path):
    tables = {
        "scenarios": {"scenario": ["a"]},
        "nodes": [{"node": "A", "island": "i"}],
        "units": [],
        "offers": [],
    }
    assert_round_trip(case_from_tables(tables), tmp_path / name)


@each_form
def test_awkward_labels_stay_text_and_come_back(name, tmp_path):
    tables = random_tables(0, settings={"title": "=HYPERLINK(1)"})
    tables["nodes"] += [{"node": label, "island": "north"} for label in AWKWARD]
    tables["units"] += [{"unit": label, "node": label} for label in AWKWARD]
    case = case_from_tables(tables)
    assert list(case.unit.values[-len(AWKWARD) :]) == AWKWARD
    assert_round_trip(case, tmp_path / name)
    if name == "book.xlsx":
        book = openpyxl.load_workbook(tmp_path / name)
        assert {cell.data_type for cell in book["nodes"]["A"]} == {"s"} == {book["settings"]["B2"].data_type}
    for path in (tmp_path / name).glob("*.csv"):
        with path.open(encoding="utf-8-sig", newline="") as file:
            assert not any(cell.startswith(tuple("=+-@")) for row in csv.reader(file) for cell in row)


def test_what_scenarios_share_is_written_once(tmp_path):
    export_case(load_case("four-node"), tmp_path)
    assert (tmp_path / "reserve.csv").read_text() == "scenario,island,requirement\n,main,60\n"


def test_export_never_replaces_its_source_or_mixes_with_another_case(tmp_path):
    case = random_market(0)
    export_case(case, tmp_path)
    with pytest.raises(InputError, match="is the input"):
        export_case(case, tmp_path, source=tmp_path / ".")
    (tmp_path / "utility.csv").write_text("node,quantity,value\n")
    with pytest.raises(InputError, match=r"utility\.csv would be read as part of this case"):
        export_case(case, tmp_path)


def test_a_failed_export_leaves_the_earlier_tables_whole(tmp_path, monkeypatch):
    export_case(random_market(0), tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}

    def fill_disk(frame, path):
        path.write_text("half")
        if "price" in frame:  # the offers, after several other tables
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(writing, "write_csv", fill_disk)
    with pytest.raises(InputError, match="No space left"):
        export_case(random_market(1), tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.filterwarnings("error::linopy_dr.errors.DrmodelWarning")
def test_the_starter_is_a_case_and_is_not_replaced(tmp_path):
    xr.testing.assert_identical(load_case(write_starter(tmp_path / "new")), load_case("four-node"))
    with pytest.raises(InputError, match="already exists"):
        write_starter(tmp_path / "new")
