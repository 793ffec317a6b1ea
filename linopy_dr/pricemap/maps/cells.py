# TRANSITIONAL
# ruff: noqa
from linopy_dr.pricemap.value_function.parametric import MappingError
from linopy_dr.pricemap.value_function.regions import PriceMap, domain, map_prices
