"""Cover every outcome with tiles, and halve them on request (docs/proof.md, lemma 14).

A *tile* is a box of the consumer's decisions in one scenario, with one of the market's integer choices and an
enclosure of that choice's prices there. Each outcome lies in a tile that has not been halved or dropped.
"""

import numpy as np

from linopy_dr.plant.payoff import Payoff
from linopy_dr.plant.regions import majorant
from linopy_dr.pricemap.bound.outcomes import best_corners
from linopy_dr.pricemap.maps.live import LiveScenario
from linopy_dr.pricemap.maps.samples import scale_of
from linopy_dr.pricemap.tiles.enclosures import unknown_slopes
from linopy_dr.pricemap.tiles.settling import Seen, beside, first_tiles, settle
from linopy_dr.pricemap.tiles.table import DROPPED, WHOLE, Tiles, joined, rows_of, write
from linopy_dr.runtime.arrays import Floats, Ints
from linopy_dr.runtime.workers import Housed, Workers
from linopy_dr.stacks.arrays import BID

JOINT_IN_FINES = 5  # Joint limits on prices take longest, so they must be worth this many times `fine`.
CUTS = 8  # About how many places a tile may be cut at.


class Tiling:
    """All scenarios' tiles. Raises MappingError where a choice cannot clear in or just beyond its boxes.

    `fine` is an error in profit, in $/h, that is not worth any work. `attained[scenario]` is the best outcome
    seen at any corner, as what clears and then its prices, and `attained_profit` what it earns. `work` is
    counted in solves of the market.
    """

    def __init__(
        self,
        scenarios: list[Housed[LiveScenario]],
        payoff: Payoff,
        most: Floats,
        workers: Workers,
        fine: float,
    ) -> None:
        self.scenarios, self.payoff, self.most, self.workers, self.fine = (
            scenarios,
            payoff,
            most,
            workers,
            fine,
        )
        self.scale, self.work = scale_of(most), 0.0
        self.is_ilr = np.arange(most.size) % most.shape[1] != BID
        self.signs = np.where(self.is_ilr, -1.0, 1.0)
        self.attained = np.full((len(scenarios), 2 * most.size), np.nan)
        self.attained_profit = np.full(len(scenarios), -np.inf)
        tasks = ((live, s, payoff.profit.linear[s]) for s, live in enumerate(scenarios))
        first = joined(list(workers.run_housed(first_tiles, tasks)))
        self.tiles = self._settled(first, np.zeros(first.low.shape, dtype=np.int64))
        self.count = self.roots = len(self.tiles.scenario)

    def leaves(self, numbers: Ints) -> Ints:
        """The tiles that now cover what these did, in the same order."""
        while ((half := self.tiles.first_half[numbers]) != WHOLE).any():
            counts = np.where(half == WHOLE, 1, np.where(half == DROPPED, 0, 2))
            second = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
            numbers = np.repeat(np.where(half == WHOLE, numbers, half), counts) + second
        return numbers

    def halve(self, numbers: Ints, axis: Ints, look: Ints) -> None:
        """Halve tiles, which come in order of scenario.

        `look[tile, decision]` is a side to sample beyond, or 0.
        """
        halves, row = rows_of(self.tiles, np.repeat(numbers, 2)), 2 * np.arange(numbers.size)
        # Cut near where the cost bends, but at a round place, so that neighbours use the same samples.
        low, width = halves.low[row, axis], halves.high[row, axis] - halves.low[row, axis]
        spacing = 2 ** np.floor(np.log2(width / CUTS))
        cut = (low + width * halves.slopes.bend[row, axis]).clip(low + spacing, low + width - spacing)
        cut = np.round(cut / spacing) * spacing
        halves.high[row, axis] = halves.low[row + 1, axis] = cut
        self._shrink_to_cap(halves.low, halves.high)
        new = self._settled(halves, np.repeat(look, 2, axis=0))
        while self.count + len(new.scenario) > len(self.tiles.scenario):
            self.tiles = joined([self.tiles, self.tiles])
        write(self.tiles, slice(self.count, self.count + len(new.scenario)), new)
        self.count += len(new.scenario)
        self.tiles.first_half[numbers] = self.count - len(new.scenario) + row

    def try_outcomes(self, scenarios: Ints, cleared: Floats) -> None:
        """Look for better outcomes beside one point in each of these scenarios."""
        tasks = ((self.scenarios[s], point) for s, point in zip(scenarios, cleared, strict=True))
        self._note(scenarios, list(self.workers.run_housed(beside, tasks)))

    def _shrink_to_cap(self, low: Floats, high: Floats) -> None:
        """Drop most of each box's range where ILR must exceed the bid, but keep a width in every decision."""
        scale = self.scale.reshape(self.most.shape)
        low, high = low.reshape(-1, *scale.shape), high.reshape(-1, *scale.shape)
        spacing = 2 ** np.floor(np.log2((high - low) / CUTS + 2.0**-60))
        least = (np.floor((low * scale).max(axis=2, keepdims=True) / scale / spacing) * spacing)[..., BID]
        most = np.ceil((high * scale)[..., [BID]] / scale / spacing) * spacing
        low[..., BID] = np.maximum(low[..., BID], np.minimum(least, (high - spacing)[..., BID]))
        high[..., 1:] = np.minimum(high, np.maximum(most, low + spacing))[..., 1:]

    def _settled(self, tiles: Tiles, look: Ints) -> Tiles:
        centre, payoff = (tiles.low + tiles.high) / 2 * self.scale, self.payoff
        weight = self.signs * (
            tiles.own[:, 1 + self.most.size :] - payoff.profit.rate[tiles.scenario] * centre
        )
        tiles = tiles._replace(
            slopes=unknown_slopes(tiles.slopes.low, tiles.slopes.high, weight), undercut=np.zeros(len(weight))
        )
        first = np.flatnonzero(np.diff(tiles.scenario, prepend=-1, append=-1))
        scenarios, limit = tiles.scenario[first[:-1]], np.minimum(payoff.limit, self.most)
        tasks = (
            (self.scenarios[s], rows_of(tiles, part), look[part], limit[s], JOINT_IN_FINES * self.fine)
            for s, part in zip(scenarios, map(slice, first[:-1], first[1:]), strict=True)
        )
        found = list(self.workers.run_housed(settle, tasks))
        self._note(scenarios, [seen for _, seen in found])
        return self._priced(joined([each for each, _ in found]))

    def _note(self, scenarios: Ints, seen: list[Seen]) -> None:
        self.work += sum(each.work for each in seen)
        scenario = np.repeat(scenarios, [len(each.outcomes) for each in seen])
        outcomes = np.concatenate([each.outcomes for each in seen])
        outcomes[:, self.most.size :] *= self.signs
        self.note_outcomes(scenario, outcomes)

    def note_outcomes(self, scenario: Ints, outcomes: Floats) -> None:
        """Keep the best of these rows of what clears and its prices, which come in order of scenario."""
        if not scenario.size:
            return
        cleared = outcomes[:, : self.most.size].reshape(-1, *self.most.shape)
        profit, allowed = self.payoff.at(scenario, outcomes)
        profit[~allowed | (cleared > cleared[..., [BID]]).any(axis=(1, 2))] = -np.inf
        best = best_corners(profit, scenario)
        best = best[profit[best] > self.attained_profit[scenario[best]]]
        self.attained[scenario[best]], self.attained_profit[scenario[best]] = outcomes[best], profit[best]

    def _priced(self, tiles: Tiles) -> Tiles:
        """With the plant's own profit bounded, and without the tiles that break its limits."""
        ends = np.stack([tiles.slopes.low, tiles.slopes.high]) * self.signs
        low = np.hstack([tiles.low * self.scale, ends.min(axis=0)])
        own = majorant(
            self.payoff, tiles.scenario, low, np.hstack([tiles.high * self.scale, ends.max(axis=0)])
        )
        return tiles._replace(own=own, first_half=np.where(own[:, 0] > -np.inf, tiles.first_half, DROPPED))
