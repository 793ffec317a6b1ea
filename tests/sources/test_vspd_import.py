"""Importing vSPD files: a made-up market in each layout, and the Authority's own files where present."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import linopy_dr
from linopy_dr.case import export_case, load_case, select_scenarios
from linopy_dr.errors import DrmodelWarning, InputError
from linopy_dr.sources.vspd import import_gdx, importing
from linopy_dr.sources.vspd.gdx import EPS, Gdx
from linopy_dr.sources.vspd.periods import PeriodFilter

pytestmark = pytest.mark.filterwarnings("error::linopy_dr.errors.DrmodelWarning")
WHEN = ["03-MAR-2020 07:30", "03-MAR-2020 07:00", "03-MAR-2020 08:00"]
FIRST = WHEN[1]

# Records of one period, as "keys = value". HYDRO feeds TOWN over a link, and MILL sits on two buses.
COMMON = {
    "BusIsland": "1 SI; 2 SI; 3 NI; 4 NI",
    "BusElectricalIsland": "1 = 2; 2 = 2; 3 = 1",
    "NodeBus": "DAM 1; MILL 1; MILL 2; TOWN 3; GHOST 4",
    "NodeBusAllocationFactor": "DAM 1 = 1; MILL 1 = 0.25; MILL 2 = 0.75; TOWN 3 = 1; GHOST 4 = 1",
    "BranchDefn": "line 1 2; spare 1 2; link 1 3",
    "OfferNode": "HYDRO DAM; GAS TOWN; SHED MILL",
    "BidNode": "BUYER MILL",
}
LAYOUTS = {
    "current": {
        "NodeParameter": "TOWN demand = 100; MILL demand = 99; GHOST demand = 5",
        "BranchParameter": "line forwardCap = 90; line backwardCap = 90; line susceptance = -4; "
        "spare isOpen = 1; spare forwardCap = 9; spare backwardCap = 9; spare susceptance = -4; "
        "link HVDCbranch = 1; link forwardCap = 200; link fixedLosses = 2; link resistance = EPS",
        "OfferParameter": "HYDRO dispatchable; HYDRO resrvGenMax = 300; HYDRO rampUpRate = 60; "
        "HYDRO rampDnRate = 60; GAS dispatchable; GAS resrvGenMax = 150; GAS rampUpRate = 600; "
        "GAS rampDnRate = 600; GAS maxFactorSIR",
        "EnergyOffer": "HYDRO t1 limitMW = 300; HYDRO t1 price = 10; GAS t1 limitMW = 150; GAS t1 price = 80",
        "ReserveOffer": "SHED SIR ILRO t1 limitMW = 5; SHED SIR ILRO t1 price = 1; "
        "GAS SIR PLRO t1 limitMW = 40; GAS SIR PLRO t1 price = 2; GAS SIR PLRO t1 plsrPct = 90",
        "BidParameter": "BUYER dispatchable",
        "EnergyBid": "BUYER t1 limitMW = 40; BUYER t1 price = 500",
        "RiskParameter": "NI SIR manual adjustFactor; NI SIR manual minRisk = 12; "
        "NI SIR manual freeReserve = 3",
    },
    "2022": {
        "NodeDemand": "TOWN = 100; MILL = 99; GHOST = 5",
        "BranchParameter": "line susceptance = -4; spare susceptance = -4; link fixedLosses = 2",
        "BranchCapacity": "line forward = 90; line backward = 90; spare forward = 9; spare backward = 9; "
        "link forward = 200",
        "BranchOpenStatus": "spare",
        "HVDCBranch": "link",
        "OfferParameter": "HYDRO resrvGenMax = 300; HYDRO rampUpRate = 60; HYDRO rampDnRate = 60; "
        "GAS resrvGenMax = 150; GAS rampUpRate = 600; GAS rampDnRate = 600",
        "DispatchableEnrgOffer": "HYDRO; GAS",
        "ReserveMaximumFactor": "GAS SIR",
        "EnergyOffer": "HYDRO t1 limitMW = 300; HYDRO t1 price = 10; GAS t1 limitMW = 150; GAS t1 price = 80",
        "SustainedILRoffer": "SHED t1 limitMW = 5; SHED t1 price = 1",
        "SustainedPLSRoffer": "GAS t1 limitMW = 40; GAS t1 price = 2; GAS t1 plsrPct = 90",
        "DispatchableBid": "BUYER",
        "EnergyBid": "BUYER t1 limitMW = 40; BUYER t1 price = 500",
        "RiskParameter": "NI SIR manual adjustFactor; NI SIR manual freeReserve = 3",
        "ManualRisk": "NI SIR manual = 12",
    },
    "old": {
        "NodeDemand": "TOWN = 100; MILL = 99; GHOST = 5",
        "BranchParameter": "line i_branchSusceptance = -4; spare i_branchSusceptance = -4; "
        "link I_BRANCHFIXEDLOSSES = 2",
        "BranchCapacity": "line = 90; spare = 9; link = 200",
        "BranchOpenStatus": "spare",
        "HVDCBranch": "link",
        "OfferParameter": "HYDRO i_ReserveGenerationMaximum = 300; HYDRO i_RampUpRate; HYDRO i_RampDnRate; "
        "GAS i_ReserveGenerationMaximum = 150; GAS i_RampUpRate = 10; GAS i_RampDnRate = 10",
        "EnergyOffer": "HYDRO t1 i_GenerationMWOffer = 300; HYDRO t1 i_GenerationMWOfferPrice = 10; "
        "GAS t1 i_GenerationMWOffer = 150; GAS t1 i_GenerationMWOfferPrice = 80",
        "SustainedILRoffer": "SHED t1 i_ILROfferMax = 5; SHED t1 i_ILROfferPrice = 1",
        "SustainedPLSRoffer": "GAS t1 i_PLSROfferMax = 40; GAS t1 i_PLSROfferPrice = 2; "
        "GAS t1 i_PLSRofferPercentage = 90",
        "DispatchableBid": "BUYER",
        "EnergyBid": "BUYER t1 i_BidMW = 40; BUYER t1 i_BidPrice = 500",
        "RiskParameter": "NI SIR manual i_RiskAdjustmentFactor; NI SIR manual i_FreeReserve = 3",
        "ManualRisk": "NI SIR = 12",
    },
}


def gdx_of(symbols):
    labels = sorted({key for records in symbols.values() for keys, _ in records for key in keys})
    arrays = {
        name.casefold(): (
            np.array([[labels.index(key) for key in keys] for keys, _ in records], int),
            np.array([value for _, value in records], float),
        )
        for name, records in symbols.items()
    }
    return Gdx(Path("made-up.gdx"), np.array(labels, object), arrays)


def made_up(layout, starts=(FIRST,), **more):
    """The made-up market. HYDRO starts at 40 MW in the periods `starts`."""
    prefix = "i_tradePeriod" if layout == "old" else "i_dateTime"
    case = ["c"] if layout == "current" else []
    period = {when: f"TP{number}" if layout == "old" else when for number, when in enumerate(WHEN)}
    symbols = {"i_dateTimeTradePeriodMap": [([*case, when, f"TP{n}"], 1) for n, when in enumerate(WHEN)]}
    for name, text in (COMMON | LAYOUTS[layout] | more).items():
        records = [record.partition("=") for record in text.split(";")]
        symbols[prefix + name] = [
            ([*case, period[when], *keys.split()], EPS if "EPS" in value else float(value or 1))
            for when in WHEN
            for keys, _, value in records
        ]
    initial = "i_InitialMW" if layout == "old" else "initialMW"
    symbols[prefix + "OfferParameter"] += [([*case, period[when], "HYDRO", initial], 40) for when in starts]
    if case:
        symbols["i_runMode"] = [(["c", "intervalLength"], 30), (["c", "studyMode"], 130)]
    return gdx_of(symbols)


@pytest.fixture
def read(monkeypatch):
    """Import made-up files."""

    def run(*files, **options):
        monkeypatch.setattr(importing, "read_gdx", lambda path: files[int(path.name)])
        return import_gdx([str(number) for number in range(len(files))], jobs=1, **options)

    return run


def test_the_three_layouts_give_one_case(read):
    current, middle, old = (read(made_up(layout, WHEN)) for layout in LAYOUTS)
    assert middle.identical(current)
    assert old.identical(current)
    assert list(current.scenario.values) == ["2020-03-03T07:00", "2020-03-03T07:30", "2020-03-03T08:00"]
    assert list(current.arc.values) == ["line", "link"]
    assert current.demand.sel(node=["TOWN", "MILL", "GHOST"]).values[0].tolist() == [100, 0, 0]
    assert (current.max_bid_tranches, current.max_ilr_tranches) == (10, 3)


def test_a_period_starts_from_the_dispatch_of_the_one_before_even_if_that_is_filtered_out(read):
    case = read(made_up("old"), times="07:30-08:30")
    assert case.unit_initial_generation.sel(unit="HYDRO").values == pytest.approx([70, 100])
    result = linopy_dr.clear(case, jobs=1)
    # HYDRO ramps 30 MW a period, and GAS makes up the 142 MW. Its 9 MW of reserve are within its share.
    assert result.generation.sum("offer_tranche").sel(unit="GAS").values == pytest.approx([42, 12])
    assert result.node_price.sel(node=["MILL", "GHOST"]).values[0] == pytest.approx([80, np.nan], nan_ok=True)


def test_the_consumer_is_taken_out(read):
    case = read(made_up("current", WHEN), consumer="mill", value=300, max_ilr=10)
    assert list(case.site.values) == ["MILL"]
    assert sorted(case.unit.values) == ["GAS", "HYDRO"]
    assert (case.site_max_load.values[0, 0], case.site_firm_load.values[0, 0]) == (40, 0)
    town = read(made_up("current", WHEN), consumer="TOWN", value=300)
    assert not town.demand.any()
    assert "GAS" in town.unit


def test_the_papers_market_carries_losses_as_demand_and_the_cleared_reserve_as_its_requirement(read):
    file = made_up("current", WHEN, NodeParameter="TOWN demand = 100; DAM demand = 10")
    case = read(file, market="paper", consumer="MILL", value=300, relax_island="si").isel(scenario=0)
    assert case.demand.sel(node=["NI3", "SI1", "SI2"]).values == pytest.approx([101, 11, 0])
    assert case.reserve_requirement.sel(island=["NI", "SI"]).values == pytest.approx([9, 0])
    assert case.arc_capacity.values == pytest.approx([np.nan, 200], nan_ok=True)
    assert case.unit_reserve_share.sel(unit="GAS") == 0.9
    assert case.pricing_share.values.tolist() == [[0.25, 0.75]]
    assert not {"reserve_class", "risk_island", "arc_fixed_loss", "unit_ramp_up"} & set(case.variables)


def test_overlapping_files_keep_their_periods_apart(read):
    case = read(made_up("current", WHEN), made_up("old", WHEN), times="07:00,08:00")
    assert [label[11:] for label in case.scenario.values] == ["07:00", "07:00_2", "08:00", "08:00_2"]


@pytest.mark.parametrize(
    ("layout", "more", "named"),
    [
        ("current", {"PrimarySecondaryOffer": "HYDRO GAS"}, "PrimarySecondaryOffer"),
        ("current", {"IslandParameter": "NI HVDCsecRisk"}, "HVDC secondary risk"),
        ("current", {"ScarcityNodeLimit": "TOWN t1 limitMW"}, "ScarcityNodeLimit"),
        ("old", {"GenericConstraintRHS": "c i_ConstraintLimit"}, "generic constraints"),
        ("old", {"BusElectricalIsland": "1; 3", "NodeDemand": "MILL = 9"}, r"dead buses \(MILL\)"),
        (
            "old",
            {"BranchParameter": "line i_branchSusceptance; line i_numLossTranches = 4"},
            "numLossTranches",
        ),
    ],
)
def test_a_feature_that_is_not_modelled_is_named(read, layout, more, named):
    with pytest.warns(DrmodelWarning, match=named):
        read(made_up(layout, WHEN, **more))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"consumer": "MILK", "value": 1}, "Did you mean 'MILL'"),
        ({"consumer": "MILL"}, "Add --value"),
        ({"consumer": "DAM", "value": 1}, "Add --max-load"),
        ({"consumer": "MILL", "value": 1, "firm_load": 50}, "above the largest load"),
        ({"consumer": "MILL", "value": 1, "max_ilr": -1}, "--max-ilr is -1"),
        ({"value": 1}, "--consumer"),
        ({"market": "papers"}, "Did you mean 'paper'"),
        ({"relax_island": "NI"}, "--market paper"),
        ({"weekdays": "sat,sun"}, "No period passes.*Tue 2020-03-03"),
        ({"weekdays": "t"}, "Cannot read the weekdays"),
        ({"dates": "3 March"}, "Cannot read the dates"),
        ({"times": "25:00"}, "Cannot read the times"),
    ],
)
def test_bad_options_are_refused(read, options, message):
    with pytest.raises(InputError, match=message):
        read(made_up("current", WHEN), **options)


def test_another_models_gdx_file_is_refused(read):
    with pytest.raises(InputError, match="not a vSPD input file"):
        read(gdx_of({"distance": [(["seattle", "chicago"], 1.7)]}))


def test_a_missing_or_foreign_file_is_refused(tmp_path):
    with pytest.raises(InputError, match="cannot be read"):
        import_gdx(tmp_path / "absent.gdx")
    (tmp_path / "page.gdx").write_text("<html>Not found</html>", encoding="utf-8")
    with pytest.raises(InputError, match="not a GDX file"):
        import_gdx(tmp_path / "page.gdx")


@pytest.mark.parametrize(
    ("dates", "weekdays", "times", "count"),
    [
        (None, "mon-fri", "07:00-09:00", 40),
        ("2016-01-12..2016-01-14,2016-01-20", None, None, 4 * 48),
        ("2016-01-23..", None, "23-01", 2 * 4),
        (None, ["Sat-Mon", "wednesday"], "17:30", 8),
    ],
)
def test_filters_count_the_half_hours_of_a_fortnight(dates, weekdays, times, count):
    starts = pd.Series(pd.date_range("2016-01-11", periods=14 * 48, freq="30min"))
    assert PeriodFilter.parse(dates, weekdays, times).allows(starts).sum() == count


# The native reader crashes on the second of these.
@pytest.mark.parametrize("size", [30_000, 58_000])
def test_a_cut_off_file_is_refused(shared, tmp_path, size):
    (tmp_path / "cut.gdx").write_bytes(shared("vspd/RTD_202502261155.gdx").read_bytes()[:size])
    with pytest.raises(InputError, match="cut off"):
        import_gdx(tmp_path / "cut.gdx")


def test_prices_agree_with_vspd_and_survive_export(shared, tmp_path):
    agreement = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "vspd_agreement.py"))
    periods = {
        "RTD_202502261155": ["2025-02-26T11:55"],
        "PRSS_202502261130": ["2025-02-26T11:30"],
        "NRSL_202502261200": ["2025-02-26T18:00", "2025-02-27T03:00", "2025-02-27T18:00"],
    }
    files = {shared(f"vspd/{name}.gdx"): labels for name, labels in periods.items()}
    case = import_gdx(files, times="03:00,11:30,11:55,18:00")
    export_case(case, tmp_path / "tables")
    assert load_case(tmp_path / "tables").identical(case)
    cleared = linopy_dr.clear(case, jobs=1)
    for file, labels in files.items():
        errors = agreement["errors"](file, select_scenarios(case, labels), cleared.sel(scenario=labels))
        assert len(errors["Nodes with load or output"]) > 200 * len(labels)
        for name in (*agreement["CHECKED"], "Cost of cleared offers, $/h"):
            assert errors[name].max() < 0.001, (file.name, name)


def test_the_older_layouts_clear_without_violations(shared):
    files = [shared("vspd/NRSS_201905060730.gdx"), shared("vspd/PRSS_202303022130.gdx")]
    cleared = linopy_dr.clear(import_gdx(files, times="07:30,21:30"), jobs=1)
    assert cleared.node_price.sel(node="TWI2201", scenario="2023-03-02T21:30") == pytest.approx(
        236, abs=0.005
    )
    for name in (
        "energy_shortfall",
        "energy_surplus",
        "risk_shortfall",
        "ramp_up_violation",
        "constraint_surplus",
    ):
        assert cleared[name].max() < 1e-6
