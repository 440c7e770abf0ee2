"""The QP for degenerate steps, against answers worked out from its optimality conditions."""

import numpy as np
import pytest

from lcsoc.control.exact.dense_ipm import solve_elastic


def test_rows_that_pin_each_other_get_small_multipliers():
    J = np.array([[1.0, 1], [-1, -1], [2, 2], [1, 0]])
    d, y = solve_elastic(np.eye(2), np.array([-1.0, -3]), J, np.array([0, 0, 0, 5.0]), np.full(4, 1e4))
    assert d == pytest.approx([-1, 1], abs=1e-10)
    assert y == pytest.approx([0, 2, 0, 0], abs=1e-8)


def test_a_row_that_costs_too_much_is_missed_at_its_price():
    d, y = solve_elastic(np.eye(1), np.zeros(1), np.ones((1, 1)), np.array([-5.0]), np.array([2.0]))
    assert (d[0], y[0]) == pytest.approx((2, 2))
