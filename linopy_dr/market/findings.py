"""What `drmodel check --models` tells of the market."""

from typing import Any

import numpy as np
import xarray as xr

from linopy_dr.market.model import Market
from linopy_dr.market.model_files import ModelFiles
from linopy_dr.market.unused import unused_data
from linopy_dr.stacks.rules import MOST_DECISIONS


def market_findings(market: Market) -> dict[str, Any]:
    """Sizes by name over all scenarios, what differs from the bundled market, and what bars a bound."""
    files = market.files
    own = _contents(market)
    ours = _contents(Market(market.case, ModelFiles())) if files.folder and files.market_edits else own
    integers = _integers(market)
    obstacles, provisos = [], []
    if integers or any(program.conditions is not None for program in market):
        what = f"integer decisions ({', '.join(integers)})" if integers else "either-or conditions"
        if market.programs[0].decisions.size > MOST_DECISIONS:
            obstacles.append(f"the market has {what}, and the consumer more than {MOST_DECISIONS} stacks")
        else:
            provisos.append(f"the market's {what} can be settled in few enough ways to list")
    if not market.is_exact:
        obstacles.append(f"its quadratic cost is cleared in tranches, within {market.price_error:.3g} $/MWh")
    return {
        "edited_files": files.places(sorted(files.edited)),
        "variables": {name: size for name, (size, _) in own["variables"].items()},
        "constraints": {name: size for name, (size, _) in own["constraints"].items()},
        "integers": integers,
        "new": [name for kind in own for name in own[kind] if name not in ours[kind]],
        "changed": [
            name
            for kind in own
            for name in own[kind]
            if name in ours[kind] and not _same(own[kind][name], ours[kind][name])
        ],
        "removed": [name for kind in own for name in ours[kind] if name not in own[kind]],
        "unused": [*files.unused, *(f"the case's {name}" for name in unused_data(files, market.case))],
        "price_error": market.price_error,
        "obstacles_to_a_bound": obstacles,
        "provisos_of_a_bound": provisos,
    }


Content = tuple[int, list[np.ndarray]]


def _contents(market: Market) -> dict[str, dict[str, Content]]:
    """Each array's size, and its numbers: a variable's bounds and cost, a row's limits and factors."""
    programs = market.programs
    ends = ([p.lower.copy() for p in programs], [p.upper.copy() for p in programs])
    for own, bounds in zip(ends, market.decision_bounds(), strict=True):
        for vector, program, bound in zip(own, programs, bounds, strict=True):
            vector[program.decisions] = bound
    columns = [market.label_columns(vectors) for vectors in (*ends, [p.cost for p in programs])]
    rows = [
        market.label_rows([measure(p) for p in programs])
        for measure in (
            lambda p: p.row_lower,
            lambda p: p.row_upper,
            lambda p: p.matrix.sum(axis=1),
            lambda p: p.matrix.power(2).sum(axis=1),
        )
    ]
    return {"variables": _by_name(columns), "constraints": _by_name(rows)}


def _by_name(measures: list[xr.Dataset]) -> dict[str, Content]:
    exists = {str(name): array.notnull().values for name, array in measures[0].items()}
    return {
        name: (int(mask.sum()), [np.sort(each[name].values[mask]) for each in measures])
        for name, mask in exists.items()
    }


def _same(one: Content, other: Content) -> bool:
    return one[0] == other[0] and all(
        np.allclose(a, b, 1e-9, 0) for a, b in zip(one[1], other[1], strict=True)
    )


def _integers(market: Market) -> list[str]:
    whole = [np.isin(np.arange(p.cost.size), p.integers).astype(float) for p in market]
    return [str(name) for name, array in market.label_columns(whole).items() if (array > 0).any()]
