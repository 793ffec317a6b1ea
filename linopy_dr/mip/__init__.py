"""The paper's mixed-integer formulations, derived from the market model."""

from linopy_dr.mip.formulations import FORMULATIONS, check_options
from linopy_dr.mip.method import propose
from linopy_dr.mip.model import build_model

__all__ = ["FORMULATIONS", "build_model", "check_options", "propose"]
