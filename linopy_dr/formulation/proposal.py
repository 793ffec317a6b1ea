"""What a formulation hands back to be replayed."""

from dataclasses import dataclass, field

import numpy as np

from linopy_dr.runtime.arrays import Floats
from linopy_dr.stacks.arrays import BID, Stacks


@dataclass(frozen=True)
class Points:
    """One outcome for each scenario, over (scenario, site, product); product 0 is energy, the others ILR.

    `cleared` excludes the firm load. `level` is the price at which the stack is met: `price` less theta.
    """

    cleared: Floats
    price: Floats
    level: Floats

    def levels_up(self) -> Floats:
        """`level` with the bids' negated, so that it rises along every stack."""
        return self.level * np.where(np.arange(self.level.shape[2]) == BID, -1, 1)


@dataclass
class Proposal:
    """A formulation's answer. Without `stacks`, they are drawn through its `points`.

    Attributes:
        objective: The best value found, before ticks.
        predicted: What the formulation expects `stacks` to earn when they are replayed.
        stopped_by: Why it ended with the gap open: "time limit", "interrupt", "work limit", "ticks",
            "ties or limits", "loose bound" where the bound ignores a rule, or "replay" where that has
            contradicted `predicted`. Empty if it closed the gap.
    """

    objective: float
    stacks: Stacks | None = None
    points: Points | None = None
    bound: float | None = None
    conditional_bound: float | None = None
    solver_bound: float | None = None
    solver_gap: float | None = None
    predicted: float | None = None
    stopped_by: str = ""
    details: dict[str, str | int | float] = field(default_factory=dict)
