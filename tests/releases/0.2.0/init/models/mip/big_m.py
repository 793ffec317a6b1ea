"""The paper's MIP (section III): a binary for each complementary pair, and a linear objective."""

from linopy import Model
from xarray import DataArray, Dataset

from linopy_dr.optimality import Conditions, Pair

from .bilevel import maximise_profit


def build(m: Model, case: Dataset, conditions: Conditions) -> None:
    for pair in conditions.pairs.values():
        add_switch(m, pair, pair.exists)
    maximise_profit(m, case, conditions.payment)


def add_switch(m: Model, pair: Pair, where: DataArray) -> None:
    """dual <= F s and slack <= U (1 - s), where s = 1 if the constraint binds (III.6-III.24)."""
    if not where.any():
        return
    binds = m.add_variables(coords=where.coords, binary=True, name=f"binds_{pair.name}", mask=where)
    m.add_constraints(pair.dual <= pair.most_dual * binds, name=f"switch_dual_{pair.name}", mask=where)
    m.add_constraints(
        pair.slack <= pair.most_slack * (1 - binds), name=f"switch_slack_{pair.name}", mask=where
    )
