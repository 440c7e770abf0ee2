"""The matrices M = Q + mu A'A + sum_c w_c P_c, on one pattern and with one ordering for all mu and w."""

import numpy as np
import scipy.sparse as sp

from lcsoc.base.arrays import Array
from lcsoc.solver.kernels import ldl
from lcsoc.solver.kernels.data import QP
from lcsoc.solver.kernels.symbolic import analyse
from lcsoc.solver.tightening.form import from_scipy, row_of_entries
from lcsoc.solver.tightening.products import Products


class PenalisedHessian:
    """Each test adds `shift` (1 + the size of its terms) to each entry of the diagonal, since M may be singular."""

    def __init__(self, Q: sp.csr_array, AA: sp.csr_array, products: Products) -> None:
        n, self.clusters = Q.shape[0], products.terms.shape[1]
        parts = (row_of_entries(Q), Q.indices), (row_of_entries(AA), AA.indices), products[:2]
        keys = [row.astype(np.int64) * n + column for row, column in parts]
        places, place = np.unique(np.concatenate(keys), return_inverse=True)
        start = np.searchsorted(places, n * np.arange(n + 1))
        graph = from_scipy(sp.csr_array((np.zeros(len(places)), places % n, start), shape=(n, n)))
        shell = QP(graph, from_scipy(sp.csr_array((0, n))), np.zeros(n), np.zeros(0), np.zeros(0), 0)
        pattern, slots, _ = analyse(shell)
        self._kkt = ldl.Kkt.prepare(shell, pattern, slots)

        size = len(self._kkt.values)
        of_Q, of_AA, of_products = np.split(slots[place].astype(np.int64), np.cumsum([Q.nnz, AA.nnz]))
        self._Q, self._AA = np.zeros((2, size))
        self._Q[of_Q], self._AA[of_AA] = Q.data, AA.data
        terms = products.terms.tocoo()
        both = sp.csr_array((terms.data, (of_products[terms.row], terms.col)), shape=(size, self.clusters))
        self._diagonal = slice(size - n, size)
        self._traces, self._sizes = sp.csr_array(both.T), abs(both[self._diagonal])
        both.data[: both.indptr[size - n]] /= 2  # the two triangles share their slots
        self._P = both

    def is_definite(self, weights: Array, mu: float, shift: float) -> bool:
        values = self._kkt.values
        values[:] = self._Q + mu * self._AA
        values[self._diagonal] += shift * (1 + values[self._diagonal] + self._sizes @ weights)
        values += self._P @ weights
        return ldl.is_definite(self._kkt)

    def sensitivity(self, weights: Array) -> Array:
        """-d log det M / d log w_c = -w_c trace(inv(M) P_c), once after a test of these weights that passed.

        It grows without limit as M nears a singular matrix, but only for the clusters that are to blame.
        """
        ldl.invert(self._kkt)
        return -weights * (self._traces @ self._kkt.values)
