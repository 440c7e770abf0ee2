"""Two variants of a linearisation's LCQP: one that keeps the step short, and one that is always feasible."""

import numpy as np
import scipy.sparse as sp

from lcsoc.base.arrays import Array
from lcsoc.solver.problem import LCQP, from_checked
from lcsoc.transcription.layout import Layout

PRICE = 1e3  # of violating an equation by one unit, in units of the cost: far above its usual multiplier


def damped(problem: LCQP, centre: Array, weights: Array) -> LCQP:
    """With the sum of weights * (z - centre)^2 / 2 added to the cost."""
    index = np.arange(len(weights) + 1, dtype=np.int32)
    Q = problem.Q + sp.csr_array((weights, index[:-1], index))
    pull = weights * centre
    return from_checked(vars(problem) | {"Q": Q, "g": problem.g - pull, "c0": problem.c0 + pull @ centre / 2})


def elastic(problem: LCQP, layout: Layout, units: Array, cost_unit: float) -> LCQP:
    """With further variables, each letting one row of the dynamics or of a path constraint give way at a price."""
    rows = np.append(layout.dynamics, layout.constraints)
    sizes, count = (abs(problem.A) @ units)[rows], 2 * len(rows)
    sizes = np.where(sizes > 0, sizes, 1.0)  # a row that has lost all its slopes keeps the user's unit
    gives = sp.csr_array((np.r_[sizes, -sizes], (np.tile(rows, 2), np.arange(count))), shape=(problem.n_A, count))

    def widened(matrix: sp.csr_array, right: sp.csr_array) -> sp.csr_array:
        return sp.csr_array(sp.hstack((matrix, right), format="csr")).sorted_indices()

    nothing = sp.csr_array((problem.n_c, count))
    parts = {
        "Q": sp.csr_array(sp.block_diag((problem.Q, cost_unit * sp.eye_array(count)), format="csr")),
        "g": np.append(problem.g, np.full(count, PRICE * cost_unit)),
        "L": widened(problem.L, nothing),
        "R": widened(problem.R, nothing),
        "A": widened(problem.A, gives),
        "lb": np.append(problem.lb, np.zeros(count)),
        "ub": np.append(problem.ub, np.full(count, np.inf)),
    }
    return from_checked(vars(problem) | parts)
