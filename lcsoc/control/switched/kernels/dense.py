"""A dual active-set method for small dense QPs: min y'Hy with y[0] = 1 and rows @ y <= 0.

With H = LL' on the unknowns v and w = L'v + d, it seeks the shortest w (Goldfarb and Idnani). Where H is singular,
proximal steps take its place.
"""

import math

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.base.jit import subkernel
from lcsoc.control.switched.kernels.data import RULE_CUTS, WORK, Dense, Trail, int64

SLACK = 1e-10  # of the terms of a row: a smaller violation is rounding error
PROXIMAL = 1e-4  # the curvature given to a flat direction, in the units of the problem
CANCELLED = 1e-13  # of its diagonal entry: a smaller pivot is zero
DEPENDENT = 1e-20  # the squared sine of the angle at which a row lies in the span of others
SETTLED = 1e-7  # of its unit: a proximal step that moves no unknown by more is the last
PROXIMAL_STEPS = 40
SOLVED, CUT, STUCK = range(3)
SHIFT, CURVATURE, CENTRE, POINT, MULTIPLIER, DIRECTION = range(6)  # in `Dense.vectors`


@subkernel
def minimum(trail: Trail, dense: Dense, H: Array, n: int, m: int, units: Array, unit: float, cutoff: float) -> float:
    """Over n unknowns and the first m rows. It is inf if infeasible or above `cutoff`, and -inf if not found."""
    y, curvature, centre = trail.y, dense.vectors[CURVATURE], dense.vectors[CENTRE]
    is_singular = _factor(H, n, units, unit, dense.L, curvature)
    trail.counts[WORK] += 150 + n * n * (n + 12) // 8
    for i in range(n):
        centre[i] = 0.0
    for _ in range(PROXIMAL_STEPS):
        outcome = _shortest(trail, dense, H, n, m, math.inf if is_singular else cutoff)
        if outcome == CUT:
            return math.inf
        if outcome == STUCK:
            break
        has_settled = True
        for i in range(n):
            if curvature[i] > 0 and abs(y[i + 1] - centre[i]) > SETTLED * (units[i + 1] + abs(centre[i])):
                has_settled = False
            centre[i] = y[i + 1]
        if has_settled:
            value = 0.0
            for i in range(n + 1):
                value += y[i] * (2 * _dot(H[i], y, i) + H[i, i] * y[i])
            return value
    return -math.inf


@subkernel
def _dot(a: Array, b: Array, n: int) -> float:
    total = 0.0
    for i in range(n):
        total += a[i] * b[i]
    return total


@subkernel
def _factor(H: Array, n: int, units: Array, unit: float, L: Array, curvature: Array) -> bool:
    """LL' = H + diag(curvature), from the lower triangle. Return whether any curvature was needed."""
    is_singular = False
    for i in range(n):
        for j in range(i):
            L[i, j] = (H[i + 1, j + 1] - _dot(L[i], L[j], j)) / L[j, j]
        pivot, flat = H[i + 1, i + 1] - _dot(L[i], L[i], i), PROXIMAL * unit / units[i + 1] ** 2
        noise, curvature[i] = CANCELLED * H[i + 1, i + 1], 0.0
        if pivot <= max(noise, PROXIMAL * flat):
            curvature[i], is_singular = max(flat, noise) - min(pivot, 0.0), True
        L[i, i] = math.sqrt(pivot + curvature[i])
    return is_singular


