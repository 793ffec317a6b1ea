"""Residual supply curves straight from the market's program, for any number of sites and reserve classes.

The other stacks are submitted, and the swept decision x is raised from zero: a parametric linear program with
one parameter. The cost is convex and piecewise linear in x, and each piece is a step of the curve.

With integer variables, each assignment has such a cost, and the market takes the least of them. Where it
changes its assignment the price can move the wrong way, so such a curve need not fall throughout.

S. Gass and T. Saaty, "The computational algorithm for the parametric objective function", Naval Research
Logistics Quarterly 2 (1955), of which this is the dual.
"""

from typing import NamedTuple

import numpy as np

from linopy_dr.lp import simplex
from linopy_dr.lp.simplex import Tableau
from linopy_dr.pricemap.tolerances import BORDER, COST_NOISE, FAR, SAME_PLACE, SAME_PRICE, TRIFLE
from linopy_dr.pricemap.value_function.assignments import Assignments
from linopy_dr.pricemap.value_function.curves import FIRST, LAST, LEVEL, PARTS, PRICE
from linopy_dr.pricemap.value_function.parametric import MappingError, ParametricMarket
from linopy_dr.runtime.arrays import Floats, Ints
from linopy_dr.runtime.jit import inner, kernel
from linopy_dr.stacks.arrays import BID, Stacks

TOO_MANY_STEPS = -1  # A status, beside those of the simplex.
FIRST_ROOM = 1000  # Steps. Tracing starts again with more if need be.
# A tangent has X, the cost's SLOPE and the COST, and from CLEARED on each decision and then each price.
X, SLOPE, COST, CLEARED = range(4)


class _Curve(NamedTuple):
    """Steps in order, each from `begin` to `end` in x, with the market's cost at `begin`."""

    table: Floats
    begin: Floats
    end: Floats
    cost: Floats

    def between(self, x: Floats) -> tuple[Ints, Floats]:
        """For the intervals between these points, which include every corner of the curve among them.

        Returns each interval's step, and the cost over (end, interval), which is FAR where there is no step.
        """
        ends = np.stack([x[:-1], x[1:]])
        middle = (x[:-1] + x[1:]) / 2
        step = np.searchsorted(self.end[:-1], middle)
        is_covered = (self.begin[step] <= middle) & (middle <= self.end[step])
        cost = self.cost[step] - self.table[step, LEVEL, 0] * (ends - self.begin[step])
        return step, np.where(is_covered, cost, FAR)


def trace_curve(
    market: ParametricMarket,
    assignments: Assignments | None,
    stacks: Stacks,
    site: int,
    product: int,
    upper: Floats,
) -> Floats:
    """One scenario's rows of `SupplyCurves.table`.

    Args:
        market: The scenario, with enough slots for the stacks.
        assignments: Those that the market may take. With None, the integer variables stay as last bounded.
        stacks: All the stacks, of which that of `site` and `product` is left out and swept.
        upper: The consumer's limits, over (site, product).
    """
    swept, limit = site * upper.shape[1] + product, upper[site, product]
    extent = float(limit + BORDER / 2)
    others = stacks.without(site, product)
    if product != BID and market.program.linked:
        if not stacks.width[site, BID].any():
            others = others.with_stack(site, BID, np.zeros(1), np.array([TRIFLE]))
        extent = min(extent, float(others.width[site, BID].sum()))
    market.submit(others)
    if assignments is None:
        return _trace(market, swept, 0.0, extent).table

    reach = others.width.sum(axis=2)
    reach[site, product] = np.inf
    is_reachable = (assignments.low * upper.ravel() <= reach.ravel()).all(axis=1)
    possible = assignments.possible & is_reachable
    cheapest = None
    for number in np.argsort(-possible.sum(axis=1), kind="stable"):
        boxes = possible[number]
        if not boxes.any():
            break
        begin = assignments.low[boxes, swept].min() * limit
        end = min(extent, assignments.high[boxes, swept].max() * limit + BORDER)
        if begin + 2 * SAME_PLACE < end:
            market.assign(assignments.values[number])
            own = _trace(market, swept, float(begin), float(end))
            cheapest = own if cheapest is None else _lower_envelope(cheapest, own)
    assert cheapest is not None
    return cheapest.table


def _trace(market: ParametricMarket, swept: int, begin: float, end: float) -> _Curve:
    """The steps of the assignment in hand."""
    room, decisions = FIRST_ROOM, market.signs.size
    while True:
        table, tangents = np.zeros((room, PARTS, decisions)), np.empty((3, CLEARED + 2 * decisions))
        status, count, first_cost = market.simplex.run(
            _sweep, market.signs, market.slots, swept, begin, end, table, tangents
        )
        if status != TOO_MANY_STEPS:
            break
        room *= 4
    if status != simplex.OPTIMAL:
        raise MappingError(market.program.scenario, status)
    table = table[:count].copy()
    first, last = table[:, FIRST, swept], table[:, LAST, swept]
    rise = table[:, LEVEL, 0] * (first - last)
    return _Curve(table, first, last, first_cost + rise.cumsum() - rise)


