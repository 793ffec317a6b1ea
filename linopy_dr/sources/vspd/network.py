"""Buses, pricing nodes, branches and demand."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from linopy_dr.errors import warn
from linopy_dr.sources.vspd.layouts import InputFile

BRANCH_LABELS = "isOpen HVDCbranch forwardCap backwardCap susceptance resistance numLossTranches fixedLosses"
PLACE = ["scenario", "node", "island"]
MODELLED_SEGMENTS = (0, 1, 3, 6)


@dataclass
class Network:
    """`nodes` holds each period's live pricing nodes, and `dead_nodes` the others, with their islands."""

    buses: pd.DataFrame
    nodes: pd.DataFrame
    dead_nodes: pd.DataFrame
    shares: pd.DataFrame
    arcs: pd.DataFrame
    demand: pd.DataFrame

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
    nodes = shares.drop_duplicates(["scenario", "node"])[PLACE]
    demand = file.table("NodeParameter", ["node"], "demand").query("demand != 0")
    # As in vSPD, a node whose buses are all dead has no load.
    served = demand.merge(nodes[["scenario", "node"]])
    if stranded := ", ".join(served.merge(shares.query("not live")).node.unique()):
        warn(f"{file.gdx.path} has load on dead buses ({stranded}), which is not modelled. It goes unserved.")
    arcs = _read_arcs(file, buses)
    listed = file.records("NodeBus", ["node", "bus"]).merge(buses.drop(columns="node"))[PLACE]
    dead_nodes = pd.concat([nodes, listed]).drop_duplicates(["scenario", "node"]).iloc[len(nodes) :]
    return Network(buses[PLACE], nodes, dead_nodes, shares.drop(columns=["island", "live"]), arcs, served)


def _read_shares(file: InputFile, buses: pd.DataFrame) -> pd.DataFrame:
    """Each pricing node's shares of buses, unless all its buses are dead."""
    shares = file.records("NodeBusAllocationFactor", ["node", "bus"]).query("value > 0")
    shares = shares.merge(buses.rename(columns={"node": "label"}))
    live = file.records("BusElectricalIsland", ["bus"]).query("value != 0")[["scenario", "bus"]]
    if live.empty:  # the earliest files mark no bus as dead
        live = buses[["scenario", "bus"]]
    live_nodes = file.records("NodeBus", ["node", "bus"]).merge(live)[["scenario", "node"]].drop_duplicates()
    shares = shares.merge(live_nodes).merge(live, how="left", indicator="found")
    return shares[PLACE].assign(
        bus=shares.label,
        share=shares.value / shares.groupby(["scenario", "node"]).value.transform("sum"),
        live=shares.found == "both",
    )


def _read_arcs(file: InputFile, buses: pd.DataFrame) -> pd.DataFrame:
    """The branches in service."""
    arcs = file.records("BranchDefn", ["arc", "from_bus", "to_bus"])
    arcs = arcs.merge(file.table("BranchParameter", ["arc"], BRANCH_LABELS))
    for end in ("from", "to"):
        arcs = arcs.merge(
            buses[["scenario", "bus", "node"]].rename(columns={"bus": f"{end}_bus", "node": end})
        )
    conducts = (arcs.HVDCbranch != 0) | ((arcs.backwardCap != 0) & (arcs.susceptance != 0))
    arcs = arcs[(arcs.isOpen == 0) & (arcs.forwardCap != 0) & conducts]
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
