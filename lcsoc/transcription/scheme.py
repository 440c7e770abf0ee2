"""The time-stepping scheme, in the one form that both control and simulation use.

For a list of systems, every matrix here is a stack of one a step.

A gap is read at x[k+1], unless its row (early, compliant, lag) of `LCS.timing` says otherwise:

- A compliant one is read at theta x[k+1] + (1 - theta) x[k], like the term Ax.
- The share `early` is read at x[k]. With p = gap + (1 - theta) h gap', a wall of restitution e so keeps
  p[k+1] + e p[k-1] >= 0, where p[k-1] = gap[k] - theta h gap'[k]. This is the scheme of Paoli and Schatzman.
- It gains h lag times its own lam, which makes that lam a quotient by h.
"""

import itertools
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from lcsoc.base.arrays import Array
from lcsoc.base.balance import balance
from lcsoc.base.errors import InputError
from lcsoc.models.systems import LCS

CANCELLED = 4e-15  # a sum this small beside its terms is rounding error
SUSPECT = 1e3  # an entry of a balanced matrix's inverse, above which digits are lost


class Columns(NamedTuple):
    """The parts of the stage vector z[k] = (x[k], x[k+1], u[k], lam[k], u[k-1]). It has u[k-1] only if rates matter."""

    now: slice
    later: slice
    u: slice
    lam: slice
    u_before: slice

    @classmethod
    def of(cls, lcs: LCS, has_rates: bool = False) -> "Columns":
        ends = itertools.accumulate((0, lcs.nx, lcs.nx, lcs.nu, lcs.nlam, lcs.nu * has_rates))
        return cls._make(itertools.starmap(slice, itertools.pairwise(ends)))

    @property
    def width(self) -> int:
        return int(self.u_before.stop)

    @property
    def has_rates(self) -> bool:
        return self.width > self.lam.stop

    def picks(self, part: slice) -> Array:
        """The matrix that takes this part out of z."""
        return np.eye(part.stop - part.start, self.width, part.start)

    def change(self) -> Array:
        """The matrix that gives u[k] - u[k-1]."""
        return self.picks(self.u) - self.picks(self.u_before)


class StepMatrices(NamedTuple):
    """Rows that multiply z = (x[k], x[k+1], u[k], lam[k]). Each is a pair (M0, M1), for M0 + h M1.

    dynamics z = weight * d,   0 <= lam[k] _|_ gap z + c >= 0
    """

    dynamics: tuple[Array, Array]
    gap: tuple[Array, Array]


def step_matrices(lcs: LCS, theta: float) -> StepMatrices:
    A, E, nx = lcs.A, lcs.E, lcs.nx
    now, later, control, lam = Columns.of(lcs)[:4]
    dynamics = np.zeros((2, *A.shape[:-1], 2 * nx + lcs.nu + lcs.nlam))
    gap = np.zeros((2, *E.shape[:-1], dynamics.shape[-1]))
    one, (fixed, per_second) = np.eye(nx), dynamics
    if lcs.dt is None:
        fixed[..., now], per_second[..., now], per_second[..., later] = -one, (theta - 1) * A, -theta * A
        forced, gap[0, ..., later] = per_second, E
        if lcs.A_end is not None:
            per_second[..., later] -= lcs.A_end
    else:
        forced, fixed[..., now], gap[0, ..., now] = fixed, -A, E
    fixed[..., later], forced[..., control], forced[..., lam] = one, -lcs.B, -lcs.D
    gap[0, ..., control], gap[0, ..., lam], gap[1, ..., later] = lcs.H, lcs.F, (1 - theta) * lcs.lookahead
    if lcs.timing.any():
        early, compliant, lag = np.split(lcs.timing, 3, axis=-1)
        share = early + (1 - theta) * compliant
        gap[0, ..., now], gap[1, ..., now] = share * E, -theta * early * lcs.lookahead
        gap[..., later] *= 1 - share
        gap[1, ..., lam] = lag * np.eye(lcs.nlam)
    return StepMatrices((fixed, per_second), (gap[0], gap[1]))


