"""Where a stack's corners might go: on ticks, just to the better side of the staircases' corners."""

import numpy as np

from linopy_dr.pricemap.search.staircases import Staircases
from linopy_dr.pricemap.tolerances import TOUCH
from linopy_dr.runtime.arrays import Floats
from linopy_dr.stacks.arrays import DECIMALS


def beside(values: Floats, tick: float, side: Floats | float) -> Floats:
    """The nearest tick clearly above each value where `side` is positive, and else clearly below it."""
    sign = np.where(np.asarray(side) > 0, 1.0, -1.0)
    return np.round(sign * (np.floor((sign * values + 3 * TOUCH) / tick) + 1) * tick, DECIMALS)


def candidates(
    stairs: Staircases, quantity_tick: float, price_tick: float
) -> tuple[tuple[Floats, Floats], ...]:
    """Candidate quantities and candidate levels, each with the profit that its scenario gives up there."""
    x, y, gain, start = stairs
    regret = np.repeat(np.maximum.reduceat(gain, start[:-1]), np.diff(start)) - gain
    joined = np.ones(x.size - 1, dtype=bool)
    joined[start[1:-1] - 1] = False
    rise, least = np.diff(gain), np.minimum(regret[:-1], regret[1:])
    flat = joined & (y[1:] == y[:-1])
    riser = joined & ~flat
    jump = riser & (np.abs(rise) > 1e-9)
    # Profit only bends at these corners, so a stack may end right on them.
    bends = np.flatnonzero((riser & ~jump) | (flat & np.concatenate([[False], flat[:-1]])))
    under = np.round(np.floor((x[bends] + TOUCH) / quantity_tick) * quantity_tick, DECIMALS)
    over = np.round(np.ceil((x[bends] - TOUCH) / quantity_tick) * quantity_tick, DECIMALS)
    quantities = np.concatenate([beside(x[:-1][jump], quantity_tick, rise[jump]), under, over])
    # Where profit bends along a riser, the best level may be on either side.
    turns = np.flatnonzero(riser & np.concatenate([[False], riser[:-1]]))
    levels = [beside(y[:-1][flat], price_tick, -rise[flat])]
    levels += [beside(y[turns] - side * price_tick / 2, price_tick, side) for side in (-1, 1)]
    return (
        (quantities, np.concatenate([least[jump], regret[bends], regret[bends]])),
        (np.concatenate(levels), np.concatenate([least[flat], regret[turns], regret[turns]])),
    )


def choose(values: Floats, regret: Floats, current: Floats, size: int, random: np.random.Generator) -> Floats:
    """About `size` candidates: those nearest the current stack's, and a draw favouring low regret."""
    order = np.lexsort((regret, values))
    values, first = np.unique(values[order], return_index=True)
    if values.size <= size:
        return values
    rank = np.argsort(np.argsort(regret[order][first]))
    drawn = np.argpartition((rank + size / 4) * random.exponential(size=values.size), size // 2)[: size // 2]
    reach = max(2, size // (4 * max(current.size, 1)))
    near = np.searchsorted(values, current)[:, None] + np.arange(-reach, reach)
    return values[np.union1d(drawn, near.clip(0, values.size - 1))]
