"""The paper's market, made from the full one: lossless, with one fixed reserve requirement per island."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from linopy_dr.solving.simulation import clear
from linopy_dr.sources.vspd.keys import ISLAND, NODE, TRANCHE, UNIT
from linopy_dr.sources.vspd.solve_loop import island_losses
from linopy_dr.sources.vspd.tables import PENALTIES, Tables, make_case


def clear_full_market(tables: Tables, labels: Mapping[int, str], jobs: int | None) -> xr.Dataset:
    """The full market's case and dispatch in one dataset, with `scenario` as the periods' numbers."""
    case = make_case(tables, labels, PENALTIES)
    return xr.merge([clear(case, jobs=jobs), case], compat="override").assign_coords(scenario=list(labels))


def paper_tables(tables: Tables, cleared: xr.Dataset, site: str | None, relax_island: str | None) -> Tables:
    """`cleared` is the full market's case and dispatch, with the consumer as it was."""
    islands = tables["nodes"].drop_duplicates("node").set_index("node").island
    shares = tables["pricing_nodes"]
    offers = tables["offers"].query("reserve_class != 'FIR'")
    arcs = tables["arcs"].drop(columns=["resistance", "loss_segments", "fixed_loss"])
    inside = (arcs["from"].map(islands) == relax_island) & (arcs["to"].map(islands) == relax_island)
    arcs.loc[inside, ["capacity", "reverse_capacity"]] = np.nan
    buses = tables["nodes"].merge(_buses(tables))
    paper = {
        "scenarios": tables["scenarios"],
        "nodes": buses,
        "arcs": arcs,
        "units": _units(tables["units"], offers, shares, buses, islands),
        "offers": offers[TRANCHE],
        "demand": _demand_with_losses(tables["demand"], shares, islands, island_losses(cleared)),
        "reserve": _requirement(cleared),
    }
    return paper if site is None else _with_site(paper, shares[shares.node == site], site, islands[site])


def _buses(tables: Tables) -> pd.DataFrame:
    """The buses that anything is connected to."""
    ends = [(tables["arcs"], "from"), (tables["arcs"], "to"), (tables["pricing_nodes"], "bus")]
    buses = [table[["scenario", end]].set_axis(NODE, axis=1) for table, end in ends]
    return pd.concat(buses).drop_duplicates()


def _units(
    units: pd.DataFrame, offers: pd.DataFrame, shares: pd.DataFrame, buses: pd.DataFrame, islands: pd.Series
) -> pd.DataFrame:
    """Each unit on its main bus. Its reserve has a share of generation only if all of it is part-loaded."""
    units = units.merge(offers[UNIT].drop_duplicates())
    main = shares.sort_values("share", ascending=False, kind="stable").drop_duplicates(NODE)
    bus = units[NODE].merge(main, how="left").bus
    # Only interruptible load can be at a dead node, and for that any bus of its island will do.
    anywhere = units.node.map(islands).map(buses.groupby("island").node.first())
    reserve = offers.query("kind == 'reserve'")
    share = reserve.reserve_share.fillna(np.inf).groupby([reserve.scenario, reserve.unit]).max()
    units = units.join(share.replace(np.inf, np.nan), on=UNIT).assign(node=bus.fillna(anywhere))
    return units[[*UNIT, "node", "reserve_share", "capacity", "intermittent"]]


def _demand_with_losses(
    demand: pd.DataFrame, shares: pd.DataFrame, islands: pd.Series, lost: pd.Series
) -> pd.DataFrame:
    parts = demand.merge(shares)
    parts = parts.assign(node=parts.bus, demand=parts.demand * parts.share)
    demand = parts.groupby(NODE, as_index=False).demand.sum()
    demand = demand.assign(island=demand.node.map(islands)).join(lost, on=ISLAND)
    load = demand.demand.clip(lower=0)
    extra = demand.lost * load / load.groupby([demand.scenario, demand.island]).transform("sum")
    return demand[NODE].assign(demand=(demand.demand + extra.fillna(0)).round(6))


def _requirement(cleared: xr.Dataset) -> pd.DataFrame:
    if "island_reserve" not in cleared:
        return pd.DataFrame()
    held = cleared.island_reserve.sel(reserve_class="SIR", drop=True).clip(min=0).round(6)
    return held.transpose(*ISLAND).to_series().reset_index(name="requirement")


def _with_site(paper: Tables, shares: pd.DataFrame, site: str, island: str) -> Tables:
    """Name the site's bus after it. A site on several buses stays a pricing node."""
    node = shares[["scenario"]].drop_duplicates().assign(node=site, island=island)
    paper = paper | {"nodes": pd.concat([paper["nodes"], node])}
    if shares.scenario.duplicated().any():
        return paper | {"pricing_nodes": shares}
    bus = shares.set_index("scenario").bus
    for name in ("arcs", "units", "demand", "nodes"):
        paper[name] = table = paper[name].reset_index(drop=True)
        for column in table.columns.intersection(["from", "to", "node"]):
            table.loc[table[column] == table.scenario.map(bus), column] = site
    return paper
