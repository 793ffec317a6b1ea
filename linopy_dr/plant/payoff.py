"""The consumer's profit and limits in each scenario, as an explicit function of the outcome.

An outcome is a vector: what clears, site by site (the bid, then each class of ILR), and then their prices.
An affine function of it is a row: its constant, then its coefficients. The profit is

    linear(outcome) - sum(rate * price * cleared) + a sum of parts,

where a part is the best of the modes whose limits hold, and a mode is the lowest of its facets. A part
is a group of the plant's own variables, and a mode is one assignment of its integers.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from linopy_dr.plant.risk import NEUTRAL, Risk
from linopy_dr.plant.tuning import ADMITTED, LEAST_EXCESS, ON_UNSEEN, OVER_LIMIT
from linopy_dr.runtime.arrays import Floats, Ints
from linopy_dr.runtime.jit import inner, kernel
from linopy_dr.stacks.arrays import BID

JUST_INSIDE, JUST_OUTSIDE = 0.8 * ADMITTED, 1.2 * ADMITTED
NO_PART = 0
FACETS, LIMITS, END = range(3)


class Region(NamedTuple):
    """A critical region, on which one facet is a mode's lowest: where its `half_spaces` are at upper zero."""

    facet: Floats
    half_spaces: Floats
    vertices: Floats


class Mode(NamedTuple):
    """`limits` are at upper zero where the mode is possible, and have 1 as their largest coefficient."""

    limits: Floats
    regions: list[Region]


Part = list[Mode]


class Profit(NamedTuple):
    """For the kernels. `parts[scenario]` numbers its parts: the first limits its load and ILR.

    Part p has the modes from `first_mode[p]` to `first_mode[p + 1]`. In `rows`, a mode's facets begin at
    `spans[mode, FACETS]`, and its limits at `spans[mode, LIMITS]`.
    """

    probability: Floats
    linear: Floats
    rate: Floats
    parts: Ints
    first_mode: Ints
    spans: Ints
    rows: Floats
    over_limit: float
    bends_with_price: bool


class Overestimator(NamedTuple):
    """A simple profit that is nowhere below the true one, over (scenario, site, ...).

    The site pays the energy price on `exposure` plus its cleared bid, and is paid for its ILR. It earns
    `fixed`, and `block_value[b]` on the cleared bid from `block_end[b - 1]` to `block_end[b]`.
    """

    fixed: Floats
    exposure: Floats
    block_end: Floats
    block_value: Floats

    def worth(self, bid: Floats, scenario: Any = slice(None)) -> Floats:
        """What each site earns before paying for energy, at cleared bids over (..., site)."""
        filled = np.diff(np.minimum(bid[..., None], self.block_end[scenario]), prepend=0, axis=-1)
        return self.fixed[scenario] + (self.block_value[scenario] * filled).sum(axis=-1)


