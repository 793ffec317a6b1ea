"""The profit along the residual supply curves that one stack faces when all the others are fixed.

In each scenario the stack's residual supply curve is a falling step function, and the stack crosses it once.
Where it crosses decides what clears and at what prices, so each point of the curve has a profit.

With a weight on risk, the profit is still a sum over scenarios once the threshold of the worst tail is fixed
(Rockafellar and Uryasev, "Optimization of conditional value-at-risk", Journal of Risk 2, 2000).
"""

from typing import NamedTuple

import numpy as np

from linopy_dr.plant.payoff import Payoff, Profit, earn, next_bend
from linopy_dr.plant.tuning import LEAST_EXCESS
from linopy_dr.pricemap.search.tuning import SHARES_WEIGHT, TIE_PENALTY
from linopy_dr.pricemap.tolerances import BLUR, BORDER
from linopy_dr.pricemap.value_function.curves import FIRST, LAST, LEVEL, PRICE, TIE_RANGE, SupplyCurves
from linopy_dr.runtime.arrays import Floats, Ints
from linopy_dr.runtime.jit import inner, kernel

Tail = float | Floats  # The worst tail, given by its threshold or by each scenario's share of it.


class ProfitCurves(NamedTuple):
    """The corners of all scenarios' curves. Scenario s has those from `start[s]` to `start[s + 1]`.

    Between corners the gain is linear. A level part of a curve is a *step*, and an upright part a *riser*.
    """

    x: Floats
    y: Floats
    gain: Floats
    start: Ints

    def at_corners(self, values: Floats) -> Floats:
        """Each scenario's value, repeated for each of its corners."""
        return np.repeat(values, np.diff(self.start))

    def best_gains(self) -> Floats:
        """The highest gain on each scenario's curve."""
        return np.maximum.reduceat(self.gain, self.start[:-1])


def with_profit(supply: SupplyCurves, payoff: Payoff) -> ProfitCurves:
    """The `supply` curves with the gain under `payoff`, less a penalty where a tie leaves prices open."""
    start, work = np.zeros_like(supply.start), np.empty((5, payoff.size))
    corners = np.empty((3, 2 * len(supply.table) + 16 * len(supply.start)))
    while not _corners(*supply, payoff.profit, corners, start, work):
        corners = np.empty((3, 2 * corners.shape[1]))
    x, y, gain = corners[:, : start[-1]]
    return ProfitCurves(x, y, gain, start)


def with_tail(curves: ProfitCurves, risky: Floats, payoff: Payoff, tail: Tail) -> ProfitCurves:
    """Curves whose gains sum to the risk-adjusted profit, if `tail` is that of the stack that crosses them.

    For any other stack, a threshold understates that profit, and shares overstate it.

    Args:
        curves: With the plain gains.
        risky: The part of each corner's gain that bears risk.
        payoff: It gives the probabilities, and the weight and size of the tail.
        tail: A threshold adds a corner wherever the profit passes through it.
    """
    risk = payoff.risk
    if isinstance(tail, np.ndarray):
        extra_weight = curves.at_corners(profits_of(tail, payoff) - 1)
        return curves._replace(gain=curves.gain + risk.weight * SHARES_WEIGHT * extra_weight * risky)
    curves, excess = _cut_at_zero(curves, risky - curves.at_corners(payoff.probability) * tail)
    return curves._replace(gain=curves.gain + risk.weight * (excess.clip(max=0) / risk.tail - excess))


def profits_of(gain: Floats, payoff: Payoff) -> Floats:
    """From gains over (..., scenario). A scenario that cannot happen has none."""
    return np.divide(gain, payoff.probability, out=np.zeros(gain.shape), where=payoff.probability > 0)


def window(curves: ProfitCurves, begin: Floats, width: float) -> ProfitCurves:
    """`width` MW of each curve from just past its scenario's `begin`, where x is then zero."""
    curves = curves._replace(x=curves.x - curves.at_corners(begin))
    for edge, side in ((BLUR, 1), (width + BLUR, -1)):
        curves, depth = _cut_at_zero(curves, side * (curves.x - edge))
        kept = depth >= 0
        start = np.append(0, kept.cumsum())[curves.start]
        curves = ProfitCurves(curves.x[kept], curves.y[kept], curves.gain[kept], start)
    curves.x[curves.start[:-1]] = 0
    return curves


