"""The basis that a clearing leaves for the next one."""

import numpy as np
import pytest
from markets import random_market

from linopy_dr.market import dispatch as clearing
from linopy_dr.market.model import Market
from linopy_dr.market.model_files import ModelFiles
from linopy_dr.market.starts import solved
from linopy_dr.stacks.arrays import Stacks


@pytest.fixture(scope="module")
def clearings():
    """Round prices and quantities, so that the consumer's tranches often set a price or tie."""
    random, found = np.random.default_rng(0), []
    for seed in range(3):
        for program in Market(random_market(seed), ModelFiles()):
            for _ in range(8):
                price = np.sort(random.integers(1, 12, (1, 2, 2))).astype(float)
                price[:, 0] = 26 - 2 * price[:, 0]
                found.append((program, Stacks(price, 5.0 * random.integers(1, 3, price.shape))))
    return found


def test_a_clearing_leaves_a_basis_that_is_optimal_without_its_tranches(clearings):
    set_by_a_tranche = 0
    for program, stacks in clearings:
        found = clearing.dispatch(program, stacks)
        if np.isclose(found.cleared % 5, 0).all():
            continue
        fixed = program.fixed(program.decisions, program.lower[program.decisions] + found.cleared)
        assert solved(fixed, found.start).getInfo().simplex_iteration_count == 0
        set_by_a_tranche += 1
    assert set_by_a_tranche > 5
