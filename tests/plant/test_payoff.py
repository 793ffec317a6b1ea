"""The explicit payoff, against the plant's own program solved as it is written."""

import numpy as np
import pytest
from markets import random_market
from plant_edits import edited_consumer, random_plant_edit

from linopy_dr.market.model import Market
from linopy_dr.market.model_files import ModelFiles
from linopy_dr.plant.plant import Plant
from linopy_dr.plant.regions import majorant
from linopy_dr.pricemap.search.profit_curves import with_profit
from linopy_dr.pricemap.value_function.curves import FIRST, LAST, LEVEL, PRICE, SupplyCurves


@pytest.mark.parametrize(
    "seed", [*range(3), *(pytest.param(seed, marks=pytest.mark.thorough) for seed in range(3, 10))]
)
def test_every_form_of_the_payoff_agrees_with_the_program(seed, tmp_path):
    case, random = random_market(seed, 2, sites=1 + seed % 2), np.random.default_rng(seed)
    case["site_value"] = case.site_value + random.integers(0, 5, case.site_value.shape)
    case["site_hedge_quantity"] = case.site_hedge_quantity + seed % 3
    plant = Plant(Market(case, ModelFiles(edited_consumer(tmp_path, **random_plant_edit(seed)))))
    payoff, scenario, kept = plant.payoff, np.arange(2), 0
    for _ in range(25):
        # Whole numbers land on the thresholds.
        cleared = (payoff.upper * random.uniform(0, 1.05, payoff.upper.shape)).round(random.integers(2))
        cleared[..., 1] = np.minimum(cleared[..., 1], cleared[..., 0] * random.choice([0.25, 1]))
        price = random.integers(-2, 20, cleared.shape).astype(float)
        outcome = np.stack([cleared, price], axis=1).reshape(2, -1)
        profits, over_limit = plant.profits(cleared, price)
        true, admitted = profits.sum(axis=(0, 2)), ~over_limit.any(axis=1)
        kept += admitted.sum()

        explicit, allowed = payoff.at(scenario, outcome)
        np.testing.assert_array_equal(allowed, admitted)
        np.testing.assert_allclose(explicit[admitted], true[admitted], atol=1e-5)

        settled = (price * cleared * [1, -1]).sum(axis=(1, 2))
        ceiling = payoff.overestimator.worth(cleared[..., 0]) - payoff.overestimator.exposure * price[..., 0]
        assert (ceiling.sum(axis=1) - settled >= true - 1e-5)[admitted].all()

        below, above = random.choice([0, 0.01, 8], (2, *outcome.shape))
        row = majorant(payoff, scenario, outcome - below, outcome + above)
        assert (row[:, 0] + (row[:, 1:] * outcome).sum(axis=1) - settled >= true - 1e-5)[admitted].all()
    assert kept >= 10


@pytest.mark.parametrize("seed", range(6))
def test_profit_is_linear_between_a_staircases_corners(seed, tmp_path):
    case = random_market(seed, 1)
    payoff = Plant(Market(case, ModelFiles(edited_consumer(tmp_path, **random_plant_edit(seed + 20))))).payoff
    middle, most = 0.4 * payoff.upper[0, 0, 0], payoff.upper[0, 0, 0]
    table = np.zeros((2, 5, 2))
    table[:, FIRST, 0], table[:, LAST, 0], table[:, PRICE, 0] = [0, middle], [middle, most], [2, 14]
    table[:, [FIRST, LAST], 1], table[:, LEVEL, 0] = 0.25 * table[:, [FIRST, LAST], 0], [-2, -14]
    x, y, gain, _ = with_profit(SupplyCurves(table, np.array([0, 2]), 0), payoff)
    for share in (0.1, 0.5, 0.9):
        q, level, between = (values[:-1] + share * np.diff(values) for values in (x, y, gain))
        true, admitted = payoff.at(np.array(0), np.column_stack([q, 0.25 * q, -level, 0 * q]))
        wide = np.diff(x) - np.diff(y) > 1e-5  # The others are jumps.
        np.testing.assert_allclose(between[admitted & wide], true[admitted & wide], atol=1e-4)
        assert (between[~admitted & wide] < -1e6).all()
