"""One period's Lagrangian subproblem: its best bid when each MWh costs a multiplier more.

It keeps the residual supply curves that each site's bid faces while all other stacks stay as they are. So
any bid can be valued, and the best one found, without going back to the market. Each is a *column* for the
master problem.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from linopy_dr.plant.payoff import NO_PART, Payoff
from linopy_dr.plant.tuning import LEAST_EXCESS
from linopy_dr.pricemap.search.block_prices import BlockMarket
from linopy_dr.pricemap.search.lattice import beside
from linopy_dr.pricemap.search.local_search import Search
from linopy_dr.pricemap.search.paths import path_of, with_path
from linopy_dr.pricemap.search.safety import safest_bid
from linopy_dr.pricemap.search.tranches import with_backstop, with_backstops
from linopy_dr.pricemap.value_function.curves import SupplyCurves
from linopy_dr.runtime.arrays import Floats
from linopy_dr.solving.day.tuning import LATTICE, MOST_LEVELS, MOST_NEIGHBOURS, RESPONSES
from linopy_dr.solving.problem import Problem
from linopy_dr.stacks.arrays import BID, DECIMALS, Stacks
from linopy_dr.stacks.rules import floor_to

ROUNDING = 1e-7  # Loads, or profits, that differ by this share are the same.
SIDES = np.array([[-1], [1]])


class Column(NamedTuple):
    """Stacks with their profit in $/h, each site's expected load, and the subproblem that measured them.

    They are admissible if they can be submitted, keep the plant's limits, and leave no load to a tie.
    """

    stacks: Stacks
    profit: float
    load: Floats
    is_admissible: bool
    subproblem: "Subproblem"

    def value(self, multiplier: Floats) -> float:
        return self.profit - float(multiplier @ self.load)

    def agrees_with(self, other: "Column") -> bool:
        """Whether it has the other's load, and is no worse."""
        return (
            np.allclose(self.load, other.load, rtol=ROUNDING, atol=0)
            and self.profit >= other.profit - ROUNDING * abs(other.profit)
            and self.is_admissible >= other.is_admissible
        )


