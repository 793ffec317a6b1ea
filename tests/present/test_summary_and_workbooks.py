"""Results as tables, sentences and workbooks, against hand arithmetic on a market of one node."""

import inspect
import re
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
import xarray as xr
from typer.testing import CliRunner

import linopy_dr
from linopy_dr import InputError
from linopy_dr.case import case_from_tables, load_case, write_starter
from linopy_dr.cli import app
from linopy_dr.files import write_netcdf, write_table
from linopy_dr.present.assumptions import assumptions
from linopy_dr.present.reasons import move, reasons, when
from linopy_dr.runtime import progress

pytestmark = pytest.mark.filterwarnings("ignore::linopy_dr.DrmodelWarning")
SITE = "=A"  # A spreadsheet would run it.


def market(**tables):
    """100 MW at $10 and then $50. A site that values 80 MW at $60 earns 800 $/h when truthful, and 3,500 by
    stopping at 70 MW: that saves 70 * 40 = 2,800, and gives up 10 * (60 - 50) = 100."""
    offers = [{"unit": "G", "kind": "generation", "price": price, "quantity": 100} for price in (10, 50)]
    return case_from_tables(
        {
            "scenarios": {"scenario": ["dry"]},
            "nodes": [{"node": SITE, "island": "NI"}],
            "units": [{"unit": "G", "node": SITE}],
            "offers": offers,
            "demand": [{"node": SITE, "demand": 30}],
            "consumer": [{"node": SITE, "value": 60, "max_load": 80, "max_ilr": 0, "firm_load": 0}],
        }
        | tables
    )


@pytest.fixture(scope="module")
def solution():
    return linopy_dr.solve(market(), margin=0)


@pytest.fixture(scope="module")
def day():
    """At 07:30 there is room for all 80 MW at $10. A swap of 20 MW at $25 pays -300 $/h at that price."""
    case = market(
        scenarios={"scenario": ["a", "b"], "period": ["07:00", "07:30"]},
        demand={"scenario": ["a", "b"], "node": SITE, "demand": [30, 5]},
        contracts=[{"node": SITE, "kind": "swap", "quantity": 20, "strike": 25}],
        targets=[{"node": SITE, "min_energy": 10, "penalty": 7}],
        settings={"max_bid_tranches": 4},
    )
    return case, linopy_dr.solve(case, margin=0)


def amounts(text):
    return [float(found.replace(",", "")) for found in re.findall(r"\$([\d,.]*\d)", text)]


def test_the_reason_has_the_saving_and_the_production_given_up(solution, day):
    (said,) = reasons(solution)
    assert "taking 10 MW less lowers the energy price from $50 to $10/MWh" in said
    assert amounts(said)[2:] == pytest.approx([2800, 100], abs=1)
    assert reasons(solution.drop_vars("energy_price_gain")) == [said]  # as release 0.1.0 stored it
    (said,) = reasons(day[1])
    assert said.startswith("At 07:00") and amounts(said)[2:] == pytest.approx([50 * 40, 100], abs=1)


def test_a_reason_claims_no_saving_that_the_numbers_lack(solution):
    worse = solution.assign(
        profit=solution.truthful_site_profit - 60, energy_price_gain=solution.profit * 0 + 40
    )
    assert "price gains $40.00 an hour, and the change in production costs $100.00" in reasons(worse)[0]
    assert "saves" not in reasons(worse)[0]
    assert move("", 3, -20, 5) == "taking 3.0 MW more raises the energy price from -$20 to $5/MWh"
    assert move("", -3, 9, 53) == "with 3.0 MW less load, the energy price goes from $9 to $53/MWh"
    assert move("ILR", -3, 9, 53) == "holding 3.0 MW less ILR raises the reserve price from $9 to $53/MWh"
    assert move("", -30, 5, 5) == "with 30 MW less load, the energy price stays at $5.00/MWh"
    assert when(["2025-02-26T12:00", "2025-02-27T12:00", "7"])[1:] == [
        "At 12:00 on 2025-02-27",
        "In period 7",
    ]


