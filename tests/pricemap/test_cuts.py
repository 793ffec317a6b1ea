"""Markets whose price falls for a fraction of a MW where their integer assignment changes (lemma 16)."""

from itertools import islice

import numpy as np
import pytest
from market_edits import edited_market
from small import one_node

from linopy_dr import make_scenarios, solve
from linopy_dr.formulation.options import Options
from linopy_dr.market.dispatch import dispatch
from linopy_dr.pricemap.bound.bounds import Bounds
from linopy_dr.pricemap.bound.boxes.table import FROM, LEVEL
from linopy_dr.pricemap.search.paths import path_of
from linopy_dr.solving.solution import open_problem
from linopy_dr.sources.vspd import import_gdx
from linopy_dr.stacks.arrays import BID, Stacks

pytestmark = pytest.mark.filterwarnings("ignore::linopy_dr.errors.DrmodelWarning")

# The plant sells at $30. At 100 MW or more it gets a rebate of $3/h, and what it dumps to stay there earns
# nothing. So in the last 0.1 MW before 100 MW it dumps, and the price is zero.
REBATE = """
    high = m.add_variables(coords=each, name="high", binary=True)
    dumped = m.add_variables(0, 200, coords=each, name="dumped")
    amend(m, "energy_balance", -1 * dumped)
    m.add_constraints(output(m, "plant") - 100 * high >= 0, name="stays_high")
    add_cost(m, -3 * high)
"""
DEMANDS = np.array([62.0, 66, 70, 74, 78])
FREE = 100 - DEMANDS - 0.05  # A load at which each scenario's power is free.


@pytest.fixture(scope="module", params=[34, 60])
def problem(request, tmp_path_factory):
    case = one_node(DEMANDS, [(30, 200)], site=(request.param, 60, 0, 0))
    models = edited_market(tmp_path_factory.mktemp("models"), REBATE)
    with open_problem(case, Options(gap=0.01), models, jobs=1) as opened:
        yield opened


def bid(prices, ends):
    return Stacks.empty(1, 2).with_stack(0, BID, np.array(prices, float), np.diff(ends, prepend=0))


def aimed_bids():
    """Bids that end where power is free in one scenario, or fall there to a lower price."""
    random = np.random.default_rng(0)
    for load in FREE:
        yield bid([40], [load])
        for _ in range(3):
            prices = [random.uniform(30, 33), random.uniform(0.1, 29)]
            yield bid(prices, [load + random.uniform(-0.04, 0.04), 60])


def cleared(problem, stacks):
    found = [dispatch(program, stacks) for program in problem.market]
    return (np.array([getattr(each, name)[0, BID] for each in found]) for name in ("cleared", "price"))


def profit(problem, stacks):
    load, price = cleared(problem, stacks)
    return (load * (problem.case.site_value.values[0, 0] - price)).mean()


def best_by_hand(problem):
    """All 60 MW at $30, or 37.999 MW, which are free in the first scenario."""
    value = problem.case.site_value.values[0, 0]
    return max(60 * (value - 30), 38 * (value - 30) + 38 * 30 / 5)


def test_free_power_counts_for_one_scenario_and_not_for_all(problem):
    fitted, best = problem.price_map.fit(), best_by_hand(problem)
    assert profit(problem, fitted.stacks) == pytest.approx(best, rel=0.001)
    assert best - 1e-6 <= fitted.bound <= 1.02 * best


@pytest.fixture(scope="module")
def tree(problem):
    """One that has worked for a while, with a cutoff just below what the aimed bids earn."""
    cutoff = max(profit(problem, stacks) for stacks in aimed_bids()) - 0.5
    found = Bounds(problem.value_function).branch_and_bound(
        problem.value_function.rules, cutoff, absolute_gap=0.0
    )
    list(islice(found.tighten(lambda: True), 40))
    return found


def test_bids_that_are_aimed_at_free_power_stay_below_the_bound(tree):
    assert tree.value >= tree.cutoff + 0.5 - 1e-6


def test_a_stack_that_clears_in_a_box_keeps_its_cuts(problem, tree):
    partition, checked = tree.relaxation.partition, 0
    boxes, made = partition.boxes, np.arange(partition.count)
    for stacks in aimed_bids():
        (level, end), (loads, prices) = path_of(stacks, 0, BID), cleared(problem, stacks)
        for scenario, (load, price) in enumerate(zip(loads, prices, strict=True)):
            is_high = problem.value_function.scenarios[scenario].assignments.values[:, 0] == (
                load + DEMANDS[scenario] > 99.9
            )
            own = made[boxes.scenario[made] == scenario]
            own = own[
                is_high[boxes.assignment[own]]
                & (boxes.low[own, BID] <= load / 60)
                & (load / 60 <= boxes.high[own, BID])
            ]
            cuts = boxes.cuts[own, BID].reshape(-1, 2)
            cuts = cuts[cuts[:, LEVEL] < np.inf]
            assert (level[np.searchsorted(end, cuts[:, FROM], side="right")] <= cuts[:, LEVEL]).all()
            checked += (cuts[:, LEVEL] < -price - 10).sum()
    assert checked


@pytest.mark.slow
def test_scenarios_of_one_real_forecast_that_all_have_slivers_are_proven(shared):
    site = {"consumer": "TWI2201", "value": 450, "max_load": 600, "max_ilr": 200, "firm_load": 100}
    forecast = import_gdx(shared("vspd/NRSL_202502261200.gdx"), dates="2025-02-27", times="00:00", **site)
    assert solve(make_scenarios(forecast, samples=20, demand_error=0.02), gap=0.001).gap < 0.02
