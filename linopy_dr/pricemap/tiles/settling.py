"""The work on one scenario's tiles that needs its market. It runs wherever that scenario is housed."""

from typing import NamedTuple

import numpy as np

from linopy_dr.pricemap.maps.choices import corners_of
from linopy_dr.pricemap.maps.live import LiveScenario
from linopy_dr.pricemap.tiles.enclosures import enclose, is_dearer, unknown_slopes
from linopy_dr.pricemap.tiles.holds import STEPS, note_holds
from linopy_dr.pricemap.tiles.table import DROPPED, WHOLE, Tiles
from linopy_dr.pricemap.tolerances import COST_NOISE
from linopy_dr.runtime.arrays import Floats, Ints
from linopy_dr.stacks.arrays import BID

BEYOND = 1 / 16  # How far outside a box, as a share of the range, samples are taken to hem its prices in.
SCANNED_PER_SOLVE = 5000
LOOKS = 4.0 ** -np.arange(3)
HAIR = 1e-6


class Seen(NamedTuple):
    """Rows of what clears and the cost's slopes there, with the cheapest choice; and the work, in solves."""

    outcomes: Floats
    work: float


def first_tiles(live: LiveScenario, scenario: int, own: Floats) -> Tiles:
    """A tile for each box and each choice that is possible there, with only a wide range of slopes."""
    choices, samples, has_range = live.choices, live.samples, live.most.ravel() > 0
    choice, box = np.nonzero(choices.possible)
    low, high = choices.low[box] * has_range, choices.high[box] * has_range
    steepest = np.empty(low.shape)
    for each, number in enumerate(samples.numbered(choices.values)):
        # Within this wider box the cost lies between a tangent and its highest corner.
        rows = choice == each
        outer = corners_of(low[rows].min(axis=0)[None] - BEYOND, high[rows].max(axis=0)[None] + BEYOND)[0]
        found = samples.at(np.full(len(outer), number), outer)
        cost, slope = samples.solved.cost[found], samples.solved.slope[:, found[0]]
        lowest = cost[0] + ((outer - outer[0]) * samples.scale @ slope).min()
        steepest[rows] = 2 * (cost.max() - lowest + COST_NOISE) / (BEYOND * samples.scale)
    members = (choices.possible << np.arange(len(choices.values))[:, None]).sum(axis=0)
    return Tiles(
        scenario=np.full(choice.size, scenario),
        choice=choice,
        rivals=members[box] & ~(1 << choice),
        low=low,
        high=high,
        slopes=unknown_slopes(-steepest, steepest, steepest),
        own=np.tile(own, (choice.size, 1)),
        undercut=np.zeros(choice.size),
        hold=np.full((*low.shape, STEPS.size, 2), [0.0, np.inf]),
        first_half=np.full(choice.size, WHOLE),
    )


def settle(live: LiveScenario, tiles: Tiles, look: Ints, limit: Floats, fine: float) -> tuple[Tiles, Seen]:
    """Solve the corners of new tiles, drop those that a rival beats, and enclose the prices of the others.

    `look[tile, decision]` is a side to sample beyond, or 0. The tiles need hold only what is within `limit`.
    """
    samples, count, size = live.samples, len(tiles.low), live.most.size
    numbers, before = samples.numbered(live.choices.values), samples.solved.cost.size
    corners, planes = corners_of(tiles.low, tiles.high), live.planes.get(limit.tobytes())
    is_ilr = np.arange(size) % live.most.shape[1] != BID
    tile, rival = np.nonzero(tiles.rivals[:, None] >> np.arange(numbers.size) & 1)
    looking, faces = _faces_beyond(tiles.low, tiles.high, look * (planes is None))
    places = np.concatenate([corners, corners * ~is_ilr, corners[tile], faces])
    choice = numbers[np.concatenate([tiles.choice, tiles.choice, rival, tiles.choice[looking]])]
    found = samples.at(np.repeat(choice, places.shape[1]), places.reshape(-1, size)).reshape(places.shape[:2])
    own, unreserved, others = found[:count], found[count : 2 * count], found[2 * count :][: tile.size]
    solved = samples.solved

    least = solved.cost[own]
    if tile.size:
        apart = solved.slope[:, own[tile]] - solved.slope[:, others]
        lead = (apart * tiles.slopes.weight[tile].T[..., None]).sum(axis=0)
        is_cheaper = solved.cost[others] < least[tile] - COST_NOISE
        np.maximum.at(tiles.undercut, tile, (lead * is_cheaper).max(axis=1))
        np.minimum.at(least, tile, solved.cost[others])
        tiles.first_half[tile[is_dearer(solved, own[tile], others)]] = DROPPED
        beaten = is_dearer(solved, others, own[tile])
        np.bitwise_and.at(tiles.rivals, tile[beaten], ~(1 << rival[beaten]))
    enclose(
        solved,
        planes,
        limit,
        np.flatnonzero(tiles.first_half == WHOLE),
        own,
        unreserved,
        tiles.slopes,
        is_ilr,
        fine,
    )
    if numbers.size > 1:
        usual = tiles.slopes.seen_high.copy()
        np.maximum.at(usual, tile, solved.slope[:, others].max(axis=2).T)
        note_holds(live, tiles, own, usual, fine)

    # A tile takes about as long as a solve, and longer with more corners or more samples to scan.
    each = 2.0 ** max(size - 3, 0) * (1 + solved.cost.size / SCANNED_PER_SOLVE) if planes is None else 1.0
    cheapest = np.unique(own[solved.cost[own] <= least + COST_NOISE / 10])
    return tiles, _seen(live, cheapest, samples.solved.cost.size - before + count * each)


def beside(live: LiveScenario, cleared: Floats) -> Seen:
    """Clear a hair to either side of a point, where prices are unique."""
    samples, cleared = live.samples, cleared.reshape(live.most.shape)
    points = np.array([np.minimum(cleared, cleared[:, [BID]]) * (1 - 2 * HAIR)] * 2)
    points[..., BID] = (cleared[:, BID] * [[1 - HAIR], [1 + HAIR]]).clip(max=live.most[:, BID])
    shares = points.reshape(2, -1) / samples.scale
    choices = samples.numbered(live.choices.values[live.choices.near(shares)])
    found = samples.at(np.tile(choices, 2), np.repeat(shares, choices.size, axis=0)).reshape(2, -1)
    return _seen(live, found[[0, 1], samples.solved.cost[found].argmin(axis=1)], found.size)


def _seen(live: LiveScenario, samples: Ints, work: float) -> Seen:
    solved = live.samples.solved
    return Seen(np.hstack([solved.point[:, samples].T, solved.slope[:, samples].T]), work)


def _faces_beyond(low: Floats, high: Floats, look: Ints) -> tuple[Ints, Floats]:
    """Copies of faces of the boxes, moved out to round places at several distances, and the box of each."""
    box, axis = np.nonzero(look)
    if not box.size:
        return box, corners_of(low[box], high[box])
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
