"""vSPD's checks after it has solved: losses that no real flow has, and prices that mean nothing."""

import numpy as np
from linopy import LinearExpression, Model
from xarray import DataArray, Dataset, where

from linopy_dr.algebra import look_up, names, positions, total

from . import pricing_nodes

NO_FLOW = 1e-6  # MW
BAD_PRICE_FACTOR = 5

Sides = tuple[LinearExpression, LinearExpression]


def conditions(m: Model, case: Dataset) -> dict[str, Sides]:
    """Pairs of sums, of which one must be at the least that its variables' bounds allow.

    A pair costs nothing until a clearing breaks it. The scenario is then cleared again, with a binary for it.
    """
    if "segment_flow" not in m.variables:
        return {}
    sent = total(m["segment_flow"], "segment")
    found = {"one_way": (sent.sel(direction="forward", drop=True), sent.sel(direction="reverse", drop=True))}
    is_link = case.arc_reactance.isnull() & case.arc_in_service & (case.arc_resistance > 0)
    if (links := np.flatnonzero(is_link.any("scenario"))).size:
        part, is_link = case.isel(arc=links), is_link.isel(arc=links)
        segments = is_link.astype(float) * m["segment_flow"].isel(arc=links)
        # As in vSPD, only links fill their segments in order. A line may use its lossiest one first.
        found["in_order"] = (-segments, segments.shift(segment=-1))
        if links.size > 1:
            found["links_one_way"] = opposed_links(part, segments)
    return found


def opposed_links(case: Dataset, segments: LinearExpression) -> Sides:
    """One-way links do not send against each other: between two nodes, or between islands that have risks."""
    start, end = case.arc_from, case.arc_to
    if "risk_island" in case:
        start, end = look_up(case.node_island, start), look_up(case.node_island, end)
    one_way = (case.arc_reverse_capacity == 0) & (start != end)
    other = {"arc": "other_arc"}
    opposed = one_way & one_way.rename(other) & (start == end.rename(other)) & (end == start.rename(other))
    opposed &= positions(case.arc, case.arc) < positions(case.arc, case.arc).rename(other)
    sent = total(segments, ["direction", "segment"])
    return opposed.astype(float) * sent, opposed.astype(float) * sent.rename(other)


def corrected(case: Dataset, dispatch: Dataset, prices: Dataset, solved_again: DataArray) -> Dataset:
    """The prices as published. `solved_again` says in which scenarios a condition had to be enforced."""
    if "node_price" not in prices:
        return prices
    price = prices.node_price
    if solved_again.any():
        price = price.where(~solved_again, mend_idle_buses(case, dispatch, price))
    if "dead_price" in case:
        price = price_dead_nodes(case, price)
    return prices.assign(node_price=price)


def mend_idle_buses(case: Dataset, dispatch: Dataset, price: DataArray) -> DataArray:
    """With directions fixed, a bus without flow can take any price. It gets its neighbours' mean."""
    flowing = abs(dispatch.flow) > NO_FLOW
    idle = pricing_nodes.is_bus(case) & ~(dispatch.energy_shortfall + dispatch.energy_surplus > NO_FLOW)
    for end in (case.arc_from, case.arc_to):
        idle &= ~names(end.where(flowing, ""), case.node, over="arc")
    most = 0.9 * np.minimum(case.energy_shortfall_price, case.energy_surplus_price)
    if "energy_scarcity_price" in case:
        most = np.fmin(most, BAD_PRICE_FACTOR * case.energy_scarcity_price.max("energy_step"))
    price = price.transpose("scenario", "node")
    bad = (idle & ((price == 0) | (abs(price) > most))).transpose(*price.dims).values
    values = price.values.copy()
    scenario, arc = np.nonzero(case.arc_in_service.values)
    start, end = (positions(ends, case.node).values[scenario, arc] for ends in (case.arc_from, case.arc_to))
    # Each pair of neighbours once in each order, however many arcs join them.
    scenario, bus, neighbour = np.unique(np.hstack([[scenario, start, end], [scenario, end, start]]), axis=1)
    while (sound := bad[scenario, bus] & ~bad[scenario, neighbour]).any():
        sums, counts, at = np.zeros(values.shape), np.zeros(values.shape), (scenario[sound], bus[sound])
        np.add.at(sums, at, values[scenario, neighbour][sound])
        np.add.at(counts, at, 1)
        values[at], bad[at] = sums[at] / counts[at], False
    return price + pricing_nodes.averaged(case, (price.copy(data=values) - price).fillna(0))


def price_dead_nodes(case: Dataset, price: DataArray) -> DataArray:
    """A dead node takes its stand-in's price, or else its own stated one."""
    stand_in = price.drop_vars("node").isel(node=positions(case.dead_stand_in, case.node))
    return where(case.dead_stand_in != "", stand_in, case.dead_price).fillna(price)
