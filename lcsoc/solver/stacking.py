"""Between an LCQP and the kernels' form of it, in which all constraints are rows of one matrix."""

import numpy as np
import scipy.sparse as sp
from numpy import ascontiguousarray as packed

from lcsoc.base.arrays import Array
from lcsoc.solver.kernels.data import QP, Csr, indices
from lcsoc.solver.kernels.rows import append_rows, append_units, stack_bounds
from lcsoc.solver.problem import LCQP

INT32 = np.dtype(np.int32)


class RowOrder:
    """The rows are those of L, R and A, and then one for each bounded variable."""

    def __init__(self, problem: LCQP) -> None:
        self.bounded = _is_bounded(problem).nonzero()[0].astype(np.int64, copy=False)
        self.n, n_c, n_A, n_x = len(problem.g), len(problem.lbL), len(problem.lbA), len(self.bounded)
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
        """It shares the arrays of Q and g, which nobody changes."""
        L, R, A, Q, pairs = problem.L, problem.R, problem.A, problem.Q, self.blocks["L"].stop
        entries = len(L.data) + len(R.data) + len(A.data) + len(self.bounded)
        C = Csr(indices(self.blocks["x"].stop + 1), indices(entries), np.empty(entries))
        for first, part in (0, L), (pairs, R), (2 * pairs, A):
            append_rows(C, first, packed(part.indptr, INT32), packed(part.indices, INT32), packed(part.data, float))
        append_units(C, self.bounded)
        hessian = Csr(Q.indptr.astype(np.uint32), Q.indices.astype(np.uint32), packed(Q.data, float))
        return QP(hessian, C, *self.vectors(problem), pairs)

    def vectors(self, problem: LCQP) -> tuple[Array, Array, Array]:
        """g, and the lower and upper bound of each row."""
        p, bounded, lower, upper = problem, self.bounded, np.empty(count := self.blocks["x"].stop), np.empty(count)
        stack_bounds(
            packed(p.lbL, float), packed(p.lbR, float), packed(p.lbA, float), packed(p.lb, float), bounded, -1.0, lower
        )
        stack_bounds(
            packed(p.ubL, float), packed(p.ubR, float), packed(p.ubA, float), packed(p.ub, float), bounded, 1.0, upper
        )
        return packed(p.g, float), lower, upper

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


def _is_bounded(problem: LCQP) -> np.ndarray:
    return np.isfinite(problem.lb) | np.isfinite(problem.ub)
