"""Choose the mode that holds just after now: that in which each guard's first term is positive.

This is a linear complementarity problem over the rational functions of s (Heemels, Schumacher and Weiland, 2000),
which covers impacts too. The search pivots on the first violated guard, and backs up from dead ends.
"""

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.base.jit import subkernel
from lcsoc.simulation.exact.kernels.data import (
    DONE,
    ELASTIC,
    GATED,
    JUMPS,
    LOOSE,
    NEVER,
    NO_SOLUTION,
    PENETRATES,
    REGULAR,
    STATIC,
    UNDETERMINED,
    ModeCache,
    Model,
    ModeSearch,
    Series,
    int64,
)
from lcsoc.simulation.exact.kernels.modes import copy, slot_of
from lcsoc.simulation.exact.kernels.series import dot, expand, size_of

TOLERANCES = (1e-12, 1e-10, 1e-14, 1e-8)  # of a term's parts; a term on the edge of one is clear under the next
AT_REST = 1e-10  # of the largest speed so far: a slower impact has no rebound, which ends bounces that accumulate
DISTINCT = 1e-6  # of their parts: by this two motions must differ to be two


@subkernel
def choose(model: Model, modes: ModeCache, series: Series, search: ModeSearch, z: Array, is_start: bool) -> int:
    """Return DONE or JUMPS, with the mode in `search.code` and its `series`; or else what is wrong."""
    verdict = NO_SOLUTION
    for tolerance in TOLERANCES:
        series.tolerance[0] = tolerance
        _raise_flags(model, series, search.code, z)
        found = _pivot(model, modes, series, search, z)
        while found and _release(model, series, search.code):
            found = _pivot(model, modes, series, search, z)
        if not found:
            continue
        order = _lowest_order(model, series, search)
        if order < 0:
            verdict = PENETRATES
        elif order == 0:
            return JUMPS
        else:
            return UNDETERMINED if _has_other_motion(model, modes, series, search, z, is_start) else DONE
    return verdict


@subkernel
def is_guard(model: Model, j: int) -> bool:
    n = len(model.kind)
    return bool(j < n or model.kind[j - n] == GATED)


@subkernel
def _raise_flags(model: Model, series: Series, code: np.ndarray, z: Array) -> None:
    """A friction at rest is static, and a contact that closes at some speed rebounds."""
    n, nz, tolerance = len(model.kind), len(z), series.tolerance[0]
    for i in range(n):
        speed, fastest = dot(model.S[nz + n + i], z), size_of(model.S[nz + n + i], series.scale)
        if model.kind[i] == STATIC:
            code[n + i] = abs(speed) <= tolerance * fastest
        elif model.kind[i] == ELASTIC:
            touches = dot(model.S[nz + i], z) <= tolerance * size_of(model.S[nz + i], series.scale)
            code[n + i] = touches and speed < -AT_REST * fastest


@subkernel
def _release(model: Model, series: Series, code: np.ndarray) -> bool:
    """Lower the flag of the static friction that starts to slip most abruptly. Tell whether there is one."""
    n, nz = len(model.kind), len(series.scale)
    soonest = NEVER
    for i in range(n):
        if model.kind[i] == STATIC and code[n + i]:
            soonest = min(soonest, series.order[nz + n + i])
    for i in range(n * (soonest < NEVER)):
        if model.kind[i] == STATIC and series.order[nz + n + i] == soonest:
            code[n + i] = 0
    return soonest < NEVER


@subkernel
def _look(model: Model, modes: ModeCache, series: Series, code: np.ndarray, z: Array) -> bool:
    """Expand the mode, unless its equations are singular."""
    slot = slot_of(model, modes, code)
    if modes.sort[slot] == REGULAR:
        expand(model, modes, slot, z, series, series.tolerance[0], len(series.terms) - 1)
    return bool(modes.sort[slot] == REGULAR)


@subkernel
def _violated(model: Model, series: Series, skip: int) -> int:
    """The first guard that turns negative, after `skip` others, or -1. Gates go first, as they change the pairs."""
    n, nz = len(model.kind), len(series.scale)
    for place in range(2 * n):
        j = (place + n) % (2 * n)
        if is_guard(model, j) and series.sign[nz + j] < 0:
            if skip == 0:
                return j
            skip -= 1
    return -1


@subkernel
def _pivot(model: Model, modes: ModeCache, series: Series, search: ModeSearch, z: Array) -> bool:
    """Depth first from the mode that held, by moves that each flip a violated bit."""
    n, queue, trial = len(model.kind), search.queue, search.trial
    _copy_code(queue[0], search.code)
    if not _look(model, modes, series, queue[0], z):
        for i in range(n):
            queue[0, i] = 0
        _look(model, modes, series, queue[0], z)
    search.parent[0], search.tried[0] = -1, 0
    at, count = 0, 1
    while count < len(queue):
        skip, number = divmod(search.tried[at], 2 * n + 2)
        j = _violated(model, series, skip)
        if j < 0 and skip == 0:
            _copy_code(search.code, queue[at])
            return True
        if j < 0:
            at = search.parent[at]
            if at < 0:
                break
            _look(model, modes, series, queue[at], z)
            continue
        if count == 1:
            search.culprit[0] = j % n
        search.tried[at] += 1
        if _make_move(model, modes, queue[at], j, number, trial) and not _is_among(trial, queue, count):
            _copy_code(queue[count], trial)
            search.parent[count], search.tried[count] = at, 0
            at, count = count, count + 1
            _look(model, modes, series, trial, z)
    return False


