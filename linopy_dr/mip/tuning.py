"""The tolerances and work limits of the MIPs. No benchmark chose them: each says what it trades."""

# Shares of the time left. The solver gets the rest.
EXPLORING_SHARE = 0.5  # For finding each big-M. What is not explored by then gets guessed ones.
CUTTING_SHARE = 0.25  # For quadrant cuts.
FALLBACK_SHARE = 0.2  # For completing the solution to fall back on.
FALLBACK_STEPS = 17  # Loads, and ILR at each, that are tried for it.

INTEGRALITY = 1e-7  # A binary that is off by this much leaks as much of its M.
# The check of an answer against a plain clearing. Tighter, and the solver's own rounding fails it.
PRICE_TOLERANCE = 1e-3  # $/h on a trade of 1 MW, plus a millionth of the price.
PROFIT_TOLERANCE = 1e-4  # Share of the objective.

# Quadrant cuts. More of them tighten the relaxation, and slow each of its solves. All are valid regardless.
CUT_ROUNDS = 30
MAX_THRESHOLDS = 150  # Quantities, and prices, to try in a round.
MIN_VIOLATION = 0.02  # Of a cut whose right-hand side is 1.
PAST = 1e-4  # MW or $/MWh; how far past a threshold counts as past it.
STEEPEST, STEEPEST_UNUSED = 1e3, 3.0  # The most negative coefficient on a piece, and on one with no weight.
