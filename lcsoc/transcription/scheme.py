"""The time-stepping scheme, in the one form that both control and simulation use."""

from typing import NamedTuple

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.models.systems import LCS


class Step(NamedTuple):
    """Rows that multiply z = (x[k], x[k+1], u[k], lam[k]). Each is a pair (M0, M1), for M0 + h M1.

    dynamics z = weight * d,   0 <= lam[k] _|_ gap z + c >= 0
    """

    dynamics: tuple[Array, Array]
    gap: tuple[Array, Array]


def step_matrices(lcs: LCS, theta: float) -> Step:
    A, B, D, E, one = lcs.A, lcs.B, lcs.D, lcs.E, np.eye(lcs.nx)
    if lcs.dt is None:
        dynamics = np.hstack((-one, one, 0 * B, 0 * D)), -np.hstack(((1 - theta) * A, theta * A, B, D))
        gap = np.hstack((0 * E, E, lcs.H, lcs.F))
    else:
        dynamics = np.hstack((-A, one, -B, -D)), np.zeros((lcs.nx, 2 * lcs.nx + lcs.nu + lcs.nlam))
        gap = np.hstack((E, 0 * E, lcs.H, lcs.F))
    lookahead = np.zeros_like(gap)
    lookahead[:, lcs.nx : 2 * lcs.nx] = (1 - theta) * lcs._lookahead
    return Step(dynamics, (gap, lookahead))


def step_weights(lcs: LCS, h: Array) -> Array:
    """What multiplies d and the stage cost at each step: h in continuous time, and 1 in discrete time."""
    return h if lcs.dt is None else np.ones_like(h)
