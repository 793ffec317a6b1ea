"""Among stacks that earn nearly the same on the given scenarios, choose those that are safest on others.

The others are imagined: each scenario with its demand and reserve requirement moved a little, and now and
then with a spike or a slump in energy prices. Stacks that do well on these keep away from the edges of their
ranges, and have tranches beyond the prices seen. Where none of them tells bids apart, the more truthful wins.
"""

from collections.abc import Callable
from dataclasses import replace
from statistics import NormalDist

import numpy as np

from linopy_dr.plant.payoff import Payoff
from linopy_dr.plant.truthful import expected_values
from linopy_dr.pricemap.maps.live_steps import moved_along
from linopy_dr.pricemap.maps.steps import LEVEL, PRICE, Steps, StepSource
from linopy_dr.pricemap.search.crossings import Path
from linopy_dr.pricemap.search.floors import ROUNDING, with_floor, with_floors
from linopy_dr.pricemap.search.improving import Scored, Search, path_of, with_path
from linopy_dr.pricemap.search.paths import edge_weights
from linopy_dr.pricemap.search.staircases import Staircases, priced
from linopy_dr.runtime.arrays import Floats
from linopy_dr.stacks.arrays import BID, Stacks
from linopy_dr.stacks.rules import floor_to

SHIFT = 0.04  # Standard deviation of a move, as a share of the stack's range. Chosen by cross-validation.
SHOCKS, SHOCKS_SHARE = np.array([0.001, 0.3, 0.6, 0.85, 1.2, 1.6, 4.0]), 0.02
TRUTHFUL_SHARE = 1e-4  # The weight on a market that the site cannot move. It only settles ties.
MOST_IMAGINED, MOST_IMAGINED_STEPS, FEWEST_COPIES, MOST_COPIES = 300, 25_000, 2, 24
LATTICE = 200
FEW_SCENARIOS = 8  # More are likely to show for themselves where reserve moves the energy price.
FITTED_WEIGHTS = np.append(0.001, np.geomspace(0.03, 1e6, 30))


def safest(
    search: Search,
    stacks: Stacks,
    margin: float,
    shifted: Callable[[Floats], StepSource],
    overhang: float,
    only_bids: bool = False,
) -> Stacks:
    """Give up at most the share `margin` of the fitted profit.

    `shifted` gives the steps of scenarios that are moved by up to the share `overhang` of each stack's range.
    `only_bids` says that ILR earns next to nothing.
    """
    if not stacks.width[:, BID].any():
        return with_floors(search, Stacks.empty(*stacks.width.shape[:2]))
    best = search.score(stacks).value
    allowed = (margin + ROUNDING) * search.rules.magnitude(best)
    if only_bids and search.payoff.probability.size <= FEW_SCENARIOS:
        stacks = _with_cheap_ilr(search, stacks, best - allowed / 2)
    shifts = _shifts(search, overhang, len(search.steps(stacks, 0, BID).table))
    imagined = Search(shifted(shifts), search.payoff.imagined(shifts.shape[1], 1.0), search.rules)
    places = [place for place in search.places() if place[1] == BID or not only_bids]
    # Each stack in turn may spend its share of the margin; then the first may spend what is left.
    for turn, place in enumerate(places + places[:1] * (len(places) > 1 or not only_bids), 1):
        least = best - min(1.0, turn / len(places)) * allowed
        found = search.score(with_path(stacks, *place, _safest_path(search, imagined, stacks, *place, least)))
        if found.value >= best - allowed:
            stacks = found.stacks
    stacks = without_needless_overbids(search, stacks)
    # The floor needs a tranche. Where the bid has used them all, try to free one.
    if search.rules.bid_tranches > 1:
        fewer = replace(search, rules=replace(search.rules, bid_tranches=search.rules.bid_tranches - 1))
        for site in range(len(stacks.width)):
            if with_floor(search, stacks, site) is None:
                path = _safest_path(fewer, imagined, stacks, site, BID, best - allowed)
                found = search.score(without_needless_overbids(search, with_path(stacks, site, BID, path)))
                stacks = found.stacks if found.value >= best - allowed else stacks
    return stacks


def _with_cheap_ilr(search: Search, stacks: Stacks, least: float) -> Stacks:
    """Ask nothing for ILR where that costs little: reserve that is held back can raise the energy price."""
    free = replace(search, rules=replace(search.rules, ilr_price_cap=0.0))
    for place in search.places():
        level = path_of(stacks, *place)[0]
        if place[1] != BID and (level.any() or not level.size):
            found = free.best_for(stacks, *place, LATTICE)
            if found.value >= least and search.score(found.stacks).value >= least:
                stacks = found.stacks
    return stacks


def safest_bid(search: Search, stacks: Stacks, site: int) -> Stacks:
    """One site's bid made safer at no cost, from that bid's own steps alone."""
    if search.rules.blocks_at(site).width.size:
        return stacks
    steps, best = search.steps(stacks, site, BID), search.value(stacks, site, BID)
    shifts = _shifts(search, 2 * SHIFT, len(steps.table))[:, :, site, BID]
    moved = moved_along(steps, shifts)
    imagined = Search(lambda *_: moved, search.payoff.imagined(shifts.shape[1], 1.0), search.rules)
    least = best - ROUNDING * search.rules.magnitude(best)
    safer = with_path(stacks, site, BID, _safest_path(search, imagined, stacks, site, BID, least))
    return safer if search.value(safer, site, BID) >= least else stacks


