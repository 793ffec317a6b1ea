"""A made-up market in each of vSPD's layouts."""

from pathlib import Path

import numpy as np

from linopy_dr.sources.vspd.gdx import EPS, Gdx

DAY_FILE = Path(__file__).parent / "fixtures" / "made-up-day.gdx"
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
        "NodeParameter": "TOWN demand = 100; MILL demand = 99",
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
        "NodeDemand": "TOWN = 100; MILL = 99",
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
        "NodeDemand": "TOWN = 100; MILL = 99",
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


def records_of(text):
    """Records from "keys = value; ...", where the value is 1 unless it is given."""
    records = [record.partition("=") for record in text.split(";") if record.strip()]
    return [(keys.split(), EPS if "EPS" in value else float(value or 1)) for keys, _, value in records]


def symbols_of(layout, starts=(FIRST,), when=WHEN, case="c", mode=130, **more):
    """The market's symbols. HYDRO starts at 40 MW in the periods `starts`, and "+..." adds to a symbol."""
    prefix = "i_tradePeriod" if layout == "old" else "i_dateTime"
    case = [case] if layout == "current" else []
    number = {
        time: f"TP{1 + 2 * int(time[-5:-3]) + int(time[-2:]) // 30 + 50 * (';' in time)}" for time in when
    }
    period = number if layout == "old" else {time: time for time in when}
    symbols = {"i_dateTimeTradePeriodMap": [([*case, time, number[time]], 1) for time in when]}
    usual = COMMON | LAYOUTS[layout]
    for name, text in (usual | more).items():
        records = records_of(text.replace("+", usual.get(name, "") + ";"))
        if name.startswith("i_"):
            symbols[name] = records
        else:
            symbols[prefix + name] = [
                ([*case, period[t], *keys], value) for t in when for keys, value in records
            ]
    initial = "i_InitialMW" if layout == "old" else "initialMW"
    symbols[prefix + "OfferParameter"] += [([*case, period[time], "HYDRO", initial], 40) for time in starts]
    if case:
        symbols["i_runMode"] = [([*case, "intervalLength"], 30), ([*case, "studyMode"], mode)]
    else:
        symbols["i_tradingPeriodLength" if layout == "old" else "i_intervalLength"] = [([], 30)]
        symbols["i_studyMode"] = [([], mode)]
    return symbols


def made_up(layout, starts=(FIRST,), **options):
    return gdx_of(symbols_of(layout, starts, **options))


def daily(cases):
    """A daily pricing file's symbols, from each case's time, seconds in force, and demand at TOWN."""
    symbols = {"i_priceCaseFilesPublishedSecs": []}
    for name, (time, seconds, demand) in cases.items():
        own = symbols_of("current", [time], [time], name, 101, NodeParameter=f"TOWN demand = {demand}")
        if seconds:
            own["i_priceCaseFilesPublishedSecs"] = [
                ([name, own["i_dateTimeTradePeriodMap"][0][0][2]], seconds)
            ]
        for symbol, records in own.items():
            symbols.setdefault(symbol, []).extend(records)
    return symbols


DAY = {
    "forecast": ("03-MAR-2020 07:00", 100, 101),
    "early": ("03-MAR-2020 07:00", 500, 102),
    "late": ("03-MAR-2020 07:10", 1200, 103),
    "unpublished": ("03-MAR-2020 07:30", 0, 104),
    "only": ("03-MAR-2020 07:35", 1800, 105),
}
