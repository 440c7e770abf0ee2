"""The cost of an OCP: as a quadratic form in the LCQP's variables, and as the value of a trajectory."""

import itertools
import math

import numpy as np
import scipy.sparse as sp

from lcsoc.base.arrays import Array
from lcsoc.base.errors import InputError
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
        x_pull, u_pull = ocp.x_ref @ ocp.Q, ocp.u_ref @ ocp.R
        terminal_pull = ocp.terminal_ref @ ocp.QN
        g[layout.x] = self.per_node[:, None] * (ocp.q - 2 * x_pull)
        g[layout.x[-1]] += ocp.qN - 2 * terminal_pull
        g[layout.u] = self.per_step[:, None] * (ocp.r - 2 * u_pull)
        if layout.slack.size:
            g[layout.slack] = np.outer(self.per_step, np.tile(ocp.path.penalties[:, 0], 2))
        c0 = (self.per_node @ (x_pull * ocp.x_ref)).sum() + (self.per_step @ (u_pull * ocp.u_ref)).sum()
        c0 = float(c0 + terminal_pull @ ocp.terminal_ref)
        if not math.isfinite(c0 + g.sum()):
            raise InputError("The cost overflows: a reference or a price, times its weight, is too large.")
        return g, c0

    def value(self, ocp: OCP, z: Array) -> float:
        """At a point of the LCQP."""
        layout = self.layout
        before = z[layout.u if layout.u_before is None else layout.u_before]
        return float(self.along(ocp, z[layout.x], z[layout.u], z[layout.slack], before))

    def along(self, ocp: OCP, x: Array, u: Array, slack: Array, u_before: Array) -> Array:
        """For trajectories or stacks of them, from the errors: the expanded form would lose those to cancellation."""
        e, w, miss, change = x - ocp.x_ref, u - ocp.u_ref, x[..., -1, :] - ocp.terminal_ref, u - u_before
        linear, quadratic = np.tile(ocp.path.penalties.T, 2)
        total = (e @ ocp.Q * e + ocp.q * x).sum(axis=-1) @ self.per_node
        total += (miss @ ocp.QN * miss).sum(axis=-1) + x[..., -1, :] @ ocp.qN
        total += ((w @ ocp.R * w + ocp.r * u).sum(axis=-1) + slack @ linear + slack**2 @ quadratic) @ self.per_step
        return total + (change @ ocp.R_du * change).sum(axis=-1) @ (1 / self.spacing)
