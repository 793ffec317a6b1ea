"""Each scenario's own optimum, between the best corner seen and the most that any tile could earn."""

from collections.abc import Callable

import numpy as np

from linopy_dr.pricemap.bound.outcomes import best_corners
from linopy_dr.pricemap.tiles.outlines import doubts, halve, outline
from linopy_dr.pricemap.tiles.table import rows_of
from linopy_dr.pricemap.tiles.tiling import Tiling

WORK, LEAST_WORK, SOLVES_PER_ROUND = 100, 12_000, 100  # In solves: for each scenario, in all, and a round.
EXACT = 1e-5
ROUNDS_BETWEEN_TRIES = 2


def clairvoyant_bound(tiling: Tiling, keep_going: Callable[[], bool]) -> float:
    """At least the mean of the optima.

    Tiles are halved until it meets those attained, or the work is spent.
    """
    numbers, chance, solves, rounds = np.arange(tiling.roots), tiling.payoff.probability, tiling.work, 0
    while True:
        outlines = outline(tiling, tiling.leaves(numbers), (), has_theta=False)
        attained = np.where(chance > 0, tiling.attained_profit, 0.0) * chance
        outlines = rows_of(outlines, outlines.top > attained[outlines.scenario])
        numbers, most = outlines.number, attained.copy()
        np.maximum.at(most, outlines.scenario, outlines.top)
        if not np.isfinite(most).all():
            return np.inf  # No outcome keeps some scenario's limits.
        scale, left, rounds = max(abs(most.sum()), 1), (most - attained).sum(), rounds + 1
        within = EXACT * scale
        work = tiling.work - solves + SOLVES_PER_ROUND * rounds
        if left <= within or work > max(WORK * chance.size, LEAST_WORK) or not keep_going():
            return float(most.sum())
        unexplained = np.minimum(most - attained, np.abs(most) + 1)
        least = max(float(np.median(unexplained)) / 2, within / chance.size)
        doubted = doubts(tiling, outlines, 0, unexplained[outlines.scenario])
        doubt = (doubted.width + np.abs(doubted.blur)).sum(axis=1)
        behind = most[outlines.scenario] - outlines.top
        chosen = (doubt > within / chance.size / 4) & (unexplained[outlines.scenario] - 2 * behind > least)
        chosen = (chosen & (behind < least)) | (behind == 0)
        if rounds % ROUNDS_BETWEEN_TRIES == 0:
            best = rows_of(outlines, best_corners(outlines.top, outlines.scenario))
            tiling.try_outcomes(best.scenario, best.best_corner()[0])
        halve(tiling, outlines, doubted, np.where(chosen, outlines.top, -np.inf))
