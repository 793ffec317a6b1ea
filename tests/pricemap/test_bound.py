"""No stacks beat the bound."""

from itertools import islice

import numpy as np
import pytest
import reference
from markets import random_market
from reference import stacks_table
from reuse import built_ahead
from small import one_node, one_node_tables, rows

from linopy_dr import solve
from linopy_dr.case import case_from_tables
from linopy_dr.formulation.options import Options
from linopy_dr.market.dispatch import dispatch
from linopy_dr.pricemap.bound.bounds import Bounds
from linopy_dr.pricemap.value_function import OnDemandValueFunction
from linopy_dr.solving.solution import open_problem
from linopy_dr.stacks.arrays import Stacks

pytestmark = pytest.mark.filterwarnings("ignore::linopy_dr.errors.DrmodelWarning")

RULES = [
    {},
    {"max_bid_tranches": 1, "max_ilr_tranches": 1},
    {"max_bid_tranches": 3, "max_ilr_tranches": 2, "max_ilr_price": 3},
]


def unaided_bound(value_function, cutoff):
    """What filtering and branching prove when they are not told of the best stacks."""
    bounds = Bounds(value_function)
    assert bounds.exact_clairvoyant is not None  # As in a run, boxes then have the market's planes.
    tree = bounds.branch_and_bound(value_function.rules, cutoff, absolute_gap=1e-3 * cutoff)
    list(islice(tree.tighten(lambda: True), 40))
    return tree.value


@pytest.mark.thorough
def test_random_stacks_never_beat_the_bound():
    assert sum(replays_on_the_cap(seed) for seed in range(12)) > 100


def replays_on_the_cap(seed):
    case, random = random_market(seed, tight=True), np.random.default_rng(seed)
    with open_problem(case, Options(time_limit=5)) as problem:
        fitted = problem.price_map.fit()
        best, most = fitted.stacks.padded(2), problem.value_function.rules.upper[0, :, None]
        programs, probability, on_the_cap = problem.market.programs, case.probability.values, 0
        value, firm = case.site_value.values[:, 0], case.site_firm_load.values[:, 0]
        for draw in range(40):
            # Half are near the best, off the ticks; the others are far from it, often on the cap.
            spread = 0.01 if draw % 2 else 6
            price = best.price[0] + random.normal(0, spread, best.price[0].shape)
            ends = np.sort(
                (best.width[0].cumsum(axis=1) + random.normal(0, spread, price.shape)).clip(0, most)
            )
            price = np.stack([np.minimum.accumulate(price[0]), np.maximum.accumulate(price[1]).clip(0)])
            stacks = Stacks(price[None], np.diff(ends, prepend=0)[None])
            cleared = [dispatch(program, stacks) for program in programs]
            bid, ilr, energy_price, reserve_price = np.array(
                [[*d.cleared[0], *d.price[0]] for d in cleared]
            ).T
            profit = (value - energy_price) * (firm + bid) + reserve_price * ilr
            assert probability @ profit <= fitted.bound + 1e-6
            on_the_cap += any(each.theta.max() > 0.01 and each.cleared.min() > 0 for each in cleared)
    return on_the_cap


@pytest.mark.parametrize(
    "seed", [*range(6), *(pytest.param(seed, marks=pytest.mark.thorough) for seed in range(6, 24))]
)
def test_filtering_and_branching_keep_the_best_stacks(seed):
    case = random_market(seed, 5, settings=RULES[seed % 3])
    with open_problem(built_ahead(case), Options(time_limit=2)) as problem:
        profit = problem.replayer.expected_profit(problem.price_map.fit().stacks)
        for shortfall in (1e-3, 0.5, 20):
            assert unaided_bound(problem.value_function, profit - shortfall) >= profit - 1e-6


@pytest.mark.parametrize("seed", [204, 210, 227, 248, 254])
@pytest.mark.slow
def test_filtering_and_branching_keep_the_mips_optimum(seed):
    case = random_market(seed, 4, settings={"max_ilr_price": 4} if seed % 2 else {})
    optimum = solve(case, formulation="strengthened", gap=1e-7).objective
    with open_problem(case, Options()) as problem:
        for shortfall in (1e-3, 5):
            assert (
                optimum - 1e-4 <= unaided_bound(problem.value_function, optimum - shortfall) <= optimum * 1.01
            )


