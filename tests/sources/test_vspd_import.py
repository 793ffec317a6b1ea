"""Importing vSPD files: a made-up market in each layout, and the Authority's own files where present."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from made_up_vspd import DAY, DAY_FILE, FIRST, LAYOUTS, WHEN, daily, gdx_of, made_up, symbols_of

import linopy_dr
from linopy_dr.case import export_case, load_case, select_scenarios
from linopy_dr.errors import DrmodelWarning, InputError
from linopy_dr.sources.period_filter import PeriodFilter
from linopy_dr.sources.vspd import gdx, import_gdx, importer

pytestmark = pytest.mark.filterwarnings("error::linopy_dr.errors.DrmodelWarning")


@pytest.fixture
def read(monkeypatch):
    """Import made-up files."""

    def run(*files, **options):
        monkeypatch.setattr(importer, "read_gdx", lambda path: files[int(path.name)])
        return import_gdx([str(number) for number in range(len(files))], jobs=1, **options)

    return run


@pytest.mark.slow
def test_the_three_layouts_give_one_case(read):
    current, middle, old = (read(made_up(layout, WHEN)) for layout in LAYOUTS)
    assert middle.identical(current)
    assert old.identical(current)
    assert list(current.scenario.values) == ["2020-03-03T07:00", "2020-03-03T07:30", "2020-03-03T08:00"]
    assert list(current.arc.values) == ["line", "link"]
    assert current.demand.sel(node=["TOWN", "MILL", "GHOST"]).values[0].tolist() == [100, 0, 0]
    assert (current.max_bid_tranches, current.max_ilr_tranches) == (10, 3)


@pytest.mark.slow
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


@pytest.mark.slow
def test_the_papers_market_carries_losses_as_demand_and_the_cleared_reserve_as_its_requirement(read):
    file = made_up("current", WHEN, NodeParameter="TOWN demand = 100; DAM demand = 10")
    case = read(file, market="paper", consumer="MILL", value=300, relax_island="si").isel(scenario=0)
    assert case.demand.sel(node=["NI3", "SI1", "SI2"]).values == pytest.approx([101, 11, 0])
    assert case.reserve_requirement.sel(island=["NI", "SI"]).values == pytest.approx([9, 0])
    assert case.arc_capacity.values == pytest.approx([np.nan, 200], nan_ok=True)
    assert case.unit_reserve_share.sel(unit="GAS") == 0.9
    assert case.pricing_share.values.tolist() == [[0.25, 0.75]]
    assert not {"reserve_class", "risk_island", "arc_fixed_loss", "unit_ramp_up"} & set(case.variables)


@pytest.mark.parametrize("market", ["full", "paper"])
@pytest.mark.slow
def test_history_is_grouped_by_time_of_day_and_wind_is_marked(read, market):
    files = [made_up("current", WHEN, OfferParameter="+HYDRO isIG")] * 2
    case = read(*files, market=market, times="07:00-08:00", by_time_of_day=True)
    assert case.scenario_period.values.tolist() == ["07:00", "07:00", "07:30", "07:30"]
    assert [label[11:] for label in case.scenario.values] == ["07:00", "07:00_2", "07:30", "07:30_2"]
    assert (case.probability == 0.5).all()
    assert list(case.unit.values[case.unit_intermittent.any("scenario")]) == ["HYDRO"]


@pytest.mark.slow
def test_overlapping_files_keep_their_periods_apart(read):
    case = read(made_up("current", WHEN), made_up("old", WHEN), times="07:00,08:00")
    assert [label[11:] for label in case.scenario.values] == ["07:00", "07:00_2", "08:00", "08:00_2"]


@pytest.mark.parametrize(
    ("layout", "more", "named"),
    [
        ("current", {"Novelty": "HYDRO = 2"}, "does not know .i_datetimenovelty"),
        ("current", {"OfferParameter": "+GAS mustRun"}, "label mustRun .i_dateTimeOfferParameter"),
        ("2022", {"RiskParameter": "+NI SIR comet adjustFactor"}, "label comet"),
        ("current", {"i_gdxDate": "year = 2026; month = 7; day = 1"}, "SPD 16"),
        (
            "current",
            {"RiskParameter": "", "ReserveSharing": "sharingFIR"},
            "nothing in i_dateTimeRiskParameter",
        ),
        ("current", {"NodeParameter": "+GHOST demand = 5"}, r"dead buses \(GHOST\)"),
        ("old", {"i_CVPvalues": "i_DeficitRampRate = 5"}, "i_DeficitRampRate"),
        ("current", {"ScarcityNodeLimit": "TOWN t1 limitMW"}, "ScarcityNodeLimit"),
        ("old", {"GenericConstraintRHS": "c i_ConstraintLimit"}, "generic constraints"),
        ("old", {"BusElectricalIsland": "1; 3", "DispatchableBid": ""}, r"dead buses \(MILL\)"),
        (
            "old",
            {"BranchParameter": "line i_branchSusceptance; line i_numLossTranches = 4"},
            "numLossTranches",
        ),
    ],
)
@pytest.mark.thorough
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
        ({"ilr_linked": 2}, "--ilr-linked is 2"),
        ({"market": "papers"}, "Did you mean 'paper'"),
        ({"relax_island": "NI"}, "--market paper"),
        ({"weekdays": "sat,sun"}, "No period passes.*Tue 2020-03-03"),
        ({"weekdays": "t"}, "Cannot read the weekdays"),
        ({"dates": "3 March"}, "Cannot read the dates"),
        ({"dates": "13/03/2020,03/14/2020"}, "Cannot read the dates"),
        ({"consumer": "MILL", "value": 1, "hedge_quantity": 5}, "Add --hedge-price"),
        ({"times": "25:00"}, "Cannot read the times"),
    ],
)
def test_bad_options_are_refused(read, options, message):
    with pytest.raises(InputError, match=message):
        read(made_up("current", WHEN), **options)


@pytest.mark.parametrize(
    ("layout", "more", "message"),
    [
        ("current", {"NodeParameter": ""}, "NI has no demand.*i_dateTimeNodeParameter"),
        ("old", {"NodeDemand": "", "mode": 101}, "NI has no demand.*i_tradePeriodNodeDemand"),
        ("2022", {"DispatchableEnrgOffer": "GAS"}, "SI has no generation.*DispatchableEnrgOffer"),
        ("old", {"BranchCapacity": ""}, "no branch is in service.*BranchCapacity"),
        ("old", {"NodeDemand": "TOWN at noon = 1"}, "NodeDemand has 4 keys"),
        ("current", {"EnergyOffer": "+GAS t2 price = inf"}, "EnergyOffer has no finite number.*GAS, t2"),
        ("current", {"when": ["31-FEB-2020 07:00"], "starts": []}, "31-FEB-2020 07:00' is not a time"),
    ],
)
def test_a_file_that_makes_no_market_is_refused(read, layout, more, message):
    with pytest.raises(InputError, match=message):
        read(made_up(layout, **{"starts": WHEN} | more))


@pytest.mark.slow
def test_without_any_one_symbol_a_file_is_imported_or_refused(read, recwarn):
    whole, refused = symbols_of("2022", when=[FIRST]), set()
    for name in whole:
        try:
            case = read(gdx_of({other: records for other, records in whole.items() if other != name}))
        except InputError:
            refused.add(name.removeprefix("i_dateTime"))
        else:
            assert case.demand.sel(node="TOWN") == 100
    assert {"NodeDemand", "EnergyOffer", "BranchCapacity"} <= refused
    assert not {"DispatchableEnrgOffer", "BidNode", "ManualRisk"} & refused


def test_a_file_without_starting_outputs_has_no_ramps_and_says_so(read):
    with pytest.warns(DrmodelWarning, match="OfferParameter has no starting outputs"):
        assert "unit_ramp_up" not in read(made_up("current", [], when=[FIRST]))


def at(case, variable, **labels):
    return case[variable].isel(scenario=0).sel(labels).values


# Two more nodes on TOWN's bus, and the North Island's loads as real-time dispatch has them.
SUBURBS = {
    "NodeBus": "+FARM 3; PLANT 3",
    "NodeBusAllocationFactor": "+FARM 3; PLANT 3",
    "when": [FIRST],
    "mode": 101,
}


@pytest.mark.parametrize(
    ("nodes", "settings", "demand"),
    [
        # 130 + 6 - 1 MW, less PLANT's 15, are shared as 60 to 20.
        ("", "useActualLoad", [90, 30, 15]),
        # FARM's estimate is a quarter of 130 - 1 - 9.
        ("FARM loadIsBad", "useActualLoad", [80, 40, 15]),
        ("", "", [94.5, 31.5, 9]),
        ("FARM loadIsOverride; FARM maxLoad = 12", "useActualLoad", [108, 12, 15]),
        ("PLANT dispatchedLoad = 8; TOWN dispatchedGeneration = 4", "useActualLoad", [87, 29, 15]),
        ("FARM instructedLoadShed = 2; FARM instructedShedActive", "useActualLoad", [90, 32, 15]),
    ],
)
def test_real_time_load_is_calculated_where_a_file_has_none(read, nodes, settings, demand):
    file = made_up(
        "current",
        NodeParameter="TOWN initialLoad = 60; TOWN conformingFactor = 3; FARM initialLoad = 20; "
        "FARM conformingFactor; PLANT initialLoad = 15; PLANT nonConformingFactor = 9; PLANT loadIsNCL; "
        + nodes,
        IslandParameter="NI MWIPS = 130; NI PSD = 6; NI Losses = 50; NI SPDLoadCalcLosses = 1",
        Parameter=settings,
        **SUBURBS,
    )
    assert at(read(file), "demand", node=["TOWN", "FARM", "PLANT"]) == pytest.approx(demand)


@pytest.mark.slow
def test_an_old_real_time_file_takes_its_losses_from_a_first_clearing(read):
    file = symbols_of(
        "old",
        NodeDemand="",
        InputInitialLoad="TOWN = 60",
        IslandMWIPS="NI = 90",
        IslandLosses="NI = 7",
        **SUBURBS,
    )
    case = read(gdx_of(file | {"i_useActualLoad": [([FIRST], 1)]}))
    assert at(case, "demand", node="TOWN") == pytest.approx(89)  # half the link's fixed loss


@pytest.mark.slow
def test_a_shortfall_moves_to_the_stand_in_and_a_dead_node_takes_its_price(read):
    """GHOST is dead. FARM hangs on a 10 MW line, its other being out. MILL is short with no excuse."""
    file = made_up(
        "current",
        when=[FIRST],
        BusIsland="+5 NI",
        BusElectricalIsland="+5",
        NodeBus="+FARM 5",
        NodeBusAllocationFactor="+FARM 5",
        BranchDefn="+thin 3 5",
        BranchParameter="+thin forwardCap = 10; thin backwardCap = 10; thin susceptance = -1",
        NodeParameter="TOWN demand = 100; GHOST demand = 5; FARM demand = 14; MILL demand = 80",
        BidParameter="",
        NodeOutageBranch="FARM spare",
        NodetoNode="GHOST FARM; FARM TOWN; MILL DAM",
        ScarcityNationalFactor="t1 factor; t1 price = 9000",
        Parameter="enrgScarcity; enrgShortfallTransfer; shortfallRemovalMargin = 0.5; useActualLoad; "
        "priceTransfer",
    )
    case = read(file)
    assert at(case, "demand", node=["TOWN", "GHOST", "FARM", "MILL"]) == pytest.approx([109.5, 0, 9.5, 80])
    with pytest.warns(DrmodelWarning) as caught:
        cleared = linopy_dr.clear(case, jobs=1)
    assert any("short of energy" in str(warning.message) for warning in caught)
    assert at(cleared, "node_price", node=["GHOST", "MILL"]) == pytest.approx([80, 9000])


def test_a_node_cut_off_without_load_is_priced_at_zero_and_cannot_be_the_consumer(read):
    file = made_up("current", when=[FIRST], BusElectricalIsland="+4 = 3")
    assert at(read(file), "dead_price", node=["GHOST", "TOWN"]) == pytest.approx([0, np.nan], nan_ok=True)
    with pytest.raises(InputError, match="GHOST is disconnected"):
        read(file, consumer="GHOST", value=1, max_load=1)


@pytest.mark.parametrize(("applied", "reverse"), [("= 1", 20), ("= 0", np.nan)])
def test_directed_capacities_replace_the_old_layouts_single_one(read, applied, reverse):
    directed = "line Forward = 70; line Backward = 20; link Forward = 150"
    case = read(made_up("old", when=[FIRST], BranchCapacityDirected=directed, ReverseRatingsApplied=applied))
    assert at(case, "arc_capacity").tolist() == [70, 150]
    assert at(case, "arc_reverse_capacity") == pytest.approx([reverse, 0], nan_ok=True)


@pytest.mark.slow
def test_a_secondary_offer_ramps_and_trips_with_its_primary(read):
    file = made_up(
        "current",
        OfferNode="+EXTRA DAM",
        OfferParameter="+EXTRA dispatchable; EXTRA resrvGenMax = 25; HYDRO riskGenerator",
        EnergyOffer="+EXTRA t1 limitMW = 25; EXTRA t1 price = 5",
        PrimarySecondaryOffer="HYDRO EXTRA",
        RiskParameter="+SI SIR genRisk adjustFactor = 0.01",
    )
    result = linopy_dr.clear(read(file, times="07:00-08:00"), jobs=1)
    output = result.generation.sum("offer_tranche").sel(unit=["HYDRO", "EXTRA"]).values
    assert output == pytest.approx(np.array([[45, 25], [75, 25]]))
    assert result.island_reserve.sel(island="SI", reserve_class="SIR").values == pytest.approx([0.7, 1])


@pytest.mark.parametrize(("price", "held", "sent"), [(2, 31, 29), (500, 0, 0)])
@pytest.mark.slow
def test_secondary_hvdc_risk_counts_only_while_the_island_imports(read, price, held, sent):
    """With dear reserve, leaving the link idle is cheaper than covering 6 - 4 MW and the import."""
    file = made_up(
        "2022",
        when=[FIRST],
        RiskParameter="NI SIR HVDCsecRisk adjustFactor",
        ManualRisk="NI SIR HVDCsecRisk = 6",
        HVDCSecRiskEnabled="NI HVDCsecRisk",
        HVDCSecRiskSubtractor="NI = 4",
        SustainedPLSRoffer=f"+GAS t1 price = {price}",
    )
    result = linopy_dr.clear(read(file), jobs=1)
    assert at(result, "reserve", unit="GAS", reserve_class="SIR", offer_tranche=1) == pytest.approx(held)
    assert at(result, "flow", arc="link") == pytest.approx(sent)


def fast_reserve_price(read, risks="NI FIR manual adjustFactor; NI FIR manual minRisk = 12", **more):
    """In the north, which has 10 MW of ILR at $1 and 50 MW at $30."""
    file = made_up(
        "current",
        when=[FIRST],
        OfferNode="+CHEAP TOWN; DEAR TOWN",
        ReserveOffer="CHEAP FIR ILRO t1 limitMW = 10; CHEAP FIR ILRO t1 price = 1; "
        "DEAR FIR ILRO t1 limitMW = 50; DEAR FIR ILRO t1 price = 30",
        RiskParameter=f"{risks}; NI FIR manual freeReserve = 3",
        **more,
    )
    return at(linopy_dr.clear(read(file), jobs=1), "island_reserve_price", island="NI", reserve_class="FIR")


@pytest.mark.parametrize(
    ("more", "price"),
    [
        pytest.param({}, 1, marks=pytest.mark.slow),
        # A tenth of the south's 20 MW comes off the north's free reserve, so 11 MW are needed and not 9.
        (
            {
                "ReserveSharing": "sharedNFRfactor = 0.1",
                "IslandParameter": "SI RMTlimitFIR = 220",
                "NodeParameter": "+DAM demand = 20",
            },
            30,
        ),
        ({"BidNode": "+CHEAP TOWN", "EnergyBid": "+CHEAP t1 limitMW = 20; CHEAP t1 price = 900"}, 30),
        pytest.param({"BidNode": "+CHEAP TOWN"}, 30, marks=pytest.mark.slow),
    ],
    ids=["plain", "sharing off", "bid not dispatchable", "bid without blocks"],
)
def test_free_reserve_and_ilr_count_as_in_vspd(read, more, price):
    assert fast_reserve_price(read, **more) == pytest.approx(price)


@pytest.mark.parametrize(("day", "price"), [("month = 2; day = 28", 1), ("month = 3; day = 1", 30)])
@pytest.mark.slow
def test_directional_risk_factors_count_from_march_2025(read, day, price):
    """The north needs 9 MW for its manual risk, or 20 MW if a branch's flow is at risk as well."""
    risks = "NI FIR manual adjustFactor; NI FIR manual minRisk = 12; NI FIR genRisk adjustFactor"
    more = {
        "i_gdxDate": f"year = 2025; {day}",
        "BusElectricalIsland": "+4 = 1",
        "BranchDefn": "+spur 3 4",
        "BranchParameter": "+spur forwardCap = 90; spur backwardCap = 90; spur susceptance = -4",
        "NodeParameter": "+GHOST demand = 20",
        "RiskGroupBranch": "group spur genRisk",
    }
    assert fast_reserve_price(read, risks, **more) == pytest.approx(price)


