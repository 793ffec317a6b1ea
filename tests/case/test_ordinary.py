"""Tables laid out as an analyst would: what was plainly meant is used, or the reader says that it was not."""

import re

import openpyxl
import pandas as pd
import pytest
import xarray as xr

from linopy_dr import DrmodelWarning, InputError
from linopy_dr.case import export_case, load_case
from linopy_dr.stacks.files import read_stacks

pytestmark = pytest.mark.filterwarnings("error::linopy_dr.errors.DrmodelWarning")
OFFERS = "s1,G,generation,2,20\ns1,G,generation,5,30\ns2,G,generation,3,20\ns2,G,generation,6,30\n"
DEMAND = "s1,A,1\ns1,B,2\ns2,A,3\ns2,B,4.5\n"
CLEAN = {
    "scenarios": "scenario\ns1\ns2\n",
    "nodes": "node,island\nA,NI\nB,NI\n",
    "arcs": "arc,from,to,capacity\nAB,A,B,9\n",
    "units": "unit,node\nG,B\n",
    "offers": "scenario,unit,kind,price,quantity\n" + OFFERS,
    "demand": "scenario,node,demand\n" + DEMAND,
    "reserve": "scenario,island,requirement\ns1,NI,5\ns2,NI,6\n",
    "consumer": "node,value,max_load,max_ilr,firm_load,hedge_quantity,hedge_price\nA,14,40,30,0,20,8\n",
    "contracts": "node,kind,quantity,strike\nA,cap,10,50\nA,swap,5,9\n",
}
NUMBERED = OFFERS.replace("s1", "7").replace("s2", "8")
PIVOTED = re.sub(r"s\d(?=,G,generation,[56])", "", CLEAN["offers"])
CONSUMER = "node,value,max_load,max_ilr,firm_load"


def loaded(folder, **changed):
    for name, text in (CLEAN | changed).items():
        if text is not None:
            (folder / f"{name}.csv").write_text(text, encoding="utf-8")
    return load_case(folder)


def with_column(table, *cells):
    return "".join(f"{line},{cell}\n" for line, cell in zip(CLEAN[table].splitlines(), cells, strict=True))


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    case = loaded(tmp_path_factory.mktemp("clean"))
    assert case.demand.values.tolist() == [[1, 2], [3, 4.5]]
    return case


SAME = [
    ("offers", "Trading Period,unit,kind,price,quantity\n" + OFFERS),
    ("offers", "scenario,unit,Type,Price (NZD/MWh),Quantity MW\n" + OFFERS),
    ("offers", "scenario,unit,kind,price_nzd_per_mwh,quantity_mw\n" + OFFERS),
    ("offers", "scenario,unit,kind,$/MWh,MW\n" + OFFERS),
    ("offers", "scenario,unit,kind,price,quantity\n,,,$/MWh,(MW)\n" + OFFERS),
    ("offers", with_column("offers", "Notes", "", "new", "", "")),
    ("demand", "Scenario,GXP,Load in MW\n" + DEMAND),
    ("demand", CLEAN["demand"] + "\nSource: EMI\n"),
    ("demand", CLEAN["demand"] + "Note: net of solar, wind, and losses, since 2024\n* provisional\n"),
    ("demand", "node,s1,s2\nA,1,3\nB,2,4.5\n"),
    ("demand", "scenario,B,A\ns1,2,1\ns2,4.5,3\n"),
    ("demand", "Trading period,A (MW),B (MW)\ns1,1,2\ns2,3,4.5\n"),
    ("demand", "Demand, by node\n\nscenario;A;B\n;MW;MW\ns1;1;2\ns2;3;4,5\n\nSource: EMI\n"),
    ("demand", "scenario,node,demand\n,,-\n" + DEMAND),
    ("reserve", "scenario,NI\ns1,5\ns2,6\n"),
    ("nodes", CLEAN["nodes"] + "\nSource: Transpower, 2025\n"),
    ("scenarios", CLEAN["scenarios"] + "\nSource: our desk\n"),
    ("consumer", f"{CONSUMER},Hedge MW,Strike\nA,14,40,30,0,20,8\n"),
    ("contracts", "Site,Type,Volume (MW),Strike price\nA,Cap,10,$50\nA,SWAP,5,$9\n"),
    ("_contracts old", CLEAN["contracts"]),
]


