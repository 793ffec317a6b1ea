"""What the plant earns on each face of the maps."""

from collections.abc import Sequence

import numpy as np

from linopy_dr.plant.payoff import Payoff
from linopy_dr.plant.regions import Cells
from linopy_dr.pricemap.bound.outcomes import ENERGY_PRICE, OVER_CAP, PROFIT, RESERVE_PRICE, Q, R
from linopy_dr.pricemap.maps.pieces import AT_LEAST, AT_MOST, Pieces, trim
from linopy_dr.runtime.arrays import Floats


def earning_pieces(faces: Pieces, payoff: Payoff, most: Floats) -> Pieces:
    """The faces within each scenario's limits and the cap, cut so that PROFIT is affine on each piece."""
    limit = np.minimum(payoff.limit[:, 0], most)[faces.scenario]
    within = [(Q, AT_LEAST, 0.0), (R, AT_LEAST, 0.0), (OVER_CAP, AT_MOST, 0.0)]
    pieces = trim(faces, [*within, (Q, AT_MOST, limit[:, 0]), (R, AT_MOST, limit[:, 1])])
    return with_profit(pieces, payoff, [Q, R, ENERGY_PRICE, RESERVE_PRICE], PROFIT)


def with_profit(pieces: Pieces, payoff: Payoff, outcome: Sequence[int], column: int) -> Pieces:
    """Cut pieces that lie within `payoff.limit` by the plant's parts, and write their profit to a column.

    `outcome` lists the columns that hold what clears, and then its prices.
    """
    profit = payoff.profit
    pieces.corners[:, column] = 0
    cells = Cells(payoff) if profit.parts.shape[1] > 1 else None
    for parts in profit.parts.T[1:]:  # The first part is `payoff.limit`.
        assert cells is not None
        pieces = _cut_by_part(pieces, cells, parts, outcome, column)
    scenario, at = pieces.corner_scenarios(), pieces.corners[:, outcome]
    cleared, price = np.split(at, 2, axis=1)
    paid = np.einsum("ij,ij,ij->i", profit.rate[scenario], cleared, price)
    pieces.corners[:, column] += _affine(profit.linear[scenario], at) - paid
    return pieces


def _cut_by_part(
    pieces: Pieces, cells: Cells, parts: np.ndarray, outcome: Sequence[int], column: int
) -> Pieces:
    piece, cell = cells.pairs(parts[pieces.scenario])
    pieces = trim(pieces, [], piece)
    # Two more columns: each piece's cell, which clipping keeps, and its height above one wall.
    own = np.repeat(cell, np.diff(pieces.start))
    pieces = pieces._replace(corners=np.column_stack([pieces.corners, own, own]))
    for wall in range(cells.wall_counts[cell].max(initial=0)):
        corners = pieces.corners
        corners[:, -1] = _affine(cells.walls[corners[:, -2].astype(int), wall], corners[:, outcome])
        pieces = trim(pieces, [(corners.shape[1] - 1, AT_MOST, 0.0)])
    corners = pieces.corners
    corners[:, column] += _affine(cells.facets[corners[:, -2].astype(int)], corners[:, outcome])
    return pieces._replace(corners=corners[:, :-2].copy())


def _affine(rows: Floats, points: Floats) -> Floats:
    return rows[:, 0] + np.einsum("ij,ij->i", rows[:, 1:], points)
