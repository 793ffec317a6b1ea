"""Each scenario's own optimum, between the best outcome cleared and the most that any box could earn.

This is spatial branch and bound with no path to keep, so all scenarios' boxes are bisected side by side.
"""

from collections.abc import Callable

import numpy as np

from linopy_dr.pricemap.bound import tuning
from linopy_dr.pricemap.bound.boxes.outcomes import box_outcomes
from linopy_dr.pricemap.bound.boxes.partition import Partition
from linopy_dr.pricemap.bound.boxes.refinement import refine, relaxation_errors
from linopy_dr.pricemap.bound.tables import rows_of
from linopy_dr.stacks.arrays import BID


def bound_optima(partition: Partition, keep_going: Callable[[], bool]) -> float:
    """At least the mean of the optima, or infinity if some scenario has no outcome within its limits.

    Boxes are bisected until it meets the outcomes attained, the work is spent, or `keep_going()` is false.
    """
    numbers, probability = np.arange(partition.roots), partition.payoff.probability
    scenarios = probability.size
    max_work = partition.work + max(tuning.OPTIMA_WORK_PER_SCENARIO * scenarios, tuning.OPTIMA_MIN_WORK)
    while True:
        outcomes = box_outcomes(partition, numbers, (), with_theta=False)
        attained = np.where(probability > 0, partition.attained_profit, 0.0) * probability
        outcomes = rows_of(outcomes, outcomes.top > attained[outcomes.scenario])
        numbers, upper = outcomes.number, attained.copy()
        np.maximum.at(upper, outcomes.scenario, outcomes.top)
        if not np.isfinite(upper).all():
            return np.inf
        tolerance = tuning.OPTIMA_GAP * max(abs(upper.sum()), 1)
        max_work -= tuning.SOLVES_PER_ROUND
        if (upper - attained).sum() <= tolerance or partition.work > max_work or not keep_going():
            return float(upper.sum())

        gap = np.minimum(upper - attained, np.abs(upper) + 1)  # Finite, even where nothing is attained yet.
        wide_gap = max(float(np.median(gap)) / 2, tolerance / scenarios)
        errors = relaxation_errors(partition, outcomes, BID, gap[outcomes.scenario])
        is_loose = (errors.of_width + errors.of_enclosure).sum(axis=1) > tolerance / scenarios / 4
        behind = upper[outcomes.scenario] - outcomes.top
        is_near_top = (behind < wide_gap) & (gap[outcomes.scenario] - 2 * behind > wide_gap)
        is_chosen = (is_loose & is_near_top) | (behind == 0)
        refine(partition, outcomes, errors, np.where(is_chosen, outcomes.top, -np.inf))