@dataclass(frozen=True)
class Payoff:
    """What clears must lie between `lower` and `upper`, over (scenario, site, product).

    `obstacle` says why the profit is only approximate, if it is; no bound then follows from it.
    """

    profit: Profit
    part_list: list[Part]
    overestimator: Overestimator
    lower: Floats
    upper: Floats
    obstacle: str | None = None
    risk: Risk = NEUTRAL
    uncharged: "Payoff | None" = None

    @property
    def own(self) -> "Payoff":
        """Before any price on its load, which is on the expected energy and so bears no risk."""
        return self.uncharged or self

    @property
    def probability(self) -> Floats:
        return self.profit.probability

    @property
    def size(self) -> int:
        """The length of an outcome."""
        return self.profit.linear.shape[1] - 1

    def at(self, scenario: Ints, outcomes: Floats) -> tuple[Floats, np.ndarray]:
        """The profit at outcomes over (point, coordinate), and whether each keeps its scenario's limits."""
        earned, excess = np.empty(len(outcomes)), np.empty(len(outcomes))
        scenario = np.ascontiguousarray(np.broadcast_to(scenario, earned.shape), np.int64).copy()
        _earn_all(self.profit, scenario, np.array(outcomes, float, order="C"), earned, excess)
        return earned, excess == 0

    def charged(self, charge: Floats, firm: Floats) -> "Payoff":
        """Less a price on all load, over (site) or (scenario, site). `firm` is the firm load over both."""
        linear, overestimator = self.profit.linear.copy(), self.overestimator
        linear[:, 0] -= (firm * charge).sum(axis=1)
        linear[:, 1 + BID : 1 + self.size // 2 : self.upper.shape[2]] -= charge
        overestimator = overestimator._replace(
            fixed=overestimator.fixed - firm * charge,
            block_value=overestimator.block_value - charge[..., None],
        )
        return replace(
            self, profit=self.profit._replace(linear=linear), overestimator=overestimator, uncharged=self.own
        )

    def weighted(self, weights: Floats) -> "Payoff":
        """The plain mean under other probabilities."""
        return replace(self, profit=self.profit._replace(probability=weights), risk=NEUTRAL, uncharged=None)

    def imagined(self, copies: int, share: float) -> "Payoff":
        """Each scenario several times in a row, together as likely as `share` of it, with lenient limits."""
        chosen, profit = np.repeat(np.arange(len(self.upper)), copies), self.profit
        parts = profit.parts[chosen]
        parts[:, 0] = NO_PART
        highest_value = float(self.overestimator.block_value.max(initial=0))
        return replace(
            self,
            profit=profit._replace(
                probability=profit.probability[chosen] * share / copies,
                linear=profit.linear[chosen],
                rate=profit.rate[chosen],
                parts=parts,
                over_limit=max(ON_UNSEEN, highest_value / 100) * share,
            ),
            overestimator=Overestimator(*(array[chosen] for array in self.overestimator)),
            lower=self.lower[chosen],
            upper=self.upper[chosen],
            risk=NEUTRAL,
            uncharged=None,
        )


def tabulate(
    probability: Floats, linear: Floats, rate: Floats, parts: Ints, listed: Sequence[Part], stake: float = 0.0
) -> Profit:
    """`parts` are numbers in `listed`. `stake` is about the most that the plant's load is worth, in $/h."""
    modes = [mode for part in listed for mode in part]
    blocks = [
        rows for mode in modes for rows in (np.array([region.facet for region in mode.regions]), mode.limits)
    ]
    starts, rows = np.cumsum([0, *map(len, blocks)]), np.concatenate(blocks)
    return Profit(
        probability=np.array(probability, float),
        linear=np.ascontiguousarray(linear),
        rate=np.ascontiguousarray(rate),
        parts=np.ascontiguousarray(parts, np.int64),
        first_mode=np.cumsum([0, *map(len, listed)]),
        spans=np.column_stack([starts[:-1:2], starts[1::2], starts[2::2]]),
        rows=rows,
        over_limit=max(OVER_LIMIT, 100 * stake / LEAST_EXCESS),  # Prices can be far above its value.
        bends_with_price=bool(rows[:, 1 + rate.shape[1] :].any()),
    )


def plain_payoff(value: float, upper: Floats) -> Payoff:
    """One scenario of sites that value load alike, up to `upper` over (site, product)."""
    is_load, size = np.arange(upper.size) % upper.shape[1] == BID, 2 * upper.size
    limits = np.column_stack([-upper.ravel(), np.eye(upper.size, size)])
    parts = [limits_part(limits[:0]), limits_part(limits)]
    linear = np.concatenate([[0], value * is_load, np.zeros(upper.size)])
    profit = tabulate(
        np.ones(1), linear[None], np.where(is_load, 1.0, -1.0)[None], np.ones((1, 1), int), parts
    )
    nothing, ends = np.zeros((1, len(upper))), upper[None, :, [BID]]
    overestimator = Overestimator(nothing, nothing, ends, np.full(ends.shape, value))
    return Payoff(profit, parts, overestimator, np.zeros_like(upper[None]), upper[None])


def limits_part(limits: Floats) -> Part:
    """A part that earns nothing."""
    width = limits.shape[1]
    return [Mode(limits, [Region(np.zeros(width), limits, np.zeros((1, width - 1)))])]


@inner
def _affine(rows: Floats, row: int, outcome: Floats) -> float:
    total = rows[row, 0]
    for coordinate in range(outcome.size):
        total += rows[row, 1 + coordinate] * outcome[coordinate]
    return total


@inner
def _mode_at(profit: Profit, mode: int, outcome: Floats) -> tuple[float, float, int]:
    """By how much the mode's limits are broken, what it earns, and by which facet."""
    excess, least, facet = 0.0, np.inf, 0
    for row in range(profit.spans[mode, FACETS], profit.spans[mode, END]):
        height = _affine(profit.rows, row, outcome)
        if row >= profit.spans[mode, LIMITS]:
            excess += height if height > ADMITTED else 0.0
        elif height < least:
            least, facet = height, row
    return excess, least, facet


@inner
def earn(profit: Profit, scenario: int, outcome: Floats) -> tuple[float, float]:
    """The profit, and how far the outcome lies beyond the limits."""
    decisions = outcome.size // 2
    total, excess = _affine(profit.linear, scenario, outcome), 0.0
    for decision in range(decisions):
        total -= profit.rate[scenario, decision] * outcome[decision] * outcome[decisions + decision]
    for part in profit.parts[scenario]:
        nearest, best = np.inf, -np.inf
        for mode in range(profit.first_mode[part], profit.first_mode[part + 1]):
            broken, earned, _ = _mode_at(profit, mode, outcome)
            if broken < nearest or (broken == nearest and earned > best):
                nearest, best = broken, earned
        total, excess = total + best, excess + nearest
    return total, excess


@inner
def _crossing(start: float, end: float, after: float, soonest: float) -> float:
    """Where a line from `start` to `end` is zero, if that lies between `after` and `soonest`."""
    share = start / (start - end) if start * end < 0 else 1.0
    return share if after < share < soonest else soonest


@inner
def next_bend(
    profit: Profit, scenario: int, first: Floats, last: Floats, share: float, ahead: Floats
) -> float:
    """The next share of the way from one outcome to another at which the profit bends or jumps, or else 1.

    A jump, at a limit, gets a point on each side of it. `ahead` is room for one outcome.
    """
    rows, spans, soonest, past = profit.rows, profit.spans, 1.0, share + 1e-10
    for coordinate in range(ahead.size):
        ahead[coordinate] = first[coordinate] + past * (last[coordinate] - first[coordinate])
    for part in profit.parts[scenario]:
        modes = range(profit.first_mode[part], profit.first_mode[part + 1])
        for mode in modes:
            for row in range(spans[mode, LIMITS], spans[mode, END]):
                start, end = _affine(rows, row, first), _affine(rows, row, last)
                soonest = _crossing(start - JUST_INSIDE, end - JUST_INSIDE, share, soonest)
                soonest = _crossing(start - JUST_OUTSIDE, end - JUST_OUTSIDE, share, soonest)
        if len(modes) == 1 and spans[modes.start, LIMITS] - spans[modes.start, FACETS] == 1:
            continue
        best, leader = -np.inf, -1
        for mode in modes:
            broken, earned, facet = _mode_at(profit, mode, ahead)
            if not broken and earned > best:
                best, leader = earned, facet
        for mode in modes:
            broken, _, facet = _mode_at(profit, mode, ahead)
            if broken:
                continue
            start, end = _affine(rows, facet, first), _affine(rows, facet, last)
            # Another of its facets may pass below this one, or this one above the best mode's.
            for row in range(spans[mode, FACETS], spans[mode, LIMITS] + 1):
                other = row if row < spans[mode, LIMITS] else leader
                apart = start - _affine(rows, other, first), end - _affine(rows, other, last)
                soonest = _crossing(apart[0], apart[1], past, soonest)
    return soonest


@kernel
def _earn_all(profit: Profit, scenario: Ints, outcomes: Floats, earned: Floats, excess: Floats) -> None:
    for point in range(len(outcomes)):
        earned[point], excess[point] = earn(profit, scenario[point], outcomes[point])