class Subproblem:
    """Changes one site's bid at a time, from the stacks in `centre`. `firm` is over (scenario, site)."""

    def __init__(self, search: Search, centre: Stacks, firm: Floats) -> None:
        self.centre, self._firm, self._sites = centre, firm, range(len(centre.width))
        self._curves = [search.curves(centre, site, BID) for site in self._sites]
        self._kind, self._payoff, self._rules = type(search), search.payoff, search.rules
        self._solved: dict[tuple[str, int, bytes], Column] = {}

    @property
    def scenarios(self) -> int:
        return len(self._firm)

    def _curves_of(self, _stacks: Stacks, site: int, _product: int) -> SupplyCurves:
        return self._curves[site]

    def _search(self, payoff: Payoff) -> Search:
        return self._kind(self._curves_of, payoff, self._rules)

    def _charged(self, multiplier: Floats) -> Search:
        return self._search(self._payoff.charged(multiplier, self._firm))

    @cached_property
    def _profit_meter(self) -> Search:
        return self._search(self._payoff)

    @cached_property
    def _limit_meter(self) -> Search:
        """With no weight on any scenario, all that is left of the payoff is the penalty on broken limits."""
        return self._search(self._payoff.weighted(np.zeros_like(self._payoff.probability)))

    @cached_property
    def _load_meters(self) -> dict[tuple[int, int], Search]:
        """By site and sign: a payoff of nothing but that site's load, times the sign."""
        profit = self._payoff.profit
        profit = profit._replace(
            linear=np.zeros_like(profit.linear),
            rate=np.zeros_like(profit.rate),
            parts=np.full_like(profit.parts, NO_PART),
        )
        nothing = replace(self._payoff, profit=profit).weighted(profit.probability)
        unit = np.eye(len(self._sites))
        return {
            (site, sign): self._search(nothing.charged(-sign * unit[site], self._firm))
            for site, sign in product(self._sites, (1, -1))
        }

    def measure(self, stacks: Stacks, site: int) -> Column:
        """The column of stacks that differ from the centre in this site's bid at most."""
        load = np.array([self._load_meters[each, 1].value(stacks, site, BID) for each in self._sites])
        # A tie counts against any payoff, so it puts the load lower by one sign than by the other.
        low, high = load[site], -self._load_meters[site, -1].value(stacks, site, BID)
        load[site] = (low + high) / 2
        is_tied = high - low > ROUNDING * self._rules.upper[site, BID] + ROUNDING * high
        penalty = -self._limit_meter.value(stacks, site, BID)
        keeps_limits = penalty < self._payoff.profit.over_limit * LEAST_EXCESS / 2
        is_allowed = self._rules.allows(stacks.stack(site, BID)[1], BID)
        profit = self._profit_meter.value(stacks, site, BID)
        return Column(stacks, profit, load, bool(is_allowed and keeps_limits and not is_tied), self)

    @cached_property
    def column(self) -> Column:
        """That of the centre."""
        return self.measure(self.centre, 0)

    def covers(self, stacks: Stacks, site: int) -> bool:
        """Whether the stacks differ from the centre in this site's bid at most."""
        return stacks.without(site, BID).key() == self.centre.without(site, BID).key()

    def is_divisible(self, site: int) -> bool:
        """Whether the site has any flexible load that is not all or nothing."""
        return self._profit_meter.upper(self.centre, site, BID) > 0

    def best(self, multiplier: Floats, site: int) -> Column:
        """With this site's best bid at the multiplier."""
        if (key := ("best", site, multiplier.tobytes())) not in self._solved:
            search, stacks = self._charged(multiplier), self.centre
            for _ in range(RESPONSES):
                stacks = search.respond(stacks, site, BID, LATTICE)[0].stacks
            self._solved[key] = self.measure(stacks, site)
        return self._solved[key]

    def truthful(self, multiplier: Floats, site: int) -> Column:
        """For a truthful centre: this site's bid less the multiplier, and off the ticks to avoid ties."""
        if (key := ("truthful", site, multiplier.tobytes())) not in self._solved:
            price = self.centre.price.copy()
            price[site, BID] -= multiplier[site] + self._rules.price_tick / np.pi
            self._solved[key] = self.measure(replace(self.centre, price=price), site)
        return self._solved[key]

    def _corners(self, site: int) -> tuple[Floats, Floats]:
        """The quantities and levels a tick to each side of the curves' corners, in rising order."""
        curves, rules = self._profit_meter.profit_curves(self.centre, site, BID), self._rules
        most = self._profit_meter.upper(self.centre, site, BID)
        quantities = beside(np.unique(curves.x), rules.quantity_tick, SIDES)
        if rules.min_tranche:  # A corner may be the start of the narrowest tranche, or its end.
            narrowest = -floor_to(-rules.min_tranche, rules.quantity_tick)
            anchors = np.append(quantities, [0, most])
            quantities = np.append(quantities, anchors + SIDES * narrowest).round(DECIMALS)
        levels = beside(np.unique(curves.y), rules.price_tick, SIDES)
        return np.union1d(quantities.clip(0, most), [0, most]), np.unique(levels)

    def _reshaped(self, stacks: Stacks, site: int, is_raised: bool, level: float, quantity: float) -> Stacks:
        """Bid at least this level's price up to the quantity, if raised, or else at most that beyond it.

        Either way, the load rises with the quantity. Lowering to an infinite level cuts the bid short.
        """
        own_levels, own_ends = path_of(stacks, site, BID)
        ends = np.union1d(own_ends, round(quantity, DECIMALS))
        levels = np.append(own_levels, np.inf)[np.searchsorted(own_ends, ends)]
        is_before = ends <= round(quantity, DECIMALS)
        if is_raised:
            levels[is_before] = levels[is_before].clip(max=level)
        else:
            levels[~is_before] = levels[~is_before].clip(min=level)
        kept, begin = [], 0.0
        for at in np.flatnonzero(levels < np.append(levels[1:], np.inf)):
            width = ends[at] - begin
            if width > 0 and not self._rules.has_narrow(np.array([width])):  # Or else it joins the next.
                kept.append(at)
                begin = ends[at]
        return with_path(stacks, site, BID, (levels[kept], ends[kept]))

    def brought_to(
        self, column: Column, site: int, load: float, toward: Column, random: np.random.Generator
    ) -> Iterator[Column]:
        """The column's bid, reshaped in several ways to within a tick on each side of this load.

        `toward` is a good column on the far side of the load, whose prices are tried first.
        """
        quantities, levels = self._corners(site)
        is_raised, tick = load > column.load[site], self._rules.quantity_tick
        own, theirs = (path_of(each.stacks, site, BID)[0] for each in (column, toward))
        extreme = min(levels[0], own.min(initial=np.inf)) if is_raised else np.inf
        groups = (np.setdiff1d(theirs, own), own, levels)
        tried = dict.fromkeys([extreme, *(level for group in groups for level in random.permutation(group))])
        for level in list(tried)[:MOST_LEVELS]:

            def reshaped(ticks: int, level: float = level) -> Stacks:
                return self._reshaped(column.stacks, site, is_raised, level, ticks * tick)

            def excess(ticks: int) -> float:
                return self._load_meters[site, 1].value(reshaped(ticks), site, BID) - load

            for ticks in _bracket(excess, round(quantities[-1] / tick)):
                yield self.measure(reshaped(ticks), site)

    def neighbours(self, column: Column, site: int, random: np.random.Generator) -> Iterator[Column]:
        """Bids that differ from the column's in one block's price, or in one tranche's price or end."""
        quantities, levels = self._corners(site)
        own_levels, own_ends = path_of(column.stacks, site, BID)
        ends = np.union1d(own_ends, quantities[[0, -1]])
        corners = [*product(levels, ends), *product([*own_levels, np.inf], quantities)]
        moves = list(product((True, False), corners)) if quantities[-1] else []
        changed = [*self._repriced_blocks(column.stacks, site)]
        for at in random.permutation(len(moves))[: 2 * MOST_NEIGHBOURS]:
            is_raised, corner = moves[at]
            changed.append(self._reshaped(column.stacks, site, is_raised, *corner))
        distinct = list({stacks.key(): stacks for stacks in changed}.values())
        for at in random.permutation(len(distinct))[:MOST_NEIGHBOURS]:
            yield self.measure(distinct[at], site)

    def _repriced_blocks(self, stacks: Stacks, site: int) -> Iterator[Stacks]:
        """Each block at a price in each range over which the same scenarios take it."""
        price, width = stacks.blocks(site)
        curves, tick = self._profit_meter.profit_curves(stacks, site, BID), self._rules.price_tick
        market = BlockMarket(curves, path_of(stacks, site, BID), tick)
        for block in range(width.size):
            others = np.delete(price, block), np.delete(width, block)
            added_cost = market.clear(*others, width[block])[0] - market.clear(*others)[0]
            thresholds = np.unique(added_cost / width[block])
            ends = np.concatenate([[thresholds[0] - 4 * tick], thresholds, [thresholds[-1] + 4 * tick]])
            for middle in np.round((ends[:-1] + ends[1:]) / 2 / tick) * tick:
                moved = np.where(np.arange(width.size) == block, middle, price)
                yield stacks.with_blocks(site, moved, width)

    def made_safe(self, column: Column, multiplier: Floats) -> Column:
        """With a safer bid and a backstop, as far as they change nothing in the scenarios."""
        search = self._charged(multiplier)
        for site in self._sites:
            if column.stacks is self.centre or not self.covers(column.stacks, site):
                continue
            column = self.measure(column.stacks, site)
            for improve in (safest_bid, with_backstop):
                safer = self.measure(improve(search, column.stacks, site) or column.stacks, site)
                column = safer if safer.agrees_with(column) else column
        return column