def step_weights(lcs: LCS, h: Array) -> Array:
    """What multiplies d and the stage cost at each step: h in continuous time, and 1 in discrete time."""
    return h if lcs.dt is None else np.ones_like(h)


def explicit_step(lcs: LCS, theta: float, h: Any) -> tuple[Array, Array, Array, Array]:
    """Solve one step for x[k+1]. With z = (x[k], u[k], disturbance[k], 1), return P, D, G and M of

    x[k+1] = P z + D lam[k],    0 <= lam[k] _|_ G z + M lam[k] >= 0.

    For a list of systems, h may be a stack of 1 x 1 matrices.
    """
    nx, nu, weight = lcs.nx, lcs.nu, h if lcs.dt is None else 1.0
    dynamics, gap = (cleaned(fixed + h * per_second, np.abs(fixed)) for fixed, per_second in step_matrices(lcs, theta))
    now, later, control, lam = Columns.of(lcs)[:4]
    drift = weight * np.broadcast_to(np.eye(nx), lcs.A.shape), weight * lcs.d[..., None]
    solved = np.concatenate((-dynamics[..., now], -dynamics[..., control], *drift, -dynamics[..., lam]), axis=-1)
    if lcs.dt is None:
        solved = product(inverse_of_step(dynamics[..., later], h), solved)
    direct = np.concatenate((gap[..., now], gap[..., control], 0 * gap[..., now], lcs.c[..., None], gap[..., lam]), -1)
    gap = cleaned(direct + gap[..., later] @ solved, np.abs(gap[..., later]) @ np.abs(solved))
    width = 2 * nx + nu + 1
    return solved[..., :width], solved[..., width:], gap[..., :width], gap[..., width:]


def inverse_of_step(matrix: Array, h: Any) -> Array:
    """Of I - theta h A, with pivots that do not depend on the units of the states."""
    sizes = matrix if matrix.ndim == 2 else np.abs(matrix).max(axis=0)
    rows, columns = balance(sizes)[:2]
    inverse = _inverted(rows[:, None] * matrix * columns)
    if not np.abs(inverse).max() < SUSPECT and np.isfinite(sizes).all():
        # Slopes that are rounding errors, as of a mechanism at rest, mislead that balance. This one keeps the diagonal.
        with np.errstate(invalid="ignore"):
            units = scipy.linalg.matrix_balance(sizes, permute=False, separate=True)[1][0]
        other = _inverted(matrix / units[:, None] * units)
        if np.abs(other).max() < np.abs(inverse).max():
            rows, columns, inverse = 1 / units, units, other
    if not np.abs(inverse).max() * CANCELLED < 1:
        raise InputError(f"I - theta h A is singular at h = {np.max(h):g}; change N, T or theta.")
    # Exchanges of rows leave rounding errors where one state has no path to another.
    reaches, count = np.eye(len(rows), dtype=np.float32) + (matrix != 0), 0
    while count < (count := int(np.count_nonzero(reaches))) < reaches.size:
        reaches = np.sign(reaches @ reaches)
    return np.where(reaches, columns[:, None] * inverse * rows, 0.0)


def _inverted(matrix: Array) -> Array:
    try:
        return np.asarray(np.linalg.inv(matrix))
    except np.linalg.LinAlgError:
        return np.full_like(matrix, np.inf)


def product(left: Array, right: Array) -> Array:
    return cleaned(left @ right, np.abs(left) @ np.abs(right))


def cleaned(value: Array, terms: Array, rounding: float = CANCELLED) -> Array:
    """Zero where the terms have cancelled. Scaling could not tell what rounding leaves from a weak coupling."""
    return np.where(np.abs(value) <= rounding * terms, 0.0, value)
