# TRANSITIONAL
# ruff: noqa
from linopy_dr.pricemap.bound.surplus import Surplus


def surplus_bound(*given):
    return Surplus(*given).value
