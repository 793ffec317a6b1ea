"""The expected scenario's offers and limits, against hand arithmetic and brute force."""

from itertools import combinations

import numpy as np
import pytest

from linopy_dr.case import case_from_tables
from linopy_dr.formulation.options import Options
from linopy_dr.solving.solution import open_problem
from linopy_dr.studies.expected_scenario import expected_scenario, fit_stack


def test_a_stack_that_never_changes_is_its_own_fit():
    price, width = np.array([[-5.0, 3, 40]] * 2), np.array([[10.0, 2.5, 7]] * 2)
    fitted = fit_stack(price, width, np.array([0.3, 0.7]))
    np.testing.assert_allclose(fitted, [price[0], width[0]])


def test_only_the_scenarios_that_offer_a_quantity_price_it():
    price, width = np.array([[10, 50], [30, np.nan]]), np.array([[100.0, 100], [100, 0]])
    np.testing.assert_allclose(fit_stack(price, width, np.array([0.5, 0.5])), [[20, 50], [100, 50]])


@pytest.mark.parametrize("seed", range(25))
def test_no_rising_stack_is_nearer_than_the_fit(seed):
    rng = np.random.default_rng(seed)
    price, width = np.sort(rng.integers(-10, 60, (4, 4))).astype(float), rng.integers(0, 6, (4, 4)) * 4.0
    probability, tranches = np.full(4, 0.25), 3
    total = int(probability @ width.sum(axis=1))
    by_megawatt = np.full((4, 80), np.nan)
    for row, prices, widths in zip(by_megawatt, price, width.astype(int), strict=True):
        row[: widths.sum()] = prices.repeat(widths)
    by_megawatt = by_megawatt[:, :total]

    least = np.inf
    for count in range(tranches):
        for cuts in combinations(range(1, total), count):
            parts = np.split(by_megawatt, cuts, axis=1)
            means = [np.nanmean(part) for part in parts]
            if (np.diff(means) >= 0).all():
                least = min(least, sum(np.nansum((p - m) ** 2) for p, m in zip(parts, means, strict=True)))

    prices, widths = fit_stack(price, width, probability, tranches)
    assert prices.size <= tranches
    assert (np.diff(prices) >= 0).all()
    assert np.nansum((by_megawatt - prices.repeat(widths.round().astype(int))) ** 2) == pytest.approx(least)


def test_means_are_weighted_and_site_limits_are_the_smallest():
    def offer(scenario, unit, kind, price, quantity):
        return {"scenario": scenario, "unit": unit, "kind": kind, "price": price, "quantity": quantity}

    site = {"node": "A", "firm_load": 2}
    case = case_from_tables(
        {
            "scenarios": {"scenario": ["dry", "wet"], "probability": [0.25, 0.75]},
            "nodes": [{"node": "A", "island": "main"}],
            "units": {"scenario": ["", "", "dry"], "unit": ["dam", "mill", "peaker"], "node": ["A"] * 3},
            "offers": [
                offer("dry", "dam", "generation", 50, 100),
                offer("wet", "dam", "generation", 10, 100),
                offer("dry", "peaker", "generation", 200, 40),
                *(offer("", "mill", "consumption", price, 1) for price in (90, 89, 70, 50, 30, 10)),
            ],
            "demand": {"scenario": ["dry", "wet"], "node": ["A", "A"], "demand": [80, 40]},
            "consumer": [
                site | {"scenario": "dry", "max_load": 20, "max_ilr": 9},
                site | {"scenario": "wet", "max_load": 30, "max_ilr": 5},
            ],
            "utility": {
                "scenario": ["dry", "dry", "wet"],
                "node": ["A"] * 3,
                "quantity": [10, 10, 30],
                "value": [100, 20, 60],
            },
        }
    )
    with open_problem(case, Options()) as problem:
        mean = expected_scenario(problem).isel(scenario=0, site=0)

    def stack(unit, kind):
        own = mean.sel(unit=unit, kind=kind).dropna("tranche", subset=["offer_quantity"])
        return list(zip(own.offer_price.values, own.offer_quantity.values, strict=True))

    assert mean.demand.item() == 50
    assert stack("dam", "generation") == [(20, 100)]
    assert stack("peaker", "generation") == [(200, 10)]
    assert stack("mill", "consumption") == [(89.5, 2), (70, 1), (50, 1), (30, 1), (10, 1)]
    assert (mean.site_max_load.item(), mean.site_max_ilr.item()) == (20, 5)
    assert mean.utility_quantity.dropna("block").values.tolist() == [10, 10]
    assert mean.utility_value.dropna("block").values.tolist() == [70, 50]
