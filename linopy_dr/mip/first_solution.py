"""A solution to fall back on: a solver can take longer than the time limit to find its first."""

import numpy as np
from linopy import Model
from linopy.matrices import MatrixAccessor

from linopy_dr.lp.highs import Highs
from linopy_dr.market.decisions import DECISIONS, by_product
from linopy_dr.market.program import product_signs
from linopy_dr.mip.solvers import mip_program, run_highs_mip
from linopy_dr.mip.tuning import FALLBACK_SHARE, FALLBACK_STEPS
from linopy_dr.optimality import Conditions
from linopy_dr.plant.plant import Plant
from linopy_dr.runtime.arrays import Floats
from linopy_dr.runtime.clock import Clock


def first_solution(
    plant: Plant, m: Model, matrices: MatrixAccessor, conditions: Conditions, step: float, clock: Clock
) -> Floats | None:
    """The model's solution with the same quantities cleared in every scenario, which is always monotone."""
    lower = by_product(*(m[name].lower for name in DECISIONS))
    room = (by_product(*(m[name].upper for name in DECISIONS)) - lower).min(axis=0)
    quantities = (lower + _best_quantities(plant, conditions, lower, room, step)).ravel()
    labels = by_product(*(m[name].labels for name in DECISIONS)).ravel()
    program = mip_program(matrices).fixed(np.searchsorted(matrices.vlabels, labels), quantities)
    highs = Highs(program, time_limit=FALLBACK_SHARE * clock.remaining, mip_max_improving_sols=1)
    return run_highs_mip(highs, clock)[0]


def _best_quantities(
    plant: Plant, conditions: Conditions, lower: Floats, room: Floats, step: float
) -> Floats:
    """The best of a few shares of `room`, at the prices of the planes that exploring found."""
    market, payoff = plant.market, plant.payoff
    is_bid, shares = np.arange(room.shape[1]) == 0, np.linspace(0, 1, FALLBACK_STEPS)
    tried = np.array([room * np.where(is_bid, bid, ilr) for bid in shares for ilr in shares])
    tried[..., 1:] = np.minimum(tried[..., 1:], tried[..., :1])
    tried = np.floor(tried / step) * step
    quantities = lower[:, None] + tried
    prices = np.zeros_like(quantities)
    for s, found in enumerate(conditions.limits.explorations):
        slopes = np.array(found.slopes)
        highest = (quantities[s].reshape(len(tried), -1) @ slopes.T + found.intercepts).argmax(axis=1)
        prices[s] = slopes[highest].reshape(tried.shape) * product_signs(market.programs[s])
    cleared = quantities - np.array([program.lower[program.decisions] for program in market])[:, None]
    outcomes = np.stack([cleared, prices], axis=2).reshape(-1, payoff.size)
    profit, admitted = payoff.at(np.repeat(np.arange(len(lower)), len(tried)), outcomes)
    expected = payoff.probability @ profit.reshape(len(lower), -1)
    return tried[np.where(admitted.reshape(len(lower), -1).all(axis=0), expected, -np.inf).argmax()]
