"""The market's optimality conditions, derived from its labelled model, with a limit for every dual."""

from linopy_dr.optimality.conditions import Conditions, Pair, add_conditions
from linopy_dr.optimality.corners import Corners
from linopy_dr.optimality.offer_stacks import OfferStack

__all__ = ["Conditions", "Corners", "OfferStack", "Pair", "add_conditions"]
