"""Equilibrate a problem, so that the kernels' constants mean the same in any units."""

from typing import NamedTuple

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.base.jit import kernel, subkernel
from lcsoc.solver.kernels.data import QP, Csr, Point

NO_BOUND = 1e20  # as in other QP solvers, a bound this large counts as absent
SWEEPS = 4


class Scaling(NamedTuple):
    """The user's x is `column` times ours; our rows are `row` times theirs, and our cost `cost` times theirs."""

    column: Array
    row: Array
    cost: float


def equilibrate(given: QP) -> tuple[QP, Scaling]:
    """Return the scaled problem, and the factors."""
    n, m = len(given.g), len(given.lower)
    Q, C = (Csr(matrix.start, matrix.column, np.empty_like(matrix.value)) for matrix in (given.Q, given.C))
    scaled = QP(Q, C, np.empty(n), np.empty(m), np.empty(m), given.pairs)
    column, row = np.ones(n), np.ones(m)
    scaling = Scaling(column, row, _balance(given, scaled, column, row, np.empty((4, n))))
    scale_vectors(given, scaling, scaled)
    return scaled, scaling


@kernel
def scale_vectors(given: QP, scaling: Scaling, scaled: QP) -> int:
    """Write the scaled g and bounds. Return a row whose bounds cross, or -1."""
    for j in range(len(given.g)):
        scaled.g[j] = scaling.cost * scaling.column[j] * given.g[j]
    crossed = -1
    for i in range(len(given.lower)):
        lower, upper = given.lower[i], given.upper[i]
        scaled.lower[i] = scaling.row[i] * lower if lower > -NO_BOUND or i < 2 * given.pairs else -np.inf
        scaled.upper[i] = scaling.row[i] * max(lower, upper) if upper < NO_BOUND else np.inf
        if lower - upper > 1e-10 + 1e-14 * abs(lower):
            crossed = i
    return crossed


@kernel
def _balance(given: QP, scaled: QP, column: Array, row: Array, scratch: Array) -> float:
    """Scale rows, then columns, of [Q, C'; C, 0] to a largest entry of 1. Return the factor of the cost.

    Rows come first, so their given scale has no effect. A row with one entry says nothing of its variable's
    scale, except that two of them may confine it to a range, which should not look narrow afterwards.
    """
    Q, C = given.Q, given.C
    curvature, largest, width, most = scratch[0], scratch[1], scratch[2], scratch[3]
    _read_variables(given, curvature, width, most)
    size = cost = 1.0
    for sweep in range(SWEEPS + 1):
        for i in range(len(row)):
            entry = 0.0
            for p in range(C.start[i], C.start[i + 1]):
                entry = max(entry, abs(C.value[p]) * column[C.column[p]])
            row[i] = 1.0 / entry if entry > 0.0 else 1.0
        size, cost = _magnitudes(given, curvature, width, column, row)
        if sweep == SWEEPS:
            break
        bent, logarithm = 0, 0.0
        for j in range(len(column)):
            largest[j] = np.sqrt(cost * curvature[j])
            if sweep == 0 and largest[j] > 0.0:
                bent, logarithm = bent + 1, logarithm + np.log(largest[j])
        # A few variables in large units dominate the mean curvature, so the first sweep goes by the typical one.
        typical = max(np.exp(logarithm / max(bent, 1)), 1e-3)
        for j in range(len(column)):
            largest[j] /= typical
        for i in range(len(row)):
            if C.start[i + 1] > C.start[i] + 1:
                for p in range(C.start[i], C.start[i + 1]):
                    largest[C.column[p]] = max(largest[C.column[p]], row[i] * abs(C.value[p]))
        for j in range(len(column)):
            if largest[j] == 0.0:  # the variable stands alone
                largest[j] = cost * abs(given.g[j]) / size if given.g[j] else 1.0
            if width[j] > 0.0:
                largest[j] = max(largest[j], min(size / width[j], 1e4 * largest[j]))
            column[j] = 1.0 / largest[j]

    cost /= size * size
    for j in range(len(column)):
        column[j] *= size
    for j in range(len(column)):
        for p in range(Q.start[j], Q.start[j + 1]):
            scaled.Q.value[p] = cost * column[j] * column[Q.column[p]] * Q.value[p]
    for i in range(len(row)):
        row[i] /= size
        for p in range(C.start[i], C.start[i + 1]):
            scaled.C.value[p] = row[i] * column[C.column[p]] * C.value[p]
    return cost


