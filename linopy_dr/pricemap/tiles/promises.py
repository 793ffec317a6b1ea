"""The longest path over tiles in one decision's chart, and what each tile could contribute to any path."""

from typing import NamedTuple

import numpy as np

from linopy_dr.pricemap.bound.charts import Chart, Quadrant, floors_for, longest_over
from linopy_dr.pricemap.bound.envelopes import (
    BOTTOM,
    LEFT,
    OFFSET,
    RIGHT,
    TOP,
    Envelopes,
    Lattice,
    add_envelope,
    blank,
    interval_of,
)
from linopy_dr.pricemap.tiles.outlines import HIGH, LOW, Outlines
from linopy_dr.pricemap.tiles.table import FROM, LEVEL, rows_of
from linopy_dr.pricemap.tolerances import BLUR, FAR, SAME_COST
from linopy_dr.runtime.arrays import Floats
from linopy_dr.runtime.jit import ZERO, inner, kernel
from linopy_dr.runtime.workers import Workers

HOPE, GAIN = 1, 4  # Rows of a tile's findings after its promise, each followed by its x and its level.
PARTS, WORTH_PARTS = 4, 100_000  # The same on any machine, so that the sums are too; and in rectangles.


class Promises(NamedTuple):
    """No stacks earn more than `bound`, nor more than `promise[tile]` with an outcome in that tile.

    The others guide the work. `regret` is roughly how far the bound must fall before it rests on a tile, at
    `x` and `level`. It is zero for the outcome that each scenario contributes to the longest path.
    """

    bound: float
    promise: Floats
    regret: Floats
    x: Floats
    level: Floats


def promises(
    outlines: Outlines,
    decision: int,
    chart: Chart,
    lattice: Lattice,
    target: float,
    barred: list[Quadrant],
    workers: Workers,
) -> Promises:
    """Every scenario must have a tile. Any lines from -FAR to FAR and any target give a true bound."""
    lattice = Lattice(np.append(-FAR, lattice.xs[lattice.xs > 0]), lattice.ys)
    boxes = np.column_stack(
        [
            interval_of(lines, ends[:, end] + side * BLUR)
            for lines, ends in zip(lattice, outlines.drawn(decision), strict=True)
            for end, side in ((LOW, -1), (HIGH, 1))
        ]
    )
    floor = floors_for(outlines.top, outlines.scenario, target)
    envelopes = blank(boxes, outlines.scenario, lattice, floor)
    nearby = np.empty(envelopes.values.size)
    parts = _parts(outlines, envelopes)
    tasks = ((tiles, decision, lattice, own, nearby, np.zeros((3, *own.up.shape))) for tiles, own in parts)
    list(workers.run_here(_envelop, tasks))
    envelopes = envelopes._replace(
        across=np.sum([own.across for _, own in parts], axis=0),
        up=np.sum([own.up for _, own in parts], axis=0),
    )
    path = longest_over(envelopes, chart, lattice, barred)
    on_path = np.zeros(envelopes.up.shape, dtype=np.bool_)
    for left, right, bottom, top in path.runs:
        on_path[left : right + 1, bottom : top + 1] = True
    through, findings = floor.sum() + path.through, [np.zeros((7, len(own.boxes))) for _, own in parts]
    queries = (
        (tiles, decision, lattice, own, nearby, through, on_path, each)
        for (tiles, own), each in zip(parts, findings, strict=True)
    )
    list(workers.run_here(_promise, queries))
    found, bound = np.hstack(findings), float(floor.sum() + path.length)
    promise, (hope, gain), place = (
        found[0],
        found[[HOPE, GAIN]],
        found[[HOPE + 1, HOPE + 2, GAIN + 1, GAIN + 2]],
    )
    first = np.flatnonzero(np.diff(outlines.scenario, prepend=-1))
    short = np.maximum.reduceat(gain, first).clip(-FAR / 2)[outlines.scenario] - gain
    regret = np.maximum(bound - hope, 0) + SAME_COST
    return Promises(
        bound, promise, np.minimum(short, regret), *np.where(short < regret, place[2:], place[:2])
    )


