"""Measure a point against the problem as the user gave it. Nothing here knows how the point was found."""

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.base.jit import kernel, rare_kernel, subkernel
from lcsoc.base.shapes import Array2
from lcsoc.solver.kernels.data import QP
from lcsoc.solver.kernels.scaling import Scaling

TOLERANCE = 1e-9  # of the problem's own sizes
ROUNDING = 1e-14  # of the terms in a sum: what floating point cannot avoid when they are huge
NOISIEST = 1e-7  # the most that rounding error in the data may add to that
# A row with terms that are more than rounding error must hold to COARSE of them, whatever the scaling is. A point is
# sharp if they hold to SHARP, and all rows to ABSOLUTE in the user's units; otherwise another scaling may do better.
SIGNIFICANT, COARSE, SHARP, ABSOLUTE = 1e-12, 1e-2, 1e-6, 1e-9
FLATTEST = 1e-4  # in scaled units, the size of a gradient that vanishes, as at the least cost without constraints

WEAK, CLARKE, MORDUKHOVICH, STRONG = 0, 1, 2, 3

Four = tuple[float, float, float, float]


def scratch_for(qp: QP) -> Array:
    return np.zeros((6, max(len(qp.g), len(qp.lower))))


@kernel
def measure(
    qp: QP, scaling: Scaling, noise: float, x: Array, y: Array, scratch: Array2
) -> tuple[float, Four, Four, bool, bool, bool, int]:
    """Return the objective; the residuals of feasibility, complementarity, stationarity and the multipliers' signs;
    the `Sizes`; whether the point is feasible, stationary and sharp; and the kind of stationarity.

    `noise` is the rounding error of the bounds, in scaled units. `scratch[4]` marks the rows that are not sharp.
    """
    C, pairs = qp.C, qp.pairs
    gradient, slack, allowed, force = scratch[0], scratch[1], scratch[2], scratch[3]
    find_parked(qp, scaling, x, slack)
    objective, sizes, rounding, scale = _measure_cost(qp, scaling, x, slack, gradient)
    # A unit that is too large, as where 1e12 stands for no bound, must not excuse errors as large as x itself.
    tolerance = (TOLERANCE + min(noise, NOISIEST)) * min(sizes[1], 1.0)
    if sizes[2] < TOLERANCE:
        scale = max(scale, FLATTEST)

    feasibility = complementarity = stationarity = sign = worst = checksum = 0.0
    feasible = sharp = True
    blurred, crisp = scratch[4], scratch[5]
    for i in range(len(y)):
        total = terms = entry = 0.0
        for p in range(C.start[i], C.start[i + 1]):
            total += C.value[p] * x[C.column[p]]
            terms += abs(C.value[p] * x[C.column[p]])
            entry = max(entry, abs(C.value[p]))
            gradient[C.column[p]] -= C.value[p] * y[i]
        slack[i], allowed[i] = total - qp.lower[i], tolerance / scaling.row[i] + ROUNDING * terms
        force[i] = scaling.cost * y[i] / scaling.row[i] if entry else 0.0
        crisp[i] = max(ABSOLUTE, 10 * ROUNDING * terms)
        if terms * scaling.row[i] > SIGNIFICANT:  # the row's unit may be far above its terms
            allowed[i], crisp[i] = min(allowed[i], COARSE * terms), min(crisp[i], SHARP * terms)
        violation = max(-slack[i], total - qp.upper[i])
        feasibility = max(feasibility, violation)
        feasible &= violation <= allowed[i]
        blurred[i] = violation > crisp[i]
        sharp &= violation <= crisp[i]
        scale = max(scale, abs(force[i]) * 10 * ROUNDING / TOLERANCE)
        checksum += total + y[i]
        at_lower, at_upper = slack[i] <= allowed[i], qp.upper[i] - total <= allowed[i]
        if not (at_lower if y[i] > 0.0 else at_upper or (at_lower and i < 2 * pairs)):
            sign, worst = max(sign, abs(y[i] * entry)), max(worst, abs(force[i]))
        if at_upper:
            force[i] = abs(force[i])
    for j in range(len(x)):
        stationarity = max(stationarity, abs(gradient[j]))
        worst = max(worst, scaling.cost * scaling.column[j] * abs(gradient[j]))

    zero, kind = TOLERANCE * scale + rounding, STRONG
    for a in range(pairs):
        b = pairs + a
        complementarity = max(complementarity, abs(min(slack[a], slack[b])))
        feasible &= slack[a] <= allowed[a] or slack[b] <= allowed[b]
        if slack[a] > crisp[a] and slack[b] > crisp[b]:
            sharp, blurred[a], blurred[b] = False, 1.0, 1.0
        low, high = min(force[a], force[b]), max(force[a], force[b])
        if slack[a] <= allowed[a] and slack[b] <= allowed[b] and low < -zero:
            kind = min(kind, WEAK if high > zero else CLARKE if high < -zero else MORDUKHOVICH)
    feasible &= np.isfinite(objective + checksum)
    return objective, (feasibility, complementarity, stationarity, sign), sizes, feasible, worst <= zero, sharp, kind


@rare_kernel
def find_parked(qp: QP, scaling: Scaling, x: Array, is_parked: Array) -> None:
    """Mark the variables that a linear cost holds at a bound of zero, like the slack of a constraint that is kept.

    They cost nothing, however steep that cost is. So it must not hide the slopes that the others feel.
    """
    C = qp.C
    for j in range(len(x)):
        is_parked[j] = 0.0
    for i in range(2 * qp.pairs, len(qp.lower)):
        if C.start[i + 1] == C.start[i] + 1:
            j = C.column[C.start[i]]
            push = qp.g[j] * C.value[C.start[i]]
            if push and (qp.lower[i] if push > 0 else qp.upper[i]) == 0 and abs(x[j]) <= TOLERANCE * scaling.column[j]:
                is_parked[j] = 1.0


@subkernel
def _measure_cost(
    qp: QP, scaling: Scaling, x: Array, is_parked: Array, gradient: Array
) -> tuple[float, Four, float, float]:
    """Write the cost's gradient. Return the objective, the sizes, and the gradient's rounding error and largest entry
    in scaled units.
    """
    Q, origin = qp.Q, scaling.origin
    objective = distance = extent = reach = slope = rounding = pull = steepest = 0.0
    for j in range(len(x)):
        total = terms = curvature = 0.0
        for p in range(Q.start[j], Q.start[j + 1]):
            total += Q.value[p] * x[Q.column[p]]
            terms += abs(Q.value[p] * x[Q.column[p]])
            curvature = Q.value[p] if Q.column[p] == j else curvature
        gradient[j], unit = total + qp.g[j], scaling.column[j]
        objective += x[j] * (0.5 * total + qp.g[j])
        distance, extent = max(distance, abs(x[j] - origin[j]) / unit), max(extent, abs(x[j]) / unit)
        rounding, pull = max(rounding, ROUNDING * unit * terms), max(pull, unit * abs(qp.g[j]))
        if abs(gradient[j]) > 100 * ROUNDING * terms:
            steepest = max(steepest, unit * abs(gradient[j]))
            if not (is_parked[j] and abs(total) <= 0.5 * abs(qp.g[j])):
                reach, slope = max(reach, abs(gradient[j] / (curvature * unit))), max(slope, unit * abs(gradient[j]))
    if pull and rounding > 1e-3 * max(pull, steepest):  # so far along a flat direction, any point would pass
        rounding = -np.inf
    return objective, (distance, extent, reach, scaling.cost * slope), scaling.cost * rounding, scaling.cost * steepest
