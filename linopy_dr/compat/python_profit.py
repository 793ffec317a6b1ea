"""The profit in a consumer.py from release 0.1.0, which gave it as Python functions of numbers.

Where their code is still that release's, the same profit is known as algebra, and a bound can be proven.
"""

import ast
from pathlib import Path
from types import ModuleType
from typing import Any

import xarray as xr
from linopy import Model, Variable

from linopy_dr.runtime.syntax import digest, parse

# For each profit, the code of the functions that work it out.
RELEASED = {
    "energy_profit": {"energy_profit": "773cd8622457", "utility": "c2cb37a898d0"},
    "reserve_profit": {"reserve_profit": "2fd66e20352e"},
}


def is_as_released(consumer: ModuleType, name: str, case: xr.Dataset) -> bool:
    """Whether the profit `name` is the one that `as_algebra` gives."""
    if any(_digest(consumer, function) != released for function, released in RELEASED[name].items()):
        return False
    if name != "energy_profit":
        return True
    # `utility` fills the blocks in order, and `add_utility` the best first.
    width, value = consumer.utility_blocks(case)
    best_so_far = value.where(width > 0).to_series().groupby(["scenario", "site"]).cummin()
    return hasattr(consumer, "add_utility") and not (value.to_series() > best_so_far).any()


def as_algebra(m: Model, case: xr.Dataset, consumer: ModuleType, name: str, price: Variable) -> Any:
    """That release's profit `name`, as an expression in the plant's model."""
    if name == "reserve_profit":
        paid = price * m["site_ilr"]
        return paid.sum("reserve_class") if "reserve_class" in paid.dims else paid
    load = m["site_load"]
    if hasattr(consumer, "add_utility"):
        utility = consumer.add_utility(m, case)
    else:
        utility = case.site_value.fillna(0) * load
    hedge = (price - case.site_hedge_price) * case.site_hedge_quantity
    return utility + hedge - price * load


def _digest(consumer: ModuleType, name: str) -> str | None:
    """Of the definition that the name now stands for, which need not be the file's first of that name."""
    code = getattr(getattr(consumer, name, None), "__code__", None)
    if code is None or code.co_filename != consumer.__file__:
        return None
    for node in parse(Path(code.co_filename)).body:
        if isinstance(node, ast.FunctionDef) and node.lineno == code.co_firstlineno:
            return digest(node)
    return None
