"""The tolerances and work limits of finding each big-M. No benchmark chose them: each says what it trades."""

BEYOND = 0.005  # MW explored past the consumer's limits, to see a price step that lies exactly on one.
ROOM = 0.01  # Added to every big-M, so that rounding cannot make one bind.
POSITIVE = 1e-5  # A smaller slack or dual is not tied to its binary by the corners, which only weakens a MIP.

# Exploring stops short at any of these. A big-M that is then a guess is named, and no bound is given.
MAX_CLEARINGS = 20_000  # In a scenario.
MAX_DECISIONS = 6  # Sites times products. Vertices multiply with each, and Qhull cannot be interrupted.
MAX_PLANES = {2: 20_000, 3: 5000, 4: 2000, 5: 500, 6: 250}  # By the number of decisions, for the same reason.
GUESS_FACTOR = 10.0  # A guess lies this many times the largest price or quantity beyond what was seen.

# Beyond these, the corners' weights cost a solver more than they tell it, and are left out.
MAX_CORNERS_PER_SCENARIO = 6000
MAX_CORNERS = 40_000
