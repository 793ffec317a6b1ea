"""Every outcome that any stacks could bring about, as convex pieces (docs/proof.md, lemmas 2 and 3).

`earning_pieces` trims the faces of the maps to the plant's limits and fills in its profit, and `outcomes`
says where each meets the stacks.
"""

import numpy as np

from linopy_dr.plant.payoff import Payoff
from linopy_dr.plant.regions import RegionTable
from linopy_dr.pricemap.value_function.polygons import AT_LEAST, AT_MOST, Pieces, join, quadrilaterals, trim
from linopy_dr.runtime.arrays import Floats, Ints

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
CLEARED_AND_PRICES = [Q, R, ENERGY_PRICE, RESERVE_PRICE]  # An outcome as the payoff takes it.


def earning_pieces(faces: Pieces, payoff: Payoff, upper: Floats) -> Pieces:
    """The faces within the plant's limits and the cap, divided so that PROFIT is affine on each piece.

    `upper` is the most of the bid and of ILR that the rules let the stacks offer.
    """
    limit = np.minimum(payoff.upper[:, 0], upper)[faces.scenario]
    within = [(Q, AT_LEAST, 0.0), (R, AT_LEAST, 0.0), (OVER_CAP, AT_MOST, 0.0)]
    pieces = trim(faces, [*within, (Q, AT_MOST, limit[:, 0]), (R, AT_MOST, limit[:, 1])])
    profit = payoff.profit
    if profit.parts.shape[1] > 1:  # The first part is `payoff.upper`.
        regions = RegionTable(payoff)
        for parts in profit.parts.T[1:]:
            pieces = _with_part(pieces, regions, parts)
    scenario, outcome = pieces.corner_scenarios(), pieces.corners[:, CLEARED_AND_PRICES]
    cleared, price = np.split(outcome, 2, axis=1)
    paid = np.einsum("ij,ij,ij->i", profit.rate[scenario], cleared, price)
    pieces.corners[:, PROFIT] += _affine(profit.linear[scenario], outcome) - paid
    return pieces


def _with_part(pieces: Pieces, regions: RegionTable, parts: Ints) -> Pieces:
    """Divide the pieces among the regions of each scenario's part of the profit, and add what it earns."""
    piece, region = regions.pairs(parts[pieces.scenario])
    pieces = trim(pieces, [], piece)
    # Two more columns: each piece's region, which clipping keeps, and how far it lies outside one half-space.
    region_column, outside_column = FACE_COLUMNS, FACE_COLUMNS + 1
    corner_region = np.repeat(region, np.diff(pieces.start))
    pieces = pieces._replace(corners=np.column_stack([pieces.corners, corner_region, corner_region]))
    for half_space in range(regions.half_space_counts[region].max(initial=0)):
        corners = pieces.corners
        rows = regions.half_spaces[corners[:, region_column].astype(int), half_space]
        corners[:, outside_column] = _affine(rows, corners[:, CLEARED_AND_PRICES])
        pieces = trim(pieces, [(outside_column, AT_MOST, 0.0)])
    corners = pieces.corners
    facets = regions.facets[corners[:, region_column].astype(int)]
    corners[:, PROFIT] += _affine(facets, corners[:, CLEARED_AND_PRICES])
    return pieces._replace(corners=corners[:, :FACE_COLUMNS].copy())


def _affine(rows: Floats, points: Floats) -> Floats:
    return rows[:, 0] + np.einsum("ij,ij->i", rows[:, 1:], points)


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
