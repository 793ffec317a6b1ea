# TRANSITIONAL
# ruff: noqa
from linopy_dr.pricemap.value_function.samples import Samples, Solved, scale_of
