"""Residual supply curves read off the price maps, for one site with one class of reserve.

Let x be the quantity of the stack that is swept, and v that of the fixed one. For each x, the market picks
the v that costs least, counting the fixed stack's own prices. That least cost is convex in x, and its corners
lie where the regions' edges, the fixed stack's tranche ends and the cap meet. So it is the lower convex hull
of the cost at those points, and each side of the hull is a step of the curve.

The hull is by quickhull: W. F. Eddy, "A new convex hull algorithm for planar sets", ACM Transactions on
Mathematical Software 3 (1977).
"""

from typing import NamedTuple

import numpy as np

from linopy_dr.pricemap.tolerances import BORDER, SAME_PLACE, SAME_PRICE, TRIFLE
from linopy_dr.pricemap.value_function.curves import FIRST, LAST, LEVEL, PARTS, PRICE, TIE_RANGE, SupplyCurves
from linopy_dr.pricemap.value_function.regions import PriceMaps
from linopy_dr.runtime.arrays import Floats, Ints
from linopy_dr.runtime.jit import ZERO, inner, kernel
from linopy_dr.stacks.arrays import BID, Stacks

# What a region's edge is crossed with. From zero on, the numbers stand for the fixed stack's tranche ends.
OWN_END, X_AT_ZERO, X_AT_EXTENT, CAP = range(-4, 0)
ON_LINE = 10 * SAME_PLACE  # MW. A point this near the cap or a tranche's end lies on it.
HAIR = 2 * SAME_PRICE  # $/MWh. The least difference between prices that is not rounding.


class _Frame(NamedTuple):
    """x runs up to `extent`. The fixed stack costs `levels[i]` a MW from `ends[i]` to `ends[i + 1]`."""

    swept: int
    extent: float
    ends: Floats
    levels: Floats


def curves_from_maps(maps: PriceMaps, stacks: Stacks, product: int, upper: Floats) -> SupplyCurves:
    """The curves that one `product` faces, given the other in `stacks`, within the limits `upper`."""
    price, width = stacks.stack(0, 1 - product)
    levels = price if product == BID else -price
    levels = np.append(levels, levels[-1] if levels.size else 0.0)
    ends = np.append(0.0, width.cumsum() if width.size else 0.0).clip(max=upper[1 - product])
    extent = upper[product] + BORDER / 2
    if product != BID and maps.linked:
        extent = max(min(extent, ends[-1]), TRIFLE)
        ends[-1] = max(ends[-1], extent)

    corners = np.diff(maps.start[maps.first_region]).max()
    points = np.empty(((corners + 4) * (ends.size + 4), 3))
    hull = np.empty((3, 2 * len(points)), dtype=np.int64)
    table, start = np.empty((len(maps.planes) + 100, PARTS, 2)), np.zeros_like(maps.first_region)
    while not _trace(maps, _Frame(product, float(extent), ends, levels), points, hull, table, start):
        table = np.empty((4 * len(table), PARTS, 2))
    return SupplyCurves(table[: start[-1]], start, product)


@inner
def _keep(points: Floats, count: int, x: float, v: float, cost: float, cap_side: int, frame: _Frame) -> int:
    """Note a point that the fixed stack and the cap allow, with that stack's own cost added."""
    extent, ends, levels = frame.extent, frame.ends, frame.levels
    is_outside = x < -SAME_PLACE or x > extent + SAME_PLACE or v < -SAME_PLACE or v > ends[-1] + SAME_PLACE
    if is_outside or cap_side * (v - x) > SAME_PLACE:
        return count
    for tranche in range(ends.size - 1):
        if v > ends[tranche]:
            cost += levels[tranche] * (min(v, ends[tranche + 1]) - ends[tranche])
    points[count, 0], points[count, 1], points[count, 2] = x, v, cost
    return count + 1


