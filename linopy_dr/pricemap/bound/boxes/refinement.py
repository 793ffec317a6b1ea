"""Estimate how much each box overstates its gain, and bisect where that is most. It bears only on speed."""

from typing import NamedTuple

import numpy as np

from linopy_dr.pricemap.bound import tuning
from linopy_dr.pricemap.bound.boxes.outcomes import HIGH, LOW, BoxOutcomes
from linopy_dr.pricemap.bound.boxes.partition import Partition
from linopy_dr.pricemap.bound.boxes.table import LEVEL
from linopy_dr.pricemap.bound.tables import rows_of
from linopy_dr.pricemap.tolerances import SAME_COST
from linopy_dr.runtime.arrays import Floats


class RelaxationErrors(NamedTuple):
    """Over (box, decision), in $/h times the probability."""

    of_width: Floats  # What bisecting that decision would remove.
    of_enclosure: Floats  # What samples beyond the box would remove.
    side: Floats  # The side for those, -1 or 1.


def relaxation_errors(
    partition: Partition, outcomes: BoxOutcomes, decision: int, unexplained: Floats | float = 0.0
) -> RelaxationErrors:
    """In one decision's chart. A box with one price overstates nothing, unless some gain is `unexplained`."""
    boxes, is_ilr = partition.boxes, partition.is_ilr
    slopes = rows_of(boxes.enclosures, outcomes.number)
    probability = partition.payoff.probability[outcomes.scenario, None]
    per_price, per_mw = probability * np.abs(slopes.weight), np.abs(outcomes.per_x)
    width, spread = outcomes.x[..., HIGH] - outcomes.x[..., LOW], slopes.seen_high - slopes.seen_low
    income = probability * slopes.income[:, None]

    # The enclosure reaches beyond any price that a corner has.
    unseen = np.where(slopes.weight > 0, slopes.high - slopes.seen_high, slopes.seen_low - slopes.low)
    of_enclosure = per_price * unseen.clip(0)
    of_enclosure[:, is_ilr] = np.minimum(of_enclosure[:, is_ilr], income)

    # The best price is paired with quantities beyond a kink in the cost.
    past_kink = np.minimum(width, tuning.KINK_REACH * slopes.sag / (spread + SAME_COST))
    of_width = np.minimum(per_mw * past_kink, per_price * spread)
    # A gain may rest on an assignment that the market does not take there, or on a theta away from the cap.
    unearned = (probability[:, 0] * boxes.rival_error[outcomes.number] + unexplained)[:, None]
    theta = np.ptp(outcomes.shift[:, [decision]], axis=-1) * per_price[:, [decision]]
    of_width = np.maximum(of_width, np.minimum(per_mw * width, unearned + theta))
    of_width = np.maximum(of_width, _gain_past_a_cliff(partition, outcomes, spread) * width)
    of_width[:, is_ilr] = np.minimum(of_width[:, is_ilr], income / 2)
    # Cuts tell little until the box is narrow enough for them all.
    above_cut = (outcomes.level[..., HIGH] - outcomes.cuts[..., 0, LEVEL]).clip(0)
    of_width += above_cut * per_price * is_too_wide_for_cuts(partition, outcomes)
    # A sagging cost loosens every enclosure.
    loosened = of_enclosure.sum(axis=1, keepdims=True) + unearned
    of_width += np.minimum(tuning.SAG_WEIGHT * probability * slopes.sag, loosened)

    can_bisect = _shares(partition, outcomes) > tuning.NARROWEST_BOX
    return RelaxationErrors(of_width * can_bisect, of_enclosure, np.sign(slopes.weight))


def is_too_wide_for_cuts(partition: Partition, outcomes: BoxOutcomes) -> np.ndarray:
    """Over (box, decision), whether it is too wide for the nearest cut."""
    return outcomes.x[..., HIGH] - outcomes.x[..., LOW] > tuning.CUT_WIDTHS[-1] * partition.scale


def _gain_past_a_cliff(partition: Partition, outcomes: BoxOutcomes, spread: Floats) -> Floats:
    """What each MW gains at the box's best price, where its others are so bad that no hyperbola helps.

    A penalty price that begins on the box's very face makes the cost sag nowhere, yet is overlooked.
    """
    payoff = partition.payoff
    rate = (payoff.probability[:, None] * partition.signs * payoff.profit.rate)[outcomes.scenario]
    at_best = outcomes.per_x + rate * np.sign(outcomes.per_b) * np.ptp(outcomes.b, axis=-1) / 2
    is_cliff = (at_best * outcomes.per_x < 0) & (np.abs(rate) * spread > tuning.CLIFF * np.abs(at_best))
    return np.abs(at_best) * is_cliff


def _shares(partition: Partition, outcomes: BoxOutcomes) -> Floats:
    """The boxes' widths, as shares of each decision's range."""
    return partition.boxes.high[outcomes.number] - partition.boxes.low[outcomes.number]


def refine(
    partition: Partition,
    outcomes: BoxOutcomes,
    errors: RelaxationErrors,
    urgency: Floats,
    spared: int | None = None,
) -> None:
    """Bisect each scenario's most urgent boxes, each across the decision with the greatest error.

    An urgency of -inf leaves a box alone. No samples are taken beyond the boxes in the `spared` decision.
    """
    shares = _shares(partition, outcomes)
    chosen = np.flatnonzero((urgency > -np.inf) & (shares.max(axis=1) > tuning.NARROWEST_BOX))
    if not chosen.size:
        return
    chosen = chosen[np.lexsort((-urgency[chosen], outcomes.scenario[chosen]))]
    scenario = outcomes.scenario[chosen]
    rank = np.arange(chosen.size) - np.searchsorted(scenario, scenario)
    chosen = chosen[rank < tuning.MAX_BISECTIONS]

    errors = rows_of(errors, chosen)
    sides = errors.side * (errors.of_enclosure > errors.of_width.sum(axis=1, keepdims=True))
    if spared is not None:
        sides[:, spared] = 0
    axis = (errors.of_width + SAME_COST * shares[chosen]).argmax(axis=1)  # Ties go to the widest.
    partition.bisect(outcomes.number[chosen], axis, sides.astype(np.int64))
