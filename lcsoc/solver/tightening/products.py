"""The Hessians of the pairs' products, and the ratios of weights without which their sum cannot be convex.

A variable with no curvature, and in no equality, must have an empty row in a semidefinite matrix. That gives linear
equations in the weights. They rule some pairs out and tie others into clusters, such as the two of a friction.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from lcsoc.base.arrays import Array
from lcsoc.solver.tightening.form import CANCELLED, row_of_entries, without_noise

ROUNDS = 20  # of ruling pairs out. A longer chain of consequences is left to the search for the weights.
LEAST_RATIO = 1e-6  # a weight that the projection shrinks below this is zero but for rounding


class Products(NamedTuple):
    """The Hessian of the weighted products has `terms @ weights` at the places (row, column)."""

    row: np.ndarray
    column: np.ndarray
    terms: sp.csr_array

    def combined(self, ratios: sp.csr_array) -> "Products":
        """The same for weights = ratios @ v, as a function of v."""
        terms = without_noise(self.terms @ ratios, abs(self.terms) @ ratios)
        used = np.diff(terms.indptr) > 0
        return Products(self.row[used], self.column[used], terms[used])


def expand(L: sp.csr_array, R: sp.csr_array) -> Products:
    """The Hessian l r' + r l' for each row l of L and r of R."""
    (pairs, n), pair = L.shape, row_of_entries(L)
    partners = R[pair]  # a row for each entry of L
    entry = row_of_entries(partners)
    i, j, values = L.indices[entry].astype(np.int64), partners.indices.astype(np.int64), L.data[entry] * partners.data
    places, place = np.unique(np.concatenate((i * n + j, j * n + i)), return_inverse=True)
    terms = sp.csr_array((np.tile(values, 2), (place, np.tile(pair[entry], 2))), shape=(len(places), pairs))
    terms.eliminate_zeros()
    return Products(places // n, places % n, terms)


def find_clusters(products: Products, is_bare: np.ndarray) -> sp.csr_array:
    """Return the ratios of the weights: a row for each pair, and a column with a largest entry of 1 for each cluster.

    `is_bare` marks the variables that neither the cost nor an equality gives curvature.
    """
    row, column, terms = products
    alive = np.bincount(terms.indices, minlength=terms.shape[1]) > 0
    for _ in range(ROUNDS):
        is_flat = is_bare.copy()
        is_flat[row[(row == column) & ((terms > 0) @ alive)]] = False
        equations = terms[is_flat[row]][:, alive]
        weights = _balance(equations)
        pairs = np.flatnonzero(alive)
        alive[pairs[weights == 0]] = False
        if weights.all():
            break
    count, cluster = connected_components(abs(equations.T) @ abs(equations), directed=False)
    largest = np.zeros(count)
    np.maximum.at(largest, cluster, weights)
    kept = weights > 0
    shares = weights[kept] / largest[cluster[kept]]
    return sp.csr_array((shares, (pairs[kept], cluster[kept])), shape=(len(alive), count))[:, largest > 0]


def _balance(E: sp.csr_array) -> Array:
    """Positive weights near 1 with Ew = 0; or, where there seem to be none, zeros that mark the pairs to blame."""
    weights = np.ones(E.shape[1])
    one_signed = abs(E @ weights) == abs(E) @ weights
    weights[E[one_signed].indices] = 0.0
    if not weights.all() or not E.nnz:
        return weights
    E = E[~one_signed]
    E = sp.diags_array(1 / (abs(E) @ weights)) @ E
    # Each solve with E'E + shift I keeps the part of w in the null space, and shrinks the rest by about the shift.
    shift = 1e-12
    factors = splu(sp.csc_array(E.T @ E + shift * sp.eye_array(len(weights))))
    for _ in range(4):
        weights -= factors.solve(E.T @ (E @ weights))
    if weights.min() < LEAST_RATIO:
        return np.where(weights < LEAST_RATIO, 0.0, weights)
    weights[E[abs(E @ weights) > CANCELLED * (abs(E) @ weights)].indices] = 0.0
    return weights
