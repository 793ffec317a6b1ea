"""Among stacks that earn nearly the same on the given scenarios, those that are safest on others.

The others are imagined: each scenario with its demand and reserve requirement moved a little, and now and
then with a spike or a slump in energy prices. Stacks that do well on these keep away from the edges of their
ranges, and have tranches beyond the prices seen. Where none of them tells bids apart, the more truthful wins.

For each stack, the imagined profit is maximised subject to a least fitted profit. That constraint is moved
into the objective with a multiplier, which leaves a longest path, and the multiplier is found by bisection.
"""

from collections.abc import Callable
from dataclasses import replace
from statistics import NormalDist

import numpy as np

from linopy_dr.plant.payoff import Payoff
from linopy_dr.plant.truthful import expected_values
from linopy_dr.pricemap.search import tuning
from linopy_dr.pricemap.search.local_search import Search
from linopy_dr.pricemap.search.paths import edge_weights, path_of, with_path
from linopy_dr.pricemap.search.profit_curves import ProfitCurves, with_profit
from linopy_dr.pricemap.search.tranches import with_backstop, with_backstops, without_overbids
from linopy_dr.pricemap.value_function.curves import LEVEL, PRICE, CurveSource, SupplyCurves, moved_along
from linopy_dr.runtime.arrays import Floats
from linopy_dr.stacks.arrays import BID, Stacks
from linopy_dr.stacks.rules import floor_to


def safest(
    search: Search,
    stacks: Stacks,
    margin: float,
    shifted: Callable[[Floats], CurveSource],
    overhang: float,
    only_bids: bool = False,
) -> Stacks:
    """Safer stacks, with divisible tranches.

    Args:
        search: It values stacks on the given scenarios.
        stacks: The best found there.
        margin: The share of their value that may be given up.
        shifted: Gives the curves of scenarios that are moved by MW over (scenario, copy, site, product).
        overhang: The largest move that `shifted` takes, as a share of each stack's range.
        only_bids: Whether ILR earns too little to be worth making safer.
    """
    if not stacks.width[:, BID].any():
        return with_backstops(search, Stacks.empty(*stacks.width.shape[:2]))
    best = search.score(stacks).value
    least = search.least(best, margin)
    if only_bids and search.payoff.probability.size <= tuning.FEW_SCENARIOS_FOR_FREE_ILR:
        stacks = _with_free_ilr(search, stacks, (best + least) / 2)
    shifts = _shifts(search, overhang, len(search.curves(stacks, 0, BID).table))
    imagined = Search(shifted(shifts), search.payoff.imagined(shifts.shape[1], 1.0), search.rules)

    def if_worth_enough(safer: Stacks) -> Stacks:
        return safer if search.score(safer).value >= least else stacks

    # Each stack in turn may spend its share of the margin. Then the first may spend what is left.
    places = [place for place in search.places() if place[1] == BID or not only_bids]
    for turn, place in enumerate(places, 1):
        spendable = (best - least) * turn / len(places)
        stacks = if_worth_enough(_safer_stack(search, imagined, stacks, *place, best - spendable))
    if len(places) > 1 or not only_bids:
        stacks = if_worth_enough(_safer_stack(search, imagined, stacks, *places[0], least))
    stacks = without_overbids(search, stacks)

    # The backstop needs a tranche. Where the bid has used them all, try to free one.
    if search.rules.bid_tranches > 1:
        fewer = replace(search, rules=replace(search.rules, bid_tranches=search.rules.bid_tranches - 1))
        for site in range(len(stacks.width)):
            if with_backstop(search, stacks, site) is None:
                shorter = _safer_stack(fewer, imagined, stacks, site, BID, least)
                stacks = if_worth_enough(without_overbids(search, shorter))
    return stacks


def safest_bid(search: Search, stacks: Stacks, site: int) -> Stacks:
    """The stacks with one site's bid made safer at no cost, from that bid's own curves alone."""
    if search.rules.blocks_at(site).width.size:
        return stacks
    supply, least = search.curves(stacks, site, BID), search.least(search.value(stacks, site, BID))
    shifts = _shifts(search, 2 * tuning.SHIFT, len(supply.table))[:, :, site, BID]
    moved = moved_along(supply, shifts)
    imagined = Search(lambda *_: moved, search.payoff.imagined(shifts.shape[1], 1.0), search.rules)
    safer = _safer_stack(search, imagined, stacks, site, BID, least)
    return safer if search.value(safer, site, BID) >= least else stacks


def _with_free_ilr(search: Search, stacks: Stacks, least: float) -> Stacks:
    """Ask nothing for ILR where that costs little: reserve that is held back can raise the energy price."""
    free = replace(search, rules=replace(search.rules, ilr_price_cap=0.0))
    for site, product in search.places():
        level, _ = path_of(stacks, site, product)
        is_free = level.size and not level.any()
        if product != BID and not is_free:
            found = free.best_for(stacks, site, product, tuning.SAFETY_LATTICE)
            if found.value >= least and search.score(found.stacks).value >= least:
                stacks = found.stacks
    return stacks


