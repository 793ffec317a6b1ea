"""Every outcome that any stacks could bring about, as convex pieces (docs/proof.md, lemmas 2 and 3).

`faces` gives the quantities and prices that the market allows, `earning.py` cuts them to the plant and fills
in its profit, and `outcomes` says where each meets the stacks.
"""

import numpy as np

from linopy_dr.pricemap.maps.map_steps import Atlas
from linopy_dr.pricemap.maps.pieces import AT_LEAST, Pieces, join, quadrilaterals, trim
from linopy_dr.pricemap.tolerances import FLAT, SAME_PLACE
from linopy_dr.runtime.arrays import Floats, Ints
from linopy_dr.runtime.jit import ZERO, inner, kernel

# The columns of a piece's corners. Each is affine on the piece.
Q, R = 0, 1  # The cleared bid and the cleared ILR.
BID_LEVEL = 2  # Minus the price at which the bid is met, theta - energy price. It rises along the stack.
ILR_LEVEL = 3  # The price at which the ILR stack is met, reserve price - theta.
NET_LEVEL = 4  # The sum of the two levels, in which theta cancels.
GAIN = 5  # PROFIT times the scenario's probability.
OUTCOME_COLUMNS = 6  # Branching needs only those above, so `outcomes` drops the rest.
ENERGY_PRICE, RESERVE_PRICE = 6, 7
OVER_CAP = 8  # R - Q, which is zero on the cap.
PROFIT = 9
FACE_COLUMNS = 10


def face_corners(q: Floats, r: Floats, energy_price: Floats, reserve_price: Floats) -> Floats:
    """Corners with theta at zero, whose profit is still to be filled in."""
    corners = np.zeros((q.size, FACE_COLUMNS))
    corners[:, Q], corners[:, R], corners[:, OVER_CAP] = q, r, r - q
    corners[:, ENERGY_PRICE], corners[:, RESERVE_PRICE] = energy_price, reserve_price
    corners[:, BID_LEVEL], corners[:, ILR_LEVEL] = -energy_price, reserve_price
    corners[:, NET_LEVEL] = reserve_price - energy_price
    return corners


def faces(atlas: Atlas) -> Pieces:
    """Each cell with its prices, each edge with any prices between its two cells', and each vertex with any
    prices in the hull of its cells'. They cover the whole map, which is wider than the plant's limits.
    """
    sizes = np.diff(atlas.start)
    scenario_of_cell = np.repeat(np.arange(len(atlas.first_cell) - 1), np.diff(atlas.first_cell))
    cells = Pieces(atlas.corners, atlas.start, scenario_of_cell)
    own = np.repeat(np.arange(sizes.size), sizes)
    following, scenario = cells.following(), cells.corner_scenarios()
    across, counts = own.copy(), np.zeros_like(own)
    hulls, total = own, -1
    while total < 0:
        hulls = np.empty(8 * hulls.size, dtype=np.int64)
        total = _neighbours(atlas, across, counts, hulls, np.empty(sizes.size, dtype=np.int64))
    hulls = hulls[:total]

    def corners(place: Ints, cell: Ints) -> Floats:
        return face_corners(*atlas.corners[place].T, *atlas.cells[cell, 1:].T)

    # Each edge and vertex is found from all of its cells; keeping one copy only saves work.
    mixed = np.random.default_rng(0).random(sizes.size)
    here = np.arange(own.size)
    middles = (atlas.corners + atlas.corners[following]) / 2
    edge = _first_copies(here[across != own], (mixed[own] + mixed[across]), middles)
    ends = [(edge, own), (following[edge], own), (following[edge], across), (edge, across)]
    vertex_of = np.repeat(here, counts)
    vertex = _first_copies(here[counts > 1], np.bincount(vertex_of, mixed[hulls], own.size), atlas.corners)
    kept = np.isin(vertex_of, vertex, kind="table")
    return join(
        cells._replace(corners=corners(here, own)),
        quadrilaterals([corners(place, cell[edge]) for place, cell in ends], scenario[edge]),
        Pieces(
            corners(vertex_of[kept], hulls[kept]), np.append(0, counts[vertex].cumsum()), scenario[vertex]
        ),
    )


def outcomes(pieces: Pieces, probability: Floats, with_theta: bool = True) -> Pieces:
    """Faces with their PROFIT as the stacks see them: on the cap, the stacks may be met below both prices."""
    corners = pieces.corners[:, :OUTCOME_COLUMNS].copy()
    corners[:, GAIN] = pieces.corners[:, PROFIT] * probability[pieces.corner_scenarios()]
    without_theta = pieces._replace(corners=corners)
    return join(without_theta, _with_theta(pieces, probability)) if with_theta else without_theta


