"""No answer depends on the units that a market's variables and rows are counted in."""

from dataclasses import replace

import numpy as np
import pytest
from market_edits import INTEGER, edited_market, random_edit
from markets import random_market
from scipy import sparse
from small import one_node

from linopy_dr import solve
from linopy_dr.errors import DrmodelWarning
from linopy_dr.formulation.options import Options
from linopy_dr.market.dispatch import dispatch
from linopy_dr.pricemap.value_function.curves import FIRST, LAST, LEVEL
from linopy_dr.pricemap.value_function.regions import domain, map_prices
from linopy_dr.pricemap.value_function.scenario import OnDemandScenario
from linopy_dr.solving.solution import open_problem
from linopy_dr.stacks.arrays import Stacks

pytestmark = pytest.mark.filterwarnings("ignore::linopy_dr.errors.DrmodelWarning")

COUNT_EMISSIONS = """
    emitted = m.add_variables(0, coords=each, name="emitted")
    m.add_constraints(emitted == 800 * output(m, "plant"), name="emitted_is")
"""


def test_a_variable_that_only_counts_limits_nothing(tmp_path):
    # With no other demand nothing is emitted at first, so nothing hints at how large the count will grow.
    case = one_node([0], offers=[(10, 100), (20, 400), (55, 1000)], site=(60, 600, 0, 0))
    solution = solve(case, models=edited_market(tmp_path, COUNT_EMISSIONS))
    assert solution.expected_profit == pytest.approx(500 * (60 - 20), abs=0.1)
    assert solution.bound == pytest.approx(500 * (60 - 20), abs=0.1)


def in_other_units(program, random):
    """With a few rows and columns counted in units a million times larger or smaller."""
    height, width = program.matrix.shape
    row, column = np.ones(height), np.ones(width)
    row[random.choice(height, 3)] = random.choice([1e-6, 1e6], 3)
    column[random.choice(width, 3)] = random.choice([1e-6, 1e6], 3)
    column[program.decisions] = column[program.integers] = 1
    return replace(
        program,
        cost=program.cost * column,
        lower=program.lower / column,
        upper=program.upper / column,
        matrix=sparse.csc_array(sparse.diags_array(row) @ program.matrix @ sparse.diags_array(column)),
        row_lower=program.row_lower * row,
        row_upper=program.row_upper * row,
    )


@pytest.mark.parametrize("seed", range(2))
def test_a_map_is_the_same_in_other_units(seed):
    random = np.random.default_rng(seed)
    with open_problem(random_market(seed), Options(cache=False)) as problem:
        programs, most = list(problem.market), np.array([20.0, 10.0])
    for program in programs:
        points = np.sort(random.uniform(0, most, (8, 2)))[:, ::-1]
        moved = (program.fixed(program.decisions, program.lower[program.decisions] + at) for at in points)
        prices = [dispatch(each, Stacks.empty(1, 2)).price[0] for each in moved]
        for _ in range(10):
            planes = map_prices(in_other_units(program, random), domain(most, 0.0))[0].planes
            highest = [planes[np.argmax(planes @ [1, q, -r]), 1:] for q, r in points]
            np.testing.assert_allclose(highest, prices, atol=1e-6)


def test_a_curve_with_integers_is_the_same_in_other_units(tmp_path):
    models = edited_market(tmp_path, random_edit(1, INTEGER, 2, ["machines", "start-up"]))
    with open_problem(random_market(1), Options(), models) as problem:
        programs = list(problem.market)
    random, upper, empty = np.random.default_rng(0), np.array([[30.0, 10.0]]), Stacks.empty(1, 2)
    loads = random.uniform(0, 30, 10)
    for program in programs:
        moved = (program.fixed(program.decisions, program.lower[program.decisions] + [q, 0]) for q in loads)
        prices, around = [dispatch(each, empty).price[0, 0] for each in moved], dispatch(program, empty)
        for _ in range(10):
            scenario = OnDemandScenario(in_other_units(program, random), around, upper)
            steps = scenario.curve(empty, 0, 0)
            assert scenario.assignments.is_complete
            np.testing.assert_allclose(steps[1:, FIRST, 0], steps[:-1, LAST, 0], atol=1e-6)
            np.testing.assert_allclose(
                -steps[steps[:, LAST, 0].searchsorted(loads), LEVEL, 0], prices, atol=1e-6
            )


@pytest.mark.parametrize(("size", "fault"), [(1e-5, "too small"), (1e7, "too large")])
def test_a_case_of_extreme_size_says_that_it_has_no_proof(size, fault):
    offers = [(10, 50 * size), (20, 50 * size)]
    case = one_node([30 * size], offers, site=(30, 60 * size, 0, 0), settings={"quantity_tick": size / 10})
    with pytest.warns(DrmodelWarning, match=fault):
        solution = solve(case)
    assert solution.attrs["bound"] is None
    assert solution.status == "feasible"
