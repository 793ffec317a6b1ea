# TRANSITIONAL
# ruff: noqa
from types import SimpleNamespace as N
from linopy_dr.pricemap.bound.surplus import Surplus


def surplus_bound(programs, starts, payoff, workers):
    return Surplus(
        N(market=N(programs=programs), starts=starts, payoff=payoff, workers=workers, has_integers=False)
    ).value
