"""Run consumer.py on a model, and read what it says the plant earns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Any, cast

import numpy as np
import xarray as xr
from linopy import LinearExpression, Model, QuadraticExpression, Variable
from linopy.constants import FACTOR_DIM, TERM_DIM

from linopy_dr.compat import python_profit
from linopy_dr.errors import InputError
from linopy_dr.market.decisions import DECISIONS
from linopy_dr.market.linear import make_linear
from linopy_dr.market.model_files import ModelFiles
from linopy_dr.market.supported import CheckedModel
from linopy_dr.runtime.arrays import Floats, Ints
from linopy_dr.stacks.arrays import has_blocks

PRICES = ("site_energy_price", "site_reserve_price")
ACCOUNTS = ("energy_profit", "reserve_profit")
CONTRACTS = "contract_profit"  # A third account, in a case that has contracts.
CELL = ("scenario", "site")


@dataclass(frozen=True)
class Account:
    """One of the profits: over (scenario, site), `constant` and terms coeffs * x[first] * x[second].

    `first` and `second` are variable labels, or -1 for a factor of one. Where the profit is Python, `score`
    gives it, and the terms are only a stand-in.
    """

    constant: Floats
    coeffs: Floats
    first: Ints
    second: Ints
    score: Callable[..., xr.DataArray] | None


def plant_model(
    case: xr.Dataset, consumer: ModuleType, price_bounds: Sequence[tuple[Any, Any]]
) -> tuple[Model, list[Account]]:
    """The plant alone, made linear, with its decisions and their prices as variables; and what it earns.

    Args:
        case: The scenarios to state it for.
        consumer: The module consumer.py.
        price_bounds: The lower and upper bound of the energy price, and then of the reserve price.
    """
    m = CheckedModel()
    objective = m.objective.expression
    consumer.add_decisions(m, case)
    prices = [
        m.add_variables(*bounds, m[decision].coords, name=name)
        for decision, name, bounds in zip(DECISIONS, PRICES, price_bounds, strict=True)
    ]
    consumer.add_limits(m, case)
    if not case.ilr_linked:  # The market will not hold ILR within the cleared bid, so the stacks must.
        m.add_constraints(m["site_load"] - m["site_ilr"] >= case.site_firm_load, name="ilr_linked")
    accounts = [
        _account(m, case, consumer, name, price) for name, price in zip(ACCOUNTS, prices, strict=True)
    ]
    if "contract_kind" in case:
        name = f"add_{CONTRACTS}"
        profit = _own_or_bundled(consumer, name)(m, case, prices[0])
        accounts.append(_read(profit, case, consumer, name, None))
    if has_blocks(case):
        if "site_block" not in m.variables:
            raise refusal(
                consumer,
                "the case has all-or-nothing blocks, and nothing adds 'site_block'. Call add_utility",
            )
        _own_or_bundled(consumer, "keep_blocks_whole")(m, case)
    if m.objective.expression is not objective:
        raise refusal(consumer, "it sets an objective. Subtract a cost in what add_energy_profit returns")
    for name in (*DECISIONS, *PRICES):
        if m[name].attrs["binary"] or m[name].attrs["integer"]:
            raise refusal(consumer, f"{name} is an integer. Make it equal an integer variable of your own")
    m.report_emptied(str(consumer.__file__))
    make_linear(m, str(consumer.__file__))
    return m, accounts


def _own_or_bundled(consumer: ModuleType, name: str) -> Callable:
    """A consumer.py from before there was such data lacks the function that reads it."""
    return getattr(consumer if hasattr(consumer, name) else ModelFiles()["consumer"], name)


def refusal(consumer: ModuleType, fault: str) -> InputError:
    """The error for a `fault` in this consumer.py."""
    return InputError(f"{consumer.__file__}: {fault}.")


def _account(m: Model, case: xr.Dataset, consumer: ModuleType, name: str, price: Variable) -> Account:
    algebra, score = getattr(consumer, f"add_{name}", None), getattr(consumer, name, None)
    if (algebra is None) == (score is None):
        given = f"both add_{name} and {name}. Keep" if algebra else f"neither add_{name} nor {name}. Write"
        raise refusal(consumer, f"it has {given} one: add_{name} allows a proven bound")
    if algebra is not None:
        return _read(algebra(m, case, price), case, consumer, f"add_{name}", None)
    if python_profit.is_as_released(consumer, name, case):
        score = None
    return _read(python_profit.as_algebra(m, case, consumer, name, price), case, consumer, name, score)


def _read(profit: Any, case: xr.Dataset, consumer: ModuleType, name: str, score: Callable | None) -> Account:
    if isinstance(profit, Variable):
        profit = profit.to_linexpr()
    if isinstance(profit, LinearExpression | QuadraticExpression):
        data = profit.data
    elif isinstance(profit, int | float | xr.DataArray):
        data = xr.Dataset({"const": profit, "coeffs": (TERM_DIM, [0.0]), "vars": (TERM_DIM, [-1])})
    else:
        raise refusal(consumer, f"{name} returns {type(profit).__name__}. Return a linopy expression")
    constant = over_cells(data["const"], case, consumer, name)
    data = data.sel({dim: case[dim].values for dim in CELL if dim in data.dims})
    sizes = {dim: case.sizes[dim] for dim in CELL} | {TERM_DIM: data.sizes[TERM_DIM]}
    coeffs = data["coeffs"].variable.set_dims(sizes).values
    if FACTOR_DIM in data.dims:
        first, second = data["vars"].variable.set_dims({FACTOR_DIM: 2} | sizes).values
    else:
        first = data["vars"].variable.set_dims(sizes).values
        second = np.full_like(first, -1)
    first, second = np.maximum(first, second), np.minimum(first, second)  # A factor of one comes second.
    coeffs = np.where(first >= 0, coeffs, 0.0)
    if not np.isfinite(coeffs).all():
        raise refusal(consumer, f"{name} has a coefficient that is not a number. Use .fillna(0) on its data")
    return Account(constant, coeffs, first.astype(np.int64), second.astype(np.int64), score)


def over_cells(values: xr.DataArray, case: xr.Dataset, consumer: ModuleType, name: str) -> Floats:
    """A profit's numbers over (scenario, site), matched by label."""
    if others := [str(dim) for dim in values.dims if dim not in CELL]:
        raise refusal(consumer, f"{name} has the dimension {others[0]!r}. Sum over it")
    for dim in CELL:
        if dim in values.dims:
            has_each = set(values[dim].values.tolist()) == set(case[dim].values.tolist())
        else:  # Spread over the cells, a sum over them would count many times.
            is_plain_zero = not values.dims and not values.values.any()
            has_each = case.sizes[dim] == 1 or is_plain_zero
        if not has_each:
            raise refusal(consumer, f"{name} must give a profit for each {dim}. Do not sum or select over it")
    values = values.sel({dim: case[dim].values for dim in CELL if dim in values.dims})
    numbers = cast(Floats, values.variable.set_dims({dim: case.sizes[dim] for dim in CELL}).values)
    if not np.isfinite(numbers).all():
        s, site = np.argwhere(~np.isfinite(numbers))[0]
        place = f"scenario {str(case.scenario.values[s])!r} at {str(case.site.values[site])!r}"
        raise refusal(
            consumer, f"{name} has no value in {place}. Use .fillna(0) on masked terms and blank data"
        )
    return numbers.astype(float)
