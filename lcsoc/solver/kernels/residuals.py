"""Measure a point against the problem as the user gave it. Nothing here knows how the point was found."""

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.base.jit import kernel
from lcsoc.solver.kernels.data import QP

TOLERANCE = 1e-9
ROUNDING = 1e-13  # of the terms in a sum: what floating point cannot avoid when they are huge

WEAK, CLARKE, MORDUKHOVICH, STRONG = 0, 1, 2, 3


@kernel
def measure(qp: QP, x: Array, y: Array, scratch: Array) -> tuple[float, float, float, float, float, bool, bool, int]:
    """Return the objective; the residuals of feasibility, complementarity, stationarity and the multipliers'
    signs; whether the first two, and whether the last two, are within tolerance; and the kind of stationarity.
    """
    Q, C, pairs = qp.Q, qp.C, qp.pairs
    gradient, slack, allowed, force = scratch[0], scratch[1], scratch[2], scratch[3]
    objective = scale = checksum = 0.0
    for j in range(len(x)):
        total = terms = 0.0
        for p in range(Q.start[j], Q.start[j + 1]):
            total += Q.value[p] * x[Q.column[p]]
            terms += abs(Q.value[p] * x[Q.column[p]])
        gradient[j] = total + qp.g[j]
        objective += x[j] * (0.5 * total + qp.g[j])
        scale = max(scale, max(abs(total), abs(qp.g[j])) + terms * ROUNDING / TOLERANCE)

    feasibility = complementarity = stationarity = sign = 0.0
    feasible = True
    for i in range(len(y)):
        total = terms = entry = 0.0
        for p in range(C.start[i], C.start[i + 1]):
            total += C.value[p] * x[C.column[p]]
            terms += abs(C.value[p] * x[C.column[p]])
            entry = max(entry, abs(C.value[p]))
            gradient[C.column[p]] -= C.value[p] * y[i]
        slack[i], allowed[i], force[i] = total - qp.lower[i], max(TOLERANCE, ROUNDING * terms), y[i] * entry
        violation = max(-slack[i], total - qp.upper[i])
        feasibility = max(feasibility, violation)
        feasible &= violation <= allowed[i]
        scale = max(scale, abs(force[i]) * ROUNDING / TOLERANCE)
        checksum += total + y[i]
        at_lower, at_upper = slack[i] <= allowed[i], qp.upper[i] - total <= allowed[i]
        if not (at_lower if y[i] > 0.0 else at_upper or (at_lower and i < 2 * pairs)):
            sign = max(sign, abs(force[i]))
        if at_upper:
            force[i] = abs(force[i])
    for j in range(len(x)):
        stationarity = max(stationarity, abs(gradient[j]))

    zero, kind = TOLERANCE * max(scale, 1.0), STRONG
    for a in range(pairs):
        b = pairs + a
        complementarity = max(complementarity, abs(min(slack[a], slack[b])))
        feasible &= slack[a] <= allowed[a] or slack[b] <= allowed[b]
        low, high = min(force[a], force[b]), max(force[a], force[b])
        if slack[a] <= allowed[a] and slack[b] <= allowed[b] and low < -zero:
            kind = min(kind, WEAK if high > zero else CLARKE if high < -zero else MORDUKHOVICH)
    feasible &= np.isfinite(objective + checksum)
    return (
        objective,
        feasibility,
        complementarity,
        stationarity,
        sign,
        feasible,
        max(stationarity, sign) <= zero,
        kind,
    )