@inner
def _gather(maps: PriceMaps, scenario: int, frame: _Frame, points: Floats) -> int:
    """Fill `points` with (x, v, cost) wherever the hull may have a corner, and return how many there are."""
    planes, corners, count = maps.planes, maps.corners, ZERO
    swept, extent, ends = frame.swept, frame.extent, frame.ends
    cap_side = (1 - 2 * swept) * maps.linked  # The sign of v - x beyond the cap, or zero if there is none.
    for region in range(maps.first_region[scenario], maps.first_region[scenario + 1]):
        base, along_x, along_v = planes[region, 0], planes[region, 1], -planes[region, 2]
        if swept:
            along_x, along_v = along_v, along_x
        previous = maps.start[region + 1] - 1
        for corner in range(maps.start[region], maps.start[region + 1]):
            x0, v0 = corners[previous, swept], corners[previous, 1 - swept]
            x1, v1 = corners[corner, swept], corners[corner, 1 - swept]
            previous = corner
            for line in range(OWN_END, ends.size):
                # How far past the line the edge begins and ends.
                if line >= 0:
                    before, after = v0 - ends[line], v1 - ends[line]
                elif line == CAP:
                    before, after = x0 - v0, x1 - v1
                elif line == X_AT_EXTENT:
                    before, after = x0 - extent, x1 - extent
                elif line == X_AT_ZERO:
                    before, after = x0, x1
                else:
                    before, after = -1.0, 0.0
                # Each line that crosses an edge does so upwards in one of the two regions beside it.
                if before < 0 <= after:
                    share = before / (before - after)
                    x, v = x0 + share * (x1 - x0), v0 + share * (v1 - v0)
                    cost = base + along_x * x + along_v * v
                    count = _keep(points, count, x, v, cost, cap_side, frame)
    # Where the lines cross each other: each tranche end with the cap and both ends of x, then the cap's end.
    for line in range(3 * ends.size + 1):
        v = ends[line // 3] if line < 3 * ends.size else extent
        x = v if line % 3 == 0 else extent * (line % 3 - 1)
        q, r = (v, x) if swept else (x, v)
        cost = -np.inf
        for region in range(maps.first_region[scenario], maps.first_region[scenario + 1]):
            cost = max(cost, planes[region, 0] + planes[region, 1] * q - planes[region, 2] * r)
        count = _keep(points, count, x, v, cost, cap_side, frame)
    return count


@inner
def _lower_hull(points: Floats, count: int, tie: float, hull: Ints) -> int:
    """List the hull's points from left to right in `hull[0]`, and return how many there are.

    Between two points of the hull, the one deepest below their chord is on it too.
    """
    left = right = 0
    for point in range(count):
        x, cost = points[point, 0], points[point, 2]
        first_x, last_x = points[left, 0], points[right, 0]
        if x < first_x - SAME_PLACE or (x <= first_x + SAME_PLACE and cost < points[left, 2]):
            left = point
        if x > last_x + SAME_PLACE or (x >= last_x - SAME_PLACE and cost < points[right, 2]):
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
            if below < -tie and x0 + SAME_PLACE < points[point, 0] < x1 - SAME_PLACE:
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
def _price_step(maps: PriceMaps, scenario: int, frame: _Frame, step: Floats) -> None:
    """Fill in a step's prices and level from the regions at its middle."""
    planes, swept, ends, levels = maps.planes, frame.swept, frame.ends, frame.levels
    q, r = (step[FIRST, 0] + step[LAST, 0]) / 2, (step[FIRST, 1] + step[LAST, 1]) / 2
    v = q if swept else r
    tranche = 0
    while tranche < ends.size - 2 and v > ends[tranche + 1]:
        tranche += 1
    # Of the regions that meet here, those with the lowest and the highest price for the fixed stack.
    other = 2 - swept  # That price's column.
    top, low, high = -np.inf, 0, 0
    for region in range(maps.first_region[scenario], maps.first_region[scenario + 1]):
        cost = planes[region, 0] + planes[region, 1] * q - planes[region, 2] * r
        if cost > top + maps.tie:
            top, low, high = cost, region, region
        elif cost > top - maps.tie:
            low = region if planes[region, other] < planes[low, other] else low
            high = region if planes[region, other] > planes[high, other] else high
    # On an edge between two regions, the fixed stack's marginal tranche sets its own price.
    spread = planes[high, other] - planes[low, other]
    marginal = -levels[tranche] if swept else levels[tranche]
    share = min(1.0, max(0.0, (marginal - planes[low, other]) / spread)) if spread > 0 else 0.0
    energy = planes[low, 1] + share * (planes[high, 1] - planes[low, 1])
    reserve = planes[low, 2] + share * (planes[high, 2] - planes[low, 2])
    step[PRICE, 0], step[PRICE, 1] = energy, reserve
    moves = step[FIRST, 1 - swept] < step[LAST, 1 - swept] - SAME_PLACE
    on_cap = maps.linked and moves and abs(q - r) < ON_LINE
    # But not if the edge runs along the cap or along a tranche's end: then nothing fixes the prices.
    at_tranche_end = v <= ends[tranche] + ON_LINE or v >= ends[tranche + 1] - ON_LINE
    tied = on_cap or (at_tranche_end and not moves)
    for product in range(2):
        step[TIE_RANGE, product] = planes[high, 1 + product] - planes[low, 1 + product] if tied else 0.0
    if on_cap:
        step[LEVEL, 0] = reserve - energy - levels[tranche]
    else:
        step[LEVEL, 0] = reserve if swept else -energy


@inner
def _slack_on_cap(maps: PriceMaps, scenario: int, q: float) -> float:
    """How far both prices could move together at the point (q, q): not at all, unless a vertex lies there."""
    planes, top, first = maps.planes, -np.inf, 0
    for region in range(maps.first_region[scenario], maps.first_region[scenario + 1]):
        cost = planes[region, 0] + (planes[region, 1] - planes[region, 2]) * q
        if cost > top:
            top, first = cost, region
    # Measure each region's prices from the first's: `both` is the change in reserve price, and `net` that in
    # the energy price less the reserve price. The slack is the height of their triangle at a fixed `net`.
    net = both = slack = 0.0
    for region in range(maps.first_region[scenario], maps.first_region[scenario + 1]):
        if planes[region, 0] + (planes[region, 1] - planes[region, 2]) * q > top - maps.tie:
            own_both = planes[region, 2] - planes[first, 2]
            own_net = planes[region, 1] - planes[first, 1] - own_both
            if net or both:
                area = abs(own_net * both - own_both * net)
                slack = max(slack, area / max(abs(net), abs(own_net), HAIR))
            if abs(own_net) + abs(own_both) > abs(net) + abs(both):
                net, both = own_net, own_both
    return slack if slack > 10 * HAIR else 0.0


@inner
def _mark_riser(table: Floats, row: int, slack: float) -> None:
    """Give the vertical part before step `row` a tie range, by two steps of no width just inside its ends.

    The step at `row` moves on by two.
    """
    for part in range(table.shape[1]):
        for product in range(2):
            table[row + 2, part, product] = table[row + 1, part, product] = table[row, part, product]
            table[row, part, product] = table[row - 1, part, product]
    for product in range(2):
        table[row, FIRST, product] = table[row + 1, LAST, product] = table[row, LAST, product]
        table[row, TIE_RANGE, product] = table[row + 1, TIE_RANGE, product] = slack
    table[row, LEVEL, 0] -= 2 * HAIR
    table[row + 1, LEVEL, 0] += 2 * HAIR


@kernel
def _trace(maps: PriceMaps, frame: _Frame, points: Floats, hull: Ints, table: Floats, start: Ints) -> bool:
    """Fill in `table` and `start`, and say whether there was room."""
    row, swept = ZERO, frame.swept
    for scenario in range(len(start) - 1):
        count = _gather(maps, scenario, frame, points)
        size = _lower_hull(points, count, maps.tie, hull)
        if row + 3 * size > len(table):
            return False
        for corner in range(size - 1):
            step = table[row]
            for end in range(2):
                step[FIRST + end, swept] = points[hull[0, corner + end], 0]
                step[FIRST + end, 1 - swept] = points[hull[0, corner + end], 1]
            _price_step(maps, scenario, frame, step)
            if maps.linked and corner and abs(step[FIRST, 0] - step[FIRST, 1]) < ON_LINE:
                slack = _slack_on_cap(maps, scenario, step[FIRST, 0])
                if slack and table[row - 1, LEVEL, 0] > step[LEVEL, 0] + 5 * HAIR:
                    _mark_riser(table, row, slack)
                    row += 2
            row += 1
        start[scenario + 1] = row
    return True
