"""The best stack against given curves: the longest rising path on a lattice of quantities and levels.

Each edge of the lattice is worth the gains of the curves that it crosses. A rising path crosses each falling
curve once, so its length is the stack's expected profit. The lattice has no cycles, and dynamic programming
finds the longest path in one pass, with a layer for each number of tranches used.
"""

import numpy as np
from numpy.typing import NDArray

from linopy_dr.pricemap.search.profit_curves import ProfitCurves
from linopy_dr.pricemap.search.tuning import TIE_PENALTY, TRANCHE_COST
from linopy_dr.pricemap.tolerances import TOUCH
from linopy_dr.runtime.arrays import Floats, Ints
from linopy_dr.runtime.jit import inner, kernel
from linopy_dr.stacks.arrays import BID, DECIMALS, Stacks

Path = tuple[Floats, Floats]  # The level and the cumulative quantity of each tranche.


def path_of(stacks: Stacks, site: int, product: int) -> Path:
    """The path of one stack's divisible tranches."""
    price, width = stacks.divisible(site, product)
    level = -price if product == BID else price
    return _last_at_each_level(level, np.round(width.cumsum(), DECIMALS))


def with_path(stacks: Stacks, site: int, product: int, path: Path) -> Stacks:
    """The stacks with this path in place of one stack's divisible tranches."""
    level, end = path
    price = 0.0 - level if product == BID else level  # Plain negation would write a price of -0.0.
    return stacks.with_divisible(site, product, price, np.diff(end, prepend=0))


def merged(level: Floats, end: Floats) -> Path:
    """The same path without empty tranches, and with one tranche for each level."""
    has_width = np.diff(end, prepend=0).round(DECIMALS) > 0
    return _last_at_each_level(level[has_width], end[has_width])


def _last_at_each_level(level: Floats, end: Floats) -> Path:
    is_last = np.diff(level, append=np.inf) > 0
    return level[is_last], end[is_last]


def edge_weights(
    curves: ProfitCurves, xs: Floats, ys: Floats, tie_penalty: float = TIE_PENALTY
) -> tuple[Floats, Floats]:
    """The gains of the curves that each edge crosses, on the lattice of quantities `xs` and levels `ys`.

    `across[i, j]` runs from xs[i - 1] to xs[i] at ys[j], and `up[i, j]` from ys[j - 1] to ys[j] at xs[i].
    `up[i, 0]` comes from below all levels, and `up[i, -1]` goes above them. An edge that runs along a curve
    leaves the clearing to a tie, and loses `tie_penalty` times the gain at stake.
    """
    across, up = np.zeros((xs.size, ys.size)), np.zeros((xs.size, ys.size + 1))
    _weigh(curves, xs, ys, tie_penalty, across, up)
    return across, up


def stack_value(curves: ProfitCurves, level: Floats, end: Floats) -> float:
    """The expected profit of one stack, given by each tranche's level and cumulative quantity."""
    across, up = edge_weights(curves, np.concatenate([[0.0], end]), level)
    return float(across[1:].trace() + up.trace())


def longest_path(across: Floats, up: Floats, tranches: int, begins: Ints | None = None) -> tuple[Ints, Ints]:
    """The row and the last column of each tranche of the best path.

    Args:
        across, up: As from `edge_weights`.
        tranches: The most that the path may have, or zero for no limit.
        begins: A tranche that ends at column i must begin at one of the first `begins[i]` columns. By
            default it may begin anywhere before i.
    """
    columns = np.arange(len(across))
    begins = columns if begins is None else begins
    kept = 2 + int((columns[1:] - begins[:-1]).max(initial=0))
    for limit in (0, tranches):  # The limit multiplies the work, and often the best path keeps it anyway.
        layers = max(limit, 1) + 1
        moves, path = np.empty((layers, *across.shape), np.uint16), np.empty((2, len(across)), np.int64)
        work = np.empty((kept + 1, layers + 1, across.shape[1]))
        first = _longest(across, up, limit, begins, moves, work, path)
        if not 0 < tranches < len(across) - first:
            break
    return path[0, first:], path[1, first:]


