"""Lay a continuous system out for the kernels, and read its modes back."""

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.models.systems import LCS, System
from lcsoc.simulation.exact.kernels.data import ELASTIC, GATED, LAGS, PLAIN, STATIC, ModeCache, Model
from lcsoc.simulation.exact.kernels.modes import GROWING, SETTLING
from lcsoc.simulation.exact.pieces import Mode

MAX_DEPTH = 6  # how often a gap may be differentiated before lam shows in it; a rigid contact needs 2
CACHE_ENTRIES = 300_000  # numbers in the cache of modes; fresh memory beyond that costs more than building them again
SLOTS = (3, 13, 61, 251, 1021, 4093)  # primes, so that every bit of a code has a say in its slot


def model_of(system: System, disturbed: bool) -> Model:
    lcs, restitution, gate, static_ratio = system.continuous
    nx, nu, n = lcs.nx, lcs.nu, lcs.nlam
    nz = nx + nu + nx * disturbed + 1
    probes = [rule.probe for element in lcs.elements for rule in element.rules]
    S = np.zeros((nz + 3 * n + len(probes), nz + n))
    rates, gaps, flags = S[:nx], S[nz : nz + n], S[nz + n : nz + 2 * n]
    rates[:, :nx], rates[:, nx : nx + nu], rates[:, nz - 1], rates[:, nz:] = lcs.A, lcs.B, lcs.d, lcs.D
    gaps[:, :nx], gaps[:, nx : nx + nu], gaps[:, nz - 1], gaps[:, nz:] = lcs.E, lcs.H, lcs.c, lcs.F
    if disturbed:
        rates[:, nx + nu : nz - 1] = np.eye(nx)
    S[nz + 2 * n : nz + 3 * n, nz:] = np.eye(n)
    if probes:
        S[nz + 3 * n :, [*range(nx + nu), *range(nz, nz + n), nz - 1]] = probes
    kind, factor, last, owners = np.full(n, PLAIN), np.zeros(n), np.arange(n), owners_of(lcs)
    for i in range(n):
        if restitution[i]:
            kind[i], factor[i], flags[i, :nz] = ELASTIC, restitution[i], lcs.E[i] @ rates[:, :nz]
        elif gate[i].any():
            kind[i], flags[i, :nx], flags[i, nz - 1] = GATED, gate[i, :-1], gate[i, -1]
        elif static_ratio[i] != 1 and owners.index(owners[i]) == i:
            kind[i], factor[i], last[i] = STATIC, static_ratio[i], i + owners.count(owners[i]) - 1
            flags[i] = gaps[i]  # the sliding speed, but for the friction's own multipliers
            flags[i, nz + i : nz + last[i] + 1] = 0.0
    return Model(S, kind, factor, last, nx)


def owners_of(lcs: LCS) -> list[str]:
    """The name of the element that each pair belongs to."""
    elements = {element.name for element in lcs.elements}
    return [name if name in elements else name.rpartition(".")[0] for name in lcs.lam_names]


def empty_modes(model: Model) -> ModeCache:
    (height, width), n = model.S.shape, len(model.kind)
    nz, powers = width - n, LAGS + min(model.nx, MAX_DEPTH)
    room = min(CACHE_ENTRIES // (height * width + powers * n * nz), 4 ** min(n + 1, 6))
    slots = max(count for count in SLOTS if count <= max(room, SLOTS[0]))
    return ModeCache(
        code=np.zeros((slots, 2 * n), np.int8),
        rows=np.empty((slots, height, nz)),
        used=np.empty((slots, height, nz + 1), np.uint32),
        feed=np.empty((slots, height, n)),
        P=np.empty((slots, powers, n, nz)),
        depth=np.empty(slots, np.int64),
        sort=np.full(slots, -1),
        sign=np.empty(slots),
        rate=np.empty(slots),
        S=np.empty_like(model.S),
        equations=np.empty((n, width + powers * nz)),
        pivots=np.empty(n, np.int64),
        powers=np.empty((SETTLING + GROWING + 1, nz)),
    )


def read_mode(model: Model, modes: ModeCache, slot: int) -> tuple[Mode, Array, Array]:
    """The mode, and the matrices that give z after a jump into it and the impulse of lam."""
    rows, feed, P, n = modes.rows[slot].copy(), modes.feed[slot], modes.P[slot, : modes.depth[slot]], len(model.kind)
    nz = rows.shape[1]
    terms = np.zeros((len(rows), nz))
    for power in P[LAGS:][::-1]:
        terms = rows @ terms[:nz] + feed @ power
    constraints, guards, lam = P[LAGS:].reshape(-1, nz), rows[nz : nz + 2 * n], slice(nz + 2 * n, nz + 3 * n)
    guards[n:][model.kind != GATED] = 0.0
    guards = guards if (model.kind == GATED).any() else guards[:n]
    mode = Mode(modes.code[slot].tobytes(), rows[:nz], guards, rows[lam], constraints[constraints.any(axis=1)])
    return mode, np.eye(nz) + terms[:nz], terms[lam]