@subkernel
def _make_move(model: Model, modes: ModeCache, code: np.ndarray, j: int, number: int, trial: np.ndarray) -> bool:
    """Put the move of this number into `trial`, unless it is not worth a try.

    First comes bit j alone, if its pivot is positive; then j with each pair whose lam is in its gap; then, if its
    pivot is zero, with each other pair; and last j alone, whatever its pivot.
    """
    n = len(model.kind)
    nz, other = model.S.shape[1] - n, (number - 1) % n
    sign = modes.sign[slot_of(model, modes, code)]
    _copy_code(trial, code)
    trial[j] ^= 1
    slot = slot_of(model, modes, trial)
    is_regular = modes.sort[slot] == REGULAR
    if number == 0 or number > 2 * n:
        return bool(is_regular and (number > 0 or modes.sign[slot] == sign))
    if other == j or (model.S[nz + j % n, nz + other] == 0.0 if number <= n else is_regular):
        return False
    trial[other] ^= 1
    return bool(modes.sort[slot_of(model, modes, trial)] == REGULAR)


@subkernel
def _lowest_order(model: Model, series: Series, search: ModeSearch) -> int:
    """0 if some lam is an impulse, and less if an impulse is not enough."""
    n, nz, lowest = len(model.kind), len(series.scale), NEVER
    for i in range(n):
        if series.order[nz + 2 * n + i] < lowest:
            lowest, search.culprit[0] = series.order[nz + 2 * n + i], i
    return lowest


@subkernel
def _has_other_motion(
    model: Model, modes: ModeCache, series: Series, search: ModeSearch, z: Array, is_start: bool
) -> bool:
    """Whether a neighbouring mode gives another motion.

    That takes a flip that turns the determinant's sign or leaves lam open, or a contact that shares its load.
    Later than the start, only a guard at zero counts: the motion does not leave its mode by a leap.
    """
    n, nz, code, trial = len(model.kind), len(z), search.code, search.trial
    sign = modes.sign[slot_of(model, modes, code)]
    for i in range(n):
        order = series.order[nz + i]
        if not (is_start or order > 1 or sign < 0):
            continue
        _copy_code(trial, code)
        trial[i] ^= 1
        slot, is_rival = slot_of(model, modes, trial), False
        if modes.sort[slot] == REGULAR:
            is_rival = modes.sign[slot] != sign and _moves_otherwise(model, modes, series, search, z)
        elif order == NEVER:
            is_rival = modes.sort[slot] == LOOSE
            for other in range(n):
                if code[other] and other != i and (_is_rigid(model, i) or _is_rigid(model, other)):
                    trial[other] = 0
                    is_rival = is_rival or _moves_otherwise(model, modes, series, search, z)
                    trial[other] = 1
        if is_rival:
            search.culprit[0] = i
            return True
    return False


@subkernel
def _is_rigid(model: Model, i: int) -> bool:
    """Whether no lam enters the pair's gap."""
    nz = model.S.shape[1] - len(model.kind)
    return dot(model.S[nz + i, nz:], model.S[nz + i, nz:]) == 0.0


@subkernel
def _moves_otherwise(model: Model, modes: ModeCache, series: Series, search: ModeSearch, z: Array) -> bool:
    """Whether `search.trial` holds too, with another motion. The series ends as it was."""
    for k in range(len(series.terms)):
        copy(search.motion[k], series.terms[k, 0])
    if not _look(model, modes, series, search.trial, z):
        return False
    holds = _violated(model, series, int64(0)) < 0 and _lowest_order(model, series, search) > 0
    is_other = holds and _differs(series, search.motion)
    _look(model, modes, series, search.code, z)
    return is_other


@subkernel
def _differs(series: Series, motion: Array) -> bool:
    for k in range(len(motion)):
        for j in range(motion.shape[1]):
            if abs(series.terms[k, 0, j] - motion[k, j]) > DISTINCT * series.terms[k, 1, j]:
                return True
    return False


@subkernel
def _copy_code(code: np.ndarray, other: np.ndarray) -> None:
    for j in range(len(code)):
        code[j] = other[j]


@subkernel
def _is_among(code: np.ndarray, codes: np.ndarray, count: int) -> bool:
    for k in range(count):
        j = 0
        while j < len(code) and codes[k, j] == code[j]:
            j += 1
        if j == len(code):
            return True
    return False
