"""What every MIP formulation shares: the consumer's side of the bi-level problem.

The engine has already added the market's duals, stationarity and the sites' prices to the market's model.
A formulation's `build(m, case, conditions)` makes each pair complementary, and sets the objective.
"""

from typing import TypeVar

from linopy import LinearExpression, Model, QuadraticExpression
from xarray import DataArray, Dataset

from linopy_dr.algebra import total
from linopy_dr.optimality import Risk, add_consumer

from .. import consumer

Summable = TypeVar("Summable", LinearExpression, QuadraticExpression, DataArray)


def maximise_profit(
    m: Model,
    case: Dataset,
    payment: LinearExpression | QuadraticExpression,
    linear_payment: LinearExpression | None = None,
) -> None:
    """The profit of consumer.py, with each scenario's `payment` in place of price times quantity.

    The tail needs constraints, so a formulation whose payment is quadratic gives it as `linear_payment` too.
    """
    income = total(add_consumer(m, case, consumer), "site")
    # The market or the stacks hold ILR within the cleared bid, whatever the plant's own limits are.
    m.add_constraints(m["site_load"] - m["site_ilr"] >= case.site_firm_load, name="site_ilr_linked")
    objective = ((income - payment) * case.probability).sum()
    if weight := Risk.of(case).weight:
        tail = add_tail(m, case, income - (payment if linear_payment is None else linear_payment))
        objective = (1 - weight) * objective + weight * tail
    m.add_objective(objective, sense="max", overwrite=True)


def add_tail(m: Model, case: Dataset, profit: LinearExpression | QuadraticExpression) -> LinearExpression:
    """The mean profit over the worst tail (CVaR): the most of threshold - E[shortfall from it] / tail."""
    threshold = m.add_variables(name="tail_threshold")
    shortfall = m.add_variables(0, coords=case.probability.coords, name="tail_shortfall")
    m.add_constraints(shortfall >= threshold - profit, name="tail_shortfall_least")
    return threshold - (case.probability * shortfall).sum() / Risk.of(case).tail


def over_classes(terms: Summable) -> Summable:
    """The sum over reserve classes, in a market that has several."""
    return terms.sum("reserve_class") if "reserve_class" in terms.dims else terms
