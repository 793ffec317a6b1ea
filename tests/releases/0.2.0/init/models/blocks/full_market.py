"""The blocks that turn the paper's market into New Zealand's. A case switches each on by having its data."""

from linopy import Model
from xarray import DataArray, Dataset

from . import losses, pricing_nodes, ramps, risks, scarcity, security, sharing, shortfalls, tranches

# In order: demand is shed at pricing nodes, and later blocks use the variables of earlier ones.
BLOCKS = {
    "offer_reserve_share": tranches.limit_part_loaded_reserve,
    "offer_capacity_weight": tranches.weigh_reserve_in_capacity,
    "offer_all_or_nothing": tranches.clear_whole_tranches,
    "offer_must_run": tranches.force_tranches,
    "unit_initial_generation": ramps.build,
    "energy_scarcity_share": scarcity.shed_demand,
    "pricing_share": pricing_nodes.spread_over_buses,
    "arc_resistance": losses.build,
    "arc_fixed_loss": losses.draw_fixed_losses,
    "constraint_term_factor": security.build,
    "risk_island": risks.build,
    "reserve_scarcity_quantity": scarcity.leave_risks_uncovered,
    "sharing_forward_limit": sharing.build,
}


def build(m: Model, case: Dataset) -> None:
    for data, block in BLOCKS.items():
        if data in case:
            block(m, case)


def doubts(case: Dataset, dispatch: Dataset) -> dict[str, DataArray]:
    """What may be wrong with a clearing, and in which scenarios."""
    return shortfalls.slacks_in_use(dispatch)
