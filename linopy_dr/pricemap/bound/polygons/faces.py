"""The faces of the price maps: all the quantities and prices that can clear (docs/proof.md, lemma 2).

Prices are subgradients of the market's cost. So a critical region has one pair of them, an edge any between
its two regions', and a vertex any in the convex hull of its regions', which is found by gift wrapping.
"""

import numpy as np

from linopy_dr.pricemap.bound.polygons.outcomes import (
    BID_LEVEL,
    ENERGY_PRICE,
    FACE_COLUMNS,
    ILR_LEVEL,
    NET_LEVEL,
    OVER_CAP,
    RESERVE_PRICE,
    Q,
    R,
)
from linopy_dr.pricemap.tolerances import FLAT, SAME_PLACE
from linopy_dr.pricemap.value_function.polygons import Pieces, join, quadrilaterals
from linopy_dr.pricemap.value_function.regions import PriceMaps
from linopy_dr.runtime.arrays import Floats, Ints
from linopy_dr.runtime.jit import ZERO, inner, kernel


def faces(maps: PriceMaps) -> Pieces:
    """Every region, edge and vertex, with its prices. The maps are wider than the plant's limits."""
    sizes = np.diff(maps.start)
    scenario_of_region = np.repeat(np.arange(len(maps.first_region) - 1), np.diff(maps.first_region))
    regions = Pieces(maps.corners, maps.start, scenario_of_region)
    following, scenario = regions.following(), regions.corner_scenarios()
    corner = np.arange(len(maps.corners))
    own = np.repeat(np.arange(sizes.size), sizes)

    # For each corner: the region across the edge that starts there, and the regions in its hull of prices.
    across, hull_sizes = own.copy(), np.zeros_like(own)
    room, total = own.size, -1
    while total < 0:
        room *= 8
        hulls = np.empty(room, dtype=np.int64)
        total = _neighbours(maps, across, hull_sizes, hulls, np.empty(sizes.size, dtype=np.int64))
    hulls, hull_corner = hulls[:total], np.repeat(corner, hull_sizes)

    def priced(place: Ints, region: Ints) -> Floats:
        return _face_corners(*maps.corners[place].T, *maps.planes[region, 1:].T)

    # Each edge and vertex is found from all of its regions. A sum of random numbers stands for their set.
    key = np.random.default_rng(0).random(sizes.size)
    middles = (maps.corners + maps.corners[following]) / 2
    edge = _first_copies(corner[across != own], key[own] + key[across], middles)
    edge_ends = [(edge, own), (following[edge], own), (following[edge], across), (edge, across)]
    edges = quadrilaterals([priced(place, region[edge]) for place, region in edge_ends], scenario[edge])

    vertex = _first_copies(
        corner[hull_sizes > 1], np.bincount(hull_corner, key[hulls], own.size), maps.corners
    )
    kept = np.isin(hull_corner, vertex, kind="table")
    starts = np.append(0, hull_sizes[vertex].cumsum())
    vertices = Pieces(priced(hull_corner[kept], hulls[kept]), starts, scenario[vertex])
    return join(regions._replace(corners=priced(corner, own)), edges, vertices)


def _face_corners(q: Floats, r: Floats, energy_price: Floats, reserve_price: Floats) -> Floats:
    """Corners with theta at zero, whose profit is still to be filled in."""
    corners = np.zeros((q.size, FACE_COLUMNS))
    corners[:, Q], corners[:, R], corners[:, OVER_CAP] = q, r, r - q
    corners[:, ENERGY_PRICE], corners[:, RESERVE_PRICE] = energy_price, reserve_price
    corners[:, BID_LEVEL], corners[:, ILR_LEVEL] = -energy_price, reserve_price
    corners[:, NET_LEVEL] = reserve_price - energy_price
    return corners


