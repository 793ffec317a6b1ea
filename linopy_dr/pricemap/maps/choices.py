# TRANSITIONAL
# ruff: noqa
from linopy_dr.pricemap.value_function.assignments import corners_of
