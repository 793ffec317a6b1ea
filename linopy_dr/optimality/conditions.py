"""Add the market's optimality conditions to its own model, as labelled arrays (section III).

`site_load` and `site_ilr` are the leader's variables; everything else in the model is the market's.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from linopy import LinearExpression, Model, Variable
from scipy import sparse

from linopy_dr.errors import InputError
from linopy_dr.market.model import DECISIONS
from linopy_dr.optimality.limits import Limits
from linopy_dr.optimality.offer_stacks import OfferStack, find_stack
from linopy_dr.optimality.terms import expression_of, per_scenario

ZERO = 1e-7  # The simplex method's own tolerance.
ROOM = 0.01  # Added to every limit, so that rounding cannot make one bind.
PRICES = {"site_load": ("site_energy_price", 1), "site_ilr": ("site_reserve_price", -1)}


@dataclass(frozen=True)
class Pair:
    """A slack and its dual, both non-negative, of which one must be zero wherever the pair `exists`."""

    name: str
    slack: LinearExpression
    dual: Variable
    exists: xr.DataArray
    most_slack: xr.DataArray
    most_dual: xr.DataArray

    @property
    def switches(self) -> xr.DataArray:
        """Where the consumer can make either side positive. Elsewhere the limits already hold one at zero."""
        return self.exists & (self.most_slack > 0) & (self.most_dual > 0)


@dataclass(frozen=True)
class Conditions:
    """What a formulation is left to enforce, and the linear form of the consumer's payment.

    `payment` is each scenario's market cost less the constant terms of its dual objective. Where every pair
    is complementary it equals energy price * load - reserve price * ILR, over all sites; elsewhere it is more.
    """

    pairs: dict[str, Pair]
    stacks: list[OfferStack]
    payment: LinearExpression
    limits: Limits


def require_continuous(m: Model) -> None:
    discrete = [*m.binaries, *m.integers, *m.semi_continuous, *m.variables.sos]
    if discrete := [name for name in discrete if m.variables[name].mask.any()]:
        raise InputError(
            f"This market has integer decisions ({', '.join(discrete)}), so it has no optimality conditions to "
            "build a MIP from. Use --formulation price-map, or import the case with --market paper."
        )


def add_conditions(m: Model, limits: Limits) -> Conditions:
    """Add `dual_*`, `stationarity_*` and the sites' prices, and hold each variable within its limits."""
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
        for pair, sign, bound in ((lower, 1, variable.lower), (upper, -1, variable.upper)):
            if pair is not None:
                earned += (sign * pair.dual).fillna(0)
                payment.append((-sign * bound, pair.dual.labels))
                pairs.append(pair)
        m.add_constraints(earned == cost, name=f"stationarity_{name}", mask=variable.mask)
        if lower and upper and "tranche" in variable.dims:
            stacks.append(find_stack(variable, cost, expression_of(m, earnings, column), lower, upper))
        _hold_within(variable, *_ends(limits.values, name, variable.labels))
    return Conditions({pair.name: pair for pair in pairs}, stacks, per_scenario(m, payment), limits)


def _add_row_dual(
    m: Model, name: str, exists: xr.DataArray, limits: Limits
) -> tuple[Variable, xr.DataArray, Pair]:
    """An inequality's dual is non-negative, whichever way it points. `sign` turns it into a marginal cost."""
    constraint = m.constraints[name]
    sign = xr.where(constraint.sign == "<=", -1.0, 1.0).broadcast_like(exists).transpose(*exists.dims)
    inequality = exists & (constraint.sign != "=")
    ends = [sign * end for end in _ends(limits.duals, name, exists)]
    least, most = np.minimum(*ends) - ROOM, np.maximum(*ends)
    most = _with_room(most).where(inequality, most + ROOM)
    dual = m.add_variables(least.where(~inequality, 0), most, name=f"dual_{name}", mask=exists)

    rhs = constraint.rhs.where(exists, 0)
    slack = (constraint.lhs.fillna(0) - rhs) * sign
    most_slack = _with_room(
        np.maximum(*(sign * (end - rhs) for end in _ends(limits.activities, name, exists)))
    )
    if (always := inequality & (most_slack == 0)).any():
        m.add_constraints(slack <= 0, name=f"always_{name}", mask=always)
    return dual, sign, Pair(name, slack, dual, inequality, most_slack, most)


def _add_bound_dual(m: Model, variable: Variable, side: str, limits: Limits) -> Pair | None:
    bound, sign = (variable.lower, 1) if side == "lower" else (variable.upper, -1)
    exists = variable.mask & np.isfinite(bound)
    if not exists.any():
        return None
    name, bound = f"{variable.name}_{side}", bound.where(exists, 0)
    most_dual, most_slack = (
        _with_room(np.maximum(*(sign * (end - origin) for end in _ends(ranges, variable.name, exists))))
        for ranges, origin in ((limits.reduced_costs, 0), (limits.values, bound))
    )
    dual = m.add_variables(0, most_dual, name=f"dual_{name}", mask=exists)
    return Pair(name, (variable.to_linexpr().fillna(0) - bound) * sign, dual, exists, most_slack, most_dual)


def _add_price(
    m: Model, decision: Variable, earned: LinearExpression, cost: xr.DataArray, limits: Limits
) -> None:
    """A site's price is the reduced cost of its own column."""
    name, sign = PRICES[decision.name]
    ends = [sign * end for end in _ends(limits.reduced_costs, decision.name, decision.labels)]
    least, most = np.minimum(*ends), np.maximum(*ends)
    price = m.add_variables(
        (least - ROOM).where(least < -ZERO, (least - ROOM).clip(min=0)), most + ROOM, name=name
    )
    m.add_constraints(earned + sign * price == cost, name=f"stationarity_{decision.name}")


def _hold_within(variable: Variable, least: xr.DataArray, most: xr.DataArray) -> None:
    lower, upper = variable.lower, variable.upper
    variable.update(
        lower=upper.where(upper - least <= ZERO, np.maximum(lower, least - ROOM)).where(variable.mask, 0),
        upper=lower.where(most - lower <= ZERO, np.minimum(upper, most + ROOM)).where(variable.mask, 0),
    )


def _ends(ranges: xr.Dataset, name: str, like: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    least, most = ranges[name].reindex_like(like).fillna(0).transpose("end", *like.dims).values
    return like.copy(data=least), like.copy(data=most)


def _with_room(most: xr.DataArray) -> xr.DataArray:
    return (most + ROOM).where(most > ZERO, 0.0)
