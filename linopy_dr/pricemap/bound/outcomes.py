"""Every outcome that any stacks could bring about, as convex pieces on which profit is affine.

An outcome lies in a cell with its prices, on an edge with any prices between its two cells', or at a vertex
with any prices in the hull of its cells'. On the cap, where ILR equals the cleared bid, the stacks may also
be met at a theta below both prices.
"""

import numpy as np

from linopy_dr.plant.payoff import Payoff
from linopy_dr.pricemap.maps.cells import SAME_COST, SAME_PLACE
from linopy_dr.pricemap.maps.map_steps import Atlas
from linopy_dr.pricemap.maps.pieces import AT_LEAST, AT_MOST, Pieces, join, quadrilaterals, trim
from linopy_dr.runtime.arrays import Floats, Ints
from linopy_dr.runtime.jit import ZERO, inner, kernel

# The columns of an outcome. The levels rise along the stacks: minus the bid price, the ILR price, and
# their sum, in which theta cancels. GAIN is the profit times the scenario's probability.
Q, R, BID_LEVEL, ILR_LEVEL, NET_LEVEL, GAIN = range(6)
# The columns before profit is known.
ENERGY_PRICE, RESERVE_PRICE, THETA, OVER_CAP = range(2, 6)


def priced_pieces(atlas: Atlas, payoff: Payoff, most: Floats) -> Pieces:
    """Quantities and prices within each scenario's limits, cut wherever a utility block ends."""
    pieces = _faces(atlas)
    limit = np.minimum(payoff.limit[:, 0], most)[pieces.scenario]
    within = [(Q, AT_LEAST, 0.0), (R, AT_LEAST, 0.0), (OVER_CAP, AT_MOST, 0.0)]
    pieces = trim(pieces, [*within, (Q, AT_MOST, limit[:, 0]), (R, AT_MOST, limit[:, 1])])
    ends = payoff.block_end[pieces.scenario, 0]
    if ends.shape[1] == 1:
        return pieces
    begins = np.pad(ends[:, :-1], ((0, 0), (1, 0)))
    piece, block = np.nonzero((ends > begins) | (np.arange(ends.shape[1]) == 0))
    return trim(pieces, [(Q, AT_LEAST, begins[piece, block]), (Q, AT_MOST, ends[piece, block])], piece)


def profits(pieces: Pieces, payoff: Payoff) -> Floats:
    """The profit at each corner of `priced_pieces`."""
    scenario, (q, r, energy, reserve) = pieces.corner_scenarios(), pieces.corners.T[:4]
    return (
        payoff.worth(q[:, None], scenario)[:, 0] - energy * (payoff.exposure[scenario, 0] + q) + reserve * r
    )


def best_corners(values: Floats, scenario: Ints) -> Ints:
    """Where each scenario has its highest value; the scenarios must come in order."""
    first = np.flatnonzero(np.diff(scenario, prepend=-1))
    best = np.repeat(np.maximum.reduceat(values, first), np.diff(first, append=values.size))
    at = np.flatnonzero(values == best)
    return at[np.diff(scenario[at], prepend=-1) > 0]


def outcomes(pieces: Pieces, payoff: Payoff, with_theta: bool = True) -> Pieces:
    """The outcomes of `priced_pieces`, as the stacks see them."""
    if with_theta:
        pieces = join(pieces, _on_the_cap(pieces))
    q, r, energy, reserve, theta, _ = pieces.corners.T
    gain = profits(pieces, payoff) * payoff.probability[pieces.corner_scenarios()]
    return pieces._replace(
        corners=np.column_stack([q, r, theta - energy, reserve - theta, reserve - energy, gain])
    )


def _on_the_cap(pieces: Pieces) -> Pieces:
    capped = trim(pieces, [(OVER_CAP, AT_LEAST, 0.0)])
    # At given stack prices profit is linear in theta, so it is best with theta at zero or on a piece's side.
    following = capped.following()
    sides = (np.repeat(np.diff(capped.start), np.diff(capped.start)) != 2) | (
        following > np.arange(following.size)
    )
    one, other = capped.corners[sides], capped.corners[following[sides]]
    raised = [one.copy(), other.copy()]
    for corners in raised:
        corners[:, THETA] = corners[:, RESERVE_PRICE].clip(0)
    return quadrilaterals([one, other, raised[1], raised[0]], capped.corner_scenarios()[sides])


def _faces(atlas: Atlas) -> Pieces:
    sizes = np.diff(atlas.start)
    cells = Pieces(
        atlas.corners, atlas.start, np.repeat(np.arange(len(atlas.first_cell) - 1), np.diff(atlas.first_cell))
    )
    own, following, scenario = (
        np.repeat(np.arange(sizes.size), sizes),
        cells.following(),
        cells.corner_scenarios(),
    )
    across, counts = own.copy(), np.zeros_like(own)
    hulls, total = own, -1
    while total < 0:
        hulls = np.empty(8 * hulls.size, dtype=np.int64)
        total = _neighbours(atlas, across, counts, hulls, np.empty(sizes.size, dtype=np.int64))
    hulls = hulls[:total]

    def corners(place: Ints, cell: Ints) -> Floats:
        q, r = atlas.corners[place].T
        return np.column_stack([q, r, atlas.cells[cell, 1:], 0 * q, r - q])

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


def _first_copies(chosen: Ints, cells_key: np.ndarray, place: Floats) -> Ints:
    """Of the chosen faces with the same cells and the same place, the first."""
    order = chosen[np.argsort(cells_key[chosen], kind="stable")]
    differs = np.diff(cells_key[order], prepend=-1) > 1e-14
    differs[1:] |= np.abs(np.diff(place[order], axis=0)).sum(axis=1) > 10 * SAME_PLACE
    return np.sort(order[differs])


@inner
def _meeting(cells: Floats, first: int, last: int, own: int, q: float, r: float, found: Ints) -> int:
    """The cells that reach a point of cell `own`."""
    count = 0
    for other in range(first, last):
        along_q, along_r = cells[other, 1] - cells[own, 1], cells[own, 2] - cells[other, 2]
        above = cells[other, 0] - cells[own, 0] + along_q * q + along_r * r
        if above >= -2 * SAME_COST - 5 * SAME_PLACE * (abs(along_q) + abs(along_r)):
            found[count] = other
            count += 1
    return count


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
