"""Implied bounds by hand, and tightened big-Ms against the rows that they replace."""

from itertools import product

import numpy as np
from scipy import sparse

from linopy_dr.lp.intervals import Intervals, implied_bounds, with_tight_big_ms
from linopy_dr.lp.program import LinearProgram


def test_interval_arithmetic_by_hand():
    # x + 2y <= 10, z - x = 1, with x, y >= 0; nothing bounds w.
    matrix = sparse.csr_array([[1.0, 2, 0, 0], [-1, 0, 1, 0]])
    rows = Intervals(np.array([-np.inf, 1]), np.array([10.0, 1]))
    found = implied_bounds(matrix, rows, Intervals(np.array([0, 0, -np.inf, -np.inf]), np.full(4, np.inf)))
    assert found.lower.tolist() == [0, 0, 1, -np.inf]
    assert found.upper.tolist() == [10, 5, 11, np.inf]


def test_a_tightened_big_m_allows_the_same_points():
    # x is in [0, 10], and each row compares it with 4 for one value of the binary.
    matrix = sparse.csr_array([[1, -1e9], [1, 1e9], [1, 1e9], [1, -1e9]])
    row_lower = np.array([-np.inf, -np.inf, 4, 4 - 1e9])
    row_upper = np.array([4, 4 + 1e9, np.inf, np.inf])
    all_rows = LinearProgram(
        np.zeros(2), np.zeros(2), np.array([10.0, 1]), matrix, row_lower, row_upper, np.array([1])
    )
    for row in range(4):
        loose = all_rows.submatrix(np.array([row]), np.arange(2))
        tight = with_tight_big_ms(loose, Intervals(loose.lower, loose.upper))
        assert np.abs(tight.matrix.data).max() < 7
        for point in product([0, 3.9, 4.1, 10], [0, 1]):
            holds = [
                (p.row_lower <= p.matrix @ point) & (p.matrix @ point <= p.row_upper) for p in (loose, tight)
            ]
            assert holds[0] == holds[1]
