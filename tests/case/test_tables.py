"""What clean tables mean, and how wrong ones are refused."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from markets import random_tables
from numpy.testing import assert_array_equal

from linopy_dr import DrmodelWarning, InputError
from linopy_dr.case import case_from_tables, limits, load_case, select_scenarios, summarise

FIXTURES = Path(__file__).parents[1] / "fixtures"
NAN = np.nan


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(FIXTURES / "case-tables", tmp_path / "case")


def edit(folder, table, old, new):
    path = folder / f"{table}.csv"
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new, 1), encoding="utf-8")


@pytest.mark.parametrize("source", ["case-tables", "../releases/0.1.0/case.nc"])
def test_every_value_lands_where_the_tables_put_it(source):
    case = load_case(FIXTURES / source)
    assert list(case.node.values) == ["Ōtāhuhu", "NA", "007", "Café"]
    assert list(case.node_island.values) == ["NI", "NI", "SI", "SI"]
    assert_array_equal(case.probability, [0.25, 0.25, 0.5])
    assert_array_equal(case.arc_capacity[0], [1200.5, 2000, NAN])
    assert_array_equal(case.arc_reverse_capacity[0], [NAN, 1500, NAN])
    assert_array_equal(case.arc_reactance[0], [0.014195, NAN, 1.125])
    assert_array_equal(case.arc_in_service.sel(arc="a2"), [True, False, True])
    assert_array_equal(case.demand, [[0, 19.196, 0, 0], [0, 1034.2, 0, 0], [-18.473, 0, 0, 0]])
    assert_array_equal(case.reserve_requirement, [[173.076, 0], [0, 134.511], [167.327, 0]])
    plant = case.sel(unit="HLY2201 HLY5", kind="generation")
    assert_array_equal(plant.offer_price, [[0.49, 1250.75], [0.49, 1250.75], [-12.5, NAN]])
    assert_array_equal(plant.offer_quantity, [[1000, 380], [1000, 380], [46.125, NAN]])
    assert_array_equal(case.utility_value[2, 0], [1400, 99.5])
    assert_array_equal(case.site_hedge_quantity, 0)
    assert (case.energy_shortfall_price, case.energy_surplus_price) == (20000, 10000)
    assert case.max_bid_tranches == 10 and case.max_ilr_tranches.isnull()
    assert all({"units", "long_name"} <= variable.attrs.keys() for variable in case.variables.values())


def test_a_scenarios_own_row_inherits_nothing(folder):
    edit(folder, "arcs", "2025-02-26T12:30,a2,NA,007,2000,1500,,0", "2025-02-26T12:30,a2,Café,NA,,,,")
    arc = load_case(folder).sel(arc="a2")
    assert list(arc.arc_from.values) == ["NA", "Café", "NA"]
    assert_array_equal(arc.arc_capacity, [2000, NAN, 2000])
    assert arc.arc_in_service.all()


def test_arcs_and_units_may_exist_in_some_scenarios_only():
    tables = random_tables(0)
    tables["arcs"].append({"scenario": "s2", "arc": "new", "from": "A", "to": "B"})
    tables["units"].append({"scenario": "s2", "unit": "new", "node": "A"})
    tables["offers"].append({"unit": "new", "kind": "generation", "price": 1, "quantity": 7})
    new = case_from_tables(tables).sel(arc="new", unit="new")
    assert list(new.arc_to.values) == ["", "B", ""]
    assert_array_equal(new.arc_in_service, [False, True, False])
    assert_array_equal(new.offer_quantity.sum(["kind", "tranche"]), [0, 7, 0])
    tables["offers"][-1]["scenario"] = "s1"
    with pytest.raises(InputError, match="unit 'new' does not exist in scenario 's1'"):
        case_from_tables(tables)


@pytest.mark.parametrize("seed", range(10))
def test_stacks_are_the_rows_in_merit_order(seed):
    tables = random_tables(seed)
    case = case_from_tables(tables)
    for (scenario, unit, kind), stack in (
        case[["offer_price", "offer_quantity"]].to_dataframe().groupby(["scenario", "unit", "kind"])
    ):
        rows = [row for row in tables["offers"] if (row["unit"], row["kind"]) == (unit, kind)]
        rows = [row for row in rows if row["scenario"] == scenario] or [r for r in rows if not r["scenario"]]
        rows.sort(key=lambda row: -row["price"] if kind == "consumption" else row["price"])
        assert stack.head(len(rows)).to_numpy().tolist() == [[r["price"], r["quantity"]] for r in rows]
        assert stack.iloc[len(rows) :].isna().all(axis=None)


def test_optional_tables_may_be_absent(folder):
    for table in ("arcs", "demand", "reserve", "consumer", "utility", "settings"):
        (folder / f"{table}.csv").unlink()
    case = load_case(folder)
    assert (case.sizes["arc"], case.sizes["site"]) == (0, 0)
    assert not case.demand.any() and "utility_value" not in case
    assert summarise(case)["sites"] == {}


# fmt: off
MISTAKES = [
    ("arcs", ",a3,007,Café", ",a3,007,Cafe", r"row 5: unknown node 'Cafe' in 'to'. Did you mean 'Café"),
    ("arcs", ",a3,", ",a1,", r"arcs.csv, row 5: arc 'a1' is a duplicate of row 2"),
    ("arcs", ",capacity,", ",capacty,", r"row 1: unknown column 'capacty'. Did you mean 'capacity'"),
    ("arcs", "1500,,0", "1500,,2", r"row 4: in_service '2' is neither true nor false"),
    ("arcs", "1200.5", "1,200.5", r"row 2: there are more cells than the header has"),
    ("units", "mill,007,,", "mill,007,1,000,", r"row 3: there are more cells than the header has"),
    ("units", "mill,007", "mill,7", r"row 3: unknown node '7'. Did you mean '007'\? .* leading zeros"),
    ("units", "mill,007", 'mill,"007', r"row 3: a quote is stray or never closed"),
    ("units", "unit,node", "unit,node,Node", r"two columns named 'node'"),
    ("nodes", "NA,NI", "NA,ni", r"nodes.csv, row 3: island 'ni' is spelt 'NI' in an earlier row"),
    ("nodes", "NA,NI", "007,NI", r"nodes.csv, row 4: node '007' is a duplicate of row 3"),
    ("nodes", "Ōtāhuhu", "?t?huhu", r"unknown node 'Ōtāhuhu'.*code page"),
    ("nodes", "NA,NI", "#NAME?,NI", r"row 3: node is the spreadsheet error #NAME"),
    ("offers", "3,10", "3,-10", r"offers.csv, row 6: quantity -10 is negative. Give 0 or more"),
    ("offers", "3,10", ",10", r"row 6: price is blank"),
    ("offers", "3,10", "nan,10", r"row 6: price 'nan' is not a number"),
    ("offers", "3,10", "1e400,10", r"row 6: price inf is too large"),
    ("offers", "3,10", '"3,5",10', r"row 6: '3,5' has a decimal comma, but '0.49' in row 2"),
    ("offers", "mill,ilr", "mill,irl", r"row 6: kind 'irl' is unknown"),
    ("offers", ",quantity", ",quantity (kW)", r"'quantity \(kW\)' is in other units.* quantity in MW"),
    ("offers", ",quantity", "", r"offers.csv, row 1: the column 'quantity' is missing"),
    ("reserve", "134.511", '"134,5"', r"'134,5' has a decimal comma, but '173.076'"),
    ("reserve", "scenario,", "2025-02-26T12:00,SI,5\nscenario,", r"row 1: there is data above the header"),
    ("reserve", "scenario,island,requirement\n", "", r"reserve.csv has no header"),
    ("demand", "T12:30", "T13:30", r"demand.csv, row 3: unknown scenario '2025-02-26T13:30'"),
    ("scenarios", "0.5", "0.4", r"scenarios.csv, rows 2 to 4: the probabilities sum to 0.9, not 1"),
    ("scenarios", ",0.5", ",", r"row 4: probability is blank"),
    ("consumer", "200,100", "200,1700", r"consumer.csv, row 2: firm_load 1700 is above max_load 1600"),
    ("consumer", "firm_load\n", "firm_load\nNA,,5,5,0\n", r"row 2: the site at 'NA' has no value"),
    ("consumer", "load\n007,1380,1600,200,100", "load,scenario\n007,1,9,2,1,2025-03-01T00:00", r"has no row"),
    ("utility", "99.5", "1400.5", r"utility.csv, row 3: value rises from 1400 to 1400.5.*not concave"),
    ("utility", "600", "500", r"utility.csv, row 3: the blocks of '007' cover 1500 MW, short of .* 1600"),
    ("utility", "007,600", "NA,600", r"utility.csv, row 3: unknown site 'NA'.*consumer table"),
    ("settings", "max_bid_tranches", "max_bids", r"row 3: unknown setting 'max_bids'.*'max_bid_tranches'"),
    ("settings", "tranches,10", "tranches,2.5", r"row 3: max_bid_tranches 2.5 is not a whole number"),
    ("settings", "max_bid_tranches,10", "price_tick,0", r"row 3: price_tick 0 is too small"),
]
# fmt: on


@pytest.mark.parametrize(("table", "old", "new", "message"), MISTAKES)
def test_a_mistake_is_refused_with_its_place(folder, table, old, new, message):
    edit(folder, table, old, new)
    with pytest.raises(InputError, match=message):
        load_case(folder)


def test_firm_load_beyond_a_units_bids_is_refused():
    tables = random_tables(0)
    tables["units"][-1]["firm_load"] = 500
    with pytest.raises(InputError, match=rf"Table units, row {len(tables['units'])}: firm_load 500 is more"):
        case_from_tables(tables)


def test_missing_and_misnamed_tables_are_refused(folder):
    (folder / "demand.csv").rename(folder / "demands.csv")
    with pytest.raises(InputError, match=r"'demands\.csv' is not a case table\. Did you mean 'demand'"):
        load_case(folder)
    (folder / "demands.csv").rename(folder / "demand.xlsx")
    with pytest.raises(InputError, match=r"Save it as demand\.csv"):
        load_case(folder)
    (folder / "demand.xlsx").unlink()
    (folder / "units.csv").unlink()
    with pytest.raises(InputError, match=r"Add units \(columns unit, node\)"):
        load_case(folder)


def test_what_is_ignored_or_unused_is_reported(folder):
    edit(folder, "units", "capacity", "capacity,owner")
    with pytest.warns(
        DrmodelWarning, match="unknown column 'owner' is ignored. The table may also have firm_load"
    ):
        load_case(folder)
    edit(folder, "units", ",owner", "")
    edit(folder, "scenarios", "0.5\n", "0.5\nfrom our desk,0\n")
    with pytest.warns(DrmodelWarning, match="no rows for scenario 'from our desk'.* or delete row 5 of"):
        load_case(folder)


def test_a_source_that_is_no_case_is_refused(folder):
    with pytest.raises(InputError, match="Did you mean 'four-node'"):
        load_case("four_node")
    with pytest.raises(InputError, match="is one table, not a case"):
        load_case(folder / "nodes.csv")
    for name, message in (("case.nc", "not a NetCDF file"), ("case.xlsx", r"not an \.xlsx workbook")):
        (folder / name).write_text("hello")
        with pytest.raises(InputError, match=message):
            load_case(folder / name)


@pytest.mark.filterwarnings("ignore:.*has no rows for scenario")
def test_a_case_past_the_limits_is_refused_before_it_is_allocated():
    tables = random_tables(0)
    tables["scenarios"] = {"scenario": [f"s{n}" for n in range(50_000)]}
    tables["nodes"] += [{"node": f"n{n}", "island": "north"} for n in range(50_000)]
    with pytest.raises(InputError, match=r"50,000 scenarios.*past the limit of 2,000,000,000"):
        case_from_tables(tables)
    with pytest.raises(InputError, match="100,001 scenarios, past the limit of 100,000"):
        limits.check_size({"scenario": 100_001}, 1, "The case")


def test_selecting_scenarios_keeps_their_relative_probabilities(folder):
    case = load_case(folder)
    chosen = select_scenarios(case, ["2025-03-01T00:00", "26/02/2025 12:00"])
    assert list(chosen.scenario.values) == ["2025-03-01T00:00", "2025-02-26T12:00"]
    assert_array_equal(chosen.probability, [2 / 3, 1 / 3])
    with pytest.raises(InputError, match="Did you mean '2025-02-26T12:30'"):
        select_scenarios(case, ["2025-02-26T12:31"])
    with pytest.raises(InputError, match="selected twice"):
        select_scenarios(case, ["2025-02-26T12:30"] * 2)


def test_summary(folder):
    summary = summarise(load_case(folder))
    assert (summary["scenarios"], summary["nodes"], summary["tranches"]) == (3, 4, 11)
    assert summary["demand"] == {"min": -18.473, "max": 1034.2}
    assert summary["offered"]["generation"] == {"min": 46.125, "max": 1380}
    assert summary["sites"]["007"]["value"] == {"min": 99.5, "max": 1400}
    assert summary["settings"]["max_ilr_price"] is None


def test_ilr_is_linked_unless_the_case_says_otherwise():
    case = load_case("four-node")
    assert load_case(case.drop_vars("ilr_linked")).ilr_linked == 1
    assert load_case(case.assign(ilr_linked=False)).ilr_linked == 0
    for wrong in (2, 0.5, -1):
        with pytest.raises(InputError, match="ilr_linked"):
            load_case(case.assign(ilr_linked=wrong))