def test_what_was_assumed(day):
    said = assumptions(day[1])
    assert "$60/MWh" in said["Value"] and "Up to 80 MW" in said["Limits"]
    assert said["Contracts"] == "A swap of 20 MW at $25/MWh, bought."
    assert said["Target"] == "Use at least 10 MWh over all periods. Each MWh outside it costs $7."
    assert said["Stacks"] == "A bid has at most 4 tranches."
    assert said["Scenarios"].startswith("1 scenario in each of 2 periods of 0.5 h")


def test_a_days_summary_is_in_dollars_and_adds_up(day):
    summary = linopy_dr.summary_table(day[1])["value"]
    assert summary["Expected profit"] == pytest.approx(0.5 * (3500 + 4000 - 600), abs=1)
    assert summary["Truthful profit"] == pytest.approx(0.5 * (800 + 500 + 4000 - 300))
    assert summary["From contracts"] == pytest.approx(-300, abs=1)
    assert summary.filter(like="Gain from").sum() == pytest.approx(summary["Gain over truthful bidding"])
    assert summary["Gap"] == pytest.approx(100 * (1 - summary["Expected profit"] / summary["Proven bound"]))
    assert "Gap" not in linopy_dr.summary_table(day[1].assign_attrs(bound=None)).index


def test_with_a_weight_on_risk_the_gap_is_from_the_risk_adjusted_profit(solution):
    weighted = solution.assign_attrs(risk_weight=0.5, risk_adjusted_profit=900, bound=1000)
    assert linopy_dr.summary_table(weighted)["value"]["Gap"] == pytest.approx(10)


def test_bands_have_a_row_for_each_stack():
    rows = {"node": SITE, "kind": "bid", "tranche": [1, 2], "price": [70, 20], "quantity": [5, 6.5]}
    result = linopy_dr.simulate(market(), pd.DataFrame(rows))
    assert linopy_dr.band_table(result).to_dict("records") == [
        {"node": SITE, "kind": "bid", "price_1": 70, "quantity_1": 5, "price_2": 20, "quantity_2": 6.5}
    ]


def test_a_tranche_that_is_all_or_nothing_is_shown_as_such(tmp_path):
    blocks = [{"node": SITE, "quantity": 40, "value": 60, "all_or_nothing": flag} for flag in (1, 0)]
    stacks = pd.DataFrame({"node": SITE, "kind": "bid", "tranche": [1, 2], "price": [70, 20], "quantity": 40})
    result = linopy_dr.simulate(market(utility=blocks), stacks.assign(all_or_nothing=[1, 0]))
    assert linopy_dr.stack_table(result)["all_or_nothing"].tolist() == [1, 0]
    assert "40 MW at $60/MWh (all or nothing) and 40 MW at $60/MWh." in assumptions(result)["Value"]
    (band,) = linopy_dr.plot_stacks(result).axes[0].collections
    assert band.get_segments()[0].tolist() == [[0, 70], [40, 70]]


def test_a_workbook_has_numbers_as_numbers_and_can_be_simulated(day, tmp_path):
    case, plan = day
    linopy_dr.write_result(plan, tmp_path / "plan.xlsx")
    book = openpyxl.load_workbook(tmp_path / "plan.xlsx")
    assert book.sheetnames == ["summary", "notes", "stacks", "bands", "periods", "outcomes"]
    assert not [cell for sheet in book for row in sheet for cell in row if cell.data_type == "f"]
    outcomes = pd.read_excel(tmp_path / "plan.xlsx", "outcomes")
    assert outcomes["load (MW)"].tolist() == pytest.approx([70, 80], abs=0.01)
    assert outcomes["truthful_energy_price ($/MWh)"].tolist() == [50, 10]
    for stacks in (tmp_path / "plan.xlsx", linopy_dr.stack_table(plan)):
        assert linopy_dr.simulate(case, stacks).total_profit == pytest.approx(plan.total_profit)