def _parts(outlines: Outlines, envelopes: Envelopes) -> list[tuple[Outlines, Envelopes]]:
    """Runs of scenarios for threads to work on. They share the envelopes' values, but not the rises."""
    count, parts = envelopes.floor.size, []
    for own in np.array_split(
        np.arange(count), min(PARTS, count) if envelopes.values.size > WORTH_PARTS else 1
    ):
        rows = slice(*np.searchsorted(outlines.scenario, [own[0], own[-1] + 1]))
        tiles, rises = rows_of(outlines, rows), np.zeros((2, *envelopes.up.shape))
        part = Envelopes(
            envelopes.boxes[rows], envelopes.frames[own], envelopes.floor[own], envelopes.values, *rises
        )
        parts.append((tiles._replace(scenario=tiles.scenario - own[0]), part))
    return parts


class _Shape(NamedTuple):
    """One tile in one chart, as in `Outlines`."""

    x: tuple[float, float]
    b: tuple[float, float]
    level: tuple[float, float]
    shift: tuple[float, float]
    face: tuple[float, float]
    limit: tuple[float, float]
    gap: tuple[float, float]
    hold: tuple[float, float]
    base: float
    per_x: float
    per_b: float
    top: float


@inner
def _ends(ranges: Floats, tile: int, decision: int) -> tuple[float, float]:
    return ranges[tile, decision, LOW], ranges[tile, decision, HIGH]


@inner
def _shape(tiles: Outlines, tile: int, decision: int) -> _Shape:
    return _Shape(
        _ends(tiles.x, tile, decision),
        _ends(tiles.b, tile, decision),
        _ends(tiles.level, tile, decision),
        _ends(tiles.shift, tile, decision),
        _ends(tiles.face, tile, decision),
        _ends(tiles.limit, tile, decision),
        _ends(tiles.gap, tile, decision),
        (tiles.hold[tile, decision, 0, FROM], tiles.hold[tile, decision, 0, LEVEL]),
        tiles.base[tile, decision],
        tiles.per_x[tile, decision],
        tiles.per_b[tile, decision],
        tiles.top[tile],
    )


@inner
def _gain_at(tile: _Shape, level: float) -> float:
    """The most that a tile with a hold gains at this level or below."""
    b = min(level, tile.level[HIGH]) - tile.shift[LOW]
    return min(
        tile.base + max(tile.per_x * tile.x[LOW], tile.per_x * tile.x[HIGH]) + tile.per_b * b, tile.top
    )


@inner
def _best_within(
    tile: _Shape, left: float, right: float, bottom: float, top: float
) -> tuple[float, float, float]:
    """At least the most that a tile gains in a rectangle, or -inf; and about where, as x and level."""
    if top + BLUR >= tile.hold[LEVEL]:
        # A path may rise from here to any outcome above. What that adds is left to `_add_holds`.
        x = tile.x[HIGH] if tile.per_x > 0 else tile.x[LOW]
        return _gain_at(tile, top + BLUR), min(max(x, left), right), tile.hold[LEVEL]
    left, right = max(left - BLUR, tile.x[LOW]), min(right + BLUR, tile.x[HIGH])
    bottom, top = max(bottom - BLUR, tile.level[LOW]), min(top + BLUR, tile.level[HIGH])
    low, high = max(tile.b[LOW], bottom - tile.shift[HIGH]), min(tile.b[HIGH], top - tile.shift[LOW])
    if (right - tile.face[LOW]) * (high - tile.limit[LOW]) > tile.gap[LOW]:
        if low > tile.limit[LOW]:
            right = min(right, tile.face[LOW] + tile.gap[LOW] / (low - tile.limit[LOW]))
        if left > tile.face[LOW]:
            high = min(high, tile.limit[LOW] + tile.gap[LOW] / (left - tile.face[LOW]))
    if (tile.face[HIGH] - left) * (tile.limit[HIGH] - low) > tile.gap[HIGH]:
        if high < tile.limit[HIGH]:
            left = max(left, tile.face[HIGH] - tile.gap[HIGH] / (tile.limit[HIGH] - high))
        if right < tile.face[HIGH]:
            low = max(low, tile.limit[HIGH] - tile.gap[HIGH] / (tile.face[HIGH] - right))
    if left > right + BLUR or low > high + BLUR:
        return -np.inf, left, bottom
    x, b = right if tile.per_x > 0 else left, high if tile.per_b > 0 else low
    return min(tile.base + tile.per_x * x + tile.per_b * b, tile.top), x, min(max(b, bottom), top)


