"""What a period would earn and use at any price on its energy, without going back to the market."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from linopy_dr.pricemap.search.floors import with_floor
from linopy_dr.pricemap.search.improving import Search, path_of, with_path
from linopy_dr.pricemap.search.safety import safest_bid
from linopy_dr.runtime.arrays import Floats
from linopy_dr.stacks.arrays import BID, DECIMALS, Stacks
from linopy_dr.stacks.rules import floor_to

LATTICE, PASSES = 150, 2
SAME_LOAD = 1e-6  # MW


class Choice(NamedTuple):
    """Stacks, their expected profit, each site's expected load, and the outlook that measured them."""

    stacks: Stacks
    profit: float
    load: Floats
    outlook: "Outlook"

    def value(self, charge: Floats) -> float:
        return self.profit - float(charge @ self.load)


class Outlook:
    """The staircases that each site's bid faces while all other stacks stay as in `stacks`."""

    def __init__(self, search: Search, stacks: Stacks, firm: Floats) -> None:
        self.stacks, self._firm, self._sites = stacks, firm, len(stacks.width)
        self._steps = [search.steps(stacks, site, BID) for site in range(self._sites)]
        self._kind, self._payoff, self._rules = type(search), search.payoff, search.rules
        self._gauges: list[Search] = []
        self._responses: dict[tuple[int, bytes], Choice] = {}

    def _search(self, charge: Floats) -> Search:
        return self._kind(
            lambda _, site, __: self._steps[site], self._payoff.charged(charge, self._firm), self._rules
        )

    def measure(self, stacks: Stacks, site: int) -> Choice:
        """For stacks that differ from `self.stacks` in this site's bid at most."""
        self._gauges = self._gauges or [
            self._search(unit) for unit in np.eye(self._sites + 1, self._sites, -1)
        ]
        profit, *charged = (gauge.value(stacks, site, BID) for gauge in self._gauges)
        return Choice(stacks, profit, profit - np.array(charged), self)

    @cached_property
    def fitted(self) -> Choice:
        return self.measure(self.stacks, 0)

    def shares_all_but_bid(self, stacks: Stacks, site: int) -> bool:
        return stacks.without(site, BID).key() == self.stacks.without(site, BID).key()

    def best(self, charge: Floats, site: int) -> Choice:
        """With this site's best bid, when each site's load costs `charge` more."""
        if (key := (site, charge.tobytes())) not in self._responses:
            search, stacks = self._search(charge), self.stacks
            for _ in range(PASSES):
                stacks = search.respond(stacks, site, BID, LATTICE)[0].stacks
            self._responses[key] = self.measure(stacks, site)
        return self._responses[key]

    def truthful(self, charge: Floats, site: int) -> Choice:
        """Around truthful stacks: this site's bid less the charge, off the ticks so that there is no tie."""
        if (key := (~site, charge.tobytes())) not in self._responses:
            price = self.stacks.price.copy()
            price[site, BID] -= charge[site] + self._rules.price_tick / np.pi
            self._responses[key] = self.measure(replace(self.stacks, price=price), site)
        return self._responses[key]

    def brought_to(self, choice: Choice, site: int, load: float, at_most: bool) -> Choice:
        """Cut the bid short, or put its first MW above every price, until it is just within this load."""
        level, end = path_of(choice.stacks, site, BID)
        is_cut, tick = load < choice.load[site], self._rules.quantity_tick
        highest = floor_to(
            self._gauges[0].staircases(self.stacks, site, BID).y.min() - 1, self._rules.price_tick
        )

        def moved(ticks: int) -> Choice:
            x = round(ticks * tick, DECIMALS)
            if is_cut:
                path = (level, end.clip(max=x))
            else:
                path = (
                    np.append(min(highest, level.min(initial=0)), level[end > x]),
                    np.append(x, end[end > x]),
                )
            return self.measure(with_path(choice.stacks, site, BID, path), site)

        low, high = 0, round(self._gauges[0].most(self.stacks, site, BID) / tick)
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if moved(middle).load[site] > load else (middle, high)
        found = moved(low if at_most else high)
        return found if self._rules.allows(found.stacks.stack(site, BID)[1], BID) else choice

    def made_safe(self, choice: Choice, charge: Floats) -> Stacks:
        """The choice with a safer bid, where that leaves its load as it is, and with floors."""
        search, stacks = self._search(charge), choice.stacks
        for site in range(self._sites):
            if stacks is not self.stacks and self.shares_all_but_bid(stacks, site):
                safer = safest_bid(search, stacks, site)
                stacks = (
                    safer
                    if np.allclose(self.measure(safer, site).load, choice.load, 0, SAME_LOAD)
                    else stacks
                )
        for site in range(self._sites):
            stacks = with_floor(search, stacks, site) or stacks
        return stacks


def best_of(outlooks: list[Outlook], charge: Floats, site: int) -> Choice:
    """Among one period's outlooks, which differ in their other stacks."""
    distinct = {each.stacks.without(site, BID).key(): each for each in outlooks}
    return max(
        (each.best(charge, site) for each in distinct.values()), key=lambda choice: choice.value(charge)
    )