def _safer_stack(
    search: Search, imagined: Search, stacks: Stacks, site: int, product: int, least: float
) -> Stacks:
    """With the one stack that does best in the `imagined` scenarios, among those that are worth `least`."""
    unseen = [imagined.profit_curves(stacks, site, product)]
    if product == BID:
        unseen.append(
            _shocked(search.curves(stacks, site, BID), search.payoff, search.rules.upper[site, BID])
        )
    xs, ys = _lattice(search, unseen, stacks, site, product)
    weights = [edge_weights(curves, xs, ys, tie_penalty=0.0) for curves in unseen]
    unseen_across, unseen_up = (sum(each) for each in zip(*weights, strict=True))
    if product == BID:
        unseen_across += tuning.TRUTHFUL_SHARE * _earned_as_price_taker(search.payoff, site, xs, ys)

    # The more the fitted profit weighs, the more of it is kept: find the least weight that keeps enough.
    for guide in search.guides(stacks, site, product):
        fitted_across, fitted_up = edge_weights(guide, xs, ys)
        low, high, safer = 0, tuning.FITTED_WEIGHTS.size, None
        while low < high:
            middle = (low + high) // 2
            weight = tuning.FITTED_WEIGHTS[middle]
            across, up = weight * fitted_across + unseen_across, weight * fitted_up + unseen_up
            tried = with_path(stacks, site, product, search.longest(across, up, xs, ys, product))
            if search.value(tried, site, product) >= least:
                high, safer = middle, tried
            else:
                low = middle + 1
        if safer is not None:
            return safer
    return with_path(stacks, site, product, search.path(stacks, site, product))


def _lattice(
    search: Search, unseen: list[ProfitCurves], stacks: Stacks, site: int, product: int
) -> tuple[Floats, Floats]:
    """Lines for the fitted curves and the `unseen` ones, less those that no safe stack would use."""
    fitted = search.profit_curves(stacks, site, product)
    lattices = [
        search.lattice(each, stacks, site, product, tuning.SAFETY_LATTICE) for each in (fitted, *unseen)
    ]
    xs, ys = (np.unique(np.concatenate(lines)) for lines in zip(*lattices, strict=True))
    level, end = search.path(stacks, site, product)
    if product == BID:
        values = floor_to(expected_values(search.payoff, site)[1], search.rules.price_tick)
        return xs, np.union1d(ys[ys <= level.max(initial=0)], np.append(-values, 0))
    # Scarce reserve's price falls off a cliff, so more ILR is safe only at the highest price there is.
    supply = search.curves(stacks, site, product)
    if level.max(initial=0) < tuning.NEAR_HIGHEST_PRICE * supply.table[:, PRICE, supply.swept].max():
        xs = xs[xs <= end.max(initial=0)]
    _, fitted_levels = lattices[0]
    return xs, ys[ys <= fitted_levels.max()]


def _shifts(search: Search, overhang: float, steps: int) -> Floats:
    """Moves in MW over (scenario, copy, site, product), by Latin hypercube sampling of a normal law."""
    scenarios, upper = search.payoff.probability.size, search.rules.upper
    affordable = min(tuning.IMAGINED_SCENARIOS // scenarios, tuning.IMAGINED_STEPS // steps)
    copies = int(np.clip(affordable, *tuning.IMAGINED_COPIES))
    random = np.random.default_rng(0)
    within_stratum = random.uniform(0.05, 0.95, (scenarios, 1, *upper.shape))
    quantiles = (np.arange(copies)[:, None, None] + within_stratum) / copies
    moves = np.vectorize(NormalDist(0, tuning.SHIFT).inv_cdf)(random.permuted(quantiles, axis=1))
    return moves.clip(-overhang, overhang) * upper


def _shocked(supply: SupplyCurves, payoff: Payoff, upper: float) -> ProfitCurves:
    """The bid's curves with their prices scaled, each scenario's by every shock or by one of them.

    Low prices come with low demand, so a fall also moves the steps, by the same share of the bid's range.
    """
    scenarios = len(supply.start) - 1
    copies = tuning.SHOCKS.size if scenarios < 3 * tuning.SHOCKS.size else 1
    shocks = np.resize(tuning.SHOCKS, (scenarios, copies))
    shocked = moved_along(supply, upper * np.minimum(shocks - 1, 0))
    copy = np.repeat(np.arange(shocks.size), np.diff(shocked.start))
    shock, level = shocks.ravel()[copy], shocked.table[:, LEVEL, 0]
    # A price near zero can rise too, so a spike is sized as if the price were at least half the value.
    site = supply.swept // payoff.upper.shape[2]
    value = payoff.overestimator.block_value[copy // copies, site, 0]
    change = np.where(shock > 1, np.minimum(level, -value.clip(0) / 2), level) * (shock - 1)
    shocked.table[:, LEVEL, 0] += change
    shocked.table[:, PRICE, supply.swept] -= change
    return with_profit(shocked, payoff.imagined(copies, tuning.SHOCKS_SHARE))


def _earned_as_price_taker(payoff: Payoff, site: int, xs: Floats, ys: Floats) -> Floats:
    """For each edge across, what it earns if the price is equally likely anywhere from zero to the value."""
    value_ends, values = expected_values(payoff, site)
    width = np.diff(xs, prepend=0)
    value = np.append(values, 0.0)[np.searchsorted(value_ends, xs - width / 2)].clip(0)[:, None]
    bid = np.clip(-ys, 0, value)
    return width[:, None] * bid * (1 - bid / (2 * np.where(value > 0, value, 1)))
