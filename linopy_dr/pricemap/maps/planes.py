# TRANSITIONAL
# ruff: noqa
from linopy_dr.lp.polytope import envelope_vertices as vertices_of
