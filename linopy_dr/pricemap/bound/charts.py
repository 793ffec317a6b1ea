# TRANSITIONAL
# ruff: noqa
from linopy_dr.pricemap.bound.polygons.relaxation import charts_for
