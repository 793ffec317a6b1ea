"""The search and the bound in markets with integer decisions."""

from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
import pytest
from market_edits import INTEGER, edited_market, random_edit
from markets import random_tables
from scipy.optimize import linprog
from small import one_node, one_node_tables, rows
from two_classes import random_stacks, two_class_market

from linopy_dr import solve
from linopy_dr.case import case_from_tables
from linopy_dr.formulation.options import Options
from linopy_dr.market.dispatch import dispatch, with_stacks
from linopy_dr.pricemap.search.nonconvex import NonconvexSearch
from linopy_dr.solving.solution import open_problem
from linopy_dr.sources.vspd import import_gdx
from linopy_dr.stacks.arrays import Stacks

pytestmark = pytest.mark.filterwarnings("ignore::linopy_dr.errors.DrmodelWarning")

START_UP_COST = """
    on = m.add_variables(coords=each, name="on", binary=True)
    m.add_constraints(output(m, "G") - 100 * on <= 0, name="off")
    add_cost(m, 3000 * on)
"""
WHOLE_MACHINES = """
    running = m.add_variables(0, 5, coords=each, name="running", integer=True)
    m.add_constraints(output(m, "G") - 20 * running <= 0, name="machines")
    add_cost(m, 100 * running)
"""
CONCAVE_FUEL_CURVE = """
    made = m.add_variables(0, 100, coords=each, name="made")
    fuel = m.add_variables(0, coords=each, name="fuel")
    m.add_constraints(made == output(m, "G"), name="made_is")
    m.add_piecewise_formulation((made, [0, 40, 100]), (fuel, [0, 400, 460]), method="sos2")
    add_cost(m, fuel)
"""


def three_units():
    offers = [("G", "generation", 10, 50), ("G", "generation", 30, 50), ("H", "generation", 80, 100)]
    tables = one_node_tables(site=(60, 60, 15, 0), requirement=30)
    tables["units"] = rows("unit node", *((unit, "A") for unit in "GHR"))
    tables["offers"] = rows(
        "unit kind price quantity", *offers, ("R", "reserve", 5, 20), ("R", "reserve", 20, 50)
    )
    return case_from_tables(tables)


@pytest.mark.parametrize("edit", [START_UP_COST, WHOLE_MACHINES])
def test_a_bid_can_carry_the_market_over_a_fixed_cost(tmp_path, edit):
    # All 60 MW clear at $30, and 10 MW of ILR at a tick under $20.
    solution = solve(three_units(), models=edited_market(tmp_path, edit))
    assert solution.expected_profit == pytest.approx(60 * (60 - 30) + 10 * 19.99, abs=0.05)
    assert solution.bound == pytest.approx(2000, abs=1)
    assert solution.status == "optimal"


@pytest.mark.filterwarnings("ignore:piecewise")
def test_a_concave_fuel_curve_is_followed_past_its_bend(tmp_path):
    solution = solve(three_units(), models=edited_market(tmp_path, CONCAVE_FUEL_CURVE))
    assert 60 * (60 - 31) + 10 * 19.99 - 1e-6 <= solution.expected_profit <= 1940
    assert solution.bound >= 1940


def by_enumeration(program, stacks):
    """The cost and the integer choice of the cheapest clearing, from a linear program for every choice."""
    full, found = with_stacks(program, stacks), []
    above, below = np.isfinite(full.row_upper), np.isfinite(full.row_lower)
    matrix = np.vstack([full.matrix.toarray()[above], -full.matrix.toarray()[below]])
    limits = np.append(full.row_upper[above], -full.row_lower[below])
    for choice in product(*(range(int(full.upper[column]) + 1) for column in full.integers)):
        fixed = full.with_integers_at(np.array(choice, float))
        result = linprog(fixed.cost, matrix, limits, bounds=np.column_stack([fixed.lower, fixed.upper]))
        found += [(result.fun, choice)] if result.success else []
    return min(found)


class Trial(NamedTuple):
    """A market that has been fitted, and random stacks with their dispatches and gains."""

    problem: object
    fitted: object
    profit: float
    stacks: list
    dispatches: list
    gains: np.ndarray


