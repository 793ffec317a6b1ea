# TRANSITIONAL
# ruff: noqa
from linopy_dr.pricemap.bound.bounds import Bounds
from linopy_dr.pricemap.value_function import ValueFunction as Survey
from linopy_dr.pricemap.value_function import make_value_function as make_survey

# For studies/holdout.py, until it uses PriceMapMethod.clairvoyant_points.
Survey.clairvoyant = property(lambda self: getattr(Bounds(self).clairvoyant, "points", None))  # type: ignore[attr-defined]
