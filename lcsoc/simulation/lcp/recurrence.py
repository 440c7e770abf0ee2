"""Run x[k+1] = P z + D lam[k] with 0 <= lam[k] _|_ G z + M lam[k] >= 0, where z = (x[k], inputs[k], 1)."""

from typing import NamedTuple

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.base.balance import Balance, balance
from lcsoc.base.jit import kernel, rare_kernel, subkernel
from lcsoc.base.shapes import Array2, Array3, Flags
from lcsoc.simulation.lcp.lemke import Tableau, pivot_to_solution, rebuild, reset

EXACT, GOOD_ENOUGH = 1e-13, 1e-10  # errors relative to a gap's own terms: to keep a basis, and to accept a new one
ROUNDING = 2e-15  # of q = Gz, relative to its terms, which are large when the origin is far away
LARGEST_EXCUSE = 1e-7  # of a block's largest q: a nearly singular basis must not excuse just any error
PASSES = 4  # of pivoting from one start; each settles gaps some 1e12 times smaller than the last did


class Gaps(NamedTuple):
    """One step's problem, 0 <= lam _|_ q + M lam >= 0."""

    q: Array
    lam: Array
    units: Array  # for each block of M, its largest q; the rest is in these units, which leave M as it is
    even: Array  # q
    noise: Array  # the rounding error of q
    errors: Array  # what each lam inherits from q


class Recurrence(NamedTuple):
    """In scaled units: the caller's lam is `scaling.columns` times the one in D and M."""

    P: Array2
    D: Array2
    G: Array2
    scaling: Balance
    tableau: Tableau
    z: Array
    gaps: Gaps

    @classmethod
    def of(cls, P: Array, D: Array, G: Array, M: Array) -> "Recurrence":
        n, scaling = len(M), balance(M)
        rows, columns = scaling.rows[:, None], scaling.columns
        P, D, G, M = map(np.ascontiguousarray, (P, D * columns, rows * G, rows * M * columns))
        gaps = Gaps(np.zeros(n), np.zeros(n), np.ones(2 * n), np.zeros(n), np.zeros(n), np.zeros(n))
        return cls(P, D, G, scaling, Tableau.of(M), np.ones(P.shape[1]), gaps)


@kernel
def run(recurrence: Recurrence, x: Array2, inputs: Array2, lam: Array2, first: int, last: int) -> int:
    """Fill steps first..last-1. Return `last`, or the step that failed, with its z and gaps left in `recurrence`."""
    P, D, G, z = recurrence.P, recurrence.D, recurrence.G, recurrence.z
    scaling, tableau, gaps = recurrence.scaling, recurrence.tableau, recurrence.gaps
    nx, q, scaled = len(P), gaps.q, gaps.lam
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
        _read_lam(tableau.table, tableau.basis, q, scaled)
        if not _is_exact(tableau.M, q, scaled) and not _repivot(tableau, gaps, G, z, scaling.row_blocks):
            return k
        for i in range(len(q)):
            lam[k, i] = scaling.columns[i] * scaled[i]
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


@rare_kernel
def run_each(
    recurrence: Recurrence, x: Array3, inputs: Array3, lam: Array3, first: int, last: int, alive: Flags
) -> None:
    """`run` for each of a stack of trajectories that is still `alive`."""
    for i in range(len(x)):
        if alive[i]:
            reset(recurrence.tableau)  # so that no trajectory depends on the one before
            alive[i] = run(recurrence, x[i], inputs[i], lam[i], first, last) == last


@subkernel
def _read_lam(table: Array, basis: np.ndarray, q: Array, lam: Array) -> None:
    """Write the basis's lam, without its negative entries."""
    n = len(q)
    for i in range(n):
        total = 0.0
        if basis[i] >= n:
            for j in range(n):
                total += table[i, j] * q[j]
        lam[basis[i] - n if basis[i] >= n else basis[i]] = total if total > 0.0 else 0.0


@subkernel
def _is_exact(M: Array, q: Array, lam: Array) -> bool:
    """The quick check, with no allowance for the errors of q."""
    n, holds = len(q), True
    for i in range(n):
        w, terms = q[i], abs(q[i])
        for j in range(n):
            term = M[i, j] * lam[j]
            w, terms = w + term, terms + abs(term)
        holds &= _error(lam[i], w) <= EXACT * terms
    return holds


@subkernel
def _error(lam: float, w: float) -> float:
    """By how much a gap misses being complementary. Only the sign of lam counts, for its units are not the gap's."""
    return max(-w, w if lam > 0.0 else 0.0)


@subkernel
def _repivot(tableau: Tableau, gaps: Gaps, G: Array, z: Array, blocks: np.ndarray) -> bool:
    """Keep the basis if only rounding speaks against it. Else pivot from it, and failing that from the start."""
    M, table, basis = tableau.M, tableau.table, tableau.basis
    _measure(G, z, blocks, gaps)
    if _is_solved(tableau, blocks, gaps, EXACT):
        return True
    for _ in range(2):
        for _ in range(PASSES):
            if not pivot_to_solution(tableau, gaps.even, gaps.noise):
                break
            _read_lam(table, basis, gaps.q, gaps.lam)
            if _is_exact(M, gaps.q, gaps.lam):
                return True
            if not rebuild(tableau):
                break
            _read_lam(table, basis, gaps.q, gaps.lam)
            if _is_solved(tableau, blocks, gaps, GOOD_ENOUGH):
                return True
        reset(tableau)
    return False


@subkernel
def _measure(G: Array, z: Array, blocks: np.ndarray, gaps: Gaps) -> None:
    """Fill in the units of the blocks, and in them q and its noise. A q that is all noise becomes zero."""
    q, noise, units, even = gaps.q, gaps.noise, gaps.units, gaps.even
    for i in range(len(q)):
        units[blocks[i]] = 0.0
    for i in range(len(q)):
        terms = 0.0
        for j in range(len(z)):
            terms += abs(G[i, j] * z[j])
        noise[i] = ROUNDING * terms
        even[i] = 0.0 if abs(q[i]) <= noise[i] else q[i]
        units[blocks[i]] = max(units[blocks[i]], abs(even[i]))
    for i in range(len(q)):
        if units[blocks[i]] == 0.0:
            units[blocks[i]] = 1.0
        even[i], noise[i] = even[i] / units[blocks[i]], noise[i] / units[blocks[i]]


@subkernel
def _is_solved(tableau: Tableau, blocks: np.ndarray, gaps: Gaps, tolerance: float) -> bool:
    """Check lam on the problem itself. Each gap may be off by the errors of the terms that it is made of."""
    M, table, basis, n = tableau.M, tableau.table, tableau.basis, len(gaps.q)
    for i in range(n):
        pair, error = basis[i] - n if basis[i] >= n else basis[i], 0.0
        if basis[i] >= n:
            for j in range(n):
                error += abs(table[i, j]) * (tolerance * abs(gaps.even[j]) + gaps.noise[j])
        gaps.errors[pair] = error
    for i in range(n):
        unit = gaps.units[blocks[i]]
        w, own, inherited = gaps.q[i], abs(gaps.q[i]), 0.0
        for j in range(n):
            w += M[i, j] * gaps.lam[j]
            own += abs(M[i, j]) * gaps.lam[j]
            inherited += abs(M[i, j]) * gaps.errors[j]
        allowed = tolerance * own + unit * (gaps.noise[i] + min(inherited, LARGEST_EXCUSE))
        if not _error(gaps.lam[i], w) <= allowed < np.inf:
            return False
    return True
