# TRANSITIONAL
# ruff: noqa
from typing import NamedTuple
from linopy_dr.pricemap.value_function.mapped_curves import curves_from_maps
from linopy_dr.pricemap.value_function.regions import PriceMaps
from linopy_dr.runtime.arrays import Floats, Ints
from linopy_dr.stacks.rules import Rules


class Atlas(NamedTuple):
    cells: Floats
    first_cell: Ints
    start: Ints
    corners: Floats
    linked: bool
    tie: float


def bind(maps):
    return Atlas(*PriceMaps.joined(maps, Rules(None, 0, 0, 0, 0.01, 0.001)))


def steps_from_maps(atlas, *rest):
    return curves_from_maps(PriceMaps(*atlas), *rest)