def test_ilr_is_tied_to_a_bid_of_its_name_only_since_march_2023(read):
    later = symbols_of(
        "2022", when=[FIRST], OfferNode="+BUYER MILL", SustainedILRoffer="BUYER t1 limitMW = 5"
    )
    earlier = {name: records for name, records in later.items() if not name.endswith("DispatchableEnrgOffer")}
    assert set(read(gdx_of(later)).unit.values) == {"HYDRO", "GAS", "BUYER"}
    assert set(read(gdx_of(earlier)).unit.values) == {"HYDRO", "GAS", "BUYER", "BUYER (bid)"}


def test_a_daily_file_keeps_the_case_that_stood_longest_in_each_trading_period():
    with pytest.warns(DrmodelWarning, match="stood longest, 2 cases of 4"):
        case = import_gdx(DAY_FILE)
    assert list(case.scenario.values) == ["2020-03-03T07:10", "2020-03-03T07:35"]
    assert list(case.scenario_source.values) == ["made-up-day.gdx late", "made-up-day.gdx only"]
    assert case.probability.values.tolist() == [0.5, 0.5]
    assert case.demand.sel(node="TOWN").values.tolist() == [103, 105]


def test_every_case_is_weighted_by_its_seconds_and_filtered_by_its_trading_period(read, tmp_path):
    case = read(gdx_of(daily(DAY)), every_case=True, times="07:00")
    assert [label[11:] for label in case.scenario.values] == ["07:00", "07:00_2", "07:10"]
    weights = dict(zip(case.demand.sel(node="TOWN").values, case.probability.values * 1800, strict=True))
    assert weights == pytest.approx({101: 100, 102: 500, 103: 1200})
    export_case(case, tmp_path)
    assert load_case(tmp_path).identical(case)


