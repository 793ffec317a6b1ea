"""The default formulation: find the market's value function, search it for stacks, and prove their gap."""

from linopy_dr.pricemap.bound.bounds import Bounds
from linopy_dr.pricemap.method import PriceMapMethod
from linopy_dr.pricemap.value_function import ValueFunction, make_value_function

__all__ = ["Bounds", "PriceMapMethod", "ValueFunction", "make_value_function"]