@subkernel
def _shortest(trail: Trail, dense: Dense, H: Array, n: int, m: int, cutoff: float) -> int:
    """One strictly convex QP. Overwrites `trail.y`."""
    L, y, vectors, count = dense.L, trail.y, dense.vectors, int64(0)
    d, w = vectors[SHIFT], vectors[POINT]
    for i in range(n):
        d[i], w[i] = (H[i + 1, 0] - vectors[CURVATURE, i] * vectors[CENTRE, i] - _dot(L[i], d, i)) / L[i, i], 0.0
    lowest = H[0, 0] - _dot(d, d, n) - SLACK * abs(H[0, 0])
    for _ in range(10 * (n + m) + 10):
        if lowest + _dot(w, w, n) > cutoff:
            return CUT
        for i in range(n):
            y[i + 1] = w[i] - d[i]
        for i in range(n - 1, -1, -1):
            y[i + 1] /= L[i, i]
            for j in range(i):
                y[j + 1] -= L[i, j] * y[i + 1]
        trail.counts[WORK] += 50 + n * (m // 2 + n + 4 * count) + 3 * m
        row = _most_violated(trail, dense.active, count, n, m)
        if row < 0:
            return SOLVED
        count = _enter(trail, dense, row, count, n)
        if count < 0:
            return CUT
    return STUCK


@subkernel
def _most_violated(trail: Trail, active: np.ndarray, count: int, n: int, m: int) -> int:
    rows, y, worst, found = trail.rows, trail.y, 0.0, -1
    per_step = trail.cuts.shape[1] - RULE_CUTS
    per_node = (len(y) - 1) // len(trail.cuts)
    for step in range(m // max(per_step, 1)):
        width = min(n + 1, len(y) - (len(trail.cuts) - 1 - step) * per_node)
        for row in range(step * per_step, (step + 1) * per_step):
            if trail.norms[row] == 0:
                continue
            excess = _dot(rows[row], y, width)
            if excess > worst * trail.norms[row]:
                terms = 0.0
                for j in range(width):
                    terms += abs(rows[row, j] * y[j])
                is_new = excess > SLACK * (terms + trail.norms[row])
                for j in range(count):
                    is_new = is_new and active[j] != row
                if is_new:
                    worst, found = excess / trail.norms[row], row
    return found


@subkernel
def _enter(trail: Trail, dense: Dense, row: int, count: int, n: int) -> int:
    """Make a row active, and drop those whose multipliers reach 0. Return how many are active, or -1 if infeasible."""
    normals, basis, R, active = dense.normals, dense.basis, dense.R, dense.active
    w, multiplier, r = dense.vectors[POINT], dense.vectors[MULTIPLIER], dense.vectors[DIRECTION]
    for i in range(n):
        normals[count, i] = (trail.rows[row, i + 1] - _dot(dense.L[i], normals[count], i)) / dense.L[i, i]
    active[count], multiplier[count] = row, 0.0
    excess, size = _dot(trail.rows[row], trail.y, n + 1), _dot(normals[count], normals[count], n)
    while True:
        length = _orthogonalise(dense, count, n)
        is_free = count < n and length * length > DEPENDENT * size
        step, leaving = excess / length**2 if is_free else math.inf, -1
        for j in range(count - 1, -1, -1):
            r[j] = R[count, j]
            for i in range(j + 1, count):
                r[j] -= R[i, j] * r[i]
            r[j] /= R[j, j]
            if r[j] > 0 and (r[j] * R[j, j]) ** 2 > DEPENDENT * size and multiplier[j] < step * r[j]:
                step, leaving = multiplier[j] / r[j], j
        if not step < math.inf:
            per_step = trail.cuts.shape[1] - RULE_CUTS
            for j in range(count + 1):
                if j == count or (r[j] * R[j, j]) ** 2 > DEPENDENT * size:
                    trail.cuts[active[j] // per_step, active[j] % per_step] = True
            return -1
        for j in range(count):
            multiplier[j] = max(multiplier[j] - step * r[j], 0.0)
        multiplier[count] += step
        if is_free:
            excess -= step * length**2
            for i in range(n):
                w[i] -= step * length * basis[count, i]
        if leaving < 0:
            return count + 1
        for j in range(leaving, count):
            active[j], multiplier[j] = active[j + 1], multiplier[j + 1]
            for i in range(n):
                normals[j, i] = normals[j + 1, i]
        count -= 1
        for j in range(leaving, count):
            _orthogonalise(dense, j, n)
        trail.counts[WORK] += 3 * n * count * (count - leaving + 1)


@subkernel
def _orthogonalise(dense: Dense, j: int, n: int) -> float:
    """Row j of the basis and of R, by Gram and Schmidt done twice. Return the length of what is new."""
    basis, R = dense.basis, dense.R
    for i in range(n):
        basis[j, i] = dense.normals[j, i]
    for sweep in range(2):
        for other in range(j):
            share = _dot(basis[other], basis[j], n)
            R[j, other] = R[j, other] + share if sweep else share
            for i in range(n):
                basis[j, i] -= share * basis[other, i]
    length = R[j, j] = math.sqrt(_dot(basis[j], basis[j], n))
    if length > 0:
        for i in range(n):
            basis[j, i] /= length
    return float(length)
