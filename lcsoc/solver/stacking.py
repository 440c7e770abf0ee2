"""Between an LCQP and the kernels' form of it, in which all constraints are rows of one matrix."""

import numpy as np
import scipy.sparse as sp

from lcsoc.base.arrays import Array
from lcsoc.solver.kernels.data import QP, Csr, Indices
from lcsoc.solver.problem import LCQP

NO_BOUND = 1e20  # as in other QP solvers, a bound this large counts as absent


class RowOrder:
    """The rows are those of L, R and A, and then one for each bounded variable."""

    def __init__(self, problem: LCQP) -> None:
        self.bounded = _is_bounded(problem).nonzero()[0]
        self.n, n_c, n_A, n_x = problem.n, problem.n_c, problem.n_A, len(self.bounded)
        self.blocks = {
            "L": slice(0, n_c),
            "R": slice(n_c, 2 * n_c),
            "A": slice(2 * n_c, 2 * n_c + n_A),
            "x": slice(2 * n_c + n_A, 2 * n_c + n_A + n_x),
        }

    def fits(self, problem: LCQP) -> bool:
        """Whether a problem has these sizes, and every variable that it bounds has a row here."""
        if (problem.n, problem.n_c, 2 * problem.n_c + problem.n_A) != (
            self.n,
            self.blocks["L"].stop,
            self.blocks["A"].stop,
        ):
            return False
        is_bounded = _is_bounded(problem)
        return np.count_nonzero(is_bounded) == np.count_nonzero(is_bounded[self.bounded])

    def stack(self, problem: LCQP) -> QP:
        L, R, A, Q, n_x = problem.L, problem.R, problem.A, problem.Q, len(self.bounded)
        after_L, after_R = len(L.data), len(L.data) + len(R.data)
        after_A = after_R + len(A.data)
        C = Csr(
            _indices(
                L.indptr, after_L + R.indptr[1:], after_R + A.indptr[1:], np.arange(after_A + 1, after_A + n_x + 1)
            ),
            _indices(L.indices, R.indices, A.indices, self.bounded),
            np.concatenate((L.data, R.data, A.data, np.ones(n_x))),
        )
        hessian = Csr(_indices(Q.indptr), _indices(Q.indices), Q.data.copy())
        return QP(hessian, C, *self.vectors(problem), problem.n_c)

    def vectors(self, problem: LCQP) -> tuple[Array, Array, Array]:
        """g, and the lower and upper bound of each row."""
        lower = np.concatenate((problem.lbL, problem.lbR, problem.lbA, problem.lb[self.bounded]))
        upper = np.concatenate((problem.ubL, problem.ubR, problem.ubA, problem.ub[self.bounded]))
        others = lower[self.blocks["A"].start :]
        others[others <= -NO_BOUND], upper[upper >= NO_BOUND] = -np.inf, np.inf
        return problem.g.copy(), lower, upper

    def of_variables(self) -> np.ndarray:
        """The row that bounds each variable, or -1."""
        rows = np.full(self.n, -1)
        rows[self.bounded] = self.blocks["x"].start + np.arange(len(self.bounded))
        return rows

    def split(self, y: Array) -> tuple[Array, Array, Array, Array]:
        """One value a row -> y_A, y_L, y_R, y_x."""
        y_x, (L, R, A, x) = np.zeros(self.n), self.blocks.values()
        y_x[self.bounded] = y[x]
        return y[A], y[L], y[R], y_x

    def join(self, y_A: Array, y_L: Array, y_R: Array, y_x: Array) -> Array:
        """The inverse of `split`."""
        return np.concatenate((y_L, y_R, y_A, y_x[self.bounded]))

    def locate(self, row: int) -> tuple[str, int]:
        """The block ("L", "R", "A" or "x") of a row, and its index there."""
        block = next(name for name, rows in self.blocks.items() if row < rows.stop)
        index = row - self.blocks[block].start
        return block, int(self.bounded[index]) if block == "x" else index


def to_scipy(matrix: Csr, columns: int) -> sp.csr_array:
    arrays = matrix.value, matrix.column.astype(np.int32), matrix.start.astype(np.int32)
    return sp.csr_array(arrays, shape=(len(matrix.start) - 1, columns))


def _indices(*parts: np.ndarray) -> Indices:
    return np.concatenate(parts, dtype=np.uint32, casting="unsafe")


def _is_bounded(problem: LCQP) -> np.ndarray:
    return (problem.lb > -np.inf) | (problem.ub < np.inf)
