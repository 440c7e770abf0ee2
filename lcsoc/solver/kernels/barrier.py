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
from lcsoc.solver.kernels.data import (
    QP,
    Indices,
    Point,
    State,
    apply_branch,
    evaluate,
    fill,
    indices,
    norm,
    record_type,
)

SIGMA, DELTA = 1e-8, 1e-10

STATE = record_type(
    floats="rho weight max_rho smoothing mu mu0 overlap progress length size damping",
    integers="smooth convex steps short_steps sides pairs",
)
SIGN, BOUND, S, Z, INVERSE_S, RESIDUAL, DS, DZ, TARGET, PULL, HESSIAN, COUPLING = range(12)
UPPER, CX, WEIGHT, D, RHS, CHANGE = range(6)


class InteriorPath(NamedTuple):
    """The interior iterate. Sides 2k and 2k + 1 are a pair for k < state.pairs, so k ^ 1 is k's partner."""

    state: Annotated[State, STATE]
    row: Indices  # per side
    sides: Array2  # SIGN ... COUPLING, per side; the last two are the off-diagonal entries of W and inv(W)
    rows: Array2  # UPPER ... CHANGE, per row; D is the diagonal of inv(W); WEIGHT and RHS leave out the pairs' sides
    gradient: Array
    step: Array  # (dx, -dy)

    @classmethod
    def empty(cls, n: int, m: int) -> "InteriorPath":
        per_side = indices(2 * m), np.empty((12, 2 * m))
        return cls(np.zeros(1, STATE)[0], *per_side, np.empty((6, m)), np.empty(n), np.empty(n + m))


@subkernel
def list_sides(qp: QP, point: Point, path: InteriorPath) -> None:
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
        path.rows[D, i] = 0.0 if qp.lower[i] == upper[i] else np.inf
        for sign, bound in ((1.0, -np.inf if listed[i] else qp.lower[i]), (-1.0, -upper[i])):
            if qp.lower[i] < upper[i] and bound > -np.inf:
                path.row[count], path.sides[SIGN, count], path.sides[BOUND, count] = i, sign, bound
                count += 1
        path.rows[WEIGHT, i] = listed[i] = 0.0
    path.state.sides = count


@subkernel
def update_residuals(qp: QP, point: Point, path: InteriorPath) -> float:
    """Write y, the gradient and the slacks' residuals. Return the largest of those, relative to x."""
    state, sides, row, y, Cx = path.state, path.sides, path.row, point.y, path.rows[CX]
    sign, bound, s, z, residual = sides[SIGN], sides[BOUND], sides[S], sides[Z], sides[RESIDUAL]
    count, paired, rho = state.sides, 2 * state.pairs, state.rho
    for k in range(paired, count):
        y[row[k]] = 0.0
    for k in range(paired):
        y[row[k]] = z[k] - rho * s[k ^ 1]
    for k in range(paired, count):
        y[row[k]] += sign[k] * z[k]
    evaluate(qp, point.x, y, Cx, path.gradient)
    worst = 0.0
    for k in range(count):
        residual[k] = miss = sign[k] * Cx[row[k]] - bound[k] - s[k]
        worst = max(worst, abs(miss) - 1e-6 * s[k])
    return worst / state.size


