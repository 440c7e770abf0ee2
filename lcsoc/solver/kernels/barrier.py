"""The Newton system of an interior step on the penalised problem.

Each finite bound of an inequality is a "side", with a slack s > 0 and a multiplier z > 0. For a pair's
slacks a and b the cost gains rho a b, so that its block of the barrier's Hessian is

    W = [za / a, rho; rho, zb / b].

The rows' block of K is -inv(W), which keeps the pattern of K the same for every rho.
"""

from typing import Annotated, NamedTuple

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.base.jit import subkernel
from lcsoc.base.shapes import Array2
from lcsoc.solver.kernels import ldl
from lcsoc.solver.kernels.data import QP, Indices, Point, State, apply_branch, evaluate, fill, record_type

SIGMA, DELTA = 1e-8, 1e-10

STATE = record_type(
    floats="rho weight max_rho smoothing mu mu0 overlap progress length size",
    integers="smooth convex steps short_steps sides pairs",
)
SIGN, BOUND, S, Z, RESIDUAL, DS, DZ, TARGET, HESSIAN = range(9)
UPPER, CX, D, COUPLING, RHS = range(5)


class Path(NamedTuple):
    """The interior iterate. Sides 2k and 2k + 1 are a pair for k < state.pairs, so k ^ 1 is k's partner."""

    state: Annotated[State, STATE]
    row: Indices  # per side
    sides: Array2  # SIGN ... HESSIAN, per side; the last is W's off-diagonal entry as factorised
    rows: Array2  # UPPER ... RHS, per row; D and COUPLING are the diagonal and off-diagonal of inv(W)
    gradient: Array
    step: Array  # (dx, -dy)

    @classmethod
    def zeros(cls, n: int, m: int) -> "Path":
        per_side = np.zeros(2 * m, np.uint32), np.zeros((9, 2 * m))
        return cls(np.zeros(1, STATE)[0], *per_side, np.zeros((5, m)), np.zeros(n), np.zeros(n + m))


@subkernel
def list_sides(qp: QP, point: Point, path: Path) -> None:
    """List the sides of the branch of `point`. Its free pairs come first, if they are to be penalised."""
    upper, listed = path.rows[UPPER], path.rows[RHS]
    apply_branch(qp, point.held, upper)
    fill(listed, 0.0)
    count = 0
    for i in range(qp.pairs if path.state.weight > 0.0 else 0):
        if qp.lower[i] < upper[i] and qp.lower[qp.pairs + i] < upper[qp.pairs + i]:
            for row in (i, qp.pairs + i):
                path.row[count], path.sides[SIGN, count], path.sides[BOUND, count] = row, 1.0, qp.lower[row]
                listed[row] = 1.0
                count += 1
    path.state.pairs = count // 2
    for i in range(len(upper)):
        for sign, bound in ((1.0, -np.inf if listed[i] else qp.lower[i]), (-1.0, -upper[i])):
            if qp.lower[i] < upper[i] and bound > -np.inf:
                path.row[count], path.sides[SIGN, count], path.sides[BOUND, count] = i, sign, bound
                count += 1
    path.state.sides = count


@subkernel
def update_residuals(qp: QP, point: Point, path: Path) -> float:
    """Write y, the gradient and the slacks' residuals. Return the largest of those, relative to x."""
    state, sides, y = path.state, path.sides, point.y
    for k in range(state.sides):
        y[path.row[k]] = 0.0
    for k in range(state.sides):
        y[path.row[k]] += sides[SIGN, k] * sides[Z, k]
    for k in range(2 * state.pairs):
        y[path.row[k]] -= state.rho * sides[S, k ^ 1]
    evaluate(qp, point.x, y, path.rows[CX], path.gradient)
    largest = 0.0
    for k in range(state.sides):
        sides[RESIDUAL, k] = sides[SIGN, k] * path.rows[CX, path.row[k]] - sides[BOUND, k] - sides[S, k]
        largest = max(largest, abs(sides[RESIDUAL, k]) - 1e-6 * sides[S, k])
    return largest / state.size


