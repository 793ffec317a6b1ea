"""A mix of the mean profit and the mean over its worst tail (CVaR)."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from linopy_dr.case.declarations import DEFAULT_TAIL
from linopy_dr.runtime.arrays import Floats

DUST = 1e-12  # Of probability.


@dataclass(frozen=True)
class Risk:
    """Profits are over scenarios, whose probabilities sum to one."""

    weight: float = 0.0
    tail: float = DEFAULT_TAIL

    @classmethod
    def of(cls, case: xr.Dataset) -> "Risk":
        return cls(float(case.get("risk_weight", 0.0)), float(case.get("risk_tail", DEFAULT_TAIL)))

    def __bool__(self) -> bool:
        """Whether it differs from the mean."""
        return self.weight > 0 and self.tail < 1

    def shares(self, profit: Floats, probability: Floats) -> Floats:
        """Each scenario's share of the tail. The one on its border counts in part."""
        order, shares = np.argsort(profit, kind="stable"), np.empty(profit.size)
        shares[order] = np.diff(np.minimum(probability[order].cumsum(), self.tail), prepend=0) / self.tail
        return shares

    def threshold(self, profit: Floats, probability: Floats) -> float:
        """The profit on the border of the tail."""
        return float(profit[self.shares(profit, probability) * self.tail > DUST].max())

    def tail_mean(self, profit: Floats, probability: Floats) -> float:
        return float(self.shares(profit, probability) @ profit)

    def cost(self, profit: Floats, probability: Floats) -> float:
        """How far the risk-adjusted profit lies below the mean."""
        return self.weight * (float(probability @ profit) - self.tail_mean(profit, probability))


NEUTRAL = Risk()
