"""The market's Karush-Kuhn-Tucker conditions, added to its own model as labelled arrays.

This is section III of Habibian, Zakeri, Downward, Anjos and Ferris, for any linear market.
`site_load` and `site_ilr` are the leader's variables; everything else in the model is the market's.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr
from linopy import LinearExpression, Model, Variable
from scipy import sparse

from linopy_dr.algebra import TERM, linear
from linopy_dr.errors import InputError
from linopy_dr.lp.highs import FEASIBLE
from linopy_dr.market.decisions import DECISIONS
from linopy_dr.optimality.corners import Corners, find_corners
from linopy_dr.optimality.limits import Limits
from linopy_dr.optimality.pairs import OfferStack, Pair, find_stack
from linopy_dr.optimality.terms import expression_of, per_scenario
from linopy_dr.optimality.tuning import ROOM
from linopy_dr.runtime.arrays import Floats

PRICES = {"site_load": ("site_energy_price", 1), "site_ilr": ("site_reserve_price", -1)}


@dataclass(frozen=True)
class Conditions:
    """What a formulation is left to enforce, and the linear form of the consumer's payment.

    `payment` is each scenario's market cost less the constant terms of its dual objective. Where every pair
    is complementary it is energy price * load - reserve price * ILR, over all sites; elsewhere it is more.
    """

    pairs: dict[str, Pair]
    stacks: list[OfferStack]
    payment: LinearExpression
    limits: Limits
    case: xr.Dataset
    monotone: bool

    @cached_property
    def corners(self) -> Corners | None:
        return find_corners(
            self.limits.explorations, self.case, self.monotone and self.case.sizes["scenario"] > 1
        )


def require_continuous(m: Model) -> None:
    discrete = [*m.binaries, *m.integers, *m.semi_continuous, *m.variables.sos]
    if discrete := [name for name in discrete if m.variables[name].mask.any()]:
        raise InputError(
            f"This market has integer decisions ({', '.join(discrete)}), so it has no optimality "
            "conditions to build a MIP from. Use --formulation price-map, or import the case "
            "with --market paper."
        )


def add_conditions(m: Model, case: xr.Dataset, limits: Limits, monotone: bool = False) -> Conditions:
    """Add `dual_*`, `stationarity_*` and the sites' prices, and hold each variable within its limits.

    Args:
        m: The market, which must be linear and continuous. It is changed in place.
        case: What it was built from.
        limits: How far its variables and duals can go.
        monotone: Whether one pair of stacks will serve all scenarios.
    """
    matrices = m.matrices
    assert matrices.A is not None
    variables, constraints = dict(m.variables.items()), dict(m.constraints.items())
    cost_of = np.zeros(max(int(v.labels.max()) for v in variables.values() if v.size) + 2)
    cost_of[matrices.vlabels] = matrices.c if m.objective.sense == "min" else -matrices.c
    column_of = np.full(cost_of.size, -1)
    column_of[matrices.vlabels] = np.arange(matrices.vlabels.size)
    row_of = np.full(max(int(c.labels.max()) for c in constraints.values() if c.size) + 2, -1)
    row_of[matrices.clabels] = np.arange(matrices.clabels.size)

    pairs: list[Pair] = []
    payment: list[tuple[xr.DataArray, xr.DataArray]] = []
    dual_of, sign_of = np.full(matrices.clabels.size, -1), np.zeros(matrices.clabels.size)
    for name, constraint in constraints.items():
        row = constraint.labels.copy(data=row_of[constraint.labels.values])
        exists = (row >= 0) & np.isfinite(constraint.rhs)
        if exists.any():
            dual, sign, pair = _add_row_dual(m, name, exists, limits)
            rows = row.values[exists.values]
            dual_of[rows], sign_of[rows] = dual.labels.values[exists.values], sign.values[exists.values]
            payment.append((-sign * constraint.rhs, dual.labels))
            pairs += [pair] if pair.exists.any() else []

    # Row j: what a unit of column j earns at the duals.
    entries = sparse.coo_array(matrices.A)
    used = dual_of[entries.row] >= 0
    earnings = sparse.csr_array(
        ((entries.data * sign_of[entries.row])[used], (entries.col[used], dual_of[entries.row][used])),
        shape=(entries.shape[1], int(dual_of.max()) + 1),
    )
    stacks = []
    for name, variable in variables.items():
        if not variable.mask.any():
            continue
        cost, column = (variable.labels.copy(data=of[variable.labels.values]) for of in (cost_of, column_of))
        earned = expression_of(m, earnings, column)
        payment.append((cost, variable.labels))
        if name in DECISIONS:
            _add_price(m, variable, earned, cost, limits)
            continue
        lower, upper = (_add_bound_dual(m, variable, side, limits) for side in ("lower", "upper"))
        terms, weights = earned.vars.values, earned.coeffs.values
        for side, way, bound in ((lower, 1, variable.lower), (upper, -1, variable.upper)):
            if side is not None:
                duals = side.dual.labels.values[..., None]
                terms = np.append(terms, duals, axis=-1)
                weights = np.append(weights, np.where(duals >= 0, way, 0.0), axis=-1)
                payment.append((-way * bound, side.dual.labels))
                pairs.append(side)
        m.add_constraints(
            linear(m, cost, terms, weights) == cost, name=f"stationarity_{name}", mask=variable.mask
        )
        if lower and upper and "tranche" in variable.dims:
            stacks.append(find_stack(variable, cost, earned, lower, upper))
        _hold_within(variable, limits)
    return Conditions(
        {pair.name: pair for pair in pairs}, stacks, per_scenario(m, payment), limits, case, monotone
    )


def _add_row_dual(
    m: Model, name: str, exists: xr.DataArray, limits: Limits
) -> tuple[Variable, xr.DataArray, Pair]:
    """An inequality's dual is non-negative, whichever way it points. `sign` turns it into a marginal cost."""
    constraint, label = m.constraints[name], _labeller(exists)
    sense, rhs = (part.transpose(*exists.dims).values for part in (constraint.sign, constraint.rhs))
    sign, rhs = np.where(sense == "<=", -1.0, 1.0), np.where(exists, rhs, 0)
    inequality = exists.values & (sense != "=")
    lowest, highest = np.sort(sign * _ends(limits.duals, name, exists), axis=0)
    lowest = np.where(inequality, 0, lowest - ROOM)
    highest = np.where(inequality, _big_m(highest), highest + ROOM)
    dual = m.add_variables(label(lowest), label(highest), name=f"dual_{name}", mask=exists)

    terms = constraint.data[["vars", "coeffs"]].transpose(*exists.dims, TERM)
    slack = linear(m, exists, terms.vars.values, terms.coeffs.values * sign[..., None], -sign * rhs)
    most_slack = _big_m((sign * (_ends(limits.activities, name, exists) - rhs)).max(axis=0))
    if (always := inequality & (most_slack == 0)).any():
        m.add_constraints(slack <= 0, name=f"always_{name}", mask=label(always))
    place = _ends(limits.row_places, name, exists)[0].astype(int)
    return dual, label(sign), Pair(name, slack, dual, *map(label, (inequality, most_slack, highest, place)))


