"""Improve stacks one at a time, each by its longest path against the others."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import takewhile

import numpy as np

from linopy_dr.case.blocks import SAME_LOAD
from linopy_dr.plant.payoff import Payoff
from linopy_dr.pricemap.maps.steps import DOUBT, Steps, StepSource
from linopy_dr.pricemap.search.crossings import Path, crossings
from linopy_dr.pricemap.search.lattice import beside, candidates, choose
from linopy_dr.pricemap.search.paths import edge_weights, longest_path, stack_value
from linopy_dr.pricemap.search.staircases import Staircases, priced
from linopy_dr.pricemap.search.tails import Tail, profits_of, with_tail
from linopy_dr.runtime.arrays import Floats
from linopy_dr.stacks.arrays import BID, DECIMALS, Stacks
from linopy_dr.stacks.rules import Rules, floor_to

QUICK, THOROUGH = 100, 600  # Lattice lines along each axis.
MOST_ROUNDS = 30
WORTHWHILE = 1e-8


@dataclass(frozen=True)
class Scored:
    """Stacks and their expected or risk-adjusted profit, less a penalty for any tie."""

    value: float
    stacks: Stacks


def path_of(stacks: Stacks, site: int, product: int) -> Path:
    """That of the divisible tranches."""
    price, width = stacks.part(site, product, whole=False)
    level, end = -price if product == BID else price, np.round(width.cumsum(), DECIMALS)
    last_at_level = np.diff(level, append=np.inf) > 0
    return level[last_at_level], end[last_at_level]


def with_path(stacks: Stacks, site: int, product: int, path: Path) -> Stacks:
    level, end = path
    price = 0.0 - level if product == BID else level
    return stacks.with_part(site, product, price, np.diff(end, prepend=0), whole=False)


@dataclass
class Search:
    steps: StepSource
    payoff: Payoff
    rules: Rules
    keep_going: Callable[[], bool] = lambda: True
    worthwhile: float = WORTHWHILE  # The share of the profit that a change of stack must gain.
    random: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))
    tail: Tail | None = None  # By default, the threshold of the stacks in hand.
    sees_ilr_ties: bool = True  # Seeing them means tracing each ILR stack again whenever a bid changes.
    _faced: dict[tuple[int, int], tuple[Steps, Staircases, Staircases]] = field(default_factory=dict)
    _with_tail: dict[tuple[int, int], tuple[Staircases, float, Staircases]] = field(default_factory=dict)

    def places(self) -> Iterator[tuple[int, int]]:
        """Each (site, product) that has anything to submit; every bid counts, so that there is one."""
        return ((s, p) for s, p in np.ndindex(self.rules.most.shape) if p == BID or self.rules.most[s, p] > 0)

    def attempts(self, most: int) -> Iterator[int]:
        """Count up to `most`, or until the search must stop. There is always a first attempt."""
        return takewhile(lambda attempt: attempt == 0 or self.keep_going(), range(most))

    def priced(self, steps: Steps, payoff: Payoff) -> Staircases:
        return priced(steps, payoff)

    def faced(self, stacks: Stacks, site: int, product: int) -> tuple[Staircases, Staircases]:
        """The staircases with their plain gains, and with those that bear risk: before a target's price."""
        steps, payoff = self.steps(stacks, site, product), self.payoff
        if self._faced.get((site, product), (None,))[0] is not steps:
            stairs = self.priced(steps, payoff)
            own = self.priced(steps, payoff.own) if payoff.risk and payoff.own is not payoff else stairs
            self._faced[site, product] = (steps, stairs, own)
        return self._faced[site, product][1:]

    def staircases(self, stacks: Stacks, site: int, product: int) -> Staircases:
        stairs, own = self.faced(stacks, site, product)
        if not self.payoff.risk:
            return stairs
        if self.tail is not None:
            return with_tail(stairs, own.gain, self.payoff, self.tail)
        threshold = self.payoff.risk.threshold(self.profits(stacks, site, product), self.payoff.probability)
        known = self._with_tail.get((site, product))
        if known is None or known[0] is not stairs or known[1] != threshold:
            known = (stairs, threshold, with_tail(stairs, own.gain, self.payoff, threshold))
            self._with_tail[site, product] = known
        return known[2]

    def guides(self, stacks: Stacks, site: int, product: int) -> list[Staircases]:
        """Staircases whose longest path may earn what it seems to, the surest first."""
        return [self.staircases(stacks, site, product)]

    def gains(self, stairs: Staircases, stacks: Stacks, site: int, product: int) -> Floats:
        """Each scenario's gain where the market meets this stack, with any tie settled against it."""
        return crossings(stairs, self.path(stacks, site, product)).least

    def profits(self, stacks: Stacks, site: int, product: int) -> Floats:
        """Each scenario's profit that bears risk."""
        own = self.faced(stacks, site, product)[1]
        return profits_of(self.gains(own, stacks, site, product), self.payoff)

    def predicted(self, stacks: Stacks) -> float | None:
        """What a replay of the stacks should show, or None if that rests on a tie."""
        steps = self.steps(stacks, 0, BID)
        table = steps.table.copy()
        table[:, DOUBT] = 0
        mean = self.gains(self.priced(steps._replace(table=table), self.payoff), stacks, 0, BID).sum()
        untied = mean - self.payoff.risk.cost(self.profits(stacks, 0, BID), self.payoff.probability)
        value = self.value(stacks, 0, BID)
        return value if untied - value <= WORTHWHILE * self.rules.magnitude(value) else None

    def most(self, stacks: Stacks, site: int, product: int) -> float:
        """How much a stack may hold: ILR beyond the whole bid could never clear."""
        room = np.inf if product == BID or not self.rules.linked else stacks.width[site, BID].sum()
        return float(floor_to(min(self.rules.most[site, product], room), self.rules.quantity_tick))

    def path(self, stacks: Stacks, site: int, product: int) -> Path:
        level, end = path_of(stacks, site, product)
        end = np.minimum(end, self.most(stacks, site, product))
        used = np.diff(end, prepend=0) > 0
        return level[used], end[used]

    def value(self, stacks: Stacks, site: int, product: int) -> float:
        """The expected profit, seen from one stack, which alone shows that stack's own ties."""
        return stack_value(self.staircases(stacks, site, product), *self.path(stacks, site, product))

    def score(self, stacks: Stacks) -> Scored:
        places = (place for place in self.places() if self.sees_ilr_ties or place[1] == BID)
        return Scored(min(self.value(stacks, *place) for place in places), stacks)

    def lattice(
        self, stairs: Staircases, stacks: Stacks, site: int, product: int, size: int
    ) -> tuple[Floats, Floats]:
        rules, (level, end) = self.rules, self.path(stacks, site, product)
        quantities, levels = candidates(stairs, rules.quantity_tick, rules.price_tick)
        extremes = beside(np.array([stairs.y.min(), stairs.y.max()]), rules.price_tick, np.array([-1, 1]))
        xs = np.concatenate([choose(*quantities, end, size, self.random), end])
        if rules.min_tranche:  # A corner that matters may be the start of the narrowest tranche, or its end.
            anchors = np.concatenate([xs[::3], end, [0, self.most(stacks, site, product)]])
            room = -floor_to(-rules.min_tranche, rules.quantity_tick)
            xs = np.concatenate([xs, anchors - room, anchors + room]).round(DECIMALS)
        ys = np.concatenate([choose(*levels, level, size, self.random), level, extremes])
        return self.allowed(xs, ys, stacks, site, product)

    def allowed(
        self, xs: Floats, ys: Floats, stacks: Stacks, site: int, product: int
    ) -> tuple[Floats, Floats]:
        """Lattice lines within the rules, and at their limits."""
        most, tick = self.most(stacks, site, product), self.rules.quantity_tick
        xs = np.concatenate([xs, [0, most, np.round(most - tick, DECIMALS)]]).clip(0, most)
        if product != BID:
            ys = ys.clip(0, floor_to(self.rules.ilr_price_cap, self.rules.price_tick))
        return np.unique(xs + 0.0), np.unique(ys + 0.0)

    def weights(
        self, stairs: Staircases, xs: Floats, ys: Floats, site: int, product: int
    ) -> tuple[Floats, Floats]:
        return edge_weights(stairs, xs, ys)

    def longest(self, across: Floats, up: Floats, xs: Floats, ys: Floats, product: int) -> Path:
        """The best path that keeps the rules."""
        least = self.rules.min_tranche - SAME_LOAD
        begins = np.searchsorted(xs, xs - least, side="right") if least > SAME_LOAD else None
        rows, columns = longest_path(across, up, self.rules.tranches(product), begins)
        return ys[rows], xs[columns]

    def best_for(self, stacks: Stacks, site: int, product: int, size: int) -> Scored:
        """The best stack on a lattice of this size, in place of the present one."""
        stairs = self.staircases(stacks, site, product)
        xs, ys = self.lattice(stairs, stacks, site, product, size)
        path = self.longest(*self.weights(stairs, xs, ys, site, product), xs, ys, product)
        return Scored(stack_value(stairs, *path), with_path(stacks, site, product, path))

    def proposals(self, stacks: Stacks, site: int, product: int, size: int) -> Iterator[Scored]:
        """Stacks that differ in one place, the likeliest first."""
        found = self.best_for(stacks, site, product, size)
        if not (risk := self.payoff.risk):
            yield found
            return

        def seeing(tail: Tail) -> Scored:
            stacks_found = replace(self, tail=tail).best_for(stacks, site, product, size).stacks
            return Scored(self.value(stacks_found, site, product), stacks_found)

        # A fixed threshold holds the stacks near it. Fixed shares let all of the profits rise or fall.
        profits, probability = self.profits(stacks, site, product), self.payoff.probability
        yield max(found, seeing(risk.shares(profits, probability)), key=lambda each: each.value)
        own, present = self.faced(stacks, site, product)[1], risk.threshold(profits, probability)
        best = profits_of(np.maximum.reduceat(own.gain, own.start[:-1]), self.payoff)
        if (room := risk.threshold(best, probability) - present) > 0:
            yield seeing(present + room * self.random.random() ** 2)

    def respond(self, stacks: Stacks, site: int, product: int, size: int) -> tuple[Scored, bool]:
        """The best stack found for one place, and whether it beats the present one."""
        present = self.value(stacks, site, product)
        is_allowed = self.rules.allows(stacks.stack(site, product)[1], product)
        for found in self.proposals(stacks, site, product, size):
            if not is_allowed or found.value > present + self.worthwhile * self.rules.magnitude(present):
                return found, True
        return Scored(present, stacks), False

    def improve(self, stacks: Stacks, size: int = QUICK, first: int = 0, rounds: int = MOST_ROUNDS) -> Scored:
        """Take the stacks in turn, from the `first`, until none gains."""
        places, idle = list(self.places()), 0
        for turn in range(first, first + rounds * len(places)):
            found, gained = self.respond(stacks, *places[turn % len(places)], size)
            stacks, idle = found.stacks, 0 if gained else idle + 1
            if idle == len(places) or (turn + 1 - first >= len(places) and not self.keep_going()):
                break
        return self.score(stacks)

    def starts(self, highest_reserve_price: float) -> Iterator[Stacks]:
        """No ILR, then all of it at the lowest price, just under the highest, and between."""
        rules, empty = self.rules, Stacks.empty(*self.rules.most.shape)
        yield empty
        top = max(0.0, min(rules.ilr_price_cap, highest_reserve_price - rules.price_tick))
        prices = floor_to(np.array([rules.price_tick, top, top / 30]).clip(0, top), rules.price_tick)
        for price in dict.fromkeys(prices) if rules.most[:, 1:].any() else ():
            stacks = empty
            for site, product in self.places():
                if product != BID:
                    width = floor_to(
                        self.payoff.limit[:, site, product].min(keepdims=True), rules.quantity_tick
                    )
                    stacks = stacks.with_stack(site, product, np.array([price]), width)
            yield stacks
