"""What the parts of this folder share: their result, and the passage between scipy and the kernels' form."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lcsoc.base.arrays import Array
from lcsoc.solver.kernels.data import QP, Csr
from lcsoc.solver.stacking import to_scipy

ROUNDING = 2e-15  # of the terms of a sum: what rounding can do to it
CANCELLED = 1e-13  # and a sum below this share of them is taken for zero


class Tightened(NamedTuple):
    qp: QP  # the old rows come first, unchanged
    constant: float  # to add to its objective

    def rounding_error(self, x: Array) -> float:
        """How far the objective near x may be off, since its large terms cancel. Take this off a lower bound."""
        size, qp = np.abs(x), self.qp
        terms = size @ (abs(to_scipy(qp.Q, len(x))) @ size) / 2 + np.abs(qp.g) @ size + abs(self.constant)
        return ROUNDING * float(terms)


class BoundedRows(NamedTuple):
    """lower <= Cx <= upper."""

    C: sp.csr_array
    lower: Array
    upper: Array


def unit_rows(qp: QP) -> BoundedRows:
    """A copy of the rows with a largest entry of 1 in each, so that their factors have no effect."""
    C = to_scipy(qp.C, len(qp.g)).copy()
    C.eliminate_zeros()
    largest = np.zeros(len(qp.lower))
    np.maximum.at(largest, row_of_entries(C), np.abs(C.data))
    largest[largest == 0] = 1.0
    C.data /= largest[row_of_entries(C)]
    return BoundedRows(C, qp.lower / largest, qp.upper / largest)


def row_of_entries(matrix: sp.csr_array) -> np.ndarray:
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def from_scipy(matrix: sp.sparray) -> Csr:
    rows = sp.csr_array(matrix).sorted_indices()
    return Csr(rows.indptr.astype(np.uint32), rows.indices.astype(np.uint32), rows.data.astype(float))


def without_noise(matrix: sp.sparray, terms: sp.sparray) -> sp.csr_array:
    """Drop the entries that are what rounding left of a sum of zero. `terms` holds the sums of the magnitudes."""
    return sp.csr_array(matrix.multiply(abs(matrix) > CANCELLED * terms))
