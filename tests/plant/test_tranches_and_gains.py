"""The least width of a tranche, slivers, and the parts of the gain over truthful bidding."""

from itertools import combinations, combinations_with_replacement

import numpy as np
import pytest
from markets import random_market
from reference import stacks_table
from small import one_node

from linopy_dr import simulate, solve
from linopy_dr.errors import InputError
from linopy_dr.formulation.options import Options
from linopy_dr.pricemap.search.paths import longest_path
from linopy_dr.pricemap.search.tranches import without_slivers
from linopy_dr.solving.solution import open_problem
from linopy_dr.stacks.arrays import Stacks
from linopy_dr.stacks.files import read_stacks


def length(across, up, rows, columns):
    total, row, column = 0.0, -1, 0
    for next_row, next_column in zip(rows, columns, strict=True):
        total += (
            up[column, row + 1 : next_row + 1].sum() + across[column + 1 : next_column + 1, next_row].sum()
        )
        row, column = next_row, next_column
    return total + up[column, row + 1 :].sum()


@pytest.mark.parametrize("seed", range(12))
def test_the_longest_path_of_wide_tranches_is_that_of_brute_force(seed):
    random, limit = np.random.default_rng(seed), seed % 3
    xs, least = np.append(0, random.uniform(0.2, 1, 6).cumsum()), random.uniform(0.3, 2)
    across, up = random.normal(size=(7, 4)), random.normal(size=(7, 5))
    best = max(
        length(across, up, rows, columns)
        for count in range((limit or 6) + 1)
        for columns in combinations(range(1, 7), count)
        if (np.diff(xs[[0, *columns]]) >= least).all()
        for rows in combinations_with_replacement(range(4), count)
    )
    rows, columns = longest_path(across, up, limit, np.searchsorted(xs, xs - least, side="right"))
    assert length(across, up, rows, columns) == pytest.approx(best)
    assert (np.diff(xs[[0, *columns]]) >= least).all()


@pytest.mark.parametrize("seed", [1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 8))])
def test_no_tranche_is_narrower_than_min_tranche(seed):
    case = random_market(seed, settings={"min_tranche": 6})
    solution = solve(case, formulation="strengthened" if seed == 7 else "price-map")
    assert read_stacks(solution, case).quantity.min() >= 6
    assert solution.truthful_profit - 0.2 <= solution.expected_profit <= solution.bound


def test_a_narrow_tranche_is_refused_in_given_stacks():
    with pytest.raises(InputError, match=r"quantity 1 is below min_tranche, 5. Widen it"):
        simulate(one_node(settings={"min_tranche": 5}), stacks_table("A", [(30, 10), (20, 1)]))


@pytest.mark.parametrize(("price", "tranches"), [(15, 1), (10.5, 1), (25, 2)])
def test_a_sliver_goes_unless_it_earns_something(price, tranches):
    """20 MW are to be had at $10. A sliver at the end sets the price, unless it is bid above $20."""
    bid = np.array([[[26, price], [0, 0]]], float), np.array([[[19.99, 0.02], [0, 0]]])
    case = one_node(site=(30, 60, 0, 0, 1000 * (price > 20), 0))  # A large swap gains from the higher price.
    with open_problem(case, Options()) as problem:
        search, stacks = problem.price_map.search(), Stacks(*bid)
        before = problem.replayer.expected_profit(stacks)
        merged = without_slivers(search, stacks, before - 1e-6)
        assert problem.replayer.expected_profit(merged) >= before - 1e-6
    assert merged.stack(0, 0)[1].min() >= 0.15 and merged.stack(0, 0)[1].size <= tranches


def test_the_gain_splits_as_by_hand():
    """Truthfully, 50 MW clear at $30 and 25 MW of ILR at $2. The best are 50 MW at $20, and 18 MW at $8."""
    case = one_node(site=(30, 60, 25, 0), reserve=[(2, 10), (8, 50)], requirement=28)
    solution = solve(case)
    load, ilr = solution["load"].item(), solution.ilr.item()
    assert (load, ilr) == pytest.approx((50, 18), abs=0.01)
    assert solution.gain_from_energy_price == pytest.approx((30 - 20) * load, abs=0.3)
    assert solution.gain_from_reserve_price == pytest.approx((8 - 2) * ilr, abs=0.3)
    assert solution.gain_from_quantities == pytest.approx(2 * (ilr - 25))
    assert solution.gain == pytest.approx(solution.expected_profit - solution.truthful_profit)
