"""Limits that the market may break at a price."""

from linopy import LinearExpression, Model
from xarray import DataArray, zeros_like

from linopy_dr.algebra import add_cost


def violation(m: Model, name: str, price: DataArray | None, where: DataArray) -> LinearExpression:
    """The amount by which a limit is broken. Without a price it is zero, so the limit is hard."""
    price = DataArray(float("nan")) if price is None else price
    amount = m.add_variables(zeros_like(where, dtype=float), name=name, mask=where & price.notnull())
    add_cost(m, price.fillna(0) * amount)
    return amount.to_linexpr().fillna(0)
