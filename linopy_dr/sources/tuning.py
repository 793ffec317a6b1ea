"""The numbers that the importers and `drmodel scenarios` choose for themselves."""

# A quadratic cost's tranches err by this share of its marginal cost. Less means more tranches, and a slower
# `run`. benchmarks/networks.py measures the error in prices.
COST_ERROR = 0.0005
# A larger error than this share is warned of, where the limit on tranches forces it.
NOTABLE_ERROR = 0.005
# MW. A tranche needs a width, so this stands for an output with no limit. The import's description says so.
UNLIMITED = 1e6
# A shortfall costs at least this many times the dearest offer, so that it is the last resort.
PENALTY_PER_OFFER = 10

# A PyPSA network is solved on import up to this many assets times snapshots, and for this many seconds. Both
# trade the wait against the chance of taking an outdated solution.
LARGEST_TO_SOLVE = 200_000
SOLVER_SECONDS = 120.0
# MW of the unit that picks PyPSA's price: enough for the solver to see, too little to move a unique price.
TIE_BREAK = 0.001

# Pairings of the islands' errors that are tried, for the least correlated one. More take longer.
PAIRINGS = 40
