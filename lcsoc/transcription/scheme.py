"""The time-stepping scheme, in the one form that both control and simulation use."""

from typing import NamedTuple

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.base.balance import balance
from lcsoc.base.errors import InputError
from lcsoc.models.systems import LCS

CANCELLED = 4e-15  # a sum this small beside its terms is rounding error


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
    lookahead[:, lcs.nx : 2 * lcs.nx] = (1 - theta) * lcs.lookahead
    return Step(dynamics, (gap, lookahead))


def step_weights(lcs: LCS, h: Array) -> Array:
    """What multiplies d and the stage cost at each step: h in continuous time, and 1 in discrete time."""
    return h if lcs.dt is None else np.ones_like(h)


def explicit_step(lcs: LCS, theta: float, h: float) -> tuple[Array, Array, Array, Array]:
    """Solve one step for x[k+1]. With z = (x[k], u[k], disturbance[k], 1), return P, D, G and M of

    x[k+1] = P z + D lam[k],    0 <= lam[k] _|_ G z + M lam[k] >= 0.
    """
    nx, nu, weight = lcs.nx, lcs.nu, h if lcs.dt is None else 1.0
    dynamics, gap = (_cleaned(fixed + h * per_second, np.abs(fixed)) for fixed, per_second in step_matrices(lcs, theta))
    now, later, control, lam = slice(nx), slice(nx, 2 * nx), slice(2 * nx, 2 * nx + nu), slice(2 * nx + nu, None)
    solved = np.hstack(
        (-dynamics[:, now], -dynamics[:, control], weight * np.eye(nx), weight * lcs.d[:, None], -dynamics[:, lam])
    )
    if lcs.dt is None:
        solved = _product(_inverse(dynamics[:, later], h), solved)
    direct = np.hstack((gap[:, now], gap[:, control], 0 * gap[:, now], lcs.c[:, None], gap[:, lam]))
    gap = _cleaned(direct + gap[:, later] @ solved, np.abs(gap[:, later]) @ np.abs(solved))
    width = 2 * nx + nu + 1
    return solved[:, :width], solved[:, width:], gap[:, :width], gap[:, width:]


def _inverse(matrix: Array, h: float) -> Array:
    """Of I - theta h A, with pivots that do not depend on the units of the states."""
    rows, columns = balance(matrix)[:2]
    try:
        inverse = np.linalg.inv(rows[:, None] * matrix * columns)
    except np.linalg.LinAlgError:
        inverse = np.full_like(matrix, np.inf)
    if not np.abs(inverse).max() * CANCELLED < 1:
        raise InputError(f"I - theta h A is singular at h = {h:g}; change N, T or theta.")
    # Exchanges of rows leave rounding errors where one state has no path to another.
    reaches, count = np.eye(len(matrix), dtype=np.float32) + (matrix != 0), 0
    while count < (count := int(np.count_nonzero(reaches))) < reaches.size:
        reaches = np.sign(reaches @ reaches)
    return np.where(reaches, columns[:, None] * inverse * rows, 0.0)


def _product(left: Array, right: Array) -> Array:
    return _cleaned(left @ right, np.abs(left) @ np.abs(right))


def _cleaned(value: Array, terms: Array) -> Array:
    """Zero where the terms have cancelled. Scaling could not tell what rounding leaves from a weak coupling."""
    return np.where(np.abs(value) <= CANCELLED * terms, 0.0, value)