def _with_theta(pieces: Pieces, probability: Floats) -> Pieces:
    """Each side of each face on the cap, swept from theta = 0 to theta = the reserve price.

    At given levels profit is linear in theta, so it is best with theta at zero or on a face's side.
    """
    capped = trim(pieces, [(OVER_CAP, AT_LEAST, 0.0)])
    scenario, sizes, following = capped.corner_scenarios(), np.diff(capped.start), capped.following()
    low, theta = capped.corners[:, :OUTCOME_COLUMNS], capped.corners[:, RESERVE_PRICE].clip(0)
    low[:, GAIN] = capped.corners[:, PROFIT] * probability[scenario]
    high = low.copy()
    high[:, BID_LEVEL] += theta
    high[:, ILR_LEVEL] -= theta
    # A segment has one side, not two.
    one = np.flatnonzero((np.repeat(sizes, sizes) != 2) | (following > np.arange(following.size)))
    other = following[one]
    return quadrilaterals([low[one], low[other], high[other], high[one]], scenario[one])


def best_corners(values: Floats, scenario: Ints) -> Ints:
    """Where each scenario has its highest value; the scenarios must come in order."""
    first = np.flatnonzero(np.diff(scenario, prepend=-1))
    best = np.repeat(np.maximum.reduceat(values, first), np.diff(first, append=values.size))
    at = np.flatnonzero(values == best)
    return at[np.diff(scenario[at], prepend=-1) > 0]


def _first_copies(chosen: Ints, cells_key: np.ndarray, place: Floats) -> Ints:
    """Of the chosen faces with the same cells and the same place, the first."""
    order = chosen[np.argsort(cells_key[chosen], kind="stable")]
    differs = np.diff(cells_key[order], prepend=-1) > 1e-14
    differs[1:] |= np.abs(np.diff(place[order], axis=0)).sum(axis=1) > 10 * SAME_PLACE
    return np.sort(order[differs])


@inner
def _reaches(cells: Floats, plane: int, other: int, q: float, r: float) -> bool:
    """Whether one plane is as high as another, at or beside a point."""
    along_q, along_r = cells[plane, 1] - cells[other, 1], cells[other, 2] - cells[plane, 2]
    above = cells[plane, 0] - cells[other, 0] + along_q * q + along_r * r
    return above >= -FLAT - 5 * SAME_PLACE * (abs(along_q) + abs(along_r))


@inner
def _meeting(cells: Floats, first: int, last: int, own: int, q: float, r: float, found: Ints) -> int:
    """The cells that reach a point of cell `own`."""
    count = 0
    for other in range(first, last):
        if _reaches(cells, other, own, q, r):
            found[count] = other
            count += 1
    # A penalty price's plane is so steep that far cells seem to reach it. Those are below a nearer cell's.
    kept = 0
    for candidate in range(count):
        is_highest = True
        for rival in range(count):
            is_highest = is_highest and _reaches(cells, found[candidate], found[rival], q, r)
        if is_highest:
            found[kept] = found[candidate]
            kept += 1
    return kept


@inner
def _wrap(cells: Floats, found: Ints, count: int, hulls: Ints, at: int) -> int:
    """Gift-wrap the cells' prices into `hulls`, and return the number of corners."""
    first = found[0]
    for i in range(count):
        other = found[i]
        if cells[other, 1] < cells[first, 1] or (
            cells[other, 1] == cells[first, 1] and cells[other, 2] < cells[first, 2]
        ):
            first = other
    current, size = first, 0
    while size < count:
        hulls[at + size] = current
        size += 1
        best, best_x, best_y = current, 0.0, 0.0
        for i in range(count):
            x, y = cells[found[i], 1] - cells[current, 1], cells[found[i], 2] - cells[current, 2]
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
def _neighbours(atlas: Atlas, across: Ints, counts: Ints, hulls: Ints, found: Ints) -> int:
    """For each corner of each cell: its price hull, and the cell across the edge that starts there."""
    cells, corners, total = atlas.cells, atlas.corners, ZERO
    for scenario in range(len(atlas.first_cell) - 1):
        first, last = atlas.first_cell[scenario], atlas.first_cell[scenario + 1]
        for own in range(first, last):
            for corner in range(atlas.start[own], atlas.start[own + 1]):
                following = corner + 1 if corner + 1 < atlas.start[own + 1] else atlas.start[own]
                q, r = corners[corner, 0], corners[corner, 1]
                count = _meeting(cells, first, last, own, q, r, found)
                if total + count > hulls.size:
                    return -1
                counts[corner] = _wrap(cells, found, count, hulls, total)
                total += counts[corner]
                q, r, furthest = (q + corners[following, 0]) / 2, (r + corners[following, 1]) / 2, 0.0
                for i in range(_meeting(cells, first, last, own, q, r, found)):
                    apart = abs(cells[found[i], 1] - cells[own, 1]) + abs(cells[found[i], 2] - cells[own, 2])
                    if apart > furthest:
                        across[corner], furthest = found[i], apart
    return total
