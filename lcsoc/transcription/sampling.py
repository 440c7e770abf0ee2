"""The exact steps of a linear plant under a held control, and the exact integral of its running cost.

With them, `scheme="exact"` on a plant that does not switch is a sparse QP in all the states. Its condition does not
grow with the horizon, as that of a problem in the controls alone does on an unstable plant.
"""

import math

import numpy as np
import scipy.linalg

from lcsoc.base.arrays import Array, times
from lcsoc.models.ocp import OCP
from lcsoc.models.switched import held_flow
from lcsoc.transcription.cost import ALL, Quadratic
from lcsoc.transcription.flows import flows
from lcsoc.transcription.rows import Rows
from lcsoc.transcription.scheme import Columns

MOST_GROWTH = 1e5  # in one step; the cost of that step has terms of its square, which cancel


def is_sampled(ocp: OCP) -> bool:
    """Whether the OCP has the exact scheme, and a plant on which each step of it is linear."""
    return ocp.scheme == "exact" and not ocp.system.lcs.nlam and not ocp.decisions


def sampled_dynamics(ocp: OCP) -> Rows:
    lcs, (flow, integral) = ocp.system.lcs, _steps(ocp, ocp.h)
    matrix = np.concatenate((-flow, np.broadcast_to(np.eye(lcs.nx), flow.shape), -integral @ lcs.B), axis=-1)
    drift = times(integral, lcs.d + ocp.disturbance)
    return Rows.of(matrix, drift, drift)


def between_nodes(ocp: OCP, x: Array, u: Array, count: int) -> tuple[Array, Array]:
    """Times and states, `count` a step. Each step starts from its own node, so rounding errors do not grow."""
    lcs, (flow, integral) = ocp.system.lcs, _steps(ocp, ocp.h / count)
    push, parts = times(integral, times(lcs.B, u) + lcs.d + ocp.disturbance), [x[:-1]]
    for _ in range(count - 1):
        parts.append(times(flow, parts[-1]) + push)
    t = ocp.t[:-1, None] + np.outer(ocp.h, np.arange(count) / count)
    return np.append(t, ocp.t[-1]), np.vstack((*np.stack(parts, axis=1), x[-1]))


def longest_step(ocp: OCP) -> float:
    """Beyond this length, the plant grows so much within a step that rounding errors swamp the cost."""
    rate = float(np.linalg.eigvals(ocp.system.lcs.A).real.max())
    return math.log(MOST_GROWTH) / rate if rate > 0 else math.inf


def integrated_state_costs(ocp: OCP, columns: Columns) -> list[Quadratic]:
    """The integral over each step, as a form in (x[k] - x_ref[k], u[k] - u_ref[k], 1).

    A clock, which runs from 0 to 1 in each step, makes the references and prices linear between the nodes.
    """
    if not (ocp.Q.any() or ocp.q.any()):
        return []
    lcs, running, h = ocp.system.lcs, ocp.running, ocp.h[:, None, None]
    nx, one, clock = lcs.nx, lcs.nx + lcs.nu, lcs.nx + lcs.nu + 1
    M, x = np.zeros((ocp.N, clock + 1, clock + 1)), np.zeros((ocp.N, nx, clock + 1))
    M[:, :nx, :nx], M[:, :nx, nx:one] = lcs.A, lcs.B
    M[:, :nx, one] = times(lcs.A, ocp.x_ref[:-1]) + times(lcs.B, ocp.u_ref) + lcs.d + ocp.disturbance
    M[:, clock, one] = 1 / ocp.h
    x[:, :, :nx], x[:, :, one] = np.eye(nx), ocp.x_ref[:-1]

    def between(nodes: Array) -> Array:
        rows = np.zeros((ocp.N, nodes.shape[1], clock + 1))
        rows[..., one], rows[..., clock] = nodes[:-1], np.diff(nodes, axis=0)
        return rows

    error = x - between(running.x_ref)
    W = error.mT @ (np.eye(nx) @ running.W) @ error + between(ocp.q).mT @ x
    if running.w is not None:
        error = running.C @ x - between(running.output_ref)
        W += error.mT * running.w @ error
    M, W = h * M, h * (W + W.mT) / 2
    steps = slice(1) if (M[0] == M).all() and (W[0] == W).all() else ALL
    balanced = scipy.linalg.matrix_balance(np.abs(M[:, :nx, :nx]).max(axis=0), permute=False)[0]
    with np.errstate(all="ignore"):  # the assembly reports an overflow
        G = flows(M[steps], W[steps], np.ones(ocp.N)[steps], balanced.sum(axis=1).max())[1][:, :clock, :clock]
    C = np.vstack((columns.picks(columns.now), columns.picks(columns.u), np.zeros(columns.width)))
    reference = np.column_stack((ocp.x_ref[:-1], ocp.u_ref, -np.ones(ocp.N)))
    return [Quadratic(ALL, ALL, np.ones(ocp.N), (G + G.mT).squeeze(0 if len(G) == 1 else ()) / 2, reference, None, C)]


def _steps(ocp: OCP, h: Array) -> Array:
    """exp(Ah) and its integral: once, or else for each step."""
    A = ocp.system.lcs.A
    if A.ndim == 3:
        return np.concatenate([held_flow(each, length[None]) for each, length in zip(A, h, strict=True)], axis=1)
    lengths, index = np.unique(h, return_inverse=True)
    return held_flow(A, lengths)[:, index if len(lengths) > 1 else 0]
