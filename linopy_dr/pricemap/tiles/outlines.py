# TRANSITIONAL
# ruff: noqa
from linopy_dr.pricemap.bound.boxes.outcomes import HIGH, LOW
from linopy_dr.pricemap.bound.boxes.outcomes import box_outcomes as outline
