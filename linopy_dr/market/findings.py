"""What `drmodel check` tells of an edited market."""

from typing import Any

import numpy as np
import xarray as xr

from linopy_dr.market.model import Market
from linopy_dr.market.model_files import ModelFiles
from linopy_dr.market.unused import unused_data
from linopy_dr.runtime.arrays import Floats
from linopy_dr.stacks.rules import MOST_DECISIONS

Contents = dict[str, Floats]  # For each variable or constraint, a table over (measure, entry).


def market_findings(market: Market) -> dict[str, Any]:
    """Sizes by name over all scenarios, what differs from the bundled market, and what bars a bound."""
    files = market.files
    edited = _contents(market)
    bundled = _contents(Market(market.case, ModelFiles())) if files.folder and files.market_edits else edited
    new, changed, removed = [], [], []
    for now, before in zip(edited, bundled, strict=True):
        new += [name for name in now if name not in before]
        changed += [name for name in now if name in before and not _same(now[name], before[name])]
        removed += [name for name in before if name not in now]

    is_integer = market.label_columns([program.is_integer.astype(float) for program in market])
    integers = [str(name) for name, array in is_integer.items() if (array > 0).any()]
    obstacles, provisos = [], []
    if any(program.is_discrete for program in market):
        what = f"integer decisions ({', '.join(integers)})" if integers else "either-or conditions"
        if market.programs[0].decisions.size > MOST_DECISIONS:
            obstacles.append(f"the market has {what}, and the consumer more than {MOST_DECISIONS} stacks")
        else:
            provisos.append(f"the market's {what} can be taken in few enough ways to list")
    if not market.is_exact:
        obstacles.append(f"its quadratic cost is cleared in tranches, within {market.price_error:.3g} $/MWh")

    variables, constraints = edited
    return {
        "edited_files": files.places(sorted(files.edited)),
        "variables": {name: table.shape[1] for name, table in variables.items()},
        "constraints": {name: table.shape[1] for name, table in constraints.items()},
        "integers": integers,
        "new": new,
        "changed": changed,
        "removed": removed,
        "unused": [*files.unused, *(f"the case's {name}" for name in unused_data(files, market.case))],
        "price_error": market.price_error,
        "obstacles_to_a_bound": obstacles,
        "provisos_of_a_bound": provisos,
    }


def _contents(market: Market) -> tuple[Contents, Contents]:
    """Each variable's bounds and costs, and each constraint's limits and two sums of its factors."""
    columns, rows = [], []
    for program, decision_lower, decision_upper in zip(market, *market.decision_bounds(), strict=True):
        lower, upper, matrix = program.lower.copy(), program.upper.copy(), program.matrix
        lower[program.decisions], upper[program.decisions] = decision_lower, decision_upper
        columns.append((lower, upper, program.cost))
        rows.append((program.row_lower, program.row_upper, matrix.sum(axis=1), matrix.power(2).sum(axis=1)))
    return (
        _by_name([market.label_columns(measure) for measure in zip(*columns, strict=True)]),
        _by_name([market.label_rows(measure) for measure in zip(*rows, strict=True)]),
    )


def _by_name(measures: list[xr.Dataset]) -> Contents:
    exists = {str(name): array.notnull().values for name, array in measures[0].items()}
    return {name: np.sort([each[name].values[mask] for each in measures]) for name, mask in exists.items()}


def _same(one: Floats, other: Floats) -> bool:
    return one.shape == other.shape and np.allclose(one, other, rtol=1e-9, atol=0)
