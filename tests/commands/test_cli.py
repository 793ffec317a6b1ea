"""The commands, their outputs and their exit statuses."""

import json
import subprocess
import sys

import pandas as pd
import pytest
import xarray as xr
from small import one_node, one_node_tables
from typer.testing import CliRunner

from linopy_dr.case import export_case
from linopy_dr.cli import app
from linopy_dr.pricemap.value_function import mapped as mapping
from linopy_dr.runtime import compiling

KEYS = {
    "expected_profit", "objective", "bound", "gap", "solver_bound", "solver_gap", "conditional_bound",
    "status", "truthful_profit", "clairvoyant_profit", "formulation", "solver", "seconds",
}  # fmt: skip


@pytest.fixture
def drmodel(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(compiling, "use_second_core", lambda: None)
    export_case(one_node(demands=(30, 5), site=(30, 60, 10, 2), reserve=[(8, 50)], requirement=20), "tables")

    def call(line, status=0):
        result = CliRunner().invoke(app, line.split(), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return call


def test_from_tables_to_stacks_and_back_through_the_market(drmodel):
    drmodel("import tables --out case.nc")
    figures = json.loads(drmodel("run case.nc --stacks stacks.csv --out solution.nc --json").stdout)
    assert set(figures) >= KEYS and figures["status"] == "optimal"
    assert list(pd.read_csv("stacks.csv")) == ["node", "kind", "tranche", "price", "quantity"]
    assert xr.load_dataset("solution.nc").expected_profit == figures["expected_profit"]
    replayed = json.loads(drmodel("simulate case.nc stacks.csv --json").stdout)
    assert replayed["expected_profit"] == pytest.approx(figures["expected_profit"])


def test_what_run_prints(drmodel):
    printed = drmodel("run tables --scenarios s2,s1 --validate 2").stdout
    for words in ("Bid at A", "ILR at A", "Expected profit", "Gain over", "Clairvoyant", "Gap", "2-fold"):
        assert words in printed
    assert "own optimum" in drmodel("run tables --no-monotone --out points.nc").stdout


def test_clear_writes_both_price_tables(drmodel):
    drmodel("clear tables --prices prices.csv --reserve-prices reserve.csv")
    assert pd.read_csv("prices.csv").values.tolist() == [["s1", "A", 10], ["s2", "A", 10]]
    assert pd.read_csv("reserve.csv").iloc[0].to_dict() == {
        "scenario": "s1", "island": "X", "reserve_class": "SIR", "price": 8,
    }  # fmt: skip


def test_init_gives_a_case_and_models_that_run_and_is_not_repeated(drmodel):
    drmodel("init mine")
    assert "valid case" in drmodel("check mine/case.xlsx").stdout
    assert json.loads(drmodel("run mine/case.xlsx --models mine --json").stdout)["expected_profit"] > 0
    assert "may hold your edits" in drmodel("init mine", 2).stderr


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("run nowhere", "nowhere"),
        ("run tables --scenarios s11", "Did you mean 's1'"),
        ("run tables --formulation bigm", "big-m"),
        ("run tables --no-monotone --stacks out.csv", "not stacks"),
        ("run tables --stacks tables/offers.csv", "never overwritten"),
        ("run tables --out missing/out.nc", "no folder"),
        ("run tables --models tables", "no model files"),
        ("run tables --formulation big-m --solver-option threads", "NAME=VALUE"),
        ("import tables --out out.nc --value 3", "--value applies to GDX"),
        ("simulate tables absent.csv", "absent.csv"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(drmodel, tmp_path, line, words):
    before = sorted(tmp_path.rglob("*"))
    result = drmodel(line, 2)
    assert words in result.stderr and not result.stdout
    assert sorted(tmp_path.rglob("*")) == before


def test_a_bad_table_is_named_with_its_row(drmodel, tmp_path):
    offers = pd.DataFrame(one_node_tables()["offers"])
    offers.assign(quantity=[50, -30, 40]).to_csv("tables/offers.csv", index=False)
    message = drmodel("import tables --out case.nc", 2).stderr
    assert "offers.csv" in message and "row 3" in message and not (tmp_path / "case.nc").exists()


def test_stopping_before_any_stacks_writes_nothing(drmodel, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    drmodel("run tables --time-limit 1e-9 --stacks stacks.csv", 3)
    monkeypatch.setattr(mapping, "map_prices", interrupt)
    drmodel("run tables --stacks stacks.csv", 130)
    assert not (tmp_path / "stacks.csv").exists()


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "linopy_dr", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "simulate" in done.stdout and "numpy" not in done.stderr
