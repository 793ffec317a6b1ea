# TRANSITIONAL
# ruff: noqa
from linopy_dr.pricemap.bound.boxes.partition import Partition as Tiling