def _shifts(search: Search, overhang: float, steps: int) -> Floats:
    """Moves over (scenario, copy, site, product): even quantiles, dealt differently to each decision."""
    scenarios, most = search.payoff.probability.size, search.rules.most
    copies = int(
        np.clip(min(MOST_IMAGINED // scenarios, MOST_IMAGINED_STEPS // steps), FEWEST_COPIES, MOST_COPIES)
    )
    random = np.random.default_rng(0)
    quantiles = (
        np.arange(copies)[:, None, None] + random.uniform(0.05, 0.95, (scenarios, 1, *most.shape))
    ) / copies
    moves = np.vectorize(NormalDist(0, SHIFT).inv_cdf)(random.permuted(quantiles, axis=1))
    return moves.clip(-overhang, overhang) * most


def _shocked(steps: Steps, payoff: Payoff, most: float) -> Staircases:
    """The bid's staircases with their prices scaled, each scenario's by every shock or by one of them.

    Low prices come with low demand, so a fall also moves the steps, by the same share of the bid's range.
    """
    scenarios = len(steps.start) - 1
    copies = SHOCKS.size if scenarios < 3 * SHOCKS.size else 1
    shocks = np.resize(SHOCKS, (scenarios, copies))
    table, start, _ = moved_along(steps, most * np.minimum(shocks - 1, 0))
    copy = np.repeat(np.arange(shocks.size), np.diff(start))
    shock, level = shocks.ravel()[copy], table[:, LEVEL, 0]
    # A price near zero can rise too, so a spike is sized as if the price were at least half the value.
    value = payoff.ceiling.block_value[copy // copies, steps.swept // payoff.limit.shape[2], 0]
    change = np.where(shock > 1, np.minimum(level, -value.clip(0) / 2), level) * (shock - 1)
    table[:, LEVEL, 0] += change
    table[:, PRICE, steps.swept] -= change
    return priced(Steps(table, start, steps.swept), payoff.imagined(copies, SHOCKS_SHARE))


def _earned_as_price_taker(payoff: Payoff, site: int, xs: Floats, ys: Floats) -> Floats:
    """For each edge across, what it earns if the price is equally likely anywhere from zero to the value."""
    block_ends, values = expected_values(payoff, site)
    width = np.diff(xs, prepend=0)
    value = np.append(values, 0.0)[np.searchsorted(block_ends, xs - width / 2)].clip(0)[:, None]
    bid = np.clip(-ys, 0, value)
    return width[:, None] * bid * (1 - bid / (2 * np.where(value > 0, value, 1)))


def _safest_path(
    search: Search, imagined: Search, stacks: Stacks, site: int, product: int, least: float
) -> Path:
    fitted, present = search.staircases(stacks, site, product), search.path(stacks, site, product)
    unseen = [imagined.staircases(stacks, site, product)]
    if product == BID:
        unseen.append(_shocked(search.steps(stacks, site, BID), search.payoff, search.rules.most[site, BID]))
    lattices = [search.lattice(stairs, stacks, site, product, LATTICE) for stairs in (fitted, *unseen)]
    xs, ys = (np.unique(np.concatenate(lines)) for lines in zip(*lattices, strict=True))
    if product == BID:
        values = floor_to(expected_values(search.payoff, site)[1], search.rules.price_tick)
        ys = np.union1d(ys[ys <= present[0].max(initial=0)], np.append(-values, 0))
    else:
        ys, steps = ys[ys <= lattices[0][1].max()], search.steps(stacks, site, product)
        # Scarce reserve's price falls off a cliff, so more ILR is safe only at the highest price there is.
        if present[0].max(initial=0) < 0.99 * steps.table[:, PRICE, steps.swept].max():
            xs = xs[xs <= present[1].max(initial=0)]
    on_unseen = [
        sum(parts) for parts in zip(*(edge_weights(stairs, xs, ys, 0.0) for stairs in unseen), strict=True)
    ]
    if product == BID:
        on_unseen[0] += TRUTHFUL_SHARE * _earned_as_price_taker(search.payoff, site, xs, ys)

    # The more the fitted profit weighs, the more of it is kept: find the least weight that keeps enough.
    for guide in search.guides(stacks, site, product):
        on_fitted, low, high, chosen = edge_weights(guide, xs, ys), 0, FITTED_WEIGHTS.size, None
        while low < high:
            middle = (low + high) // 2
            across, up = (
                FITTED_WEIGHTS[middle] * one + other for one, other in zip(on_fitted, on_unseen, strict=True)
            )
            path = search.longest(across, up, xs, ys, product)
            if search.value(with_path(stacks, site, product, path), site, product) >= least:
                high, chosen = middle, path
            else:
                low = middle + 1
        if chosen is not None:
            return chosen
    return present


def without_needless_overbids(search: Search, stacks: Stacks) -> Stacks:
    """And with a floor under each bid."""
    for site in range(len(stacks.width)):
        stacks = _lowered(search, search.score(stacks), site).stacks
    return with_floors(search, stacks)


def _lowered(search: Search, best: Scored, site: int) -> Scored:
    """Lower bids to the site's value wherever that costs nothing: all of them, or else the last ones."""
    block_ends, values = expected_values(search.payoff, site)
    level, end = path_of(best.stacks, site, BID)
    if not values.size or not level.size:
        return best
    begins = np.append(0, end[:-1])
    fair = -floor_to(
        values[np.searchsorted(block_ends, begins, side="right").clip(max=values.size - 1)],
        search.rules.price_tick,
    )
    for first in np.flatnonzero(level < fair):
        lowered = np.concatenate([level[:first], np.maximum(level, fair)[first:]])
        stacks = with_path(best.stacks, site, BID, (lowered, end))
        stacks = with_path(stacks, site, BID, path_of(stacks, site, BID))
        least = best.value - ROUNDING * search.rules.magnitude(best.value)
        if search.value(stacks, site, BID) >= least and (found := search.score(stacks)).value >= least:
            return found
    return best
