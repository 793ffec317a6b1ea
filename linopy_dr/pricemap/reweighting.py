"""Bounds on the risk-adjusted profit, from a plain mean with more weight on the scenarios of the tail.

The tail's mean is the least mean under any shares that are at most probability / tail. That is the dual form
of CVaR (Shapiro, Dentcheva and Ruszczynski, Lectures on Stochastic Programming, chapter 6). So whichever such
shares are taken, a bound on the weighted mean is a bound on the risk-adjusted profit.
"""

from collections.abc import Callable, Iterator

import numpy as np

from linopy_dr.formulation.proposal import Proposal
from linopy_dr.pricemap.bound.bounds import Bounds
from linopy_dr.pricemap.bound.interface import Bound, Favoured
from linopy_dr.pricemap.driver import Run
from linopy_dr.pricemap.search import tuning
from linopy_dr.pricemap.value_function import ValueFunction
from linopy_dr.runtime.arrays import Floats
from linopy_dr.runtime.clock import Clock
from linopy_dr.stacks.arrays import BID


class Reweighted(Bound):
    """Each round solves the problem for one weighting, and offers its stacks to the `run`'s incumbent.

    The shares are the mean of the tails seen so far, since stacks that beat one weighting do so by changing
    the tail.

    Args:
        run: The loop that it serves.
        value_function: With the weight on risk.
        fit_mean: Finds stacks and a bound for a value function without one.
        rounds: The most weightings.
        clock: Only the first weighting may use its grace.
    """

    def __init__(
        self,
        run: Run,
        value_function: ValueFunction,
        fit_mean: Callable[[ValueFunction], Proposal],
        rounds: int,
        clock: Clock,
    ) -> None:
        self._run, self._value_function, self._fit_mean = run, value_function, fit_mean
        self._rounds, self._clock = rounds, clock

    def tighten(self, keep_going: Callable[[], bool]) -> Iterator[list[Favoured]]:
        incumbent, payoff = self._run.incumbent, self._value_function.payoff
        stacks, tails = incumbent.best.stacks, list[Floats]()
        while len(tails) < self._rounds and keep_going() and (self._clock.remaining or not tails):
            tails.append(payoff.risk.shares(incumbent.search.profits(stacks, 0, BID), payoff.probability))
            mean = self._fit_mean(_weighted(self._value_function, np.mean(tails, axis=0), self._clock))
            assert mean.stacks is not None
            stacks = mean.stacks
            self.value = min(self.value, np.inf if mean.bound is None else mean.bound)
            incumbent.consider(stacks)
            yield []
            if mean.bound is None or mean.objective - incumbent.best.value <= self._run.absolute_gap / 2:
                return  # What is left of the gap is not due to the weighting.


def clairvoyant_bound(bounds: Bounds, clock: Clock) -> float | None:
    """The clairvoyant's objective, or more. With risk, the weight is on the clairvoyant's own tail."""
    payoff = bounds.value_function.payoff
    if payoff.obstacle or (best := bounds.clairvoyant) is None:
        return None
    if not payoff.risk:
        return best.value
    outcomes = np.hstack([each.reshape(len(each), -1) for each in (best.points.cleared, best.points.price)])
    profit, _ = payoff.own.at(np.arange(len(outcomes)), outcomes)
    shares = payoff.risk.shares(profit, payoff.probability)
    weighted = Bounds(_weighted(bounds.value_function, shares, clock)).clairvoyant
    return best.value if weighted is None else min(best.value, weighted.value)


def _weighted(value_function: ValueFunction, shares: Floats, clock: Clock) -> ValueFunction:
    """With no weight on risk, and probabilities that lean towards these shares of the tail."""
    plant, payoff = value_function.plant, value_function.payoff
    weight = payoff.risk.weight * (tuning.WEIGHT_BESIDE_TARGET if plant.charge.any() else 1)
    weights = (1 - weight) * payoff.probability + weight * shares
    return value_function.part(plant.weighted(weights), range(weights.size), clock)
