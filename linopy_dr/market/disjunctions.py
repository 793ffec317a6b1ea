"""Lazy disjunctions: either-or constraints on a market, enforced only once a clearing violates them.

A disjunction has two sides, of which one must hold. A side is a sum of variables that is to be at its
minimum: each variable at its lower bound, or at its upper if it is subtracted. Disjunctions add nothing to
the linear program, so a market can have thousands that it hardly ever violates. A violated one becomes a
binary. Model files call them `conditions`.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

import numpy as np
import xarray as xr
from linopy import LinearExpression
from numpy.typing import NDArray
from scipy import sparse

from linopy_dr.errors import InputError
from linopy_dr.lp.highs import FEASIBLE, Highs
from linopy_dr.market.integers import EXACT_MIP, best_integers, branch
from linopy_dr.market.program import OPEN, Program, clear_or_refuse
from linopy_dr.market.starts import loaded
from linopy_dr.market.tuning import FEW_DISJUNCTIONS, MAX_MIP_NODES, SATISFIED, WORTH_ENFORCING, same_cost
from linopy_dr.runtime.arrays import Floats, Ints

Sides = tuple[LinearExpression, LinearExpression]


def attach(
    programs: list[Program], declared: Mapping[str, Sides], labels: Ints, source: str
) -> list[Program]:
    """Give each scenario's program its part of the `declared` disjunctions.

    `labels` are linopy's, for all the programs' columns in turn. `source` is named in a refusal.
    """
    if not declared:
        return programs
    place = np.full(labels.max(initial=0) + 2, -1)
    place[labels] = np.arange(labels.size)
    starts = np.cumsum([0, *(program.cost.size for program in programs)])
    lower, upper = (np.concatenate([getattr(p, end) for p in programs]) for end in ("lower", "upper"))
    found: list[list[sparse.csr_array]] = [[] for _ in programs]
    for name, sides in declared.items():
        columns, signs = _terms(sides, place)
        if not np.isfinite((upper - lower)[columns[signs != 0]]).all():
            raise InputError(f"{source}: the condition {name!r} has an unbounded variable. Give it bounds.")
        for s, program in enumerate(programs):
            # A side without variables always holds.
            real = (signs[s] != 0).any(axis=-1).all(axis=-1)
            own, sign = (part[s][real].reshape(-1, part.shape[-1]) for part in (columns, signs))
            at = np.nonzero(sign)
            if ((own[at] < starts[s]) | (own[at] >= starts[s + 1])).any():
                raise InputError(f"{source}: the condition {name!r} links scenarios. Each must clear alone.")
            shape = (len(own), program.cost.size)
            found[s].append(sparse.csr_array((sign[at], (at[0], own[at] - starts[s])), shape=shape))
    return [
        replace(program, conditions=sparse.csr_array(sparse.vstack(parts)))
        if any(part.nnz for part in parts)
        else program
        for program, parts in zip(programs, found, strict=True)
    ]


def _terms(sides: Sides, place: Ints) -> tuple[Ints, Floats]:
    """The columns and their signs, over (scenario, disjunction, side, term)."""
    first, second = xr.broadcast(*(side.const for side in sides))
    dims = {"scenario": first.sizes["scenario"]} | dict(first.sizes)
    width = max(side.nterm for side in sides)

    def spread(values: xr.DataArray, fill: int) -> NDArray:
        whole = values.variable.set_dims({**dims, "_term": values.sizes["_term"]}).values
        flat = whole.reshape(dims["scenario"], second.size // dims["scenario"], whole.shape[-1])
        return np.pad(flat, ((0, 0), (0, 0), (0, width - flat.shape[-1])), constant_values=fill)

    columns = place[np.stack([spread(side.vars, -1) for side in sides], axis=2)]
    coeffs = np.nan_to_num(np.stack([spread(side.coeffs, 0) for side in sides], axis=2))
    return columns, np.sign(coeffs) * (columns >= 0)


def excess(program: Program, values: Floats) -> Floats:
    """How far each side is above its minimum at the columns' `values`, over (disjunction, side)."""
    sides = program.conditions
    if sides is None:
        return np.zeros((0, 2))
    lowest_terms = np.where(sides.data > 0, program.lower[sides.indices], -program.upper[sides.indices])
    minimum = np.add.reduceat(lowest_terms, sides.indptr[:-1])
    return (sides @ values[: sides.shape[1]] - minimum).reshape(-1, 2)


def violated(program: Program, values: Floats) -> NDArray[np.bool_]:
    """For each disjunction, whether neither side holds at the columns' `values`."""
    return excess(program, values).min(axis=1, initial=np.inf) > SATISFIED


def satisfied_at(program: Program, moves: Floats) -> bool:
    """Whether every optimum of a linear program keeps its disjunctions, at each of `moves` of the decisions.

    Reduced costs are constant within a critical region, so a point inside one speaks for all of it.
    """
    sides = program.conditions
    if sides is None:
        return True
    highs, columns = Highs(program), program.decisions.ravel()
    is_fixed = (program.lower == program.upper)[sides.indices]
    for level in program.lower[columns] + moves:
        highs.set_bounds(columns, level, level)
        if not highs.find_optimum():
            return False
        term_is_held = is_fixed | (sides.data * highs.reduced_costs()[sides.indices] > FEASIBLE)
        side_holds = np.logical_and.reduceat(term_is_held, sides.indptr[:-1]).reshape(-1, 2)
        if not side_holds.any(axis=1).all():
            return False
    return True


def only_these(program: Program, chosen: NDArray[np.bool_]) -> Program:
    """The program with only the `chosen` disjunctions."""
    assert program.conditions is not None
    sides = program.conditions[np.flatnonzero(np.repeat(chosen, 2))]
    return replace(program, conditions=sides if chosen.any() else None)