@subkernel
def factorise(qp: QP, kkt: ldl.Kkt, path: Path) -> None:
    """Factorise with the true W as long as K has the inertia of a minimum, and from then on with W made definite."""
    state, sides, n = path.state, path.sides, len(qp.g)
    weight, inverse, coupling = path.rows[RHS], path.rows[D], path.rows[COUPLING]
    fill(weight, 0.0)
    for k in range(state.sides):
        weight[path.row[k]] += sides[Z, k] / sides[S, k]
    while True:
        for i in range(len(weight)):
            inverse[i] = 0.0 if qp.lower[i] == path.rows[UPPER, i] else 1.0 / weight[i]
        ldl.load(kkt, n, SIGMA)
        indefinite = 0
        for k in range(state.pairs):
            a, b = path.row[2 * k], path.row[2 * k + 1]
            product, off = weight[a] * weight[b], state.rho
            if state.convex:
                off = min(off, (1 - 1e-7 if state.smooth else 0.999) * np.sqrt(product))
            elif abs(product - off * off) < 1e-7 * product:
                off = (1 - 1e-7) * np.sqrt(product)
            scale = 1.0 / (product - off * off)
            inverse[a], inverse[b] = weight[b] * scale, weight[a] * scale
            coupling[a] = coupling[b] = -off * scale
            sides[HESSIAN, 2 * k] = sides[HESSIAN, 2 * k + 1] = off
            kkt.values[kkt.coupling[a]] = off * scale
            indefinite += (inverse[a] + DELTA) * (inverse[b] + DELTA) < coupling[a] * coupling[a]
        for i in range(len(weight)):
            kkt.row_diagonal[i] = -inverse[i] - DELTA
        # Each indefinite W turns one of the rows' negative pivots positive.
        if ldl.factorise(kkt, n, SIGMA, 0.0 if indefinite else DELTA) == len(weight) - indefinite or state.convex:
            return
        state.convex = 1


@subkernel
def find_direction(qp: QP, kkt: ldl.Kkt, path: Path) -> float:
    """Newton's direction towards s z = target. Return the step, at most 2, at which s or z reaches zero.

    Eliminating ds and dz leaves dy = f - W C dx, which is C dx + inv(W) dy = inv(W) f in K.
    """
    state, sides, rows, row, n = path.state, path.sides, path.rows, path.row, len(qp.g)
    sign, s, z, residual, target = sides[SIGN], sides[S], sides[Z], sides[RESIDUAL], sides[TARGET]
    f, inverse, coupling, row_step = rows[RHS], rows[D], rows[COUPLING], path.step[n:]
    count, paired = state.sides, 2 * state.pairs
    fill(f, 0.0)
    for k in range(count):
        f[row[k]] += sign[k] * ((target[k] - z[k] * residual[k]) / s[k] - z[k])
    for k in range(paired):
        f[row[k]] -= sides[HESSIAN, k] * residual[k ^ 1]
    for j in range(n):
        path.step[j] = -path.gradient[j]
    for i in range(len(f)):
        if qp.lower[i] == rows[UPPER, i]:
            row_step[i] = qp.lower[i] - rows[CX, i]
        else:
            row_step[i] = inverse[i] * f[i] if f[i] else 0.0
    for k in range(paired):
        row_step[row[k]] += coupling[row[k]] * f[row[k ^ 1]]
    ldl.solve(kkt, path.step)

    steepest = 0.5
    first_limiting = paired if state.smooth else 0  # the smoothing path sets its pairs' z afresh
    for k in range(count):
        i = row[k]
        change = inverse[i] * (f[i] + row_step[i])
        if k < paired:
            change += coupling[i] * (f[row[k ^ 1]] + row_step[row[k ^ 1]])
        ds = sides[DS, k] = sign[k] * change + residual[k]
        dz = sides[DZ, k] = (target[k] - z[k] * ds) / s[k] - z[k]
        if -ds > steepest * s[k]:
            steepest = -ds / s[k]
        if -dz > steepest * z[k] and k >= first_limiting:
            steepest = -dz / z[k]
    return 1.0 / steepest