def gains_of(problem, dispatches):
    outcomes = np.array([np.append(each.cleared, each.price) for each in dispatches])
    payoff = problem.value_function.payoff
    return payoff.probability * payoff.at(np.arange(len(outcomes)), outcomes)[0]


def replayed(problem, stacks):
    return [dispatch(program, stacks) for program in problem.market]


MARKETS = [
    pytest.param((1, ["machines"], 1), id="machines"),
    pytest.param((0, ["start-up", "either"], 1), id="start-up and either", marks=pytest.mark.slow),
    pytest.param(
        (2, ["minimum run", "indicator"], 1), id="minimum run and indicator", marks=pytest.mark.slow
    ),
    pytest.param((3, [], 2), id="two sites"),
]


@pytest.fixture(scope="module", params=MARKETS)
def trial(request, tmp_path_factory):
    seed, edits, sites = request.param
    models = edited_market(tmp_path_factory.mktemp("models"), random_edit(seed, INTEGER, len(edits), edits))
    case = two_class_market(seed, max_bid_tranches=2, max_ilr_tranches=2)
    if sites > 1:
        case = case_from_tables(random_tables(seed, 2, sites))
    with open_problem(case, Options(gap=0.02), models, jobs=1) as problem:
        fitted, random = problem.price_map.fit(), np.random.default_rng(seed)
        stacks = [fitted.stacks] + [
            random_stacks(random, problem.value_function.rules.upper) for _ in range(40)
        ]
        dispatches = [replayed(problem, each) for each in stacks]
        gains = np.array([gains_of(problem, each) for each in dispatches])
        yield Trial(problem, fitted, gains[0].sum(), stacks, dispatches, gains)


def test_every_cheapest_choice_is_listed_where_it_is_taken(trial):
    upper = trial.problem.value_function.rules.upper
    for stacks, dispatches in list(zip(trial.stacks, trial.dispatches, strict=True))[1:4]:
        for scenario, cleared in zip(trial.problem.value_function.scenarios, dispatches, strict=True):
            assignments, share = scenario.assignments, (cleared.cleared / upper).ravel()
            here = ((assignments.low <= share + 1e-9) & (share <= assignments.high + 1e-9)).all(axis=1)
            listed = assignments.values[assignments.possible[:, here].any(axis=1)]
            assert assignments.is_complete
            assert list(by_enumeration(scenario.program, stacks)[1]) in listed.tolist()


def test_curves_with_changes_of_assignment_predict_the_replay(trial):
    value_function = trial.problem.value_function
    search = NonconvexSearch(value_function.curves, value_function.payoff, value_function.rules)
    for stacks, gains in list(zip(trial.stacks, trial.gains, strict=True))[:8]:
        for place in search.places():
            assert search.value(stacks, *place) == pytest.approx(gains.sum(), abs=1e-3)


def test_no_stacks_beat_the_bound(trial):
    assert trial.gains.sum(axis=1).max() <= trial.fitted.bound


def test_no_clearing_beats_the_clairvoyant_figure(trial):
    best = trial.problem.price_map.clairvoyant_profit()
    assert trial.gains.max(axis=0).sum() <= best + 1e-6
    assert (
        trial.problem.price_map.clairvoyant().profit.sum("site") @ trial.problem.case.probability
        > 0.99 * best
    )


@pytest.mark.parametrize(
    ("seed", "edit"), [(4, "start-up"), pytest.param(5, "either", marks=pytest.mark.slow)]
)
def test_the_search_comes_near_brute_force_and_the_bound_lies_above_it(tmp_path, seed, edit):
    case = two_class_market(seed, max_bid_tranches=1, max_ilr_tranches=1)
    with open_problem(
        case, Options(gap=0.02), edited_market(tmp_path, random_edit(seed, INTEGER, 1, [edit])), jobs=1
    ) as problem:
        fitted, upper, best = problem.price_map.fit(), problem.value_function.rules.upper, -np.inf
        reserve = [(0.01, 0.3), (0.01, 1), (9.99, 1), (49.99, 1)]
        for bid in product((6.99, 10.99, 14.99, 40), (0.2, 0.4, 0.6, 0.8, 1)):
            for ilr in reserve:
                price, share = np.array([bid, ilr, ilr]).T
                stacks = Stacks(price[None, :, None], (share * upper)[..., None])
                best = max(best, gains_of(problem, replayed(problem, stacks)).sum())
        assert 0 < best <= fitted.bound
        assert gains_of(problem, replayed(problem, fitted.stacks)).sum() >= 0.995 * best


