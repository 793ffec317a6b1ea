"""Either-or conditions on a market's variables, enforced only once a clearing breaks them.

A condition has two sides, of which one must hold. A side is a sum of variables that is to be at its least:
each variable at its lower bound, or at its upper if it is subtracted. Conditions add nothing to the linear
program, so a market can have thousands that it hardly ever breaks. A broken one becomes a binary.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

import highspy
import numpy as np
import xarray as xr
from linopy import LinearExpression
from numpy.typing import NDArray
from scipy import sparse

from linopy_dr.errors import InputError
from linopy_dr.market.integers import CHEAPER, Status, branch, relaxed, settle_integers
from linopy_dr.market.program import OPEN, Program, load_highs, run_highs, take_care
from linopy_dr.market.starts import DEVEX, loaded
from linopy_dr.runtime.arrays import Floats, Ints

Sides = tuple[LinearExpression, LinearExpression]
MET = 1e-5  # MW; how near its least a side counts as holding
FORCING = 1e-7  # $/MWh; a smaller reduced cost does not hold a variable at its bound
FEW = 20  # Where a scenario watches more conditions than this, it watches them all.
MATTERS = 0.01  # $/h; conditions that cost less to enforce are not watched for that.
MOST_MIP_NODES = 2000


def attach(
    programs: list[Program], declared: Mapping[str, Sides], labels: Ints, source: str
) -> list[Program]:
    """Give each scenario's program its conditions. `labels` are linopy's, for all their columns in turn."""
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
    """The columns and their signs, over (scenario, condition, side, term)."""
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
    """How far each side is above its least, over (condition, side)."""
    sides = program.conditions
    if sides is None:
        return np.zeros((0, 2))
    return (sides @ values[: sides.shape[1]] - _least(program, sides)).reshape(-1, 2)


def _least(program: Program, sides: sparse.csr_array) -> Floats:
    ends = np.where(sides.data > 0, program.lower[sides.indices], -program.upper[sides.indices])
    return np.add.reduceat(ends, sides.indptr[:-1])


def broken(program: Program, values: Floats) -> NDArray[np.bool_]:
    return excess(program, values).min(axis=1, initial=np.inf) > MET


def assured(program: Program, reduced_costs: Floats) -> bool:
    """Whether every optimum with these reduced costs meets all the conditions."""
    sides = program.conditions
    if sides is None:
        return True
    held = (sides.data * reduced_costs[sides.indices] > FORCING) | (program.lower == program.upper)[
        sides.indices
    ]
    return bool(np.logical_and.reduceat(held, sides.indptr[:-1]).reshape(-1, 2).any(axis=1).all())


def assured_at(program: Program, moves: Floats) -> bool:
    """Whether a linear program's optima meet its conditions with each of these moves of the decisions.

    Reduced costs are constant within a cell of prices, so a point inside one speaks for all of it.
    """
    if program.conditions is None:
        return True
    highs, columns = load_highs(program), program.decisions.ravel().astype(np.int32)
    for level in program.lower[columns] + moves:
        highs.changeColsBounds(columns.size, columns, level, level)
        highs.run()
        if highs.getModelStatus() != Status.kOptimal:
            return False
        if not assured(program, np.array(highs.getSolution().col_dual)):
            return False
    return True


def with_binaries(program: Program, chosen: NDArray[np.bool_]) -> Program:
    """The program without conditions, and with a last column for each chosen one: the side that holds."""
    assert program.conditions is not None
    columns = program.cost.size
    count = int(chosen.sum())
    terms = sparse.coo_array(program.conditions[np.flatnonzero(np.repeat(chosen, 2))])
    lower, upper = program.lower[terms.col], program.upper[terms.col]
    least, span, second = np.where(terms.data > 0, lower, -upper), upper - lower, terms.row % 2
    # A row for each variable: it is above its least by at most its span, times 1 if the other side holds.
    row = np.arange(terms.nnz)
    own = sparse.csc_array((terms.data, (row, terms.col)), shape=(terms.nnz, columns))
    switch = sparse.csc_array((span * (2 * second - 1), (row, terms.row // 2)), shape=(terms.nnz, count))
    return replace(
        program,
        cost=np.append(program.cost, np.zeros(count)),
        lower=np.append(program.lower, np.zeros(count)),
        upper=np.append(program.upper, np.ones(count)),
        matrix=sparse.block_array([[program.matrix, None], [own, switch]], format="csc"),
        row_lower=np.append(program.row_lower, np.full(terms.nnz, -np.inf)),
        row_upper=np.append(program.row_upper, least + span * second),
        integers=np.append(program.integers, columns + np.arange(count)),
        conditions=None,
    )


def settle(highs: highspy.Highs, program: Program, hint: Floats | None = None) -> Floats:
    """A least-cost dispatch's decisions, for `Program.with_integers_at`. `hint` is a likely answer.

    `highs` holds the relaxed program. It is left at the optimum with those decisions fixed.
    """
    count = program.integers.size
    if count:
        first = settle_integers(highs, program, hint[:count] if hint is not None and hint.size else None)
    else:
        first = np.zeros(0)
        run_highs(highs, program.scenario)
    if program.conditions is None or not (chosen := broken(program, _values(highs))).any():
        return first

    floor = highs.getObjectiveValue()
    taken = _take_nearer_sides(highs, program, first)
    if taken is not None and highs.getObjectiveValue() <= floor + CHEAPER + 1e-12 * abs(floor):
        return taken
    while (taken := _least_cost(highs, program, chosen, taken)) is not None and _fix(highs, program, taken):
        newly = broken(program, _values(highs)) & ~chosen
        if not newly.any():
            return taken
        chosen |= newly
    # As in vSPD, the first clearing stands if no other is found.
    _fix(highs, program, first)
    run_highs(highs, program.scenario)
    return first


def load_ends(program: Program) -> list[Floats]:
    """The sites' firm loads, and their full loads."""
    firm = program.lower[program.decisions[:, 0]]
    return [firm] if program.full_load is None else [firm, program.full_load]


