"""The longest rising path through a lattice of rectangles (docs/proof.md, lemma 6).

A path starts at the bottom of the first column, moves up or across, and ends at the top of any column, as a
stack ends at any quantity. Moves across with no move up between them are one flat run, which is a tranche.
Dynamic programming finds the longest way into each rectangle, and then the longest way on from it.
"""

from typing import NamedTuple

import numpy as np

from linopy_dr.pricemap.tolerances import FAR
from linopy_dr.runtime.arrays import Floats, Ints
from linopy_dr.runtime.jit import kernel

LEFT, RIGHT, BOTTOM, TOP = range(4)  # An extent in a lattice: its first and last column and row.
SAME_LENGTH = 1e-10  # Of flat runs that tie, the longest is taken.


class Moves(NamedTuple):
    """What a path gains on entering rectangle (i, j) from the left, and from below."""

    across: Floats
    up: Floats
    flat_allowed: np.ndarray  # For each row.


class LongestPath(NamedTuple):
    length: float
    through: Floats  # At least the length of every path through each rectangle.
    runs: Ints  # The rectangles of the longest path, as rows of extents.
    is_limited: bool  # Whether a longer path had too many flat runs.


def longest_path(moves: Moves, max_runs: int) -> LongestPath:
    """`max_runs` limits the flat runs, unless it is zero. That costs time, so it is first tried without."""
    columns, rows = moves.across.shape
    for limit in (0, max_runs):
        # Layer k holds the paths with at most k flat runs. Without a limit, runs are free and one layer does.
        layers, run_cost = limit + 1, int(limit > 0)
        arriving, runs = np.empty((columns, layers, rows)), np.empty((columns + rows + 1, 4), dtype=np.int64)
        _forward(moves, run_cost, arriving, np.empty((layers, rows)))
        last_column = int(arriving[:, -1, -1].argmax())
        first_run, flat_runs = _trace_back(moves, run_cost, arriving, last_column, runs)
        if not 0 < max_runs < flat_runs:
            break
    length, through = float(arriving[last_column, -1, -1]), np.full((columns, rows), -FAR)
    _backward(moves, run_cost, arriving, np.empty((layers, rows)), np.empty((layers, rows)), through)
    return LongestPath(length, np.minimum(through, length, out=through), runs[first_run:], limit > 0)


@kernel
def _forward(moves: Moves, run_cost: int, arriving: Floats, in_run: Floats) -> None:
    """Fill in `arriving[i, layer, j]`, the longest path up to and into a rectangle.

    `in_run[layer, j]` is the same for the column in hand, among the paths that enter from the left.
    """
    across, up, flat_allowed = moves
    columns, layers, rows = arriving.shape
    for i in range(columns):
        for layer in range(layers):
            below = -FAR if i else 0.0
            for j in range(rows):
                flat = -FAR
                if i and layer >= run_cost and flat_allowed[j]:
                    flat = max(in_run[layer, j], arriving[i - 1, layer - run_cost, j]) + across[i, j]
                in_run[layer, j] = flat
                below = arriving[i, layer, j] = max(flat, below + up[i, j])


@kernel
def _backward(
    moves: Moves, run_cost: int, arriving: Floats, leaving: Floats, in_run: Floats, through: Floats
) -> None:
    """Raise `through` to the longest way into each rectangle plus the longest way on from it.

    For the column in hand, `leaving[spare, j]` is the way on with that many runs to spare, and `in_run` the
    same if it continues a run already counted. Letting any arrival continue a run can only overstate.
    """
    across, up, flat_allowed = moves
    columns, layers, rows = arriving.shape
    for i in range(columns - 1, -1, -1):
        for spare in range(layers):
            above = 0.0
            for j in range(rows - 1, -1, -1):
                flat = -FAR
                if i < columns - 1 and flat_allowed[j]:
                    flat = max(in_run[spare, j], leaving[spare, j]) + across[i + 1, j]
                in_run[spare, j] = flat
                leaving[spare, j] = max(above, in_run[spare - run_cost, j]) if spare >= run_cost else above
                above = leaving[spare, j] + up[i, j]
                total = arriving[i, layers - 1 - spare, j] + max(leaving[spare, j], flat)
                through[i, j] = max(through[i, j], total)


@kernel
def _trace_back(moves: Moves, run_cost: int, arriving: Floats, i: int, runs: Ints) -> tuple[int, int]:
    """Write the path that ends in column i into the end of `runs`. Returns where, and its flat runs."""
    layer, j = arriving.shape[1] - 1, arriving.shape[2] - 1
    at, flat_runs = len(runs), 0
    while True:  # Each turn moves at least one column left.
        top = j
        while j and (i == 0 or arriving[i, layer, j - 1] + moves.up[i, j] >= arriving[i, layer, j]):
            j -= 1
        at -= 1
        runs[at, LEFT], runs[at, RIGHT], runs[at, BOTTOM], runs[at, TOP] = i, i, j, top
        if i == 0 or layer < run_cost:
            return at, flat_runs
        begin, gained, best = 0, 0.0, -np.inf
        for column in range(i, 0, -1):
            gained += moves.across[column, j]
            length = arriving[column - 1, layer - run_cost, j] + gained
            if length >= best - SAME_LENGTH:
                begin, best = column - 1, max(best, length)
        if begin + 1 < i:
            at -= 1
            runs[at, LEFT], runs[at, RIGHT], runs[at, BOTTOM], runs[at, TOP] = begin + 1, i - 1, j, j
        i, layer, flat_runs = begin, layer - run_cost, flat_runs + 1
