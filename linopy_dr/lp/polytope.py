"""A convex polytope in a few dimensions, cut one half-space at a time (the double description method).

An affine function is a row: its constant, then a coefficient for each coordinate.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from linopy_dr.runtime.arrays import Floats

ON_WALL = 1e-9


def at(rows: Floats, points: Floats) -> Floats:
    """Affine functions at points, over (point, row)."""
    return rows[..., 0] + points @ rows[..., 1:].T


@dataclass(frozen=True)
class Polytope:
    """`walls` are at most zero inside. They leave out the box that it began as, which `touches` has first."""

    vertices: Floats
    touches: np.ndarray
    walls: Floats

    @classmethod
    def box(cls, lower: Floats, upper: Floats) -> "Polytope":
        ends = [sorted({low, high}) for low, high in zip(lower, upper, strict=True)]
        vertices = np.array(list(product(*ends))).reshape(int(np.prod([len(e) for e in ends])), len(ends))
        return cls(vertices, np.hstack([vertices == lower, vertices == upper]), np.zeros((0, 1 + len(ends))))

    def cut(self, wall: Floats) -> "Polytope":
        """The part where `wall` is at most zero."""
        wall = wall / (np.abs(wall[1:]).max(initial=0) or 1)
        height = at(wall, self.vertices)
        slack = ON_WALL + 1e-14 * np.abs(self.vertices) @ np.abs(wall[1:])
        beyond, within = height > slack, height < -slack
        if not beyond.any():
            return self
        vertices, touches = list(self.vertices[~beyond]), list(self.touches[~beyond])
        for inner, outer in product(np.flatnonzero(within), np.flatnonzero(beyond)):
            # Two vertices share an edge if no third lies on every wall that both do.
            common = self.touches[inner] & self.touches[outer]
            if self.touches[:, common].all(axis=1).sum() == 2:
                share = height[inner] / (height[inner] - height[outer])
                vertices.append(self.vertices[inner] + share * (self.vertices[outer] - self.vertices[inner]))
                touches.append(common)
        on_wall = np.append(~within[~beyond], np.ones(len(vertices) - (~beyond).sum(), bool))
        return Polytope(
            np.array(vertices).reshape(on_wall.size, self.vertices.shape[1]),
            np.column_stack([np.array(touches, bool).reshape(on_wall.size, self.touches.shape[1]), on_wall]),
            np.vstack([self.walls, wall]),
        )

    def sides(self) -> Floats:
        """The walls that it touches."""
        return self.walls[self.touches[:, self.touches.shape[1] - len(self.walls) :].any(axis=0)]

    def dimension(self) -> int:
        if len(self.vertices) < 2:
            return len(self.vertices) - 1
        return int(np.linalg.matrix_rank(self.vertices[1:] - self.vertices[0], tol=100 * ON_WALL))
