"""Branch and market-node constraints, and scarcity prices."""

import numpy as np
import pandas as pd

from linopy_dr.sources.vspd.keys import CONSTRAINT, UNIT, among
from linopy_dr.sources.vspd.layouts import InputFile
from linopy_dr.sources.vspd.network import Network
from linopy_dr.sources.vspd.participants import SELLING, Participants

BRANCH_PENALTY = 650_000.0
MARKET_NODE_PENALTY = 700_000.0


def read_constraints(
    file: InputFile, network: Network, participants: Participants
) -> dict[str, pd.DataFrame]:
    """The constraints that have a member in service, and their terms."""
    flows = file.records("BranchConstraintFactors", ["constraint", "member"]).assign(kind="flow")
    flows = flows.merge(network.arcs[["scenario", "arc"]].rename(columns={"arc": "member"}))
    cleared = offered_terms(_read_cleared_terms(file, participants.bids), participants.offers)
    branch = _read_limits(file, "BranchConstraintRHS", flows, BRANCH_PENALTY)
    market = _read_limits(file, "MNCnstrRHS", cleared, MARKET_NODE_PENALTY)
    shared_names = set(branch.constraint) & set(market.constraint)
    for table in (market, cleared):
        table.loc[table.constraint.isin(shared_names), "constraint"] += " (MN)"
    limits = pd.concat([branch, market], ignore_index=True)
    terms = pd.concat([flows, cleared], ignore_index=True).rename(columns={"value": "factor"})
    terms = terms.query("factor != 0").merge(limits[CONSTRAINT])
    return {"constraints": limits.merge(terms[CONSTRAINT].drop_duplicates()), "constraint_terms": terms}


def offered_terms(terms: pd.DataFrame, offers: pd.DataFrame) -> pd.DataFrame:
    """The terms whose member has tranches of their kind, and those on arcs."""
    wanted = terms.assign(unit=terms.member, kind=terms.kind.replace("part_loaded", "reserve"))
    return terms[among(wanted, offers, [*UNIT, "kind"]) | terms.kind.isin(["flow", "loss"])].copy()


def _read_limits(file: InputFile, symbol: str, terms: pd.DataFrame, penalty: float) -> pd.DataFrame:
    """A constraint with no record of its own holds its terms equal to zero."""
    limits = file.table(symbol, ["constraint"], "cnstrLimit cnstrSense")
    limits = limits.merge(terms[CONSTRAINT].drop_duplicates(), how="outer").fillna(0.0)
    return limits[CONSTRAINT].assign(
        lower=limits.cnstrLimit.where(limits.cnstrSense >= 0, np.nan),
        upper=limits.cnstrLimit.where(limits.cnstrSense <= 0, np.nan),
        penalty=penalty,
    )


def _read_cleared_terms(file: InputFile, blocks: pd.DataFrame) -> pd.DataFrame:
    keys = ["constraint", "member"]
    bids = file.records("MNCnstrEnrgBidFactors", ["constraint", "name"])
    bids = bids.merge(blocks[["scenario", "name", "unit"]].drop_duplicates())
    bids = bids.drop(columns="name").rename(columns={"unit": "member"})
    by_type = file.table("MNCnstrResrvFactors", [*keys, "reserve_class"], "PLRO TWRO ILRO")
    reserve = by_type.drop(columns=["PLRO", "TWRO", "ILRO"])
    parts = [
        file.records("MNCnstrEnrgFactors", keys).assign(kind="generation"),
        bids.assign(kind="consumption"),
        bids.assign(kind="generation", member=bids.member + SELLING, value=-bids.value),
        # `reserve` is both spinning types, so part-loaded reserve needs only the difference.
        reserve.assign(kind="reserve", value=by_type.TWRO),
        reserve.assign(kind="part_loaded", value=by_type.PLRO - by_type.TWRO),
        reserve.assign(kind="ilr", value=by_type.ILRO),
    ]
    return pd.concat(parts, ignore_index=True)


def read_scarcity(file: InputFile) -> dict[str, pd.DataFrame]:
    switches = file.table("Parameter", [], "enrgScarcity resrvScarcity")
    energy = file.table("ScarcityNationalFactor", ["block"], "price factor").merge(switches)
    energy = energy.query("enrgScarcity != 0 and factor > 0").rename(columns={"factor": "share"})
    reserve = file.table("ScarcityResrvLimit", ["island", "reserve_class", "block"], "price limitMW")
    reserve = reserve.merge(switches).query("resrvScarcity != 0 and limitMW > 0")
    reserve = reserve.rename(columns={"limitMW": "quantity"})
    return {
        "energy_scarcity": energy[["scenario", "price", "share"]],
        "reserve_scarcity": reserve[["scenario", "island", "reserve_class", "price", "quantity"]],
    }
