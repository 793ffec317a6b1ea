"""Convex polytopes in a few dimensions, and three ways to their vertices.

- `Polytope` is cut one half-space at a time, by the double description method (Motzkin and others, 1953).
  It may be flat or empty.
- `envelope_vertices` takes the thousands of planes of a convex function at once, by Qhull.
- `vertices_from_support` needs only the furthest point in any direction, by the convex hull method.

An affine function is a row: its constant, then a coefficient for each coordinate.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np
import scipy  # Its sub-packages load on first use, which keeps start-up fast.

from linopy_dr.lp.highs import Highs
from linopy_dr.lp.program import LinearProgram
from linopy_dr.runtime.arrays import Floats

ON_FACE = 1e-9


def at(rows: Floats, points: Floats) -> Floats:
    """Affine functions at points, over (point, row)."""
    return rows[..., 0] + points @ rows[..., 1:].T


@dataclass(frozen=True)
class Polytope:
    """`half_spaces` are at most zero inside. They leave out the box that it began as.

    `touches[vertex]` says on which faces a vertex lies: those of that box, and then the half-spaces.
    """

    vertices: Floats
    touches: np.ndarray
    half_spaces: Floats

    @classmethod
    def box(cls, lower: Floats, upper: Floats) -> "Polytope":
        ends = [sorted({low, high}) for low, high in zip(lower, upper, strict=True)]
        vertices = np.array(list(product(*ends))).reshape(int(np.prod([len(e) for e in ends])), len(ends))
        return cls(vertices, np.hstack([vertices == lower, vertices == upper]), np.zeros((0, 1 + len(ends))))

    def cut(self, half_space: Floats) -> "Polytope":
        """The part where `half_space` is at most zero."""
        half_space = half_space / (np.abs(half_space[1:]).max(initial=0) or 1)
        height = at(half_space, self.vertices)
        slack = ON_FACE + 1e-14 * np.abs(self.vertices) @ np.abs(half_space[1:])
        beyond, within = height > slack, height < -slack
        if not beyond.any():
            return self
        vertices, touches = list(self.vertices[~beyond]), list(self.touches[~beyond])
        for inner, outer in product(np.flatnonzero(within), np.flatnonzero(beyond)):
            # Two vertices share an edge if no third lies on every face that both do.
            common = self.touches[inner] & self.touches[outer]
            if self.touches[:, common].all(axis=1).sum() == 2:
                share = height[inner] / (height[inner] - height[outer])
                vertices.append(self.vertices[inner] + share * (self.vertices[outer] - self.vertices[inner]))
                touches.append(common)
        on_face = np.append(~within[~beyond], np.ones(len(vertices) - (~beyond).sum(), bool))
        return Polytope(
            np.array(vertices).reshape(on_face.size, self.vertices.shape[1]),
            np.column_stack([np.array(touches, bool).reshape(on_face.size, self.touches.shape[1]), on_face]),
            np.vstack([self.half_spaces, half_space]),
        )

    def sides(self) -> Floats:
        """The half-spaces that it touches."""
        return self.half_spaces[self.touches[:, self.touches.shape[1] - len(self.half_spaces) :].any(axis=0)]

    def dimension(self) -> int:
        if len(self.vertices) < 2:
            return len(self.vertices) - 1
        return int(np.linalg.matrix_rank(self.vertices[1:] - self.vertices[0], tol=100 * ON_FACE))


def envelope_vertices(planes: Floats, lower: Floats, upper: Floats, sides: Floats) -> Floats:
    """The vertices of the highest of the affine functions `planes`, over (vertex, coordinate).

    Its domain is the box from `lower` to `upper`, where each of `sides` is at most zero. Raises QhullError
    if that has no interior.
    """
    width = upper - lower
    free = np.flatnonzero(width > 0)
    if not free.size:
        return lower[None]
    # Qhull wants all coordinates of about one size, so the box becomes the unit cube, and the top 1.
    # Taking one plane from all the others moves no vertex, and keeps the numbers small.
    planes = planes - planes[at(planes, lower + width / 2).argmax()]
    base, slope = at(planes, lower), (planes[:, 1:] * width)[:, free]
    top = max((base + slope.clip(min=0).sum(axis=1)).max(), ON_FACE)
    # Qhull's rows are [coordinates, height, constant]. The shape is closed by a lid at height 3.
    unit = np.eye(free.size)
    normals = np.vstack([unit, -unit, (sides[:, 1:] * width)[:, free]])
    offsets = np.concatenate([-np.ones(free.size), np.zeros(free.size), at(sides, lower)])
    normals, offsets = normals[normals.any(axis=1)], offsets[normals.any(axis=1)]
    half_spaces = np.vstack(
        [
            np.column_stack([slope / top, -np.ones(len(base)), base / top]),
            np.column_stack([normals, np.zeros(len(normals)), offsets]),
            np.append(np.zeros(free.size), [1, -3]),
        ]
    )
    inside = np.append(_chebyshev_centre(normals, offsets), 2.0)
    corners = scipy.spatial.HalfspaceIntersection(half_spaces, inside, qhull_options="Qx Q12").intersections
    below_lid = corners[corners[:, -1] < 2, :-1]
    vertices = np.tile(lower, (len(below_lid), 1))
    vertices[:, free] += below_lid.clip(0, 1) * width[free]
    return vertices


def _chebyshev_centre(normals: Floats, offsets: Floats) -> Floats:
    """The centre of the largest ball in the unit cube with normals @ x + offsets <= 0."""
    size = normals.shape[1] + 1  # The radius comes last.
    lengths = np.linalg.norm(normals, axis=1)
    matrix = scipy.sparse.csr_array(np.column_stack([normals, lengths]) / lengths[:, None])
    row_lower, row_upper = np.full(len(normals), -np.inf), -offsets / lengths
    ball = LinearProgram(-np.eye(size)[-1], np.zeros(size), np.ones(size), matrix, row_lower, row_upper)
    highs = Highs(ball)
    highs.run()
    return highs.values()[:-1]


def vertices_from_support(
    furthest: Callable[[Floats], Floats | None], first: Floats, tolerance: float, limit: int
) -> Floats:
    """The point `first` of a polytope, and then its vertices, until there are about `limit`.

    `furthest(direction)` is a point that lies furthest that way, or None where the polytope has no end.
    Points within `tolerance` are the same.
    """
    points = [first]

    def extends(direction: Floats) -> bool:
        point = furthest(direction)
        is_new = point is not None and direction @ point > (np.array(points) @ direction).max() + tolerance
        if is_new and point is not None:
            points.append(point)
        return bool(is_new)

    # First its affine hull: each new direction is at right angles to those that it spans or is flat in.
    spanned: list[Floats] = []
    flat: list[Floats] = []
    for _ in first:
        direction = scipy.linalg.null_space(np.array([0 * first, *spanned, *flat]))[:, 0]
        if extends(direction) or extends(-direction):
            spanned.append(points[-1] - first)
            spanned[-1] /= np.linalg.norm(spanned[-1])
        else:
            flat.append(direction)
    if not spanned:
        return first[None]

    # Then push each facet of the points' hull outwards, until none moves.
    axes = np.linalg.qr(np.array(spanned).T)[0].T
    tried: set[bytes] = set()
    while len(points) <= limit:
        normals = np.array([[1.0], [-1.0]])
        if len(axes) > 1:
            hull = scipy.spatial.ConvexHull((points - first) @ axes.T, qhull_options="QJ")
            normals = hull.equations[:, :-1]
        untried = {(normal.round(6) + 0.0).tobytes(): normal for normal in normals}
        untried = {key: normal for key, normal in untried.items() if key not in tried}
        if not untried:
            break
        tried.update(untried)
        for normal in untried.values():
            extends(normal @ axes)
    return np.array(points)