Subproblems = list[list[Subproblem]]  # For each period, one from every multiplier at which it was solved.


def subproblem_of(problem: Problem, centre: Stacks) -> Subproblem:
    return Subproblem(problem.price_map.search(), centre, problem.case.site_firm_load.values)


def other_centres(problem: Problem, stacks: Stacks, multiplier: Floats) -> list[Stacks]:
    """The same bids with the ILR that suits them best, and with none: what no subproblem can change."""
    search = problem.price_map.search()
    search = replace(search, payoff=search.payoff.charged(multiplier, problem.case.site_firm_load.values))
    suited = without = stacks
    for site, reserve in search.places():
        if reserve != BID:
            suited = search.respond(suited, site, reserve, LATTICE)[0].stacks
            without = without.without(site, reserve)
    return [with_backstops(search, each) for each in (suited, without) if each.key() != stacks.key()]


def best_column(subproblems: list[Subproblem], multiplier: Floats, site: int) -> Column:
    """The best of one period's subproblems, which differ in the stacks that they hold fixed."""
    distinct = {each.centre.without(site, BID).key(): each for each in subproblems}
    columns = (each.best(multiplier, site) for each in distinct.values())
    return max(columns, key=lambda column: column.value(multiplier))


def _bracket(rising: Callable[[int], float], most: int) -> tuple[int, ...]:
    """The neighbouring integers from 0 to `most` between which a function passes zero, if it does.

    The function is piecewise linear, so secant steps, which then land on the root, alternate with bisection.
    """
    low, high = 0, most
    below, above = rising(low), rising(high)
    if not below <= 0 <= above or below == above:
        return ()
    is_secant = True
    while high - low > 1:
        share = below / (below - above) if is_secant else 0.5
        middle = min(max(low + round(share * (high - low)), low + 1), high - 1)
        height = rising(middle)
        if height > 0 or height == above:
            high, above = middle, height
        else:
            low, below = middle, height
        is_secant = not is_secant and below != above
    return low, high
