"""Offers and bids, as the case's units and their tranches."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from linopy_dr.sources.vspd.keys import PLACE, TRANCHE, UNIT, among
from linopy_dr.sources.vspd.layouts import InputFile
from linopy_dr.sources.vspd.network import Network

OFFER_LABELS = (
    "initialMW solvedInitialMW rampUpRate rampDnRate resrvGenMax potentialMW dispatchable maxFactorFIR "
    "maxFactorSIR isIG isPriceResponse riskGenerator ACSecondaryCERiskMW ACSecondaryECERiskMW FKBandMW "
    "isPartStation isCommissioning"
)
# Real-time dispatch breaks ties by charging for each MW that a generator moves.
MOVEMENT_COST = 0.0005
# A bid block of negative width sells energy, so it belongs to a generating unit of its own.
SELLING = " (selling)"
# A bid that shares an offer's name, in a file from before vSPD tied ILR to such a bid.
UNTIED = " (bid)"


@dataclass
class Participants:
    """`units` and `offers` are case tables. `parameters` and `bids` keep vSPD's own data."""

    units: pd.DataFrame
    offers: pd.DataFrame
    parameters: pd.DataFrame
    bids: pd.DataFrame


def read_participants(file: InputFile, network: Network) -> Participants:
    parameters = _read_offer_parameters(file, network)
    bidders, bids = _read_bids(file, network, parameters)
    generation = file.table("EnergyOffer", ["unit", "block"], "limitMW price").query("limitMW > 0")
    generation = generation.merge(parameters.query("live and dispatchable != 0"))
    reserve = _read_reserve(file, parameters, bidders, bids)
    selling = bids.limitMW < 0
    purchases = bids.assign(
        unit=bids.unit.mask(selling, bids.unit + SELLING),
        kind=np.where(selling, "generation", "consumption"),
        quantity=bids.limitMW.abs(),
        all_or_nothing=(bids.discrete != 0).astype(float).replace(0, np.nan),
    )
    offers = pd.concat(
        [_within_potential(generation)[TRANCHE], purchases[[*TRANCHE, "all_or_nothing"]], reserve],
        ignore_index=True,
    )
    units = pd.concat([_offering_units(file, parameters, offers), purchases[[*UNIT, "node"]]])
    units = units.drop_duplicates(UNIT).merge(offers[UNIT].drop_duplicates())
    return Participants(units, offers, parameters, bids)


def _read_offer_parameters(file: InputFile, network: Network) -> pd.DataFrame:
    offers = file.records("OfferNode", ["unit", "node"]).drop(columns="value").drop_duplicates(UNIT)
    offers = offers.merge(file.table("OfferParameter", ["unit"], OFFER_LABELS), how="left").fillna(0.0)
    if file.old:
        offers[["rampUpRate", "rampDnRate"]] *= 60
    if _before_dispatch_notification(file):
        offers["dispatchable"] = 1.0
    if not file.current and file.prefix + "ReserveMaximumFactor" not in file.gdx:
        offers[["maxFactorFIR", "maxFactorSIR"]] = 1.0
    switches = file.table("Parameter", [], "CommRiskDoCheckResOffers CommRiskDoRiskAdjustment")
    for switch, labels in {
        "CommRiskDoCheckResOffers": ["isCommissioning"],
        "CommRiskDoRiskAdjustment": ["ACSecondaryCERiskMW", "ACSecondaryECERiskMW"],
    }.items():
        offers.loc[~offers.scenario.isin(switches.scenario[switches[switch] != 0]), labels] = 0.0
    pairs = file.records("PrimarySecondaryOffer", ["primary", "unit"]).drop_duplicates(UNIT)
    offers = offers.merge(pairs.drop(columns="value"), how="left")
    offers["intermittent"] = (offers.isIG != 0) & (offers.isPriceResponse != 0)
    nodes = pd.concat([network.nodes[PLACE].assign(live=True), network.dead_nodes.assign(live=False)])
    return offers.merge(nodes)


def _before_dispatch_notification(file: InputFile) -> bool:
    """Until March 2023 every offer was dispatchable, and no ILR was tied to a bid."""
    return not file.current and file.prefix + "DispatchableEnrgOffer" not in file.gdx


