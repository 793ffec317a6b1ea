"""What a consumer bids who does not think of its effect on prices."""

import numpy as np

from linopy_dr.case.blocks import SAME_LOAD
from linopy_dr.plant.payoff import Payoff
from linopy_dr.plant.plant import Plant
from linopy_dr.runtime.arrays import Floats
from linopy_dr.stacks.arrays import BID, DECIMALS, Stacks
from linopy_dr.stacks.rules import Blocks, Rules, read_rules


def expected_values(payoff: Payoff, site: int) -> tuple[Floats, Floats]:
    """The expected value of successive blocks of a site's flexible load: where each ends, and its value."""
    block_end, block_value = (
        payoff.overestimator.block_end[:, site],
        payoff.overestimator.block_value[:, site],
    )
    upper = payoff.upper[:, site, BID].min()
    ends = np.unique(np.minimum(block_end, upper))
    ends = ends[ends > 0]
    block = (block_end[:, None, :] < ends[None, :, None]).sum(axis=2).clip(max=block_end.shape[1] - 1)
    return ends, payoff.probability @ np.take_along_axis(block_value, block, axis=1)


def block_values(payoff: Payoff, rules: Rules, site: int) -> Floats:
    """The expected value of each of a site's all-or-nothing blocks."""
    blocks = rules.blocks_at(site)
    return _mean_values(*expected_values(payoff, site), blocks.begin, blocks.begin + blocks.width)


def _mean_values(ends: Floats, values: Floats, low: Floats, high: Floats) -> Floats:
    worth = np.append(0, (values * np.diff(ends, prepend=0)).cumsum())
    return np.diff(np.interp([low, high], np.append(0, ends), worth), axis=0)[0] / (high - low)


def truthful_stacks(plant: Plant) -> Stacks:
    """All flexible load at its value and all ILR at one tick, within every scenario's limits.

    Load that the plant cannot do without is worth what the market pays to avoid losing it.
    """
    payoff, lost_load_price = plant.payoff, float(plant.case.energy_shortfall_price)
    rules = read_rules(plant.case, payoff.upper)
    stacks = Stacks.empty(*rules.upper.shape)
    for site, product in np.ndindex(rules.upper.shape):
        if product == BID:
            ends, price = expected_values(payoff, site)
            if (needed := payoff.lower[:, site, BID].max()) > 0:
                price = np.append(max(lost_load_price, price.max(initial=0)), price[ends > needed])
                ends = np.append(needed, ends[ends > needed])
            price, width, all_or_nothing = _with_blocks(price, ends, rules.blocks_at(site))
        else:
            price = np.array([min(rules.price_tick, rules.ilr_price_cap)])
            width = np.array([min(payoff.upper[:, site, product].min(), rules.upper[site, product])])
            all_or_nothing = np.zeros(1, bool)
        stacks = stacks.with_stack(site, product, price, width, all_or_nothing)
    return stacks


def _with_blocks(price: Floats, ends: Floats, blocks: Blocks) -> tuple[Floats, Floats, np.ndarray]:
    """The prices, widths and marks of a bid in which each block is one tranche, at its mean value."""
    block_ends = (blocks.begin + blocks.width).round(DECIMALS)
    cuts = np.unique(np.concatenate([[0], ends, blocks.begin, block_ends]).round(DECIMALS))
    inside = (cuts[:, None] > blocks.begin) & (cuts[:, None] < block_ends)
    cuts = cuts[~inside.any(axis=1) & (cuts <= ends.max(initial=0) + SAME_LOAD)]
    return _mean_values(ends, price, cuts[:-1], cuts[1:]), np.diff(cuts), np.isin(cuts[1:], block_ends)
