"""Bring a point from the user's units into scaled units, with its branch and its working set."""

from lcsoc.base.arrays import Array
from lcsoc.base.jit import rare_kernel, subkernel
from lcsoc.solver.kernels.data import LEFT, QP, RIGHT, Point, evaluate, extent, norm
from lcsoc.solver.kernels.scaling import Scaling

ZERO = 1e-9  # relative: a given point may have been rounded, or found by another solver
LARGEST = 1e50  # beyond this, squares would overflow


@rare_kernel
def enter(qp: QP, scaling: Scaling, point: Point, reads: bool, Cx: Array, scratch: Array) -> tuple[float, float, float]:
    """Convert x and y in place, and with `reads` infer the working set. Return objective, violation and extent."""
    convert(scaling, point)
    objective, violation = evaluate(qp, point.x, point.y, Cx, scratch), 0.0
    for i in range(len(Cx)):
        violation = max(violation, max(qp.lower[i] - Cx[i], Cx[i] - qp.upper[i]))
    for a in range(qp.pairs):
        violation = max(violation, min(Cx[a] - qp.lower[a], Cx[qp.pairs + a] - qp.lower[qp.pairs + a]))
    if reads:
        _read_working_set(qp, point, Cx)
    return objective, violation, extent(point.x)


@subkernel
def convert(scaling: Scaling, point: Point) -> None:
    x, y = point.x, point.y
    for j in range(len(x)):
        x[j] = min(max((x[j] - scaling.origin[j]) / scaling.column[j], -LARGEST), LARGEST)
    for i in range(len(y)):
        y[i] = y[i] * scaling.cost / scaling.row[i]


@subkernel
def _read_working_set(qp: QP, point: Point, Cx: Array) -> None:
    """The multipliers mark the active rows; if they are all zero, the rows at a bound are active."""
    zero, noise = ZERO * extent(point.x), ZERO * norm(point.y)
    for i in range(len(Cx)):
        at_lower, at_upper = point.y[i] > noise, point.y[i] < -noise
        if noise == 0.0:
            at_lower, at_upper = abs(Cx[i] - qp.lower[i]) <= zero, abs(Cx[i] - qp.upper[i]) <= zero
        point.active[i] = 1 if at_lower else -1 if at_upper else 0
    for a in range(qp.pairs):
        b = qp.pairs + a
        left, right = Cx[a] - qp.lower[a], Cx[b] - qp.lower[b]
        if max(left, right) <= zero and noise:  # holding the side with the lower multiplier keeps the signs right
            left, right = point.y[a], point.y[b]
        elif max(left, right) <= zero:  # rounding error must not decide
            left = right
        point.held[a] = LEFT if left <= right else RIGHT
