"""Where a stack's corners might go: on ticks, just to the better side of the curves' corners."""

from typing import NamedTuple

import numpy as np

from linopy_dr.pricemap.search.profit_curves import ProfitCurves
from linopy_dr.pricemap.tolerances import TOUCH
from linopy_dr.runtime.arrays import Floats
from linopy_dr.stacks.arrays import DECIMALS

SAME_GAIN = 1e-9  # $/h


class Candidates(NamedTuple):
    """Lines for one axis. The `regret` of each is how far its scenario then falls short of its best gain."""

    lines: Floats
    regret: Floats

    def sample(self, current: Floats, size: int, random: np.random.Generator) -> Floats:
        """About `size` lines: those nearest the `current` stack's, and a draw that favours low regret."""
        order = np.lexsort((self.regret, self.lines))
        lines, first = np.unique(self.lines[order], return_index=True)
        if lines.size <= size:
            return lines
        rank = np.argsort(np.argsort(self.regret[order][first]))
        lot = (rank + size / 4) * random.exponential(size=lines.size)
        drawn = np.argpartition(lot, size // 2)[: size // 2]
        reach = max(2, size // (4 * max(current.size, 1)))
        near = np.searchsorted(lines, current)[:, None] + np.arange(-reach, reach)
        return lines[np.union1d(drawn, near.clip(0, lines.size - 1))]


def beside(values: Floats, tick: float, side: Floats | float) -> Floats:
    """The nearest tick clearly above each value where `side` is positive, and else clearly below it."""
    sign = np.where(np.asarray(side) > 0, 1.0, -1.0)
    ticks = np.floor((sign * values + 3 * TOUCH) / tick) + 1
    return np.round(sign * ticks * tick, DECIMALS)


def candidates(
    curves: ProfitCurves, quantity_tick: float, price_tick: float
) -> tuple[Candidates, Candidates]:
    """The quantities, and the levels, at which the best stack on these ticks may have its corners."""
    x, y, gain, start = curves
    regret = curves.at_corners(curves.best_gains()) - gain

    # These are over segments: segment k runs from corner k to corner k + 1.
    is_joined = np.ones(x.size - 1, dtype=bool)
    is_joined[start[1:-1] - 1] = False
    rise, least_regret = np.diff(gain), np.minimum(regret[:-1], regret[1:])
    is_step = is_joined & (y[1:] == y[:-1])
    is_riser = is_joined & ~is_step
    jumps = is_riser & (np.abs(rise) > SAME_GAIN)
    follows_step, follows_riser = np.append(False, is_step[:-1]), np.append(False, is_riser[:-1])

    # Where the gain jumps, a stack must keep to the better side. Where it only bends, either side may do.
    bends = np.flatnonzero((is_riser & ~jumps) | (is_step & follows_step))
    under = np.round(np.floor((x[bends] + TOUCH) / quantity_tick) * quantity_tick, DECIMALS)
    over = np.round(np.ceil((x[bends] - TOUCH) / quantity_tick) * quantity_tick, DECIMALS)
    quantities = Candidates(
        np.concatenate([beside(x[:-1][jumps], quantity_tick, rise[jumps]), under, over]),
        np.concatenate([least_regret[jumps], regret[bends], regret[bends]]),
    )

    bends = np.flatnonzero(is_riser & follows_riser)
    under, over = (beside(y[bends] - side * price_tick / 2, price_tick, side) for side in (-1, 1))
    levels = Candidates(
        np.concatenate([beside(y[:-1][is_step], price_tick, -rise[is_step]), under, over]),
        np.concatenate([least_regret[is_step], regret[bends], regret[bends]]),
    )
    return quantities, levels
