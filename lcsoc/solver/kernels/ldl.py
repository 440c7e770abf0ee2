"""Factorise and solve K = [Q + sigma I, C'; C, -D] = L diag(d) L' on a fixed pattern.

For D > 0, K is quasi-definite, so every order of elimination works without pivoting. A row with
D = inf drops out of the system, which is how one pattern serves every working set.
"""

from typing import NamedTuple

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.base.jit import rare_kernel, subkernel
from lcsoc.base.shapes import Array2, Ints
from lcsoc.solver.kernels.data import QP, Indices, copy, int64
from lcsoc.solver.kernels.panels import gather_panels
from lcsoc.solver.kernels.pattern import Pattern

# On a grid that is f times as fine, the multipliers are 1 / f times as large, and what the regularisation lets each
# step slip adds up over 1 / f times as many. So the kernels' constants, which suit up to LONG nodes, shrink with f.
LONG, FINEST = 20_000, 1e-2


class Kkt(NamedTuple):
    pattern: Pattern
    slots: Indices  # per entry of Q, and then of C
    coupling: Indices  # per pair: the slot between its two rows
    constant: Array  # per slot: the entries of Q and C
    values: Array  # per slot: K before `factorise`, and L diag(d) after it
    row_diagonal: Array  # the end of `values`, which is -D
    L: Array
    inverse_pivot: Array  # per node
    panels: Array2  # scratch
    factorisations: Ints  # a counter
    fineness: float

    @classmethod
    def prepare(cls, qp: QP, pattern: Pattern, slots: Indices) -> "Kkt":
        """Allocate the factors. `slots` are those of the entries of Q, C and the pairs."""
        entries, size, fixed = len(pattern.row), len(pattern.order), len(slots) - qp.pairs
        constant, values = np.empty(entries + size), np.empty(entries + size)
        factors = values, values[entries + len(qp.g) :], np.empty(entries), np.empty(size)
        panels, counter = np.zeros((4, 0 if len(pattern.updates) else size)), np.zeros(1, np.int64)
        fineness = min(max(LONG / size, FINEST), 1.0)
        return cls(pattern, slots[:fixed], slots[fixed:], constant, *factors, panels, counter, fineness)


@subkernel
def load(kkt: Kkt, n: int, sigma: float) -> None:
    """Start a new K with D = 0. The caller then sets `kkt.row_diagonal`."""
    copy(kkt.constant, kkt.values)
    diagonal = kkt.values[len(kkt.L) :]
    for j in range(n):
        diagonal[j] += sigma


@subkernel
def factorise(kkt: Kkt, n: int, sigma: float, delta: float) -> int:
    """Factorise `kkt.values` in place, and return the number of negative pivots.

    With delta > 0 the caller vouches that K is quasi-definite and D >= delta. Pivots that rounding took
    past their known bounds, sigma and -delta, are then put right.
    """
    order, start, updates = kkt.pattern.order, kkt.pattern.start, kkt.pattern.updates
    values, L = kkt.values, kkt.L
    diagonal = values[len(L) :]
    kkt.factorisations[0] += 1
    negative, done = 0, 0
    for k in range(len(order)):
        node = order[k]
        if not len(updates):
            gather_panels(kkt.pattern, values, L, kkt.panels, k)
        pivot = diagonal[node]
        if delta > 0.0:
            pivot = max(abs(pivot), sigma) if node < n else -max(abs(pivot), delta)
        negative += pivot < 0.0
        inverse = kkt.inverse_pivot[node] = 1.0 / pivot
        begin, end = int64(start[k]), int64(start[k + 1])
        if len(updates):
            for p in range(begin, end):
                L[p] = multiplier = values[p] * inverse
                for q in range(p, end):
                    values[updates[done]] -= multiplier * values[q]
                    done += 1
        else:
            for p in range(begin, end):
                L[p] = values[p] * inverse
    return negative


@subkernel
def solve(kkt: Kkt, vector: Array) -> None:
    """Overwrite `vector` with the solution of K z = vector."""
    row, column, L = kkt.pattern.row, kkt.pattern.column, kkt.L
    for p in range(len(L)):
        vector[row[p]] -= L[p] * vector[column[p]]
    start, order, p = kkt.pattern.start, kkt.pattern.order, len(L)
    for k in range(len(vector) - 1, -1, -1):
        total = vector[order[k]] * kkt.inverse_pivot[order[k]]
        while p > start[k]:  # the entry found last comes last, so that the others need not wait for it
            p -= 1
            total -= L[p] * vector[row[p]]
        vector[order[k]] = total


@subkernel
def invert_on_pattern(kkt: Kkt) -> None:
    """Overwrite `kkt.values` with those entries of Z = inv(K) that have a slot (Takahashi's recurrence).

    Z[i, k] = -sum_j Z[i, j] L[j, k], and Z[k, k] = 1 / d[k] - sum_j Z[j, k] L[j, k].
    """
    order, rank, start, row = kkt.pattern.order, kkt.pattern.rank, kkt.pattern.start, kkt.pattern.row
    Z, L = kkt.values, kkt.L
    diagonal = Z[len(L) :]
    for k in range(len(order) - 1, -1, -1):
        begin, end = int64(start[k]), int64(start[k + 1])
        total = kkt.inverse_pivot[order[k]]
        for p in range(begin, end):
            Z[p] = -L[p] * diagonal[row[p]]
        for p in range(begin, end):
            source, entry = int64(start[rank[row[p]]]), Z[p]
            for q in range(p + 1, end):
                while row[source] != row[q]:
                    source += 1
                entry -= L[q] * Z[source]
                Z[q] -= L[p] * Z[source]
            Z[p] = entry
            total -= L[p] * entry
        diagonal[order[k]] = total


@rare_kernel
def is_definite(kkt: Kkt) -> bool:
    """Factorise `kkt.values` as they are, and return whether every pivot is positive."""
    factorise(kkt, int64(0), 0.0, 0.0)
    positive = True
    for inverse in kkt.inverse_pivot:
        positive &= 0.0 < inverse < np.inf
    return positive


@rare_kernel
def invert(kkt: Kkt) -> None:
    """`invert_on_pattern`, for Python."""
    invert_on_pattern(kkt)
