# TRANSITIONAL
# ruff: noqa: F401
from linopy_dr.pricemap.search.profit_curves import ProfitCurves as Staircases
from linopy_dr.pricemap.search.profit_curves import with_profit as priced
