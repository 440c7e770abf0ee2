"""Solve the equations of one mode for lam, differentiating those that do not hold it yet."""

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.base.jit import subkernel
from lcsoc.simulation.exact.kernels.data import ELASTIC, GATED, LAGS, LOOSE, REGULAR, SINGULAR, STATIC, ModeCache, Model

CANCELLED = 1e-12  # a sum this small beside its terms is rounding, and must not pass for a coupling
SETTLING, GROWING = 6, 12  # steps of the power method before the growth is measured, and while it is


@subkernel
def slot_of(model: Model, modes: ModeCache, code: np.ndarray) -> int:
    """Where the mode is, until the next call. It is built if need be."""
    slot = 0
    for bit in code:
        slot = (2 * slot + bit) % len(modes.sort)
    is_there = modes.sort[slot] >= 0
    for j in range(len(code)):
        is_there = is_there and modes.code[slot, j] == code[j]
        modes.code[slot, j] = code[j]
    if not is_there:
        _apply_flags(model, code, modes.S)
        _set_equations(model, code, modes.S, modes.equations)
        modes.sort[slot] = _eliminate(modes, slot)
        if modes.sort[slot] == REGULAR:
            _substitute(model, modes, code, slot)
            _index(modes, slot)
            modes.rate[slot] = _rate(modes.rows[slot], modes.used[slot], model.nx, modes.powers)
    return slot


@subkernel
def _is_active(model: Model, code: np.ndarray, i: int) -> bool:
    return bool(code[i] and not _is_shut(model, code, i))


@subkernel
def add_to(row: Array, factor: float, other: Array) -> None:
    if factor != 0.0:
        for j in range(len(other)):
            total = row[j] + factor * other[j]
            row[j] = 0.0 if abs(total) <= CANCELLED * abs(row[j]) else total


@subkernel
def clear(row: Array) -> None:
    for j in range(len(row)):
        row[j] = 0.0


@subkernel
def copy(row: Array, other: Array) -> None:
    for j in range(len(row)):
        row[j] = other[j]


@subkernel
def _apply_flags(model: Model, code: np.ndarray, S: Array) -> None:
    """A friction at rest has a wider limit. One with a level in [0, 1] gets one in [0, r], shifted by (1 - r) / 2."""
    n = len(model.kind)
    nz = S.shape[1] - n
    for r in range(len(S)):
        copy(S[r], model.S[r])
    for i in range(n):
        ratio, last = model.factor[i], model.last[i]
        if model.kind[i] == GATED and not code[n + i]:
            for j in range(nz):
                S[nz + n + i, j] *= -1.0
        elif model.kind[i] == STATIC and code[n + i]:
            for j in range(nz + n):
                if not nz + i <= j <= nz + last:
                    S[nz + last, j] *= ratio
            for r in range(len(S)):
                if last == i + 1 and r != nz + last:
                    S[r, nz - 1] += S[r, nz + i] * (1 - ratio) / 2


@subkernel
def _set_equations(model: Model, code: np.ndarray, S: Array, equations: Array) -> None:
    """Each row multiplies z(s), lam(s), and then z0 times each power of s."""
    n, width = len(model.kind), S.shape[1]
    nz = width - n
    for i in range(n):
        clear(equations[i, : width + (LAGS + 1) * nz])
        if not _is_active(model, code, i):
            equations[i, nz + i] = 1.0
            continue
        copy(equations[i, :width], S[nz + i])
        if model.kind[i] == ELASTIC and code[n + i]:
            add_to(equations[i, width:], model.factor[i], S[nz + n + i, :nz])


@subkernel
def _eliminate(modes: ModeCache, slot: int) -> int:
    """Gauss and Jordan. A row without lam is multiplied by s, with s z(s) = z0 + z'(s), until it has some."""
    S, equations, pivots = modes.S, modes.equations, modes.pivots
    n, width = len(equations), S.shape[1]
    nz, sign, depth = width - n, 1.0, LAGS + 1
    end = width + depth * nz  # of the powers in use
    for i in range(n):
        row, column = equations[i], -1
        for turn in range(modes.P.shape[1] - LAGS + 1):
            if turn:
                if depth < modes.P.shape[1] and not _is_zero(row[end - nz : end]):
                    for other in equations:
                        clear(other[end : end + nz])
                    depth, end = depth + 1, end + nz
                _differentiate(S, row[:end], nz, modes.powers[0])
            for earlier in range(i):
                if row[pivots[earlier]] != 0.0:
                    add_to(row, -row[pivots[earlier]], equations[earlier, :end])
            largest = 0.0
            for j in range(nz, width):
                if abs(row[j]) > largest:
                    column, largest = j, abs(row[j])
            if column >= 0:
                break
        if column < 0:
            return _sort_of_singular(S, equations, pivots, i)
        pivots[i], pivot = column, row[column]
        sign *= 1.0 if pivot > 0 else -1.0
        for j in range(end * (pivot != 1.0)):
            row[j] /= pivot
        for earlier in range(i):
            add_to(equations[earlier], -equations[earlier, column], row[:end])
            sign *= -1.0 if pivots[earlier] > column else 1.0
    modes.sign[slot], modes.depth[slot] = sign, depth
    return REGULAR


