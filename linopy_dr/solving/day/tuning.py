"""The tuning constants of a day's plan.

Those marked * were checked with tests/solving/test_targets.py, on small random days against brute force.
"""

# The passes over the day, each at one multiplier.
MOST_PASSES = 4
LARGE_DAY_GAIN = 0.01  # There a pass takes minutes, so a further one must promise this share of the bound.
USEFUL_SHARE = 0.2  # Of --gap: what a new multiplier must itself gain. The bundled day then takes one pass.
LOOSE = 0.05  # Where the bound is this share above the known bids, the clairvoyant's own multiplier is tried.

# Sharing the time limit.
LEAST_SECONDS = 0.2  # For each period, even once the time is up.
RESERVE = 0.1  # This share of the time is held back for periods that overrun.
# One period without a bound leaves the day without one. So to get it, a period may overrun by MOST_GRACE even
# shares of the time, as long as each later one keeps KEPT of its own.
MOST_GRACE, KEPT = 4, 0.7

# The multiplier. Finer steps tighten the bound, and each solves every period's subproblem.
FIRST_BRACKET = 1600  # Price ticks. The bracket doubles from here.
RESOLUTION_TICKS = 2  # The last bracket is within this many ticks,
RESOLUTION_SHARE = 1e-3  # and within this share of its end.
HURRIED_SHARE = 0.05  # In their place, once the time is up.
PRICING_TIME = 0.25  # The share of the time limit that the first multiplier may take.
SAMPLED_SCENARIOS = 3  # Of each period of a large day. More give a better first multiplier, at a map each.
QUICK_STARTS, QUICK_ROUNDS = 2, 2  # Of the search for the stacks around which it is found.

# The subproblem. A finer lattice finds better bids, in time that grows as its square.
LATTICE = 150  # Lines along each axis.
RESPONSES = 2  # Longest paths, each on a lattice drawn around the last.
MOST_LEVELS = 10  # * Prices at which a bid is reshaped to reach a load.
MOST_NEIGHBOURS = 80  # * Bids measured around one column.

# The master problem. A day of many periods ends in its first round, so these matter to short or lumpy days.
GAP_SHARE = 0.1  # Of --gap. The master problem is solved once it is this near its linear relaxation.
EXACTNESS = 2e-4  # The share of the profit, but at most half of --gap, that meeting a narrow target may cost.
MOST_ROUNDS, PATIENCE = 10, 3  # * Rounds in all, and in a row without a gain.
EFFORT = 3  # Rounds, times the scenarios, for each small gap that is left. The bundled day then takes one.
REPAIRS = (2, 2)  # * In each round, before each integer solve.
EXPANSIONS, RECENTRED = 8, 4  # * In each round: columns whose neighbours are added, and periods recentred.
SWAPS = 40  # * Columns that may be swapped in before another period makes up the difference.
NEARBY = (0.01, 0.5, 0.15, 0.04)  # * By round: the share of the multiplier at which columns are also found.
MOST_NODES = 500  # An exact target makes a subset-sum problem, whose branch and bound could take any time.
