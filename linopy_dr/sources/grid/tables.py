"""From a grid to the tables of a case."""

import numpy as np
import pandas as pd
import xarray as xr

from linopy_dr.case import case_from_tables
from linopy_dr.case.cells import as_label
from linopy_dr.case.declarations import SETTINGS
from linopy_dr.errors import InputError, suggest, warn
from linopy_dr.sources.consumer import Consumer, check_number
from linopy_dr.sources.grid.links import place_links
from linopy_dr.sources.grid.offers import energy_offers
from linopy_dr.sources.grid.parts import EVERY, INTERMITTENT, LOAD, UNIT, Grid, stacked
from linopy_dr.sources.grid.reserve import ReserveRule
from linopy_dr.sources.tuning import PENALTY_PER_OFFER

ISLAND = "system"
TOLERANCE = 1e-5  # MW. A solved value may lie just past its limit.
Tables = dict[str, pd.DataFrame]


def make_case(grid: Grid, site: Consumer, reserve: ReserveRule, cost_error: float | None) -> xr.Dataset:
    """The case of a grid, which it uses up."""
    check_number("cost_error", cost_error)
    if cost_error is not None and not 0 < cost_error < 1:
        raise InputError(f"--cost-error is {cost_error:g}. Give a fraction, such as 0.001 for 0.1%.")
    _check_limits(grid)
    ties = place_links(grid)
    tables = {} if site.consumer is None else {"consumer": _take_over(grid, site)}
    offers = energy_offers(grid, cost_error)
    if not (offers.kind == "generation").any():
        raise InputError(f"{grid.source}: no generator in service can produce anything. Add one.")
    units = grid.units[[*UNIT, "node"]].assign(intermittent=grid.units.role == INTERMITTENT)
    if reserve.requirement is not None:
        offered = reserve.offers(grid, offers)
        units = units.merge(offered[[*UNIT, "capacity"]], how="left")
        offers = stacked([offers, offered.drop(columns="capacity").assign(must_run=False)])
        tables["reserve"] = pd.DataFrame({"island": [ISLAND], "requirement": reserve.requirement})
    elif site.max_ilr:
        warn("The market buys no reserve, so --max-ilr earns nothing. Add --reserve-requirement.")
    arcs, flow_limits = _arcs(grid.arcs)
    tables |= {
        "scenarios": grid.scenarios,
        "nodes": pd.DataFrame({"node": grid.buses, "island": ISLAND}),
        "arcs": _without_unused(arcs, "phase_shift"),
        "units": units,
        "offers": _without_unused(offers, "must_run"),
        "demand": grid.demand.groupby(["scenario", "node"], as_index=False, sort=False).demand.sum(),
        **{name: stacked([table, flow_limits[name]]) for name, table in _ties(ties).items()},
    }
    settings = grid.settings | site.settings | _penalties(offers) | {"description": " ".join(grid.notes)}
    try:
        return case_from_tables({**{name: t for name, t in tables.items() if len(t)}, "settings": settings})
    except InputError as error:
        raise InputError(f"{grid.source} makes a case that is not valid. {error.args[0]}") from error


def _check_limits(grid: Grid) -> None:
    arcs = grid.arcs[grid.arcs.in_service.astype(bool)]
    for name, table in (("unit", grid.units), ("unit", grid.links), ("arc", arcs)):
        if len(crossed := table[~(table.lower <= table.upper + TOLERANCE)]):
            row = crossed.iloc[0]
            when = "" if row.scenario == EVERY else f" in {row.scenario}"
            raise InputError(
                f"{grid.source}: {row[name]!r} must be at least {row.lower:g} MW and at most "
                f"{row.upper:g} MW{when}. Correct its limits."
            )


def _take_over(grid: Grid, site: Consumer) -> pd.DataFrame:
    """Take the loads at the consumer's bus out of the grid, and give its table."""
    node = as_label(site.consumer)
    if node not in grid.buses:
        alike = [bus for bus in grid.buses if bus.casefold() == node.casefold()]
        if len(alike) != 1:
            raise InputError(
                f"{grid.source} has no bus {node!r}.{suggest(node, grid.buses)} "
                f"Give --consumer one of its buses, such as {grid.buses[0]!r}."
            )
        node = alike[0]
    demand, units, arcs = grid.demand, grid.units, grid.arcs[grid.arcs.in_service.astype(bool)]
    own, bids = (demand.node == node) & demand.is_load, (units.node == node) & (units.role == LOAD)
    if not (arcs[["from", "to"]] == node).any(axis=None) and not (units.node[~bids] == node).any():
        raise InputError(f"{grid.source}: nothing in service can supply bus {node}. Give --consumer another.")
    taken = stacked([demand[own], units[bids].assign(demand=-units.lower[bids])])
    largest = grid.totals(taken[taken.demand > 0], "demand").max()
    # A negative load is generation behind the meter, and stays.
    demand.loc[own, "demand"] = demand.demand[own].clip(upper=0)
    grid.units = units[~bids]
    if largest > 0:
        most = "up to " if len(grid.scenarios) > 1 else ""
        grid.notes.append(f"The consumer takes the place of {most}{largest:,.6g} MW of load at bus {node}.")
    return site.table(node, largest)


def _arcs(arcs: pd.DataFrame) -> tuple[pd.DataFrame, Tables]:
    """The arcs, and constraints for the limits that capacities cannot express, such as a minimum flow."""
    one_way = np.isinf(arcs.lower) & np.isfinite(arcs.upper)  # A blank reverse capacity is the forward one.
    forwards, backwards = arcs.upper.clip(lower=0).mask(one_way), (-arcs.lower).clip(lower=0)
    backwards = backwards.mask((backwards == forwards) | np.isinf(backwards))
    odd = arcs[arcs.in_service.astype(bool) & (one_way | (arcs.lower > 0) | (arcs.upper < 0))]
    odd = odd.assign(constraint="flow on " + odd.arc.astype(str), kind="flow", member=odd.arc, factor=1.0)
    table = arcs.drop(columns=["lower", "upper"]).assign(capacity=forwards, reverse_capacity=backwards + 0.0)
    return table, _constraints(odd.replace([-np.inf, np.inf], np.nan), odd)


def _ties(ties: pd.DataFrame) -> Tables:
    """output - factor * the leader's output = 0, where an output is generation less consumption."""
    ties = ties.assign(constraint="efficiency of " + ties.unit.astype(str), lower=0.0, upper=0.0)
    terms = stacked(
        ties.assign(kind=kind, member=member, factor=sign * factor)
        for member, factor in ((ties.unit, 1.0), (ties.leader, -ties.factor))
        for kind, sign in (("generation", 1), ("consumption", -1))
    )
    return _constraints(ties, terms)


def _constraints(limits: pd.DataFrame, terms: pd.DataFrame) -> Tables:
    return {
        "constraints": limits[["scenario", "constraint", "lower", "upper"]],
        "constraint_terms": terms[["scenario", "constraint", "kind", "member", "factor"]],
    }


def _without_unused(table: pd.DataFrame, column: str) -> pd.DataFrame:
    """An optional column switches on part of the market, even if it holds only zeros."""
    return table if table[column].any() else table.drop(columns=column)


def _penalties(offers: pd.DataFrame) -> dict[str, float]:
    dearest = offers.price.abs().groupby(offers.kind == "reserve").max()
    return {
        name: max(SETTINGS[name].default, PENALTY_PER_OFFER * dearest.get(name.startswith("reserve"), 0))
        for name in ("energy_shortfall_price", "energy_surplus_price", "reserve_shortfall_price")
    }
