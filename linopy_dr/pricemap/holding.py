"""Staircases where the other stacks have all-or-nothing blocks: those stay as the market now takes them."""

import numpy as np

from linopy_dr.pricemap.maps.steps import FIRST, LAST, LEVEL, Steps
from linopy_dr.pricemap.search.block_prices import BlockMarket, subsets
from linopy_dr.pricemap.search.improving import path_of
from linopy_dr.pricemap.search.staircases import Staircases
from linopy_dr.pricemap.survey import LiveSurvey, Survey
from linopy_dr.pricemap.tolerances import HIGHS_FEASIBLE
from linopy_dr.results.replay import Replayer, cleared_and_price
from linopy_dr.runtime.arrays import Floats
from linopy_dr.stacks.arrays import BID, Stacks


class HeldSteps:
    def __init__(self, survey: Survey, replayer: Replayer) -> None:
        self.survey, self.replayer = survey, replayer
        self._traced: dict[tuple[int, int], tuple[bytes, Steps]] = {}
        case = survey.market.case
        self._sure = float(case.energy_shortfall_price + case.reserve_shortfall_price)  # A bid that clears.

    def __call__(self, stacks: Stacks, site: int, product: int) -> Steps:
        others = stacks.without(site, product)
        if not others.whole.any():
            return self.survey.steps(stacks, site, product)
        patterns, pattern_of = np.unique(self._taken(stacks), axis=0, return_inverse=True)
        held = [self._holding(others, pattern) for pattern in patterns]
        key = b"".join([pattern_of.tobytes(), *(each.key() for each in held)])
        if self._traced.get((site, product), (None,))[0] != key:
            self._traced[site, product] = (key, self._trace(held, pattern_of.ravel().tolist(), site, product))
        return self._traced[site, product][1]

    def _taken(self, stacks: Stacks) -> Floats:
        """The MW of blocks that clear, over (scenario, site)."""
        sites = np.flatnonzero(stacks.whole.any(axis=(1, 2))).tolist()
        taken = np.zeros((len(self.survey.payoff.probability), len(stacks.width)))
        if len(sites) == 1:  # Its own staircases say, at far less cost than a replay.
            table, start, swept = self.survey.steps(stacks, sites[0], BID)
            x, y = table[:, [FIRST, LAST], swept].ravel(), np.repeat(table[:, LEVEL, 0], 2)
            market = BlockMarket(Staircases(x, y, 0 * x, 2 * start), path_of(stacks, sites[0], BID), 1.0)
            taken[:, sites[0]] = market.clear(*stacks.part(sites[0], BID, whole=True))[2]
            return taken
        cleared = cleared_and_price(self.replayer.clear(stacks, find_ties=False))[0]
        for site in sites:
            taken[:, site] = _blocks_within(stacks, site, cleared[:, site, BID])
        return taken

    def _holding(self, stacks: Stacks, taken: Floats) -> Stacks:
        for site in np.flatnonzero(stacks.whole.any(axis=(1, 2))).tolist():
            price, width = stacks.part(site, BID, whole=False)
            sure = max(self._sure, price.max(initial=0)) + 1
            stacks = stacks.with_stack(site, BID, np.append(sure, price), np.append(taken[site], width))
        return stacks

    def _trace(self, held: list[Stacks], pattern_of: list[int], site: int, product: int) -> Steps:
        if isinstance(self.survey, LiveSurvey):
            steps = self.survey.steps_each([held[pattern] for pattern in pattern_of], site, product)
        else:
            each = [self.survey.steps(stacks, site, product) for stacks in held]
            own = [each[at].table[slice(*each[at].start[s : s + 2])] for s, at in enumerate(pattern_of)]
            steps = Steps(np.concatenate(own), np.cumsum([0, *map(len, own)]), each[0].swept)
        if product != BID and self.survey.rules.linked:
            # Without a bid, ILR is traced on a trifle of load, which is no whole number of blocks.
            is_idle = np.array([not stacks.width[site, BID].any() for stacks in held])[pattern_of]
            rows = np.repeat(is_idle, np.diff(steps.start))
            steps.table[rows, FIRST : LAST + 1, steps.swept - product : steps.swept + 1] = 0
        return steps


def _blocks_within(stacks: Stacks, site: int, cleared: Floats) -> Floats:
    """The market makes up what it clears from the tranches that bid most for it."""
    totals, bids = subsets(*stacks.part(site, BID, whole=True))
    price, width = stacks.part(site, BID, whole=False)
    rest = cleared - totals[:, None]
    paid = bids[:, None] + np.interp(
        rest, np.append(0, width.cumsum()), np.append(0, (price * width).cumsum())
    )
    fits = (rest > -10 * HIGHS_FEASIBLE) & (rest < width.sum() + 10 * HIGHS_FEASIBLE)
    return totals[np.where(fits, paid, -np.inf).argmax(axis=0)]
