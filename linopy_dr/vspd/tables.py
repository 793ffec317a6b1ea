"""One input file as the tables of a full-market case, and the case that tables make."""

from collections.abc import Mapping, Sequence

import pandas as pd
import xarray as xr

from linopy_dr import progress
from linopy_dr.case import case_from_tables
from linopy_dr.vspd.layouts import InputFile
from linopy_dr.vspd.network import read_network
from linopy_dr.vspd.participants import read_participants
from linopy_dr.vspd.risks import read_risks
from linopy_dr.vspd.security import read_constraints, read_scarcity
from linopy_dr.vspd.sharing import read_sharing

# Every table here has the column `scenario`, which numbers the periods.
Tables = dict[str, pd.DataFrame]

PENALTIES = {
    "energy_shortfall_price": 500_000,
    "energy_surplus_price": 500_000,
    "ramp_violation_price": 850_000,
    "risk_shortfall_price": 100_000,
    "extended_risk_shortfall_price": 800_000,
    # vSPD has no shortfall in an island's total, so this one costs more than those of its risks together.
    "reserve_shortfall_price": 1_000_000,
}


def read_tables(file: InputFile) -> Tables:
    network = read_network(file)
    participants = read_participants(file, network)
    sharing = read_sharing(file, network, participants)
    free_reserve = sharing["sharing"][["scenario", "island", "reserve_class", "free_reserve"]]
    return {
        "nodes": pd.concat([network.nodes, network.dead_nodes, network.buses]),
        "pricing_nodes": network.shares,
        "arcs": network.arcs,
        "demand": participants.demand,
        "units": participants.units,
        "offers": participants.offers,
        **read_constraints(file, network, participants.offers),
        **read_risks(file, network, participants, free_reserve),
        **sharing,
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
    named["nodes"] = named["nodes"].drop(columns="scenario").drop_duplicates("node")
    return case_from_tables(
        {"scenarios": pd.DataFrame({"scenario": labels.values()}), **named, "settings": settings}
    )


def clear_tables(tables: Tables, periods: Sequence[int], jobs: int | None) -> xr.Dataset:
    """The full market's dispatch in these periods, with `scenario` as their numbers."""
    from linopy_dr.simulation import clear

    case = make_case(
        of_periods(tables, periods), {period: f"period {period + 1}" for period in periods}, PENALTIES
    )
    return xr.merge([clear(case, jobs=jobs), case], compat="override").assign_coords(scenario=list(periods))


def with_initial_generation(tables: Tables, starts: pd.Series, label: str) -> Tables:
    """Where a file gives no starting output, take it from clearing the period before, as vSPD does."""
    units = tables["units"].copy()
    given = set(units.scenario[units.initial_generation.notna()])
    pairs = zip(starts.index, starts.index[1:], strict=False)
    unknown = [
        (before, period)
        for before, period in pairs
        if period not in given and starts[before] < starts[period]
    ]
    for before, period in progress.track(unknown, len(unknown), label) if unknown else []:
        with progress.shown(False):
            generation = clear_tables(tables | {"units": units}, [before], jobs=1).generation
        output = generation.sum(["scenario", "offer_tranche"]).to_series().round(6)
        rows = (units.scenario == period) & units.ramp_up.notna()
        units.loc[rows, "initial_generation"] = units.unit[rows].map(output).fillna(0.0)
    return tables | {"units": units}
