"""The parametric simplex, against HiGHS solving each changed program from nothing."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from linopy_dr.lp import simplex
from linopy_dr.lp.highs import Highs, Status
from linopy_dr.lp.parametric import ParametricSimplex
from linopy_dr.lp.program import LinearProgram
from linopy_dr.lp.scaling import scaled

CONTROLS = np.arange(3)
EACH = slice(CONTROLS.size)


def random_program(random, rows=20, columns=40, round_numbers=False, always_feasible=True):
    """A bounded, feasible program with every kind of row and bound, and its first columns fixed at zero.

    Round numbers make it degenerate.
    """

    def draw(low, high, size):
        return random.uniform(low, high, size).round(0 if round_numbers else 12)

    matrix = draw(-2, 2, (rows, columns)) * (random.random((rows, columns)) < 4 / rows)
    matrix[:, CONTROLS] = draw(-2, 2, (rows, CONTROLS.size))
    inside = draw(-5, 5, columns)
    inside[CONTROLS] = 0

    def bounds_and_prices(centre):
        """Bounds about a point, some infinite, and prices that run towards no infinite one."""
        lower, upper = centre - draw(0, 4, centre.size), centre + draw(0, 4, centre.size)
        kind, price = random.integers(6, size=centre.size), draw(-9, 9, centre.size)
        lower[(kind == 0) | (kind == 2)], upper[(kind == 1) | (kind == 2)] = -np.inf, np.inf
        lower[kind == 3] = upper[kind == 3] = centre[kind == 3]
        return lower, upper, price.clip(np.where(upper < np.inf, -9, 0), np.where(lower > -np.inf, 9, 0))

    lower, upper, reduced = bounds_and_prices(inside)
    row_lower, row_upper, duals = bounds_and_prices(matrix @ inside)
    lower[CONTROLS] = upper[CONTROLS] = 0
    cost = reduced + duals @ matrix
    if always_feasible:  # Any row may be broken, at a price.
        matrix, cost = (
            np.hstack([matrix, np.eye(rows), -np.eye(rows)]),
            np.append(cost, np.full(2 * rows, 50)),
        )
        lower, upper = np.append(lower, np.zeros(2 * rows)), np.append(upper, np.full(2 * rows, np.inf))
    return LinearProgram(cost, lower, upper, sparse.csc_array(matrix), row_lower, row_upper)


def parametric(program, controls=CONTROLS):
    """The program ready to solve again, and its least cost."""
    highs = Highs(program, presolve="off")
    assert highs.find_optimum()
    point = np.append(highs.values(), highs.getSolution().row_value)
    is_basic = np.isin(np.arange(point.size), highs.basic_variables())
    return ParametricSimplex(program, point, is_basic, controls), highs.getObjectiveValue()


def least_cost(program):
    highs = Highs(program, presolve="off")
    assert highs.find_optimum() or highs.getModelStatus() == Status.kInfeasible
    return highs.getObjectiveValue() if highs.getModelStatus() == Status.kOptimal else np.inf


def assert_is_optimal(values, program):
    activity = program.matrix @ values
    assert ((program.lower - 1e-6 <= values) & (values <= program.upper + 1e-6)).all()
    assert ((program.row_lower - 1e-6 <= activity) & (activity <= program.row_upper + 1e-6)).all()
    assert program.cost @ values == pytest.approx(least_cost(program), abs=1e-6)


@pytest.mark.parametrize("round_numbers", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_each_tangent_touches_the_least_cost_and_is_never_above_it(seed, round_numbers):
    random = np.random.default_rng(seed)
    program = random_program(random, round_numbers=round_numbers)
    solver, first_cost = parametric(program)
    points = random.uniform(-10, 10, (12, CONTROLS.size)).round(0 if round_numbers else 12)
    status, found = solver.tangents(points)
    costs = np.array([least_cost(program.fixed(CONTROLS, point)) for point in points]) - first_cost
    assert status == simplex.OPTIMAL
    np.testing.assert_allclose(found[:, 0], costs, atol=1e-6)
    for point, tangent in zip(points, found, strict=True):
        assert (tangent[0] + (points - point) @ tangent[1:] <= costs + 1e-6).all()
    assert_is_optimal(solver.values(), program.fixed(CONTROLS, points[-1]))


@pytest.mark.parametrize("seed", range(8))
def test_bounds_and_costs_can_change_between_solves(seed):
    random = np.random.default_rng(seed)
    program = random_program(random, round_numbers=seed % 2)
    solver, _ = parametric(program)
    for turn in range(8):
        lower, upper = np.sort(random.uniform(-10, 10, (2, CONTROLS.size)), axis=0)
        added = random.uniform(-100, 100, CONTROLS.size)
        solver.set_bounds(EACH, lower, upper)
        solver.set_added_costs(EACH, added)
        if turn == 5:
            solver.reset()
        assert solver.tangents(np.zeros((1, 0)))[0] == simplex.OPTIMAL
        changed = replace(program.fixed(CONTROLS, lower), cost=program.cost.copy())
        changed.upper[CONTROLS] = upper
        changed.cost[CONTROLS] += added
        assert_is_optimal(solver.values(), changed)


def test_it_is_infeasible_just_where_highs_says_so():
    random, verdicts = np.random.default_rng(0), []
    for _ in range(10):
        program = random_program(random, always_feasible=False)
        solver, first_cost = parametric(program)
        for point in random.uniform(-4, 4, (8, CONTROLS.size)):
            status, found = solver.tangents(point[None])
            expected = least_cost(program.fixed(CONTROLS, point)) - first_cost
            assert status == (simplex.OPTIMAL if expected < np.inf else simplex.INFEASIBLE)
            assert status == simplex.INFEASIBLE or found[0, 0] == pytest.approx(expected, abs=1e-6)
            verdicts.append(status)
    assert min(verdicts.count(simplex.OPTIMAL), verdicts.count(simplex.INFEASIBLE)) > 10


def test_a_solve_that_is_cut_off_gives_a_true_lower_bound():
    random = np.random.default_rng(0)
    program, understated = random_program(random), 0
    for point in random.uniform(-30, 30, (10, CONTROLS.size)):
        solver, first_cost = parametric(program)
        cost = least_cost(program.fixed(CONTROLS, point)) - first_cost
        found = solver.tangents(point[None], cutoff=cost - 500)[1][0, 0]
        assert cost - 500 < found <= cost + 1e-6
        understated += found < cost - 1
    assert understated


def test_the_tableau_outgrows_its_first_room():
    random = np.random.default_rng(0)
    program = random_program(random, rows=200, columns=400)
    solver, _ = parametric(program)
    point = np.array([20.0, -20.0, 20.0])
    assert solver.tangents(point[None])[0] == simplex.OPTIMAL
    assert_is_optimal(solver.values(), program.fixed(CONTROLS, point))


def counting_program(dearer_limit):
    """Demand is met at $1, and a free variable counts 1000 times that. Or else it is met at $5."""
    return LinearProgram(
        cost=np.array([0.0, 1, 5, 0]),
        lower=np.array([0, 0, 0, -np.inf]),
        upper=np.array([0, np.inf, dearer_limit, np.inf]),
        matrix=sparse.csc_array([[-1.0, 1, 1, 0], [0, 1000, 0, -1]]),
        row_lower=np.zeros(2),
        row_upper=np.zeros(2),
    )


@pytest.mark.parametrize("dearer_limit", [np.inf, 0.0])
def test_an_infinite_bound_neither_raises_the_cost_nor_rules_a_point_out(dearer_limit):
    solver, _ = parametric(counting_program(dearer_limit), np.array([0]))
    status, found = solver.tangents(np.array([[1.0], [1e3], [1e6], [2.0]]))
    assert status == simplex.OPTIMAL
    np.testing.assert_allclose(found, [[1, 1], [1e3, 1], [1e6, 1], [2, 1]])


def test_an_unbounded_program_gets_no_answer():
    solver, _ = parametric(counting_program(np.inf), np.array([0]))
    solver.set_bounds(slice(1), np.zeros(1), np.full(1, np.inf))
    solver.set_added_costs(slice(1), np.array([-2.0]))
    assert solver.tangents(np.zeros((1, 0)))[0] == simplex.STUCK


@pytest.mark.parametrize("seed", range(8))
def test_scaling_undoes_a_change_of_units(seed):
    random = np.random.default_rng(seed)
    program = random_program(random)
    row, column = (random.choice([1e-6, 1, 1e6], size, p=[0.1, 0.8, 0.1]) for size in program.matrix.shape)
    column[CONTROLS] = 1
    in_other_units = LinearProgram(
        program.cost * column,
        program.lower / column,
        program.upper / column,
        sparse.csc_array(row[:, None] * program.matrix.toarray() * column),
        program.row_lower * row,
        program.row_upper * row,
    )
    rescaled, units = scaled(in_other_units, CONTROLS)
    solver, _ = parametric(rescaled)
    for point in random.uniform(-10, 10, (5, CONTROLS.size)):
        assert solver.tangents(point[None])[0] == simplex.OPTIMAL
        assert_is_optimal(solver.values() * units * column, program.fixed(CONTROLS, point))
