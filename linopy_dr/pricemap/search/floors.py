# TRANSITIONAL
# ruff: noqa: F401
from linopy_dr.pricemap.search.tranches import with_backstop as with_floor
from linopy_dr.pricemap.search.tranches import with_backstops as with_floors
