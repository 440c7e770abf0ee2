"""The curvature, range and connected group of each variable, and the scratch arrays for finding a scaling."""

from typing import NamedTuple

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.base.jit import kernel, subkernel
from lcsoc.base.shapes import Array2
from lcsoc.solver.kernels.data import QP, Indices

CURVATURE, WIDTH, LEAST, MOST, LARGEST = range(5)  # the rows of `variables`
RANGE, PRICE = 1, 2  # the kinds of anchor, after CURVATURE
FIXED = 1e-12  # a range this narrow, relative to its ends, is one value and rounding error


class VariableStats(NamedTuple):
    variables: Array2
    group: Indices  # per variable: the first of those that rows, or Q, connect it to
    groups: Array2  # sums, per group
    anchor: Array2  # per kind and variable
    pull: Array2  # the weight of each anchor
    logarithm: Array  # per entry of C
    trust: Array  # the weight of each entry
    solutions: Array2  # three vectors of K

    @classmethod
    def empty(cls, qp: QP) -> "VariableStats":
        n, entries, empty = len(qp.g), len(qp.C.value), np.empty
        per_variable = empty((5, n)), empty(n, np.uint32), empty((n, 10)), empty((3, n)), empty((3, n))
        return cls(*per_variable, empty(entries), empty(entries), empty((3, n + len(qp.lower))))


@kernel
def largest_bound(qp: QP) -> float:
    """The largest of the finite bounds of inequalities that leave room for 0, apart from the pairs."""
    largest = 0.0
    for i in range(2 * qp.pairs, len(qp.lower)):
        for bound in (-qp.lower[i], qp.upper[i]):
            if largest < bound < np.inf and qp.lower[i] != qp.upper[i]:
                largest = bound
    return largest


@subkernel
def read_variables(qp: QP, stats: VariableStats) -> None:
    """Write Q's diagonal, the range that rows with one entry leave to each variable, and the groups."""
    Q, C, variables, group = qp.Q, qp.C, stats.variables, stats.group
    first_curved = len(group)
    for j in range(len(group)):
        variables[CURVATURE, j], variables[LEAST, j], variables[MOST, j], group[j] = 0.0, -np.inf, np.inf, j
        for p in range(Q.start[j], Q.start[j + 1]):
            if Q.column[p] == j:
                first_curved = min(first_curved, j)
                variables[CURVATURE, j], group[j] = abs(Q.value[p]), first_curved
    for i in range(len(qp.lower)):
        first = C.start[i]
        if C.start[i + 1] == first + 1:
            j, one, other = C.column[first], qp.lower[i] / C.value[first], qp.upper[i] / C.value[first]
            variables[LEAST, j] = max(variables[LEAST, j], min(one, other))
            variables[MOST, j] = min(variables[MOST, j], max(one, other))
        for p in range(first + 1, C.start[i + 1]):
            a, b = _root(group, C.column[first]), _root(group, C.column[p])
            group[max(a, b)] = min(a, b)
    for j in range(len(group)):
        group[j] = group[group[j]]
        least, most = variables[LEAST, j], variables[MOST, j]
        variables[WIDTH, j] = most - least if FIXED * min(abs(least), abs(most)) < most - least < np.inf else 0.0


@subkernel
def _root(group: Indices, j: int) -> int:
    while group[j] != j:
        group[j] = group[group[j]]
        j = group[j]
    return j
