# TRANSITIONAL
# ruff: noqa
from linopy_dr.pricemap.value_function.curves import moved_along
