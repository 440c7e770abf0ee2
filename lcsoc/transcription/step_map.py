"""The equations of each step, solved for the state at its end."""

from typing import NamedTuple

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.transcription.scheme import cleaned, inverse_of_step, product
from lcsoc.transcription.stages import StageProblem


class StepMap(NamedTuple):
    """``x[k+1] = P v + D lam[k]`` and ``0 <= lam[k] _|_ G v + M lam[k] >= 0``, by step and mode.

    v is (x[k], u[k], 1), with u[k-1] before the 1 if rates matter. A system that does not switch has one mode.
    """

    P: Array
    D: Array
    G: Array
    M: Array


def step_map(problem: StageProblem) -> StepMap:
    """Raise InputError if the start of a step and lam do not determine its end."""
    columns, width, gaps = problem.columns, problem.columns.width, problem.gaps
    if problem.modes is None:
        matrix, drift = problem.dynamics.dense(width)[:, None], problem.dynamics.lower[:, None]
    else:
        matrix, drift = problem.modes.dynamics, problem.modes.drift
    of_next, one = matrix[..., columns.later], np.eye(matrix.shape[2])
    solved = _with_constant(-matrix, drift, problem.N)
    if (of_next != one).any():
        inverse = inverse_of_step(cleaned(of_next, one).reshape(-1, *one.shape), problem.ocp.h)
        solved = product(inverse.reshape(of_next.shape), solved)
    direct = _with_constant(gaps.dense(width)[:, None], -gaps.lower[:, None], problem.N)
    reads = direct[..., columns.later]
    gap = cleaned(direct + reads @ solved, np.abs(reads) @ np.abs(solved))
    given = np.r_[columns.now, columns.u, columns.u_before, width]
    return StepMap(solved[..., given], solved[..., columns.lam], gap[..., given], gap[..., columns.lam])


def _with_constant(matrix: Array, constant: Array, N: int) -> Array:
    rows = np.empty((N, *matrix.shape[1:-1], matrix.shape[-1] + 1))
    rows[..., :-1], rows[..., -1] = matrix, constant
    return rows
