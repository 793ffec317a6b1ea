"""The tolerances and work limits for a plant. No benchmark chose them: each says what it trades."""

ADMITTED = 1e-6  # MW or $/MWh; an outcome this near the limits keeps them. Ten times HiGHS's tolerance.
INTEGRALITY = 1e-9  # A binary that is off by more could switch on a big-M.

# What the search is charged for an outcome beyond a limit. Both prices rise for a plant with more at stake.
OVER_LIMIT = 1e9  # $/h for each MW. It must outweigh any profit, and yet leave digits to compare profits by.
LEAST_EXCESS = 0.01  # MW added to any excess, so that the whole gap between two modes is ruled out.
ON_UNSEEN = 10.0  # In place of OVER_LIMIT in a scenario that is only imagined, where a breach is a risk.

# Projection. Beyond these limits a plant is refused, in place of a wait of minutes.
MAX_MODES = 256  # Integer assignments of variables that share constraints.
MAX_CUTS = 2000  # In one mode.
SAME_PROFIT = 1e-7  # $/h; a facet is new only if it lies this far below those known.
VIOLATED = 1e-8  # A vertex is cut off only if it breaks the rows by this much in all.

# The surrogate for a profit in Python, which only guides the search.
MAX_SAMPLES = 60  # Along one coordinate. Each runs the plant in every scenario.
SAMPLING_ERROR = 1e-4  # Share of the profit, at which sampling stops.
