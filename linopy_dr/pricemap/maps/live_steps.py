"""Staircases straight from the market's program, for any number of sites and reserve classes.

Each integer choice has a convex cost along the swept stack, and the market takes the least of them. Where it
changes its choice the price can move the wrong way, so such a staircase need not fall throughout.
"""

from typing import NamedTuple

import numpy as np

from linopy_dr.pricemap.maps import tableau
from linopy_dr.pricemap.maps.cells import MappingError
from linopy_dr.pricemap.maps.choices import Choices
from linopy_dr.pricemap.maps.response import Response
from linopy_dr.pricemap.maps.steps import FIRST, LAST, LEVEL, PRICE, Steps
from linopy_dr.pricemap.maps.tableau import Tableau
from linopy_dr.pricemap.tolerances import BORDER, COST_NOISE, FAR, SAME_PLACE, SAME_PRICE
from linopy_dr.runtime.arrays import Floats
from linopy_dr.runtime.jit import inner, kernel
from linopy_dr.stacks.arrays import BID, Stacks

TOO_MANY_STEPS = -1
X, SLOPE, COST = range(3)
NARROWINGS = 4


class _Curve(NamedTuple):
    """Steps in order, each from `begin` to `end` in the swept decision, with the market's cost at `begin`."""

    table: Floats
    begin: Floats
    end: Floats
    cost: Floats

    def along(self, left: Floats, right: Floats) -> tuple[np.ndarray, Floats, Floats]:
        """For intervals that hold no corner: the step, and the cost at both ends, or FAR if there is none."""
        middle = (left + right) / 2
        step = np.searchsorted(self.end[:-1], middle)
        known = (self.begin[step] <= middle) & (middle <= self.end[step])
        one, other = (
            self.cost[step] - self.table[step, LEVEL, 0] * (x - self.begin[step]) for x in (left, right)
        )
        return step, np.where(known, one, FAR), np.where(known, other, FAR)


def sweep(
    response: Response, choices: Choices | None, stacks: Stacks, site: int, product: int, most: Floats
) -> Floats:
    """One scenario's rows of `Steps.table`. Without `choices`, the integer decisions stay as last chosen."""
    extent = most[site, product] + BORDER / 2
    others = stacks.without(site, product)
    if product != BID and response.linked:
        if not stacks.width[site, BID].any():
            others = others.with_stack(site, BID, np.zeros(1), np.array([BORDER / 100]))
        extent = min(extent, others.width[site, BID].sum())
    response.submit(others)
    swept, cheapest = site * most.shape[1] + product, None
    if choices is None:
        return _trace(response, swept, 0.0, float(extent)).table
    reach = others.width.sum(axis=2)
    reach[site, product] = np.inf
    reachable = choices.possible & (choices.low * most.ravel() <= reach.ravel()).all(axis=1)
    for choice in np.argsort(-reachable.sum(axis=1), kind="stable")[: reachable.any(axis=1).sum()]:
        values, possible = choices.values[choice], reachable[choice]
        begin = choices.low[possible, swept].min() * most[site, product]
        end = min(extent, choices.high[possible, swept].max() * most[site, product] + BORDER)
        response.choose(values, values)
        if cheapest is not None and begin < end:
            begin, end = _promising(response, swept, begin, end, cheapest)
        if begin + 2 * SAME_PLACE < end:
            own = _trace(response, swept, float(begin), float(end))
            cheapest = own if cheapest is None else _cheaper(cheapest, own)
    assert cheapest is not None
    return cheapest.table


