# TRANSITIONAL
# ruff: noqa: F401
from linopy_dr.market.disjunctions import (
    Sides,
    attach,
    best_integers,
    branch,
    enforce,
    excess,
    load_ends,
    with_binaries,
)
from linopy_dr.market.disjunctions import always_enforced as watched
from linopy_dr.market.disjunctions import satisfied_at as assured_at
from linopy_dr.market.disjunctions import violated as broken
from linopy_dr.market.tuning import FEW_DISJUNCTIONS as FEW
from linopy_dr.market.tuning import SATISFIED as MET


def settle(highs, program):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN201
    return enforce(highs, program, best_integers(highs, program)[0])
