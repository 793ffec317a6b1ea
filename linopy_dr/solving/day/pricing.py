# TRANSITIONAL
from linopy_dr.solving.day.multipliers import best_multiplier as priced
from linopy_dr.solving.day.multipliers import first_multiplier as target_price
from linopy_dr.solving.day.subproblem import Subproblems as Seen
from linopy_dr.solving.day.subproblem import subproblem_of as outlook_of

__all__ = ["Seen", "outlook_of", "priced", "target_price"]
