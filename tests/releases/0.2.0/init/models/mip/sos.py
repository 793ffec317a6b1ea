"""Complementarity by special ordered sets (V-C): at most one of a slack and its dual is positive."""

from linopy import Model
from pandas import Index
from xarray import Dataset, concat

from linopy_dr.optimality import Conditions, Pair

from .bilevel import maximise_profit


def build(m: Model, case: Dataset, conditions: Conditions) -> None:
    for pair in conditions.pairs.values():
        add_set(m, pair)
    maximise_profit(m, case, conditions.payment)


def add_set(m: Model, pair: Pair) -> None:
    """{slack, dual} is an SOS1 set."""
    if not pair.switches.any():
        return
    most = concat([pair.most_slack, pair.most_dual], Index([0, 1], name="side"))
    sides = m.add_variables(0, most, name=f"sides_{pair.name}", mask=pair.switches)
    m.add_constraints(sides.sel(side=0, drop=True) == pair.slack, name=f"side_slack_{pair.name}")
    m.add_constraints(sides.sel(side=1, drop=True) == pair.dual, name=f"side_dual_{pair.name}")
    m.add_sos_constraints(sides, sos_type=1, sos_dim="side")
