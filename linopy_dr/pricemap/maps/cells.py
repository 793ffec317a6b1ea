"""A scenario's price map: the cells of constant prices over the consumer's cleared bid q and ILR r."""

from typing import NamedTuple

import numpy as np

from linopy_dr.errors import InputError
from linopy_dr.market.dispatch import Start
from linopy_dr.market.program import Program
from linopy_dr.pricemap.maps import tableau
from linopy_dr.pricemap.maps.polygons import clip, copy_rows
from linopy_dr.pricemap.maps.response import Response
from linopy_dr.pricemap.maps.tableau import Tableau
from linopy_dr.pricemap.tolerances import BORDER, SAME_COST, SAME_PLACE, SAME_PRICE
from linopy_dr.runtime.arrays import Floats, Ints
from linopy_dr.runtime.jit import ONE, ZERO, inner, kernel

TOO_MANY_CELLS = -1


class PriceMap(NamedTuple):
    """The market's cost is the highest of the planes `cost + energy_price * q - reserve_price * r`.

    `cells[i]` holds those three numbers, and `corners[start[i]:start[i + 1]]` its (q, r), in order.
    """

    cells: Floats
    start: Ints
    corners: Floats


def domain(most: Floats, overhang: float, linked: bool = True) -> Floats:
    """The corners of 0 <= r <= q within the limits `most`, pushed out by the share `overhang` of each.

    Where the market does not hold r within q, stacks can clear anywhere in the rectangle.
    """
    left, below = overhang * most + BORDER
    right, top = most + overhang * most + BORDER
    if not linked:
        return np.array([(-left, -below), (right, -below), (right, top), (-left, top)])
    cap = left + below - BORDER / 2
    return np.array([(-left, -below), (right, -below), (right, top), (top - cap, top), (-left, cap - left)])


def map_prices(program: Program, polygon: Floats) -> tuple[PriceMap, Start]:
    """The map of a linear program, and a basis from which to clear it quickly."""
    response = Response(program)
    room, status = 250, TOO_MANY_CELLS
    while status == TOO_MANY_CELLS:
        room *= 4
        cells, start, points = (
            np.empty((room + 1, 3)),
            np.zeros(room + 2, dtype=np.int64),
            np.empty((5, 9 * room, 2)),
        )
        status, known = response.run(_explore, polygon, cells, start, points, np.empty(9 * room))
    if status != tableau.OPTIMAL:
        raise MappingError(response.scenario, status)
    has_area = np.diff(start[: known + 1]) > 0
    return PriceMap(
        cells[:known][has_area], np.unique(start), points[0, : start[known]].copy()
    ), response.start


class MappingError(InputError):
    def __init__(self, scenario: str, status: int = tableau.STUCK) -> None:
        super().__init__(scenario, status)

    def __str__(self) -> str:
        scenario, status = self.args
        if status == tableau.INFEASIBLE:
            return (
                f"Scenario {scenario!r}: the market cannot clear for some load and ILR near the consumer's "
                "limits. Give the constraint that prevents it a shortfall variable, or tighten the limits."
            )
        return (
            f"Scenario {scenario!r}: the market is too badly scaled to map its prices reliably. "
            "Look for extreme prices, capacities or reactances."
        )


@inner
def _cut(
    cells: Floats, own: int, other: int, polygon: Floats, count: int, spare: Floats, height: Floats
) -> int:
    """Keep the part of a cell's polygon where its plane is not below another's."""
    offset, along_q = cells[other, 0] - cells[own, 0], cells[other, 1] - cells[own, 1]
    along_r = cells[own, 2] - cells[other, 2]
    slack, highest = 0.1 * SAME_PLACE * (abs(along_q) + abs(along_r)), -np.inf
    for corner in range(count):
        height[corner] = offset + along_q * polygon[corner, 0] + along_r * polygon[corner, 1]
        highest = max(highest, height[corner])
    if highest <= slack:
        return count
    count = clip(polygon, count, height, slack, spare)
    copy_rows(spare, ZERO, count, polygon, ZERO)
    return count


@inner
def _is_new(cells: Floats, known: int, q: float, r: float) -> bool:
    """Whether the plane `cells[known]`, just found at (q, r), stands above all that came before."""
    for other in range(known):
        along_q, along_r = cells[known, 1] - cells[other, 1], cells[other, 2] - cells[known, 2]
        above = cells[known, 0] - cells[other, 0] + along_q * q + along_r * r
        steepness = abs(along_q) + abs(along_r)
        if steepness <= SAME_PRICE or above <= SAME_COST + SAME_PLACE * steepness:
            return False
    return True


@kernel
def _explore(
    t: Tableau, controls: int, whole: Floats, cells: Floats, start: Ints, lists: Floats, height: Floats
) -> tuple[int, int]:
    """Outer approximation. A cell is final once the market's cost at each corner lies on its plane."""
    corners, proven, found_at, polygon, spare = lists[0], lists[1], lists[2], lists[3], lists[4]
    room = len(cells) - 1
    known = done = points = ZERO
    q = r = 0.0
    while done < known or known == 0:
        nearest, least = done, np.inf
        for cell in range(done, known):
            distance = abs(found_at[cell, 0] - q) + abs(found_at[cell, 1] - r)
            if distance < least:
                nearest, least = cell, distance
        for column in range(3):
            cells[done, column], cells[nearest, column] = cells[nearest, column], cells[done, column]
        found_at[nearest, 0], found_at[nearest, 1] = found_at[done, 0], found_at[done, 1]

        count = len(whole)
        copy_rows(whole, ZERO, count, polygon, ZERO)
        for other in range(known - 1, -1, -1):
            if other != done:
                count = _cut(cells, done, other, polygon, count, spare, height)
        corner = 0
        while corner < count and count > 2:
            settled = False
            for point in range(points - 1, -1, -1):
                apart = abs(proven[point, 0] - polygon[corner, 0]) + abs(
                    proven[point, 1] - polygon[corner, 1]
                )
                if apart < SAME_PLACE:
                    settled = True
                    break
            corner += 1
            if settled:
                continue
            q, r = polygon[corner - 1, 0], polygon[corner - 1, 1]
            t.lower[0] = t.upper[0] = q
            t.lower[1] = t.upper[1] = r
            status = tableau.solve(t, controls)
            if known == room or points == len(proven) or start[done] + count >= len(corners) - room:
                status = TOO_MANY_CELLS
            if status != tableau.OPTIMAL:
                return status, known
            energy, reserve = tableau.reduced_cost(t, ZERO), -tableau.reduced_cost(t, ONE)
            cells[known, 0] = tableau.cost(t) - energy * q + reserve * r
            cells[known, 1], cells[known, 2] = energy, reserve
            if _is_new(cells, known, q, r):
                found_at[known, 0], found_at[known, 1] = q, r
                if known:
                    count = _cut(cells, done, known, polygon, count, spare, height)
                known += 1
                corner = 0
            # Either way the planes now reach the market's cost here.
            proven[points, 0], proven[points, 1] = q, r
            points += 1
        count = count if count > 2 else 0
        copy_rows(polygon, ZERO, count, corners, start[done])
        start[done + 1] = start[done] + count
        done += 1
    return tableau.OPTIMAL, known
