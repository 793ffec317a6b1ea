"""What MATPOWER and PyPSA have in common: a grid of costs and limits, and the case that it makes."""

from linopy_dr.sources.grid.parts import Grid
from linopy_dr.sources.grid.reserve import ReserveRule
from linopy_dr.sources.grid.tables import make_case

__all__ = ["Grid", "ReserveRule", "make_case"]
