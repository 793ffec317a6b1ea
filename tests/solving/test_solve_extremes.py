"""A valid case with one odd number gives sound stacks or a clear refusal, never a traceback."""

import numpy as np
import pytest
from markets import random_market
from reuse import built_ahead

from linopy_dr import InputError, load_case, solve
from linopy_dr.stacks.files import read_stacks

ODD = [0, 1e-9, 0.0004, 0.37, 1, 7, -3, 1e4, 1e7, 1e12]
NAMES = [
    "site_value", "site_max_load", "site_max_ilr", "site_firm_load", "site_hedge_quantity", "demand",
    "reserve_requirement", "arc_capacity", "arc_reactance", "unit_capacity", "unit_reserve_share",
    "unit_firm_load", "offer_price", "offer_quantity", "price_tick", "quantity_tick", "max_bid_tranches",
    "max_ilr_tranches", "max_ilr_price", "energy_shortfall_price", "energy_surplus_price",
    "reserve_shortfall_price",
]  # fmt: skip


def odd_case(seed):
    random = np.random.default_rng(seed)
    case = random_market(seed % 5, sites=1 + (seed % 5 == 0))
    name, number = NAMES[seed % len(NAMES)], random.choice(ODD)
    values = case[name].values.copy()
    changed = random.random(values.shape) < random.choice([0.4, 1.0]) if values.ndim else True
    if name.startswith("offer"):
        changed &= ~np.isnan(values)
    case[name] = case[name].copy(data=np.where(changed, number, values))
    return case, name, number


def check(case):
    try:
        case = load_case(case)
        limit = 10 if case.sizes["site"] == 1 else 1  # A search over two sites uses all its time.
        solution = solve(built_ahead(case), time_limit=limit, gap=0.01, cache=False)
    except InputError as error:
        assert len(str(error)) > 20
        return False
    read_stacks(solution, case)
    assert not solution.over_limit.any()
    assert solution.expected_profit <= solution.bound + 1e-6 * max(1, abs(solution.bound))
    return True


@pytest.mark.filterwarnings("ignore::linopy_dr.errors.DrmodelWarning")
@pytest.mark.slow
def test_odd_numbers():
    assert sum(check(odd_case(seed)[0]) for seed in range(2 * len(NAMES))) > len(NAMES)


@pytest.mark.parametrize("sites", [1, 2])
@pytest.mark.filterwarnings("ignore::linopy_dr.errors.DrmodelWarning")
def test_no_flexible_load_and_an_impossible_scenario(sites):
    case = random_market(1, sites=sites)
    assert check(case.assign(site_max_load=case.site_firm_load))
    assert check(case.assign(probability=("scenario", [0.5, 0.0, 0.5])))
