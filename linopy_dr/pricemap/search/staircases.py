"""What one stack faces when all the others are fixed: a staircase in each scenario.

x is the stack's cleared quantity. Its price is written as a level y that rises along the stack: the price
itself for ILR, and its negative for a bid. Each staircase then falls, and crosses the stack exactly once.
"""

from typing import NamedTuple

import numpy as np

from linopy_dr.plant.payoff import LEAST_EXCESS, Payoff, Profit, earn, next_bend
from linopy_dr.pricemap.maps.steps import DOUBT, FIRST, LAST, LEVEL, PRICE, Steps
from linopy_dr.pricemap.tolerances import BLUR, BORDER
from linopy_dr.runtime.arrays import Floats, Ints
from linopy_dr.runtime.jit import inner, kernel

# A tie costs this many times the profit that it leaves to chance, so stepping a tick away always pays.
TIE_PENALTY = 20.0


class Staircases(NamedTuple):
    """The corners of all staircases, with the probability-weighted profit, which is linear between them."""

    x: Floats
    y: Floats
    gain: Floats
    start: Ints


def priced(steps: Steps, payoff: Payoff) -> Staircases:
    room, start = 2 * len(steps.table) + 16 * len(steps.start), 0 * steps.start
    while not _corners(
        *steps, payoff.profit, corners := np.empty((3, room)), start, np.empty((5, payoff.size))
    ):
        room *= 2
    x, y, gain = corners[:, : start[-1]]
    return Staircases(x, y, gain, start)


def cut(stairs: Staircases, height: Floats) -> tuple[Staircases, Floats]:
    """With a corner wherever `height`, which is given at each corner, passes through zero; and that too."""
    crosses = height[:-1] * height[1:] < 0
    crosses[stairs.start[1:-1] - 1] = False
    at = np.flatnonzero(crosses)
    share = height[at] / (height[at] - height[at + 1])
    x, y, gain = (np.insert(own, at + 1, own[at] + share * (own[at + 1] - own[at])) for own in stairs[:3])
    return Staircases(x, y, gain, stairs.start + np.searchsorted(at, stairs.start)), np.insert(
        height, at + 1, 0
    )


def window(stairs: Staircases, begin: Floats, width: float) -> Staircases:
    """This much of each staircase from just past its own beginning, where x is then zero."""
    stairs = stairs._replace(x=stairs.x - np.repeat(begin, np.diff(stairs.start)))
    for edge, side in ((BLUR, 1), (width + BLUR, -1)):
        stairs, inside = cut(stairs, side * (stairs.x - edge))
        x, y, gain = (own[inside >= 0] for own in stairs[:3])
        stairs = Staircases(x, y, gain, np.append(0, (inside >= 0).cumsum())[stairs.start])
    stairs.x[stairs.start[:-1]] = 0
    return stairs


def extended(stairs: Staircases, end: float) -> Staircases:
    """With each last step drawn on to `end`, if it stops short, at no further gain."""
    short = stairs.start[1:][stairs.x[stairs.start[1:] - 1] < end]
    y, gain = (np.insert(own, short, own[short - 1]) for own in (stairs.y, stairs.gain))
    start = stairs.start + np.searchsorted(short, stairs.start, side="right")
    return Staircases(np.insert(stairs.x, short, end + BORDER), y, gain, start)


@inner
def _outcome(table: Floats, step: int, end: int, target: Floats) -> None:
    decisions = table.shape[2]
    for decision in range(decisions):
        target[decision], target[decisions + decision] = (
            table[step, end, decision],
            table[step, PRICE, decision],
        )


@inner
def _gain(profit: Profit, scenario: int, outcome: Floats, doubt: Floats, spare: Floats) -> float:
    earned, excess = earn(profit, scenario, outcome)
    is_tied = False
    for decision in range(doubt.size):
        spare[decision] = outcome[decision]
        spare[doubt.size + decision] = outcome[doubt.size + decision] + doubt[decision]
        is_tied |= doubt[decision] != 0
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
    first, last, here, spare, no_doubt = work[0], work[1], work[2], work[3], work[4, : table.shape[2]]
    for decision in range(no_doubt.size):
        no_doubt[decision] = 0.0
    count = 0
    for scenario in range(len(start) - 1):
        for step in range(start[scenario], start[scenario + 1]):
            # The step, after the riser that leads to it if the profit can bend along one.
            for is_step in range(0 if profit.bends_with_price and step > start[scenario] else 1, 2):
                _outcome(table, step - 1 + is_step, FIRST if is_step else LAST, first)
                _outcome(table, step, LAST if is_step else FIRST, last)
                top, bottom = table[step - 1 + is_step, LEVEL, 0], table[step, LEVEL, 0]
                doubt = table[step, DOUBT] if is_step else no_doubt
                share = 0.0
                while True:
                    if count == corners.shape[1]:
                        return False
                    for coordinate in range(here.size):
                        here[coordinate] = first[coordinate] + share * (last[coordinate] - first[coordinate])
                    if is_step or 0 < share < 1:
                        corners[0, count], corners[1, count] = here[swept], top + share * (bottom - top)
                        corners[2, count] = _gain(profit, scenario, here, doubt, spare)
                        count += 1
                    if share == 1.0:
                        break
                    share = next_bend(profit, scenario, first, last, share, spare)
        begins[scenario + 1] = count
    return True
