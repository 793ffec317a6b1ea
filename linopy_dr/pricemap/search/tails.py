"""Staircases whose gains count the worst tail.

With the tail's threshold fixed, the risk-adjusted profit is a sum over scenarios, so a longest path finds the
best stack. That sum is never above the true figure, and equals it at a stack's own threshold.
"""

import numpy as np

from linopy_dr.plant.payoff import Payoff
from linopy_dr.pricemap.search.staircases import Staircases, cut
from linopy_dr.runtime.arrays import Floats


def with_tail(stairs: Staircases, own: Floats, payoff: Payoff, threshold: float) -> Staircases:
    """`own` is each corner's gain before any price on its energy. Corners are added at the threshold."""
    stairs, over = cut(stairs, own - np.repeat(payoff.probability, np.diff(stairs.start)) * threshold)
    return stairs._replace(
        gain=stairs.gain + payoff.risk.weight * (over.clip(max=0) / payoff.risk.tail - over)
    )


def profits_of(gain: Floats, payoff: Payoff) -> Floats:
    """From gains over (..., scenario). A scenario that cannot happen has none."""
    return np.divide(gain, payoff.probability, out=np.zeros(gain.shape), where=payoff.probability > 0)