@subkernel
def _read_variables(qp: QP, curvature: Array, least: Array, most: Array) -> None:
    """Write Q's diagonal, and over `least` the width of the range that rows with one entry leave to each variable."""
    for j in range(len(curvature)):
        curvature[j], least[j], most[j] = 0.0, -np.inf, np.inf
        for p in range(qp.Q.start[j], qp.Q.start[j + 1]):
            if qp.Q.column[p] == j:
                curvature[j] = abs(qp.Q.value[p])
    for i in range(len(qp.lower)):
        p = qp.C.start[i]
        if qp.C.start[i + 1] == p + 1:
            j, one, other = qp.C.column[p], qp.lower[i] / qp.C.value[p], qp.upper[i] / qp.C.value[p]
            least[j], most[j] = max(least[j], min(one, other)), min(most[j], max(one, other))
    for j in range(len(least)):
        least[j] = most[j] - least[j] if most[j] - least[j] > 1e-9 * min(abs(most[j]), abs(least[j])) else 0.0


@subkernel
def _magnitudes(qp: QP, curvature: Array, width: Array, column: Array, row: Array) -> tuple[float, float]:
    """Guess the size of x, and a factor of the cost that makes the multipliers about as large."""
    forced = farthest = offset = 0.0
    for i in range(len(row)):
        entries = qp.C.start[i + 1] - np.int64(qp.C.start[i])
        for bound in (abs(qp.lower[i]), abs(qp.upper[i])):
            if entries and bound < NO_BOUND:
                farthest = max(farthest, row[i] * bound)
        # A variable that takes its scale from the size must not in turn decide the size.
        if entries > 1 or (entries == 1 and not 0.0 < width[qp.C.column[qp.C.start[i]]] < NO_BOUND):
            forced = max(forced, row[i] * max(qp.lower[i], -qp.upper[i]))
            offset += row[i] * abs(qp.lower[i]) / (2 * qp.pairs) if i < 2 * qp.pairs else 0.0
    bent = pulled = 0
    bend = pull = stiffest = strongest = 0.0
    for j in range(len(column)):
        stiffness, force = curvature[j] * column[j] * column[j], abs(qp.g[j]) * column[j]
        bent, bend, stiffest = bent + (stiffness > 0.0), bend + stiffness, max(stiffest, stiffness)
        pulled, pull, strongest = pulled + (force > 0.0), pull + force, max(strongest, force)
    reach = strongest / stiffest if bent else 0.0
    if farthest > 0.0:
        reach = min(reach, farthest)
    size = max(forced, max(reach, offset))
    if not 1e-100 < size < 1e100:
        size = min(farthest, 1.0) if farthest > 1e-100 else 1.0
    slope = max(bend / max(bent, 1), pull / max(max(pulled, bent), 1) / size)
    return size, 1.0 / slope if 1e-100 < slope < 1e100 else 1.0


@kernel
def unscale(given: QP, scaling: Scaling, point: Point, x: Array, y: Array) -> None:
    """Write the point in the user's units. A variable at a bound of its own lands on it exactly."""
    for j in range(len(x)):
        x[j] = scaling.column[j] * point.x[j]
    for i in range(len(y)):
        y[i] = scaling.row[i] * point.y[i] / scaling.cost
        p = given.C.start[i]
        if given.C.start[i + 1] == p + 1:
            j, entry = given.C.column[p], given.C.value[p]
            for bound in (given.lower[i] / entry, given.upper[i] / entry):
                if abs(x[j] - bound) <= 1e-14 * scaling.column[j]:
                    x[j] = bound + 0.0
