"""Expand the rows of a mode in powers of 1 / s. The first term of each tells its sign just after now."""

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.base.jit import subkernel
from lcsoc.simulation.exact.kernels.data import ELASTIC, LAGS, NEVER, PLAIN, Model, Modes, Series
from lcsoc.simulation.exact.kernels.modes import clear


@subkernel
def expand(model: Model, modes: Modes, slot: int, z: Array, series: Series, tolerance: float, last: int) -> None:
    """Up to the order `last`, with z[k + 1] = M z[k] + D p[k], and z0 added at k = 0.

    A term within `tolerance` of the size of its parts counts as zero.
    """
    rows, feed, P, code = modes.rows[slot], modes.feed[slot], modes.P[slot], modes.code[slot]
    now, out, p, nz, n = series.now, series.out, series.p, len(z), len(model.kind)
    clear(now[0])
    clear(now[1])
    for r in range(len(rows)):
        series.order[r], series.sign[r], series.impulses[r] = NEVER, 0.0, 0.0
    has_begun = False
    for k in range(LAGS + 1 - len(P), last + 1):
        is_fed = k <= LAGS and _feed(P[LAGS - k], z, series.scale, tolerance, p)
        has_begun = has_begun or is_fed or k > 0
        for r in range(len(rows)):
            if r >= nz and k > 0 and not _is_awaited(model, series, r - nz):
                continue
            value, size = 0.0, 0.0
            for j in range(nz * has_begun):
                value += rows[r, j] * now[0, j]
                size += abs(rows[r, j]) * now[1, j]
            for i in range(n * is_fed):
                value += feed[r, i] * p[0, i]
                size += abs(feed[r, i]) * p[1, i]
            out[0, r], out[1, r] = value, size
        for i in range(n * (k == LAGS)):
            if model.kind[i] == ELASTIC and code[n + i] and not code[i]:
                out[0, nz + i] += model.factor[i] * dot(model.S[nz + n + i], z)
        _note(series, k, tolerance)
        for j in range(nz):
            now[0, j], now[1, j] = out[0, j] + z[j] * (k == 0), out[1, j] + series.scale[j] * (k == 0)
            if k >= 0:
                series.terms[k, 0, j], series.terms[k, 1, j] = now[0, j], now[1, j]


@subkernel
def _is_awaited(model: Model, series: Series, row: int) -> bool:
    """Whether the sign of this row, counted from the first guard, is needed and still unknown."""
    n = len(model.kind)
    is_needed = row < n or row >= 3 * n or (row < 2 * n and model.kind[row - n] != PLAIN)
    return bool(is_needed and series.order[len(series.scale) + row] == NEVER)


@subkernel
def dot(row: Array, z: Array) -> float:
    total = 0.0
    for j in range(len(z)):
        total += row[j] * z[j]
    return total


@subkernel
def size_of(row: Array, scale: Array) -> float:
    total = 0.0
    for j in range(len(scale)):
        total += abs(row[j]) * scale[j]
    return total


@subkernel
def _feed(P: Array, z: Array, scale: Array, tolerance: float, p: Array) -> bool:
    is_fed = False
    for i in range(len(P)):
        value, size = dot(P[i], z), size_of(P[i], scale)
        is_real = abs(value) > tolerance * size
        p[0, i], p[1, i], is_fed = value * is_real, size * is_real, is_fed or is_real
    return is_fed


@subkernel
def _note(series: Series, k: int, tolerance: float) -> None:
    for r in range(len(series.order)):
        value = series.out[0, r]
        if abs(value) > tolerance * series.out[1, r]:
            if series.order[r] == NEVER:
                series.order[r], series.sign[r] = k, np.sign(value)
            if k == 0:
                series.impulses[r] = value
