"""Checks of the matrix of a convex quadratic form."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from lcsoc.base.arrays import Array, as_array, as_sparse, as_vector, frozen
from lcsoc.base.errors import InputError

LARGEST_DENSE = 2000  # rows of a weight, at which it takes 32 MB


class SparseWeight(sp.csr_array):
    """A weight too large to be dense. Like a dense one, it can tell whether it is zero."""

    def any(self) -> bool:
        return bool(self.count_nonzero())


Weight = Array | SparseWeight


def as_sparse_weight(name: str, value: Any, size: int, per: str) -> sp.csr_array:
    """A symmetric positive semidefinite matrix. A scalar or a flat list stands for its diagonal."""
    if not sp.issparse(value):
        value = as_array(name, value)
    if value.ndim < 2:
        value = sp.diags_array(as_vector(name, value, size, per), shape=(size, size))
    matrix = as_sparse(name, value, size, size, f"{name} has one row and one column per {per}")
    diagonal = matrix.diagonal()
    largest = np.abs(matrix.data).max(initial=0.0)
    if matrix.nnz == np.count_nonzero(diagonal):
        convex = diagonal.min(initial=0.0) >= -1e-14 * largest
    else:
        if abs(matrix / largest - matrix.T / largest).max() > 1e-8:
            raise InputError(f"{name} is not symmetric; give the whole matrix, such as ({name} + {name}.T) / 2.")
        matrix = sp.csr_array(matrix / 2 + matrix.T / 2)
        matrix.sort_indices()
        # The shift forgives rounding error, mostly in proportion to each variable's own scale.
        convex = _is_definite(matrix / largest + sp.diags_array(1e-9 * np.abs(diagonal) / largest + 1e-14))
    if not convex:
        raise InputError(f"{name} is not positive semidefinite: it has a negative eigenvalue, so is not convex.")
    return matrix


def as_weight(name: str, value: Any, size: int, per: str) -> Weight:
    """`as_sparse_weight`, read-only, and dense unless it is very large. None stands for zero."""
    if size <= LARGEST_DENSE:
        return frozen(np.zeros((size, size)) if value is None else as_sparse_weight(name, value, size, per).toarray())
    weight = SparseWeight(as_sparse_weight(name, 0.0 if value is None else value, size, per))
    frozen(weight.data)
    return weight


def _is_definite(matrix: sp.csr_array) -> bool:
    """Elimination down the diagonal meets only positive pivots just if the matrix is positive definite."""
    try:
        factors = splu(
            matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True}
        )
    except RuntimeError:
        return False
    return bool((factors.perm_r == factors.perm_c).all() and (factors.U.diagonal() > 0).all())