@subkernel
def _is_zero(row: Array) -> bool:
    count = 0
    for j in range(len(row)):
        count += row[j] != 0.0
    return count == 0


@subkernel
def _differentiate(S: Array, row: Array, nz: int, old: Array) -> None:
    width = S.shape[1]
    copy(old[:nz], row)
    for j in range(len(row) - 1, width - 1, -1):
        row[j] = row[j - nz] if j >= width + nz else 0.0
    add_to(row[width + LAGS * nz :], 1.0, old[:nz])
    clear(row[:width])
    for j in range(nz):
        add_to(row, old[j], S[j])


@subkernel
def _sort_of_singular(S: Array, equations: Array, pivots: np.ndarray, failed: int) -> int:
    """LOOSE if the failed row's own lam moves the state, and no gap has ever told of it."""
    n = len(equations)
    nz = S.shape[1] - n
    moves = False
    for j in range(nz):
        moves = moves or S[j, nz + failed] != 0.0
        if equations[failed, j] != 0.0:
            return SINGULAR
    for i in range(n):
        if S[nz + i, nz + failed] != 0.0 or (i < failed and equations[i, nz + failed] != 0.0):
            return SINGULAR
    return LOOSE if moves else SINGULAR


@subkernel
def _substitute(model: Model, modes: ModeCache, code: np.ndarray, slot: int) -> None:
    """Put lam into every row. The guard of an active pair is its lam, and a gate that is shut leaves none."""
    S, rows, feed, P, n = modes.S, modes.rows[slot], modes.feed[slot], modes.P[slot], len(model.kind)
    nz = rows.shape[1]
    for r in range(len(rows)):
        source = r + 2 * n if nz <= r < nz + n and (code[r - nz] or _is_shut(model, code, r - nz)) else r
        copy(rows[r], S[source])
        copy(feed[r], S[source, nz:])
        for i in range(n):
            if S[source, modes.pivots[i]] != 0.0:
                add_to(rows[r], -S[source, modes.pivots[i]], modes.equations[i, :nz])
    for i in range(n):
        if code[i]:  # the guard is the level before its shift
            for e in range(n):
                if modes.pivots[e] == nz + i:
                    clear(rows[nz + i])
                    add_to(rows[nz + i], -1.0, modes.equations[e, :nz])
        for power in range(modes.depth[slot]):
            row, source_row = P[power, modes.pivots[i] - nz], modes.equations[i, n + nz * (1 + power) :]
            for j in range(nz):
                row[j] = -source_row[j]


@subkernel
def _index(modes: ModeCache, slot: int) -> None:
    """Note what is not zero: the rows of a large system are sparse."""
    rows, used = modes.rows[slot], modes.used[slot]
    for r in range(len(rows)):
        count = 0
        for j in range(rows.shape[1]):
            if rows[r, j] != 0.0:
                count += 1
                used[r, count] = j
        used[r, 0] = count


@subkernel
def _is_shut(model: Model, code: np.ndarray, i: int) -> bool:
    return bool(model.kind[i] == GATED and code[len(model.kind) + i])


@subkernel
def _rate(M: Array, used: np.ndarray, nx: int, powers: Array) -> float:
    """Collatz and Wielandt's bound, by powers of |M|. Unlike a norm, it hardly depends on units."""
    for j in range(nx):
        powers[0, j] = 1.0
    for k in range(SETTLING + GROWING):
        for i in range(nx):
            total = 0.0
            for j in used[i, 1 : 1 + used[i, 0]]:
                total += abs(M[i, j]) * powers[k, j] if j < nx else 0.0
            powers[k + 1, i] = total
    growth = 0.0
    for j in range(nx):
        if powers[SETTLING, j] > 0.0:
            growth = max(growth, powers[SETTLING + GROWING, j] / powers[SETTLING, j])
    return float(growth ** (1.0 / GROWING))
