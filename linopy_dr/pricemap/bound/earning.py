# TRANSITIONAL
# ruff: noqa
from linopy_dr.pricemap.bound.polygons.outcomes import earning_pieces
