"""The loop over time: choose a mode, jump or flow in it until a guard or a node ends it, and choose again."""

from lcsoc.base.jit import kernel, subkernel
from lcsoc.simulation.exact.kernels.choice import choose, is_guard
from lcsoc.simulation.exact.kernels.data import (
    CHATTERS,
    DONE,
    EVENTS,
    FULL,
    IS_OPEN,
    IS_SETTLED,
    JUMP,
    JUMPS,
    NODE,
    OVERFLOWS,
    PAUSED,
    PIECES,
    STEP,
    Course,
    ModeCache,
    Model,
    ModeSearch,
    PieceLog,
    Series,
    int64,
)
from lcsoc.simulation.exact.kernels.flow import exit_of, move, set_taylor, widen_scale
from lcsoc.simulation.exact.kernels.modes import copy, slot_of
from lcsoc.simulation.exact.kernels.series import expand

MAX_EVENTS = 200_000  # in one step; a ball with a restitution of 0.999 comes to rest in a quarter of that
OVERFLOW = 1e100


@kernel
def run(
    model: Model,
    modes: ModeCache,
    series: Series,
    search: ModeSearch,
    course: Course,
    record: PieceLog,
    last: int,
    strides: int,
) -> int:
    """Go on to node `last`, for at most so many `strides`. Without any, only put `search.code` into the cache."""
    counts, z = course.counts, course.z
    if strides == 0:
        return slot_of(model, modes, search.code)
    for _ in range(strides):
        step = counts[STEP]
        if step == last:
            return DONE
        if counts[PIECES] == len(record.marks) and not counts[IS_OPEN]:
            return FULL
        if counts[EVENTS] > MAX_EVENTS:
            return CHATTERS
        if not _read_inputs(model, series, course):
            return OVERFLOWS
        is_fresh = not counts[IS_SETTLED]
        if is_fresh:
            is_start = counts[PIECES] == 0
            if is_start:
                _guess_scale(model, modes, series, search, course)
            verdict = choose(model, modes, series, search, z, is_start)
            if verdict != DONE and verdict != JUMPS:
                return verdict
            _enter(model, modes, series, search, course, record, verdict == JUMPS)
            if verdict == JUMPS:
                continue
        if not counts[IS_OPEN]:
            _open_piece(search, course, record, int64(NODE))
        _stride(model, modes, series, search, course, record, is_fresh)
    return PAUSED


@subkernel
def _read_inputs(model: Model, series: Series, course: Course) -> bool:
    """A change of the inputs may change the mode. False if the state has overflowed."""
    z, inputs = course.z, course.inputs[course.counts[STEP]]
    for j in range(len(inputs)):
        if z[model.nx + j] != inputs[j]:
            z[model.nx + j], course.counts[IS_SETTLED] = inputs[j], 0
    for j in range(len(z)):
        if not abs(z[j]) < OVERFLOW:
            return False
        series.scale[j] = max(series.scale[j], abs(z[j]))
    return True


@subkernel
def _guess_scale(model: Model, modes: ModeCache, series: Series, search: ModeSearch, course: Course) -> None:
    """From a stride of the free motion, so that a start that is zero but for rounding counts as zero."""
    slot = slot_of(model, modes, search.code)
    stride = min(course.h[0], 1.0 / modes.rate[slot])
    set_taylor(modes.rows[slot], modes.used[slot], model.nx, course.z, stride, course.taylor)
    widen_scale(modes.rows[slot], model.nx, course.taylor, 1.0, stride, series.scale)


@subkernel
def _enter(
    model: Model, modes: ModeCache, series: Series, search: ModeSearch, course: Course, record: PieceLog, jumps: bool
) -> None:
    """Put z on the mode's constraints: by an impulse, or just to be rid of rounding."""
    z, n, step = course.z, len(model.kind), course.counts[STEP]
    probes = len(z) + 3 * n
    for r in range(len(course.holds)):
        course.holds[r] = series.sign[probes + r] > 0
    if jumps:
        _open_piece(search, course, record, int64(JUMP))
        for i in range(n):
            impulse = series.impulses[len(z) + 2 * n + i]
            course.means[step, model.nx + i] += impulse / course.h[step]
            record.struck[course.counts[PIECES] - 1, i] = impulse != 0.0
        course.counts[EVENTS] += 1
    course.counts[IS_SETTLED], course.counts[IS_OPEN] = not jumps, 0
    for j in range(2 * n):
        course.orders[j] = series.order[len(z) + j]
    expand(model, modes, slot_of(model, modes, search.code), z, series, 0.0, int64(0))
    copy(z, series.terms[0, 0])


@subkernel
def _open_piece(search: ModeSearch, course: Course, record: PieceLog, guard: int) -> None:
    piece, step = course.counts[PIECES], course.counts[STEP]
    record.marks[piece, 0], record.marks[piece, 1] = step, guard
    record.times[piece, 0], record.times[piece, 1] = course.t[step] + course.elapsed[0], 0.0
    copy(record.z[piece], course.z)
    for j in range(len(search.code)):
        record.code[piece, j] = search.code[j]
    for r in range(len(course.holds)):
        record.holds[piece, r] = course.holds[r]
    course.counts[PIECES], course.counts[IS_OPEN] = piece + 1, 1


@subkernel
def _stride(
    model: Model, modes: ModeCache, series: Series, search: ModeSearch, course: Course, record: PieceLog, is_fresh: bool
) -> None:
    counts, step, slot = course.counts, course.counts[STEP], slot_of(model, modes, search.code)
    rows, left = modes.rows[slot], max(course.h[step] - course.elapsed[0], 0.0)
    stride = min(left, 1.0 / modes.rate[slot])
    set_taylor(rows, modes.used[slot], model.nx, course.z, stride, course.taylor)
    fraction, guard = 1.0, NODE
    for j in range(len(search.code)):
        if is_guard(model, j):
            r = len(course.z) + j
            end = exit_of(rows[r], modes.used[slot, r], course.orders[j], is_fresh, series, course, fraction)
            if end < fraction:
                fraction, guard = end, j
    widen_scale(rows, model.nx, course.taylor, fraction, stride, series.scale)
    move(model, rows, course, fraction, stride, step, series.now[0])
    course.elapsed[0] += fraction * stride
    record.times[counts[PIECES] - 1, 1] += fraction * stride
    if guard != NODE:
        record.marks[counts[PIECES] - 1, 1], search.culprit[0] = guard, guard % len(model.kind)
        counts[IS_SETTLED], counts[IS_OPEN], counts[EVENTS] = 0, 0, counts[EVENTS] + 1
    elif stride == left:
        copy(course.x[step + 1], course.z)
        counts[STEP], counts[IS_OPEN], counts[EVENTS], course.elapsed[0] = step + 1, 0, 0, 0.0