def _read_bids(file: InputFile, network: Network, offers: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The bidders at live nodes, and the dispatchable ones' blocks. `name` is the bid's name in the file."""
    bidders = file.records("BidNode", ["unit", "node"]).drop(columns="value").merge(network.nodes)
    flags = file.table("BidParameter", ["unit"], "dispatchable discrete difference")
    bidders = bidders.drop_duplicates(UNIT)
    blocks = file.table("EnergyBid", ["unit", "block"], "limitMW price").query("limitMW != 0")
    blocks = blocks.merge(bidders.merge(flags.query("dispatchable != 0")))
    for table in (bidders, blocks):
        untied = among(table, offers, UNIT) & _before_dispatch_notification(file)
        table["name"], table["unit"] = table.unit, table.unit.mask(untied, table.unit + UNTIED)
    return bidders, blocks


def _within_potential(blocks: pd.DataFrame) -> pd.DataFrame:
    """Energy blocks, with an intermittent generator's dearest cut back to what the weather allows."""
    blocks = blocks.sort_values([*UNIT, "price"], kind="stable")
    most = np.minimum(blocks.potentialMW, blocks.resrvGenMax).where(blocks.intermittent, np.inf)
    before = blocks.groupby(UNIT).limitMW.cumsum() - blocks.limitMW
    quantity = np.minimum(blocks.limitMW, (most - before).round(9))
    return blocks.assign(kind="generation", quantity=quantity).query("quantity > 0")


def _read_reserve(
    file: InputFile, parameters: pd.DataFrame, bidders: pd.DataFrame, bids: pd.DataFrame
) -> pd.DataFrame:
    keys = ["unit", "reserve_class", "type", "block"]
    blocks = file.table("ReserveOffer", keys, "limitMW price plsrPct").query("limitMW > 0").merge(parameters)
    interruptible, part_loaded = blocks.type == "ILRO", blocks.type == "PLRO"
    # A bidder without dispatchable blocks buys nothing, so it has nothing to interrupt.
    idle = among(blocks, bidders, UNIT) & ~among(blocks, bids, UNIT)
    usable = np.where(interruptible, ~idle, blocks.live & ~(part_loaded & (blocks.plsrPct <= 0)))
    commissioning = (blocks.isCommissioning != 0) & (blocks.isPartStation == 0)
    weight = blocks.maxFactorFIR.where(blocks.reserve_class == "FIR", blocks.maxFactorSIR)
    derated = blocks.intermittent & (blocks.potentialMW > 0) & (blocks.potentialMW < blocks.resrvGenMax)
    weight = weight.mask(derated, blocks.resrvGenMax / blocks.potentialMW)
    blocks = blocks.assign(
        kind=np.where(interruptible, "ilr", "reserve"),
        quantity=blocks.limitMW,
        reserve_share=(blocks.plsrPct / 100).where(part_loaded),
        capacity_weight=weight.where(~interruptible & (weight != 1)),
    )
    return blocks[usable & ~commissioning][[*TRANCHE, "reserve_class", "reserve_share", "capacity_weight"]]


def _offering_units(file: InputFile, parameters: pd.DataFrame, offers: pd.DataFrame) -> pd.DataFrame:
    """Capacities and ramps. `initial_generation` is blank where it must come from the period before."""
    units = parameters.join(file.periods[["hours", "real_time"]], on="scenario")
    units = units.merge(file.table("Parameter", [], "igIncreaseLimitRTD"), how="left")
    offered = offers.query("kind == 'generation'").groupby(UNIT).quantity.sum().rename("offered")
    units = units.join(offered, on=UNIT)
    generates = units.offered > 0
    limited = among(units, offers.query("kind == 'reserve'"), UNIT) | (units.offered > units.resrvGenMax)

    def given(values: pd.Series) -> pd.Series:
        return values.abs().groupby(units.scenario).transform("sum") > 0

    start = units.solvedInitialMW.where(given(units.solvedInitialMW) & ~units.real_time, units.initialMW)
    start = start.where(given(start))
    leader = [units.scenario, units.primary.fillna(units.unit)]
    ramps = generates & units.primary.isna()
    start = start.mask(ramps & start.notna(), start.groupby(leader).transform("sum"))
    ramp_up = units.rampUpRate * units.hours
    real_time = units.real_time & (not file.old)
    held_back = real_time & units.intermittent & (units.igIncreaseLimitRTD > 0)
    return units[[*UNIT, "node"]].assign(
        capacity=units.resrvGenMax.where(limited),
        initial_generation=start.where(generates),
        ramp_up=ramp_up.mask(held_back, np.minimum(ramp_up, units.igIncreaseLimitRTD)).where(ramps),
        ramp_down=(units.rampDnRate * units.hours).where(ramps),
        movement_cost=np.where(generates & real_time, MOVEMENT_COST, np.nan),
        intermittent=(units.isIG != 0).astype(float),
        primary=units.primary.where(generates & ramps.groupby(leader).transform("any")),
    )
