# TRANSITIONAL
# ruff: noqa
from linopy_dr.pricemap.bound.polygons.tails import OWN, Bracket

Bracket.slack = Bracket.error
