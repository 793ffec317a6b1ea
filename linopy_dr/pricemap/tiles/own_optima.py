# TRANSITIONAL
# ruff: noqa
from linopy_dr.pricemap.bound.boxes.optima import bound_optima as clairvoyant_bound
