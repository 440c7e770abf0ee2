"""Substitute the variables that a single equality decides, so that only the other equalities need a penalty."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lcsoc.base.arrays import Array
from lcsoc.solver.kernels.data import QP
from lcsoc.solver.stacking import to_scipy
from lcsoc.solver.tightening.form import row_of_entries, unit_rows, without_noise

EQUAL = 1e-12  # bounds this near differ by rounding error only
LEAST_PIVOT = 0.01  # of its row's largest entry: a smaller one would magnify that error
LONGEST_SUBSTITUTE = 32  # entries: each is copied into every side that uses the variable


class Reduced(NamedTuple):
    """Where the equalities hold, the cost is x'Qx/2 + g'x + constant, Ax = b, and the sides are Sx + offset."""

    Q: sp.csr_array
    g: Array
    constant: float
    A: sp.csr_array
    b: Array
    S: sp.csr_array  # the left sides, and then the right
    offset: Array


def reduce(qp: QP) -> Reduced:
    """Substitute the fixed variables, and then the slacks. They stay in x, but with empty columns."""
    C, lower, upper = unit_rows(qp)
    equal, sides = upper - lower <= EQUAL, slice(2 * qp.pairs)
    problem = Reduced(to_scipy(qp.Q, len(qp.g)), qp.g, 0.0, C[equal], lower[equal], C[sides], -lower[sides])
    problem = _substitute(problem, _fixed(problem))
    return _substitute(problem, _slacks(problem))


def _fixed(problem: Reduced) -> np.ndarray:
    """The entries of A that are alone in their row, one for each variable."""
    A = problem.A
    entries = A.indptr[:-1][np.diff(A.indptr) == 1]
    return entries[np.unique(A.indices[entries], return_index=True)[1]]


def _slacks(problem: Reduced) -> np.ndarray:
    """The entries of A that are alone in their column and have no curvature, one for each row."""
    A, rows = problem.A, row_of_entries(problem.A)
    is_slack = (np.bincount(A.indices, minlength=A.shape[1]) == 1) & (problem.Q.diagonal() == 0)
    is_safe = (np.abs(A.data) >= LEAST_PIVOT) & (np.diff(A.indptr)[rows] <= LONGEST_SUBSTITUTE)
    entries = np.flatnonzero(is_slack[A.indices] & is_safe)
    return entries[np.unique(rows[entries], return_index=True)[1]]


def _substitute(problem: Reduced, pivots: np.ndarray) -> Reduced:
    """Solve the row of each pivot for its variable, which gives x = Tx + t, and put that in everywhere."""
    if not len(pivots):
        return problem
    Q, g, constant, A, b, S, offset = problem
    rows, columns = row_of_entries(A)[pivots], A.indices[pivots]
    inverse = sp.csr_array((1 / A.data[pivots], (columns, rows)), shape=A.shape[::-1])
    T, t = sp.eye_array(len(g), format="csr") - inverse @ A, inverse @ b
    T.data[np.isin(T.indices, columns)] = 0.0
    T.eliminate_zeros()
    # The linear part of the cost keeps its variables, as it has no bearing on convexity.
    g, constant = g + T.T @ (Q @ t), constant + t @ (Q @ t) / 2
    others = np.delete(np.arange(len(b)), rows)
    A, b = A[others], b[others]
    return Reduced(
        sp.csr_array(T.T @ Q @ T), g, constant, A @ T, b - A @ t, without_noise(S @ T, abs(S) @ abs(T)), offset + S @ t
    )
