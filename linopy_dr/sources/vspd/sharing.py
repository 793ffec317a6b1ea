"""How far the HVDC link lets the islands share reserve."""

from datetime import date

import numpy as np
import pandas as pd

from linopy_dr.sources.vspd.keys import ISLAND
from linopy_dr.sources.vspd.layouts import InputFile
from linopy_dr.sources.vspd.load import Load
from linopy_dr.sources.vspd.network import Network

SHARING_LABELS = (
    "sharingFIR sharingSIR roundPwrFIR roundPwrSIR roundPwr2Mono biPole2Mono monoPoleMin MRCE MRECE "
    "lossScalingFactorHVDC sharedNFRfactor forwardHVDCcontrolBand backwardHVDCcontrolBand"
)
SHARING_BEGAN = pd.Timestamp("2016-10-20")
FAST_ROUND_POWER_WIDENED = pd.Timestamp("2019-03-28")
FORECAST_COUNTS_BIDS_AFTER = date(2023, 4, 27)
PRSS = 130


def read_islands(file: InputFile, network: Network, load: Load) -> pd.DataFrame:
    """Each island's settings for sharing, its links' ratings, and the `free_reserve` that its load gives."""
    settings = file.table("ReserveSharing", [], SHARING_LABELS).join(file.periods.time, on="scenario")
    settings = settings[settings.time >= SHARING_BEGAN]
    settings["margin"] = np.maximum(settings.MRCE, settings.MRECE)
    islands = network.buses[ISLAND].drop_duplicates().merge(settings)
    islands = islands.merge(
        file.table("IslandParameter", ["island"], "RMTlimitFIR sharedNFRLoadOffset"), how="left"
    )
    islands = islands.join(_island_load(file, load), on=ISLAND)
    islands = islands.join(_link_ratings(file, network), on=ISLAND).fillna(0.0)
    from_load = islands.sharedNFRfactor * (islands.load - islands.sharedNFRLoadOffset)
    return islands.assign(free_reserve=from_load.clip(upper=islands.RMTlimitFIR).clip(lower=0))


def sharing_tables(islands: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The tables of the classes whose sharing is switched on."""
    rows = islands.merge(pd.DataFrame({"reserve_class": ["FIR", "SIR"]}), how="cross")
    rows = rows[np.where(rows.reserve_class == "FIR", rows.sharingFIR, rows.sharingSIR) != 0]
    fast = rows.reserve_class == "FIR"
    early = fast & (rows.time < FAST_ROUND_POWER_WIDENED)
    round_power = rows.biPole2Mono.mask(early, rows.roundPwr2Mono - rows.margin).clip(lower=0)
    sharing = rows[[*ISLAND, "reserve_class"]].assign(
        forward_limit=(rows.forwardHVDCcontrolBand - rows.margin).clip(lower=0),
        reverse_limit=(rows.backwardHVDCcontrolBand - rows.margin).clip(lower=0),
        reverse_threshold=rows.monoPoleMin + rows.margin,
        round_power_limit=round_power.where(rows.roundPwrFIR.where(fast, rows.roundPwrSIR) != 0),
        free_reserve=rows.free_reserve.where(fast, 0.0),
    )
    rows = rows.drop_duplicates(ISLAND)
    links = rows[[*ISLAND, "capacity"]].assign(
        resistance=rows.resistance * rows.lossScalingFactorHVDC,
        limit=(rows.limit - rows.margin).clip(lower=0),
    )
    return {"sharing": sharing, "sharing_links": links}


def _island_load(file: InputFile, load: Load) -> pd.Series:
    nodes, bids = load.nodes.assign(load=load.nodes.demand), load.participants.bids
    if file.current and file.made <= FORECAST_COUNTS_BIDS_AFTER:
        early = nodes["mode"] == PRSS
        nodes["load"] += nodes.nonConformingFactor.where(early, 0.0)
        bids = bids[~bids.scenario.isin(nodes.scenario[early])]
    parts = [nodes, bids.rename(columns={"limitMW": "load"})]
    loads = pd.concat([part[[*ISLAND, "load"]] for part in parts], ignore_index=True)
    return loads.groupby(ISLAND).load.sum()


def _link_ratings(file: InputFile, network: Network) -> pd.DataFrame:
    """Each island's outward links as one: `capacity`, `resistance`, and the `limit` from constraints."""
    links = network.links[[*ISLAND, "arc", "capacity", "resistance"]]
    limits = file.table("BranchConstraintRHS", ["constraint"], "cnstrLimit cnstrSense rampingCnstr")
    terms = file.records("BranchConstraintFactors", ["constraint", "arc"]).merge(links)
    terms = terms.merge(limits.query("cnstrSense == -1 and rampingCnstr == 0"))
    weight = terms.groupby([*ISLAND, "constraint"]).value.transform("sum")
    on_pole = terms[weight == 1].groupby(["scenario", "arc"]).cnstrLimit.min()
    on_both = terms[weight == 2].groupby(ISLAND).cnstrLimit.min()

    links = links.join(on_pole, on=["scenario", "arc"])
    links = links.assign(limit=np.fmin(links.capacity, links.cnstrLimit), conductance=1 / links.resistance)
    ratings = links.groupby(ISLAND)[["capacity", "limit", "conductance"]].sum()
    return ratings[["capacity"]].assign(
        limit=np.fmin(ratings.limit, on_both.reindex(ratings.index)),
        resistance=1 / ratings.conductance.replace(0, np.inf),
    )
