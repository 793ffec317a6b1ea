"""What a stack must do to hold the market on a choice whose price is far from its rival's (lemma 16).

Beside a change of integer choice, the price can be far in the consumer's favour for a fraction of a MW. The
market goes there only if the stack paid the rival's price on the way, so the stack must then rise steeply.
"""

import numpy as np

from linopy_dr.pricemap.bound.outcomes import best_corners
from linopy_dr.pricemap.maps.choices import corners_of
from linopy_dr.pricemap.maps.live import LiveScenario
from linopy_dr.pricemap.tiles.table import FROM, LEVEL, WHOLE, Tiles
from linopy_dr.pricemap.tolerances import COST_DIGITS, DEARER
from linopy_dr.runtime.arrays import Floats, Ints
from linopy_dr.stacks.arrays import BID

FAR_APART, APART_WITH_RIVALS = 0.25, 0.05  # As shares of the price.
# How far back the rival is solved, in shares of the range. Further back, its price shows more truly.
STEPS = 2.0 ** -np.array([5, 8, 11])
WIDEST = np.minimum(4 * STEPS, 2.0**-6)  # A wider tile is halved first.


def note_holds(live: LiveScenario, tiles: Tiles, own: Ints, usual: Floats, fine: float) -> None:
    """Improve `tiles.hold` in place. `own` are the samples at the tiles' corners.

    It is worth doing where a tile's slopes reach far below the `usual` ones, over (tile, decision).
    """
    samples, slopes = live.samples, tiles.slopes
    lead = usual - slopes.low
    share = np.where(tiles.rivals[:, None] > 0, APART_WITH_RIVALS, FAR_APART)
    is_far = (lead > share * np.abs(usual)) & (lead * -slopes.weight > fine)
    is_far &= (tiles.low > 0) & (tiles.first_half[:, None] == WHOLE)
    tile, axis, step = np.nonzero(is_far[..., None] & ((tiles.high - tiles.low)[..., None] <= WIDEST))
    if not tile.size:
        return
    back = (np.floor(2 * tiles.low[tile, axis] / STEPS[step] - 2) * STEPS[step] / 2).clip(0)
    corners = corners_of(tiles.low[tile], tiles.high[tile])
    places = _moved_back(corners, axis, back, samples.scale.reshape(live.most.shape))
    found = _with_cheapest_choice(live, places)
    solved, own, begin = samples.solved, own[tile], back * samples.scale[axis]

    # Each corner's tangent at every corner, and their mean.
    point, slope = (np.moveaxis(each[:, own], 0, -1) for each in (solved.point, solved.slope))
    below = solved.cost[own, None] + ((point[:, None] - point[:, :, None]) * slope[:, :, None]).sum(axis=3)
    below = np.concatenate([below, below.mean(axis=1, keepdims=True)], axis=1)
    rival = solved.cost[found][:, None]
    saved = rival - below + DEARER + COST_DIGITS * (np.abs(rival) + np.abs(below))
    level = (saved / (point[np.arange(tile.size), :, axis] - begin[:, None])[:, None]).max(axis=2).min(axis=1)

    # Keep whichever hold seems to overstate less.
    old = tiles.hold[tile, axis, step]
    gained = (old[:, LEVEL] - level) * -slopes.weight[tile, axis] + np.abs(level) * (begin - old[:, FROM])
    tiles.hold[tile, axis, step] = np.where(gained[:, None] > 0, np.column_stack([begin, level]), old)


def useful_holds(hold: Floats, x: Floats, level: Floats, per_x: Floats, per_b: Floats) -> Floats:
    """Two of each tile's holds in each chart: the one that overstates least, and the latest above it.

    `x` and `level` are the tile's highest. Where no hold beats that level, or the gain does not rise with the
    level, both are left infinite.
    """
    found = np.full((*x.shape, 2, 2), [0.0, np.inf])
    at = np.nonzero((hold[..., LEVEL].min(axis=2) < level) & (per_b > 0))
    begin, height, row = hold[at][..., FROM], hold[at][..., LEVEL], np.arange(at[0].size)
    saved = per_b[at][:, None] * (level[at][:, None] - height) - np.abs(per_x[at])[:, None] * (
        x[at][:, None] - begin
    )
    lower = saved.argmax(axis=1)
    upper = np.where((height >= height[row, lower, None]) & (height < np.inf), begin, -1).argmax(axis=1)
    both = hold[at][row[:, None], np.column_stack([lower, upper])]
    found[at] = np.where(saved[row, lower, None, None] > 0, both, found[at])
    return found


def _with_cheapest_choice(live: LiveScenario, places: Floats) -> Ints:
    """The samples at each box's places, with the choice that is cheapest at its first."""
    samples, choices = live.samples, live.choices
    box, choice = np.nonzero(choices.possible_at(places[:, 0]))
    choice = samples.numbered(choices.values)[choice]
    first = samples.at(choice, places[box, 0])
    cheapest = choice[best_corners(-samples.solved.cost[first], box)]
    found = samples.at(np.repeat(cheapest, places.shape[1]), places.reshape(-1, places.shape[2]))
    return found.reshape(places.shape[:2])


def _moved_back(corners: Floats, axis: Ints, back: Floats, scale: Floats) -> Floats:
    """With one decision of each box at `back`. A smaller bid leaves room for no more ILR than itself."""
    places, (site, product) = corners.copy(), np.divmod(axis, scale.shape[1])
    by_site, bids = places.reshape(*places.shape[:2], *scale.shape), np.flatnonzero(product == BID)
    room = back[bids, None] * scale[site[bids], BID, None] / scale[site[bids]]
    by_site[bids, :, site[bids]] = np.minimum(by_site[bids, :, site[bids]], room[:, None])
    places[np.arange(axis.size), :, axis] = back[:, None]
    return places
