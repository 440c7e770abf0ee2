"""Run x[k+1] = P z + D lam[k] with 0 <= lam[k] _|_ G z + M lam[k] >= 0, where z = (x[k], inputs[k], 1)."""

from typing import NamedTuple

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.base.jit import kernel, subkernel
from lcsoc.solver.lcp.lemke import Tableau, pivot_to_solution, reset

EXACT, GOOD_ENOUGH = 1e-13, 1e-10  # relative errors: to keep a basis, and to accept a new one


class Recurrence(NamedTuple):
    """In scaled units: the caller's lam is `scale` times the one in D and M."""

    P: Array
    D: Array
    G: Array
    scale: Array
    tableau: Tableau
    z: Array
    q: Array
    lam: Array

    @classmethod
    def of(cls, P: Array, D: Array, G: Array, M: Array) -> "Recurrence":
        rows, columns = np.ones(len(M)), np.ones(len(M))
        for _ in range(10):
            size = np.abs(rows[:, None] * M * columns)
            for factors, axis in (rows, 1), (columns, 0):
                largest = size.max(axis=axis, initial=0.0)
                factors /= np.sqrt(np.where(largest > 0, largest, 1.0))
        P, D, G, M = map(np.ascontiguousarray, (P, D * columns, rows[:, None] * G, rows[:, None] * M * columns))
        return cls(P, D, G, columns, Tableau.of(M), np.ones(P.shape[1]), np.zeros(len(M)), np.zeros(len(M)))


@kernel
def run(recurrence: Recurrence, x: Array, inputs: Array, lam: Array, first: int, last: int) -> int:
    """Fill steps first..last-1. Return `last`, or the step that failed, with its z and q left in `recurrence`."""
    P, D, G, scale, tableau, z, q, scaled = recurrence
    nx = len(P)
    for k in range(first, last):
        for j in range(nx):
            z[j] = x[k, j]
        for j in range(inputs.shape[1]):
            z[nx + j] = inputs[k, j]
        for i in range(len(q)):
            total = 0.0
            for j in range(len(z)):
                total += G[i, j] * z[j]
            q[i] = total
        if not _basis_solves(tableau.M, tableau.table, tableau.basis, q, scaled, EXACT) and not _repivot(
            tableau, q, scaled
        ):
            return k
        for i in range(len(q)):
            lam[k, i] = scale[i] * scaled[i]
        for i in range(nx):
            total = 0.0
            for j in range(len(z)):
                total += P[i, j] * z[j]
            for j in range(len(q)):
                total += D[i, j] * scaled[j]
            if not abs(total) < 1e300:
                return k
            x[k + 1, i] = total
    return last


@subkernel
def _repivot(tableau: Tableau, q: Array, lam: Array) -> bool:
    """Pivot from the last step's basis, and failing that from the start."""
    for _ in range(2):
        if pivot_to_solution(tableau, q) and _basis_solves(
            tableau.M, tableau.table, tableau.basis, q, lam, GOOD_ENOUGH
        ):
            return True
        reset(tableau)
    return False


@subkernel
def _basis_solves(M: Array, table: Array, basis: np.ndarray, q: Array, lam: Array, tolerance: float) -> bool:
    """Write the basis's lam, and check it on the problem itself."""
    n, size = len(q), 0.0
    for i in range(n):
        total = 0.0
        if basis[i] >= n:
            for j in range(n):
                total += table[i, j] * q[j]
        total = total if total > 0.0 else 0.0
        lam[basis[i] - n if basis[i] >= n else basis[i]] = total
        size = max(size, total + abs(q[i]))
    solves = True
    for i in range(n):
        w = q[i]
        for j in range(n):
            w += M[i, j] * lam[j]
        solves &= abs(w if w < lam[i] else lam[i]) <= tolerance * size
    return solves
