"""A local optimum by block coordinate ascent: each stack in turn becomes the best response to the others.

The best response is a longest path (`paths.py`) on a lattice (`lattice.py`), against the residual supply
curves that the other stacks leave (`profit_curves.py`).

A new way to bid is a subclass of `Search` that overrides `value` and `best_for`, as in `nonconvex.py` and
`blocks.py`. `PriceMapMethod.search` chooses among them.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import takewhile
from typing import Any, TypeVar

import numpy as np

from linopy_dr.case.blocks import SAME_LOAD
from linopy_dr.plant.payoff import Payoff
from linopy_dr.pricemap.search import tuning
from linopy_dr.pricemap.search.crossings import crossings
from linopy_dr.pricemap.search.lattice import beside, candidates
from linopy_dr.pricemap.search.paths import Path, edge_weights, longest_path, path_of, stack_value, with_path
from linopy_dr.pricemap.search.profit_curves import ProfitCurves, Tail, profits_of, with_profit, with_tail
from linopy_dr.pricemap.value_function.curves import TIE_RANGE, CurveSource, SupplyCurves
from linopy_dr.runtime.arrays import Floats
from linopy_dr.stacks.arrays import BID, DECIMALS, Stacks
from linopy_dr.stacks.rules import Rules, floor_to

T = TypeVar("T")
ROUNDING = 1e-10  # The share of a profit that floating point may lose.


@dataclass(frozen=True, order=True)
class Scored:
    """Stacks and their expected or risk-adjusted profit, less a penalty for any tie. Ordered by that."""

    value: float
    stacks: Stacks = field(compare=False)


@dataclass
class Search:
    """The search for divisible tranches, in a market whose cost is convex.

    Its methods take all the `stacks`, and the `site` and `product` of the one that is to change.

    Attributes:
        curves: Gives the residual supply curves that a stack faces.
        payoff: The profit to maximise.
        rules: What may be submitted.
        keep_going: Once this is false, each loop ends as soon as it has an answer.
        worthwhile: The share of the profit that a change of stack must gain.
        random: Draws the lattices. It is seeded, so that a run can be repeated.
        tail: The worst tail that the curves count. By default, that of the stacks in hand.
        sees_ilr_ties: Whether `score` looks along the ILR stacks, whose curves change with every bid.
    """

    curves: CurveSource
    payoff: Payoff
    rules: Rules
    keep_going: Callable[[], bool] = lambda: True
    worthwhile: float = tuning.WORTHWHILE
    random: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))
    tail: Tail | None = None
    sees_ilr_ties: bool = True
    _derived: dict[tuple[str, int, int], tuple[object, Payoff, float, Any]] = field(default_factory=dict)

    def improve(
        self, stacks: Stacks, size: int = tuning.QUICK, first: int = 0, rounds: int = tuning.MOST_ROUNDS
    ) -> Scored:
        """Take the stacks in turn until none gains.

        Args:
            stacks: The start. They need not keep the rules.
            size: The lattice's lines along each axis.
            first: Which of `places` goes first, counting round them.
            rounds: The most turns that each stack gets.
        """
        places, idle = self.places(), 0
        for turn in range(rounds * len(places)):
            found, gained = self.respond(stacks, *places[(first + turn) % len(places)], size)
            stacks = found.stacks
            idle = 0 if gained else idle + 1
            all_keep_rules = turn + 1 >= len(places)
            if idle == len(places) or (all_keep_rules and not self.keep_going()):
                break
        return self.score(stacks)

    def respond(self, stacks: Stacks, site: int, product: int, size: int) -> tuple[Scored, bool]:
        """The best stack found on a lattice of this size, and whether it replaces the present one."""
        present = self.value(stacks, site, product)
        enough = present + self.worthwhile * self.rules.magnitude(present)
        keeps_rules = self.rules.allows(stacks.stack(site, product)[1], product)
        for found in self._responses(stacks, site, product, size):
            if found.value > enough or not keeps_rules:
                return found, True
        return Scored(present, stacks), False

    def best_for(self, stacks: Stacks, site: int, product: int, size: int) -> Scored:
        """The best stack on a lattice of this size, in place of the present one."""
        curves = self.profit_curves(stacks, site, product)
        xs, ys = self.lattice(curves, stacks, site, product, size)
        path = self.longest(*self.weights(curves, xs, ys, site, product), xs, ys, product)
        return Scored(stack_value(curves, *path), with_path(stacks, site, product, path))

    def _responses(self, stacks: Stacks, site: int, product: int, size: int) -> Iterator[Scored]:
        """With a weight on risk, there is one for each guess at the worst tail, the likeliest first."""
        found = self.best_for(stacks, site, product, size)
        if not (risk := self.payoff.risk):
            yield found
            return

        def assuming(tail: Tail) -> Scored:
            changed = replace(self, tail=tail).best_for(stacks, site, product, size).stacks
            return Scored(self.value(changed, site, product), changed)

        # A fixed threshold holds the stacks near it. Fixed shares let all of the profits rise or fall.
        profits, probability = self.profits(stacks, site, product), self.payoff.probability
        yield max(found, assuming(risk.shares(profits, probability)))
        best_profits = profits_of(self._risky_curves(stacks, site, product).best_gains(), self.payoff)
        present, highest = risk.threshold(profits, probability), risk.threshold(best_profits, probability)
        if highest > present:
            yield assuming(present + (highest - present) * self.random.random() ** 2)

    def starts(self, highest_reserve_price: float) -> Iterator[Stacks]:
        """No ILR, then all of it at the lowest price, just under the highest, and between."""
        rules, empty = self.rules, Stacks.empty(*self.rules.upper.shape)
        yield empty
        top = max(0.0, min(rules.ilr_price_cap, highest_reserve_price - rules.price_tick))
        prices = np.array([rules.price_tick, top, top * tuning.MIDDLE_START]).clip(0, top)
        widths = floor_to(self.payoff.upper.min(axis=0), rules.quantity_tick)
        reserves = [place for place in self.places() if place[1] != BID]
        for price in dict.fromkeys(floor_to(prices, rules.price_tick)) if reserves else ():
            stacks = empty
            for place in reserves:
                stacks = stacks.with_stack(*place, np.array([price]), np.array([widths[place]]))
            yield stacks

    def places(self) -> list[tuple[int, int]]:
        """Each (site, product) that has anything to submit. Every bid counts, so that there is one."""
        upper = self.rules.upper
        return [(site, p) for site, p in np.ndindex(upper.shape) if p == BID or upper[site, p] > 0]

    def attempts(self, most: int) -> Iterator[int]:
        """Count up to `most`, or until the search must stop. There is always a first attempt."""
        return takewhile(lambda attempt: attempt == 0 or self.keep_going(), range(most))

    # What stacks are worth

    def value(self, stacks: Stacks, site: int, product: int) -> float:
        """The objective as seen along one stack, which alone shows that stack's own ties."""
        return stack_value(self.profit_curves(stacks, site, product), *self.path(stacks, site, product))

    def score(self, stacks: Stacks) -> Scored:
        """The objective, less the penalty of the stack whose ties are worst."""
        places = (place for place in self.places() if self.sees_ilr_ties or place[1] == BID)
        return Scored(min(self.value(stacks, *place) for place in places), stacks)

    def least(self, value: float, margin: float = 0.0) -> float:
        """What stacks must be worth to lose no more than rounding, and the share `margin` of `value`."""
        return value - (margin + ROUNDING) * self.rules.magnitude(value)

    def gains(self, curves: ProfitCurves, stacks: Stacks, site: int, product: int) -> Floats:
        """Each scenario's gain where the stack meets its `curves`, with any tie settled against it."""
        return crossings(curves, self.path(stacks, site, product)).lowest

    def profits(self, stacks: Stacks, site: int, product: int) -> Floats:
        """Each scenario's profit that bears risk."""
        risky = self._risky_curves(stacks, site, product)
        return profits_of(self.gains(risky, stacks, site, product), self.payoff)

    def predicted(self, stacks: Stacks) -> float | None:
        """What a replay of the stacks should show, or None if that rests on a tie."""
        supply = self.curves(stacks, 0, BID)
        untied = supply._replace(table=supply.table.copy())
        untied.table[:, TIE_RANGE] = 0
        mean = self.gains(self.with_profit(untied, self.payoff), stacks, 0, BID).sum()
        unpenalised = mean - self.payoff.risk.cost(self.profits(stacks, 0, BID), self.payoff.probability)
        value = self.value(stacks, 0, BID)
        return value if value >= self.least(unpenalised, tuning.WORTHWHILE) else None

    # The curves that a stack faces

    def with_profit(self, supply: SupplyCurves, payoff: Payoff) -> ProfitCurves:
        return with_profit(supply, payoff)

    def true_curves(self, stacks: Stacks, site: int, product: int) -> ProfitCurves:
        """The market's own curves, with gains that sum to the objective."""
        supply, payoff = self.curves(stacks, site, product), self.payoff
        plain = self.cached(("plain", site, product), supply, lambda: self.with_profit(supply, payoff))
        if not payoff.risk:
            return plain
        risky = self._risky_curves(stacks, site, product).gain
        if self.tail is not None:
            return with_tail(plain, risky, payoff, self.tail)
        threshold = payoff.risk.threshold(self.profits(stacks, site, product), payoff.probability)
        return self.cached(
            ("tail", site, product), plain, lambda: with_tail(plain, risky, payoff, threshold), threshold
        )

    def profit_curves(self, stacks: Stacks, site: int, product: int) -> ProfitCurves:
        """The curves that the longest path is found on. In a convex market they are the true ones."""
        return self.true_curves(stacks, site, product)

    def guides(self, stacks: Stacks, site: int, product: int) -> list[ProfitCurves]:
        """Curves whose longest path may earn what it seems to, the surest first."""
        return [self.profit_curves(stacks, site, product)]

    def _risky_curves(self, stacks: Stacks, site: int, product: int) -> ProfitCurves:
        """With the gains before any multiplier on the expected energy, which bears no risk."""
        supply = self.curves(stacks, site, product)
        payoff = self.payoff.own if self.payoff.risk else self.payoff
        name = "plain" if payoff is self.payoff else "risky"
        return self.cached((name, site, product), supply, lambda: self.with_profit(supply, payoff))

    def cached(self, key: tuple[str, int, int], source: object, make: Callable[[], T], at: float = 0.0) -> T:
        """`make()`, or what it last gave for this `key`, with the same `source`, payoff and `at`."""
        known = self._derived.get(key)
        if known is None or known[0] is not source or known[1] is not self.payoff or known[2] != at:
            known = self._derived[key] = (source, self.payoff, at, make())
        return known[3]

    # The lattice, and the paths on it that keep the rules

    def upper(self, stacks: Stacks, site: int, product: int) -> float:
        """How many MW a stack may hold. ILR beyond the whole bid could never clear."""
        room = np.inf if product == BID or not self.rules.linked else stacks.width[site, BID].sum()
        return float(floor_to(min(self.rules.upper[site, product], room), self.rules.quantity_tick))

    def path(self, stacks: Stacks, site: int, product: int) -> Path:
        """The stack's path, as far as it can clear."""
        level, end = path_of(stacks, site, product)
        end = np.minimum(end, self.upper(stacks, site, product))
        has_width = np.diff(end, prepend=0) > 0
        return level[has_width], end[has_width]

    def lattice(
        self, curves: ProfitCurves, stacks: Stacks, site: int, product: int, size: int
    ) -> tuple[Floats, Floats]:
        """About `size` quantities and as many levels that suit the `curves`, and the stack's own."""
        rules, (level, end) = self.rules, self.path(stacks, site, product)
        quantities, levels = candidates(curves, rules.quantity_tick, rules.price_tick)
        xs = np.concatenate([quantities.sample(end, size, self.random), end])
        if rules.min_tranche:  # A corner that matters may be the start of the narrowest tranche, or its end.
            anchors = np.concatenate([xs[::3], end, [0, self.upper(stacks, site, product)]])
            narrowest = -floor_to(-rules.min_tranche, rules.quantity_tick)  # Rounded up.
            xs = np.concatenate([xs, anchors - narrowest, anchors + narrowest]).round(DECIMALS)
        outside = beside(np.array([curves.y.min(), curves.y.max()]), rules.price_tick, np.array([-1, 1]))
        ys = np.concatenate([levels.sample(level, size, self.random), level, outside])
        return self.within_rules(xs, ys, stacks, site, product)

    def within_rules(
        self, xs: Floats, ys: Floats, stacks: Stacks, site: int, product: int
    ) -> tuple[Floats, Floats]:
        """The quantities `xs` and levels `ys` within the stack's limits, and lines at those limits."""
        upper = self.upper(stacks, site, product)
        just_under = np.round(upper - self.rules.quantity_tick, DECIMALS)
        xs = np.concatenate([xs, [0, upper, just_under]]).clip(0, upper)
        if product != BID:
            ys = ys.clip(0, self.rules.highest_ilr_price)
        return np.unique(xs + 0.0), np.unique(ys + 0.0)  # Adding zero turns -0.0 into 0.0.

    def weights(
        self, curves: ProfitCurves, xs: Floats, ys: Floats, site: int, product: int
    ) -> tuple[Floats, Floats]:
        """As `edge_weights`."""
        return edge_weights(curves, xs, ys)

    def longest(self, across: Floats, up: Floats, xs: Floats, ys: Floats, product: int) -> Path:
        """The best path under these `edge_weights` that keeps the product's rules."""
        narrowest = self.rules.min_tranche - SAME_LOAD
        begins = np.searchsorted(xs, xs - narrowest, side="right") if narrowest > SAME_LOAD else None
        rows, columns = longest_path(across, up, self.rules.tranches(product), begins)
        return ys[rows], xs[columns]
