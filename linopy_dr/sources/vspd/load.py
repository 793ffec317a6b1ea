"""Each node's load: as given or as real-time dispatch calculates it, and after shortfalls are transferred."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from linopy_dr.errors import InputError
from linopy_dr.sources.vspd.keys import ISLAND, NODE, UNIT, among
from linopy_dr.sources.vspd.layouts import InputFile
from linopy_dr.sources.vspd.network import MAIN_GRIDS, Network
from linopy_dr.sources.vspd.participants import Participants

NODE_LABELS = (
    "demand initialLoad conformingFactor nonConformingFactor loadIsNCL loadIsBad loadIsOverride maxLoad "
    "instructedLoadShed instructedShedActive dispatchedLoad dispatchedGeneration"
)
ISLAND_LABELS = "MWIPS PSD Losses SPDLoadCalcLosses"
SETTING_LABELS = "useActualLoad enrgShortfallTransfer shortfallRemovalMargin maxSolveLoop priceTransfer"
PRICE_TRANSFER_MODES = (101, 201, 130, 131)
USUAL_SOLVE_LOOPS = 5
DEAD_LOAD_PRICE = 500_000.0
NO_SHORTFALL = 1e-6  # MW


class Load:
    """`nodes` has a row for each node in each period, live or not, and `demand` is its load so far."""

    def __init__(self, file: InputFile, network: Network, participants: Participants) -> None:
        self.file, self.participants = file, participants
        nodes = pd.concat([network.nodes.assign(live=True), network.dead_nodes.assign(live=False, grid=0.0)])
        nodes = nodes.merge(file.table("NodeParameter", ["node"], NODE_LABELS), how="left")
        nodes = nodes.merge(file.table("IslandParameter", ["island"], ISLAND_LABELS), how="left")
        nodes = nodes.merge(file.table("Parameter", [], SETTING_LABELS), how="left").fillna(0.0)
        nodes = nodes.join(file.periods[["real_time", "mode"]], on="scenario")
        stand_ins = file.records("NodetoNode", ["node", "stand_in"]).drop_duplicates(NODE)
        self.stand_in = stand_ins.set_index(NODE).stand_in.to_dict()
        needed = file.records("NodeOutageBranch", ["node", "arc"])
        self.nodes = nodes = nodes.set_index(NODE, drop=False).rename_axis(["period", "name"])
        nodes["outage"] = among(nodes, needed[~among(needed, network.arcs, ["scenario", "arc"])], NODE)
        nodes["calculated"] = nodes.real_time & ~(nodes.demand != 0).groupby("period").transform("any")
        nodes["losses_known"] = (nodes.SPDLoadCalcLosses != 0).groupby("period").transform("any")
        nodes["lost"] = nodes.SPDLoadCalcLosses.where(nodes.losses_known, nodes.Losses)
        nodes[["held", "unscaled"]] = False
        self._calculate()
        self._check()

        # A load that bids is not in the demand as well.
        bid = participants.bids.query("difference == 0").groupby(NODE).limitMW.sum()
        nodes.loc[nodes.index.isin(bid.index[bid > 0]) & ~nodes.calculated, "demand"] = 0.0

    def _calculate(self) -> None:
        nodes = self.nodes
        if not nodes.calculated.any():
            return

        def in_island(values: pd.Series) -> pd.Series:
            return values.groupby([nodes.scenario, nodes.island]).transform("sum")

        def scaled(values: pd.Series, scalable: pd.Series, target: pd.Series) -> pd.Series:
            moving = in_island(values.where(scalable, 0.0))
            factor = (target - in_island(values.mask(scalable, 0.0))) / moving.where(moving > 0, np.inf)
            return values.mask(scalable, values * factor)

        conforms = nodes.loadIsNCL == 0
        overridden, actual = nodes.loadIsOverride != 0, nodes.useActualLoad != 0
        estimate = nodes.conformingFactor.where(conforms, nodes.nonConformingFactor)
        estimate = scaled(estimate, conforms & (estimate > 0), nodes.MWIPS - nodes.lost)
        initial = nodes.initialLoad.mask(overridden & actual, np.minimum(nodes.initialLoad, nodes.maxLoad))
        initial = initial.mask(~overridden & ((nodes.loadIsBad != 0) | ~actual), estimate)
        initial = initial.mask(nodes.held, nodes.demand)
        dispatched = in_island(nodes.dispatchedGeneration - nodes.dispatchedLoad)
        scalable = conforms & ~overridden & (initial >= 0) & ~nodes.held & ~nodes.unscaled
        demand = scaled(initial, scalable, nodes.MWIPS + nodes.PSD - nodes.lost + dispatched)
        demand += nodes.instructedLoadShed.where(nodes.instructedShedActive != 0, 0.0)
        nodes["demand"] = demand.where(nodes.calculated & ~nodes.held, nodes.demand)

    def _check(self) -> None:
        """Without load or generation a case still clears, at prices that mean nothing."""
        file, nodes, offers = self.file, self.nodes, self.participants.offers
        loaded = nodes[nodes.live & (nodes.demand > 0)]
        bidding = self.participants.bids.query("limitMW > 0")
        offered = offers.query("kind == 'generation'")[UNIT].merge(self.participants.parameters)
        load_from = ["NodeParameter", *(["IslandParameter"] if nodes.calculated.any() else [])]
        islands = pd.MultiIndex.from_product([file.periods.index, ["NI", "SI"]])
        for what, found, symbols in (
            ("demand", pd.concat([loaded, bidding[bidding.scenario.isin(loaded.scenario)]]), load_from),
            ("generation", offered, ["EnergyOffer", "OfferNode", "OfferParameter"]),
        ):
            if len(lacking := islands.difference(pd.MultiIndex.from_frame(found[ISLAND]))):
                period, island = lacking[0]
                raise InputError(
                    f"{file.gdx.path}: {island} has no {what} at {file.periods.when[period]}. Check "
                    f"{', '.join(file.homes(*symbols))}, or download the file again."
                )

    def demand(self) -> pd.DataFrame:
        """The case's table. A node whose buses are all dead has no load that the market can serve."""
        nodes = self.nodes
        return nodes.loc[nodes.live & (nodes.demand != 0), [*NODE, "demand"]].reset_index(drop=True)

    def is_dead(self) -> pd.Series:
        """A node is dead too where it is cut off from the main grids with no load or no generation."""
        nodes, units = self.nodes, self.participants.units
        ramps = units.ramp_up.notna() | units.primary.notna()
        is_stuck = units.initial_generation + units.ramp_up <= 0
        generates = pd.Series(among(nodes, units[ramps & ~is_stuck], NODE), nodes.index)
        grid = [nodes.scenario, nodes.grid]
        idle = nodes.demand.groupby(grid).transform("sum") == 0
        if not self.file.old:
            idle |= ~generates.groupby(grid).transform("any")
        return ~nodes.live | (idle & (nodes.grid > MAIN_GRIDS))

    def dead_prices(self) -> pd.DataFrame:
        """The case's table of dead nodes. One that has no stand-in and nothing to price is left blank."""
        nodes, dead = self.nodes, self.is_dead()
        own = nodes[dead]
        transfers = (own.priceTransfer != 0) & own["mode"].isin(PRICE_TRANSFER_MODES)
        transfers &= ~own.live | (own.demand != 0)
        stand_ins = []
        for place, island, transfer in zip(own.index, own.island, transfers, strict=True):
            found = self._next_node(place, lambda at, island=island: dead[at] and nodes.island[at] == island)  # type: ignore[misc]
            stand_ins.append(found[1] if transfer and found and nodes.island[found] == island else None)
        table = own[NODE].assign(
            price=(np.sign(own.demand) * DEAD_LOAD_PRICE).mask(own.live, 0.0), stand_in=stand_ins
        )
        return table[own.live | (own.demand != 0) | table.stand_in.notna()].reset_index(drop=True)

    def _next_node(
        self, place: tuple[int, str], is_passed: Callable[[tuple[int, str]], bool]
    ) -> tuple[int, str] | None:
        """Follow a node's stand-ins to the first that is not passed over."""
        seen = {place}
        while (place := (place[0], self.stand_in.get(place))) in self.nodes.index and place not in seen:
            if not is_passed(place):
                return place
            seen.add(place)
        return None

    def to_check(self, clearings: int) -> set[int]:
        """The periods whose load may change once they are cleared, after so many clearings."""
        nodes = self.nodes
        loops = nodes.maxSolveLoop.where(nodes.maxSolveLoop > 0, USUAL_SOLVE_LOOPS)
        may_move = self._transfers() & (nodes.calculated | (self._removable() & (nodes.demand > 0)))
        second_pass = nodes.calculated & ~nodes.losses_known & (clearings == 0)
        return set(nodes.scenario[(may_move & (clearings + 1 < loops)) | second_pass])

    def _transfers(self) -> pd.Series:
        """A real-time file's given demand is the finished load."""
        nodes = self.nodes
        return (nodes.enrgShortfallTransfer != 0) & (nodes.calculated | ~nodes.real_time)

    def _removable(self) -> pd.Series:
        nodes = self.nodes
        return self.is_dead() | nodes.outage | (nodes.loadIsBad != 0) | (nodes.useActualLoad == 0)

    def revise(self, shed: pd.Series, lost: pd.Series, is_first: bool) -> set[int]:
        """Learn from a clearing's shedding by node and losses by island. Returns the periods that change."""
        nodes, dead = self.nodes, self.is_dead()
        before = nodes.demand.copy()
        cleared = nodes.scenario.isin(lost.index.get_level_values(0))
        shed = shed.reindex(nodes.index).fillna(0.0).mask(dead, nodes.demand)
        short = cleared & (shed > NO_SHORTFALL)
        excused = (nodes.loadIsOverride != 0) | (nodes.instructedShedActive != 0)
        checked = short & self._transfers() & ~excused
        removed = checked & self._removable()
        nodes["unscaled"] |= checked & ~removed
        moved = (shed + nodes.shortfallRemovalMargin.mask(dead, 0.0))[removed]
        nodes.loc[removed, "demand"] = (nodes.demand[removed] - moved).clip(lower=0)
        nodes["held"] |= removed
        for place, amount in moved.items():
            target = self._next_node(place, lambda at: dead[at] or short[at])
            if target and not excused[target] and nodes.grid[place] in (0, nodes.grid[target]):
                nodes.loc[target, "demand"] += amount
                nodes.loc[target, "held"] = True
        if is_first:
            found = lost.reindex(pd.MultiIndex.from_frame(nodes[ISLAND])).to_numpy()
            nodes["lost"] = nodes.lost.mask(cleared & ~nodes.losses_known, found)
        self._calculate()
        return set(nodes.scenario[(nodes.demand - before).abs() > NO_SHORTFALL])