def _lower_envelope(known: _Curve, new: _Curve) -> _Curve:
    """The cheaper of two curves at each point. A tie goes to the one known."""
    # Cut at every corner of either, and wherever their costs cross.
    x = np.unique(np.concatenate([known.begin, known.end, new.begin, new.end]))
    left, right = known.between(x)[1] - new.between(x)[1] - COST_NOISE
    crosses = left * right < 0
    share = left[crosses] / (left - right)[crosses]
    x = np.union1d(x, x[:-1][crosses] + share * np.diff(x)[crosses])
    x = x[np.diff(x, prepend=-FAR) > SAME_PLACE]

    # Each interval takes the cheaper step. The new curve's are numbered after the known one's.
    (known_step, known_cost), (new_step, new_cost) = known.between(x), new.between(x)
    is_new = (known_cost.sum(axis=0) - new_cost.sum(axis=0)) / 2 > COST_NOISE
    cost = np.where(is_new, new_cost[0], known_cost[0])
    step = np.where(is_new, len(known.table) + new_step, known_step)
    step[cost >= FAR] = -1  # Neither reaches here.

    # Join the intervals that share a step, and shorten the step to them.
    first = np.flatnonzero(np.diff(step, prepend=-2))
    last = np.append(first[1:], len(step))
    first, last = first[step[first] >= 0], last[step[first] >= 0]
    both = _Curve(*(np.concatenate(parts)[step[first]] for parts in zip(known, new, strict=True)))
    table, origin = both.table, both.table[:, FIRST].copy()
    rate = (table[:, LAST] - origin) / (both.end - both.begin)[:, None]
    table[:, FIRST] = origin + rate * (x[first] - both.begin)[:, None]
    table[:, LAST] = origin + rate * (x[last] - both.begin)[:, None]
    return _Curve(table, x[first], x[last], cost[first])


@inner
def _probe(t: Tableau, signs: Floats, slots: int, swept: int, x: float, tangent: Floats) -> int:
    """Solve at x, which the first slot of the swept stack holds, and fill in the tangent there."""
    decisions = signs.size
    own = decisions + swept * slots
    simplex.fix(t, own, x)
    status = simplex.solve(t)
    tangent[X], tangent[SLOPE], tangent[COST] = x, simplex.reduced_cost(t, own), simplex.cost(t)
    for decision in range(decisions):
        tangent[CLEARED + decision] = 0.0
        for slot in range(slots):
            tangent[CLEARED + decision] += t.value[decisions + decision * slots + slot]
        tangent[CLEARED + decisions + decision] = signs[decision] * simplex.reduced_cost(t, decision)
    return status


@inner
def _rates(t: Tableau, decisions: int, slots: int, own: int, rates: Floats) -> None:
    """How much more of each decision clears for each MW of the control `own`, at the present basis."""
    for decision in range(decisions):
        rates[decision] = 0.0
        for slot in range(decisions + decision * slots, decisions + (decision + 1) * slots):
            rates[decision] += simplex.rate(t, slot, own)


@kernel
def _sweep(
    t: Tableau,
    signs: Floats,
    slots: int,
    swept: int,
    begin: float,
    end: float,
    table: Floats,
    tangents: Floats,
) -> tuple[int, int, float]:
    """From left to right, with one solve just past the end of each basis. Corners are where tangents meet.

    Returns a status, the number of steps, and the cost where they begin.
    """
    decisions, own = signs.size, signs.size + swept * slots
    left, right, rates = tangents[0], tangents[1], tangents[2]
    status = _probe(t, signs, slots, swept, begin, left)
    count, first_cost, is_new = 0, left[COST], True
    for decision in range(decisions):
        table[0, FIRST, decision] = left[CLEARED + decision]
    while status == simplex.OPTIMAL:
        if count == len(table):
            return TOO_MANY_STEPS, count, first_cost
        if is_new:
            is_new = False
            table[count, LEVEL, 0] = -left[SLOPE]
            for decision in range(decisions):
                table[count, PRICE, decision] = left[CLEARED + decisions + decision]
                if count:
                    table[count, FIRST, decision] = table[count - 1, LAST, decision]

        rows = t.dense.counts[simplex.ROWS]
        within, beyond = simplex.reach(t, own)
        _rates(t, decisions, slots, own, rates)
        status = _probe(t, signs, slots, swept, min(left[X] + (beyond + SAME_PLACE), end), right)
        if status == simplex.OPTIMAL and t.dense.counts[simplex.ROWS] > rows:
            # A row that the tableau lacked has ended the basis sooner, so look again.
            status = _probe(t, signs, slots, swept, left[X], left)
            continue

        run, turn = right[X] - left[X], right[SLOPE] - left[SLOPE]
        if turn > SAME_PRICE and within < run:
            meeting = run - (right[COST] - left[COST] - left[SLOPE] * run) / turn
            run = min(max(meeting, within), run)
        for decision in range(decisions):
            table[count, LAST, decision] = left[CLEARED + decision] + run * rates[decision]
        is_last = left[X] + run >= end - SAME_PLACE
        is_new = right[SLOPE] + table[count, LEVEL, 0] > SAME_PRICE
        has_width = table[count, LAST, swept] > table[count, FIRST, swept] + SAME_PLACE
        if (is_new or is_last) and has_width:
            count += 1
        if is_last:
            break
        for column in range(len(left)):
            left[column] = right[column]
    return status, count, first_cost