@subkernel
def factorise(qp: QP, kkt: ldl.Kkt, path: InteriorPath) -> None:
    """Factorise with the true W as long as K has the inertia of a minimum, and from then on with W made definite."""
    state, sides, row, n = path.state, path.sides, path.row, len(qp.g)
    z, inverse_s, weight, inverse = sides[Z], sides[INVERSE_S], path.rows[WEIGHT], path.rows[D]
    count, paired, rho, delta = state.sides, 2 * state.pairs, state.rho, DELTA * kkt.fineness * kkt.fineness
    for k in range(count):
        inverse_s[k] = 1.0 / sides[S, k]
    for k in range(paired, count):
        weight[row[k]] = 0.0
    for k in range(paired, count):
        weight[row[k]] += z[k] * inverse_s[k]
        inverse[row[k]] = 1.0 / weight[row[k]]
    while True:
        ldl.load(kkt, n, SIGMA)
        indefinite, convex = 0, state.convex
        share = 1 - (state.damping if convex and not state.smooth else 1e-7)
        for pair in range(state.pairs):
            k = 2 * pair
            a, b = row[k], row[k + 1]
            wa, wb = weight[a] + z[k] * inverse_s[k], weight[b] + z[k + 1] * inverse_s[k + 1]
            product, off = wa * wb, rho
            if rho * rho > share * share * product if convex else abs(product - rho * rho) < 1e-7 * product:
                off = share * np.sqrt(product)
            scale = 1.0 / (product - off * off)
            inverse[a], inverse[b] = wb * scale, wa * scale
            sides[HESSIAN, k], sides[COUPLING, k], kkt.values[kkt.coupling[a]] = off, -off * scale, off * scale
            indefinite += (wb * scale + delta) * (wa * scale + delta) < (off * scale) * (off * scale)
        for i in range(len(weight)):
            kkt.row_diagonal[i] = -inverse[i] - delta
        # Each indefinite W turns one of the rows' negative pivots positive.
        if ldl.factorise(kkt, n, SIGMA, 0.0 if indefinite else delta) == len(weight) - indefinite or convex:
            return
        state.convex = 1


@subkernel
def find_direction(qp: QP, kkt: ldl.Kkt, path: InteriorPath) -> float:
    """Newton's direction towards s z = target. Return the step, at most 2, at which s or z reaches zero.

    Eliminating ds and dz leaves dy = f - W C dx, which is C dx + inv(W) dy = inv(W) f in K.
    """
    state, sides, rows, row, n = path.state, path.sides, path.rows, path.row, len(qp.g)
    sign, inverse_s, z, residual, target = sides[SIGN], sides[INVERSE_S], sides[Z], sides[RESIDUAL], sides[TARGET]
    pull, hessian, coupling, ds, dz = sides[PULL], sides[HESSIAN], sides[COUPLING], sides[DS], sides[DZ]
    f, inverse, change, row_step = rows[RHS], rows[D], rows[CHANGE], path.step[n:]
    count, paired = state.sides, 2 * state.pairs
    for j in range(n):
        path.step[j] = -path.gradient[j]
    for i in range(len(f)):
        miss = qp.lower[i] - rows[CX, i]
        row_step[i] = miss if qp.lower[i] == rows[UPPER, i] else 0.0
    for k in range(count):
        pull[k] = (target[k] - z[k] * residual[k]) * inverse_s[k] - z[k]
    for k in range(paired, count):
        f[row[k]] = 0.0
    for k in range(paired, count):
        f[row[k]] = total = f[row[k]] + sign[k] * pull[k]
        row_step[row[k]] = inverse[row[k]] * total if total else 0.0
    for pair in range(state.pairs):
        k = 2 * pair
        a, b = row[k], row[k + 1]
        fa, fb = f[a] + pull[k] - hessian[k] * residual[k + 1], f[b] + pull[k + 1] - hessian[k] * residual[k]
        row_step[a], row_step[b] = inverse[a] * fa + coupling[k] * fb, inverse[b] * fb + coupling[k] * fa
        pull[k], pull[k + 1] = fa, fb
    ldl.solve(kkt, path.step)

    for k in range(paired, count):
        change[row[k]] = inverse[row[k]] * (f[row[k]] + row_step[row[k]])
    for pair in range(state.pairs):
        k = 2 * pair
        a, b = row[k], row[k + 1]
        fa, fb = pull[k] + row_step[a], pull[k + 1] + row_step[b]
        da, db = inverse[a] * fa + coupling[k] * fb, inverse[b] * fb + coupling[k] * fa
        change[a], change[b], ds[k], ds[k + 1] = da, db, da + residual[k], db + residual[k + 1]
    for k in range(paired, count):
        ds[k] = sign[k] * change[row[k]] + residual[k]
    for k in range(count):
        dz[k] = (target[k] - z[k] * ds[k]) * inverse_s[k] - z[k]

    first_limiting = paired if state.smooth else 0  # the smoothing path sets its pairs' z afresh
    for k in range(count):
        rate = -dz[k] / z[k]
        pull[k] = max(max(0.5, -ds[k] * inverse_s[k]), rate if k >= first_limiting else 0.0)
    return 1.0 / max(norm(pull[:count]), 0.5)
