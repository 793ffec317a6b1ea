"""Cover every outcome with boxes, and bisect them on request (docs/proof.md, lemma 14).

Each outcome within the plant's limits lies in a leaf: a box that has not been bisected or dropped.
"""

import numpy as np

from linopy_dr.plant.regions import majorant
from linopy_dr.pricemap.bound import tuning
from linopy_dr.pricemap.bound.boxes.enclosures import ilr_mask, wide_enclosures
from linopy_dr.pricemap.bound.boxes.evaluation import evaluate, root_boxes
from linopy_dr.pricemap.bound.boxes.table import DROPPED, LEAF, Boxes
from linopy_dr.pricemap.bound.tables import best_rows, first_rows, joined, repeated, rows_of, write_rows
from linopy_dr.pricemap.value_function import OnDemandValueFunction
from linopy_dr.pricemap.value_function.samples import scale_of
from linopy_dr.runtime.arrays import Floats, Ints
from linopy_dr.stacks.arrays import BID


class Partition:
    """All scenarios' boxes. Raises MappingError where an assignment cannot clear in or just beyond its boxes.

    Attributes:
        upper: The range of the decisions, over (site, product).
        resolution: An error in profit, in $/h, that is not worth any work.
        boxes: The first `count` rows are in use, and the first `roots` cover everything.
        attained: For each scenario, the best outcome cleared so far, as what clears and then its prices.
        attained_profit: What that earns.
        work: In solves of the market.
    """

    def __init__(self, value_function: OnDemandValueFunction, resolution: float) -> None:
        self.scenarios = scenarios = value_function.scenarios
        self.payoff, self.workers = value_function.payoff, value_function.workers
        self.upper = upper = value_function.rules.upper
        self.resolution, self.work = resolution, 0.0
        self.scale, self.is_ilr = scale_of(upper), ilr_mask(upper)
        self.signs = np.where(self.is_ilr, -1.0, 1.0)  # From a slope of the cost to a price.
        self.attained = np.full((len(scenarios), 2 * upper.size), np.nan)
        self.attained_profit = np.full(len(scenarios), -np.inf)
        tasks = ((scenario, s, self.payoff.profit.linear[s]) for s, scenario in enumerate(scenarios))
        roots = joined(list(self.workers.run_housed(root_boxes, tasks)))
        self.boxes = self._evaluated(roots, np.zeros(roots.low.shape, dtype=np.int64))
        self.count = self.roots = len(roots.scenario)

    def leaves(self, numbers: Ints) -> Ints:
        """The boxes that now cover what these did, in the same order."""
        while ((first_half := self.boxes.first_half[numbers]) != LEAF).any():
            is_leaf = first_half == LEAF
            parent, half = repeated(np.select([is_leaf, first_half == DROPPED], [1, 0], 2))
            numbers = np.where(is_leaf, numbers, first_half)[parent] + half
        return numbers

    def bisect(self, numbers: Ints, axis: Ints, sides: Ints) -> None:
        """Bisect leaves, which come in order of scenario, each across its `axis`. `sides` is `evaluate`'s."""
        halves, first = rows_of(self.boxes, np.repeat(numbers, 2)), 2 * np.arange(numbers.size)
        # Near where the cost bends, but at a round place, so that neighbours share their samples.
        low, high = halves.low[first, axis], halves.high[first, axis]
        spacing = _round_spacing(high - low)
        bend = low + (high - low) * halves.enclosures.bend[first, axis]
        middle = np.round(bend.clip(low + spacing, high - spacing) / spacing) * spacing
        halves.high[first, axis] = halves.low[first + 1, axis] = middle
        self._shrink_to_cap(halves.low, halves.high)
        halves = self._evaluated(halves, np.repeat(sides, 2, axis=0))

        start, stop = self.count, self.count + len(halves.scenario)
        while stop > len(self.boxes.scenario):
            self.boxes = joined([self.boxes, self.boxes])
        write_rows(self.boxes, slice(start, stop), halves)
        self.count = stop
        self.boxes.first_half[numbers] = start + first  # Last, so that Ctrl-C leaves a partition.

    def note_outcomes(self, scenario: Ints, outcomes: Floats) -> None:
        """Keep the best of these rows of what clears and its prices, which come in order of scenario."""
        if not scenario.size:
            return
        cleared = outcomes[:, : self.upper.size].reshape(-1, *self.upper.shape)
        is_over_cap = (cleared > cleared[..., [BID]]).any(axis=(1, 2))
        profit, is_allowed = self.payoff.at(scenario, outcomes)
        profit[~is_allowed | is_over_cap] = -np.inf
        best = best_rows(profit, scenario)
        best = best[profit[best] > self.attained_profit[scenario[best]]]
        self.attained[scenario[best]], self.attained_profit[scenario[best]] = outcomes[best], profit[best]

    def _shrink_to_cap(self, low: Floats, high: Floats) -> None:
        """Drop most of each box's range where ILR must exceed the bid, but keep a width in every decision."""
        scale = self.scale.reshape(self.upper.shape)
        low, high = low.reshape(-1, *scale.shape), high.reshape(-1, *scale.shape)
        spacing = _round_spacing(high - low)
        least_bid = np.floor((low * scale).max(axis=2, keepdims=True) / scale / spacing) * spacing
        most_ilr = np.ceil((high * scale)[..., [BID]] / scale / spacing) * spacing
        low[..., BID] = np.maximum(low, np.minimum(least_bid, high - spacing))[..., BID]
        high[..., 1:] = np.minimum(high, np.maximum(most_ilr, low + spacing))[..., 1:]

    def _evaluated(self, boxes: Boxes, sides: Ints) -> Boxes:
        payoff, centre = self.payoff, (boxes.low + boxes.high) / 2 * self.scale
        per_price = boxes.own_profit[:, 1 + self.upper.size :] - payoff.profit.rate[boxes.scenario] * centre
        inherited = wide_enclosures(boxes.enclosures.low, boxes.enclosures.high, self.signs * per_price)
        boxes = boxes._replace(enclosures=inherited, rival_error=np.zeros(len(centre)))

        first = first_rows(boxes.scenario)
        scenarios, parts = boxes.scenario[first], map(slice, first, [*first[1:], None])
        upper, resolution = (
            np.minimum(payoff.upper, self.upper),
            tuning.JOINT_IN_RESOLUTIONS * self.resolution,
        )
        tasks = (
            (self.scenarios[s], rows_of(boxes, rows), sides[rows], upper[s], resolution)
            for s, rows in zip(scenarios, parts, strict=True)
        )
        evaluated, cleared, work = zip(*self.workers.run_housed(evaluate, tasks), strict=True)
        self.work += sum(work)
        outcomes = np.concatenate(cleared)
        outcomes[:, self.upper.size :] *= self.signs
        self.note_outcomes(np.repeat(scenarios, [len(each) for each in cleared]), outcomes)
        return self._with_own_profit(joined(evaluated))

    def _with_own_profit(self, boxes: Boxes) -> Boxes:
        """With the plant's own profit overestimated, and without the boxes that break its limits."""
        prices = np.stack([boxes.enclosures.low, boxes.enclosures.high]) * self.signs
        low = np.hstack([boxes.low * self.scale, prices.min(axis=0)])
        high = np.hstack([boxes.high * self.scale, prices.max(axis=0)])
        own_profit = majorant(self.payoff, boxes.scenario, low, high)
        is_allowed = own_profit[:, 0] > -np.inf
        return boxes._replace(
            own_profit=own_profit, first_half=np.where(is_allowed, boxes.first_half, DROPPED)
        )


def _round_spacing(width: Floats) -> Floats:
    """A power of two that divides each width into a few parts. It is tiny where there is no width."""
    return 2 ** np.floor(np.log2(np.maximum(width / tuning.BISECTION_PLACES, 2.0**-60)))
