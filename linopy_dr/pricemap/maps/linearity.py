"""Whether a map, which is made from the linear program, is the market's own."""

import numpy as np

from linopy_dr.market.conditions import assured_at
from linopy_dr.market.program import Program
from linopy_dr.pricemap.maps.cells import PriceMap
from linopy_dr.pricemap.tolerances import SAME_PLACE
from linopy_dr.runtime.arrays import Floats


def is_linear_throughout(program: Program, price_map: PriceMap, most: Floats) -> bool:
    """Whether no either-or condition can be broken for any bid and ILR up to `most`."""
    if program.conditions is None:
        return True
    corners, first = price_map.corners, price_map.start[:-1]
    low, high = np.minimum.reduceat(corners, first), np.maximum.reduceat(corners, first)
    centres = np.add.reduceat(corners, first) / np.diff(price_map.start)[:, None]
    return assured_at(program, centres[((high > SAME_PLACE) & (low <= most)).all(axis=1)])
