"""The value function's tuning constants. They decide how much work is done, and make no bound untrue.

A factor in a comment is in processor time, on benchmarks/assignments.py, without the rule.
"""

# Price maps.
OVERHANG = 0.08  # The share of each limit that is mapped beyond it, to show what similar scenarios would do.
CACHE_MEGABYTES = 500  # Unless DRMODEL_CACHE_MB says otherwise.
MAX_REPORTED_CORNERS = 20_000_000  # With more, the maps would dwarf the rest of a solution, and are left out.

# Curves on demand. Their work is counted in solves of the market, so that a run can be repeated.
SOLVES_PER_STEP = 2.5
SOLVES_PER_CURVE = 20
MIN_SLOTS = 12  # Tranches in a stack. Each slot widens the tableau, and too few mean setting it up again.

# Listing every plane of a linear market.
MAX_VERTICES = 60_000  # In one scenario. Beyond this, a bound by boxes is the quicker way.

# Listing the integer assignments.
LISTING_SHARE = 0.5  # Of the time left. The rest is kept for the search.
MAX_ASSIGNMENTS = 62  # The bound keeps a set of them in the bits of one integer.
MAX_NODES = 1500  # In one scenario's tree. Beyond either limit, there is no bound.
MIN_HALVINGS = 3  # Of the consumer's range, into boxes. Smaller boxes have fewer assignments each.
MAX_HALVINGS = 6
MAX_SAG = 1000.0  # $/h. Between those limits, boxes are halved while the cost sags by more below its chords.
# The extra halvings save no time on that benchmark. They trade more boxes against fewer assignments in each.
CROWD = 8  # A box with this many assignments is cut at a kink of its cost, if it has one.
KINK = 30.0  # $/h of sag along an edge.
NEAR_EDGE = 1e-3  # The least share of a box that is cut off.
MAX_CUTS = 60  # In one scenario. With none, curves take twice as long.
MAX_PROBES = 5  # Solves that try to show a node dearer throughout a box, before it is branched on.
FAR_DEARER = 3  # Times the sag of the best cost in the box. A probe stops once its node is this much dearer.
# Listing takes 1.7 times as long without the probes, and 1.3 times without stopping them early.
PROPAGATION_ROUNDS = 8  # Of bound tightening at each node. With none, listing takes over ten times as long.
BLOATED = 900  # Columns. A wider tableau is emptied after listing. If not, curves take 1.2 times as long.