@pytest.mark.parametrize(("table", "text"), SAME)
def test_another_layout_is_the_same_case(table, text, clean, tmp_path):
    xr.testing.assert_identical(loaded(tmp_path, **{table: text}), clean)


@pytest.mark.parametrize(
    ("table", "text", "said"),
    [
        ("demand", "node,s1,s2,Grand Total\nA,1,3,4\nB,2,4.5,6.5\n", "'Grand Total' is ignored"),
        ("demand", CLEAN["demand"] + "\nchecked on Monday\n", "row 7: the text below the table"),
        ("demand", with_column("demand", ",,", ",,", ",peak,4.5", ",,", ",,"), "row 3: 'peak' and any other"),
        ("demand", with_column("demand", "Date", *["1/2/25"] * 2, *["2/2/25"] * 2), "'Date' is ignored"),
        ("offers", with_column("offers", "Band", 1, 2, 1, 2), "'Band' is ignored"),
        ("offers", with_column("offers", "Active", 1, 1, "yes", 1), "'Active' is ignored"),
        ("risk register", "what,who\n", "'risk register.csv' is not a case table, and is ignored"),
        ("demand old", CLEAN["demand"], "'demand old.csv' is not a case table, and is ignored"),
    ],
)
def test_what_changes_nothing_is_left_out_and_named(table, text, said, clean, tmp_path):
    with pytest.warns(DrmodelWarning, match=said):
        xr.testing.assert_identical(loaded(tmp_path, **{table: text}), clean)


@pytest.mark.parametrize(
    ("table", "text", "said"),
    [
        ("offers", PIVOTED, "rows 3 and 5: .* blank scenario means every scenario"),
        ("demand", "scenario,node,demand\n", "has a header but no rows, so the case has no demand"),
        ("contracts", "node,kind,quantity,strike\n", "so the case has no contracts"),
        ("demand", "node,s1,s2\nA,1,3\nB,,2\n", "row 3: a blank cell gives no demand"),
        ("demand", "node,s1\nA,1\n", "no rows for scenario 's2'"),
        ("consumer", f"{CONSUMER},hedge_quantity\nA,14,40,30,0,20\n", r"row 2: .* the strike is \$0"),
        ("consumer", f"{CONSUMER},hedge_quantity,hedge_price\nA,14,40,30,0,,8\n", "nothing is hedged"),
    ],
)  # fmt: skip
def test_a_table_that_is_unlikely_to_be_meant_gets_a_warning(table, text, said, tmp_path):
    with pytest.warns(DrmodelWarning, match=said):
        loaded(tmp_path, **{table: text})


