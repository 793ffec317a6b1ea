"""Convex polygons as rows of corners. A corner may carry more columns, affine over the polygon."""

from linopy_dr.runtime.arrays import Floats
from linopy_dr.runtime.jit import inner


@inner
def clip(source: Floats, count: int, height: Floats, slack: float, target: Floats) -> int:
    """Write the part of a polygon where `height` <= 0 to `target`, and return its number of corners.

    A corner within `slack` of zero counts as on the line. Segments and points are polygons too.
    """
    kept = 0
    for corner in range(count):
        following = corner + 1 if corner + 1 < count else 0
        here, there = height[corner], height[following]
        if here <= slack:
            for column in range(source.shape[1]):
                target[kept, column] = source[corner, column]
            kept += 1
        crosses = (here < -slack and there > slack) or (here > slack and there < -slack)
        if crosses and (count > 2 or corner == 0):
            share = here / (here - there)
            for column in range(source.shape[1]):
                start = source[corner, column]
                target[kept, column] = start + share * (source[following, column] - start)
            kept += 1
    return kept


@inner
def copy_rows(source: Floats, first: int, count: int, target: Floats, at: int) -> None:
    for row in range(count):
        for column in range(source.shape[1]):
            target[at + row, column] = source[first + row, column]
