"""Pricing nodes: nodes that are no part of the network, but stand for fixed shares of its buses."""

from linopy import Model
from xarray import DataArray, Dataset, ones_like

from linopy_dr.algebra import amend, positions, sum_named


def is_bus(case: Dataset) -> DataArray:
    """Whether a node has a balance of its own."""
    if "pricing_share" not in case:
        return ones_like(case.demand, dtype=bool)
    return ~_by_node(case, case.pricing_share.notnull().any("pricing_part"), False)


def spread_over_buses(m: Model, case: Dataset) -> None:
    """Each bus takes its share of a pricing node's net injection, and the pricing node's balance goes."""
    balance = m.constraints["energy_balance"]
    injection = balance.lhs - balance.rhs
    shares = sum_named(
        injection, case.pricing_node, case.pricing_share, case.pricing_bus, case.node, along="node"
    )
    amend(m, "energy_balance", shares, mask=is_bus(case))


def averaged(case: Dataset, at_buses: DataArray) -> DataArray:
    """Values at buses, and their share-weighted mean at each pricing node."""
    if "pricing_share" not in case:
        return at_buses
    under = at_buses.drop_vars("node").isel(node=positions(case.pricing_bus, case.node))
    mean = (case.pricing_share * under).sum("pricing_part")
    return at_buses.where(is_bus(case), _by_node(case, mean, 0))


def _by_node(case: Dataset, values: DataArray, elsewhere: float) -> DataArray:
    return values.rename(pricing_node="node").reindex(node=case.node, fill_value=elsewhere)
