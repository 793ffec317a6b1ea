"""Staircases read off the price maps, for one site with one class of reserve.

With one stack fixed, the market picks that stack's quantity v to suit each x. Its least cost is convex in
x: the lower hull of the cost at the points where cell edges, tranche ends and the cap meet.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from linopy_dr.pricemap.maps.cells import PriceMap
from linopy_dr.pricemap.maps.steps import DOUBT, FIRST, LAST, LEVEL, PRICE, Steps
from linopy_dr.pricemap.tolerances import BORDER, FLAT, SAME_PLACE
from linopy_dr.runtime.arrays import Floats, Ints
from linopy_dr.runtime.jit import ZERO, inner, kernel
from linopy_dr.stacks.arrays import BID, Stacks


class Atlas(NamedTuple):
    """All scenarios' maps in one set of arrays; scenario s has `cells[first_cell[s]:first_cell[s + 1]]`."""

    cells: Floats
    first_cell: Ints
    start: Ints
    corners: Floats
    linked: bool  # Whether the market has the cap.


def bind(maps: Sequence[PriceMap], linked: bool = True) -> Atlas:
    return Atlas(
        np.concatenate([each.cells for each in maps]),
        np.cumsum([0] + [len(each.cells) for each in maps]),
        np.concatenate([[0], np.concatenate([np.diff(each.start) for each in maps]).cumsum()]),
        np.concatenate([each.corners for each in maps]),
        linked,
    )


def moved(maps: Sequence[PriceMap], shifts: Floats, linked: bool = True) -> Atlas:
    """Copies of each map, as if the market had `shifts[scenario, copy]` more demand and more reserve."""
    return bind(
        [
            PriceMap(
                each.cells + np.outer(each.cells @ [0, q, -r], [1, 0, 0]), each.start, each.corners - [q, r]
            )
            for each, own in zip(maps, shifts, strict=True)
            for q, r in own
        ],
        linked,
    )


def steps_from_maps(atlas: Atlas, stacks: Stacks, product: int, most: Floats) -> Steps:
    price, width = stacks.stack(0, 1 - product)
    levels = price if product == BID else -price
    ends = np.minimum(np.concatenate([[0], width.cumsum() if width.size else [0]]), most[1 - product])
    extent = most[product] + BORDER / 2
    if product != BID and atlas.linked:
        extent = max(min(extent, ends[-1]), BORDER / 100)
        ends[-1] = max(ends[-1], extent)
    levels = np.append(levels, levels[-1] if levels.size else 0.0)
    start = 0 * atlas.first_cell
    points = np.empty(((np.diff(atlas.start[atlas.first_cell]).max() + 4) * (ends.size + 4), 3))
    hull, table = np.empty((3, 2 * len(points)), dtype=np.int64), np.empty((len(atlas.cells) + 100, 5, 2))
    while not _trace(atlas, product, float(extent), ends, levels, points, hull, table, start):
        table = np.empty((4 * len(table), 5, 2))
    return Steps(table[: start[-1]], start, product)


@inner
def _keep(
    points: Floats,
    count: int,
    x: float,
    v: float,
    cost: float,
    cap_side: int,
    extent: float,
    ends: Floats,
    levels: Floats,
) -> int:
    """Note a point that the fixed stack and the cap allow, with that stack's own cost added."""
    over_cap = cap_side * (v - x)
    if (
        x < -SAME_PLACE
        or x > extent + SAME_PLACE
        or v < -SAME_PLACE
        or v > ends[-1] + SAME_PLACE
        or over_cap > SAME_PLACE
    ):
        return count
    for tranche in range(ends.size - 1):
        if v > ends[tranche]:
            cost += levels[tranche] * (min(v, ends[tranche + 1]) - ends[tranche])
    points[count, 0], points[count, 1], points[count, 2] = x, v, cost
    return count + 1


