"""The numbers that decide where the bounds spend their work. None can make a bound false.

"The gap" is a node's absolute gap: its bound less the cutoff. A "share" of a decision is of its whole range.
Benchmarks are those of benchmarks/recorded.py, seeds of benchmarks/soak.py, and the bundled full-market. A
figure is the relative gap that the tree alone leaves after a fixed amount of work.
"""

# The tree.
MAX_NODES = 100_000  # It limits the memory taken.
NEGLIGIBLE_SHARE = 0.02  # Of the gap. An error this small is left alone.

# Envelopes. A baseline one gap below a scenario's best is enough to hold a path that misses it to the
# cutoff. Two put it clearly below, where it does not mislead the choice of splits.
BASELINE_IN_GAPS = 2
BASELINE_MARGIN = 1e-6  # $/h more, for when there is no gap.
SAMPLED_FOR_LINES = 20_000  # Corners or boxes, at most about, from which a lattice is chosen.

# Splits.
MAX_SPLIT_LINES = 150  # Candidates along each axis. The time grows with their square.
NO_LOSS = 1e-6  # Of the gap. A smaller loss is rounding.

# Polygons: lattices. More lines take fewer rounds, and each round takes their square.
POLYGON_LINES_PER_ROOT = 6  # Corners along each axis, over the square root of the number of scenarios.
POLYGON_LINES = (48, 250)  # The fewest and the most.
FIRST_POLYGON_LINES = 24  # In the first round, whose memory is their square times the scenarios.
POLYGON_FOCUS_PER_LINE = 6  # Lines kept from earlier rounds, for each corner.

# Polygons: when to stop refining a lattice, and branch.
HEADWAY_OF_POLYGONS = 0.1  # Of the gap. A round that gains this much is followed by another.
MAX_ROUNDS = 60  # After which a node with no split is set aside.
LOOSE_TAIL = 0.4  # Of the gap. A bracket that overstates more is halved before any split.

# Polygons: scores of splits, which are 1 at most.
ESCAPABLE_WEIGHT = 0.1  # For a conflict that another path escapes. At 0, four-node-30 takes 63 rounds.
DETOUR_WEIGHT = 0.1  # A detour lowers one child only. At 0, markets with few tranches keep gaps of up to 4%.

# Boxes: lattices.
BOX_LINES_PER_ROOT = 35  # At most, along each axis, over the square root of the number of scenarios.
BOX_LINES_PER_GAP = 0.8  # Lines times the relative gap. Without, nz-8-two-sites leaves 7.4% and not 7.1%.
BOX_LINES = (40, 300)  # The fewest and the most.
EVEN_LINES = 16  # Without them, two-sites-4 leaves 84% and not 70%.
BOX_FOCUS_PER_LINE = 2  # Lines kept from earlier rounds. With none, real-4 leaves 0.13% and not 0.09%.
ILR_MATTERS = 0.25  # Of the gap. An ILR stack that earns this much gets a chart.

# Boxes: whether to bisect, or branch.
LOOSE_BOXES = 0.1  # Of the gap. There is no split while the best boxes' errors are this large.
SPLIT_OVER_BISECTION = 0.1  # The score that a split needs, over the square of the errors' share of the gap.
FREE_CONFLICT_SCORE = 1e-4  # For a conflict that the favoured outcomes could escape at no loss.
LOOSE_ENCLOSURE = 0.25  # Of a scenario's share of the gap. A box whose enclosure overstates more is bisected,
NEARLY_BEST_BOX = 0.05  # if its slack is under this much. Without, full-market leaves 2.6% and not 2.2%.
HEADWAY_OF_BOXES = 0.01  # Of the gap. A round is idle if it gains less, and finds no box to bisect.
MAX_IDLE_ROUNDS = 4  # After which a node is set aside.

# Boxes: bisection.
FINEST_RESOLUTION = 1e-4  # $/h. No smaller error gets work, whatever the gap asked for.
NARROWEST_BOX = 2.0**-30  # A share.
MAX_BISECTIONS = 200  # In one scenario and one round.
BISECTION_PLACES = 8  # About how many places a box may be bisected at. Fewer share more samples.
SAG_WEIGHT = 70.0  # The gain that is overstated, roughly, for each $/h by which the cost sags across a box.
KINK_REACH = 3  # The MW that lie past a kink, roughly, over the sag divided by the spread of the slopes.
CLIFF = 10.0  # Prices that spread over this many times the gain on a MW are taken for a penalty's.

# Boxes: enclosures. Each number trades their width against their time.
SAMPLING_MARGIN = 1 / 16  # A share. Samples lie at most this far outside the range.
# Shares. How far beyond a box samples are taken. With none, full-market leaves 2.8% and not 2.2%.
SAMPLING_DISTANCES = (1 / 16, 1 / 64, 1 / 256)
JOINT_IN_RESOLUTIONS = 5  # Joint limits and cuts take longest, so they must be worth this many resolutions.
BLENDS = 12  # Steps towards the mix of the corners' tangents that fits a box best.
PIVOTS_PER_DECISION = 8  # In each small linear program.
RECENT, BLOCK = 64, 256  # Samples that are tried first, and that are scanned at a time.

# Boxes: cuts.
CUT_DISTANCES = (2.0**-5, 2.0**-8, 2.0**-11)  # Shares. Further back, the rival's price shows more truly.
CUT_WIDTHS = (2.0**-6, 2.0**-6, 2.0**-9)  # Shares. A wider box gets no cut at that distance.
CUT_ADVANTAGE = 0.25  # Of the usual price. A box whose price is less far from it gets no cut.
CUT_ADVANTAGE_WITH_RIVALS = 0.05

# Boxes: each scenario's own optimum.
OPTIMA_GAP = 1e-5  # Relative.
OPTIMA_WORK_PER_SCENARIO, OPTIMA_MIN_WORK = 100, 12_000  # Solves.

# Boxes: what takes as long as a solve of the market. Work is counted in those, so that a run can be repeated.
SOLVES_PER_ROUND = 100  # In one chart, however small.
BOXES_PER_SOLVE, RECTANGLES_PER_SOLVE, SAMPLES_SCANNED_PER_SOLVE = 100, 10_000, 5000

# Boxes: threads. The parts are the same on any machine, so that the sums are too.
THREAD_PARTS, RECTANGLES_FOR_THREADS = 4, 100_000