@lru_cache(maxsize=16)
def watched(program: Program) -> NDArray[np.bool_]:
    """The conditions that are enforced whatever the consumer submits. Breaking another only earns a warning.

    They are those that cost something to enforce with the sites at firm or at full load. As the set does not
    depend on the stacks, each scenario is one mixed-integer program, which a bound can cover.
    """
    found = np.zeros(len(excess(program, program.lower)), dtype=bool)
    for load in load_ends(program):
        fixed = program.fixed(program.decisions[:, 0], load)
        highs = loaded(relaxed(fixed), None)
        first = settle(highs, replace(fixed, conditions=None))
        floor = highs.getObjectiveValue()
        if broken(program, _values(highs)).any():
            sides = settle(highs, fixed, first)[first.size :]
            if not sides.size:
                return np.ones_like(found)
            found |= (sides != OPEN) & (highs.getObjectiveValue() > floor + MATTERS)
        if found.sum() > FEW:
            return np.ones_like(found)
    return found


def only_these(program: Program, chosen: NDArray[np.bool_]) -> Program:
    assert program.conditions is not None
    return replace(
        program, conditions=program.conditions[np.flatnonzero(np.repeat(chosen, 2))] if chosen.any() else None
    )


def _values(highs: highspy.Highs) -> Floats:
    return np.array(highs.getSolution().col_value)


def _fix(highs: highspy.Highs, program: Program, taken: Floats) -> bool:
    fixed, every = program.with_integers_at(taken), np.arange(program.cost.size, dtype=np.int32)
    if (fixed.lower > fixed.upper).any():
        return False
    highs.changeColsBounds(every.size, every, fixed.lower, fixed.upper)
    highs.run()
    return highs.getModelStatus() == Status.kOptimal


def _take_nearer_sides(highs: highspy.Highs, program: Program, integers: Floats) -> Floats | None:
    """A quick guess that meets the conditions. Where breaking them was a tie, it is the best."""
    sides = np.full(len(excess(program, program.lower)), float(OPEN))
    while (newly := broken(program, values := _values(highs)) & (sides == OPEN)).any():
        sides[newly] = excess(program, values)[newly].argmin(axis=1)
        if not _fix(highs, program, np.append(integers, sides)):
            return None
    return np.append(integers, sides)


def _least_cost(
    highs: highspy.Highs, program: Program, chosen: NDArray[np.bool_], guess: Floats | None
) -> Floats | None:
    """The best decisions with only the chosen conditions enforced. None if that is too hard or impossible."""
    count, mip = program.integers.size, with_binaries(program, chosen)
    hint = None if guess is None else np.append(guess[:count], guess[count:][chosen].clip(0))
    own = load_highs(relaxed(mip), presolve="off", simplex_dual_edge_weight_strategy=DEVEX)
    basis = highs.getBasis()
    if basis.valid:
        take_care(own, False)
        added_rows = mip.row_lower.size - program.row_lower.size
        basis.col_status += [highspy.HighsBasisStatus.kLower] * int(chosen.sum())
        basis.row_status += [highspy.HighsBasisStatus.kBasic] * added_rows
        own.setBasis(basis)
    if (best := branch(own, mip, hint)) is None:
        own = load_highs(mip, mip_rel_gap=0.0, mip_max_nodes=MOST_MIP_NODES)
        own.run()
        if own.getModelStatus() != Status.kOptimal:
            return None
        best = _values(own)[mip.integers].round() + 0.0
    sides = np.full(chosen.size, float(OPEN))
    sides[chosen] = best[count:]
    return np.append(best[:count], sides)