def test_a_files_name_decides_its_type(solution, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_netcdf(market(), "case.nc")
    write_netcdf(solution, "solution.v2")
    for command, files in {
        "run case.nc --stacks a.xlsx --out b.XLSX": "a.xlsx and b.XLSX",
        "clear case.nc --prices c.xlsx --out d.xlsx": "c.xlsx and d.xlsx",
        "report solution.v2 --out e.xlsx": "e.xlsx",
    }.items():
        assert f"Wrote {files}." in CliRunner().invoke(app, command, catch_exceptions=False).stdout
        assert all(openpyxl.load_workbook(name).sheetnames for name in files.split(" and "))
    written = set(Path().iterdir())
    for command in (
        "run case.nc --out results.csv",
        "run case.nc --stacks stacks.nc",
        "simulate case.nc a.xlsx --out out.json",
        "report solution.v2 --out r.pdf",
        "import case.nc --out case.xlsx",
        "export case.nc case.zip",
    ):
        done = CliRunner().invoke(app, command, catch_exceptions=False)
        assert done.exit_code == 2 and "this output is never a" in done.stderr, command
    assert set(Path().iterdir()) == written
    write_table(pd.DataFrame({"a": [1], "b": [2]}), "table.tsv")
    assert Path("table.tsv").read_text() == "a\tb\n1\t2\n"
    with pytest.raises(InputError, match="is a case"):
        linopy_dr.write_result(market(), "case.xlsx")


@pytest.mark.parametrize("name", ["solution", "study"])
def test_results_of_the_first_release_make_a_workbook(name, tmp_path):
    stored = Path(__file__).parents[1] / "releases" / "0.1.0" / f"{name}.nc"
    sheets = pd.read_excel(linopy_dr.write_report(stored, tmp_path / "old.xlsx"), None)
    assert len(sheets) > 1 and all(len(table) for table in sheets.values())


def test_xarray_saves_a_solution_with_a_figure_that_is_none(solution, tmp_path):
    assert solution.solver_bound is None
    solution.to_netcdf(tmp_path / "plain.nc")
    assert xr.load_dataset(tmp_path / "plain.nc").expected_profit == solution.expected_profit
    assert solution.solver_bound is None


def test_a_notebook_shows_a_plot_without_pyplot(solution):
    assert linopy_dr.plot_profit(solution)._repr_png_().startswith(b"\x89PNG")


def test_each_public_function_is_listed_and_explains_each_argument():
    assert {"solve", "stack_table", "plot_stacks"} < set(dir(linopy_dr))
    for function in filter(inspect.isfunction, (getattr(linopy_dr, name) for name in dir(linopy_dr))):
        for argument in inspect.signature(function).parameters:
            assert re.search(rf"\b{argument}:|`{argument}[`=]", function.__doc__), (
                function.__name__,
                argument,
            )


def test_a_log_follows_only_the_first_of_several_replays(monkeypatch, capsys):
    monkeypatch.setattr(progress, "SECONDS_BETWEEN_LOG_LINES", 0)
    with progress.shown():
        for count in (1, 2, 3):
            assert len(list(progress.track(range(count), count, "Replaying"))) == count
            progress.report("Searching")
    assert capsys.readouterr().err.splitlines() == ["Replaying: 0 of 1", "Replaying: 1 of 1", "Searching"]


@pytest.mark.filterwarnings("error::linopy_dr.DrmodelWarning")
def test_the_starter_opens_on_the_plant_and_reads_what_is_typed_into_it(tmp_path):
    book = openpyxl.load_workbook(write_starter(tmp_path))
    assert book.active.title == "consumer" and book.active["B4"].value == "value ($/MWh)"
    assert '"swap,cap,floor"' in [rule.formula1 for rule in book["contracts"].data_validations.dataValidation]
    book["consumer"]["B5"] = 77
    for cell, value in zip(book["contracts"][5], ["A", "cap", 5, 90], strict=False):
        cell.value = value
    next(row for row in book["settings"] if row[0].value == "min_tranche (MW)")[1].value = 2
    book.save(tmp_path / "mine.xlsx")
    case = load_case(tmp_path / "mine.xlsx")
    assert (case.site_value.max(), case.contract_strike.max(), case.min_tranche) == (77, 90, 2)
