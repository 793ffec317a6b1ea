"""One input file as the tables of a full-market case, and the case that tables make."""

from collections.abc import Mapping, Sequence

import pandas as pd
import xarray as xr

from linopy_dr.case import case_from_tables
from linopy_dr.sources.vspd.keys import PLACE
from linopy_dr.sources.vspd.layouts import InputFile
from linopy_dr.sources.vspd.load import Load
from linopy_dr.sources.vspd.network import Network
from linopy_dr.sources.vspd.risks import read_risks
from linopy_dr.sources.vspd.security import read_constraints, read_scarcity
from linopy_dr.sources.vspd.sharing import read_islands, sharing_tables

# Every table here has the column `scenario`, which numbers the periods.
Tables = dict[str, pd.DataFrame]

# What a case may not have without starting outputs, and without risks.
RAMP_COLUMNS = ["ramp_up", "ramp_down", "movement_cost", "primary"]
FOR_RISKS = ("reserve_scarcity", "sharing", "sharing_links")

PENALTIES = {
    "energy_shortfall_price": 500_000,
    "energy_surplus_price": 500_000,
    "arc_violation_price": 600_000,
    "ramp_violation_price": 850_000,
    "risk_shortfall_price": 100_000,
    "extended_risk_shortfall_price": 800_000,
    # vSPD has no shortfall in an island's total, so this one costs more than those of its risks together.
    "reserve_shortfall_price": 1_000_000,
}


def read_tables(file: InputFile, network: Network, load: Load) -> Tables:
    participants = load.participants
    islands = read_islands(file, network, load)
    free_reserve = islands[["scenario", "island", "free_reserve"]].assign(reserve_class="FIR")
    return {
        "nodes": pd.concat([network.nodes[PLACE], network.dead_nodes, network.buses]),
        "pricing_nodes": network.shares.drop(columns=["island", "grid"]),
        "dead_nodes": load.dead_prices(),
        "arcs": network.arcs,
        "demand": load.demand(),
        "units": participants.units,
        "offers": participants.offers,
        **read_constraints(file, network, participants),
        **read_risks(file, network, participants, free_reserve),
        **sharing_tables(islands),
        **read_scarcity(file),
    }


def of_periods(tables: Tables, periods: Sequence[int]) -> Tables:
    return {name: table[table.scenario.isin(periods)] for name, table in tables.items()}


def make_case(tables: Tables, labels: Mapping[int, str], settings: Mapping[str, object]) -> xr.Dataset:
    """A column that is blank throughout is left out, so that it switches no block on."""
    named = {
        name: table.assign(scenario=table.scenario.map(labels)).dropna(axis="columns", how="all")
        for name, table in tables.items()
        if len(table)
    }
    if "initial_generation" not in named.get("units", ()) and "units" in named:
        named["units"] = named["units"].drop(columns=RAMP_COLUMNS, errors="ignore")
    if "risks" not in named:
        named = {name: table for name, table in named.items() if name not in FOR_RISKS}
    if "resistance" not in named.get("arcs", ()):
        settings = {name: value for name, value in settings.items() if name != "arc_violation_price"}
    named["nodes"] = named["nodes"].drop(columns="scenario").drop_duplicates("node")
    return case_from_tables(
        {"scenarios": pd.DataFrame({"scenario": labels.values()}), **named, "settings": settings}
    )


def numbered_case(tables: Tables, periods: Sequence[int]) -> xr.Dataset:
    """The full market of these periods, for the importer's own clearings."""
    labels = {period: f"period {period + 1}" for period in periods}
    return make_case(of_periods(tables, periods), labels, PENALTIES)
