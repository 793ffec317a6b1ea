"""The market's integer decisions in one scenario, by depth-first branch and bound (Land and Doig, 1960).

A market has a few binaries beside a large linear program. Branching on them with warm re-solves is many times
faster than a MIP solver, which spends its time on cuts and heuristics. The MIP solver is the fallback.
A group of binaries that sum to one is split in half, as a special ordered set (Beale and Tomlin, 1970).
"""

import numpy as np

from linopy_dr.lp.highs import Highs, Status
from linopy_dr.market.program import Program, clear_or_refuse
from linopy_dr.market.tuning import (
    INTEGRALITY,
    MAX_NODES,
    MAX_ROWS_FOR_TIED_ASSIGNMENTS,
    MAX_TIED_ASSIGNMENTS,
    same_cost,
)
from linopy_dr.runtime.arrays import Floats, Ints

Node = tuple[Floats, Floats]  # The lower and the upper bounds of the integer columns.
EXACT_MIP = {"mip_rel_gap": 0.0, "mip_abs_gap": 0.0, "mip_feasibility_tolerance": INTEGRALITY}


def best_integers(
    highs: Highs, program: Program, hint: Floats | None = None, find_ties: bool = False
) -> list[Floats]:
    """The values of `program.integers` in a least-cost dispatch, and with `find_ties` in the others too.

    `hint` is a likely answer. `highs` holds the relaxed program, perhaps with a basis. It is left at the
    optimum with the first values fixed, ready to give prices.
    """
    find_ties &= program.matrix.shape[0] <= MAX_ROWS_FOR_TIED_ASSIGNMENTS
    found = branch(highs, program, hint, find_ties) if program.integers.size else [np.zeros(0)]
    if not found and find_ties:
        found = branch(highs, program, hint)
    if not found:
        mip = Highs(program, **EXACT_MIP)
        clear_or_refuse(mip, program.scenario)
        found = [mip.values()[program.integers].round() + 0.0]
    highs.set_options(objective_bound=np.inf)
    highs.set_bounds(program.integers, found[0], found[0])
    clear_or_refuse(highs, program.scenario)
    return found


def branch(highs: Highs, program: Program, hint: Floats | None, find_ties: bool = False) -> list[Floats]:
    """As `best_integers`, but empty if that takes too long, finds nothing or meets numerical trouble."""
    groups = exclusive_groups(program)
    root = np.ceil(program.lower[program.integers]), np.floor(program.upper[program.integers])
    waiting = [(-np.inf, root)]
    if hint is not None and np.array_equal(hint, hint.clip(*root)):
        waiting.append((-np.inf, (hint, hint)))
    found: dict[bytes, Floats] = {}
    least_cost = cutoff = np.inf
    for _ in range(MAX_NODES):
        waiting = [(bound, node) for bound, node in waiting if bound < cutoff]
        if not waiting:
            return list(found.values())
        _, node = waiting.pop()
        cost = _relaxed_cost(highs, program, node, cutoff)
        if cost is None:
            return []
        if cost >= cutoff:
            continue
        values, node = _values_and_tightened(highs, program, node, cutoff - cost)
        if np.abs(values - values.round()).max() > INTEGRALITY:
            waiting += [(cost, child) for child in _children(values, node, groups)]
            continue
        values = values.round() + 0.0
        if cost < least_cost - same_cost(cost):
            found, least_cost = {}, cost
        found[values.tobytes()] = values
        if find_ties and len(found) < MAX_TIED_ASSIGNMENTS:
            cutoff = least_cost + same_cost(least_cost)
            waiting += [(cost, child) for child in _others(values, node, groups)]
        else:
            cutoff = least_cost - same_cost(least_cost)
    return []


def exclusive_groups(program: Program) -> list[Ints]:
    """The groups of binaries of which a row demands exactly one, as positions in `program.integers`."""
    entries = np.bincount(program.matrix.indices, minlength=program.matrix.shape[0])
    ones = (program.matrix[:, program.integers] == 1).toarray() & (program.lower[program.integers] == 0)
    sums_to_one = (ones.sum(axis=1) == entries) & (program.row_lower == 1) & (program.row_upper == 1)
    return [np.flatnonzero(row) for row in ones[sums_to_one]]


def _relaxed_cost(highs: Highs, program: Program, node: Node, cutoff: float) -> float | None:
    """Infinite if the node is infeasible or is seen to cost more than `cutoff`. None if HiGHS fails."""
    highs.set_bounds(program.integers, *node)
    highs.set_options(objective_bound=cutoff)
    if highs.find_optimum():
        return highs.getObjectiveValue()
    return np.inf if highs.getModelStatus() in (Status.kInfeasible, Status.kObjectiveBound) else None


def _values_and_tightened(highs: Highs, program: Program, node: Node, room: float) -> tuple[Floats, Node]:
    """The integer columns' values, and the node with each fixed that would cost more than `room` to move."""
    solution, (lower, upper) = highs.getSolution(), node
    # HiGHS gives lists, and making an array of a whole one takes a tenth of a re-solve.
    values, reduced_costs = (
        np.array([listed[column] for column in program.integers])
        for listed in (solution.col_value, solution.col_dual)
    )
    tightened = np.where(-reduced_costs > room, upper, lower), np.where(reduced_costs > room, lower, upper)
    return values.clip(lower, upper), tightened


def _children(values: Floats, node: Node, groups: list[Ints]) -> list[Node]:
    """Two nodes that exclude these fractional values and no integer ones, the likelier node last."""
    lower, upper = node
    for members in groups:
        used = np.flatnonzero(values[members] > INTEGRALITY)
        if used.size > 1:
            mean_position = int(values[members] @ np.arange(members.size))
            middle = np.clip(mean_position, used[0], used[-1] - 1) + 1
            halves = sorted((members[:middle], members[middle:]), key=lambda half: -values[half].sum())
            return [(lower, _with(upper, half, 0.0)) for half in halves]
    column = int(np.abs(values - values.round()).argmax())
    down = (lower, _with(upper, column, np.floor(values[column])))
    up = (_with(lower, column, np.ceil(values[column])), upper)
    return [down, up] if values[column] % 1 > 0.5 else [up, down]


def _others(values: Floats, node: Node, groups: list[Ints]) -> list[Node]:
    """The rest of `node` but for these integer values, split by the first place in which it differs."""
    lower, upper = node
    nodes = []
    for members in groups:
        chosen = members[values[members].argmax()]
        if upper[members].sum() > 1 and lower[chosen] == 0:
            nodes.append((lower, _with(upper, chosen, 0.0)))
        lower, upper = _with(lower, members, values[members]), _with(upper, members, values[members])
    for column, value in enumerate(values):
        if lower[column] < value:
            nodes.append((lower, _with(upper, column, value - 1)))
        if upper[column] > value:
            nodes.append((_with(lower, column, value + 1), upper))
        lower, upper = _with(lower, column, value), _with(upper, column, value)
    return nodes


def _with(bounds: Floats, where: Ints | int, value: Floats | float) -> Floats:
    bounds = bounds.copy()
    bounds[where] = value
    return bounds
