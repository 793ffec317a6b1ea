"""A surrogate for a profit that cannot be analysed, from its values along each coordinate of the outcome.

It only guides the search: stacks are scored by the profit itself, and no bound follows.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from linopy_dr.plant.payoff import Mode, Part, Region
from linopy_dr.plant.tuning import MAX_SAMPLES, SAMPLING_ERROR
from linopy_dr.runtime.arrays import Floats

FIRST_PRICES = np.array([-1e3, 0, 10, 30, 100, 300, 1e3, 3e3, 1e4])
FIRST_SHARES = np.linspace(0, 1, 5)


def sample(
    profit: Callable[[Floats], Floats], base: Floats, lower: Floats, upper: Floats
) -> tuple[Floats, Floats, list[list[Part]]]:
    """Each scenario's linear part, rates and parts, from `profit` around the outcomes `base`.

    Arrays are over (scenario, coordinate). Quantities are sampled from `lower` to `upper`.
    """
    decisions, unit = base.shape[1] // 2, np.eye(base.shape[1])
    rate = np.zeros((len(base), decisions))

    def own(outcome: Floats) -> Floats:
        return profit(outcome) + (rate * outcome[:, :decisions] * outcome[:, decisions:]).sum(axis=1)

    def own_along(along: Floats, start: Floats, span: Floats, share: float) -> Floats:
        return own(np.where(along, (start + share * span)[:, None], base))

    for decision, (more, dearer) in enumerate(zip(unit[:decisions], unit[decisions:], strict=True)):
        at_lower, at_upper = (np.where(more, end, base) for end in (lower, upper))
        change = profit(at_upper + dearer) - profit(at_upper) - profit(at_lower + dearer) + profit(at_lower)
        rate[:, decision] = -change / np.maximum((at_upper - at_lower)[:, decision], 1e-9)
    linear = np.zeros((len(base), 1 + base.shape[1]))
    linear[:, 0] = at_base = own(base)
    parts: list[list[Part]] = [[] for _ in base]
    for coordinate, along in enumerate(unit):
        is_price = coordinate >= decisions
        start = np.zeros(len(base)) if is_price else lower[:, coordinate]
        span = np.ones(len(base)) if is_price else upper[:, coordinate] - start
        shares, values = _refined(
            partial(own_along, along, start, span),
            FIRST_PRICES if is_price else FIRST_SHARES,
            SAMPLING_ERROR * np.maximum(np.abs(at_base), 1),
        )
        for s, listed in enumerate(parts):
            if span[s] > 0:
                listed.append(_joined(start[s] + shares * span[s], values[:, s] - at_base[s], along))
    return linear, rate, parts


def _refined(value: Callable[[float], Floats], first: Floats, allowed: Floats) -> tuple[Floats, Floats]:
    """Halve the intervals beside the point that lies furthest off the line through its neighbours."""
    found = {float(x): value(x) for x in first}
    while True:
        xs = np.array(sorted(found))
        ys = np.array([found[x] for x in xs])
        share = ((xs[1:-1] - xs[:-2]) / (xs[2:] - xs[:-2]))[:, None]
        off = (np.abs(ys[:-2] + share * (ys[2:] - ys[:-2]) - ys[1:-1]) / allowed).max(axis=1)
        # A jump stays as high however near it the points come, so narrow intervals must count for less.
        worst = int((np.where(off > 1, off, 0) * np.sqrt(xs[2:] - xs[:-2])).argmax())
        if off[worst] <= 1 or len(found) >= MAX_SAMPLES:
            return xs, ys
        for middle in (xs[worst : worst + 2] + xs[worst + 1 : worst + 3]) / 2:
            found[float(middle)] = value(middle)


def _joined(xs: Floats, ys: Floats, along: Floats) -> Part:
    """Straight lines between the points, each a mode. The first and the last run on without end."""
    bends = np.abs(np.diff(np.diff(ys) / np.diff(xs))) > 1e-7
    kept = np.concatenate([[True], bends, [True]])
    xs, ys = xs[kept], ys[kept]
    modes = []
    for piece, slope in enumerate(np.diff(ys) / np.diff(xs)):
        ends = [np.append(xs[piece], -along), np.append(-xs[piece + 1], along)]
        limits = np.array(ends)[[piece > 0, piece < xs.size - 2]]
        facet = np.append(ys[piece] - slope * xs[piece], slope * along)
        modes.append(Mode(limits, [Region(facet, limits, np.outer(xs[piece : piece + 2], along))]))
    return modes
