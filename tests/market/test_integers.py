from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy import optimize, sparse

from linopy_dr.errors import InputError
from linopy_dr.lp.highs import Highs
from linopy_dr.lp.program import LinearProgram
from linopy_dr.market import integers
from linopy_dr.market.program import Program


def best_integers(program, hint=None):
    return integers.best_integers(Highs(program.relaxed()), program, hint)[0]


def random_program(seed):
    """Four binaries of which one is chosen, two free binaries, one integer up to 3, and penalised rows."""
    rng = np.random.default_rng(seed)
    rows = np.hstack([rng.integers(-4, 5, (4, 11)), np.eye(4), -np.eye(4)])
    matrix = np.vstack([rows, [1] * 4 + [0] * 15])
    target = np.append(rng.integers(-3, 8, 4) + 0.5, 1)
    cost = np.concatenate([rng.integers(-5, 6, 11), np.full(8, 20)]).astype(float)
    upper = np.array([1] * 6 + [3] + [2] * 4 + [np.inf] * 8)
    program = LinearProgram(cost, np.zeros(19), upper, sparse.csc_array(matrix), target, target, np.arange(7))
    return Program(**vars(program), scenario="s")


def cost_with(program, values):
    fixed = program.with_integers_at(np.array(values, float))
    bounds = np.column_stack([fixed.lower, fixed.upper])
    return optimize.linprog(fixed.cost, A_eq=fixed.matrix, b_eq=fixed.row_lower, bounds=bounds).fun


def least_cost(program):
    options = product(np.eye(4), (0, 1), (0, 1), range(4))
    return min(cost_with(program, [*choice, *rest]) for choice, *rest in options)


@pytest.mark.parametrize("seed", range(15))
def test_branching_finds_what_enumeration_does_whatever_the_hint(seed):
    program = random_program(seed)
    least = least_cost(program)
    for hint in (None, [0, 0, 0, 1, 1, 0, 2], [1, 1, 0, 0, 0, 0, 0], [1, 0, 0, 0, 0, 0, 9]):
        found = best_integers(program, hint and np.array(hint, float))
        assert found[6] <= 3
        assert cost_with(program, found) == pytest.approx(least, abs=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_every_assignment_of_equal_cost_is_found(seed):
    program = random_program(seed)
    # Rows that are free to break, and costs of 0 or 1, make many ties.
    program = replace(program, cost=np.append(program.cost[:7] % 2, np.zeros(12)))
    options = [(*choice, *rest) for choice, *rest in product(np.eye(4), (0, 1), (0, 1), range(4))]
    costs = np.array(options) @ program.cost[:7]
    found = integers.best_integers(Highs(program.relaxed()), program, find_ties=True)
    assert sorted(map(tuple, found)) == sorted(
        o for o, c in zip(options, costs, strict=True) if c == costs.min()
    )


def test_a_long_search_is_handed_to_the_mip_solver(monkeypatch):
    monkeypatch.setattr(integers, "MAX_NODES", 2)
    for program in map(random_program, range(3)):
        assert cost_with(program, best_integers(program)) == pytest.approx(least_cost(program), abs=1e-3)


def test_a_market_with_no_whole_solution_is_refused():
    program = random_program(0)
    half = np.append(program.row_lower[:-1], 0.5)
    with pytest.raises(InputError, match="does not clear"):
        best_integers(replace(program, row_lower=half, row_upper=half))
