"""Bring a MIP's stacks within a limit that links the scenarios, such as one on the expected load.

The search takes each scenario on its own, so it cannot see such a limit, and the MIP keeps it only with
ties in the consumer's favour. Here one stack at a time is cut short, or has its first MW put above every
price, as little as replays show to be enough.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from linopy_dr.results.replay import Replayer
from linopy_dr.solving.baseline import admitted_profit, submittable, within_rules
from linopy_dr.stacks.arrays import BID, Stacks
from linopy_dr.stacks.rules import Rules

Change = Callable[[float], Stacks]  # Stacks for each size of the change, in MW.
FIRST_SIZES = 8  # Evenly spread sizes among which an admissible one is sought.


def within_linking_limits(replayer: Replayer, stacks: Stacks, rules: Rules) -> Stacks:
    """The stacks if they keep the plant's limits, else the best changed ones that do, if there are any."""

    def profit(tried: Stacks) -> float:
        return admitted_profit(replayer.plant, replayer.outcome(tried))

    def smallest(change: Change, largest: float) -> Stacks:
        def sized(ticks: int) -> Stacks:
            changed = within_rules(change(ticks * rules.quantity_tick), rules)
            return submittable(changed, rules) or stacks

        sizes = np.linspace(0, largest / rules.quantity_tick, FIRST_SIZES + 1).round().astype(int)
        too_small = -1
        enough = next((size for size in sizes if np.isfinite(profit(sized(size)))), 0)
        while enough - too_small > 1:
            middle = (too_small + enough) // 2
            too_small, enough = (
                (too_small, middle) if np.isfinite(profit(sized(middle))) else (middle, enough)
            )
        return sized(enough)

    if np.isfinite(profit(stacks)):
        return stacks
    above_all = float(replayer.market.case.energy_shortfall_price)
    repaired = (smallest(*each) for each in _changes(stacks, rules, above_all))
    return max([stacks, *repaired], key=profit)


def _changes(stacks: Stacks, rules: Rules, above_all: float) -> Iterator[tuple[Change, float]]:
    """Each way to change one stack, and its largest size."""
    for site, product in np.ndindex(rules.upper.shape):
        price, width = stacks.divisible(site, product)
        room = float(rules.upper[site, product])
        yield partial(_cut_short, stacks, site, product), width.sum()
        for level in price:  # One tranche, which leaves the dearer scenarios out.
            flat = stacks.with_divisible(site, product, np.array([level]), np.array([room]))
            yield partial(_cut_short, flat, site, product), room
        yield partial(_sure_to_clear, stacks, site, product, above_all if product == BID else 0.0), room


def _cut_short(stacks: Stacks, site: int, product: int, size: float) -> Stacks:
    price, width = stacks.divisible(site, product)
    end = width.cumsum().clip(max=max(width.sum() - size, 0))
    return stacks.with_divisible(site, product, price, np.diff(end, prepend=0))


def _sure_to_clear(stacks: Stacks, site: int, product: int, sure_price: float, size: float) -> Stacks:
    price, width = stacks.divisible(site, product)
    end = np.append(size, width.cumsum().clip(min=size))
    return stacks.with_divisible(site, product, np.append(sure_price, price), np.diff(end, prepend=0))
