"""Clear one scenario with the consumer's stacks in the market."""

from dataclasses import dataclass, replace

import highspy
import numpy as np
from scipy import sparse

from linopy_dr.market.conditions import only_these, settle, watched
from linopy_dr.market.integers import relaxed
from linopy_dr.market.program import OPEN, Program, cap_matrix
from linopy_dr.market.setters import find_setters
from linopy_dr.market.starts import BASIC, Start, Statuses, basis_status, loaded
from linopy_dr.market.ties import NUDGE, could_give_way
from linopy_dr.runtime.arrays import Floats
from linopy_dr.stacks.arrays import BID, Stacks

SAME_OUTCOME = 1e-7


@dataclass(frozen=True)
class Dispatch:
    """A cleared scenario. The consumer's arrays are over (site, product).

    `other_outcomes[i]` holds the (cleared, price) of other least-cost clearings, which exist only on a tie.
    """

    cleared: Floats
    price: Floats
    theta: Floats
    values: Floats
    reduced_costs: Floats
    duals: Floats
    cost: float
    start: Start
    setters: Floats
    other_outcomes: Floats


def product_signs(program: Program) -> Floats:
    """What one more MW of each product does to the market's cost, per $/MWh of its price."""
    return np.where(np.arange(program.decisions.shape[1]) == BID, 1.0, -1.0)


def with_stacks(program: Program, stacks: Stacks) -> Program:
    """Append a column for each tranche, in the order of `stacks`, and rows that keep ILR within the bid.

    The column of an all-or-nothing tranche is a binary, which comes last among the integers.
    """
    sites, products, tranches = stacks.width.shape
    source = np.repeat(program.decisions.ravel(), tranches)
    caps = np.repeat(cap_matrix(sites, products), tranches, axis=1)
    rows, columns = program.matrix.shape
    market = sparse.csc_array(
        (program.matrix.data, program.matrix.indices, program.matrix.indptr),
        shape=(rows + len(caps), columns),
    )
    added = sparse.csc_array(np.vstack([program.matrix[:, source].toarray(), caps]) * _units(stacks).ravel())
    return replace(
        program,
        cost=np.concatenate([program.cost, tranche_costs(program, stacks) * _units(stacks).ravel()]),
        lower=np.concatenate([program.lower, np.zeros(source.size)]),
        upper=np.concatenate([program.upper, (stacks.width / _units(stacks)).ravel()]),
        integers=np.append(program.integers, columns + np.flatnonzero(stacks.whole)),
        matrix=sparse.hstack([market, added], format="csc"),
        row_lower=np.concatenate([program.row_lower, np.full(len(caps), -np.inf)]),
        row_upper=np.concatenate([program.row_upper, np.full(len(caps), 0 if program.linked else np.inf)]),
    )


def _units(stacks: Stacks) -> Floats:
    """The MW that each tranche's column counts in."""
    return np.where(stacks.whole, stacks.width, 1.0)


def tranche_costs(program: Program, stacks: Stacks) -> Floats:
    return (
        program.cost[program.decisions][..., None] - product_signs(program)[:, None] * stacks.price
    ).ravel()


def dispatch(
    program: Program, stacks: Stacks, start: Start | None = None, find_ties: bool = False
) -> Dispatch:
    """Clear the market. Integer decisions are taken afresh, then fixed so that there are prices.

    Stacks cannot make the market enforce a condition that it does not watch, unless that leaves their outcome
    as it was.
    """
    found, count = _dispatch(program, stacks, start, find_ties), program.integers.size
    enforced = found.start.integers[count:] != OPEN
    if not enforced.any() or not stacks.width.any() or (allowed := watched(program))[enforced].all():
        return found
    plain = _dispatch(only_these(program, allowed), stacks, found.start, find_ties)
    if np.allclose([plain.cleared, plain.price], [found.cleared, found.price], rtol=0, atol=SAME_OUTCOME):
        return found
    sides = np.full(allowed.size, float(OPEN))
    sides[allowed] = plain.start.integers[count:] if plain.start.integers.size > count else OPEN
    return replace(plain, start=replace(plain.start, integers=np.append(plain.start.integers[:count], sides)))


