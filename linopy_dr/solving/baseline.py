"""Truthful bidding: the baseline beside which stacks are set, and which they must not fall below."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from linopy_dr.errors import NoSolutionError
from linopy_dr.plant.plant import Plant
from linopy_dr.results.replay import Replayer, breach, worst_outcome
from linopy_dr.stacks.arrays import BID, Stacks
from linopy_dr.stacks.rules import Rules, floor_to

SAME_PROFIT = 1e-9  # As a share of it.


@dataclass(frozen=True)
class Baseline:
    """What truthful bids earn, and those bids on ticks. `stacks` is None if they are not allowed."""

    outcome: xr.Dataset
    stacks: Stacks | None


def truthful_baseline(replayer: Replayer, truthful: Stacks, rules: Rules) -> tuple[Baseline, Stacks]:
    """The baseline, and the stacks that were cleared for it, which need not be on ticks."""
    truthful = within_rules(truthful, rules)
    outcome = replayer.outcome(truthful)
    return Baseline(outcome, None if outcome.over_limit.any() else submittable(truthful, rules)), truthful


def no_worse_than_truthful(
    replayer: Replayer, stacks: Stacks, truthful: Stacks, rules: Rules
) -> tuple[Stacks, Baseline]:
    """The stacks, or the truthful ones if those are allowed and earn more; and the baseline.

    Truthful bids often land on a tie. Where only that puts them ahead, it is settled against the consumer.
    """
    plant = replayer.plant
    baseline, truthful = truthful_baseline(replayer, truthful, rules)
    profit = admitted_profit(plant, replayer.outcome(stacks, find_ties=True))
    is_admitted = np.isfinite(profit)
    to_beat = profit + SAME_PROFIT * max(abs(profit), 1) if is_admitted else profit
    if baseline.stacks is not None and admitted_profit(plant, baseline.outcome) > to_beat:
        worst = worst_outcome(plant, replayer.clear(truthful))
        if is_admitted and plant.objective(worst) <= to_beat:
            return stacks, Baseline(worst, baseline.stacks)
        on_ticks = replayer.outcome(baseline.stacks, find_ties=True)
        if admitted_profit(plant, on_ticks) > to_beat:
            return baseline.stacks, Baseline(on_ticks, baseline.stacks)
    if not is_admitted:
        fault = breach(plant, replayer.clear(stacks))
        raise NoSolutionError(
            f"No admissible stacks were found: the best {fault}. "
            "One pair of stacks must serve every scenario. Loosen the limits, or raise --time-limit."
        )
    return stacks, baseline


def admitted_profit(plant: Plant, outcome: xr.Dataset) -> float:
    return -np.inf if outcome.over_limit.any() else plant.objective(outcome)


def within_rules(stacks: Stacks, rules: Rules) -> Stacks:
    """With divisible tranches merged, at their mean price, until they are few enough and wide enough."""
    for site, product in np.ndindex(rules.upper.shape):
        blocks = stacks.blocks(site)[1] if product == BID else np.zeros(0)
        price, width = stacks.divisible(site, product)
        while width.size and not rules.allows(np.append(width, blocks), product):
            price, width = _one_fewer(price, width, rules)
            stacks = stacks.with_divisible(site, product, price, width)
    return stacks


def _one_fewer(price: np.ndarray, width: np.ndarray, rules: Rules) -> tuple[np.ndarray, np.ndarray]:
    """Merge the two neighbours that differ least, of which one is too narrow if any is."""
    if width.size == 1:
        return price[:0], width[:0]
    narrower = np.minimum(width[:-1], width[1:])
    loss = np.abs(np.diff(price)) * narrower
    if rules.has_narrow(width):
        loss[narrower >= rules.min_tranche] = np.inf
    first = int(loss.argmin())
    pair = slice(first, first + 2)
    merged_price, merged_width = np.delete(price, first), np.delete(width, first)
    merged_price[first] = np.average(price[pair], weights=width[pair])
    merged_width[first] = width[pair].sum()
    return merged_price, merged_width


def submittable(stacks: Stacks, rules: Rules) -> Stacks | None:
    """The stacks on ticks, unless they have too many tranches or too narrow ones."""
    for site in range(len(rules.upper)):
        price, width = stacks.blocks(site)
        stacks = stacks.with_blocks(site, floor_to(price, rules.price_tick), width)
    for site, product in np.ndindex(rules.upper.shape):
        price, width = stacks.divisible(site, product)
        price, end = floor_to(price, rules.price_tick), floor_to(width.cumsum(), rules.quantity_tick)
        last_at_price = np.diff(price, append=np.nan) != 0
        width = np.diff(end[last_at_price], prepend=0)
        stacks = stacks.with_divisible(site, product, price[last_at_price], width)
        if not rules.allows(stacks.stack(site, product)[1], product):
            return None
    return stacks