def moved_along(steps: Steps, shifts: Floats) -> Steps:
    """Copies of each staircase, as if others took `shifts[scenario, copy]` more of the swept decision."""
    counts = np.repeat(np.diff(steps.start), shifts.shape[1])
    start, copy = np.append(0, counts.cumsum()), np.repeat(np.arange(counts.size), counts)
    table = steps.table[np.arange(start[-1]) - start[copy] + steps.start[copy // shifts.shape[1]]]
    x = table[:, FIRST : LAST + 1, steps.swept]
    extent = x[start[1:] - 1, 1]
    x[:] = (x - shifts.ravel()[copy, None]).clip(0, extent[copy, None])
    x[start[:-1], 0], x[start[1:] - 1, 1] = 0, extent
    kept = x[:, 1] > x[:, 0]
    return Steps(table[kept], np.append(0, kept.cumsum())[start], steps.swept)


def _trace(response: Response, swept: int, begin: float, end: float) -> _Curve:
    """The steps of the choice in hand."""
    room, status, decisions = 250, TOO_MANY_STEPS, response.signs.size
    while status == TOO_MANY_STEPS:
        room *= 4
        table, tangents = np.zeros((room, 5, decisions)), np.empty((3, 3 + 2 * decisions))
        status, count, cost = response.run(
            _sweep, response.signs, response.slots, swept, begin, end, table, tangents
        )
    if status != tableau.OPTIMAL:
        raise MappingError(response.scenario, status)
    table = table[:count].copy()
    first, last = table[:, FIRST, swept], table[:, LAST, swept]
    rise = table[:, LEVEL, 0] * (first - last)
    return _Curve(table, first, last, cost + rise.cumsum() - rise)


def _promising(
    response: Response, swept: int, begin: float, end: float, known: _Curve
) -> tuple[float, float]:
    """Narrow a range, by the tangents at its ends, to where the choice in hand may beat those known."""
    corners, ends = np.union1d(known.begin, known.end), np.empty((2, 3 + 2 * response.signs.size))
    for _ in range(NARROWINGS):
        ends[:, X] = begin, end
        (status,) = response.run(_probe_each, response.signs, response.slots, swept, ends)
        if status != tableau.OPTIMAL:
            raise MappingError(response.scenario, status)
        at_zero, slope = ends[:, COST] - ends[:, SLOPE] * ends[:, X], ends[:, SLOPE]
        meeting = (at_zero[0] - at_zero[1]) / max(slope[1] - slope[0], SAME_PRICE)
        x = np.unique(np.append(corners, [begin, end, meeting]).clip(begin, end))
        floor = (at_zero + slope * x[:, None]).max(axis=1) + COST_NOISE
        _, left, right = known.along(x[:-1], x[1:])
        better = np.flatnonzero((floor[:-1] < left) | (floor[1:] < right))
        if not better.size:
            return begin, begin
        width, begin, end = end - begin, x[better[0]], x[better[-1] + 1]
        if end - begin > 0.8 * width:
            break
    return begin, end


def _cheaper(known: _Curve, new: _Curve) -> _Curve:
    """The lower of two curves at each point. A tie goes to the one known."""
    x = np.unique(np.concatenate([known.begin, known.end, new.begin, new.end]))
    saving = np.subtract(known.along(x[:-1], x[1:])[1:], new.along(x[:-1], x[1:])[1:]) - COST_NOISE
    crosses = saving[0] * saving[1] < 0
    share = saving[0, crosses] / (saving[0] - saving[1])[crosses]
    x = np.union1d(x, x[:-1][crosses] + share * np.diff(x)[crosses])
    x = x[np.diff(x, prepend=-FAR) > SAME_PLACE]
    (old_step, *old), (new_step, *fresh) = (curve.along(x[:-1], x[1:]) for curve in (known, new))
    is_new = (np.sum(old, axis=0) - np.sum(fresh, axis=0)) / 2 > COST_NOISE
    cost = np.where(is_new, fresh[0], old[0])
    step = np.where(cost < FAR, np.where(is_new, len(known.table) + new_step, old_step), -1)
    first = np.flatnonzero(np.diff(step, prepend=-2))
    used = step[first] >= 0
    begin, end, step = x[first][used], x[np.append(first[1:], -1)][used], step[first][used]
    table, was_begin, was_end, _ = (np.concatenate(both)[step] for both in zip(known, new, strict=True))
    origin, run = table[:, FIRST].copy(), (table[:, LAST] - table[:, FIRST]) / (was_end - was_begin)[:, None]
    table[:, FIRST], table[:, LAST] = (origin + run * (at - was_begin)[:, None] for at in (begin, end))
    return _Curve(table, begin, end, cost[first][used])


@inner
def _probe(
    t: Tableau, controls: int, signs: Floats, slots: int, swept: int, x: float, tangent: Floats
) -> int:
    """Solve at x, and note the cost's tangent there, then what clears, then the prices."""
    decisions = signs.size
    own = decisions + swept * slots
    t.lower[own] = t.upper[own] = x
    status = tableau.solve(t, controls)
    tangent[X], tangent[SLOPE], tangent[COST] = x, tableau.reduced_cost(t, own), tableau.cost(t)
    for decision in range(decisions):
        tangent[3 + decision] = 0.0
        for slot in range(slots):
            tangent[3 + decision] += t.value[decisions + decision * slots + slot]
        tangent[3 + decisions + decision] = signs[decision] * tableau.reduced_cost(t, decision)
    return status


@kernel
def _probe_each(
    t: Tableau, controls: int, signs: Floats, slots: int, swept: int, tangents: Floats
) -> tuple[int]:
    for row in range(len(tangents)):
        status = _probe(t, controls, signs, slots, swept, tangents[row, X], tangents[row])
        if status != tableau.OPTIMAL:
            break
    return (status,)


@inner
def _rates(t: Tableau, decisions: int, slots: int, own: int, rates: Floats) -> None:
    """How much more of each decision clears for each MW of the variable `own`, at the present basis."""
    for decision in range(decisions):
        rates[decision] = 0.0
        for slot in range(decisions + decision * slots, decisions + (decision + 1) * slots):
            rates[decision] += tableau.rate(t, slot, own)


@kernel
def _sweep(
    t: Tableau,
    controls: int,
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
    status = _probe(t, controls, signs, slots, swept, begin, left)
    count, first_cost, is_new = 0, left[COST], True
    for decision in range(decisions):
        table[0, FIRST, decision] = left[3 + decision]
    while status == tableau.OPTIMAL:
        if count == len(table):
            return TOO_MANY_STEPS, count, first_cost
        if is_new:
            is_new, table[count, LEVEL, 0] = False, -left[SLOPE]
            for decision in range(decisions):
                table[count, PRICE, decision] = left[3 + decisions + decision]
                if count:
                    table[count, FIRST, decision] = table[count - 1, LAST, decision]
        rows, (within, beyond) = t.dense.counts[tableau.ROWS], tableau.reach(t, own)
        _rates(t, decisions, slots, own, rates)
        status = _probe(t, controls, signs, slots, swept, min(left[X] + beyond, end), right)
        if status == tableau.OPTIMAL and t.dense.counts[tableau.ROWS] > rows:
            # A row that the tableau lacked has ended the basis sooner, so look again.
            status = _probe(t, controls, signs, slots, swept, left[X], left)
            continue
        run, turn = right[X] - left[X], right[SLOPE] - left[SLOPE]
        if turn > SAME_PRICE and within < run:
            run = min(max(run - (right[COST] - left[COST] - left[SLOPE] * run) / turn, within), run)
        for decision in range(decisions):
            table[count, LAST, decision] = left[3 + decision] + run * rates[decision]
        is_last = left[X] + run >= end - SAME_PLACE
        is_new = right[SLOPE] + table[count, LEVEL, 0] > SAME_PRICE
        if is_new or is_last:
            count += table[count, LAST, swept] > table[count, FIRST, swept] + SAME_PLACE
        if is_last:
            break
        for column in range(len(left)):
            left[column] = right[column]
    return status, count, first_cost
