"""The cost of an OCP: as a quadratic form in the LCQP's variables, and as the value of a trajectory."""

import itertools
import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from lcsoc.base.arrays import Array
from lcsoc.base.errors import InputError
from lcsoc.models.decisions import switching_cost
from lcsoc.models.ocp import OCP
from lcsoc.transcription.assembly import Assembly
from lcsoc.transcription.layout import Layout
from lcsoc.transcription.scheme import step_weights


class Cost:
    """Holds what the grid alone decides; the weights and references come with each call."""

    def __init__(self, ocp: OCP, layout: Layout) -> None:
        lcs = ocp.system.lcs
        self.layout = layout
        self.per_step = step_weights(lcs, ocp.h)
        self.per_node = np.insert(self.per_step, 0 if lcs.dt is None else ocp.N, 0.0)
        # A rate is the change of u between the middles of two steps.
        self.spacing = (self.per_step + np.insert(self.per_step[:-1], 0, self.per_step[0])) / 2

    def hessian(self, ocp: OCP) -> sp.csr_array:
        layout, matrix = self.layout, Assembly()
        matrix.add(layout.x, layout.x, 2 * ocp.Q, self.per_node)
        matrix.add(layout.x[-1:], layout.x[-1:], 2 * ocp.QN)
        matrix.add(layout.u, layout.u, 2 * ocp.R, self.per_step)
        matrix.add(layout.slack, layout.slack, 2 * np.diag(np.tile(ocp.path.penalties[:, 1], 2)), self.per_step)
        if layout.u_before is not None:
            for rows, columns in itertools.product((layout.u_before, layout.u), repeat=2):
                matrix.add(rows, columns, (2 if rows is columns else -2) * ocp.R_du, 1 / self.spacing)
        return matrix.build(layout.n, layout.n)

    def linear_part(self, ocp: OCP) -> tuple[Array, float]:
        """g and c0."""
        layout, g = self.layout, np.zeros(self.layout.n)
        (x_pull, x_constant), (terminal_pull, terminal_constant) = ocp.running.expanded(), ocp.terminal.expanded()
        u_pull = ocp.u_ref @ ocp.R
        g[layout.x] = self.per_node[:, None] * (ocp.q - 2 * x_pull)
        g[layout.x[-1]] += ocp.qN - 2 * terminal_pull
        g[layout.u] = self.per_step[:, None] * (ocp.r - 2 * u_pull)
        if layout.slack.size:
            g[layout.slack] = np.outer(self.per_step, np.tile(ocp.path.penalties[:, 0], 2))
        if (own := layout.choice) is not None:
            g[own.starts] = np.array([decision.switch_cost for decision in ocp.decisions])[own.owner[own.tracked]]
        c0 = float(self.per_node @ x_constant + (self.per_step @ (u_pull * ocp.u_ref)).sum() + terminal_constant)
        c0 += ocp.time_weight * ocp.T
        if not math.isfinite(c0 + g.sum()):
            raise InputError("The cost overflows: a reference or a price, times its weight, is too large.")
        return g, c0

    def value(self, ocp: OCP, z: Array) -> float:
        """At a point of the LCQP."""
        layout = self.layout
        before = z[layout.u if layout.u_before is None else layout.u_before]
        total = float(self.along(ocp, z[layout.x], z[layout.u], z[layout.slack], before))
        return total if layout.choice is None else total + switching_cost(ocp.decisions, layout.choice.read(z))

    def along(self, ocp: OCP, x: Array, u: Array, slack: Array, u_before: Array) -> Array:
        """For trajectories or stacks of them, without switch costs.

        It works from the errors, which the expanded form would lose to cancellation.
        """
        total = _of_states(ocp, x, ...) @ self.per_node + _of_controls(ocp, u, slack, ...) @ self.per_step
        total += ocp.terminal.value(x[..., -1, :]) + x[..., -1, :] @ ocp.qN + ocp.time_weight * ocp.T
        return total + _of_change(ocp, u - u_before) @ (1 / self.spacing)


def step_cost(ocp: OCP, k: int, x: Array, x_next: Array, u: Array, lam: Array, u_before: Array | None) -> float:
    """All running terms of step k but switch costs. Without `u_before`, the rate is free."""
    path, weights, is_continuous = ocp.path, step_weights(ocp.system.lcs, ocp.h), ocp.system.dt is None
    slack = np.zeros(0)
    if len(path.soft):
        values = (path.matrix if path.matrix.ndim == 2 else path.matrix[k]) @ np.concatenate((x, x_next, u, lam))
        slack = np.maximum(np.append((path.lower[k] - values)[path.soft], (values - path.upper[k])[path.soft]), 0.0)
    of_states = _of_states(ocp, x_next, k + 1) if is_continuous else _of_states(ocp, x, k)
    total = weights[k] * (of_states + _of_controls(ocp, u, slack, k))
    if u_before is not None:
        total += _of_change(ocp, u - u_before) * 2 / (weights[k] + weights[max(k - 1, 0)])
    return float(total)


def _of_states(ocp: OCP, x: Array, node: Any) -> Any:
    return ocp.running.value(x, node) + (ocp.q[node] * x).sum(axis=-1)


def _of_controls(ocp: OCP, u: Array, slack: Array, step: Any) -> Any:
    w, (linear, quadratic) = u - ocp.u_ref[step], np.tile(ocp.path.penalties.T, 2)
    return (w @ ocp.R * w + ocp.r[step] * u).sum(axis=-1) + slack @ linear + slack**2 @ quadratic


def _of_change(ocp: OCP, change: Array) -> Any:
    return (change @ ocp.R_du * change).sum(axis=-1)
