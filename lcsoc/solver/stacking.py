"""Between an LCQP and the kernels' form of it, in which all constraints are rows of one matrix."""

import numpy as np
import scipy.sparse as sp

from lcsoc.base.arrays import Array
from lcsoc.solver.kernels.data import QP, Csr, Indices
from lcsoc.solver.problem import LCQP


class Stacked:
    """The rows L, R, A and then the bounded variables, in the user's units."""

    def __init__(self, problem: LCQP) -> None:
        self.bounded = _is_bounded(problem).nonzero()[0]
        n_c, n_A, n_x = problem.n_c, problem.n_A, len(self.bounded)
        self.rows = {
            "L": slice(0, n_c),
            "R": slice(n_c, 2 * n_c),
            "A": slice(2 * n_c, 2 * n_c + n_A),
            "x": slice(2 * n_c + n_A, 2 * n_c + n_A + n_x),
        }
        L, R, A, Q = problem.L, problem.R, problem.A, problem.Q
        after_L, after_R = len(L.data), len(L.data) + len(R.data)
        after_A = after_R + len(A.data)
        C = Csr(
            _indices(
                L.indptr,
                after_L + R.indptr[1:],
                after_R + A.indptr[1:],
                np.arange(after_A + 1, after_A + n_x + 1),
            ),
            _indices(L.indices, R.indices, A.indices, self.bounded),
            np.concatenate((L.data, R.data, A.data, np.ones(n_x))),
        )
        rows = len(C.start) - 1
        hessian = Csr(_indices(Q.indptr), _indices(Q.indices), Q.data.copy())
        self.qp = QP(hessian, C, np.empty(problem.n), np.empty(rows), np.empty(rows), n_c)
        self.load_vectors(problem)

    def load_vectors(self, problem: LCQP) -> None:
        """Take g and the bounds from a problem with the same matrices and no other bounded variables."""
        self.qp.g[:] = problem.g
        np.concatenate((problem.lbL, problem.lbR, problem.lbA, problem.lb[self.bounded]), out=self.qp.lower)
        np.concatenate((problem.ubL, problem.ubR, problem.ubA, problem.ub[self.bounded]), out=self.qp.upper)

    def has_rows_for(self, problem: LCQP) -> bool:
        """Whether every variable that `problem` bounds has a row here."""
        is_bounded = _is_bounded(problem)
        return np.count_nonzero(is_bounded) == np.count_nonzero(is_bounded[self.bounded])

    def split(self, y: Array) -> tuple[Array, Array, Array, Array]:
        """One value a row -> y_A, y_L, y_R, y_x."""
        y_x = np.zeros(len(self.qp.g))
        y_x[self.bounded] = y[self.rows["x"]]
        return y[self.rows["A"]], y[self.rows["L"]], y[self.rows["R"]], y_x

    def join(self, y_A: Array, y_L: Array, y_R: Array, y_x: Array) -> Array:
        """The inverse of `split`."""
        return np.concatenate((y_L, y_R, y_A, y_x[self.bounded]))

    def locate(self, row: int) -> tuple[str, int]:
        """The block ("L", "R", "A" or "x") of a row, and its index there."""
        block = next(name for name, rows in self.rows.items() if row < rows.stop)
        index = row - self.rows[block].start
        return block, int(self.bounded[index]) if block == "x" else index


def to_scipy(matrix: Csr, columns: int) -> sp.csr_array:
    arrays = matrix.value, matrix.column.astype(np.int32), matrix.start.astype(np.int32)
    return sp.csr_array(arrays, shape=(len(matrix.start) - 1, columns))


def _indices(*parts: np.ndarray) -> Indices:
    return np.concatenate(parts, dtype=np.uint32, casting="unsafe")


def _is_bounded(problem: LCQP) -> np.ndarray:
    return (problem.lb > -np.inf) | (problem.ub < np.inf)