def extended(curves: ProfitCurves, end: float) -> ProfitCurves:
    """With each last step drawn on to `end`, if it stops short, at no further gain."""
    after_last = curves.start[1:]
    short = after_last[curves.x[after_last - 1] < end]
    y, gain = (np.insert(own, short, own[short - 1]) for own in (curves.y, curves.gain))
    start = curves.start + np.searchsorted(short, curves.start, side="right")
    return ProfitCurves(np.insert(curves.x, short, end + BORDER), y, gain, start)


def _cut_at_zero(curves: ProfitCurves, height: Floats) -> tuple[ProfitCurves, Floats]:
    """The curves and `height`, which is given at each corner, with a new corner wherever that passes zero."""
    crosses = height[:-1] * height[1:] < 0
    crosses[curves.start[1:-1] - 1] = False  # One scenario's last corner is not joined to the next's first.
    at = np.flatnonzero(crosses)
    share = height[at] / (height[at] - height[at + 1])
    x, y, gain = (np.insert(own, at + 1, own[at] + share * (own[at + 1] - own[at])) for own in curves[:3])
    start = curves.start + np.searchsorted(at, curves.start)
    return ProfitCurves(x, y, gain, start), np.insert(height, at + 1, 0)


@inner
def _outcome(table: Floats, step: int, end: int, target: Floats) -> None:
    decisions = table.shape[2]
    for decision in range(decisions):
        target[decision], target[decisions + decision] = (
            table[step, end, decision],
            table[step, PRICE, decision],
        )


@inner
def _gain(profit: Profit, scenario: int, outcome: Floats, tie_range: Floats, spare: Floats) -> float:
    earned, excess = earn(profit, scenario, outcome)
    is_tied = False
    for decision in range(tie_range.size):
        spare[decision] = outcome[decision]
        spare[tie_range.size + decision] = outcome[tie_range.size + decision] + tie_range[decision]
        is_tied |= tie_range[decision] != 0
    if is_tied:
        other, other_excess = earn(profit, scenario, spare)
        earned, excess = earned - TIE_PENALTY * abs(other - earned), max(excess, other_excess)
    return profit.probability[scenario] * earned - (
        profit.over_limit * (excess + LEAST_EXCESS) if excess else 0.0
    )


@kernel
def _corners(
    table: Floats, start: Ints, swept: int, profit: Profit, corners: Floats, begins: Ints, work: Floats
) -> bool:
    """Each step's two ends, and a corner wherever the profit bends. Says whether there was room."""
    first, last, here, spare, no_tie = work[0], work[1], work[2], work[3], work[4, : table.shape[2]]
    for decision in range(no_tie.size):
        no_tie[decision] = 0.0
    count = 0
    for scenario in range(len(start) - 1):
        for step in range(start[scenario], start[scenario + 1]):
            # The step, after the riser that leads to it if the profit can bend along one.
            for is_step in range(0 if profit.bends_with_price and step > start[scenario] else 1, 2):
                _outcome(table, step - 1 + is_step, FIRST if is_step else LAST, first)
                _outcome(table, step, LAST if is_step else FIRST, last)
                top, bottom = table[step - 1 + is_step, LEVEL, 0], table[step, LEVEL, 0]
                tie_range = table[step, TIE_RANGE] if is_step else no_tie
                share = 0.0
                while True:
                    if count == corners.shape[1]:
                        return False
                    for coordinate in range(here.size):
                        here[coordinate] = first[coordinate] + share * (last[coordinate] - first[coordinate])
                    if is_step or 0 < share < 1:
                        corners[0, count], corners[1, count] = here[swept], top + share * (bottom - top)
                        corners[2, count] = _gain(profit, scenario, here, tie_range, spare)
                        count += 1
                    if share == 1.0:
                        break
                    share = next_bend(profit, scenario, first, last, share, spare)
        begins[scenario + 1] = count
    return True