def test_ending_a_stack_takes_no_tranche():
    # One tranche of 50 MW earns 10 * 50 in the first scenario, and does not clear at $40 in the second.
    case = one_node(demands=(30, 95), settings={"max_bid_tranches": 1})
    with open_problem(case, Options()) as problem:
        assert unaided_bound(problem.value_function, 0.0) == pytest.approx(250, abs=0.01)


def test_clearing_nothing_takes_no_tranche():
    # 60 MW of load earn 20 each. One tranche of 40 MW just under $10 sells none, 20 and 40 MW of ILR.
    tables = one_node_tables(
        (30, 30, 30), [(10, 500)], (30, 60, 50, 0), [(2, 20), (10, 100)], settings={"max_ilr_tranches": 1}
    )
    tables["reserve"] = rows("scenario island requirement", ("s1", "X", 10), ("s2", "X", 40), ("s3", "X", 60))
    with open_problem(case_from_tables(tables), Options()) as problem:
        assert unaided_bound(problem.value_function, 0.0) == pytest.approx(
            60 * 20 + (0 + 200 + 400) / 3, abs=0.01
        )


def test_prices_above_the_ilr_cap_still_pay():
    case = random_market(52, 4, settings=RULES[2])
    stacks = stacks_table(case.site.item(), [(2.41, 8.226), (2.01, 9.273), (1.21, 7.5)], [(2.5, 14.999)])
    profit = max(reference.expected_profit(case, stacks, shuffle=seed) for seed in range(3))
    with open_problem(case, Options()) as problem:
        assert unaided_bound(problem.value_function, 200.0) >= profit > 210


def test_a_step_on_the_border_counts():
    # Fully hedged and more, the site gains from a high price, which the market may set exactly at max_load.
    solution = solve(one_node(site=(30, 20, 0, 0, 50, 10)))
    assert solution.clairvoyant_profit == pytest.approx((30 - 20) * 20 + (20 - 10) * 50)
    assert solution.expected_profit == pytest.approx((30 - 10) * 20, abs=0.1)


def test_the_bound_covers_dispatch_on_the_cap(case_folder):
    """Both optima are from the reference notes, by a separate big-M model."""
    case = case_folder("four-node-5")
    assert 345.3943 <= solve(case, gap=1e-6).bound <= 345.3944
    assert solve(case, gap=1e-6, as_published=True).bound == pytest.approx(344.3043, abs=1e-3)


PENALTIES = {
    "energy_shortfall_price": 1e6 / 3,
    "energy_surplus_price": 1e6 / 7,
    "reserve_shortfall_price": 1e5,
}


def rescaled(case, mw, price):
    factors = {"MW": mw, "$/MWh": price}
    return case.assign(
        {
            name: values.copy(data=values.values * factors[values.units])
            for name, values in case.data_vars.items()
            if values.attrs.get("units") in factors
        }
    )


def on_demand(problem):
    """The value function that a market would have if it could not be mapped."""
    around = problem.replayer.clear(problem.value_function.truthful, False)
    return OnDemandValueFunction(problem.replayer.plant, around, problem.workers, problem.clock)


def test_the_bounds_are_the_same_in_other_units():
    case = rescaled(random_market(5, 4, tight=True, settings=PENALTIES), 1.37, 1.13)
    with open_problem(case, Options(), jobs=1) as problem:
        profit = problem.replayer.expected_profit(problem.price_map.fit().stacks)
        clairvoyant = problem.price_map.clairvoyant_profit()
    for mw, price in [(1000, 1), (0.001, 1), (1, 1000), (1, 0.001)]:
        money = mw * price
        with open_problem(rescaled(case, mw, price), Options(), jobs=1) as problem:
            assert problem.price_map.clairvoyant_profit() / money == pytest.approx(clairvoyant, rel=1e-6)
            for value_function in (problem.value_function, on_demand(problem)):
                bound = unaided_bound(value_function, (profit - 0.01) * money) / money
                assert profit - 1e-6 <= bound <= 1.005 * profit
