# TRANSITIONAL
# ruff: noqa
from linopy_dr.pricemap.bound.clairvoyant import from_vertices


def best_vertices(*given):
    found = from_vertices(*given)
    return found and found.points
