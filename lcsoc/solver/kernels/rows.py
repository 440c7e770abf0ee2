"""Stack an LCQP's constraints into the rows of one matrix. numpy would need too many calls for a small solve."""

import numpy as np
from numpy.typing import NDArray

from lcsoc.base.arrays import Array
from lcsoc.base.jit import kernel
from lcsoc.base.shapes import Ints
from lcsoc.solver.kernels.data import Csr, int64

NO_BOUND = 1e20  # as in other QP solvers, a bound this large counts as absent


@kernel
def append_rows(C: Csr, first: int, start: NDArray[np.int32], column: NDArray[np.int32], value: Array) -> None:
    """Write one of scipy's matrices from row `first` on."""
    offset = C.start[first] = int64(C.start[first]) if first else 0
    for i in range(len(start)):
        C.start[first + i] = offset + start[i]
    for p in range(len(value)):
        C.column[offset + p], C.value[offset + p] = column[p], value[p]


@kernel
def append_units(C: Csr, bounded: Ints) -> None:
    """Append a unit row for each bounded variable."""
    first, offset = len(C.start) - len(bounded), len(C.value) - len(bounded)
    for k in range(len(bounded)):
        C.start[first + k], C.column[offset + k], C.value[offset + k] = offset + k + 1, bounded[k], 1.0


@kernel
def stack_bounds(of_L: Array, of_R: Array, of_A: Array, of_x: Array, bounded: Ints, side: float, rows: Array) -> None:
    """The lower bounds for a `side` of -1, and the upper ones for 1. A pair's lower bounds always count."""
    pairs = len(of_L)
    for i in range(pairs):
        rows[i], rows[pairs + i] = of_L[i], of_R[i]
    for i in range(len(of_A)):
        rows[2 * pairs + i] = of_A[i]
    for k in range(len(bounded)):
        rows[2 * pairs + len(of_A) + k] = of_x[bounded[k]]
    for i in range(0 if side > 0.0 else 2 * pairs, len(rows)):
        rows[i] = side * np.inf if side * rows[i] >= NO_BOUND else rows[i]
