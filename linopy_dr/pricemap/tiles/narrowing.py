# TRANSITIONAL
# ruff: noqa
from linopy_dr.pricemap.bound.boxes.relaxation import BoxRelaxation
from linopy_dr.pricemap.bound.tree import BranchAndBound


class Narrowing(BranchAndBound):
    def __init__(self, tiling, rules, target):
        super().__init__(BoxRelaxation(tiling, rules), target)

    bound = property(lambda self: self.value)
    raise_target = BranchAndBound.raise_cutoff

    def explore(self, keep_going):
        return (each[0] for each in self.tighten(keep_going))
