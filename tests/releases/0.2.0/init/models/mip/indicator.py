"""Complementarity by indicator constraints (V-C): the solver enforces each implication itself."""

from linopy import Model
from xarray import Dataset

from linopy_dr.optimality import Conditions, Pair
from linopy_dr.optimality.ordered_sets import add_implication

from .bilevel import maximise_profit


def build(m: Model, case: Dataset, conditions: Conditions) -> None:
    for pair in conditions.pairs.values():
        add_indicators(m, pair)
    maximise_profit(m, case, conditions.payment)


def add_indicators(m: Model, pair: Pair) -> None:
    """s = 1 implies slack = 0, and s = 0 implies dual = 0."""
    if not pair.switches.any():
        return
    binds = m.add_variables(
        coords=pair.exists.coords, binary=True, name=f"binds_{pair.name}", mask=pair.switches
    )
    add_implication(m, binds, 1, pair.slack <= 0, name=f"no_slack_{pair.name}")
    add_implication(m, binds, 0, pair.dual <= 0, name=f"no_dual_{pair.name}")
