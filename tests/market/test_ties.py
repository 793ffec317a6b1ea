"""`tie_range` spans every equally cheap clearing, and nothing else."""

from itertools import product

import numpy as np
import pytest
from market_edits import edited_market
from markets import random_market
from reference import stacks_table
from scipy import sparse
from scipy.optimize import linprog
from small import RISING, one_node, rows

from linopy_dr import simulate
from linopy_dr.market.dispatch import dispatch, with_stacks
from linopy_dr.market.model import Market
from linopy_dr.market.model_files import ModelFiles
from linopy_dr.market.program import Program
from linopy_dr.stacks.arrays import Stacks

pytestmark = pytest.mark.filterwarnings("ignore:The market has a tie")


def least_cost(program, cost, lower, upper, at_most=None):
    """By scipy. `at_most` is a further limit on the program's own cost."""
    matrix = program.matrix.toarray()
    left, right = np.vstack([matrix, -matrix]), np.append(program.row_upper, -program.row_lower)
    if at_most is not None:
        left, right = np.vstack([left, program.cost]), np.append(right, at_most)
    return linprog(cost, left[right < np.inf], right[right < np.inf], bounds=np.c_[lower, upper]).fun


@pytest.mark.parametrize("seed", range(3))
def test_tied_quantities_and_prices_reach_as_far_as_a_second_program_says(seed):
    random, ties = np.random.default_rng(seed), 0
    for program, _ in product(Market(random_market(seed), ModelFiles()), range(4)):
        price = np.sort(random.integers(1, 12, (1, 2, 2))).astype(float)
        price[:, 0] = 26 - 2 * price[:, 0]
        stacks = Stacks(price, 5.0 * random.integers(1, 3, price.shape))
        found, full = dispatch(program, stacks, find_ties=True), with_stacks(program, stacks)
        outcomes = np.array([(found.cleared, found.price), *found.other_outcomes])[:, :, 0]
        ties += len(outcomes) > 1
        cost = least_cost(full, full.cost, full.lower, full.upper)
        for direction in random.normal(size=(2, 2)):
            along = np.append(np.zeros(program.cost.size), np.repeat(direction, 2))
            lowest = least_cost(full, along, full.lower, full.upper, cost + 1e-9)
            assert (outcomes[:, 0] @ direction).min() == pytest.approx(lowest, abs=1e-5)
            moved = full.fixed(full.decisions, full.lower[full.decisions] + 1e-3 * direction)
            slope = (least_cost(full, full.cost, moved.lower, moved.upper) - cost) / 1e-3
            assert (outcomes[:, 1] * [1, -1] @ direction).max() == pytest.approx(slope, abs=1e-4)
    assert ties


def test_a_unit_that_costs_the_same_to_start_or_not_is_a_tie(tmp_path):
    # Of 60 MW, the last 10 cost 200 at a price of 20. A unit of 15 MW for 250 brings the price down to 10.
    edit = """
        on = m.add_variables(coords=[*each, case.indexes["node"]], name="on", binary=True)
        amend(m, "energy_balance", 15 * on)
        add_cost(m, 250 * on)
    """
    result = simulate(one_node(), stacks_table("A", bid=[(25, 30)]), models=edited_market(tmp_path, edit))
    assert result.tie_range.item() == pytest.approx(30 * (20 - 10))


def test_either_side_of_a_disjunction_can_be_a_tie():
    # 10 MW come from one of two sources, never both: 8 at 5 and 2 at 30, or 6 at 0 and 4 at 25.
    program = Program(
        cost=np.array([0.0, 0, 5, 30, 0, 25]),
        lower=np.zeros(6),
        upper=np.array([0.0, 0, 8, 9, 6, 9]),
        matrix=sparse.csc_array([[-1.0, 0, 1, 1, 1, 1]]),
        row_lower=np.zeros(1),
        row_upper=np.zeros(1),
        scenario="s",
        decisions=np.array([[0, 1]]),
        conditions=sparse.csr_array([[0.0, 0, 1, 1, 0, 0], [0, 0, 0, 0, 1, 1]]),
        full_load=np.array([10.0]),
    )
    bid = Stacks.empty(1, 2).with_stack(0, 0, np.array([50.0]), np.array([10.0]))
    found = dispatch(program, bid, find_ties=True)
    assert sorted([found.price[0, 0], *found.other_outcomes[:, 1, 0, 0]]) == pytest.approx([25, 30])


def test_the_best_of_a_tie_can_lie_between_its_ends():
    # At a price of 10, the first 8 MW gain 5 each and the next 8 lose as much.
    utility = rows("node quantity value", ("A", 8, 15), ("A", 8, 5))
    result = simulate(one_node(site=(0, 16, 0, 0), utility=utility), stacks_table("A", bid=[(10, 16)]))
    assert result.tie_range.item() == pytest.approx(40)


@pytest.mark.parametrize(("mw", "dollars"), [(1e-3, 1), (1, 1e-3), (1e3, 1e3)])
def test_a_tick_settles_a_tie_at_any_scale(mw, dollars):
    offers = [(price * dollars, quantity * mw) for price, quantity in RISING]
    ticks = {
        "price_tick": 0.01 * dollars,
        "quantity_tick": 0.001 * mw,
        "energy_shortfall_price": 500 * dollars,
    }
    case = one_node([30 * mw], offers, (30 * dollars, 60 * mw, 0, 0), settings=ticks)
    for price, quantity, expected in [(25, 20, 200), (25, 19.999, 0), (10, 5, 100), (10.01, 5, 0)]:
        result = simulate(case, stacks_table("A", bid=[(price * dollars, quantity * mw)]))
        assert result.tie_range.item() == pytest.approx(expected * mw * dollars, abs=1e-12)
