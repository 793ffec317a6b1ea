"""Complementary pairs, and the other participants' offer stacks, whose pairs switch in order of price."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr
from linopy import LinearExpression, Variable

from linopy_dr.algebra import TERM


@dataclass(frozen=True)
class Pair:
    """A slack and its dual, both non-negative, of which one must be zero wherever the pair `exists`.

    `most_slack` and `most_dual` are their big-Ms. `place` is where the pair stands in an exploration's bits.
    """

    name: str
    slack: LinearExpression
    dual: Variable
    exists: xr.DataArray
    most_slack: xr.DataArray
    most_dual: xr.DataArray
    place: xr.DataArray

    @cached_property
    def switches(self) -> xr.DataArray:
        """Where the consumer can make either side positive. Elsewhere the limits already hold one at zero."""
        return self.exists & (self.most_slack > 0) & (self.most_dual > 0)


@dataclass(frozen=True)
class OfferStack:
    """A market variable with a `tranche` dimension. A bid's cost is minus its price.

    `regular` says where its tranches start at zero and enter every constraint alike, so that they clear in
    order of cost and all earn one `level`. A constraint on a single tranche ends that.
    """

    cleared: Variable
    cost: xr.DataArray
    quantity: xr.DataArray
    level: LinearExpression
    empty: Pair
    full: Pair
    regular: xr.DataArray
    order: xr.DataArray

    def in_order(self, values: xr.DataArray, ahead: int = 0, beyond: float = np.nan) -> xr.DataArray:
        """An array over the tranches, cheapest first and absent ones last; or each one's next, `ahead`."""
        ranked = np.take_along_axis(values.transpose(*self.order.dims).values, self.order.values, axis=-1)
        if ahead:
            ranked = np.append(ranked, np.full((*ranked.shape[:-1], ahead), beyond), axis=-1)[..., ahead:]
        return self.order.copy(deep=False, data=ranked)

    def variable_in_order(self, variable: Variable, ahead: int = 0) -> Variable:
        fill = {"labels": -1, "lower": np.nan, "upper": np.nan}
        data = xr.Dataset({name: self.in_order(variable.data[name], ahead, fill[name]) for name in fill})
        return Variable(data, variable.model, variable.name)


def find_stack(
    variable: Variable, cost: xr.DataArray, earned: LinearExpression, empty: Pair, full: Pair
) -> OfferStack:
    """`earned` is what a tranche earns at the duals. `empty` and `full` are the pairs of its two bounds."""
    present = variable.mask
    ranked = cost.where(present, np.inf).transpose(..., "tranche")
    order = ranked.copy(data=np.argsort(ranked.values, axis=-1, kind="stable"))
    first = order.isel(tranche=0, drop=True)
    level = earned.data[["vars", "coeffs"]].drop_vars("tranche").isel(tranche=first)
    alike = ((earned.vars == level.vars) & (earned.coeffs == level.coeffs)).all(TERM)
    plain = alike & (variable.lower == 0) & (variable.upper > 0) & np.isfinite(variable.upper)
    return OfferStack(
        cleared=variable,
        cost=cost,
        quantity=variable.upper.where(present & plain, 0),
        level=LinearExpression(level, variable.model),
        empty=empty,
        full=full,
        regular=(plain | ~present).all("tranche") & present.any("tranche"),
        order=order,
    )
