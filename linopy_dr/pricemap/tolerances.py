"""Every tolerance of the price-map method, from the finest to the coarsest.

Each stage must forgive the errors of the one that feeds it: the simplex, the maps, the pieces, the lattice,
then branching. The bound's own tolerances all err towards keeping an outcome. docs/proof.md says what is
left to floating point, and tests/pricemap/test_proof.py holds the order.
"""

from linopy_dr.lp import simplex

# Quantities, in MW. From CLIP_SLACK on they apply to prices too, in $/MWh.
FEASIBLE = simplex.FEASIBLE
SAME_PLACE = 1e-8  # Two corners of a map are one: they come from values that are only FEASIBLE.
CLIP_SLACK = 1e-7  # A corner this far outside a limit is kept, so that a piece lying along the limit stays.
TOUCH = 1e-7  # A stack this near a curve's corner touches it, and leaves the clearing to a tie.
BLUR = 3e-7  # An outcome this near a lattice line counts on both sides of it. Clipping may have moved it.
SAME_VERTEX = 1e-6  # Qhull's vertices, in more than two directions, are cleared once if they are this near.
ASIDE = 5e-6  # Lattice lines stand this far from a corner, so that even blurred it is in one rectangle.
ROW_SLACK = (
    1e-5  # Bound tightening lets a row be this far past its limit, so that rounding loses no solution.
)
APART = 4 * ASIDE  # Branching tells two points apart only if a line and its two lines ASIDE fit between them.
BORDER = 0.004  # Mapped beyond the consumer's limits, so that a price step exactly on one is seen.
TRIFLE = BORDER / 100  # Stands in for a bid where there is none, so that ILR still has a curve to face.

# Prices, in $/MWh.
DUAL_FEASIBLE = simplex.DUAL_FEASIBLE
SAME_PRICE = 1e-7  # Two planes of the cost are one: their slopes are only DUAL_FEASIBLE.
SAME_PLANE = 10 * SAME_PRICE  # The same in more than two directions, where slopes are rounded to this.

# Costs, in $/h.
SAME_COST = 1e-7  # A plane is new only if it stands this far above those known.
FLAT = 2 * SAME_COST  # Two planes meet at a point, although each may be SAME_COST out.
COST_NOISE = 1e-5  # Allowed for in each solved cost that encloses a price.
DEARER = 1e-3  # The market takes no integer choice that costs this much more than another.

# Ratios.
SAME_SHARE = 1e-12  # Of a decision's range. A point this near a box is in it.
COST_DIGITS = 1e-10  # The share of a solved cost that is allowed for on top of COST_NOISE.

# Beyond any quantity, price or profit. Unlike infinity, it can be subtracted from itself.
FAR = 1e30

# The sizes of case that these tolerances suit. Below them a tolerance is no longer small beside what is at
# stake, and above them it is smaller than the rounding of a double.
LOADS = (1e-3, 1e8)  # MW
PRICES = (1e-3, 1e10)  # $/MWh
BILLS = (1e-2, 1e13)  # $/h, a load times a price


def tie_tolerance(tick_cost: float, largest_cost: float) -> float:
    """The difference in cost, in $/h, below which a curve read off a map shows a tie.

    Stacks stay one tick clear of a tie, so with fine ticks this is less than FLAT, as far as rounding allows.

    Args:
        tick_cost: The price tick times the quantity tick.
        largest_cost: Anywhere on the maps, in absolute value.
    """
    return float(min(FLAT, max(tick_cost / 50, 1e-13 * largest_cost)))


def imprecision(load: float, price: float, penalty: float) -> str:
    """Why no bound can be proven for a case of this size, or "" if one can.

    Args:
        load: The most that any of the consumer's stacks can clear, in MW.
        price: The largest price that the consumer has been seen to face, in $/MWh.
        penalty: The price of a shortfall, which gives the size of prices where those seen are near zero.
    """
    if not load:
        return ""
    ceiling = max(price, penalty)
    if load < LOADS[0] or ceiling < PRICES[0] or load * ceiling < BILLS[0]:
        fault, shown = "small", ceiling
    elif load > LOADS[1] or price > PRICES[1] or load * price > BILLS[1]:
        fault, shown = "large", price
    else:
        return ""
    return (
        f"A flexible load of {load:g} MW at prices of up to {shown:g} $/MWh is too {fault} for a proof in "
        "floating point, so there is no bound. Count in units that bring these numbers nearer to 1."
    )
