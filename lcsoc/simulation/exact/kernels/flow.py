"""Follow a mode over a stride so short that each guard is a polynomial, and find where the first turns negative."""

import math

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.base.jit import subkernel
from lcsoc.simulation.exact.kernels.data import NEVER, TERMS, Course, Model, Series
from lcsoc.simulation.exact.kernels.modes import copy
from lcsoc.simulation.exact.kernels.series import dot, size_of, sparse_dot

CLEAR = 4.0  # times the tolerance: a guard that lay at zero has left it for certain
MAX_APPROACHES = 500  # to one root; a simple one takes about six


@subkernel
def set_taylor(M: Array, used: np.ndarray, nx: int, z: Array, stride: float, taylor: Array) -> None:
    """Row k becomes (M stride)^k z / k!, so that z(f stride) is their sum with the weights f^k."""
    copy(taylor[0], z)
    for k in range(1, TERMS):
        factor = stride / k
        for i in range(nx):
            taylor[k, i] = factor * sparse_dot(M[i], used[i], taylor[k - 1])


@subkernel
def widen_scale(M: Array, nx: int, taylor: Array, fraction: float, stride: float, scale: Array) -> None:
    """By the parts that make up z over this fraction of the stride."""
    for i in range(nx):
        size = 0.0
        for k in range(TERMS - 1, -1, -1):
            size = size * fraction + abs(taylor[k, i])
        parts = 0.0
        for j in range(len(scale)):
            parts += abs(M[i, j] * taylor[0, j])
        scale[i] = max(max(scale[i], size), parts * fraction * stride)


@subkernel
def exit_of(
    row: Array, used: np.ndarray, order: int, is_fresh: bool, series: Series, course: Course, limit: float
) -> float:
    """The fraction of the stride at which the guard turns negative, if that is below `limit`.

    In a fresh mode, the terms before the guard's `order` are rounding, and are divided out.
    """
    c = course.guard
    first = order - 1 if is_fresh and order != NEVER else 0
    for k in range(TERMS):
        c[k] = sparse_dot(row, used, course.taylor[k + first]) if k + first < TERMS else 0.0
    if order == NEVER:
        lowest = 0.0
        for k in range(TERMS):
            lowest = max(lowest, _parts(row, course.taylor[k]))
        c[0] += CLEAR * series.tolerance[0] * max(lowest, size_of(row, series.scale))
    return _first_root(c, limit)


@subkernel
def _parts(row: Array, z: Array) -> float:
    total = 0.0
    for j in range(len(z)):
        total += abs(row[j] * z[j])
    return total


@subkernel
def _first_root(c: Array, limit: float) -> float:
    """Step to the root of a parabola that lies below the polynomial. That passes no root, however brief the dip."""
    lowest, bend = c[0], 0.0
    for k in range(1, TERMS):
        lowest += min(c[k], 0.0)
        bend -= k * (k - 1) * min(c[k], 0.0)
    if lowest >= 0.0:
        return limit
    f = 0.0
    for _ in range(MAX_APPROACHES):
        value, slope = 0.0, 0.0
        for k in range(TERMS - 1, -1, -1):
            value, slope = value * f + c[k], slope * f + value
        if value <= 0.0:
            break
        if slope >= 0.0 and bend == 0.0:
            return limit
        root = math.hypot(slope, math.sqrt(2 * bend) * math.sqrt(value))
        ahead = f + (2 * value / (root - slope) if slope < 0.0 else (root + slope) / bend)
        if ahead >= limit:
            return limit
        if not ahead > f:
            break
        f = ahead
    return f


@subkernel
def move(model: Model, rows: Array, course: Course, fraction: float, stride: float, step: int, area: Array) -> None:
    """Take z along the stride, and add to the step's means."""
    z, taylor, nx, n = course.z, course.taylor, model.nx, len(model.kind)
    for j in range(len(z)):
        value, mean = 0.0, 0.0
        for k in range(TERMS - 1, -1, -1):
            value, mean = value * fraction + taylor[k, j], mean * fraction + taylor[k, j] / (k + 1)
        z[j], area[j] = value, mean * fraction * stride / course.h[step]
    for j in range(nx):
        course.means[step, j] += area[j]
    for i in range(n):
        course.means[step, nx + i] += dot(rows[len(z) + 2 * n + i], area[: len(z)])
