"""Cover every outcome with tiles, and halve them on request (docs/proof.md, lemma 14).

A *tile* is a box of the consumer's decisions in one scenario, with one of the market's integer choices and an
enclosure of that choice's prices there. Each outcome lies in a tile that has not been halved or dropped.
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from linopy_dr.plant.payoff import Payoff
from linopy_dr.plant.regions import majorant
from linopy_dr.pricemap.maps.choices import corners_of
from linopy_dr.pricemap.maps.live import LiveScenario
from linopy_dr.pricemap.maps.samples import Samples
from linopy_dr.pricemap.tiles.enclosures import Slopes, enclose, is_dearer, unknown_slopes
from linopy_dr.pricemap.tolerances import COST_NOISE
from linopy_dr.runtime.arrays import Floats, Ints
from linopy_dr.runtime.workers import Workers
from linopy_dr.stacks.arrays import BID

BEYOND = 1 / 16  # How far outside a box, as a share of the range, samples are taken to hem its prices in.
SCANNED_PER_SOLVE = 5000
JOINT_IN_FINES = 5  # Joint limits on prices take longest, so they must be worth this many times `fine`.
CUTS = 48  # About how many places a tile may be cut at.
LOOKS = 4.0 ** -np.arange(3)
HAIR = 1e-6
WHOLE, DROPPED = -1, -2  # In place of a tile's first half.
Table = TypeVar("Table", bound=tuple)


class Tiles(NamedTuple):
    """`low` and `high` are shares of each decision's range. Bit c of `rivals` says that choice c may be
    cheaper.

    `own` is an affine function of what clears and its prices that the plant's own profit does not exceed.
    `undercut` is the most that a corner gains from prices that a cheaper rival does not have.
    """

    scenario: Ints
    choice: Ints
    rivals: Ints
    low: Floats
    high: Floats
    slopes: Slopes
    own: Floats
    undercut: Floats
    first_half: Ints


def rows_of(table: Table, rows: Ints | slice | NDArray[np.bool_]) -> Table:
    return type(table)(*(rows_of(part, rows) if isinstance(part, tuple) else part[rows] for part in table))


def joined(tables: Sequence[Table]) -> Table:
    parts = zip(*tables, strict=True)
    return type(tables[0])(
        *(joined(part) if isinstance(part[0], tuple) else np.concatenate(part) for part in parts)
    )


def _write(table: tuple, rows: slice, new: tuple) -> None:
    for part, values in zip(table, new, strict=True):
        if isinstance(part, tuple):
            _write(part, rows, values)
        else:
            part[rows] = values


class Tiling:
    """All scenarios' tiles. Raises MappingError where a choice cannot clear in or just beyond its boxes.

    `fine` is an error in profit, in $/h, that is not worth any work. `attained[scenario]` is the best outcome
    seen at any corner, as what clears and then its prices, and `attained_profit` what it earns.
    """

    def __init__(self, scenarios: list[LiveScenario], payoff: Payoff, workers: Workers, fine: float) -> None:
        self.payoff, self.workers, self.fine, self.most = payoff, workers, fine, scenarios[0].most
        self.scale = np.where(self.most > 0, self.most, 1.0).ravel()
        self.is_ilr = np.arange(self.most.size) % self.most.shape[1] != BID
        self.signs = np.where(self.is_ilr, -1.0, 1.0)
        self.samples = [Samples(each.response(), each.choices.values, self.scale) for each in scenarios]
        self._choices = [each.choices for each in scenarios]
        self.attained = np.full((len(scenarios), 2 * self.most.size), np.nan)
        self.attained_profit = np.full(len(scenarios), -np.inf)
        self.tiles = self._priced(joined(list(workers.run_here(self._first, enumerate(scenarios)))))
        self.count = self.roots = len(self.tiles.scenario)

    @property
    def work(self) -> float:
        """In solves of the market.

        A tile takes about one, and more with more samples or corners.
        """
        solves = np.array([each.solved.cost.size for each in self.samples])
        made = np.bincount(self.tiles.scenario[: self.count], minlength=solves.size)
        return float(
            solves.sum() + made @ (1 + solves / SCANNED_PER_SOLVE) * 2.0 ** max(self.most.size - 3, 0)
        )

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
        look, first = (
            np.repeat(look, 2, axis=0),
            np.flatnonzero(np.diff(halves.scenario, prepend=-1, append=-1)),
        )
        parts = map(slice, first[:-1], first[1:])
        found = self.workers.run_here(self._settle, ((rows_of(halves, part), look[part]) for part in parts))
        new = self._priced(joined(list(found)))
        while self.count + len(new.scenario) > len(self.tiles.scenario):
            self.tiles = joined([self.tiles, self.tiles])
        _write(self.tiles, slice(self.count, self.count + len(new.scenario)), new)
        self.count += len(new.scenario)
        self.tiles.first_half[numbers] = self.count - len(new.scenario) + row

    def try_outcome(self, scenario: int, cleared: Floats) -> None:
        """Clear a hair to either side of a point, where prices are unique, and note the best."""
        samples, cleared = self.samples[scenario], cleared.reshape(self.most.shape)
        points = np.array([np.minimum(cleared, cleared[:, [BID]]) * (1 - 2 * HAIR)] * 2)
        points[..., BID] = (cleared[:, BID] * [[1 - HAIR], [1 + HAIR]]).clip(max=self.most[:, BID])
        choices = self._choices[scenario].near(points.reshape(2, -1) / self.scale)
        found = samples.at(
            np.tile(choices, 2), np.repeat(points.reshape(2, -1) / self.scale, choices.size, axis=0)
        )
        found = found.reshape(2, -1)
        self._note_best(scenario, found[[0, 1], samples.solved.cost[found].argmin(axis=1)])

    def _shrink_to_cap(self, low: Floats, high: Floats) -> None:
        """Drop most of each box's range where ILR must exceed the bid, but keep a width in every decision."""
        scale = self.scale.reshape(self.most.shape)
        low, high = low.reshape(-1, *scale.shape), high.reshape(-1, *scale.shape)
        spacing = 2 ** np.floor(np.log2((high - low) / CUTS + 2.0**-60))
        least = (np.floor((low * scale).max(axis=2, keepdims=True) / scale / spacing) * spacing)[..., BID]
        most = np.ceil((high * scale)[..., [BID]] / scale / spacing) * spacing
        low[..., BID] = np.maximum(low[..., BID], np.minimum(least, (high - spacing)[..., BID]))
        high[..., 1:] = np.minimum(high, np.maximum(most, low + spacing))[..., 1:]

    def _first(self, scenario: int, live: LiveScenario) -> Tiles:
        choices, samples, has_range = live.choices, self.samples[scenario], self.most.ravel() > 0
        choice, box = np.nonzero(choices.possible)
        low, high = choices.low[box] * has_range, choices.high[box] * has_range
        steepest = np.empty(low.shape)
        for each in range(len(choices.values)):
            # Within this wider box the cost lies between a tangent and its highest corner.
            own = choice == each
            outer = corners_of(low[own].min(axis=0)[None] - BEYOND, high[own].max(axis=0)[None] + BEYOND)[0]
            found = samples.at(np.full(len(outer), each), outer)
            cost, slope = samples.solved.cost[found], samples.solved.slope[:, found[0]]
            lowest = cost[0] + ((outer - outer[0]) * self.scale @ slope).min()
            steepest[own] = 2 * (cost.max() - lowest + COST_NOISE) / (BEYOND * self.scale)
        members = (choices.possible << np.arange(len(choices.values))[:, None]).sum(axis=0)
        tiles = Tiles(
            scenario=np.full(choice.size, scenario),
            choice=choice,
            rivals=members[box] & ~(1 << choice),
            low=low,
            high=high,
            slopes=unknown_slopes(-steepest, steepest, steepest),
            own=self.payoff.profit.linear[np.full(choice.size, scenario)],
            undercut=np.zeros(choice.size),
            first_half=np.full(choice.size, WHOLE),
        )
        return self._settle(tiles, np.zeros(low.shape, dtype=np.int64))

    def _settle(self, tiles: Tiles, look: Ints) -> Tiles:
        """Solve the corners of one scenario's new tiles, drop those that a rival beats, and enclose the
        others.
        """
        scenario, count, size = tiles.scenario[0], len(tiles.low), self.most.size
        samples, corners = self.samples[scenario], corners_of(tiles.low, tiles.high)
        tile, rival = np.nonzero(tiles.rivals[:, None] >> np.arange(len(samples.values)) & 1)
        looking, faces = _faces_beyond(tiles.low, tiles.high, look)
        places = np.concatenate([corners, corners * ~self.is_ilr, corners[tile], faces])
        choice = np.concatenate([tiles.choice, tiles.choice, rival, tiles.choice[looking]])
        found = samples.at(np.repeat(choice, places.shape[1]), places.reshape(-1, size)).reshape(
            places.shape[:2]
        )
        (own, unreserved, others, _), solved = (
            np.split(found, [count, 2 * count, 2 * count + tile.size]),
            samples.solved,
        )

        centre = (tiles.low + tiles.high) / 2 * self.scale
        weight = self.signs * (tiles.own[:, 1 + size :] - self.payoff.profit.rate[scenario] * centre)
        least, undercut = solved.cost[own], np.zeros(count)
        if tile.size:
            lead = ((solved.slope[:, own[tile]] - solved.slope[:, others]) * weight[tile].T[..., None]).sum(
                axis=0
            )
            np.maximum.at(
                undercut, tile, (lead * (solved.cost[others] < least[tile] - COST_NOISE)).max(axis=1)
            )
            np.minimum.at(least, tile, solved.cost[others])
            tiles.first_half[tile[is_dearer(solved, own[tile], others)]] = DROPPED
            beaten = is_dearer(solved, others, own[tile])
            np.bitwise_and.at(tiles.rivals, tile[beaten], ~(1 << rival[beaten]))
        self._note_best(scenario, np.unique(own[solved.cost[own] <= least + COST_NOISE / 10]))

        slopes, kept = unknown_slopes(tiles.slopes.low, tiles.slopes.high, weight), tiles.first_half == WHOLE
        enclosed = rows_of(slopes, kept)
        enclose(solved, own[kept], unreserved[kept], enclosed, self.is_ilr, JOINT_IN_FINES * self.fine)
        for part, values in zip(slopes, enclosed, strict=True):
            part[kept] = values
        return tiles._replace(slopes=slopes, undercut=undercut)

    def _note_best(self, scenario: int, samples: Ints) -> None:
        solved = self.samples[scenario].solved
        outcomes = np.hstack([solved.point[:, samples].T, solved.slope[:, samples].T * self.signs])
        cleared = outcomes[:, : self.most.size].reshape(-1, *self.most.shape)
        profit, allowed = self.payoff.at(np.array(scenario), outcomes)
        profit[~allowed | (cleared > cleared[..., [BID]]).any(axis=(1, 2))] = -np.inf
        if profit.max(initial=-np.inf) > self.attained_profit[scenario]:
            self.attained[scenario], self.attained_profit[scenario] = outcomes[profit.argmax()], profit.max()

    def _priced(self, tiles: Tiles) -> Tiles:
        """With the plant's own profit bounded, and without the tiles that break its limits."""
        ends = np.stack([tiles.slopes.low, tiles.slopes.high]) * self.signs
        low = np.hstack([tiles.low * self.scale, ends.min(axis=0)])
        own = majorant(
            self.payoff, tiles.scenario, low, np.hstack([tiles.high * self.scale, ends.max(axis=0)])
        )
        return tiles._replace(own=own, first_half=np.where(own[:, 0] > -np.inf, tiles.first_half, DROPPED))


def _faces_beyond(low: Floats, high: Floats, look: Ints) -> tuple[Ints, Floats]:
    """Copies of faces of the boxes, moved out to round places at several distances, and the box of each."""
    box, axis = np.nonzero(look)
    box, axis, spacing = np.repeat(box, LOOKS.size), np.repeat(axis, LOOKS.size), np.tile(LOOKS, box.size)
    width, side = high[box, axis] - low[box, axis], look[box, axis]
    spacing = BEYOND * spacing * np.minimum(1, 2 ** np.ceil(np.log2(width / (BEYOND * LOOKS[-1]) + 1e-3)))
    face = np.where(side > 0, high[box, axis], low[box, axis])
    low, high, row = low[box], high[box], np.arange(box.size)
    low[row, axis] = high[row, axis] = (side * np.floor(side * face / spacing + 1.5) * spacing).clip(
        -BEYOND, 1 + BEYOND
    )
    used = 2 * spacing >= np.minimum(width, BEYOND)
    return box[used], corners_of(low[used], high[used])
