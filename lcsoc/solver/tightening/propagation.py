"""Interval propagation: what each row, given the ranges of its other variables, says of the range of one.

    lower - max(rest) <= c x_j <= upper - min(rest)

Every bound is widened by more than rounding can have taken from it, so no feasible point is ever lost.
"""

from typing import Annotated, NamedTuple

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.base.jit import kernel, subkernel
from lcsoc.base.shapes import Array2, Flags, Ints
from lcsoc.solver.kernels.data import Csr, State, int64, record_type
from lcsoc.solver.tightening.form import BoundedRows, from_scipy

WIDEN = 1e-11  # of 1 + the terms of a row: a hundred times the noise in its bounds
HUGE = 1e6  # a bound past this is of no use
PROGRESS = 1e-3  # of the range: a bound that gains less is not passed on, or cycles would never end
PROBE_WORK = 1000  # entries visited for one side, which keeps the total linear in the size
SWEEPS = 20  # the work for all rows together, in visits of each entry

STATE = record_type(floats="", integers="head tail changes")


class Box(NamedTuple):
    """The rows, the ranges of the variables, and the work space."""

    C: Csr
    columns: Csr
    lower: Array
    upper: Array
    least: Array
    most: Array
    state: Annotated[State, STATE]
    queue: Ints  # a ring of the rows to visit
    is_queued: Flags
    changed: Ints  # the variables that a probe has narrowed
    saved: Array2  # per variable: its range before the probe, or NaN

    @classmethod
    def around(cls, rows: BoundedRows) -> "Box":
        m, n = rows.C.shape
        given = from_scipy(rows.C), from_scipy(rows.C.T), rows.lower.copy(), rows.upper.copy()
        work = np.zeros(m, np.int64), np.zeros(m, np.bool_), np.zeros(n, np.int64), np.full((n, 2), np.nan)
        return cls(*given, np.full(n, -np.inf), np.full(n, np.inf), np.zeros(1, STATE)[0], *work)


@kernel
def narrow(box: Box, reach: Array) -> None:
    """Narrow the ranges by all rows, for good. Write the largest value that each of the first rows can then take."""
    for i in range(len(box.lower)):
        _enqueue(box, i)
    _propagate(box, SWEEPS * (len(box.C.value) + PROBE_WORK))
    for k in range(box.state.changes):
        box.saved[box.changed[k], 0] = np.nan
    box.state.changes = 0
    for i in range(len(reach)):
        reach[i] = _largest(box, i)


@kernel
def probe(box: Box, reach: Array) -> None:
    """Write the largest value of each side while its partner is held at zero, or -inf if that cannot be."""
    for side in range(len(reach)):
        partner = (side + len(reach) // 2) % len(reach)
        upper, box.upper[partner] = box.upper[partner], box.lower[partner]
        _enqueue(box, partner)
        reach[side] = _largest(box, side) if _propagate(box, int64(PROBE_WORK)) else -np.inf
        box.upper[partner] = upper
        for k in range(box.state.changes):
            j = box.changed[k]
            box.least[j], box.most[j], box.saved[j, 0] = box.saved[j, 0], box.saved[j, 1], np.nan
        box.state.changes = 0


@subkernel
def _propagate(box: Box, work: int) -> bool:
    """Empty the queue, and visit its rows while the work lasts. Return False if the ranges contradict a row."""
    state, feasible = box.state, True
    while state.head < state.tail:
        i = box.queue[state.head % len(box.queue)]
        state.head, box.is_queued[i] = state.head + 1, False
        if feasible and work > 0:
            feasible = _visit(box, i, 1.0, box.upper[i]) and _visit(box, i, -1.0, -box.lower[i])
            work -= int64(box.C.start[i + 1]) - int64(box.C.start[i])
    return feasible


@subkernel
def _visit(box: Box, i: int, sign: float, bound: float) -> bool:
    """Narrow the ranges by sign (Cx)_i <= bound. Return False if that cannot hold."""
    least, unbounded = _least(box, i, sign)
    room = bound + WIDEN * abs(bound) - least
    if unbounded > 1 or room == np.inf:
        return True
    if unbounded == 0 and room < 0.0:
        return False
    for p in range(box.C.start[i], box.C.start[i + 1]):
        j, entry = int64(box.C.column[p]), sign * box.C.value[p]
        end = box.least[j] if entry > 0.0 else box.most[j]
        if unbounded == 0 or np.isinf(end):
            _limit(box, j, room / entry + (0.0 if unbounded else end), entry > 0.0)
    return True


@subkernel
def _least(box: Box, i: int, sign: float) -> tuple[float, int]:
    """A safe lower bound on the bounded terms of sign (Cx)_i, and the number of the others."""
    total, unbounded = -WIDEN, 0
    for p in range(box.C.start[i], box.C.start[i + 1]):
        entry, j = sign * box.C.value[p], box.C.column[p]
        term = entry * (box.least[j] if entry > 0.0 else box.most[j])
        if np.isinf(term):
            unbounded += 1
        else:
            total += term - WIDEN * abs(term)
    return total, unbounded


@subkernel
def _largest(box: Box, i: int) -> float:
    least, unbounded = _least(box, i, -1.0)
    return min(np.inf if unbounded else -least, box.upper[i])


@subkernel
def _limit(box: Box, j: int, bound: float, is_upper: bool) -> None:
    """Take a new bound on x_j if it is worth having, and queue the variable's rows."""
    gain = box.most[j] - bound if is_upper else bound - box.least[j]
    if not abs(bound) < HUGE or gain <= max(PROGRESS * min(box.most[j] - box.least[j], 1.0), 10 * WIDEN):
        return
    if np.isnan(box.saved[j, 0]):
        box.saved[j, 0], box.saved[j, 1], box.changed[box.state.changes] = box.least[j], box.most[j], j
        box.state.changes += 1
    (box.most if is_upper else box.least)[j] = bound
    first = int64(box.columns.start[j])
    for p in range(first, min(int64(box.columns.start[j + 1]), first + PROBE_WORK)):
        _enqueue(box, int64(box.columns.column[p]))


@subkernel
def _enqueue(box: Box, i: int) -> None:
    if not box.is_queued[i]:
        box.queue[box.state.tail % len(box.queue)], box.is_queued[i] = i, True
        box.state.tail += 1
