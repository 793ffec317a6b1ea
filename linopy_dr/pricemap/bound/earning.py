"""What the plant earns on each face of the maps."""

import numpy as np

from linopy_dr.plant.payoff import Payoff
from linopy_dr.pricemap.bound.outcomes import ENERGY_PRICE, OVER_CAP, PROFIT, RESERVE_PRICE, Q, R
from linopy_dr.pricemap.maps.pieces import AT_LEAST, AT_MOST, Pieces, trim
from linopy_dr.runtime.arrays import Floats


def earning_pieces(faces: Pieces, payoff: Payoff, most: Floats) -> Pieces:
    """The faces within each scenario's limits and the cap, cut so that PROFIT is affine on each piece."""
    limit = np.minimum(payoff.limit[:, 0], most)[faces.scenario]
    within = [(Q, AT_LEAST, 0.0), (R, AT_LEAST, 0.0), (OVER_CAP, AT_MOST, 0.0)]
    pieces = trim(faces, [*within, (Q, AT_MOST, limit[:, 0]), (R, AT_MOST, limit[:, 1])])
    pieces = _cut_at_blocks(pieces, payoff)
    pieces.corners[:, PROFIT] = _profits(pieces, payoff)
    return pieces


def _cut_at_blocks(pieces: Pieces, payoff: Payoff) -> Pieces:
    ends = payoff.block_end[pieces.scenario, 0]
    if ends.shape[1] == 1:
        return pieces
    begins = np.pad(ends[:, :-1], ((0, 0), (1, 0)))
    piece, block = np.nonzero((ends > begins) | (np.arange(ends.shape[1]) == 0))
    return trim(pieces, [(Q, AT_LEAST, begins[piece, block]), (Q, AT_MOST, ends[piece, block])], piece)


def _profits(pieces: Pieces, payoff: Payoff) -> Floats:
    scenario = pieces.corner_scenarios()
    q, r, energy, reserve = (pieces.corners[:, column] for column in (Q, R, ENERGY_PRICE, RESERVE_PRICE))
    worth = payoff.worth(q[:, None], scenario)[:, 0]
    return worth - energy * (payoff.exposure[scenario, 0] + q) + reserve * r
