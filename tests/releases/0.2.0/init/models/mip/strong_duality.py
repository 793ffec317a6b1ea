"""Disjunctive strong duality (V-C): no complementary pairs, but the consumer's quantities lie on a grid."""

import numpy as np
from linopy import LinearExpression, Model, Variable
from xarray import DataArray, Dataset

from linopy_dr.algebra import total
from linopy_dr.optimality import Conditions

from .bilevel import maximise_profit, over_classes


def build(m: Model, case: Dataset, conditions: Conditions, precision: float) -> None:
    """The market's cost equals its dual objective, which holds only at its optimum."""
    bought = product(m, m["site_load"], m["site_energy_price"], precision)
    sold = over_classes(product(m, m["site_ilr"], m["site_reserve_price"], precision))
    m.add_constraints(conditions.payment == total(bought - sold, "site"), name="strong_duality")
    maximise_profit(m, case, conditions.payment)


def product(m: Model, quantity: Variable, price: Variable, precision: float) -> LinearExpression:
    """quantity = least + precision * sum(2^k digit[k]). Each digit * price is either zero or the price."""
    name, span = quantity.name, quantity.upper - quantity.lower
    places = np.arange(max(int(span.max() / precision + 1e-9).bit_length(), 1))
    worth = DataArray(precision * 2.0**places, {"place": places})
    coords = (span * worth).coords
    digit = m.add_variables(coords=coords, binary=True, name=f"digit_{name}")
    m.add_constraints(quantity - total(worth * digit, "place") == quantity.lower, name=f"expansion_{name}")

    on = m.add_variables(coords=coords, name=f"digit_price_{name}")
    for side, share, chosen in (("on", 1 * on, 1 * digit), ("off", price - on, 1 - digit)):
        m.add_constraints(share >= price.lower * chosen, name=f"digit_{side}_least_{name}")
        m.add_constraints(share <= price.upper * chosen, name=f"digit_{side}_most_{name}")
    return quantity.lower * price + total(worth * on, "place")