@pytest.mark.parametrize("count", [46, 50])
def test_the_days_when_clocks_change_have_distinct_labels_in_order(read, count):
    clock = [f"{half // 2:02}:{half % 2 * 30:02}" for half in range(48)]
    clock[4:6] = ["02:00", "02:30", "02;00", "02;30"] if count == 50 else []
    cases = {f"case{-n}": (f"06-APR-2025 {time}", 1800, 100 + n) for n, time in enumerate(clock)}
    case = read(gdx_of(daily(cases)))
    assert case.demand.sel(node="TOWN").values.tolist() == list(range(100, 100 + count))
    assert case.scenario.values[6] == ("2025-04-06T02:00_repeat" if count == 50 else "2025-04-06T04:00")


def test_the_reader_gives_what_was_written():
    file = gdx.read_gdx(DAY_FILE)
    for name, written in daily(DAY).items():
        records = file.records(name.upper(), list("abcdefg"[: len(written[0][0])]))
        expected = {(*keys, 0 if value == gdx.EPS else value) for keys, value in written}
        assert set(records.itertuples(index=False, name=None)) == expected
    assert file.records("i_day", []).value.tolist() == [3]
    assert file.records("i_bus", ["bus"]).value.item() > 1e299
    assert "i_dateTimePrimarySecondaryOffer" in file and not file.populated("i_dateTimePrimarySecondaryOffer")
    assert "aVariable" not in file and file.records("absent", ["key"]).empty


