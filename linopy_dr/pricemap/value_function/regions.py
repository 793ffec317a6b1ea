"""Price maps: the critical regions of a linear market, over the consumer's cleared bid q and its ILR r.

The least cost of a linear program is convex and piecewise linear in its right-hand side, so it is the highest
of finitely many planes. Each plane's slopes are a pair of prices, and the polygon where it is highest is a
*critical region*.

The planes are found by outer approximation. Solving the market at a point gives its plane there. The planes
known so far cut the domain into regions, and the market is solved at each corner of each. If the cost there
is on the region's plane at every corner, then by convexity it is throughout. If not, a new plane is known.

T. Gal and J. Nedoma, "Multiparametric linear programming", Management Science 18 (1972).
M. J. Eisner and D. G. Severance, "Mathematical techniques for efficient record segmentation in large shared
databases", Journal of the ACM 23 (1976), for the same search in one dimension.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from linopy_dr.lp import simplex
from linopy_dr.lp.simplex import Tableau
from linopy_dr.market.program import Program
from linopy_dr.market.starts import Start
from linopy_dr.pricemap.tolerances import BORDER, SAME_COST, SAME_PLACE, SAME_PRICE, tie_tolerance
from linopy_dr.pricemap.value_function.parametric import MappingError, ParametricMarket
from linopy_dr.pricemap.value_function.polygons import clip, copy_rows
from linopy_dr.runtime.arrays import Floats, Ints
from linopy_dr.runtime.jit import ONE, ZERO, inner, kernel
from linopy_dr.stacks.rules import Rules

TOO_MANY_REGIONS = -1  # A status, beside those of the simplex.
FIRST_ROOM, CORNERS_EACH = (
    1000,
    9,
)  # Regions, and room for corners. Mapping starts again with more if need be.


class PriceMap(NamedTuple):
    """One scenario's cost is the highest of the planes `cost + energy_price * q - reserve_price * r`.

    `planes[i]` holds those three numbers, and `corners[start[i]:start[i + 1]]` the (q, r) around its region.
    """

    planes: Floats
    start: Ints
    corners: Floats

    def shifted(self, q: float, r: float) -> "PriceMap":
        """The map as if the market had `q` MW more demand, and `r` MW more reserve."""
        planes = self.planes.copy()
        planes[:, 0] += planes @ [0, q, -r]
        return PriceMap(planes, self.start, self.corners - [q, r])


class PriceMaps(NamedTuple):
    """All the maps, for compiled code. Scenario s has `planes[first_region[s]:first_region[s + 1]]`."""

    planes: Floats
    first_region: Ints
    start: Ints
    corners: Floats
    linked: bool  # Whether the market has the *cap*, r <= q.
    tie: float  # $/h. Costs that are nearer than this count as equal.

    @staticmethod
    def joined(maps: Sequence[PriceMap], rules: Rules) -> "PriceMaps":
        """The maps of the scenarios, for stacks that follow these rules."""
        planes = np.concatenate([each.planes for each in maps])
        corners = np.concatenate([each.corners for each in maps])
        sizes = np.concatenate([np.diff(each.start) for each in maps])
        largest_cost = np.abs(planes).max(axis=0) @ [1, *np.abs(corners).max(axis=0)]
        return PriceMaps(
            planes=planes,
            first_region=np.cumsum([0, *(len(each.planes) for each in maps)]),
            start=np.append(0, sizes.cumsum()),
            corners=corners,
            linked=rules.linked,
            tie=tie_tolerance(rules.price_tick * rules.quantity_tick, largest_cost),
        )


def domain(upper: Floats, overhang: float, linked: bool = True) -> Floats:
    """The corners of the polygon to be mapped.

    Args:
        upper: The limits on q and r.
        overhang: The share of each limit by which every side is pushed out.
        linked: Whether the market holds r within q, which cuts a corner off the rectangle.
    """
    left, below = overhang * upper + BORDER
    right, top = upper + overhang * upper + BORDER
    if not linked:
        return np.array([(-left, -below), (right, -below), (right, top), (-left, top)])
    cap = left + below - BORDER / 2
    return np.array([(-left, -below), (right, -below), (right, top), (top - cap, top), (-left, cap - left)])


def map_prices(program: Program, polygon: Floats) -> tuple[PriceMap, Start]:
    """The map of a linear `program` over a convex `polygon`, and a basis from which to clear it quickly."""
    market, room = ParametricMarket(program), FIRST_ROOM
    while True:
        planes, start = np.empty((room + 1, 3)), np.zeros(room + 2, dtype=np.int64)
        corners = np.empty((CORNERS_EACH * room, 2))
        lists, height = np.empty((4, *corners.shape)), np.empty(len(corners))
        status, count = market.simplex.run(_explore, polygon, planes, start, corners, lists, height)
        if status != TOO_MANY_REGIONS:
            break
        room *= 4
    if status != simplex.OPTIMAL:
        raise MappingError(program.scenario, status)
    has_area = np.diff(start[: count + 1]) > 0
    return PriceMap(planes[:count][has_area], np.unique(start), corners[: start[count]].copy()), market.start


@inner
def _cut(
    planes: Floats, own: int, other: int, polygon: Floats, count: int, spare: Floats, height: Floats
) -> int:
    """Keep the part of a polygon where one plane is not below another. Returns its number of corners."""
    offset = planes[other, 0] - planes[own, 0]
    along_q, along_r = planes[other, 1] - planes[own, 1], planes[own, 2] - planes[other, 2]
    slack = 0.1 * SAME_PLACE * (abs(along_q) + abs(along_r))
    highest = -np.inf
    for corner in range(count):
        height[corner] = offset + along_q * polygon[corner, 0] + along_r * polygon[corner, 1]
        highest = max(highest, height[corner])
    if highest <= slack:
        return count
    count = clip(polygon, count, height, slack, spare)
    copy_rows(spare, ZERO, count, polygon, ZERO)
    return count


@inner
def _is_new(planes: Floats, known: int, q: float, r: float) -> bool:
    """Whether `planes[known]`, just found at (q, r), stands there above all that came before."""
    for other in range(known):
        along_q, along_r = planes[known, 1] - planes[other, 1], planes[other, 2] - planes[known, 2]
        above = planes[known, 0] - planes[other, 0] + along_q * q + along_r * r
        steepness = abs(along_q) + abs(along_r)
        if steepness <= SAME_PRICE or above <= SAME_COST + SAME_PLACE * steepness:
            return False
    return True


@inner
def _is_among(points: Floats, count: int, q: float, r: float) -> bool:
    for point in range(count - 1, -1, -1):
        if abs(points[point, 0] - q) + abs(points[point, 1] - r) < SAME_PLACE:
            return True
    return False


@inner
def _bring_forward_nearest(
    planes: Floats, found_at: Floats, done: int, known: int, q: float, r: float
) -> None:
    """Of the planes that wait, make the one found nearest to (q, r) the next. Short moves take few pivots."""
    nearest, least = done, np.inf
    for plane in range(done, known):
        distance = abs(found_at[plane, 0] - q) + abs(found_at[plane, 1] - r)
        if distance < least:
            nearest, least = plane, distance
    for column in range(3):
        planes[done, column], planes[nearest, column] = planes[nearest, column], planes[done, column]
    found_at[nearest, 0], found_at[nearest, 1] = found_at[done, 0], found_at[done, 1]


@kernel
def _explore(
    t: Tableau, outline: Floats, planes: Floats, start: Ints, corners: Floats, lists: Floats, height: Floats
) -> tuple[int, int]:
    """Fill in the arrays of a `PriceMap` within `outline`. Returns a status, and the number of planes.

    `known` planes have been found, and the regions of the first `done` are final. A region may be empty.
    """
    solved_at, found_at, polygon, spare = lists[0], lists[1], lists[2], lists[3]
    room = len(planes) - 1
    known = done = solves = ZERO
    q = r = 0.0
    while done < known or known == 0:
        _bring_forward_nearest(planes, found_at, done, known, q, r)
        count = len(outline)
        copy_rows(outline, ZERO, count, polygon, ZERO)
        for other in range(known - 1, -1, -1):
            if other != done:
                count = _cut(planes, done, other, polygon, count, spare, height)

        corner = 0
        while corner < count and count > 2:
            if _is_among(solved_at, solves, polygon[corner, 0], polygon[corner, 1]):
                corner += 1
                continue
            q, r = polygon[corner, 0], polygon[corner, 1]
            corner += 1
            simplex.fix(t, ZERO, q)
            simplex.fix(t, ONE, r)
            status = simplex.solve(t)
            if known == room or solves == len(solved_at) or start[done] + count >= len(corners) - room:
                status = TOO_MANY_REGIONS
            if status != simplex.OPTIMAL:
                return status, known
            energy, reserve = simplex.reduced_cost(t, ZERO), -simplex.reduced_cost(t, ONE)
            planes[known, 0] = simplex.cost(t) - energy * q + reserve * r
            planes[known, 1], planes[known, 2] = energy, reserve
            if _is_new(planes, known, q, r):
                found_at[known, 0], found_at[known, 1] = q, r
                if known:
                    count = _cut(planes, done, known, polygon, count, spare, height)
                known += 1
                corner = 0
            # Either way the planes now reach the market's cost here.
            solved_at[solves, 0], solved_at[solves, 1] = q, r
            solves += 1

        count = count if count > 2 else 0
        copy_rows(polygon, ZERO, count, corners, start[done])
        start[done + 1] = start[done] + count
        done += 1
    return simplex.OPTIMAL, known
