"""A linear market's whole cost in any number of directions, as the highest of its planes (docs/proof.md)."""

import numpy as np
import scipy  # Its sub-packages load on first use, which keeps start-up fast.

from linopy_dr.market.program import cap_matrix
from linopy_dr.plant.polytope import at
from linopy_dr.pricemap.maps.cells import MappingError
from linopy_dr.pricemap.maps.response import Response
from linopy_dr.pricemap.maps.tangents import tangents
from linopy_dr.pricemap.tolerances import BORDER, SAME_PLANE, SAME_VERTEX
from linopy_dr.runtime.arrays import Floats
from linopy_dr.stacks.arrays import Stacks

MOST_VERTICES = 60_000  # In one scenario, beyond which enumeration is given up.


def all_planes(response: Response, limit: Floats) -> Floats | None:
    """Rows of the cost at the origin and its gradient, by outer approximation. None if that is too hard."""
    planes, points = np.zeros((0, 1 + limit.size)), limit.reshape(1, -1) / 2
    tried: set[bytes] = set()
    caps = np.insert(cap_matrix(*limit.shape), 0, -BORDER, axis=1)
    response.submit(Stacks.empty(*limit.shape))
    while len(points):
        try:
            found = tangents(response, points)
            found[:, 0] -= (found[:, 1:] * points).sum(axis=1)
            both = np.concatenate([planes, found])
            planes = both[
                np.sort(np.unique(np.round(both[:, 1:] / SAME_PLANE), axis=0, return_index=True)[1])
            ]
            vertices = vertices_of(planes, np.full(limit.size, -BORDER), limit.ravel() + BORDER, caps)
        except (MappingError, scipy.spatial.QhullError):
            return None
        if len(vertices) > MOST_VERTICES:
            return None
        keys = {
            key.tobytes(): row for row, key in enumerate(np.round(vertices / SAME_VERTEX).astype(np.int64))
        }
        points = vertices[[row for key, row in keys.items() if key not in tried]]
        points = points[np.lexsort(np.round(8 * points / (limit.ravel() + 1)).T)]
        tried.update(keys)
    return planes


def vertices_of(planes: Floats, low: Floats, high: Floats, sides: Floats) -> Floats:
    """The vertices of the highest plane over a box of decisions, where each of `sides` is at most zero."""
    width = high - low
    free = np.flatnonzero(width > 0)
    if not free.size:
        return low[None]
    # Qhull wants every coordinate, the cost too, of about the same size.
    base, slope = planes[:, 0] + planes[:, 1:] @ low, (planes[:, 1:] * width)[:, free]
    bottom, top = (base + slope.clip(max=0).sum(axis=1)).max(), (base + slope.clip(0).sum(axis=1)).max()
    scale, unit = top - bottom + 1, np.eye(free.size + 1)
    side_rows = np.column_stack([(sides[:, 1:] * width)[:, free], np.zeros(len(sides)), at(sides, low)])
    spaces = np.concatenate(
        [
            np.column_stack([slope / scale, -np.ones(len(base)), (base - bottom) / scale]),
            np.column_stack([unit, -np.append(np.ones(free.size), 3)]),
            np.column_stack([-unit[:-1], np.zeros(free.size)]),
            side_rows[side_rows[:, :-1].any(axis=1)],
        ]
    )
    walls = spaces[len(base) :]
    room = np.column_stack([walls[:, :-2], np.linalg.norm(walls[:, :-2], axis=1)])
    centre = scipy.optimize.linprog(-unit[-1], A_ub=room, b_ub=-walls[:, -1]).x
    corners = scipy.spatial.HalfspaceIntersection(
        spaces, np.append(centre[:-1], 2.0), qhull_options="Qx Q12"
    ).intersections
    corners = corners[corners[:, -1] < 2, :-1]
    vertices = np.tile(low, (len(corners), 1))
    vertices[:, free] += corners.clip(0, 1) * width[free]
    return vertices
