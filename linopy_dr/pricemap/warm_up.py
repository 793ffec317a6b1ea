"""Compile the search and bound kernels into their disk cache, starting with what a run needs last."""

import numpy as np

from linopy_dr.plant.payoff import plain_payoff
from linopy_dr.pricemap.bound.polygons.faces import faces
from linopy_dr.pricemap.bound.polygons.outcomes import earning_pieces
from linopy_dr.pricemap.bound.polygons.relaxation import polygon_relaxation
from linopy_dr.pricemap.bound.tree import BranchAndBound
from linopy_dr.pricemap.search.local_search import Search
from linopy_dr.pricemap.value_function.mapped_curves import curves_from_maps
from linopy_dr.pricemap.value_function.regions import PriceMap, PriceMaps, domain
from linopy_dr.stacks.arrays import Stacks
from linopy_dr.stacks.rules import Rules

if __name__ == "__main__":
    upper = np.array([[2.0, 1.0]])
    payoff, rules = plain_payoff(3.0, upper), Rules(upper, np.inf, np.inf, np.inf, 0.01, 0.001)
    one_region = PriceMap(np.ones((1, 3)), np.array([0, 5]), domain(upper[0], 0.0))
    maps = PriceMaps.joined([one_region], rules)
    search = Search(
        lambda stacks, _, product: curves_from_maps(maps, stacks, product, upper[0]), payoff, rules
    )

    relaxation = polygon_relaxation(earning_pieces(faces(maps), payoff, upper[0]), payoff, rules, True)
    list(BranchAndBound(relaxation, 0.0).tighten(lambda: True))
    search.predicted(search.improve(Stacks.empty(1, 2)).stacks)
