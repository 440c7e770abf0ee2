"""Raise the cost off the feasible set, and keep it convex. With the sides a and b of the pairs, it becomes

    cost + sum_i w_i a_i b_i + mu |Ax - b|^2 / 2,    w >= 0.

Both terms vanish at every feasible point. In the relaxation the first is positive wherever a pair overlaps, and the
second, over the equalities, turns convexity on their null space into the semidefinite Q that the kernels need.
"""

import numpy as np
import scipy.sparse as sp

from lcsoc.solver.kernels.data import QP
from lcsoc.solver.tightening.form import Tightened, from_scipy
from lcsoc.solver.tightening.penalised_hessian import PenalisedHessian
from lcsoc.solver.tightening.products import expand, find_clusters
from lcsoc.solver.tightening.reduction import reduce
from lcsoc.solver.tightening.weights import LARGEST_MU, choose_weights

# The products, and likewise the equalities, may add this many entries to Q, and this many for each entry of C.
FREE_FILL, FILL = 100_000, 30


def convexify(qp: QP, largest_mu: float = LARGEST_MU) -> Tightened | None:
    """The same rows under a cost that is higher where pairs overlap, or None if no pair can have a weight."""
    if not qp.pairs:
        return None
    Q, g, constant, A, b, S, offset = reduce(qp)
    budget, lengths = FREE_FILL + FILL * len(qp.C.value), np.diff(S.indptr).astype(float).reshape(2, -1)
    left, equalities = _cheapest(lengths.prod(axis=0), budget), _cheapest(np.diff(A.indptr) ** 2.0, budget)
    right, A, b = left + qp.pairs, A[equalities], b[equalities]
    L, R, AA = S[left], S[right], sp.csr_array(A.T @ A)

    products = expand(L, R)
    ratios = find_clusters(products, Q.diagonal() + AA.diagonal() == 0)
    if not ratios.shape[1]:
        return None
    products = products.combined(ratios)
    size = np.abs(Q.data).max(initial=0.0) or np.abs(g).max() or 1.0
    weights, mu = choose_weights(PenalisedHessian(Q / size, AA, products), largest_mu)
    if not weights.any():
        return None

    weights, mu = size * weights, size * mu
    Q = Q + mu * AA + sp.csr_array((products.terms @ weights, products[:2]), shape=Q.shape)
    w = ratios @ weights
    g = g - mu * (A.T @ b) + L.T @ (w * offset[right]) + R.T @ (w * offset[left])
    constant += mu * (b @ b) / 2 + w @ (offset[left] * offset[right])
    return Tightened(qp._replace(Q=from_scipy((Q + Q.T) / 2), g=g), float(constant))


def _cheapest(entries: np.ndarray, budget: float) -> np.ndarray:
    """The indices of as many as fit the budget. Leaving a dense row out weakens the bound, but keeps Q sparse."""
    order = np.argsort(entries, kind="stable")
    return np.sort(order[np.cumsum(entries[order]) <= budget])