@inner
def _between(start: float, end: float, at: float, first: float, last: float) -> float:
    share = (at - start) / (end - start) if end != start else 0.0
    return first + min(1.0, max(0.0, share)) * (last - first)


@kernel
def _weigh(
    curves: ProfitCurves, xs: Floats, ys: Floats, tie_penalty: float, across: Floats, up: Floats
) -> None:
    """Walk down each curve, taken as a hair lower and further left so that it misses every node."""
    x, y, gain = curves.x, curves.y, curves.gain
    for scenario in range(len(curves.start) - 1):
        first, last = curves.start[scenario], curves.start[scenario + 1] - 1
        i, j = 0, ys.size
        while j > 0 and ys[j - 1] >= y[first] - TOUCH:
            j -= 1
        for k in range(first, last):
            penalty = tie_penalty * abs(gain[k + 1] - gain[k])
            if y[k + 1] != y[k]:
                top = j
                while j > 0 and ys[j - 1] >= y[k + 1] - TOUCH:
                    j -= 1
                    if 0 < i < xs.size:
                        across[i, j] += _between(y[k], y[k + 1], ys[j], gain[k], gain[k + 1])
                if i < xs.size and xs[i] <= x[k] + TOUCH:
                    for row in range(j, top + 1):
                        up[i, row] -= penalty
                continue
            begun = i
            while i < xs.size and (xs[i] < x[k + 1] - TOUCH or k + 1 == last):
                up[i, j] += _between(x[k], x[k + 1], xs[i], gain[k], gain[k + 1])
                i += 1
            if j < ys.size and ys[j] <= y[k] + TOUCH and x[k + 1] > x[k] + TOUCH:
                for column in range(max(begun, 1), min(i + 1, xs.size)):
                    if xs[column] > x[k] + TOUCH:
                        across[column, j] -= penalty


@kernel
def _longest(
    across: Floats,
    up: Floats,
    tranches: int,
    begins: Ints,
    moves: NDArray[np.uint16],
    work: Floats,
    path: Ints,
) -> int:
    """Layer k has used at most k tranches; without a limit, layer 1 feeds on itself.

    `moves` is odd where the best path came up. Its half is how many columns back its tranche begins, or zero
    if the tranche could already have ended. `work` has the last few columns in turn, each with its layers and
    then the sum of `across` so far, and last the tranches that are running.
    """
    nx, ny = across.shape
    layers, kept, running = len(moves), len(work) - 1, work[-1]
    climbed = 0.0
    for j in range(ny):
        climbed += up[0, j]
        work[0, layers, j] = 0.0
        for layer in range(layers):
            work[0, layer, j], running[layer, j] = climbed, -np.inf
    best, i_best = climbed + up[0, ny], 0
    for i in range(1, nx):
        before, now = work[(i - 1) % kept], work[i % kept]
        for j in range(ny):
            now[0, j], now[layers, j] = -np.inf, before[layers, j] + across[i, j]
        for layer in range(1, layers):
            source, below = layer - 1 if tranches else layer, -np.inf
            for j in range(ny):
                moves[layer, i, j] = 0
            for begin in range(begins[i - 1], begins[i]):
                then = work[begin % kept]
                for j in range(ny):
                    fresh = then[source, j] + (before[layers, j] - then[layers, j]) - TRANCHE_COST
                    if fresh > running[layer, j]:
                        running[layer, j], moves[layer, i, j] = fresh, 2 * (i - begin)
            for j in range(ny):
                running[layer, j] += across[i, j]
                below += up[i, j]
                if below > running[layer, j]:
                    moves[layer, i, j] += 1
                else:
                    below = running[layer, j]
                now[layer, j] = below
        if ny and now[layers - 1, ny - 1] + up[i, ny] > best + TRANCHE_COST:
            best, i_best = now[layers - 1, ny - 1] + up[i, ny], i

    i, j, layer, at = i_best, ny - 1, layers - 1, nx
    while i > 0:
        while moves[layer, i, j] & 1:
            j -= 1
        at -= 1
        path[0, at], path[1, at] = j, i
        while moves[layer, i, j] < 2:
            i -= 1
        i -= int(moves[layer, i, j] // 2)
        layer -= 1 if tranches else 0
    return at
