"""Buses, pricing nodes and branches."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from linopy_dr.errors import InputError, warn
from linopy_dr.sources.vspd.keys import NODE, PLACE
from linopy_dr.sources.vspd.layouts import InputFile

BRANCH_LABELS = "isOpen HVDCbranch forwardCap backwardCap susceptance resistance numLossTranches fixedLosses"
MODELLED_SEGMENTS = (0, 1, 3, 6)
# vSPD numbers its electrical islands, here grids: 0 is dead, and those above these two are cut off.
MAIN_GRIDS = 2


@dataclass
class Network:
    """`nodes` holds each period's live pricing nodes, with island and grid. `dead_nodes` has the rest."""

    buses: pd.DataFrame
    nodes: pd.DataFrame
    dead_nodes: pd.DataFrame
    shares: pd.DataFrame
    arcs: pd.DataFrame

    @property
    def links(self) -> pd.DataFrame:
        """The HVDC links, with the `island` that each sends from."""
        links = self.arcs[self.arcs.reactance.isna()].rename(columns={"from": "node"})
        return links.merge(self.buses)


def read_network(file: InputFile) -> Network:
    buses = file.records("BusIsland", ["bus", "island"]).drop(columns="value")
    # A bus number can pass from one island to the other between periods.
    buses["node"] = buses.island + buses.bus
    shares = _read_shares(file, buses)
    nodes = shares.groupby(PLACE, as_index=False, sort=False).grid.min().drop_duplicates(NODE)
    arcs = _read_arcs(file, buses)
    listed = file.records("NodeBus", ["node", "bus"]).merge(buses.drop(columns="node"))[PLACE]
    dead_nodes = pd.concat([nodes[PLACE], listed]).drop_duplicates(NODE).iloc[len(nodes) :]
    return Network(buses[PLACE], nodes, dead_nodes, shares, arcs)


def _read_shares(file: InputFile, buses: pd.DataFrame) -> pd.DataFrame:
    """Each pricing node's shares of buses, unless all its buses are dead."""
    shares = file.records("NodeBusAllocationFactor", ["node", "bus"]).query("value > 0")
    shares = shares.merge(buses.rename(columns={"node": "label"}))
    live = file.records("BusElectricalIsland", ["bus"]).query("value != 0").rename(columns={"value": "grid"})
    if live.empty:  # the earliest files mark no bus as dead
        live = buses[["scenario", "bus"]].assign(grid=1.0)
    live_nodes = file.records("NodeBus", ["node", "bus"]).merge(live)[NODE].drop_duplicates()
    shares = shares.merge(live_nodes).merge(live, how="left")
    return shares[PLACE].assign(
        bus=shares.label,
        share=shares.value / shares.groupby(NODE).value.transform("sum"),
        grid=shares.grid.fillna(0.0),
    )


def _read_arcs(file: InputFile, buses: pd.DataFrame) -> pd.DataFrame:
    """The branches in service."""
    arcs = file.records("BranchDefn", ["arc", "from_bus", "to_bus"])
    arcs = arcs.merge(file.table("BranchParameter", ["arc"], BRANCH_LABELS))
    switch = file.prefix + "ReverseRatingsApplied"
    if not file.current and (switch in file.gdx or file.old):
        applied = file.records("ReverseRatingsApplied", []).query("value != 0").scenario
        arcs["backwardCap"] = arcs.backwardCap.where(arcs.scenario.isin(applied), arcs.forwardCap)
    for end in ("from", "to"):
        ends = buses[["scenario", "bus", "node"]].rename(columns={"bus": f"{end}_bus", "node": end})
        arcs = arcs.merge(ends)
    conducts = (arcs.HVDCbranch != 0) | ((arcs.backwardCap != 0) & (arcs.susceptance != 0))
    arcs = arcs[(arcs.isOpen == 0) & (arcs.forwardCap != 0) & conducts]
    if len(without := file.periods.index.difference(arcs.scenario)):
        raise InputError(
            f"{file.gdx.path}: no branch is in service at {file.periods.when[without[0]]}. Check "
            f"{', '.join(file.homes('BranchDefn', 'BranchParameter'))}, or download the file again."
        )
    link, segments = arcs.HVDCbranch != 0, arcs.numLossTranches
    if other := sorted(set(segments.astype(int)) - set(MODELLED_SEGMENTS)):
        warn(f"{file.gdx.path}: numLossTranches of {other} is not modelled. Those branches get 6 segments.")
    lossy = (segments > 0) & (arcs.resistance > 0)
    return arcs[["scenario", "arc", "from", "to"]].assign(
        capacity=arcs.forwardCap,
        reverse_capacity=arcs.backwardCap.where(arcs.backwardCap != arcs.forwardCap, np.nan).mask(link, 0.0),
        reactance=-1 / arcs.susceptance.mask(link),
        resistance=arcs.resistance.where(lossy),
        loss_segments=segments.where(lossy & segments.isin([1, 3])),
        fixed_loss=arcs.fixedLosses.where((link | (segments > 1)) & (arcs.fixedLosses != 0)),
    )
