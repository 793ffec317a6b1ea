"""Scarcity pricing: demand is shed, and risks are left uncovered, in steps of rising price."""

from linopy import Model
from xarray import Dataset

from linopy_dr.algebra import add_cost, amend, total


def shed_demand(m: Model, case: Dataset) -> None:
    """Each step sheds up to its share of a node's positive demand."""
    width = case.demand.clip(min=0) * case.energy_scarcity_share.fillna(0)
    shed = m.add_variables(0, width, name="demand_shed", mask=width > 0)
    add_cost(m, case.energy_scarcity_price.fillna(0) * shed)
    amend(m, "energy_balance", total(shed, "energy_step"))


def leave_risks_uncovered(m: Model, case: Dataset) -> None:
    """Every ordinary risk has its own steps, with the widths and prices of its island and class."""
    applies = (case.risk_island == case.island) & ~case.risk_extended
    width = (applies * case.reserve_scarcity_quantity).sum("island")
    uncovered = m.add_variables(0, width, name="risk_uncovered", mask=width > 0)
    add_cost(m, (applies * case.reserve_scarcity_price).sum("island") * uncovered)
    amend(m, "risk_cover", total(uncovered, "reserve_step"))
