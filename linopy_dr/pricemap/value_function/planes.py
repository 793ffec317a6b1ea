"""A linear market's whole cost in any number of directions, as the highest of its planes.

This is the outer approximation of regions.py, with Qhull to find the vertices: the market is solved at every
vertex of the planes known so far, until that gives no new plane (docs/proof.md).
"""

import numpy as np
import scipy  # Its sub-packages load on first use, which keeps start-up fast.

from linopy_dr.lp.polytope import envelope_vertices
from linopy_dr.market.program import cap_matrix
from linopy_dr.pricemap.tolerances import BORDER, SAME_PLANE, SAME_VERTEX
from linopy_dr.pricemap.value_function import tuning
from linopy_dr.pricemap.value_function.parametric import MappingError, ParametricMarket
from linopy_dr.runtime.arrays import Floats


def all_planes(market: ParametricMarket, limit: Floats) -> Floats | None:
    """For each plane, the cost at zero and then its gradient. None if they are too many or too hard to find.

    Args:
        market: A market with no integer variables.
        limit: The most of each decision, over (site, product).
    """
    low, high = np.full(limit.size, -BORDER), limit.ravel() + BORDER
    caps = np.insert(cap_matrix(*limit.shape), 0, -BORDER, axis=1)
    planes, points = np.zeros((0, 1 + limit.size)), limit.reshape(1, -1) / 2
    tried: set[bytes] = set()
    market.withdraw()
    while len(points):
        try:
            found = market.tangents(points)
            found[:, 0] -= (found[:, 1:] * points).sum(axis=1)
            planes = _distinct(np.concatenate([planes, found]))
            vertices = envelope_vertices(planes, low, high, caps)
        except (MappingError, scipy.spatial.QhullError):
            return None
        if len(vertices) > tuning.MAX_VERTICES:
            return None
        rounded = np.round(vertices / SAME_VERTEX).astype(np.int64)
        rows = {key.tobytes(): row for row, key in enumerate(rounded)}
        points = vertices[[row for key, row in rows.items() if key not in tried]]
        tried.update(rows)
        coarse_grid = np.round(8 * points / (limit.ravel() + 1))
        points = points[np.lexsort(coarse_grid.T)]  # Neighbours in turn take fewer pivots.
    return planes


def _distinct(planes: Floats) -> Floats:
    """The first with each gradient."""
    _, first = np.unique(np.round(planes[:, 1:] / SAME_PLANE), axis=0, return_index=True)
    return planes[np.sort(first)]
