"""The last line of defence: whatever a formulation says, only what a replay bears out is reported."""

import numpy as np
import xarray as xr

from linopy_dr.errors import NoSolutionError, warn
from linopy_dr.plant.operating import ADMITTED
from linopy_dr.plant.plant import Plant
from linopy_dr.results.replay import Replayer, breach, worst_outcome
from linopy_dr.stacks.arrays import Stacks
from linopy_dr.stacks.rules import Rules, floor_to

SAME_PROFIT = 1e-9  # As a share of it.
ROUNDING, ROUNDING_SHARE = 100 * ADMITTED, 1e-7  # How far rounding can put a replay above a true bound.


def no_worse_than_truthful(
    replayer: Replayer, stacks: Stacks, truthful: Stacks, rules: Rules
) -> tuple[Stacks, xr.Dataset]:
    """The stacks, or the truthful ones if those are admissible and earn more; and the truthful outcome.

    Truthful bids often land on a tie. Where only that puts them ahead, it is settled against the consumer.
    """
    plant, yardstick = replayer.plant, replayer.outcome(truthful)
    profit = admitted_profit(plant, replayer.outcome(stacks, find_ties=True))
    least = profit + SAME_PROFIT * max(abs(profit), 1) if np.isfinite(profit) else profit
    if admitted_profit(plant, yardstick) > least:
        worst = worst_outcome(replayer.plant, replayer.clear(truthful))
        if admitted_profit(plant, worst) <= least and np.isfinite(profit):
            return stacks, worst
        submitted = submittable(truthful, rules)
        if submitted and admitted_profit(plant, own := replayer.outcome(submitted, find_ties=True)) > least:
            return submitted, own
    # Limits over many scenarios can hold at a MIP's points, and fail a tick away. The replay says so.
    if not np.isfinite(profit) and not replayer.plant.program.linking:
        fault = breach(replayer.plant, replayer.clear(stacks))
        raise NoSolutionError(
            f"No admissible stacks were found: the best {fault}. "
            "One pair of stacks must serve every scenario. Loosen the limits, or raise --time-limit."
        )
    return stacks, yardstick


def admitted_profit(plant: Plant, outcome: xr.Dataset) -> float:
    return -np.inf if outcome.over_limit.any() else plant.objective(outcome)


def submittable(stacks: Stacks, rules: Rules) -> Stacks | None:
    """The stacks on ticks, unless they have too many tranches or too narrow ones."""
    for site, product in np.ndindex(rules.most.shape):
        price, width = stacks.part(site, product, whole=True)
        stacks = stacks.with_part(site, product, floor_to(price, rules.price_tick), width, whole=True)
        price, width = stacks.part(site, product, whole=False)
        price, end = floor_to(price, rules.price_tick), floor_to(width.cumsum(), rules.quantity_tick)
        last_at_price = np.diff(price, append=np.nan) != 0
        width = np.diff(end[last_at_price], prepend=0)
        stacks = stacks.with_part(site, product, price[last_at_price], width, whole=False)
        if not rules.allows(stacks.stack(site, product)[1], product):
            return None
    return stacks


def checked_bound(bound: float | None, reached: float, name: str = "bound") -> float | None:
    """A bound that something has beaten proves nothing, and shows a fault in drmodel."""
    if bound is None or bound >= reached - ROUNDING - ROUNDING_SHARE * abs(reached):
        return bound if bound is None else max(bound, reached)
    warn(
        f"THIS IS A BUG IN DRMODEL: the {name} of {bound:,.4f} $/h lies below a profit of {reached:,.4f}, "
        "so it is withdrawn. The stacks and their replayed profit stand. Please report it, with the case "
        "and the model files."
    )
    return None