def test_each_scenario_has_its_own_optimum_without_monotonicity(tmp_path):
    solution = solve(three_units(), models=edited_market(tmp_path, START_UP_COST), monotone=False)
    assert solution.objective == pytest.approx(2000, abs=0.5)
    assert 2000 <= solution.bound == solution.clairvoyant_profit <= 2000.5


@pytest.mark.slow
def test_dask_workers_prove_what_threads_do(tmp_path):
    case, models = two_class_market(1, 3), edited_market(tmp_path, random_edit(1, INTEGER, 1, ["machines"]))
    here, away = (solve(case, models=models, gap=0.05, jobs=jobs) for jobs in (1, 2))
    for name in ("expected_profit", "bound", "clairvoyant_profit"):
        assert away.attrs[name] == pytest.approx(here.attrs[name])


def test_a_penalty_price_within_the_range_does_not_crowd_the_list(tmp_path):
    # Seven switches that only cost money make 128 choices. The supply runs out 30.3 MW into the range.
    dear = """
        on = m.add_variables(coords=[*each, pd.Index(range(7), name="switch")], name="on", binary=True)
        add_cost(m, 50 * on)
    """
    case = one_node(offers=[(30, 60.3)], site=(60, 60, 0, 0), settings={"energy_shortfall_price": 5e5})
    with open_problem(case, Options(), edited_market(tmp_path, dear), jobs=1) as problem:
        assert problem.value_function.scenarios[0].assignments.values.tolist() == [[0] * 7]
        assert problem.price_map.fit().bound == pytest.approx(30.3 * (60 - 30), rel=0.001)


def test_with_too_many_choices_there_is_only_a_conditional_bound(tmp_path):
    idle = 'm.add_variables(coords=[*each, pd.Index(range(8), name="switch")], name="idle", binary=True)'
    solution = solve(three_units(), models=edited_market(tmp_path, f"{START_UP_COST}    {idle}"))
    assert solution.attrs["bound"] is None
    assert solution.conditional_bound >= solution.expected_profit >= solution.truthful_profit == 1875


@pytest.mark.slow
def test_rounding_under_a_big_m_does_not_pass_for_infeasibility(shared):
    site = {"consumer": "ASB0661", "value": 436, "max_load": 170, "max_ilr": 109, "firm_load": 35}
    case = import_gdx(shared("vspd/NRSL_202502261200.gdx"), dates="2025-02-26", times="12:00,23:30", **site)
    with open_problem(case, Options(), jobs=1) as problem:
        assert problem.value_function.knows_every_assignment


@pytest.mark.slow
def test_stacks_from_other_starts_stay_below_the_bound_in_real_periods(shared):
    site = {"consumer": "TWI2201", "value": 450, "max_load": 600, "max_ilr": 200, "firm_load": 100}
    case = import_gdx(shared("vspd/NRSL_202502261200.gdx"), times="12:00-13:00", **site)
    with open_problem(case, Options(gap=0.002), jobs=1) as problem:
        fitted, value_function, random = (
            problem.price_map.fit(),
            problem.value_function,
            np.random.default_rng(0),
        )
        search = NonconvexSearch(value_function.curves, value_function.payoff, value_function.rules)
        for start in range(8):
            stacks = random_stacks(random, value_function.rules.upper, 3)
            stacks = replace(stacks, price=stacks.price * np.array([15, 0.03, 0.03])[:, None])
            found = search.improve(stacks, first=start, rounds=2).stacks
            assert 0.9 * fitted.bound < problem.replayer.expected_profit(found) <= fitted.bound
