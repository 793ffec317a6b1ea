# TRANSITIONAL
# ruff: noqa
from types import SimpleNamespace as N
from linopy_dr.pricemap.bound.boxes.partition import Partition


class Tiling(Partition):
    def __init__(self, scenarios, payoff, most, workers, fine):
        super().__init__(N(scenarios=scenarios, payoff=payoff, workers=workers, rules=N(upper=most)), fine)
