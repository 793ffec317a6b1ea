# TRANSITIONAL
# ruff: noqa
from types import SimpleNamespace as N
from linopy_dr.pricemap.bound.clairvoyant import from_vertices


def best_vertices(scenarios, payoff, workers, clock):
    found = from_vertices(
        N(scenarios=scenarios, payoff=payoff, workers=workers, clock=clock, has_integers=False)
    )
    return found and found.points
