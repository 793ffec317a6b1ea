"""Edits to single tranches that cost little or nothing in the scenarios. Each is valued before it is kept.

- A *backstop* is added: a bid for all flexible load, below any price seen. It buys power in a slump.
- An *overbid* is lowered: a bid above the load's value, which would buy at a loss in a spike.
- A *sliver* is merged: a very narrow tranche, which is a nuisance to submit.
"""

from collections.abc import Iterator

import numpy as np

from linopy_dr.plant.truthful import expected_values
from linopy_dr.pricemap.search import tuning
from linopy_dr.pricemap.search.lattice import beside
from linopy_dr.pricemap.search.local_search import Search
from linopy_dr.pricemap.search.paths import Path, merged, path_of, with_path
from linopy_dr.runtime.arrays import Floats
from linopy_dr.stacks.arrays import BID, DECIMALS, Stacks
from linopy_dr.stacks.rules import floor_to


def with_backstops(search: Search, stacks: Stacks) -> Stacks:
    """The stacks with a backstop in each bid that has a tranche to spare."""
    for site in range(len(stacks.width)):
        stacks = with_backstop(search, stacks, site) or stacks
    return stacks


def with_backstop(search: Search, stacks: Stacks, site: int) -> Stacks | None:
    """The stacks with a backstop in this site's bid, or None if that would take too many tranches.

    Where the market has integer decisions, a bid below every price on the ironed curves can still tip it into
    another assignment. If that costs profit, the backstop goes below the true curves.
    """
    least = search.least(search.value(stacks, site, BID))
    for curves in (search.profit_curves(stacks, site, BID), search.true_curves(stacks, site, BID)):
        unseen_level = beside(curves.y.max(keepdims=True), search.rules.price_tick, 1)
        backed = _bidding_for_all(search, stacks, site, unseen_level)
        if backed.stack(site, BID)[0].size > search.rules.bid_tranches:
            return None
        if search.value(backed, site, BID) >= least:
            return backed
    return stacks


def _bidding_for_all(search: Search, stacks: Stacks, site: int, unseen_level: Floats) -> Stacks:
    """With all load bid at least at the price of `unseen_level`, or at its value if that is less."""
    rules, upper = search.rules, search.upper(stacks, site, BID)
    value_ends, values = expected_values(search.payoff, site)
    if not values.size or not upper:
        return stacks
    level, end = path_of(stacks, site, BID)
    if upper - end.max(initial=0) < max(tuning.NARROWEST_BACKSTOP * rules.quantity_tick, rules.min_tranche):
        upper = end.max(initial=0)
    if rules.min_tranche or rules.blocks_at(site).width.size:  # One tranche, which nothing cuts up.
        value_ends, values = value_ends[-1:], values[-1:]
    backstop = np.maximum(unseen_level, -floor_to(values, rules.price_tick))
    value_ends = np.append(floor_to(value_ends[:-1], rules.quantity_tick), upper).clip(max=upper)
    ends = np.union1d(end, value_ends)
    ends = ends[(ends > 0) & (ends <= upper)]
    present = np.append(level, np.inf)[np.searchsorted(end, ends)]
    levels = np.minimum(present, backstop[np.searchsorted(value_ends, ends)])
    return with_path(stacks, site, BID, merged(levels, ends))


def without_overbids(search: Search, stacks: Stacks) -> Stacks:
    """The stacks with bids lowered to their value wherever that costs nothing, and with backstops."""
    for site in range(len(stacks.width)):
        stacks = _lowered(search, stacks, site)
    return with_backstops(search, stacks)


def _lowered(search: Search, stacks: Stacks, site: int) -> Stacks:
    """All of one site's overbids, or else as many of the last ones as can be."""
    value_ends, values = expected_values(search.payoff, site)
    level, end = path_of(stacks, site, BID)
    if not values.size or not level.size:
        return stacks
    least = search.least(search.score(stacks).value)
    block = np.searchsorted(value_ends, np.append(0, end[:-1]), side="right").clip(max=values.size - 1)
    truthful = -floor_to(values[block], search.rules.price_tick)
    for first in np.flatnonzero(level < truthful):
        levels = np.concatenate([level[:first], np.maximum(level, truthful)[first:]])
        lowered = with_path(stacks, site, BID, merged(levels, end))
        # The bid's own value comes first, because it needs no new curves.
        if search.value(lowered, site, BID) >= least and search.score(lowered).value >= least:
            return lowered
    return stacks


def without_slivers(search: Search, stacks: Stacks, least: float) -> Stacks:
    """Merge slivers, the cheapest first, for as long as the stacks are worth `least`."""
    for place in search.places():
        wide = float(floor_to(tuning.SLIVER * search.rules.upper[place], search.rules.quantity_tick))
        mended = stacks
        while options := [
            with_path(mended, *place, path) for path in _mendings(path_of(mended, *place), wide)
        ]:
            values = [search.value(each, *place) for each in options]
            if max(values) < least:
                break
            mended = options[int(np.argmax(values))]
        if mended is not stacks and search.score(mended).value >= least:
            stacks = mended
    return stacks


def _mendings(path: Path, wide: float) -> Iterator[Path]:
    """Each way to be rid of one sliver: join it to a neighbour, or else widen it at a neighbour's cost."""
    level, end = path
    width = np.diff(end, prepend=0).round(DECIMALS)
    for sliver in np.flatnonzero(width < wide):
        yield np.delete(level, sliver), np.delete(end, sliver)
        if sliver:
            yield np.delete(level, sliver), np.delete(end, sliver - 1)
        for neighbour, shared_end, side in ((sliver - 1, sliver - 1, -1), (sliver + 1, sliver, 1)):
            if 0 <= neighbour < width.size and width[neighbour] >= 2 * wide:
                moved = end.copy()
                moved[shared_end] += side * (wide - width[sliver])
                yield level, moved
