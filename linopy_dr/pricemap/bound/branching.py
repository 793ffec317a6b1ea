# TRANSITIONAL
# ruff: noqa
import numpy as np
from linopy_dr.pricemap.bound.polygons.relaxation import PolygonRelaxation, polygon_relaxation
from linopy_dr.pricemap.bound.tree import BranchAndBound
from linopy_dr.pricemap.bound.tuning import MAX_NODES as MOST_NODES


class Tree(BranchAndBound):
    def __init__(self, outcomes, charts, target, keep_going=lambda: True):
        super().__init__(outcomes if charts is None else PolygonRelaxation(outcomes, charts), target)
        self._keep_going = keep_going

    target = property(lambda self: self.cutoff, BranchAndBound.raise_cutoff)
    bound = property(lambda self: self.value)
    _settle = BranchAndBound._solve

    def _solve(self, node):
        return self._settle(node)

    def explore(self):
        for favoured in self.tighten(self._keep_going):
            yield [np.hstack([each.cleared[:, 0], each.level[:, 0]]) for each in favoured]


def tree_for(pieces, payoff, rules, with_theta, target, keep_going):
    return Tree(polygon_relaxation(pieces, payoff, rules, with_theta), None, target, keep_going)
