"""The profit in a consumer.py from release 0.1.0, which gave it as Python functions of numbers.

Where their code is still that release's, the same profit is known as algebra, and a bound can be proven.
"""

import ast
from hashlib import sha256
from pathlib import Path
from types import ModuleType
from typing import Any

import xarray as xr
from linopy import Model, Variable

_RELEASED = {
    "energy_profit": {"energy_profit": "a416bd526cf811f8", "utility": "290e0d20b62f2b74"},
    "reserve_profit": {"reserve_profit": "17873c12d384847a"},
}


def is_as_released(consumer: ModuleType, name: str, case: xr.Dataset) -> bool:
    """Whether this function, and those that it calls, differ from the release's in comments at most."""
    if any(_digest(consumer, each) != digest for each, digest in _RELEASED[name].items()):
        return False
    if name != "energy_profit":
        return True
    # `utility` fills the blocks in order, and `add_utility` the best first.
    width, value = consumer.utility_blocks(case)
    best_so_far = value.where(width > 0).to_series().groupby(["scenario", "site"]).cummin()
    return hasattr(consumer, "add_utility") and not (value.to_series() > best_so_far).any()


def _digest(consumer: ModuleType, name: str) -> str | None:
    code = getattr(getattr(consumer, name, None), "__code__", None)
    if code is None or code.co_filename != consumer.__file__:
        return None
    for node in ast.parse(Path(code.co_filename).read_bytes()).body:
        if isinstance(node, ast.FunctionDef) and node.lineno == code.co_firstlineno:
            body = node.body[ast.get_docstring(node) is not None :]
            text = "\n".join([" ".join(code.co_varnames[: code.co_argcount]), *map(ast.unparse, body)])
            return sha256(text.encode()).hexdigest()[:16]
    return None


def energy_profit(m: Model, case: xr.Dataset, consumer: ModuleType, price: Variable) -> Any:
    load = m["site_load"]
    utility = (
        consumer.add_utility(m, case)
        if hasattr(consumer, "add_utility")
        else case.site_value.fillna(0) * load
    )
    return utility + (price - case.site_hedge_price) * case.site_hedge_quantity - price * load


def reserve_profit(m: Model, case: xr.Dataset, consumer: ModuleType, price: Variable) -> Any:
    paid = price * m["site_ilr"]
    return paid.sum("reserve_class") if "reserve_class" in paid.dims else paid
