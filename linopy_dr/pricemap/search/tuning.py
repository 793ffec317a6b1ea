"""The numbers that steer the search and its loop. None of them can make a bound or a reported profit wrong.

A name in brackets is the script in benchmarks/ that chose it. A loss is the worst seen on small random cases.
"""

import numpy as np

# The gap. These are shares of the gap asked for: in all, and beside what ticks cost.
PRUNING_SHARES = 0.7, 0.1  # The bound drops stacks that beat the best by less.
STOPPING_SHARES = 0.78, 0.2  # The loop stops here, which leaves a fifth for making the stacks safer.
GOAL_NOISE = 1e-6  # $/h. It lets a gap of zero close.
STAND_IN_GAP = 0.005  # The finest gap sought on a profit that is only approximate, where it proves nothing.

# One local search.
QUICK, THOROUGH = 100, 600  # Lattice lines along each axis. The work grows with their square.
MOST_ROUNDS = 30  # Turns for each stack. It ends a slow crawl along the cap.
DEAR_ROUNDS, BLIND_ROUNDS = 4, 6  # The same where curves are dear, and where restarts are many.
WORTHWHILE = 1e-8  # The share of the profit that a change of stack must gain.
WORTH_TRACING = 0.1  # The same where curves are dear, as a share of the gap asked for.
TIE_PENALTY = 20.0  # Times the profit that a tie leaves to chance, so that stepping a tick away pays.
TRANCHE_COST = 1e-8  # $/h. Among equals, fewer tranches.
SHARES_WEIGHT = 0.999  # Of the weight on risk. Outside the tail, breaking a limit must still cost something.
MIDDLE_START = 1 / 30  # The last start's ILR price, as a share of the highest reserve price.

# The incumbent.
FINE_TICK = 1e-5  # MW and $/MWh. It stands for no ticks at all, and is well above the maps' tolerances.
NEARLY_BEST = 1e-3  # Stacks within this share of the best are polished.
ROUNDINGS = 4  # Tries at putting better stacks from fine ticks onto the real ones. With none, 2.6% is lost.

# Stacks through points.
TICKS_FROM_POINTS = 3  # How far their corners may stray.
ATTEMPTS_NEAR_POINTS = 12
BARRED = 1e8  # $/h. The least penalty for missing a point.

# Where curves are cheap: on maps, or if they have few steps in all.
FEW_STEPS = 300
COLUMNS_PER_STEP = 2000  # In a market with more columns, a step counts for more.
ROUNDS_PER_MOVE = 3  # Rounds of bounding. Better stacks prune more, and searching too often wastes time.
LAST_MOVES = 12  # Once the bound has ended with the gap open. With none, 1.1% is lost.
WEIGHTINGS = 4  # Of the tail. Where curves are dear, there is one.
WEIGHT_BESIDE_TARGET = 0.999  # Of the weight on risk. Every scenario needs some weight to carry a multiplier.

# Where curves are dear. Work is in solves of the market.
SEARCH_SHARE = 0.5  # The search's work, over the bound's.
MOST_DEAR_RESTARTS = 40
FRUITFUL_DEAR = 1e-3  # The share of the profit that a restart must gain to count.
MOST_REPLAYS = 6  # Where the assignments are learnt from replays.

# The work for a bound over boxes. Its effort is the gap that is left, over WORTH_WORK times that asked for.
WORTH_WORK = 10
WORK_PER_SCENARIO = 200  # At an effort of one.
FEWEST_SCENARIOS = 36  # Fewer get as much work as this many.
MOST_WORK = 1e6
SMALL_MARKET, SMALL_WORK = 300, 45_000  # Columns, and the work for a market with no more.
HASTE = 2.5  # In a clock's grace, a gap must be this many times wider to be worth the same work.
STALLED = 0.9  # The share of the gap that the later half of the work must have left.
FAIR_EFFORT, USUAL_GAP = 2, 5e-4  # The effort before a stall counts. A finer gap gets more in proportion.

# Blind restarts.
FRUITFUL_BLIND = 1e-4  # The share of the profit that one must gain to count.
PATIENCE, PATIENCE_RANGE = 120, (6, 24)  # Fruitless restarts in a row, times the scenarios; and their range.
FAR_OFF = 0.1  # While the gap is wider, patience does not run out. Without that, 10% is lost.
MOST_BLIND_MOVES = 60
BLIND_STEPS_ON_MAPS, BLIND_STEPS_ON_DEMAND = 40_000, 4_000  # Moves, times the steps in all curves.
RANDOM_TRANCHES = 3  # The most in a stack that is drawn at random.

# Markets with integer decisions.
CHANCES_OF_HOLDING = 1.0, 0.0, 0.5, 0.5  # For each longest path in turn: that it hopes to hold a bridge.
WORTH_POLISHING = 1e-5  # The share of the profit by which ironing must have misled the longest path.
POLISHING_PASSES = 4
POLISHING_CORNERS = 3e7  # The work for polishing one stack, in corners of curves visited.
POLISHING_DRAWS = 6, 24  # The range of the number of random lines tried for each corner.

# All-or-nothing blocks.
BLOCK_TURNS = 3  # Between pricing the blocks and finding the divisible tranches.
BLOCK_PASSES = 8  # Through the blocks, pricing one at a time.
OTHER_BLOCK_ORDERS = 4  # Random orders tried for blocks of unequal widths. With none, 4.5% is lost.
FEW_BLOCKS = 24  # With more, the end of a group of blocks moves by one block at a time.
GROUPINGS_POLISHED = 2
CORNERS_PER_BLOCK_BID = 200_000  # Valuing a bid takes as long as visiting this many, however few there are.
BLOCK_TIE_PENALTY = 1e-3  # A block cannot step away from a tie, which so counts at little below its worst.
BLOCK_HEADROOM = 0.05  # A block that must always run is bid this share above its highest threshold, or more.

# Safety in unseen scenarios.
SHIFT = 0.04  # The standard deviation of a move, as a share of the stack's range. [unseen.py]
SHOCKS = np.array([0.001, 0.3, 0.6, 0.85, 1.2, 1.6, 4.0])  # Factors on the energy price.
SHOCKS_SHARE = 0.02  # Their probability.
TRUTHFUL_SHARE = 1e-4  # The weight on a market that the site cannot move. It only settles ties.
IMAGINED_SCENARIOS, IMAGINED_STEPS = 300, 25_000  # The most in all, unless the range below needs more.
IMAGINED_COPIES = 2, 24  # The range of the copies of each scenario.
SAFETY_LATTICE = 200  # Lines along each axis, for each set of curves.
FITTED_WEIGHTS = np.append(0.001, np.geomspace(0.03, 1e6, 30))  # On the fitted profit, against the imagined.
NEAR_HIGHEST_PRICE = 0.99  # The share of it that an ILR stack must ask before it may offer more. [unseen.py]
SLIGHT_ILR = 0.005  # ILR that can earn only this share of the profit is not worth tracing curves again for.
FEW_SCENARIOS_FOR_FREE_ILR = 8  # More are likely to show for themselves where reserve moves the energy price.
NEARLY_ALL_RISK = 0.9999  # A weight on the tail that still tells stacks with the same tail apart.
NARROWEST_BACKSTOP = 2.5  # In quantity ticks.
SLIVER = 0.0025  # A tranche is one if it holds less than this share of the stack's range.
SLIVERS_SHARE = 0.2  # Of the margin, or of the default one if that is less, is kept for merging slivers.

RUINOUS = 1000  # Times the case's dearest price or value: the charge on ILR that `--as-published` rules out.
