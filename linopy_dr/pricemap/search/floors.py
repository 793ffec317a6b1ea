"""Bid for all flexible load at prices below any that the scenarios show.

That changes nothing in those scenarios. Without it, a bid that stops short would buy no more in a slump.
"""

import numpy as np

from linopy_dr.plant.truthful import expected_values
from linopy_dr.pricemap.search.improving import Search, path_of, with_path
from linopy_dr.pricemap.search.lattice import beside
from linopy_dr.runtime.arrays import Floats
from linopy_dr.stacks.arrays import BID, Stacks
from linopy_dr.stacks.rules import floor_to

ROUNDING = 1e-10
SLIVER = 2.5  # In quantity ticks. A bid that ends this near its limit needs no further tranche.


def with_floors(search: Search, stacks: Stacks) -> Stacks:
    for site in range(len(stacks.width)):
        stacks = with_floor(search, stacks, site) or stacks
    return stacks


def with_floor(search: Search, stacks: Stacks, site: int) -> Stacks | None:
    """None if the floor would take more tranches than are allowed. It is never above the load's value.

    Where the market has integer decisions, a bid below every price on the ironed staircases can still tip it
    into another choice. If that costs profit, the floor goes below the true staircases.
    """
    present = search.value(stacks, site, BID)
    least = present - ROUNDING * search.rules.magnitude(present)
    for stairs in (search.staircases(stacks, site, BID), search.faced(stacks, site, BID)[0]):
        floored = _with_floor_below(search, stacks, site, stairs.y.max(keepdims=True))
        if floored is None or search.value(floored, site, BID) >= least:
            return floored
    return stacks


def _with_floor_below(search: Search, stacks: Stacks, site: int, lowest_seen: Floats) -> Stacks | None:
    rules, most = search.rules, search.most(stacks, site, BID)
    block_ends, values = expected_values(search.payoff, site)
    if not values.size or not most:
        return stacks
    level, end = path_of(stacks, site, BID)
    if most - end.max(initial=0) < max(SLIVER * rules.quantity_tick, rules.min_tranche):
        most = end.max(initial=0)
    if rules.min_tranche or rules.blocks_at(site).width.size:  # One tranche, which nothing cuts up.
        block_ends, values = block_ends[-1:], values[-1:]
    floor = np.maximum(beside(lowest_seen, rules.price_tick, 1), -floor_to(values, rules.price_tick))
    block_ends = np.append(floor_to(block_ends[:-1], rules.quantity_tick), most).clip(max=most)
    ends = np.union1d(end, block_ends)
    ends = ends[(ends > 0) & (ends <= most)]
    levels = np.minimum(
        np.append(level, np.inf)[np.searchsorted(end, ends)], floor[np.searchsorted(block_ends, ends)]
    )
    last_at_level = np.diff(levels, append=np.inf) > 0
    floored = with_path(stacks, site, BID, (levels[last_at_level], ends[last_at_level]))
    return floored if floored.stack(site, BID)[0].size <= rules.bid_tranches else None
