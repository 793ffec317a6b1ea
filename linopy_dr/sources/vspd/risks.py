"""The risks that set each island's reserve."""

from datetime import date

import numpy as np
import pandas as pd

from linopy_dr.sources.vspd.keys import among
from linopy_dr.sources.vspd.layouts import InputFile
from linopy_dr.sources.vspd.network import Network
from linopy_dr.sources.vspd.participants import Participants
from linopy_dr.sources.vspd.security import offered_terms

RISK_LABELS = "adjustFactor freeReserve minRisk HVDCRampUp sharingEffectiveFactor"
EXTENDED = ("genRiskECE", "ACECELink", "manualECE", "DCECE", "HVDCsecRiskECE")
# Losing the HVDC import; and losing it along with a generator, or the manual risk.
LINK, SECONDARY = ["DCCE", "DCECE"], ["HVDCsecRisk", "HVDCsecRiskECE"]
# A source is one thing that can fail: `risk` is vSPD's type of risk, and `name` the case's label.
SOURCE = ["scenario", "island", "risk", "name"]
# vSPD ignores the directional risk factors of earlier files.
BRANCH_RISKS_BEGAN = date(2025, 3, 1)


def read_risks(
    file: InputFile, network: Network, participants: Participants, shared_free_reserve: pd.DataFrame
) -> dict[str, pd.DataFrame]:
    """The risks and their terms.

    `shared_free_reserve` is what each island can give to the other. vSPD takes it off the other's own free
    reserve, whether or not sharing is switched on.
    """
    parameters = file.table("RiskParameter", ["island", "reserve_class", "risk"], RISK_LABELS)
    parameters = parameters.query("adjustFactor != 0")
    generators, generator_terms = _generator_risks(file, network, participants.parameters)
    links, link_terms = _link_risks(file, network, parameters, participants.parameters)
    manual = parameters.loc[parameters.risk.isin(["manual", "manualECE"]), SOURCE[:3]].drop_duplicates()
    manual = manual.assign(name=manual.risk + " " + manual.island, constant=0.0, is_manual=1.0)
    risks = pd.concat([generators, links, manual], ignore_index=True).merge(parameters)

    given = shared_free_reserve.assign(island=shared_free_reserve.island.map({"NI": "SI", "SI": "NI"}))
    twice = risks.merge(given, how="left").free_reserve.fillna(0)
    link = risks.risk.isin([*LINK, *SECONDARY])
    offset = (
        risks.constant
        - risks.freeReserve
        + twice.mask(link, 0)
        + risks.minRisk.where(risks.is_manual == 1, 0)
        - risks.HVDCRampUp.where(risks.risk == "DCCE", 0)
    )
    table = risks[["scenario", "island", "reserve_class"]].assign(
        risk=risks.name,
        offset=offset,
        factor=risks.adjustFactor,
        shared_cover=risks.sharingEffectiveFactor.mask(link, 0),
        extended=risks.risk.isin(EXTENDED).astype(int),
        while_importing=np.where(risks.risk.isin(SECONDARY), 1.0, np.nan),
    )
    terms = pd.concat([generator_terms, link_terms], ignore_index=True).assign(risk=lambda rows: rows.name)
    terms = offered_terms(terms, participants.offers).merge(table[["scenario", "risk"]].drop_duplicates())
    return {"risks": table, "risk_terms": terms[["scenario", "risk", "kind", "member", "factor"]]}


