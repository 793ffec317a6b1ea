"""The paper's mixed-integer formulations, derived from the market model."""

from linopy_dr.mip.building import build_model
from linopy_dr.mip.choices import FORMULATIONS, check_options
from linopy_dr.mip.proposing import propose

__all__ = ["FORMULATIONS", "build_model", "check_options", "propose"]
