# TRANSITIONAL
# ruff: noqa
from linopy_dr.pricemap.value_function.polygons import (
    AT_LEAST,
    AT_MOST,
    Limit,
    Pieces,
    join,
    quadrilaterals,
    trim,
)
