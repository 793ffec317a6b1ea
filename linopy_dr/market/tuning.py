"""The tolerances and work limits of clearing a market. No benchmark chose them: each says what it trades."""

# Branch and bound.
MAX_NODES = 400  # Warm re-solves, after which HiGHS's MIP solver is likely to be the quicker.
INTEGRALITY = 1e-8  # Distance from an integer that counts as none. Times a big-M, it leaks through.

# Ties. Where a limit is reached, `tie_range` covers only the clearings found.
MAX_TIED_ASSIGNMENTS = 64  # Of equal cost. Each takes a few re-solves.
MAX_ROWS_FOR_TIED_ASSIGNMENTS = 2000  # In the real market, listing them adds 7% to a run.
MAX_TIED_VERTICES = 16  # Of the tied quantities, and of the tied prices. The plant is run at each pair.
NEGLIGIBLE = 1e-7  # MW for each MW; a smaller entry of the simplex tableau is rounding.
SMALLEST_SHADOW_PRICE = 0.005  # $/MWh; a limit worth under half a cent is not named as setting a price.
STEP_BACK = 1e-5  # Share of a tranche given up to move it out of a basis; far above HiGHS's tolerance.

# Lazy disjunctions. One that is left violated always earns a warning.
SATISFIED = 1e-5  # MW; how near its minimum a side counts as holding.
WORTH_ENFORCING = 0.01  # $/h; a disjunction that costs less to enforce is not always enforced.
FEW_DISJUNCTIONS = 20  # Where more than this are always enforced, all are.
MAX_MIP_NODES = 2000  # Of HiGHS's MIP solver, after which the first clearing stands.

# Rewriting a model as linear rows and binaries.
LARGEST_RANGE = 1e7  # MW or its equivalent; a wider variable would leak past its binary, and is refused.
EXTREME_UNIT = 1e4  # To a MW, or its inverse. Solvers cope with nearer units, which are left as written.
MAX_TRANCHES = 2000  # For a scenario's quadratic costs: more are nearer the curve, and slower to clear.
FINEST_STEP = 0.01  # $/MWh between those tranches: the cent to which prices are published.
STEP_SHARE = 1e-3  # Of the market's median price, which takes its place where that is finer.


def same_cost(cost: float) -> float:
    """The difference from a market's `cost`, in $/h, that is a tie: a millionth, or less in a tiny market."""
    rounding = 1e-12 * abs(cost)
    return min(1e-6, 1e-9 * (1 + abs(cost))) + rounding