@inner
def _gather(
    atlas: Atlas, scenario: int, swept: int, extent: float, ends: Floats, levels: Floats, points: Floats
) -> int:
    cells, corners, count = atlas.cells, atlas.corners, ZERO
    cap_side = (1 - 2 * swept) * atlas.linked  # The sign of v - x beyond the cap, or zero if there is none.
    for cell in range(atlas.first_cell[scenario], atlas.first_cell[scenario + 1]):
        base, along_x, along_v = cells[cell, 0], cells[cell, 1], -cells[cell, 2]
        if swept:
            along_x, along_v = along_v, along_x
        previous = atlas.start[cell + 1] - 1
        for corner in range(atlas.start[cell], atlas.start[cell + 1]):
            x0, v0 = corners[previous, swept], corners[previous, 1 - swept]
            x1, v1 = corners[corner, swept], corners[corner, 1 - swept]
            previous = corner
            # The lines are: none (the corner itself), both ends of x, the cap, and each tranche end.
            for line in range(-4, ends.size):
                if line >= 0:
                    before, after = v0 - ends[line], v1 - ends[line]
                elif line == -1:
                    before, after = x0 - v0, x1 - v1
                elif line == -4:
                    before, after = -1.0, 0.0
                else:
                    before, after = x0 - extent * (line + 3), x1 - extent * (line + 3)
                if before < 0 <= after:
                    share = before / (before - after)
                    x, v = x0 + share * (x1 - x0), v0 + share * (v1 - v0)
                    count = _keep(
                        points, count, x, v, base + along_x * x + along_v * v, cap_side, extent, ends, levels
                    )
    for line in range(3 * ends.size + 1):
        v = ends[line // 3] if line < 3 * ends.size else extent
        x = v if line % 3 == 0 else extent * (line % 3 - 1)
        q, r = (v, x) if swept else (x, v)
        cost = -np.inf
        for cell in range(atlas.first_cell[scenario], atlas.first_cell[scenario + 1]):
            cost = max(cost, cells[cell, 0] + cells[cell, 1] * q - cells[cell, 2] * r)
        count = _keep(points, count, x, v, cost, cap_side, extent, ends, levels)
    return count


@inner
def _lower_hull(points: Floats, count: int, hull: Ints) -> int:
    """Quickhull: between two points of the hull, the one deepest below their chord is on it too."""
    left = right = 0
    for point in range(count):
        x, cost = points[point, 0], points[point, 2]
        if x < points[left, 0] - SAME_PLACE or (x <= points[left, 0] + SAME_PLACE and cost < points[left, 2]):
            left = point
        if x > points[right, 0] + SAME_PLACE or (
            x >= points[right, 0] - SAME_PLACE and cost < points[right, 2]
        ):
            right = point
    # `pending` pairs each unfinished chord's right end with where its candidates stop.
    done, pending, candidates = hull[0], hull[1], hull[2]
    for point in range(count):
        candidates[point] = point
    done[0], pending[0], pending[1] = left, right, count
    size, depth, first = 1, 1, 0
    while depth:
        left, right, last = done[size - 1], pending[2 * depth - 2], pending[2 * depth - 1]
        x0, x1, cost0 = points[left, 0], points[right, 0], points[left, 2]
        slope = (points[right, 2] - cost0) / (x1 - x0)
        deepest, lowest = -1, 0.0
        for slot in range(first, last):
            point = candidates[slot]
            below = points[point, 2] - cost0 - slope * (points[point, 0] - x0)
            if below < -FLAT and x0 + SAME_PLACE < points[point, 0] < x1 - SAME_PLACE:
                if below < lowest:
                    deepest, lowest = point, below
            else:
                candidates[slot] = candidates[first]
                first += 1
        if deepest < 0:
            done[size] = right
            size, depth = size + 1, depth - 1
            continue
        middle = first
        for slot in range(first, last):
            point = candidates[slot]
            if points[point, 0] <= points[deepest, 0]:
                candidates[slot], candidates[middle] = candidates[middle], point
                middle += 1
        pending[2 * depth], pending[2 * depth + 1] = deepest, middle
        depth += 1
    return size


@inner
def _price_step(atlas: Atlas, scenario: int, swept: int, ends: Floats, levels: Floats, step: Floats) -> None:
    """Fill in a step's prices and level from the cells at its middle."""
    cells = atlas.cells
    q, r = (step[FIRST, 0] + step[LAST, 0]) / 2, (step[FIRST, 1] + step[LAST, 1]) / 2
    v, tranche = q if swept else r, 0
    while tranche < ends.size - 2 and v > ends[tranche + 1]:
        tranche += 1
    top, low, high, other = -np.inf, 0, 0, 2 - swept
    for cell in range(atlas.first_cell[scenario], atlas.first_cell[scenario + 1]):
        cost = cells[cell, 0] + cells[cell, 1] * q - cells[cell, 2] * r
        if cost > top + FLAT:
            top, low, high = cost, cell, cell
        elif cost > top - FLAT:
            low = cell if cells[cell, other] < cells[low, other] else low
            high = cell if cells[cell, other] > cells[high, other] else high
    # On an edge between two cells, the fixed stack's marginal tranche sets its own price.
    spread = cells[high, other] - cells[low, other]
    marginal = -levels[tranche] if swept else levels[tranche]
    share = min(1.0, max(0.0, (marginal - cells[low, other]) / spread)) if spread > 0 else 0.0
    energy = cells[low, 1] + share * (cells[high, 1] - cells[low, 1])
    reserve = cells[low, 2] + share * (cells[high, 2] - cells[low, 2])
    step[PRICE, 0], step[PRICE, 1] = energy, reserve
    moves = step[FIRST, 1 - swept] < step[LAST, 1 - swept] - SAME_PLACE
    on_cap = atlas.linked and moves and abs(q - r) < 10 * SAME_PLACE
    # But not if the edge runs along the cap or along a tranche's end: then nothing settles the prices.
    tied = on_cap or (
        not moves and (v <= ends[tranche] + 10 * SAME_PLACE or v >= ends[tranche + 1] - 10 * SAME_PLACE)
    )
    for product in range(2):
        step[DOUBT, product] = cells[high, 1 + product] - cells[low, 1 + product] if tied else 0.0
    if on_cap:
        step[LEVEL, 0] = reserve - energy - levels[tranche]
    else:
        step[LEVEL, 0] = reserve if swept else -energy


@inner
def _slack_on_cap(atlas: Atlas, scenario: int, q: float) -> float:
    """How far both prices could move together at the point (q, q): not at all, unless a vertex lies there."""
    cells, top, first = atlas.cells, -np.inf, 0
    for cell in range(atlas.first_cell[scenario], atlas.first_cell[scenario + 1]):
        cost = cells[cell, 0] + (cells[cell, 1] - cells[cell, 2]) * q
        if cost > top:
            top, first = cost, cell
    net = both = slack = 0.0
    for cell in range(atlas.first_cell[scenario], atlas.first_cell[scenario + 1]):
        if cells[cell, 0] + (cells[cell, 1] - cells[cell, 2]) * q > top - FLAT:
            own_both = cells[cell, 2] - cells[first, 2]
            own_net = cells[cell, 1] - cells[first, 1] - own_both
            if net or both:
                area = abs(own_net * both - own_both * net)
                slack = max(slack, area / max(abs(net), abs(own_net), FLAT))
            if abs(own_net) + abs(own_both) > abs(net) + abs(both):
                net, both = own_net, own_both
    return slack if slack > 10 * FLAT else 0.0


@inner
def _doubt_riser(table: Floats, row: int, slack: float) -> None:
    """Put two steps of no width just inside the riser before `row`, which moves on by two."""
    for part in range(table.shape[1]):
        for product in range(2):
            table[row + 2, part, product] = table[row + 1, part, product] = table[row, part, product]
            table[row, part, product] = table[row - 1, part, product]
    for product in range(2):
        table[row, FIRST, product] = table[row + 1, LAST, product] = table[row, LAST, product]
        table[row, DOUBT, product] = table[row + 1, DOUBT, product] = slack
    table[row, LEVEL, 0] -= 2 * FLAT
    table[row + 1, LEVEL, 0] += 2 * FLAT


@kernel
def _trace(
    atlas: Atlas,
    swept: int,
    extent: float,
    ends: Floats,
    levels: Floats,
    points: Floats,
    hull: Ints,
    table: Floats,
    start: Ints,
) -> bool:
    """Fill in `table` and `start`, and say whether there was room."""
    row = ZERO
    for scenario in range(len(start) - 1):
        size = _lower_hull(points, _gather(atlas, scenario, swept, extent, ends, levels, points), hull)
        if row + 3 * size > len(table):
            return False
        for corner in range(size - 1):
            step = table[row]
            for end in range(2):
                step[FIRST + end, swept] = points[hull[0, corner + end], 0]
                step[FIRST + end, 1 - swept] = points[hull[0, corner + end], 1]
            _price_step(atlas, scenario, swept, ends, levels, step)
            if atlas.linked and corner and abs(step[FIRST, 0] - step[FIRST, 1]) < 10 * SAME_PLACE:
                slack = _slack_on_cap(atlas, scenario, step[FIRST, 0])
                if slack and table[row - 1, LEVEL, 0] > step[LEVEL, 0] + 5 * FLAT:
                    _doubt_riser(table, row, slack)
                    row += 2
            row += 1
        start[scenario + 1] = row
    return True
