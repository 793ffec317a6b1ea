"""The three ways to a polytope's vertices, against Qhull and each other."""

from functools import reduce

import numpy as np
import pytest
from scipy.spatial import ConvexHull, HalfspaceIntersection

from linopy_dr.lp.polytope import Polytope, envelope_vertices, vertices_from_support


def as_set(points):
    return set(map(tuple, np.round(points, 7)))


@pytest.mark.parametrize("seed", range(8))
def test_cutting_a_polytope_gives_the_vertices_of_qhull(seed):
    random, size = np.random.default_rng(seed), 2 + seed % 3
    walls = np.column_stack([-np.ones(6), random.integers(-2, 3, (6, size))])  # Round, so often degenerate.
    polytope = Polytope.box(-np.ones(size), np.ones(size))
    for wall in walls:
        polytope = polytope.cut(wall)
    box = np.column_stack([-np.ones(2 * size), np.vstack([np.eye(size), -np.eye(size)])])
    spaces = np.roll(np.vstack([walls[walls[:, 1:].any(axis=1)], box]), -1, axis=1)
    known = HalfspaceIntersection(spaces, np.zeros(size)).intersections
    assert sorted(map(tuple, polytope.vertices.round(9))) == sorted(set(map(tuple, known.round(9))))


@pytest.mark.parametrize("scale", [1e-4, 1, 1e6])
@pytest.mark.parametrize("seed", range(3))
def test_an_envelopes_vertices_are_those_of_the_regions_of_its_planes(seed, scale):
    size = 2 + seed % 2
    planes, side = np.random.default_rng(seed).normal(size=(6, 1 + size)), np.append(-2.5, np.ones(size))
    box = -np.ones(size), np.full(size, 2.0)
    regions = [reduce(Polytope.cut, planes - plane, Polytope.box(*box).cut(side)) for plane in planes]
    expected = np.concatenate([region.vertices for region in regions])
    assert as_set(envelope_vertices(scale * planes, *box, side[None])) == as_set(expected)


@pytest.mark.parametrize("dimension", range(4))
def test_support_points_give_every_vertex_of_a_flat_polytope(dimension):
    random = np.random.default_rng(dimension)
    flat = random.normal(size=(9, dimension))
    points = 5 + flat @ random.normal(size=(dimension, 4))
    found = vertices_from_support(lambda way: points[(points @ way).argmax()], points[0], 1e-7, 50)
    if dimension > 1:
        vertices = ConvexHull(flat).vertices
    else:
        vertices = [flat.argmin(), flat.argmax()] if dimension else []
    assert as_set(found) == as_set(points[[0, *vertices]])
