"""Expand the rows of a mode in powers of 1 / s. The first term of each tells its sign just after now."""

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.base.jit import subkernel
from lcsoc.simulation.exact.kernels.data import ELASTIC, LAGS, NEVER, PLAIN, ModeCache, Model, Series
from lcsoc.simulation.exact.kernels.modes import clear


@subkernel
def expand(model: Model, modes: ModeCache, slot: int, z: Array, series: Series, tolerance: float, last: int) -> None:
    """Up to the order `last`, with z[k + 1] = M z[k] + D p[k], and z0 added at k = 0.

    A term within `tolerance` of the size of its parts counts as zero.
    """
    rows, feed, P, code = modes.rows[slot], modes.feed[slot], modes.P[slot], modes.code[slot]
    now, out, p, nz, n = series.now, series.out, series.p, len(z), len(model.kind)
    used, kind, order = modes.used[slot], model.kind, series.order
    clear(now[0])
    clear(now[1])
    for r in range(len(rows)):
        series.order[r], series.sign[r], series.impulses[r] = NEVER, 0.0, 0.0
    has_begun = False
    for k in range(LAGS + 1 - modes.depth[slot], last + 1):
        is_fed = k <= LAGS and _feed(P[LAGS - k], z, series.scale, tolerance, p)
        has_begun = has_begun or is_fed or k > 0
        if not has_begun and k < 0:
            continue
        for r in range(len(rows)):
            if r >= nz and k > 0 and (order[r] != NEVER or not _is_needed(kind, r - nz)):
                continue
            value, size = 0.0, 0.0
            for place in range(1, used[r, 0] + 1):
                j = used[r, place]
                value += rows[r, j] * now[0, j]
                size += abs(rows[r, j]) * now[1, j]
            for i in range(n * is_fed):
                value += feed[r, i] * p[0, i]
                size += abs(feed[r, i]) * p[1, i]
            if k == LAGS and nz <= r < nz + n and kind[r - nz] == ELASTIC and code[n + r - nz] and not code[r - nz]:
                value += model.factor[r - nz] * dot(model.S[r + n], z)
            out[0, r], out[1, r] = value, size
            if abs(value) > tolerance * size:
                if order[r] == NEVER:
                    order[r], series.sign[r] = k, np.sign(value)
                if k == 0:
                    series.impulses[r] = value
        for j in range(nz):
            now[0, j], now[1, j] = out[0, j] + z[j] * (k == 0), out[1, j] + series.scale[j] * (k == 0)
            if k >= 0:
                series.terms[k, 0, j], series.terms[k, 1, j] = now[0, j], now[1, j]


@subkernel
def _is_needed(kind: np.ndarray, row: int) -> bool:
    """Whether more than the impulse of this row, counted from the first guard, matters."""
    n = len(kind)
    return bool(row < n or row >= 3 * n or (row < 2 * n and kind[row - n] != PLAIN))


@subkernel
def dot(row: Array, z: Array) -> float:
    total = 0.0
    for j in range(len(z)):
        total += row[j] * z[j]
    return total


@subkernel
def sparse_dot(row: Array, used: np.ndarray, z: Array) -> float:
    total = 0.0
    for place in range(1, used[0] + 1):
        total += row[used[place]] * z[used[place]]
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
        value, size = 0.0, 0.0
        for j in range(len(z)):
            if P[i, j] != 0.0:
                value, size = value + P[i, j] * z[j], size + abs(P[i, j]) * scale[j]
        is_real = abs(value) > tolerance * size
        p[0, i], p[1, i], is_fed = value * is_real, size * is_real, is_fed or is_real
    return is_fed
