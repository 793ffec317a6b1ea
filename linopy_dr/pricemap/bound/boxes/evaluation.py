"""The work on one scenario's boxes that needs its market. It runs wherever that scenario is housed."""

import numpy as np

from linopy_dr.pricemap.bound import tuning
from linopy_dr.pricemap.bound.boxes.cuts import NO_CUT, add_cuts
from linopy_dr.pricemap.bound.boxes.enclosures import enclose, ilr_mask, wide_enclosures
from linopy_dr.pricemap.bound.boxes.table import DROPPED, LEAF, Boxes
from linopy_dr.pricemap.bound.boxes.underestimators import is_dearer
from linopy_dr.pricemap.tolerances import COST_NOISE
from linopy_dr.pricemap.value_function.assignments import corners_of
from linopy_dr.pricemap.value_function.samples import Solved
from linopy_dr.pricemap.value_function.scenario import OnDemandScenario
from linopy_dr.runtime.arrays import Floats, Ints


def root_boxes(scenario: OnDemandScenario, number: int, own_profit: Floats) -> Boxes:
    """Each listed box with each assignment that is possible there, and with wide enclosures."""
    listed, samples = scenario.assignments, scenario.samples
    assignment, box = np.nonzero(listed.possible)
    has_range = scenario.upper.ravel() > 0
    low, high = listed.low[box] * has_range, listed.high[box] * has_range
    steepest, margin = np.empty(low.shape), tuning.SAMPLING_MARGIN
    for each, sampled_as in enumerate(samples.numbered(listed.values)):
        # Within this wider box the cost lies between a tangent and its highest corner.
        rows = assignment == each
        outer = corners_of(low[rows].min(axis=0)[None] - margin, high[rows].max(axis=0)[None] + margin)[0]
        found = samples.at(np.full(len(outer), sampled_as), outer)
        cost, slope = samples.solved.cost[found], samples.solved.slope[:, found[0]]
        lowest = cost[0] + ((outer - outer[0]) * samples.scale @ slope).min()
        steepest[rows] = 2 * (cost.max() - lowest + COST_NOISE) / (margin * samples.scale)
    possible_bits = (listed.possible << np.arange(len(listed.values))[:, None]).sum(axis=0)
    return Boxes(
        scenario=np.full(box.size, number),
        assignment=assignment,
        rivals=possible_bits[box] & ~(1 << assignment),
        low=low,
        high=high,
        enclosures=wide_enclosures(-steepest, steepest, steepest),
        own_profit=np.tile(own_profit, (box.size, 1)),
        rival_error=np.zeros(box.size),
        cuts=np.full((*low.shape, len(tuning.CUT_DISTANCES), 2), NO_CUT),
        first_half=np.full(box.size, LEAF),
    )


