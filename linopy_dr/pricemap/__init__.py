"""The default formulation: map each scenario's prices, search for stacks, and prove their gap."""

from linopy_dr.pricemap.method import PriceMapMethod
from linopy_dr.pricemap.survey import Survey, make_survey

__all__ = ["PriceMapMethod", "Survey", "make_survey"]
