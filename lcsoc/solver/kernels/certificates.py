"""Check the proofs behind INFEASIBLE and UNBOUNDED. Each holds up to rounding error in the data."""

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.base.jit import subkernel
from lcsoc.solver.kernels.data import QP, fill, norm

NEGLIGIBLE = 1e-12  # relative: what counts as rounding error in a proof
REACH = 1e4  # that error must not outweigh the proof within this many times the size of x


@subkernel
def proves_infeasible(qp: QP, upper: Array, y: Array, size: float, noise: float, scratch: Array) -> bool:
    """Farkas: C'y = 0, yet the bounds force y'Cx > 0. `noise` is their rounding error. Overwrites `scratch`."""
    C, largest = qp.C, norm(y)
    fill(scratch, 0.0)
    forced = terms = 0.0
    for i in range(len(y)):
        bound = qp.lower[i] if y[i] > 0.0 else upper[i]
        if y[i] != 0.0 and np.isfinite(bound):
            forced += y[i] * bound
            terms += abs(y[i]) * (NEGLIGIBLE * abs(bound) + noise)
            for p in range(C.start[i], C.start[i + 1]):
                scratch[C.column[p]] += y[i] * C.value[p]
    leak = 0.0
    for j in range(len(scratch)):
        leak += abs(scratch[j])
    return norm(scratch) <= NEGLIGIBLE * largest and forced > terms + REACH * size * leak


@subkernel
def proves_unbounded(qp: QP, upper: Array, ray: Array, noise: float) -> bool:
    """The cost falls along the ray, with no curvature, and no bound is in its way. `noise` is g's rounding error."""
    Q, C, length = qp.Q, qp.C, norm(ray)
    slope = 0.0
    for j in range(len(ray)):
        slope += qp.g[j] * ray[j] + 10 * noise * abs(ray[j])
        bend = terms = 0.0
        for p in range(Q.start[j], Q.start[j + 1]):
            bend += Q.value[p] * ray[Q.column[p]]
            terms += abs(Q.value[p])
        if abs(bend) > NEGLIGIBLE * terms * length:
            return False
    for i in range(len(upper)):
        rate = 0.0
        for p in range(C.start[i], C.start[i + 1]):
            rate += C.value[p] * ray[C.column[p]]
        if abs(rate) > NEGLIGIBLE * length and np.isfinite(upper[i] if rate > 0.0 else qp.lower[i]):
            return False
    return slope < -1e3 * NEGLIGIBLE * length * norm(qp.g)