def evaluate(
    scenario: OnDemandScenario, boxes: Boxes, sides: Ints, upper: Floats, resolution: float
) -> tuple[Boxes, Floats, float]:
    """Solve the corners of new boxes, drop those that a rival beats, and enclose the prices of the others.

    Args:
        scenario: The market.
        boxes: They are changed in place.
        sides: Over (box, decision), -1 or 1 to sample beyond that side of the box too, or else 0.
        upper: The most that can clear, over (site, product).
        resolution: Joint limits and cuts that are worth less than this, in $/h, are left out.

    Returns:
        The boxes, since a worker may have only a copy; rows of what clears and the cost's slopes at the
        corners where their assignment is the cheapest; and the work, in solves.
    """
    samples, count, size = scenario.samples, len(boxes.low), upper.size
    sampled_as, solves_before = samples.numbered(scenario.assignments.values), samples.solved.cost.size
    planes = scenario.planes.get(upper.tobytes())
    corners = corners_of(boxes.low, boxes.high)
    box, rival = np.nonzero((boxes.rivals[:, None] >> np.arange(sampled_as.size)) & 1)
    widened, faces = _faces_beyond(boxes.low, boxes.high, sides if planes is None else np.zeros_like(sides))

    # All in one batch, which the samples put in a cheap order.
    places = np.concatenate([corners, corners * ~ilr_mask(upper), corners[box], faces])
    assignment = np.concatenate([boxes.assignment, boxes.assignment, rival, boxes.assignment[widened]])
    found = samples.at(np.repeat(sampled_as[assignment], places.shape[1]), places.reshape(-1, size))
    own, without_ilr, of_rival, _ = np.split(
        found.reshape(places.shape[:2]), np.cumsum([count, count, box.size])
    )
    solved = samples.solved

    least_cost = solved.cost[own]
    if box.size:
        _compare_with_rivals(boxes, solved, box, rival, own[box], of_rival)
        np.minimum.at(least_cost, box, solved.cost[of_rival])
    kept = np.flatnonzero(boxes.first_half == LEAF)
    enclose(boxes.enclosures, kept, solved, own, without_ilr, planes, upper, resolution)
    if sampled_as.size > 1:
        usual_slopes = boxes.enclosures.seen_high.copy()
        np.maximum.at(usual_slopes, box, solved.slope[:, of_rival].max(axis=2).T)
        add_cuts(scenario, boxes, own, usual_slopes, resolution)

    # A box takes about as long as a solve, and longer with more corners or more samples to scan.
    solves_per_box = 1.0
    if planes is None:
        solves_per_box = 2.0 ** max(size - 3, 0) * (1 + solved.cost.size / tuning.SAMPLES_SCANNED_PER_SOLVE)
    work = samples.solved.cost.size - solves_before + count * solves_per_box
    cheapest = np.unique(own[solved.cost[own] <= least_cost + COST_NOISE / 10])
    return boxes, np.hstack([solved.point[:, cheapest].T, solved.slope[:, cheapest].T]), work


def _compare_with_rivals(
    boxes: Boxes, solved: Solved, box: Ints, rival: Ints, own: Ints, of_rival: Ints
) -> None:
    """For pairs of a box and a rival, with the samples of each at its corners: drop whichever is dearer."""
    slopes_apart = solved.slope[:, own] - solved.slope[:, of_rival]
    advantage = (slopes_apart * boxes.enclosures.weight[box].T[..., None]).sum(axis=0)
    rival_is_cheaper = solved.cost[of_rival] < solved.cost[own] - COST_NOISE
    np.maximum.at(boxes.rival_error, box, (advantage * rival_is_cheaper).max(axis=1))
    boxes.first_half[box[is_dearer(solved, own, of_rival)]] = DROPPED
    is_beaten = is_dearer(solved, of_rival, own)
    np.bitwise_and.at(boxes.rivals, box[is_beaten], ~(1 << rival[is_beaten]))


def _faces_beyond(low: Floats, high: Floats, sides: Ints) -> tuple[Ints, Floats]:
    """Copies of faces of the boxes, moved out at several distances: the box of each, and its corners.

    They go to round places, so that neighbours share their samples.
    """
    margin, distances = tuning.SAMPLING_MARGIN, np.array(tuning.SAMPLING_DISTANCES)
    box, axis, step = np.nonzero(np.repeat(sides[..., None], distances.size, axis=2))
    low, high, side, row = low[box], high[box], sides[box, axis], np.arange(box.size)
    width = high[row, axis] - low[row, axis]
    # Beside a box that is narrower than the least distance, all of them shrink with it.
    shrinkage = np.minimum(1, 2 ** np.ceil(np.log2(width / distances[-1] + 1e-3)))
    spacing = distances[step] * shrinkage
    face = np.where(side > 0, high[row, axis], low[row, axis])
    moved = side * np.floor(side * face / spacing + 1.5) * spacing
    low[row, axis] = high[row, axis] = moved.clip(-margin, 1 + margin)
    is_far_enough = 2 * spacing >= np.minimum(width, margin)
    return box[is_far_enough], corners_of(low[is_far_enough], high[is_far_enough])