def with_binaries(program: Program, chosen: NDArray[np.bool_]) -> Program:
    """The program without disjunctions, and with a last column for each `chosen` one: the side that holds."""
    assert program.conditions is not None
    columns, count = program.cost.size, int(chosen.sum())
    terms = sparse.coo_array(program.conditions[np.flatnonzero(np.repeat(chosen, 2))])
    lower, upper = program.lower[terms.col], program.upper[terms.col]
    minimum, span = np.where(terms.data > 0, lower, -upper), upper - lower
    disjunction, side = np.divmod(terms.row, 2)
    # A row for each term: it is above its minimum by at most its span, times 1 if the other side holds.
    row = np.arange(terms.nnz)
    own = sparse.csc_array((terms.data, (row, terms.col)), shape=(terms.nnz, columns))
    switch = sparse.csc_array((span * (2 * side - 1), (row, disjunction)), shape=(terms.nnz, count))
    return replace(
        program,
        cost=np.append(program.cost, np.zeros(count)),
        lower=np.append(program.lower, np.zeros(count)),
        upper=np.append(program.upper, np.ones(count)),
        matrix=sparse.block_array([[program.matrix, None], [own, switch]], format="csc"),
        row_lower=np.append(program.row_lower, np.full(terms.nnz, -np.inf)),
        row_upper=np.append(program.row_upper, minimum + span * side),
        integers=np.append(program.integers, columns + np.arange(count)),
        conditions=None,
    )


def enforce(highs: Highs, program: Program, first: Floats) -> Floats:
    """The least-cost assignment that keeps the disjunctions, for `Program.with_integers_at`.

    `highs` is at the optimum without them, which has the integers `first`. It is left at the new one.
    """
    if program.conditions is None or not (chosen := violated(program, highs.values())).any():
        return first

    relaxed_cost = highs.getObjectiveValue()
    assignment = _nearer_sides(highs, program, first)
    if assignment is not None and highs.getObjectiveValue() <= relaxed_cost + same_cost(relaxed_cost):
        return assignment
    while True:
        assignment = _best_enforcing(highs, program, chosen, assignment)
        if assignment is None or not _clears_with(highs, program, assignment):
            break
        newly_violated = violated(program, highs.values()) & ~chosen
        if not newly_violated.any():
            return assignment
        chosen |= newly_violated
    # As in vSPD, the first clearing stands if no other is found.
    _clears_with(highs, program, first)
    clear_or_refuse(highs, program.scenario)
    return first


def load_ends(program: Program) -> list[Floats]:
    """The sites' firm loads, and their full loads."""
    firm = program.lower[program.decisions[:, 0]]
    return [firm] if program.full_load is None else [firm, program.full_load]


@lru_cache(maxsize=16)
def always_enforced(program: Program) -> NDArray[np.bool_]:
    """The disjunctions that hold whatever the consumer submits. Violating another only earns a warning.

    They are those that cost something to enforce with the sites at firm or at full load. As the set does not
    depend on the stacks, each scenario is one mixed-integer program, which a bound can cover.
    """
    found = np.zeros(len(excess(program, program.lower)), dtype=bool)
    for load in load_ends(program):
        fixed = program.fixed(program.decisions[:, 0], load)
        highs = loaded(fixed.relaxed(), None)
        (first,) = best_integers(highs, fixed)
        relaxed_cost = highs.getObjectiveValue()
        if violated(program, highs.values()).any():
            sides = enforce(highs, fixed, first)[first.size :]
            if not sides.size:
                return np.ones_like(found)
            found |= (sides != OPEN) & (highs.getObjectiveValue() > relaxed_cost + WORTH_ENFORCING)
        if found.sum() > FEW_DISJUNCTIONS:
            return np.ones_like(found)
    return found


def _clears_with(highs: Highs, program: Program, assignment: Floats) -> bool:
    fixed = program.with_integers_at(assignment)
    if (fixed.lower > fixed.upper).any():
        return False
    highs.set_bounds(np.arange(program.cost.size), fixed.lower, fixed.upper)
    return highs.find_optimum()


def _nearer_sides(highs: Highs, program: Program, integers: Floats) -> Floats | None:
    """A quick guess that keeps the disjunctions. Where violating them was a tie, it is the best."""
    sides = np.full(len(excess(program, program.lower)), float(OPEN))
    while True:
        values = highs.values()
        newly_violated = violated(program, values) & (sides == OPEN)
        if not newly_violated.any():
            return np.append(integers, sides)
        sides[newly_violated] = excess(program, values)[newly_violated].argmin(axis=1)
        if not _clears_with(highs, program, np.append(integers, sides)):
            return None


def _best_enforcing(
    highs: Highs, program: Program, chosen: NDArray[np.bool_], guess: Floats | None
) -> Floats | None:
    """The best assignment with only the chosen disjunctions enforced. None if too hard or impossible."""
    count, mip = program.integers.size, with_binaries(program, chosen)
    hint = None if guess is None else np.append(guess[:count], guess[count:][chosen].clip(0))
    relaxation = highs.restarted(mip.relaxed())
    relaxation.take_care(False)
    if found := branch(relaxation, mip, hint):
        best = found[0]
    else:
        solver = Highs(mip, **EXACT_MIP, mip_max_nodes=MAX_MIP_NODES)
        if not solver.find_optimum():
            return None
        best = solver.values()[mip.integers].round() + 0.0
    sides = np.full(chosen.size, float(OPEN))
    sides[chosen] = best[count:]
    return np.append(best[:count], sides)
