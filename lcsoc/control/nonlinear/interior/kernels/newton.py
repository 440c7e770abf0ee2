"""Newton's step for the barrier problem, from one Cholesky factorisation.

With the slacks and the multipliers eliminated, the matrix is K = H + Sigma + J'WJ, where W is large on the equalities.
It is positive definite just if H + Sigma is so along the constraints. Otherwise delta times the identity is added.
"""

import math

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.base.jit import subkernel
from lcsoc.control.nonlinear.interior.kernels.data import Box, Point, Skyline, Stages, State, Work

SOFTNESS = 1e-9  # of an equality, in its unit: 1 / W. It also stands in for rank where the Jacobian has none
FIRST_DELTA, LEAST_DELTA, MOST_DELTA = 1e-4, 1e-12, 1e12
RISE, FALL = 8.0, 3.0  # of delta, after a failed factorisation and from one step to the next
PIVOT = 1e-15  # of its diagonal entry: a smaller one is rounding error


@subkernel
def lagrangian_gradient(stages: Stages, y: Array, cost_weight: float, gradient: Array) -> None:
    """Of cost_weight f - y'(c - s), by v."""
    (N, width), m = stages.z.shape, len(stages.jacobian_start) - 1
    n = len(gradient) - len(y)
    for j in range(n):
        gradient[j] = 0.0
    for k in range(N):
        variables, outputs = stages.variables[k], stages.outputs[k]
        for a in range(width):
            gradient[variables[a]] += cost_weight * outputs[1 + m + a]
        for i in range(m):
            gradient[n + k * m + i] = y[k * m + i]
            for p in range(stages.jacobian_start[i], stages.jacobian_start[i + 1]):
                gradient[variables[stages.jacobian_column[p]]] -= y[k * m + i] * outputs[1 + m + width + p]


@subkernel
def newton_step(stages: Stages, box: Box, point: Point, work: Work, K: Skyline, state: State, step: Point) -> bool:
    """Write the step of v and y, from `work.residual` and `work.sigma`. Return whether any delta gave a factor."""
    m, n, softness = len(stages.jacobian_start) - 1, len(K.first), 1.0 if state.is_restoring else SOFTNESS
    delta = 0.0
    while True:
        for r in range(len(point.y)):
            j, c = n + r, stages.outputs[r // m, 1 + r % m]
            give = softness * box.unit[j] ** 2
            work.row_target[r] = point.v[j] - c - (give * point.y[r] if state.is_restoring else 0.0)
            if box.lower[j] < box.upper[j]:
                stiffness = work.sigma[j] + (delta + LEAST_DELTA) / box.unit[j] ** 2
                give += 1 / stiffness
                work.row_target[r] -= work.residual[j] / stiffness
            work.row_weight[r] = 1 / give
        _assemble(stages, box, work, K, delta)
        if _factorise(K):
            break
        delta = (
            RISE * delta if delta else max(state.last_delta / FALL, LEAST_DELTA) if state.last_delta else FIRST_DELTA
        )
        if delta > MOST_DELTA:
            return False
    state.delta, state.last_delta = delta, delta if delta else state.last_delta
    state.most_delta = max(state.most_delta, delta)

    dv, first = step.v, 1 + m + stages.z.shape[1]
    for j in range(n):
        dv[j] = -work.residual[j]
    for r in range(len(point.y)):
        k, i, pull = r // m, r % m, work.row_weight[r] * work.row_target[r]
        for p in range(stages.jacobian_start[i], stages.jacobian_start[i + 1]):
            dv[stages.variables[k, stages.jacobian_column[p]]] += pull * stages.outputs[k, first + p]
    for j in range(n):
        dv[j] = dv[j] if box.lower[j] < box.upper[j] else 0.0
    _solve(K, dv)
    for r in range(len(point.y)):
        k, i, j, change = r // m, r % m, n + r, 0.0
        for p in range(stages.jacobian_start[i], stages.jacobian_start[i + 1]):
            change += stages.outputs[k, first + p] * dv[stages.variables[k, stages.jacobian_column[p]]]
        step.y[r] = work.row_weight[r] * (work.row_target[r] - change)
        given = softness * box.unit[j] ** 2 * (step.y[r] + (point.y[r] if state.is_restoring else 0.0))
        dv[j] = change + stages.outputs[k, 1 + i] - point.v[j] + given if box.lower[j] < box.upper[j] else 0.0
        if work.sigma[j] * box.unit[j] ** 2 > 1:  # beside a bound, the sum above is all rounding error
            dv[j] = -(work.residual[j] + step.y[r]) / (work.sigma[j] + (delta + LEAST_DELTA) / box.unit[j] ** 2)
    return True


@subkernel
def _assemble(stages: Stages, box: Box, work: Work, K: Skyline, delta: float) -> None:
    """A fixed variable gets a row and a column of the identity."""
    (N, width), m, values = stages.z.shape, len(stages.jacobian_start) - 1, K.values
    first = 1 + m + width
    second = first + len(stages.jacobian_column)
    for p in range(len(values)):
        values[p] = 0.0
    for k in range(N):
        variables, outputs = stages.variables[k], stages.outputs[k]
        for p in range(len(stages.hessian_row)):
            a, b = variables[stages.hessian_row[p]], variables[stages.hessian_column[p]]
            values[K.offset[max(a, b)] + min(a, b)] += outputs[second + p]
        for i in range(m):
            for p in range(stages.jacobian_start[i], stages.jacobian_start[i + 1]):
                a, weighted = variables[stages.jacobian_column[p]], work.row_weight[k * m + i] * outputs[first + p]
                for q in range(stages.jacobian_start[i], p + 1):
                    b = variables[stages.jacobian_column[q]]
                    values[K.offset[max(a, b)] + min(a, b)] += weighted * outputs[first + q]
    for j in range(len(K.first)):
        diagonal = K.offset[j] + j
        values[diagonal] += work.sigma[j] + (delta + LEAST_DELTA) / box.unit[j] ** 2
        values[diagonal] = values[diagonal] if box.lower[j] < box.upper[j] else np.inf


@subkernel
def _factorise(K: Skyline) -> bool:
    """In place, with the inverse of the factor's diagonal. An infinite diagonal entry cuts its variable out."""
    values = K.values
    for i in range(len(K.first)):
        own = K.offset[i]
        pivot = values[own + i]
        for j in range(K.first[i], i):
            other, total = K.offset[j], values[own + j]
            for p in range(max(K.first[i], K.first[j]), j):
                total -= values[own + p] * values[other + p]
            values[own + j] = total * values[other + j]
            pivot -= values[own + j] ** 2
        if not (pivot > PIVOT * values[own + i] or pivot == np.inf):
            return False
        values[own + i] = 1 / math.sqrt(pivot)
    return True


@subkernel
def _solve(K: Skyline, x: Array) -> None:
    values, n = K.values, len(K.first)
    for i in range(n):
        total = x[i]
        for j in range(K.first[i], i):
            total -= values[K.offset[i] + j] * x[j]
        x[i] = total * values[K.offset[i] + i]
    for i in range(n - 1, -1, -1):
        x[i] *= values[K.offset[i] + i]
        for j in range(K.first[i], i):
            x[j] -= values[K.offset[i] + j] * x[i]
