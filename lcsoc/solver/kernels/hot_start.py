"""Read a branch and a working set off a given point."""

from lcsoc.base.arrays import Array
from lcsoc.base.jit import kernel
from lcsoc.solver.kernels.data import LEFT, QP, RIGHT, Point, evaluate, norm


@kernel
def read_working_set(qp: QP, point: Point, Cx: Array, scratch: Array) -> None:
    """The multipliers mark the active rows; if they are all zero, the rows at a bound are active."""
    evaluate(qp, point.x, point.y, Cx, scratch)
    zero, noise = 1e-9 * max(norm(point.x), 0.01), 1e-9 * norm(point.y)
    for i in range(len(Cx)):
        at_lower, at_upper = point.y[i] > noise, point.y[i] < -noise
        if noise == 0.0:
            at_lower, at_upper = abs(Cx[i] - qp.lower[i]) <= zero, abs(Cx[i] - qp.upper[i]) <= zero
        point.active[i] = 1 if at_lower else -1 if at_upper else 0
    for a in range(qp.pairs):
        b = qp.pairs + a
        left, right = Cx[a] - qp.lower[a], Cx[b] - qp.lower[b]
        if max(left, right) <= zero:  # holding the side with the lower multiplier keeps the signs right
            left, right = point.y[a], point.y[b]
        point.held[a] = LEFT if left <= right else RIGHT
