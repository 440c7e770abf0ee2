"""The scaling under which the kernels solve a problem: an origin, and a unit for each variable, row and the cost."""

from typing import NamedTuple

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.base.jit import kernel, subkernel
from lcsoc.solver.kernels import ldl
from lcsoc.solver.kernels.data import QP, Point, fill

EPSILON = 1e-15  # of the terms in a sum: the rounding error of the user's data, and of our shift
SNAP = 1e-14  # a variable this near to a bound of its own, or to 0, is there
STRAINED = 100.0  # a violation or slope past which an earlier problem's scaling is unfit even for a hot start
NEAR = 10.0  # how far from the origin `floor` looks for the least cost


class VectorSummary(NamedTuple):
    """What `scale_vectors` finds. All but the offset are in scaled units."""

    offset: float  # the user's cost at the origin, without c0
    floor: float  # about the least cost without constraints, so that a cost has a size whatever its constant
    noise: float  # the rounding error of the bounds
    dual_noise: float  # and that of g
    strain: float  # the largest violation or slope at the origin
    crossed: int  # a row whose bounds cross, or -1


class Scaling(NamedTuple):
    """The user's x is `origin + column * scaled x`. The user's rows are multiplied by `row`, the cost by `cost`."""

    origin: Array
    column: Array
    row: Array
    cost: float


@subkernel
def balance_rows(qp: QP, column: Array, row: Array) -> None:
    """Give each row a largest entry of 1. An empty row is measured by the bound that may exclude 0."""
    C = qp.C
    for i in range(len(row)):
        largest = 0.0
        for p in range(C.start[i], C.start[i + 1]):
            largest = max(largest, abs(C.value[p]) * column[C.column[p]])
        if largest == 0.0:
            largest = -qp.upper[i] if qp.upper[i] < 0.0 else abs(qp.lower[i])
        row[i] = 1.0 / largest if 1e-300 < largest < np.inf else 1.0


@kernel
def scale_matrices(given: QP, scaling: Scaling, scaled: QP, kkt: ldl.Kkt) -> None:
    """Write the scaled Q and C, and put them in their slots of K."""
    Q, C, column, after_Q = given.Q, given.C, scaling.column, kkt.slots[len(given.Q.value) :]
    fill(kkt.constant, 0.0)
    for j in range(len(column)):
        for p in range(Q.start[j], Q.start[j + 1]):
            kkt.constant[kkt.slots[p]] = scaled.Q.value[p] = scaling.cost * column[j] * Q.value[p] * column[Q.column[p]]
    for i in range(len(scaling.row)):
        for p in range(C.start[i], C.start[i + 1]):
            kkt.constant[after_Q[p]] = scaled.C.value[p] = scaling.row[i] * C.value[p] * column[C.column[p]]


@kernel
def scale_vectors(given: QP, scaling: Scaling, scaled: QP) -> tuple[float, float, float, float, float, int]:
    """Write the shifted and scaled g and bounds, and return the `VectorSummary`."""
    Q, C, origin = given.Q, given.C, scaling.origin
    offset = floor = noise = dual_noise = strain = 0.0
    crossed = -1
    for j in range(len(origin)):
        total = terms = curvature = 0.0
        for p in range(Q.start[j], Q.start[j + 1]):
            total += Q.value[p] * origin[Q.column[p]]
            terms += abs(Q.value[p] * origin[Q.column[p]])
            curvature = abs(scaled.Q.value[p]) if Q.column[p] == j else curvature
        unit = scaling.cost * scaling.column[j]
        scaled.g[j] = unit * (total + given.g[j])
        slope = abs(scaled.g[j])
        distance = min(slope / curvature, NEAR) if curvature else 1.0
        offset += origin[j] * (0.5 * total + given.g[j])
        floor -= distance * (slope - 0.5 * curvature * distance)
        dual_noise = max(dual_noise, EPSILON * unit * terms)
        strain = max(strain, slope / max(curvature, 1.0))
    for i in range(len(scaling.row)):
        total = terms = 0.0
        for p in range(C.start[i], C.start[i + 1]):
            total += C.value[p] * origin[C.column[p]]
            terms += abs(C.value[p] * origin[C.column[p]])
        lower, upper = scaling.row[i] * (given.lower[i] - total), scaling.row[i] * (given.upper[i] - total)
        error = EPSILON * scaling.row[i] * terms
        scaled.lower[i], scaled.upper[i] = lower, max(lower, upper)
        noise, strain = max(noise, error), max(strain, max(lower, -upper))
        if lower - upper > 1e-10 + 10 * error:
            crossed = i
    return offset, floor, noise, dual_noise, strain, crossed


@kernel
def unscale(given: QP, scaling: Scaling, point: Point, x: Array, y: Array) -> None:
    """Write the point in the user's units. A variable at a bound of its own, or at 0, lands there exactly."""
    for j in range(len(x)):
        value = scaling.origin[j] + scaling.column[j] * point.x[j]
        x[j] = 0.0 if abs(value) <= EPSILON * (abs(scaling.origin[j]) + scaling.column[j]) else value
    for i in range(len(y)):
        y[i] = scaling.row[i] * point.y[i] / scaling.cost
    for i in range(len(y)):  # a loop of its own, so that the one above runs on vectors
        p = given.C.start[i]
        if given.C.start[i + 1] == p + 1:
            j, entry = given.C.column[p], given.C.value[p]
            near, lower, upper = (
                SNAP * scaling.column[j] + EPSILON * abs(scaling.origin[j]),
                given.lower[i],
                given.upper[i],
            )
            if entry != 1.0:
                lower, upper = lower / entry, upper / entry
            x[j] = upper + 0.0 if abs(x[j] - upper) <= near else lower + 0.0 if abs(x[j] - lower) <= near else x[j]