@pytest.mark.parametrize(
    ("changed", "said"),
    [
        ({"offers": "Run,unit,kind,price,quantity\n" + OFFERS}, "'Run' seems to say when each row holds"),
        ({"offers": "Hour,unit,kind,price,quantity\n" + NUMBERED}, "'Hour'"),
        ({"offers": "TP,unit,kind,price,quantity\n" + NUMBERED}, "'TP'"),
        (
            {"units": "unit,node\nG,B\nH,B\n", "offers": "Outlook,unit,kind,price,quantity\n"
             + (OFFERS + OFFERS.replace("G", "H")).replace("s1", "wet").replace("s2", "dry")},
            "'Outlook' seems to say when",
        ),
        ({"offers": with_column("offers", "Active", 1, 0, 1, 1)}, "'Active' switches rows off"),
        ({"contracts": with_column("contracts", "Side", "Buy", "Sell")}, "'Side' marks contracts as sold"),
        ({"contracts": with_column("contracts", "Quarter", "Q1", "Q2")}, "'Quarter' seems to say when"),
        ({"scenarios": "scenario,Weight\ns1,3\ns2,1\n"}, "'Weight' .* looks like 'probability'"),
        ({"targets": "node,Daily target\nA,30\n"}, "looks like 'min_energy' or 'max_energy'"),
        ({"consumer": f"{CONSUMER},Contract MW\nA,14,40,30,0,20\n"}, "looks like 'hedge_quantity' or"),
        ({"demand": "scenario,node,demand (MWh)\n" + DEMAND}, "other units.* demand in MW"),
        ({"demand": "scenario,node,demand\n,,kW\n" + DEMAND}, "row 2: the unit is 'kW'"),
        ({"units": "unit,node,capacity,reserve_share\n,,MW,%\nG,B,50,25\n"}, "row 2: the unit is '%'"),
        ({"demand": "scenario,A (kW),B\ns1,1,2\n"}, r"'A \(kW\)' is in other units"),
        ({"offers": "scenario,unit,kind,Price USD/MWh,quantity\n" + OFFERS}, "is in other units"),
        ({"settings": "name,value\nperiod_hours (min),30\n"}, "row 2: .* other units"),
        ({"demand": "scenario,a,b\ns1,1,3\n"}, "'a' is no node of the case. Did you mean 'A'"),
        ({"demand": "node,s1,s22\nA,1,3\n"}, "'s22' is no scenario of the case. Did you mean 's2'"),
        ({"demand": "node,s1,s2\nA,1,3\nB,2,n/a\n"}, "row 3: demand 'n/a' is not a number"),
        ({"demand": "scenario,node,demand\ns1,A,1\n,B,2\ns2,A,3\n,B,4\n"}, "duplicate.* not the one above"),
        ({"demand": "scenario,node,demand\nAll,A,1\n"}, "For every scenario, leave it blank"),
        ({"demand": CLEAN["demand"] + "\ns2\n"}, "row 7: node is blank"),
        ({"demand": None, "Demand forecast": "node,s1,s2\nA,1,3\n"}, "Did you mean 'demand'"),
        ({"demand": None, "Book1": CLEAN["demand"]}, "'Book1.csv' .* Did you mean 'demand'"),
        ({"contracts": None, "Hedges": "Deal,MW\nx,1\n"}, "Did you mean 'contracts'"),
    ],
)  # fmt: skip
def test_what_would_change_the_answer_is_refused_by_name(changed, said, tmp_path):
    with pytest.raises(InputError, match=said):
        loaded(tmp_path, **changed)


def test_a_matrix_may_have_a_column_for_each_period_as_a_spreadsheet_spells_it(tmp_path):
    scenarios = "scenario,period\ns1,07:00\ns2,07:30\n"
    case = loaded(tmp_path, scenarios=scenarios, demand="node,7:30:00 AM,7:00:00 AM\nA,3,1\nB,0,2\n")
    assert case.demand.values.tolist() == [[1, 2], [3, 0]]


def test_a_workbook_may_have_a_calculation_beside_a_table_but_no_table_under_another_name(clean, tmp_path):
    export_case(clean, tmp_path / "case.xlsx")
    book = openpyxl.load_workbook(tmp_path / "case.xlsx")
    book["demand"]["F3"], book["demand"]["G3"], book["demand"]["G9"] = "peak", 4.5, 1
    book.save(tmp_path / "case.xlsx")
    with pytest.warns(DrmodelWarning, match="row 3: 'peak' and any other cells beside the table"):
        xr.testing.assert_identical(load_case(tmp_path / "case.xlsx"), clean)
    book["demand"].title = "Sheet7"
    book.save(tmp_path / "case.xlsx")
    with pytest.raises(InputError, match=r"the sheet 'Sheet7' .* Did you mean 'demand'"):
        load_case(tmp_path / "case.xlsx")


@pytest.mark.parametrize("header", ["scenario", "Date", "Trading Period"])
def test_stacks_for_several_scenarios_are_not_merged(header, clean):
    rows = {
        header: ["s1", "s2"],
        "node": "A",
        "kind": ["bid", "ilr"],
        "tranche": 1,
        "price": 5,
        "quantity": 9,
    }
    with pytest.raises(InputError, match=r"several sets of stacks|the case has no periods"):
        read_stacks(pd.DataFrame(rows), clean)


@pytest.mark.parametrize(("name", "meant"), [("value", "site_value"), ("capacity", "unit_capacity")])
def test_assigning_to_a_columns_name_does_not_pass_in_silence(name, meant, clean):
    for edited in (clean.assign({name: 20}), clean.assign_attrs({name: 20})):
        with pytest.warns(DrmodelWarning, match=f"'{name}'.*'{meant}'"):
            load_case(edited)