@pytest.mark.slow
def test_of_a_large_file_only_the_chosen_periods_are_read(monkeypatch, read):
    monkeypatch.setattr(gdx, "LARGE_FILE", 100)
    monkeypatch.setattr(gdx, "SMALL_SYMBOL", 10)
    file = gdx.read_gdx(DAY_FILE)
    assert not file.labels_in_use("i_dateTimeEnergyOffer", 0)
    case = read(file, times="07:30")
    assert file.labels_in_use("i_dateTimeEnergyOffer", 0) == ["only"]
    assert case.offer_price.equals(read(gdx_of(daily(DAY)), times="07:30").offer_price)


@pytest.mark.parametrize("share", [0.1, 0.6, 0.99])
def test_the_reader_refuses_a_file_that_is_cut_off(tmp_path, share):
    whole = DAY_FILE.read_bytes()
    (tmp_path / "cut.gdx").write_bytes(whole[: int(share * len(whole))])
    with pytest.raises(InputError, match="cut off"):
        import_gdx(tmp_path / "cut.gdx")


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
        ("13/01/2016..2/1/2017", None, None, 12 * 48),
        ("1/13/16, 20-Jan-2016", None, None, 2 * 48),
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


@pytest.mark.slow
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


@pytest.mark.slow
def test_an_old_file_with_negative_prices_agrees_with_vspd(shared):
    agreement = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "vspd_agreement.py"))
    file = shared("vspd/history/RTD_202010280105.gdx")
    errors = agreement["price_errors"](file, linopy_dr.clear(import_gdx(file), jobs=1))
    assert max(errors[name].max() for name in agreement["CHECKED"]) < 0.002


@pytest.mark.slow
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


def test_a_date_that_reads_two_ways_is_day_first_with_a_warning():
    with pytest.warns(DrmodelWarning, match="3 April 2025"):
        chosen = PeriodFilter.parse("03/04/2025", None, None)
    assert chosen == PeriodFilter.parse("2025-04-03", None, None)


def test_a_hedge_and_a_cap_on_ilr_prices_reach_the_case(read):
    options = {"hedge_quantity": -5, "hedge_price": 90, "max_ilr_price": 50}
    case = read(made_up("current", WHEN), consumer="MILL", value=1, dates="03/03/2020", **options)
    assert (case.site_hedge_quantity[0], case.site_hedge_price[0], case.max_ilr_price) == (-5, 90, 50)