def _first_copies(chosen: Ints, regions_key: np.ndarray, place: Floats) -> Ints:
    """Of the chosen faces with the same regions and the same place, the first. It only saves work."""
    order = chosen[np.argsort(regions_key[chosen], kind="stable")]
    differs = np.diff(regions_key[order], prepend=-1) > 1e-14
    differs[1:] |= np.abs(np.diff(place[order], axis=0)).sum(axis=1) > 10 * SAME_PLACE
    return np.sort(order[differs])


@inner
def _reaches(planes: Floats, plane: int, other: int, q: float, r: float) -> bool:
    """Whether one plane is as high as another, at or beside a point."""
    along_q, along_r = planes[plane, 1] - planes[other, 1], planes[other, 2] - planes[plane, 2]
    above = planes[plane, 0] - planes[other, 0] + along_q * q + along_r * r
    return above >= -FLAT - 5 * SAME_PLACE * (abs(along_q) + abs(along_r))


@inner
def _meeting(planes: Floats, first: int, last: int, own: int, q: float, r: float, found: Ints) -> int:
    """The regions that reach a point of region `own`."""
    count = 0
    for other in range(first, last):
        if _reaches(planes, other, own, q, r):
            found[count] = other
            count += 1
    # A penalty price's plane is so steep that far regions seem to reach it. A nearer one hides them.
    kept = 0
    for candidate in range(count):
        is_highest = True
        for rival in range(count):
            is_highest = is_highest and _reaches(planes, found[candidate], found[rival], q, r)
        if is_highest:
            found[kept] = found[candidate]
            kept += 1
    return kept


@inner
def _wrap(planes: Floats, found: Ints, count: int, hulls: Ints, at: int) -> int:
    """Gift-wrap the regions' prices into `hulls`, and return the number of corners."""
    first = found[0]
    for i in range(count):
        other = found[i]
        if planes[other, 1] < planes[first, 1] or (
            planes[other, 1] == planes[first, 1] and planes[other, 2] < planes[first, 2]
        ):
            first = other
    current, size = first, 0
    while size < count:
        hulls[at + size] = current
        size += 1
        best, best_x, best_y = current, 0.0, 0.0
        for i in range(count):
            x, y = planes[found[i], 1] - planes[current, 1], planes[found[i], 2] - planes[current, 2]
            turn, length, best_length = best_x * y - best_y * x, abs(x) + abs(y), abs(best_x) + abs(best_y)
            straight = 1e-11 * length * best_length
            if turn < -straight or (
                turn <= straight and length > best_length and best_x * x + best_y * y >= 0
            ):
                best, best_x, best_y = found[i], x, y
        current = best
        for i in range(size):
            if hulls[at + i] == current:
                return size
    return size


@kernel
def _neighbours(maps: PriceMaps, across: Ints, counts: Ints, hulls: Ints, found: Ints) -> int:
    """For each corner of each region: its price hull, and the region across the edge that starts there."""
    planes, corners, total = maps.planes, maps.corners, ZERO
    for scenario in range(len(maps.first_region) - 1):
        first, last = maps.first_region[scenario], maps.first_region[scenario + 1]
        for own in range(first, last):
            for corner in range(maps.start[own], maps.start[own + 1]):
                following = corner + 1 if corner + 1 < maps.start[own + 1] else maps.start[own]
                q, r = corners[corner, 0], corners[corner, 1]
                count = _meeting(planes, first, last, own, q, r, found)
                if total + count > hulls.size:
                    return -1
                counts[corner] = _wrap(planes, found, count, hulls, total)
                total += counts[corner]
                q, r, furthest = (q + corners[following, 0]) / 2, (r + corners[following, 1]) / 2, 0.0
                for i in range(_meeting(planes, first, last, own, q, r, found)):
                    apart = abs(planes[found[i], 1] - planes[own, 1]) + abs(
                        planes[found[i], 2] - planes[own, 2]
                    )
                    if apart > furthest:
                        across[corner], furthest = found[i], apart
    return total
