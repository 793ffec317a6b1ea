# TRANSITIONAL
# ruff: noqa: F401
from linopy_dr.pricemap.search.nonconvex import NonconvexSearch as JumpingSearch
