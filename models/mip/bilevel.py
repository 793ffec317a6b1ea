"""What every MIP formulation shares: the consumer's side of the bi-level problem.

The engine has already added the market's duals, stationarity and the sites' prices to the market's model.
A formulation's `build(m, case, conditions)` makes each pair complementary, and sets the objective.
"""

from typing import TypeVar

from linopy import LinearExpression, Model, QuadraticExpression
from xarray import DataArray, Dataset

from linopy_dr.algebra import total
from linopy_dr.optimality import add_consumer

from .. import consumer

Summable = TypeVar("Summable", LinearExpression, QuadraticExpression, DataArray)


def maximise_profit(m: Model, case: Dataset, payment: LinearExpression | QuadraticExpression) -> None:
    """The profit of consumer.py, with each scenario's `payment` in place of price times quantity."""
    income = total(add_consumer(m, case, consumer), "site")
    # The market or the stacks hold ILR within the cleared bid, whatever the plant's own limits are.
    m.add_constraints(m["site_load"] - m["site_ilr"] >= case.site_firm_load, name="site_ilr_linked")
    m.add_objective(((income - payment) * case.probability).sum(), sense="max", overwrite=True)


def over_classes(terms: Summable) -> Summable:
    """The sum over reserve classes, in a market that has several."""
    return terms.sum("reserve_class") if "reserve_class" in terms.dims else terms
