"""Cuts on a stack that keeps the market on an assignment whose price is far from its rival's (lemma 16).

Beside a change of integer assignment, the price can be far in the consumer's favour for a fraction of a MW.
The market goes there only if the stack paid the rival's price on the way, so the stack must then rise
steeply. A cut says that the stack is at most at some LEVEL just after it passes the quantity FROM.
"""

import numpy as np

from linopy_dr.pricemap.bound import tuning
from linopy_dr.pricemap.bound.boxes.table import FROM, LEAF, LEVEL, Boxes
from linopy_dr.pricemap.bound.tables import best_rows
from linopy_dr.pricemap.tolerances import COST_DIGITS, DEARER
from linopy_dr.pricemap.value_function.assignments import corners_of
from linopy_dr.pricemap.value_function.samples import Solved
from linopy_dr.pricemap.value_function.scenario import OnDemandScenario
from linopy_dr.runtime.arrays import Floats, Ints
from linopy_dr.stacks.arrays import BID

NO_CUT = (0.0, np.inf)


def add_cuts(
    scenario: OnDemandScenario, boxes: Boxes, own: Ints, usual_slopes: Floats, resolution: float
) -> None:
    """Improve `boxes.cuts` in place. `own` are the samples at the boxes' corners.

    It is done where a box's slopes reach far below the usual ones, and that is worth `resolution`, in $/h.
    """
    samples, worth_per_price = scenario.samples, -boxes.enclosures.weight
    advantage = usual_slopes - boxes.enclosures.low
    share = np.where(boxes.rivals[:, None] > 0, tuning.CUT_ADVANTAGE_WITH_RIVALS, tuning.CUT_ADVANTAGE)
    is_wanted = (advantage > share * np.abs(usual_slopes)) & (advantage * worth_per_price > resolution)
    is_wanted &= (boxes.low > 0) & (boxes.first_half[:, None] == LEAF)
    is_narrow = (boxes.high - boxes.low)[..., None] <= np.array(tuning.CUT_WIDTHS)
    box, axis, step = np.nonzero(is_wanted[..., None] & is_narrow)
    if not box.size:
        return

    # At a round place, so that neighbours share their samples.
    spacing = np.array(tuning.CUT_DISTANCES)[step] / 2
    back = (np.floor(boxes.low[box, axis] / spacing - 2) * spacing).clip(0)
    corners = corners_of(boxes.low[box], boxes.high[box])
    places = _moved_back(corners, axis, back, samples.scale.reshape(scenario.upper.shape))
    of_rival = _with_cheapest_assignment(scenario, places)
    begin = back * samples.scale[axis]
    level = _highest_level(samples.solved, own[box], of_rival, axis, begin)

    # Keep whichever cut seems to overstate less.
    old = boxes.cuts[box, axis, step]
    by_level = (old[:, LEVEL] - level) * worth_per_price[box, axis]
    by_quantity = np.abs(level) * (begin - old[:, FROM])
    is_better = by_level + by_quantity > 0
    boxes.cuts[box, axis, step] = np.where(is_better[:, None], np.column_stack([begin, level]), old)


def _highest_level(solved: Solved, own: Ints, of_rival: Ints, axis: Ints, begin: Floats) -> Floats:
    """The stack's level just after `begin`, above which the market would stop there with the rival."""
    point, slope = (np.moveaxis(each[:, own], 0, -1) for each in (solved.point, solved.slope))
    # Over (box, underestimator, corner): each corner's tangent, and then their mean.
    rise = ((point[:, None] - point[:, :, None]) * slope[:, :, None]).sum(axis=3)
    below = solved.cost[own, None] + rise
    below = np.concatenate([below, below.mean(axis=1, keepdims=True)], axis=1)
    rival = solved.cost[of_rival][:, None]
    saving = rival - below + DEARER + COST_DIGITS * (np.abs(rival) + np.abs(below))
    distance = point[np.arange(len(own)), :, axis] - begin[:, None]
    return (saving / distance[:, None]).max(axis=2).min(axis=1)


def strongest_cuts(cuts: Floats, x: Floats, level: Floats, per_x: Floats, per_b: Floats) -> Floats:
    """Two of each box's cuts in each chart: the one that overstates least, and the latest above it.

    `x` and `level` are the box's highest, and `per_x` and `per_b` the slopes of its gain. Where no cut is
    below that level, or the gain does not rise with the level, both are NO_CUT.
    """
    found = np.full((*x.shape, 2, 2), NO_CUT)
    at = np.nonzero((cuts[..., LEVEL].min(axis=2) < level) & (per_b > 0))
    cuts, row = cuts[at], np.arange(at[0].size)
    x, level, per_x, per_b = (each[at][:, None] for each in (x, level, per_x, per_b))
    begin, height = cuts[..., FROM], cuts[..., LEVEL]
    saving = per_b * (level - height) - np.abs(per_x) * (x - begin)
    lower = saving.argmax(axis=1)
    is_above = (height >= height[row, lower, None]) & (height < np.inf)
    upper = np.where(is_above, begin, -1).argmax(axis=1)
    both = cuts[row[:, None], np.column_stack([lower, upper])]
    found[at] = np.where(saving[row, lower, None, None] > 0, both, NO_CUT)
    return found


def _with_cheapest_assignment(scenario: OnDemandScenario, places: Floats) -> Ints:
    """The samples at each box's places, with the assignment that is cheapest at its first."""
    samples, listed = scenario.samples, scenario.assignments
    box, assignment = np.nonzero(listed.possible_at(places[:, 0]))
    assignment = samples.numbered(listed.values)[assignment]
    first = samples.at(assignment, places[box, 0])
    cheapest = assignment[best_rows(-samples.solved.cost[first], box)]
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
