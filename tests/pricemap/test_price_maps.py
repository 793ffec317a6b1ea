"""Price maps and residual supply curves, against plain clearings by HiGHS and against each other."""

from itertools import combinations

import numpy as np
import pytest
from markets import random_market

from linopy_dr import load_case
from linopy_dr.formulation.options import Options
from linopy_dr.market.dispatch import dispatch
from linopy_dr.pricemap.search.local_search import Search
from linopy_dr.pricemap.search.paths import TRANCHE_COST, longest_path
from linopy_dr.pricemap.value_function import OnDemandValueFunction
from linopy_dr.solving.solution import open_problem
from linopy_dr.stacks.arrays import Stacks


def assert_maps_give_the_markets_prices(case, points):
    random = np.random.default_rng(0)
    with open_problem(case, Options(cache=False)) as problem:
        most = problem.value_function.rules.upper[0]
        for program, price_map in zip(problem.market, problem.value_function.maps, strict=True):
            for _ in range(points):
                q = random.uniform(0, most[0])
                r = random.uniform(0, min(q, most[1]))
                at = program.fixed(program.decisions, program.lower[program.decisions] + [[q, r]])
                plane = price_map.planes[np.argmax(price_map.planes @ [1, q, -r])]
                np.testing.assert_allclose(plane[1:], dispatch(at, Stacks.empty(1, 2)).price[0], atol=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_maps_of_random_markets(seed):
    assert_maps_give_the_markets_prices(random_market(seed), 20)


def test_maps_of_new_zealand(shared):
    assert_maps_give_the_markets_prices(load_case(shared("cases/nz-8")), 8)


@pytest.mark.parametrize("seed", range(6))
def test_both_kinds_of_curve_predict_the_replay(seed):
    case, random = random_market(seed), np.random.default_rng(seed)
    case["site_firm_load"] = case.site_firm_load + 0.123
    case["site_hedge_quantity"] = case.site_hedge_quantity + seed
    with open_problem(case, Options(cache=False)) as problem:
        mapped = problem.value_function
        on_demand = OnDemandValueFunction(
            problem.replayer.plant, problem.replayer.clear(mapped.truthful), problem.workers, problem.clock
        )
        for _ in range(5):
            price = np.stack([-np.sort(-random.uniform(0, 25, 3)), np.sort(random.uniform(0, 12, 3))])
            width = random.uniform(0.1, mapped.rules.upper[0, :, None] / 3, (2, 3)).round(3)
            stacks = Stacks(price[None], width[None])
            replayed = problem.replayer.expected_profit(stacks)
            for each in (mapped, on_demand):
                search = Search(each.curves, each.payoff, each.rules)
                assert search.value(stacks, 0, 0) == pytest.approx(replayed)
                assert search.value(stacks, 0, 1) == pytest.approx(replayed)


@pytest.mark.parametrize("tranches", [0, 1, 2])
def test_the_longest_path_is_the_best_of_all_paths(tranches):
    def length(rows, columns):
        column = row = 0
        total = -TRANCHE_COST * len(rows)
        for level, end in zip(rows, columns, strict=True):
            total += up[column, row : level + 1].sum() + across[column + 1 : end + 1, level].sum()
            column, row = end, level + 1
        return total + up[column, row:].sum()

    random = np.random.default_rng(tranches)
    for _ in range(20):
        across, up = random.normal(size=(5, 4)), random.normal(size=(5, 5))
        best = max(
            length(rows, columns)
            for count in range((tranches or 4) + 1)
            for rows in combinations(range(4), count)
            for columns in combinations(range(1, 5), count)
        )
        assert length(*longest_path(across, up, tranches)) == pytest.approx(best)
