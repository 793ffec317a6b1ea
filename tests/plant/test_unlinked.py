"""With `ilr_linked` at 0 the market clears ILR whatever the bid does, so the stacks must hold it within."""

import numpy as np
import pytest
import reference
from markets import random_market
from reference import stacks_table
from small import one_node

from linopy_dr import DrmodelWarning, load_case, simulate, solve
from linopy_dr.formulation.options import Options
from linopy_dr.pricemap.search.local_search import Search
from linopy_dr.solving.solution import open_problem
from linopy_dr.stacks.arrays import Stacks
from linopy_dr.stacks.files import read_stacks

UNLINKED = {"ilr_linked": 0}


def test_simulate_clears_ilr_beyond_the_bid_and_says_so():
    tables = {"site": (30, 60, 15, 0), "reserve": [(8, 50)], "requirement": 20}
    stacks = stacks_table("A", [(15, 10)], [(1, 10)])
    linked = simulate(one_node((30, 60), **tables), stacks)
    with pytest.warns(DrmodelWarning, match=r"ilr_linked\) in scenario 's2'"):
        free = simulate(one_node((30, 60), **tables, settings=UNLINKED), stacks)
    # At $20 the bid clears only where it frees ILR that is worth $7 more than its offer.
    assert linked["load"].values.ravel().tolist() == [10, 10] and not linked.over_limit.any()
    assert free["load"].values.ravel().tolist() == [10, 0] and free.ilr.values.ravel().tolist() == [10, 10]
    assert free.over_limit.values.ravel().tolist() == [False, True]


def test_four_nodes_have_the_papers_optimum(case_folder):
    # Without theta, the model is the paper's. 344.3043 is its optimum by a separate big-M model.
    solution = solve(load_case(case_folder("four-node-5")).assign(ilr_linked=0.0))
    assert 344.3043 * 0.995 <= solution.expected_profit <= 344.3043 <= solution.bound <= 344.3043 * 1.001
    assert solution.theta.max() == 0 and not solution.over_limit.any()


@pytest.mark.parametrize("seed", range(4))
def test_staircases_predict_the_replay_or_rule_it_out(seed):
    case, random, seen = (
        random_market(seed, tight=True, settings=UNLINKED),
        np.random.default_rng(seed),
        set(),
    )
    case["site_firm_load"] = case.site_firm_load + 0.123
    with open_problem(case, Options(cache=False)) as problem:
        market = problem.value_function
        search = Search(market.curves, market.payoff, market.rules)
        for draw in range(10):
            price = np.stack([-np.sort(-random.uniform(0, 25, 3)), np.sort(random.uniform(0, 12, 3))])
            price[0, 0] += 80 * (draw % 2)
            width = random.uniform(0.1, market.rules.upper[0, :, None] / [[3], [3 + 9 * (draw % 2)]], (2, 3))
            stacks = Stacks(price[None], width.round(3)[None])
            seen.add(broken := bool(problem.replayer.outcome(stacks).over_limit.any()))
            for value in (search.value(stacks, 0, 0), search.value(stacks, 0, 1)):
                assert (
                    value < -1e6
                    if broken
                    else value == pytest.approx(problem.replayer.expected_profit(stacks))
                )
    assert False in seen


@pytest.mark.parametrize(("seed", "sites"), [(1, 1), (2, 1), (5, 1), (3, 2)])
@pytest.mark.slow
def test_price_map_and_the_mip_agree(seed, sites):
    case = random_market(seed, 3, sites, tight=True, settings=UNLINKED)
    solution, mip = solve(case, time_limit=20), solve(case, formulation="strengthened", gap=1e-6)
    assert solution.expected_profit <= mip.objective + 1e-4 <= solution.bound + 2e-4
    for each in (solution, mip):
        assert (each.ilr <= each["load"] - case.site_firm_load + 1e-6).all()
    earned = reference.expected_profit(case, read_stacks(solution, case), "highs-ipm", shuffle=1)
    assert earned == pytest.approx(solution.expected_profit, rel=1e-4)