def _add_bound_dual(m: Model, variable: Variable, side: str, limits: Limits) -> Pair | None:
    labels, label = variable.labels, _labeller(variable.labels)
    bound, sign = variable.data[side].transpose(*labels.dims).values, 1.0 if side == "lower" else -1.0
    exists = (labels.values >= 0) & np.isfinite(bound)
    if not exists.any():
        return None
    name, bound = f"{variable.name}_{side}", np.where(exists, bound, 0)
    most_dual = _big_m((sign * _ends(limits.reduced_costs, variable.name, labels)).max(axis=0))
    most_slack = _big_m((sign * (_ends(limits.values, variable.name, labels) - bound)).max(axis=0))
    dual = m.add_variables(0, label(most_dual), name=f"dual_{name}", mask=label(exists))
    slack = linear(m, labels, labels.values[..., None], np.full((*labels.shape, 1), sign), -sign * bound)
    place = _ends(limits.column_places, variable.name, labels)[int(side == "upper")].astype(int)
    return Pair(name, slack, dual, *map(label, (exists, most_slack, most_dual, place)))


def _add_price(
    m: Model, decision: Variable, earned: LinearExpression, cost: xr.DataArray, limits: Limits
) -> None:
    """A site's price is the reduced cost of its own column. One that is never negative gets no room to be."""
    (name, sign), label = PRICES[decision.name], _labeller(decision.labels)
    lowest, highest = np.sort(sign * _ends(limits.reduced_costs, decision.name, decision.labels), axis=0)
    lowest = np.where(lowest < -FEASIBLE, lowest - ROOM, np.maximum(lowest - ROOM, 0))
    price = m.add_variables(label(lowest), label(highest + ROOM), name=name)
    m.add_constraints(earned + sign * price == cost, name=f"stationarity_{decision.name}")


def _hold_within(variable: Variable, limits: Limits) -> None:
    labels, label = variable.labels, _labeller(variable.labels)
    lower, upper = (variable.data[side].transpose(*labels.dims).values for side in ("lower", "upper"))
    lowest, highest = _ends(limits.values, variable.name, labels)
    new_lower = np.where(upper - lowest <= FEASIBLE, upper, np.maximum(lower, lowest - ROOM))
    new_upper = np.where(highest - lower <= FEASIBLE, lower, np.minimum(upper, highest + ROOM))
    new_lower, new_upper = np.where(labels.values >= 0, np.sort([new_lower, new_upper], axis=0), 0)
    variable.update(lower=label(new_lower), upper=label(new_upper))


def _ends(ranges: xr.Dataset, name: str, like: xr.DataArray) -> Floats:
    """The lower and upper ends of a named array's range, laid out as `like`."""
    return np.nan_to_num(ranges[name].reindex_like(like).transpose("end", *like.dims).values)


def _big_m(highest: Floats) -> Floats:
    """Zero for what is never positive, so that its pair needs no binary."""
    return np.where(highest > FEASIBLE, highest + ROOM, 0.0)


def _labeller(like: xr.DataArray) -> Callable[[np.ndarray], xr.DataArray]:
    bare = like.drop_attrs(deep=False)
    return lambda values: bare.copy(deep=False, data=values)
