"""What every MIP formulation shares: the consumer's side of the bi-level problem.

The engine has already added the market's duals, stationarity and the sites' prices to the market's model.
A formulation's `build(m, case, conditions)` makes each pair complementary, and sets the objective.
"""

from typing import TypeVar

from linopy import LinearExpression, Model, QuadraticExpression
from xarray import DataArray, Dataset

from linopy_dr.algebra import total

from .. import consumer

Summable = TypeVar("Summable", LinearExpression, QuadraticExpression, DataArray)


def maximise_profit(m: Model, case: Dataset, payment: LinearExpression | QuadraticExpression) -> None:
    """Expected utility and hedge income, less each scenario's `payment` for energy net of reserve."""
    consumer.add_limits(m, case)
    hedge = m.add_variables(coords=m["site_load"].coords, name="site_hedge_income")
    m.add_constraints(
        hedge == (m["site_energy_price"] - case.site_hedge_price) * case.site_hedge_quantity,
        name="site_hedge",
    )
    income = total(consumer.add_utility(m, case) + hedge, "site")
    m.add_objective(((income - payment) * case.probability).sum(), sense="max", overwrite=True)


def over_classes(terms: Summable) -> Summable:
    """The sum over reserve classes, in a market that has several."""
    return terms.sum("reserve_class") if "reserve_class" in terms.dims else terms
