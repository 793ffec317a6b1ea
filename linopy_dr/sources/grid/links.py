"""Controllable links, as arcs where they can be, and otherwise as units that are tied together."""

import numpy as np
import pandas as pd

from linopy_dr.sources.grid.parts import OTHER, UNIT, Grid, stacked
from linopy_dr.sources.tuning import UNLIMITED


def place_links(grid: Grid) -> pd.DataFrame:
    """Add the links to the grid's arcs and units. Returns the ties: unit's output = factor * leader's.

    An arc has no cost, two ends and no steady loss. Any other link is a unit that consumes what is sent,
    and one at each far end that generates what arrives.
    """
    links, costs = grid.links.astype({"lower": float, "upper": float, "efficiency": float}), grid.costs
    is_link = costs.unit.isin(links.unit)
    priced = costs.unit[is_link & ((costs.price != 0) | (costs.slope != 0))]
    complicated = links.unit.isin([*priced, *links.unit[(links.efficiency != 1) | links.duplicated(UNIT)]])
    arcs = links[~complicated].drop(columns="efficiency").rename(columns={"unit": "arc"})
    grid.arcs = stacked([grid.arcs, arcs.assign(in_service=True, reactance=np.nan, phase_shift=0.0)])

    links = links[complicated]
    port = links.groupby(UNIT).cumcount() + 1
    sent = links[port == 1]
    sending = sent.assign(node=sent["from"], lower=-sent.upper, upper=-sent.lower)
    ends = links[["lower", "upper"]].replace([-np.inf, np.inf], [-UNLIMITED, UNLIMITED])
    ends = ends.mul(links.efficiency, axis=0)
    arriving = links.assign(
        unit=links.unit.astype(str) + " output " + port.astype(str),
        node=links["to"],
        lower=ends.min(axis=1).clip(upper=0),
        upper=ends.max(axis=1).clip(lower=0),
    )
    units = stacked([sending, arriving])[[*UNIT, "node", "lower", "upper"]].assign(role=OTHER)
    own = costs[costs.unit.isin(sent.unit)].iloc[::-1]
    mirrored = own.assign(start=-own.end, end=-own.start, price=-own.price)
    free = units.loc[~units.unit.isin(own.unit), UNIT].assign(start=-np.inf, end=np.inf, price=0.0, slope=0.0)
    grid.units, grid.costs = stacked([grid.units, units]), stacked([costs[~is_link], mirrored, free])
    return arriving[UNIT].assign(leader=links.unit, factor=-links.efficiency)
