"""Clear one scenario with the consumer's stacks in the market."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from linopy_dr.lp.highs import FEASIBLE, Highs
from linopy_dr.market.disjunctions import (
    always_enforced,
    enforce,
    only_these,
    violated,
    with_binaries,
)
from linopy_dr.market.integers import best_integers
from linopy_dr.market.program import OPEN, Program, cap_matrix, product_signs
from linopy_dr.market.setters import find_setters
from linopy_dr.market.starts import BASIC, Start, Statuses, basis_status, loaded
from linopy_dr.market.ties import tied_outcomes
from linopy_dr.market.tuning import STEP_BACK
from linopy_dr.runtime.arrays import Floats
from linopy_dr.stacks.arrays import BID, Stacks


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
        integers=np.append(program.integers, columns + np.flatnonzero(stacks.all_or_nothing)),
        matrix=sparse.hstack([market, added], format="csc"),
        row_lower=np.concatenate([program.row_lower, np.full(len(caps), -np.inf)]),
        row_upper=np.concatenate([program.row_upper, np.full(len(caps), 0 if program.linked else np.inf)]),
    )


def _units(stacks: Stacks) -> Floats:
    """The MW that each tranche's column counts in."""
    return np.where(stacks.all_or_nothing, stacks.width, 1.0)


def tranche_costs(program: Program, stacks: Stacks) -> Floats:
    return (
        program.cost[program.decisions][..., None] - product_signs(program)[:, None] * stacks.price
    ).ravel()


def dispatch(
    program: Program, stacks: Stacks, start: Start | None = None, find_ties: bool = False
) -> Dispatch:
    """Clear the market of `program` with `stacks`. Integers are chosen afresh, then fixed to give prices.

    `start` is an earlier clearing's. `find_ties` fills in `other_outcomes` and `setters`. Stacks cannot make
    the market enforce more disjunctions than it always does, unless that leaves their outcome as it was.
    """
    found, count = _dispatch(program, stacks, start, find_ties), program.integers.size
    enforced = found.start.integers[count:] != OPEN
    if not enforced.any() or not stacks.width.any():
        return found
    allowed = always_enforced(program)
    if allowed[enforced].all():
        return found
    plain = _dispatch(only_these(program, allowed), stacks, found.start, find_ties)
    if np.allclose([plain.cleared, plain.price], [found.cleared, found.price], rtol=0, atol=FEASIBLE):
        return found
    sides = np.full(allowed.size, float(OPEN))
    sides[allowed] = plain.start.integers[count:] if plain.start.integers.size > count else OPEN
    return replace(plain, start=replace(plain.start, integers=np.append(plain.start.integers[:count], sides)))


def _dispatch(program: Program, stacks: Stacks, start: Start | None, find_ties: bool) -> Dispatch:
    rows, columns = program.matrix.shape
    full = with_stacks(program, stacks)
    highs = loaded(full.relaxed(), start, bool(program.integers.size))
    hint = (
        start.integers[: program.integers.size]
        if start and start.integers.size and not stacks.all_or_nothing.any()
        else None
    )
    tied_integers = best_integers(highs, full, hint, find_ties and full.decisions.size > 0)
    assignment = enforce(highs, full, tied_integers[0])
    fixed = full.with_integers_at(assignment)
    solution = highs.getSolution()
    values, reduced_costs, duals = map(np.array, (solution.col_value, solution.col_dual, solution.row_dual))
    status = basis_status(highs, fixed, values, np.array(solution.row_value))
    by_tranche = values[columns:].reshape(stacks.width.shape)
    cleared = (by_tranche * _units(stacks)).sum(axis=2)
    price = reduced_costs[program.decisions] * product_signs(program) + 0.0
    market_values = values[:columns].copy()
    market_values[program.decisions] += cleared

    setters, others = np.zeros((0, 5)), np.zeros((0, 2, *cleared.shape))
    if find_ties:  # That is in the last replays, from which no later clearing starts.
        setters = find_setters(highs, fixed, reduced_costs, duals)
        others = _distinct(_all_outcomes(highs, full, stacks, assignment, tied_integers))[1:]
    elif (status[0][columns:] == BASIC).any():
        status = _basis_without_tranches(highs, fixed, by_tranche) or status
    blocks = program.integers.size + np.arange(stacks.all_or_nothing.sum())
    return Dispatch(
        cleared=cleared,
        price=price,
        theta=-duals[rows:].reshape(len(cleared), cleared.shape[1] - 1),
        values=market_values,
        reduced_costs=reduced_costs[:columns],
        duals=duals[:rows],
        cost=float((program.cost * market_values).sum()),  # A long `@` would leave BLAS's threads spinning.
        start=Start(np.delete(assignment, blocks), status[0][:columns], status[1][:rows]),
        setters=setters,
        other_outcomes=others,
    )


def _basis_without_tranches(highs: Highs, full: Program, by_tranche: Floats) -> Statuses | None:
    """A basis for the market alone. Held a hair short of what they cleared, the tranches must leave it.

    If they were simply taken out, the prices that they set would be lost, and thousands of pivots with them.
    """
    tranches = np.arange(full.cost.size - by_tranche.size, full.cost.size)
    is_bid = np.arange(by_tranche.shape[1]) == BID
    share = 1 - np.where(is_bid, STEP_BACK, 2 * STEP_BACK)  # ILR steps further, to stay within the bid.
    held = by_tranche * share[:, None]
    highs.set_bounds(tranches, held, held)
    if not highs.find_optimum():
        return None
    solution = highs.getSolution()
    return basis_status(highs, full, np.array(solution.col_value), np.array(solution.row_value))


def _all_outcomes(
    highs: Highs, full: Program, stacks: Stacks, assignment: Floats, tied_integers: list[Floats]
) -> Floats:
    """The outcomes of every least-cost clearing, beginning with the one at which `highs` stands."""
    if not full.decisions.size:
        return np.zeros((1, 2, *full.decisions.shape))
    integers, sides = np.split(assignment, [full.integers.size])
    tranches = np.arange(stacks.width.size)
    place = tranches // stacks.width.shape[2], full.cost.size - tranches.size + tranches

    def outcomes_of(linear: Program) -> Floats:
        clears = sparse.csr_array(
            (_units(stacks).ravel(), place), shape=(full.decisions.size, linear.cost.size)
        )
        return tied_outcomes(highs, linear, clears)

    found, mip = [outcomes_of(full.with_integers_at(assignment))], full
    was_violated = violated(full, highs.values())
    if (enforced := sides != OPEN).any():  # The other side of a disjunction can tie too.
        mip, integers = with_binaries(full, enforced), np.append(integers, sides[enforced])
        highs = highs.restarted(mip.relaxed())
        tied_integers = best_integers(highs, mip, integers, find_ties=True)
    for other in tied_integers:
        if np.array_equal(other, integers):
            continue
        highs.set_bounds(mip.integers, other, other)
        if highs.find_optimum() and not (violated(full, highs.values()) & ~was_violated).any():
            found.append(outcomes_of(mip.with_integers_at(other)))
    return np.concatenate(found)


def _distinct(outcomes: Floats) -> Floats:
    """The outcomes that differ from all before them by more than the solver's tolerance."""
    kept = outcomes[:1]
    for outcome in outcomes[1:]:
        if (np.abs(kept - outcome).max(axis=(1, 2, 3)) > FEASIBLE).all():
            kept = np.append(kept, outcome[None], axis=0)
    return kept
