"""Random edits to both model files: price-map against the MIP, which uses neither maps nor the payoff."""

import pytest
from market_edits import edited_market, random_edit
from markets import random_market
from plant_edits import edited_consumer, random_plant_edit

from linopy_dr import simulate, solve


@pytest.mark.parametrize("seed", [1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (0, 2, 3))])
@pytest.mark.filterwarnings("error:THIS IS A BUG", "ignore:The market")
@pytest.mark.thorough
def test_price_map_brackets_the_mip(seed, tmp_path):
    case = random_market(seed, 2, islands=1)
    models = edited_consumer(edited_market(tmp_path, random_edit(seed)), **random_plant_edit(seed))
    found, exact = solve(case, models=models), solve(case, models=models, formulation="big-m", gap=1e-7)
    assert exact.bound == pytest.approx(exact.objective, abs=1e-3)
    assert found.expected_profit <= exact.objective + 1e-3
    assert exact.objective - 1e-3 <= found.bound <= exact.objective + 0.01 * max(abs(exact.objective), 10)
    assert found.expected_profit >= exact.expected_profit - 0.005 * max(abs(exact.objective), 100)
    replayed = simulate(case, found, models=models)
    assert replayed.expected_profit == pytest.approx(found.expected_profit) and not replayed.over_limit.any()
