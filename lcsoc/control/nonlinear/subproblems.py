"""Two variants of a linearisation's LCQP: one that keeps the step short, and one that is always feasible."""

import numpy as np
import scipy.sparse as sp

from lcsoc.base.arrays import Array
from lcsoc.solver.problem import LCQP, from_checked
from lcsoc.transcription.layout import Layout

PRICE = 1e3  # of violating an equation by one unit, in units of the cost: far above its usual multiplier


def damped(problem: LCQP, centre: Array, weights: Array) -> LCQP:
    """With the sum of weights * (z - centre)^2 / 2 added to the cost."""
    Q = sp.csr_array(problem.Q + sp.diags_array(weights))
    pull = weights * centre
    return from_checked(vars(problem) | {"Q": Q, "g": problem.g - pull, "c0": problem.c0 + pull @ centre / 2})


def elastic(problem: LCQP, layout: Layout, units: Array, cost_unit: float) -> LCQP:
    """With further variables, each of which lets one linearised equation give way at a price."""
    rows = np.append(layout.dynamics, layout.path)
    of_rows, of_gaps = (_sizes(matrix, units) for matrix in (problem.A, problem.R))
    count = 2 * len(rows) + problem.n_c

    def widened(matrix: sp.csr_array, *right: sp.csr_array) -> sp.csr_array:
        rest = sp.csr_array((matrix.shape[0], count - sum(part.shape[1] for part in right)))
        return sp.csr_array(sp.hstack((matrix, rest, *right), format="csr")).sorted_indices()

    gives, no_gaps = of_rows[:, rows], sp.csr_array((problem.n_A, problem.n_c))
    parts = {
        "Q": sp.csr_array(sp.block_diag((problem.Q, cost_unit * sp.eye_array(count)), format="csr")),
        "g": np.append(problem.g, np.full(count, PRICE * cost_unit)),
        "L": widened(problem.L),
        "R": widened(problem.R, of_gaps),
        "A": widened(problem.A, gives, -gives, no_gaps),
        "lb": np.append(problem.lb, np.zeros(count)),
        "ub": np.append(problem.ub, np.full(count, np.inf)),
    }
    return from_checked(vars(problem) | parts)


def _sizes(matrix: sp.csr_array, units: Array) -> sp.csr_array:
    """The unit of each row, as a diagonal. A row that has lost all its slopes keeps the user's."""
    sizes, index = abs(matrix) @ units, np.arange(matrix.shape[0])
    return sp.csr_array((np.where(sizes > 0, sizes, 1.0), (index, index)), shape=(len(index), len(index)))
