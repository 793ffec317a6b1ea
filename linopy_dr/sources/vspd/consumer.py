"""Take the consumer out of the market as it was, so that its stacks can stand in."""

from collections.abc import Mapping

import pandas as pd

from linopy_dr.errors import InputError, suggest, warn
from linopy_dr.sources.vspd.keys import CONSTRAINT, UNIT, among
from linopy_dr.sources.vspd.participants import SELLING
from linopy_dr.sources.vspd.security import offered_terms
from linopy_dr.sources.vspd.tables import Tables


def find_node(tables: Tables, name: str, labels: Mapping[int, str]) -> str:
    """The pricing node of this name, in any letter case. It must be live in every period."""
    shares = tables["pricing_nodes"]
    known = {node.casefold(): node for node in shares.node.unique()}
    if (node := known.get(name.strip().casefold())) is None:
        raise InputError(
            f"Unknown consumer node {name!r}.{suggest(name, known.values())} "
            "Name a pricing node that is connected in these files, such as TWI2201."
        )
    cut_off = tables["dead_nodes"].scenario[tables["dead_nodes"].node == node]
    live = set(shares.scenario[shares.node == node]) - set(cut_off)
    if dead := sorted(labels.keys() - live):
        raise InputError(
            f"The consumer node {node} is disconnected in {len(dead)} of the periods, such as "
            f"{labels[dead[0]]}. Leave them out with the filters on dates and times."
        )
    return node


def without_consumer(tables: Tables, node: str) -> tuple[Tables, pd.Series]:
    """The tables without the node's demand, bids and ILR offers, and the load taken out of each period."""
    demand, units, offers = tables["demand"], tables["units"], tables["offers"]
    here = among(offers, units[units.node == node], UNIT)
    own = here & (offers.kind.isin(["consumption", "ilr"]) | offers.unit.str.endswith(SELLING))
    bids = offers[own & (offers.kind == "consumption")]
    if bids.groupby("scenario").unit.nunique().max() > 1:
        warn(f"{node} has several bidders, all taken as the consumer: {', '.join(bids.unit.unique())}.")
    at_node = demand.node == node
    taken = demand[at_node].groupby("scenario").demand.sum()
    load = taken.add(bids.groupby("scenario").quantity.sum(), fill_value=0)

    offers = offers[~own]
    terms = offered_terms(tables["constraint_terms"], offers)
    return tables | {
        "demand": demand[~at_node],
        "units": units.merge(offers[UNIT].drop_duplicates()),
        "offers": offers,
        "constraints": tables["constraints"].merge(terms[CONSTRAINT].drop_duplicates()),
        "constraint_terms": terms,
        "risk_terms": offered_terms(tables["risk_terms"], offers),
    }, load