def _dispatch(program: Program, stacks: Stacks, start: Start | None, find_ties: bool) -> Dispatch:
    rows, columns = program.matrix.shape
    full = with_stacks(program, stacks)
    highs = loaded(relaxed(full), start, bool(program.integers.size))
    integers = settle(highs, full, start.integers if start and not stacks.whole.any() else None)
    full = full.with_integers_at(integers)
    integers = np.delete(integers, program.integers.size + np.arange(stacks.whole.sum()))  # The market's own.
    solution = highs.getSolution()
    values, reduced_costs, duals = map(np.array, (solution.col_value, solution.col_dual, solution.row_dual))
    status = basis_status(highs, full, values, np.array(solution.row_value))
    cleared, price = _outcome(program, stacks, values, reduced_costs)
    own_values = _with_decisions(program, values[:columns], cleared)
    start = Start(integers, status[0][:columns], status[1][:rows])
    setters, others = np.zeros((0, 5)), []
    if find_ties:
        setters = find_setters(highs, full, reduced_costs, duals)
        others = _tied_outcomes(highs, program, full, stacks, start)
    # Ties are sought in the last replays, from which no later clearing starts.
    if not find_ties and (status[0][columns:] == BASIC).any():
        status = _without_tranches(highs, full, values[columns:].reshape(stacks.width.shape)) or status
    return Dispatch(
        cleared=cleared,
        price=price,
        theta=-duals[rows:].reshape(len(cleared), cleared.shape[1] - 1),
        values=own_values,
        reduced_costs=reduced_costs[:columns],
        duals=duals[:rows],
        cost=float((program.cost * own_values).sum()),  # A long `@` would leave BLAS's threads spinning.
        start=Start(integers, status[0][:columns], status[1][:rows]),
        setters=setters,
        other_outcomes=np.array(others),
    )


def _without_tranches(highs: highspy.Highs, full: Program, cleared: Floats) -> Statuses | None:
    """A basis for the market alone. Held a hair short of what they cleared, the tranches must leave it.

    If they were simply taken out, the prices that they set would be lost, and thousands of pivots with them.
    """
    own = np.arange(full.cost.size - cleared.size, full.cost.size, dtype=np.int32)
    held = (cleared * (1 - NUDGE * (1 + (np.arange(cleared.shape[1]) != BID)))[:, None]).ravel()
    highs.changeColsBounds(own.size, own, held, held)
    highs.run()
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return None
    solution = highs.getSolution()
    return basis_status(highs, full, np.array(solution.col_value), np.array(solution.row_value))


def _outcome(
    program: Program, stacks: Stacks, values: Floats, reduced_costs: Floats
) -> tuple[Floats, Floats]:
    cleared = (values[program.cost.size :].reshape(stacks.width.shape) * _units(stacks)).sum(axis=2)
    return cleared, reduced_costs[program.decisions] * product_signs(program) + 0.0


def _with_decisions(program: Program, values: Floats, cleared: Floats) -> Floats:
    values = values.copy()
    values[program.decisions] += cleared
    return values


def _tied_outcomes(
    highs: highspy.Highs, program: Program, full: Program, stacks: Stacks, start: Start
) -> list[tuple[Floats, Floats]]:
    """Nudge each of the consumer's quantities, and each stack's prices, both ways. Only a tie gives way."""
    outcomes = []
    tranche_columns = np.arange(program.cost.size, full.cost.size, dtype=np.int32).reshape(stacks.width.shape)
    nudges = NUDGE * np.array([[[1, 0], [-1, 0]], [[0, 1], [0, -1]]])
    doubtful = could_give_way(highs, full, tranche_columns.astype(np.int64))
    for place, column in np.ndenumerate(program.decisions):
        own, level = tranche_columns[place], full.lower[column]
        for quantity, price in nudges[doubtful[place]].reshape(-1, 2):
            highs.changeColBounds(int(column), level + quantity, level + quantity)
            highs.changeColsCost(own.size, own, full.cost[own] + price)
            highs.run()
            if (
                highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
                and highs.getInfo().simplex_iteration_count
            ):
                solution = highs.getSolution()
                outcomes.append(
                    _outcome(program, stacks, np.array(solution.col_value), np.array(solution.col_dual))
                )
        highs.changeColBounds(int(column), level, level)
        highs.changeColsCost(own.size, own, full.cost[own])
    # Blocks are fixed by now, so the market must decide on them afresh.
    for nudge in (NUDGE, -NUDGE) if stacks.whole.any() else ():
        other = _dispatch(program, replace(stacks, price=stacks.price + nudge * stacks.whole), start, False)
        outcomes.append((other.cleared, other.price))
    return outcomes
