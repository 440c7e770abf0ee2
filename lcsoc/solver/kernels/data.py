"""The arrays that the kernels share, and the few operations that all of them use."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lcsoc.base.arrays import Array
from lcsoc.base.jit import subkernel

Indices = NDArray[np.uint32]
Signs = NDArray[np.int8]
State = Any  # a numpy record of scalars that change: `state.rho` in a kernel, `state["rho"]` outside

# The cast inside kernels. A literal argument needs it too, or numba compiles the callee again for that value.
int64: Any = np.int64
_INDEX = np.dtype(np.uint32)

LEFT, RIGHT, FREE = 0, 1, -1  # which side of a pair is held at zero
OVERLAP = 1e-13  # of the size of x: a pair whose smaller side is below this is complementary


def record_type(floats: str, integers: str) -> np.dtype:
    """The type of a `State` with fields of these names."""
    return np.dtype([(name, np.float64) for name in floats.split()] + [(name, np.int64) for name in integers.split()])


def indices(count: int) -> Indices:
    return np.empty(count, _INDEX)


def filled(count: int, value: int) -> Signs:
    """As `np.full`, whose overhead counts on small problems."""
    signs = np.empty(count, np.int8)
    signs.fill(value)
    return signs


class Csr(NamedTuple):
    """A sparse matrix by rows."""

    start: Indices
    column: Indices
    value: Array


class QP(NamedTuple):
    """min x'Qx/2 + g'x  s.t.  lower <= Cx <= upper.

    C stacks L, R, A and a unit row for each bounded variable, so pair i owns rows i and pairs + i.
    """

    Q: Csr
    C: Csr
    g: Array
    lower: Array
    upper: Array
    pairs: int


class Point(NamedTuple):
    """An iterate with its working set. A choice of `held` for every pair is a branch: a convex QP."""

    x: Array
    y: Array  # Qx + g = C'y at a solution
    active: Signs  # per row: 1 at the lower bound, -1 at the upper, 0 off both
    held: Signs  # per pair: LEFT, RIGHT or FREE

    @classmethod
    def zeros(cls, qp: QP) -> "Point":
        rows = len(qp.lower)
        return cls(np.zeros(len(qp.g)), np.zeros(rows), np.zeros(rows, np.int8), filled(qp.pairs, FREE))

    def copy(self) -> "Point":
        return Point(self.x.copy(), self.y.copy(), self.active.copy(), self.held.copy())


@subkernel
def evaluate(qp: QP, x: Array, y: Array, Cx: Array, gradient: Array) -> float:
    """Write Cx and the Lagrangian's gradient Qx + g - C'y, and return the objective."""
    Q, C = qp.Q, qp.C
    objective = 0.0
    for j in range(len(x)):
        total = 0.0
        for p in range(Q.start[j], Q.start[j + 1]):
            total += Q.value[p] * x[Q.column[p]]
        gradient[j] = total + qp.g[j]
        objective += x[j] * (0.5 * total + qp.g[j])
    for i in range(len(y)):
        total, multiplier = 0.0, y[i]
        for p in range(C.start[i], C.start[i + 1]):
            j, entry = C.column[p], C.value[p]
            total += entry * x[j]
            gradient[j] -= entry * multiplier
        Cx[i] = total
    return objective


@subkernel
def apply_branch(qp: QP, held: Signs, upper: Array) -> None:
    """Write the upper bounds of a branch, in which each held side is an equality."""
    copy(qp.upper, upper)
    for i in range(qp.pairs):
        if held[i] != FREE:
            row = i + held[i] * qp.pairs
            upper[row] = qp.lower[row]


@subkernel
def widest_overlap(qp: QP, point: Point, Cx: Array, noise: float) -> int:
    """The free pair that is furthest from complementary, or -1 if all are so to rounding error."""
    widest, largest = -1, OVERLAP * extent(point.x) + noise
    for i in range(qp.pairs):
        overlap = min(Cx[i] - qp.lower[i], Cx[qp.pairs + i] - qp.lower[qp.pairs + i])
        if point.held[i] == FREE and overlap > largest:
            widest, largest = i, overlap
    return widest


@subkernel
def smaller_side(qp: QP, Cx: Array, pair: int) -> int:
    return LEFT if Cx[pair] - qp.lower[pair] <= Cx[qp.pairs + pair] - qp.lower[qp.pairs + pair] else RIGHT


@subkernel
def hold_smaller_sides(qp: QP, point: Point, Cx: Array) -> bool:
    """Decide each free pair. Return whether there were any."""
    found = False
    for i in range(qp.pairs):
        if point.held[i] == FREE:
            point.held[i], found = smaller_side(qp, Cx, i), True
    return found


@subkernel
def norm(vector: Array) -> float:
    """The largest magnitude. Four running maxima do not wait for each other."""
    a = b = c = d = 0.0
    for quarter in range(len(vector) >> 2):
        i = 4 * quarter
        a, b = max(a, abs(vector[i])), max(b, abs(vector[i + 1]))
        c, d = max(c, abs(vector[i + 2])), max(d, abs(vector[i + 3]))
    for i in range(len(vector) & ~3, len(vector)):
        a = max(a, abs(vector[i]))
    return max(max(a, b), max(c, d))


@subkernel
def extent(x: Array) -> float:
    """The size of x, to which its errors refer. In scaled units it is about 1, wherever the origin lies."""
    return max(norm(x), 1.0)


@subkernel
def copy(source: np.ndarray, target: np.ndarray) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@subkernel
def fill(vector: Array, value: float) -> None:
    for i in range(len(vector)):
        vector[i] = value


@subkernel
def copy_point(source: Point, target: Point) -> None:
    copy(source.x, target.x)
    copy(source.y, target.y)
    copy(source.active, target.active)
    copy(source.held, target.held)