@inner
def _add_holds(
    tiles: Outlines, first: int, stop: int, decision: int, lattice: Lattice, found: Envelopes, most: Floats
) -> None:
    """Pay each move up from a hold what it adds above the floor, in one scenario. `most` stays zero."""
    xs, ys = lattice
    for is_paying in range(2):
        for tile in range(first, stop):
            lower, upper = tiles.hold[tile, decision, 0], tiles.hold[tile, decision, 1]
            if lower[LEVEL] == np.inf:
                continue
            box, shape, floor = (
                found.boxes[tile],
                _shape(tiles, tile, decision),
                found.floor[tiles.scenario[tile]],
            )
            for j in range(box[BOTTOM] + 1, ys.size - 1):
                if lower[LEVEL] - 2 * BLUR <= ys[j] < shape.level[HIGH] + BLUR:
                    begin = upper[FROM] if ys[j] > upper[LEVEL] + BLUR else lower[FROM]
                    rise = _gain_at(shape, ys[j + 1] + BLUR) - max(_gain_at(shape, ys[j]), floor)
                    for i in range(box[LEFT], box[RIGHT] + 1):
                        if is_paying:
                            found.up[i, j] += most[i, j]
                            most[i, j] = 0.0
                        elif xs[i + 1] >= begin - BLUR:
                            most[i, j] = max(most[i, j], rise)


@kernel
def _envelop(
    tiles: Outlines, decision: int, lattice: Lattice, found: Envelopes, nearby: Floats, scratch: Floats
) -> None:
    """`nearby` is laid out like the envelopes, and has the better of each rectangle's two quadrants."""
    before, after, tile = scratch[0], scratch[1], ZERO
    xs, ys = lattice
    for scenario in range(found.floor.size):
        frame, first = found.frames[scenario], tile
        for i in range(frame[LEFT], frame[RIGHT] + 1):
            for j in range(frame[BOTTOM], frame[TOP] + 1):
                after[i, j] = found.floor[scenario]
        while tile < tiles.scenario.size and tiles.scenario[tile] == scenario:
            box, shape = found.boxes[tile], _shape(tiles, tile, decision)
            for i in range(box[LEFT], box[RIGHT] + 1):
                for j in range(box[BOTTOM], box[TOP] + 1):
                    after[i, j] = max(after[i, j], _best_within(shape, xs[i], xs[i + 1], ys[j], ys[j + 1])[0])
            tile += 1
        for i in range(frame[LEFT], frame[RIGHT] + 1):
            for j in range(frame[BOTTOM], frame[TOP] + 1):
                before[i, j] = after[i, j]
        add_envelope(scenario, before, after, found)
        _add_holds(tiles, first, tile, decision, lattice, found, scratch[2])
        at = frame[OFFSET]
        for i in range(frame[LEFT], frame[RIGHT] + 1):
            for j in range(frame[BOTTOM], frame[TOP] + 1):
                nearby[at] = max(before[i, j], after[i, j])
                at += 1


@kernel
def _promise(
    tiles: Outlines,
    decision: int,
    lattice: Lattice,
    envelopes: Envelopes,
    nearby: Floats,
    through: Floats,
    on_path: np.ndarray,
    found: Floats,
) -> None:
    """Stacks that touch an outcome in a rectangle earn at most `through`, less the envelope, plus its gain.

    The *hope* is the same for stacks that also reach a better outcome nearby, as most would.
    """
    xs, ys = lattice
    for tile in range(tiles.scenario.size):
        frame, box = envelopes.frames[tiles.scenario[tile]], envelopes.boxes[tile]
        rows, shape = frame[TOP] - frame[BOTTOM] + 1, _shape(tiles, tile, decision)
        floor = envelopes.floor[tiles.scenario[tile]]
        promise = found[HOPE, tile] = found[GAIN, tile] = -np.inf
        for i in range(box[LEFT], box[RIGHT] + 1):
            at = frame[OFFSET] + (i - frame[LEFT]) * rows - frame[BOTTOM]
            for j in range(box[BOTTOM], box[TOP] + 1):
                gain, x, level = _best_within(shape, xs[i], xs[i + 1], ys[j], ys[j + 1])
                shown = max(gain, floor) if ys[j + 1] + BLUR >= shape.hold[LEVEL] else gain
                promise = max(promise, through[i, j] - envelopes.values[at + j] + shown)
                hope = through[i, j] - nearby[at + j] + gain
                if hope > found[HOPE, tile]:
                    found[HOPE, tile], found[HOPE + 1, tile], found[HOPE + 2, tile] = hope, x, level
                if on_path[i, j] and gain > found[GAIN, tile]:
                    found[GAIN, tile], found[GAIN + 1, tile], found[GAIN + 2, tile] = gain, x, level
        found[0, tile] = promise
