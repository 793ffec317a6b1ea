# TRANSITIONAL
# ruff: noqa
from linopy_dr.pricemap.value_function.polygons import clip, copy_rows
