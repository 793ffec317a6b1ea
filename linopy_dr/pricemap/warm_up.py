"""Compile the search and bound kernels into their disk cache, starting with what a run needs last."""

import numpy as np

from linopy_dr.plant.payoff import plain_payoff
from linopy_dr.pricemap.bound.branching import Tree
from linopy_dr.pricemap.bound.charts import charts_for
from linopy_dr.pricemap.bound.earning import earning_pieces
from linopy_dr.pricemap.bound.outcomes import faces, outcomes
from linopy_dr.pricemap.maps.cells import PriceMap, domain
from linopy_dr.pricemap.maps.map_steps import bind, steps_from_maps
from linopy_dr.pricemap.search.improving import Search
from linopy_dr.stacks.arrays import Stacks
from linopy_dr.stacks.rules import Rules

if __name__ == "__main__":
    most = np.array([[2.0, 1.0]])
    atlas = bind([PriceMap(np.ones((1, 3)), np.array([0, 5]), domain(most[0], 0.0))])
    payoff = plain_payoff(3.0, most)
    rules = Rules(most, np.inf, np.inf, np.inf, 0.01, 0.001)
    pieces = earning_pieces(faces(atlas), payoff, most[0])
    list(Tree(outcomes(pieces, payoff.probability), charts_for(rules), 0.0).explore())
    search = Search(
        lambda stacks, _, product: steps_from_maps(atlas, stacks, product, most[0]), payoff, rules
    )
    search.improve(Stacks.empty(1, 2))
