"""Public, for model files: the market's optimality conditions, derived from its labelled model."""

from linopy_dr.optimality.conditions import Conditions, add_conditions
from linopy_dr.optimality.corners import Corners
from linopy_dr.optimality.pairs import OfferStack, Pair
from linopy_dr.plant.embedding import add_consumer
from linopy_dr.plant.risk import Risk

__all__ = ["Conditions", "Corners", "OfferStack", "Pair", "Risk", "add_conditions", "add_consumer"]
