"""The market: it clears energy and reserve together at least cost, in each scenario on its own.

The consumer enters only through `site_load` and `site_ilr` (consumer.py), which the market takes as given.
Every variable and constraint has the dimension `scenario`. To add a constraint, write a function like
those below and list it in `build`: clearing, replay and every formulation then have it.
"""

import numpy as np
from linopy import Model
from xarray import DataArray, Dataset

from linopy_dr.algebra import add_cost, look_up, names, pick, sum_at, total
from linopy_dr.network import find_loops

from .blocks import full_market, pricing_nodes, reserve_classes


def build(m: Model, case: Dataset) -> None:
    add_tranches(m, case)
    add_flows(m, case)
    add_shortfalls(m, case)
    balance_energy(m, case)
    cover_reserve(m, case)
    close_loops(m, case)
    limit_ilr_to_consumption(m, case)
    limit_reserve_to_share(m, case)
    limit_generation_and_reserve(m, case)
    full_market.build(m, case)


def add_tranches(m: Model, case: Dataset) -> None:
    """Each tranche clears between zero and its quantity (II.8). Offers cost their price; bids earn it."""
    for kind, sign in {"generation": 1, "consumption": -1, "reserve": 1, "ilr": 1}.items():
        quantity = reserve_classes.of_class(
            case, kind, case.offer_quantity.sel(kind=kind, drop=True).fillna(0)
        )
        price = case.offer_price.sel(kind=kind, drop=True).fillna(0)
        cleared = m.add_variables(0, quantity, name=kind, mask=quantity > 0)
        add_cost(m, sign * price * cleared)


def add_flows(m: Model, case: Dataset) -> None:
    """An arc carries up to its capacity forwards, and its reverse capacity backwards (II.7)."""
    forwards = case.arc_capacity.fillna(np.inf)
    backwards = case.arc_reverse_capacity.fillna(forwards)
    m.add_variables(-backwards, forwards, name="flow", mask=case.arc_in_service)


def add_shortfalls(m: Model, case: Dataset) -> None:
    """Missing or dumped energy and missing reserve cost a penalty, so the market always clears."""
    for name, places in {
        "energy_shortfall": pricing_nodes.is_bus(case),
        "energy_surplus": pricing_nodes.is_bus(case),
        "reserve_shortfall": reserve_classes.requirement(case).notnull(),
    }.items():
        amount = m.add_variables(0, coords=places.coords, name=name, mask=places)
        add_cost(m, float(case[f"{name}_price"]) * amount)


def balance_energy(m: Model, case: Dataset) -> None:
    """Supply meets demand at each node (II.4). The dual is the energy price."""
    output = total(m["generation"]) - total(m["consumption"])
    supply = (
        sum_at(output, case.unit_node, case.node, over="unit")
        + sum_at(m["flow"], case.arc_to, case.node, over="arc")
        - sum_at(m["flow"], case.arc_from, case.node, over="arc")
        - sum_at(m["site_load"], case.site, case.node, over="site")
        + m["energy_shortfall"].fillna(0)
        - m["energy_surplus"].fillna(0)
    )
    m.add_constraints(supply == case.demand, name="energy_balance")


def cover_reserve(m: Model, case: Dataset) -> None:
    """Each island holds at least its requirement (II.5). The dual is the reserve price."""
    offered = total(m["reserve"]) + total(m["ilr"])
    held = (
        sum_at(offered, look_up(case.node_island, case.unit_node), case.island, over="unit")
        + sum_at(m["site_ilr"], look_up(case.node_island, case.site), case.island, over="site")
        + m["reserve_shortfall"]
    )
    m.add_constraints(held >= reserve_classes.requirement(case), name="reserve_requirement")


def close_loops(m: Model, case: Dataset) -> None:
    """Reactance times flow, plus any phase shift, sums to zero around each loop (II.6)."""
    loops = find_loops(case, phase_shift=case.get("arc_phase_shift", 0))
    if loops.sizes["loop"]:
        drop = total(loops.weight * pick(m["flow"], loops.arc, along="arc"), "leg")
        m.add_constraints(drop == -loops.offset, name="loop_flow", mask=(loops.weight != 0).any("leg"))


def limit_ilr_to_consumption(m: Model, case: Dataset) -> None:
    """A unit that bids for energy can interrupt only what it consumes above its firm load (II.9)."""
    spare = total(m["consumption"]) - total(m["ilr"])
    applies = offers(case, "consumption") & offers(case, "ilr")
    m.add_constraints(spare >= case.unit_firm_load, name="ilr_limit", mask=applies)


def limit_reserve_to_share(m: Model, case: Dataset) -> None:
    """A unit's reserve is at most a share of its generation (II.10)."""
    excess = total(m["reserve"]) - case.unit_reserve_share.fillna(0) * total(m["generation"])
    applies = case.unit_reserve_share.notnull() & offers(case, "reserve")
    m.add_constraints(excess <= 0, name="reserve_share", mask=applies)


def limit_generation_and_reserve(m: Model, case: Dataset) -> None:
    """Generation and reserve share a unit's capacity (II.11)."""
    used = total(m["generation"]) + total(m["reserve"])
    applies = case.unit_capacity.notnull() & (offers(case, "generation") | offers(case, "reserve"))
    m.add_constraints(used <= case.unit_capacity.fillna(0), name="unit_capacity", mask=applies)


def offers(case: Dataset, kind: str) -> DataArray:
    """Whether a unit has tranches of this kind."""
    return case.offer_quantity.sel(kind=kind, drop=True).notnull().any("tranche")


def prices(case: Dataset, duals: Dataset) -> Dataset:
    """The published prices, from the constraints' duals. A node connected to nothing has none."""
    used = (
        names(case.arc_from.where(case.arc_in_service, ""), case.node, over="arc")
        | names(case.arc_to.where(case.arc_in_service, ""), case.node, over="arc")
        | names(case.unit_node, case.node, over="unit")
        | names(case.site, case.node, over="site")
        | (case.demand != 0)
    )
    connected = used | (pricing_nodes.averaged(case, used) > 0)
    node_price = pricing_nodes.averaged(case, duals.energy_balance).where(connected)
    return Dataset({"node_price": node_price, "island_reserve_price": duals.reserve_requirement})
