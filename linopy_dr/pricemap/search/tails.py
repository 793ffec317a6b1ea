"""Staircases whose gains count the worst tail.

With the tail's threshold fixed, the risk-adjusted profit is a sum over scenarios, so a longest path finds the
best stack. That sum is never above the true figure, and equals it at a stack's own threshold. With the
scenarios' shares of the tail fixed instead, it is never below it.
"""

import numpy as np

from linopy_dr.plant.payoff import Payoff
from linopy_dr.pricemap.search.staircases import Staircases, cut
from linopy_dr.runtime.arrays import Floats

NEARLY = 0.999  # Every scenario keeps some weight, or breaking its limits would cost nothing.
Tail = float | Floats  # Its threshold, or each scenario's share of it.


def with_tail(stairs: Staircases, own: Floats, payoff: Payoff, tail: Tail) -> Staircases:
    """`own` is each corner's gain before any price on its energy. Corners are added at a threshold."""
    if isinstance(tail, np.ndarray):
        more = np.repeat(profits_of(tail, payoff) - 1, np.diff(stairs.start))
        return stairs._replace(gain=stairs.gain + payoff.risk.weight * NEARLY * more * own)
    stairs, over = cut(stairs, own - np.repeat(payoff.probability, np.diff(stairs.start)) * tail)
    return stairs._replace(
        gain=stairs.gain + payoff.risk.weight * (over.clip(max=0) / payoff.risk.tail - over)
    )


def profits_of(gain: Floats, payoff: Payoff) -> Floats:
    """From gains over (..., scenario). A scenario that cannot happen has none."""
    return np.divide(gain, payoff.probability, out=np.zeros(gain.shape), where=payoff.probability > 0)