def _generator_risks(
    file: InputFile, network: Network, offers: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Single generators and groups of them: the sources with their constant MW, and their terms."""
    types = pd.DataFrame({"risk": ["genRisk", "genRiskECE", "ACCELink", "ACECELink"]})
    single = offers.query("riskGenerator != 0 and live").merge(types[:2], how="cross")
    single["name"] = single.risk + " " + single.unit
    grouped = file.records("RiskGroup", ["group", "unit", "risk"]).merge(offers).merge(types)
    branches = file.records("RiskGroupBranch", ["group", "member", "risk"]).merge(types)
    if file.made < BRANCH_RISKS_BEGAN:
        branches = branches.iloc[:0]
    arcs = network.arcs.rename(columns={"arc": "member", "from": "node"})
    branches = branches.merge(arcs).merge(network.buses)
    for table in (grouped, branches):
        table["name"] = table.risk + " " + table.island + " " + table.group
    members = pd.concat([single, grouped], ignore_index=True)

    # Behind a branch, what is lost is the branch's flow rather than the members' output.
    behind = among(members, branches, SOURCE)
    secondary = members.ACSecondaryECERiskMW.where(members.risk.isin(EXTENDED), members.ACSecondaryCERiskMW)
    members = members.assign(
        constant=members.FKBandMW.mask(behind, 0) - secondary, member=members.unit, factor=1.0
    )
    parts = pd.concat([members, branches.assign(constant=0.0)])
    sources = parts.groupby(SOURCE, as_index=False).constant.sum()
    terms = [
        members[~behind].assign(kind="generation"),
        members.assign(kind="reserve"),
        members.assign(kind="ilr"),
        branches.assign(kind="flow", factor=branches.value),
        _unit_terms(_secondaries(single, offers)),
    ]
    return sources, pd.concat([part[[*SOURCE, "kind", "member", "factor"]] for part in terms])


def _secondaries(sources: pd.DataFrame, offers: pd.DataFrame) -> pd.DataFrame:
    """The offers that trip with each source's unit."""
    primaries = sources[[*SOURCE, "unit"]].rename(columns={"unit": "primary"})
    return primaries.merge(offers[["scenario", "primary", "unit"]].dropna())


def _unit_terms(sources: pd.DataFrame) -> pd.DataFrame:
    kinds = pd.DataFrame({"kind": ["generation", "reserve", "ilr"]})
    return sources[SOURCE].assign(member=sources.unit, factor=1.0).merge(kinds, how="cross")


def _link_risks(
    file: InputFile, network: Network, parameters: pd.DataFrame, offers: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Losing the HVDC import, net of its variable losses, alone or with something else."""
    types = parameters.loc[parameters.risk.isin([*LINK, *SECONDARY]), SOURCE[:3]].drop_duplicates()
    types = types.merge(file.table("ReserveSharing", [], "MRCE MRECE"), how="left")
    islands = file.table("IslandParameter", ["island"], "HVDCsecRisk HVDCsecRiskECE HVDCSecSubtractor")
    types = types.merge(islands, how="left").fillna(0.0)
    extended, secondary = types.risk.isin(EXTENDED), types.risk.isin(SECONDARY)
    enabled = types.HVDCsecRiskECE.where(extended, types.HVDCsecRisk) != 0
    types = types[SOURCE[:3]].assign(
        name=types.risk + " " + types.island,
        constant=types.MRECE.where(extended, types.MRCE) - types.HVDCSecSubtractor.where(secondary, 0.0),
        is_manual=secondary.astype(float),
    )[enabled | ~secondary]
    units = types[types.risk.isin(SECONDARY)].merge(offers.query("riskGenerator != 0 and live"))
    units = units.assign(
        name=units.risk + " " + units.unit, constant=units.constant + units.FKBandMW, is_manual=0.0
    )
    sources = pd.concat([types, units[types.columns]], ignore_index=True)

    links = network.links.rename(columns={"arc": "member", "island": "sender"})
    pairs = sources[SOURCE].merge(links[["scenario", "member", "sender"]])
    inward = pairs.sender != pairs.island
    flows = pairs.assign(kind="flow", factor=np.where(inward, 1.0, -1.0))
    losses = pairs[inward].assign(kind="loss", factor=-1.0)
    terms = [flows, losses, _unit_terms(units), _unit_terms(_secondaries(units, offers))]
    return sources, pd.concat(terms).drop(columns="sender")
