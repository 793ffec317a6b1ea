"""Bound the worst tail by a sum over scenarios, for the stacks whose threshold lies in a bracket.

The tail's mean is the most of t - sum(probability * shortfall from t) / tail, at its threshold t (Rockafellar
and Uryasev, 2000). Share the first t among the scenarios, and let each choose its own t in the bracket: that
can only raise the total. Each scenario's term then rises with its own profit, so the paths bound it. See
docs/plants.md.
"""

from dataclasses import dataclass, replace

import numpy as np

from linopy_dr.plant.payoff import Payoff
from linopy_dr.plant.risk import Risk
from linopy_dr.pricemap.bound.polygons.outcomes import GAIN, OUTCOME_COLUMNS, Q
from linopy_dr.pricemap.bound.tables import best_rows
from linopy_dr.pricemap.value_function.polygons import AT_LEAST, AT_MOST, Pieces, join, trim
from linopy_dr.runtime.arrays import Floats, Ints

# Two more columns: the plant's own profit, and the gain without its tail.
OWN, WITHOUT_TAIL = OUTCOME_COLUMNS, OUTCOME_COLUMNS + 1
NARROWEST = 1e-9  # As a share of the threshold.


@dataclass(frozen=True)
class Bracket:
    """`shares` sum to one, and none is above its scenario's probability over the tail."""

    risk: Risk
    probability: Floats
    shares: Floats
    low: float
    high: float

    def term(self, scenario: Ints, profit: Floats) -> Floats:
        shortfall = self.probability[scenario] * (self.low - profit).clip(0) / self.risk.tail
        return self.shares[scenario] * profit.clip(self.low, self.high) - shortfall

    def applied(self, pieces: Pieces) -> Pieces:
        """The pieces with this bracket's GAIN, divided where it bends."""
        for end in (self.low, self.high):
            is_below, is_above = pieces.lowest(OWN) < end, pieces.highest(OWN) > end
            pieces = join(
                trim(pieces, [(OWN, AT_MOST, end)], np.flatnonzero(is_below | ~is_above)),
                trim(pieces, [(OWN, AT_LEAST, end)], np.flatnonzero(is_above)),
            )
        corners = pieces.corners
        tail = self.term(pieces.corner_scenarios(), corners[:, OWN])
        corners[:, GAIN] = corners[:, WITHOUT_TAIL] + self.risk.weight * tail
        return pieces

    def error(self, chosen: Floats) -> float:
        """By how much it overstates these outcomes, one for each scenario."""
        profit = chosen[:, OWN]
        threshold = float(np.clip(self.risk.threshold(profit, self.probability), self.low, self.high))
        exact, every = replace(self, low=threshold, high=threshold), np.arange(profit.size)
        return self.risk.weight * float((self.term(every, profit) - exact.term(every, profit)).sum())

    def halves(self, chosen: Floats) -> list["Bracket"]:
        """Split between the outcomes with too small a share of the tail and those with too large a one."""
        profit = chosen[:, OWN].clip(self.low, self.high)
        shares = self.risk.shares(chosen[:, OWN], self.probability)
        wanting = shares - self.shares
        if self.high - self.low <= NARROWEST * max(abs(self.high), 1) or not wanting.any():
            return []
        middle = float(np.average(profit, weights=np.abs(wanting)))
        mixed = (shares + self.shares) / 2
        return [replace(self, shares=mixed, high=middle), replace(self, shares=mixed, low=middle)]


def bracketed(outcomes: Pieces, payoff: Payoff) -> tuple[Pieces, Bracket]:
    """From outcomes whose GAIN is still their profit: those with the tail, and a bracket for any stacks."""
    risk, probability, scenario = payoff.risk, payoff.probability, outcomes.corner_scenarios()
    profit = outcomes.corners[:, GAIN]
    # A price on load is charged on the expected energy, so it stays outside the tail.
    charge = (payoff.own.profit.linear - payoff.profit.linear)[scenario]
    own = profit + charge[:, 0] + charge[:, 1] * outcomes.corners[:, Q]
    corners = np.column_stack([outcomes.corners, own, probability[scenario] * (profit - risk.weight * own)])
    best = own[best_rows(own, scenario)]
    shares, highest = risk.shares(best, probability), risk.threshold(best, probability)
    bracket = Bracket(risk, probability, shares, float(own.min()), highest)
    return bracket.applied(outcomes._replace(corners=corners)), bracket
