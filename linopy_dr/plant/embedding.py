"""The plant inside a MIP."""

from types import ModuleType

import numpy as np
import xarray as xr
from linopy import LinearExpression, Model

from linopy_dr.algebra import TERM, linear, unused_name
from linopy_dr.market.decisions import DECISIONS
from linopy_dr.plant.statement import CELL, PRICES, plant_model

INCOME = "site_income"
PLANTS_OWN = "plants_own"  # The attribute that marks the variables added here.


def add_consumer(m: Model, case: xr.Dataset, consumer: ModuleType) -> LinearExpression:
    """Add the limits and variables of consumer.py to a market with its prices, and return `site_income`.

    That is each site's profit but for its products of price and quantity, which a formulation makes linear.
    """
    own, accounts = plant_model(case, consumer, [(m[name].lower, m[name].upper) for name in PRICES])
    label = np.full(own.shape[1] + 1, -1)
    for name, variable in own.variables.items():
        if name in (*DECISIONS, *PRICES):
            copy = m[name]
            copy.update(
                lower=np.maximum(copy.lower, variable.lower), upper=np.minimum(copy.upper, variable.upper)
            )
        else:
            is_integer = bool(variable.attrs["binary"] or variable.attrs["integer"])
            copy = m.add_variables(
                variable.lower.fillna(0),
                variable.upper.fillna(0),
                name=unused_name(m, name),
                mask=variable.mask,
                integer=is_integer,
            )
            copy.attrs[PLANTS_OWN] = True
        label[variable.labels.values] = copy.labels.transpose(*variable.labels.dims).values
    for name, constraint in own.constraints.items():
        rows = constraint.labels
        labels, coeffs = (
            constraint.data[part].transpose(*rows.dims, TERM).values for part in ("vars", "coeffs")
        )
        terms = linear(m, rows, label[labels], np.where(labels >= 0, coeffs, 0.0))
        m.add_constraints(
            terms, constraint.sign, constraint.rhs.fillna(0), unused_name(m, name), mask=rows >= 0
        )

    cells = m["site_load"].labels.transpose(*CELL)
    labels = np.concatenate([np.where(each.second < 0, each.first, -1) for each in accounts], axis=2)
    coeffs = np.concatenate([each.coeffs for each in accounts], axis=2) * (labels >= 0)
    income = m.add_variables(coords=cells.coords, name=INCOME)  # linopy takes no constant in an objective.
    earned = linear(m, cells, label[labels], coeffs, np.sum([each.constant for each in accounts], axis=0))
    m.add_constraints(income == earned, name=f"{INCOME}_earned")
    return income.to_linexpr()
