"""What an exact OCP asks at its nodes: all constraints, and the cost but for the states' integral.

It reads the points of the OCP's transcription, and takes its rows from there.
"""

import numpy as np
import scipy.sparse as sp

from lcsoc.base.arrays import Array
from lcsoc.control.exact.variables import Variables
from lcsoc.transcription.layout import find
from lcsoc.transcription.transcribe import Transcription

ROUNDING = 1e-14  # of the terms of a row: far from the origin, no plan can keep it more exactly


class Nodal:
    """Its constraints are rows @ point - bounds - stretch * rate_bounds >= 0, or = 0, each in its own unit."""

    def __init__(self, transcription: Transcription, variables: Variables) -> None:
        ocp, lcqp, layout, own = variables.ocp, transcription.lcqp, transcription.layout, variables
        self.ocp, self.problem, self.layout, self.variables = ocp, transcription.problem, layout, own
        self.units, origin = np.ones(layout.n), np.zeros(layout.n)
        for block, unit in (layout.x, own.x_unit), (layout.u, own.u_unit), (layout.lam, own.lam_unit):
            self.units[block] = unit
        self.units[layout.slack], origin[layout.x], origin[layout.u] = own.slack_unit, own.x_origin, own.u_origin
        if layout.u_prev.size:
            self.units[layout.u_prev] = own.u_unit
        path, rates = np.split(layout.constraints, [len(ocp.path.names)], axis=1)
        of_A, states = np.r_[path.ravel(), rates[int(ocp.u_prev is None) :].ravel()], layout.x[1:].ravel()
        rows = sp.vstack((lcqp.A[of_A], sp.eye_array(layout.n, format="csr")[states]), format="csr")
        lower, upper = np.r_[lcqp.lbA[of_A], lcqp.lb[states]], np.r_[lcqp.ubA[of_A], lcqp.ub[states]]
        below, above = np.flatnonzero(np.isfinite(lower)), np.flatnonzero(np.isfinite(upper) & (lower != upper))
        taken, signs = np.r_[below, above], np.repeat([1.0, -1.0], (len(below), len(above)))
        sizes = (abs(rows) @ self.units)[taken]
        factors = signs / np.where(sizes > 0, sizes, 1.0)
        self.rows = sp.csr_array(sp.diags_array(factors) @ rows[taken])
        bounds, is_rate = factors * np.r_[lower[below], upper[above]], (taken >= path.size) & (taken < len(of_A))
        self.bounds, self.rate_bounds = bounds * ~is_rate, bounds * is_rate * own.T / ocp.T
        self._factors, self._sources = np.abs(factors), np.r_[of_A, layout.n_A + states][taken]
        self.is_equality = (lower == upper)[taken]
        self.noise = ROUNDING * (abs(self.rows) @ np.abs(origin))
        self.h = own.h * own.second
        self.spacing = self.problem.spacing * own.T / ocp.T
        self.penalties = np.tile(ocp.path.penalties.T, 2)
        self.R, self.R_du, self.QN = (np.eye(W.shape[0]) @ W for W in (ocp.R, ocp.R_du, ocp.QN))
        self.changes = np.eye(ocp.N) - np.eye(ocp.N, k=-1)
        self.changes[0, 0] = ocp.u_prev is not None

    def point(self, x: Array, u: Array, lam: Array) -> Array:
        """With the least slacks."""
        layout, point = self.layout, np.zeros(self.layout.n)
        point[layout.x], point[layout.u], point[layout.lam[:, : lam.shape[1]]] = x, u, lam
        if layout.u_prev.size:
            point[layout.u_prev] = self.problem.control_before(u[0])
        point[layout.slack] = self.problem.slacks(point[layout.stage])
        return point

    def values(self, point: Array, stretch: float) -> Array:
        return np.asarray(self.rows @ point - self.bounds - stretch * self.rate_bounds)

    def worst(self, point: Array, stretch: float) -> tuple[str, float]:
        """The constraint that is missed by the most for its size, and by how much in the user's units."""
        values, ocp, layout = self.values(point, stretch), self.ocp, self.layout
        misses = np.where(self.is_equality, np.abs(values), -values)
        if not (misses > 0).any():
            return "nothing", 0.0
        row = int(misses.argmax())
        source, miss = int(self._sources[row]), float(misses[row] / self._factors[row])
        if place := find(source, layout.constraints):
            label = self.problem.labels[place[1]]
            return f"{'' if label.node else label.limit + ' '}{label.name} at step {place[0]}", miss
        node, state = divmod(source - layout.n_A - int(layout.x[0, 0]), ocp.system.nx)
        is_final = node == ocp.N and ocp.x_final is not None and not np.isnan(ocp.x_final[state])
        return f"{'x_final' if is_final else 'x_bounds'} on {ocp.system.state_names[state]} at node {node}", miss

    def cost(self, point: Array, stretch: float) -> float:
        end, (running, of_rates) = point[self.layout.x[-1]], self._timed_costs(point)
        return float(self.ocp.terminal.value(end) + end @ self.ocp.qN + stretch * running + of_rates / stretch)

    def _timed_costs(self, point: Array) -> tuple[float, float]:
        """At a stretch of 1: the part that grows with T, and the part that shrinks."""
        ocp, u, slack, change = self.ocp, point[self.layout.u], point[self.layout.slack], self._change(point)
        error, (linear, quadratic) = u - ocp.u_ref, self.penalties
        each = (error @ self.R * error + ocp.r * u).sum(axis=1) + slack @ linear + slack**2 @ quadratic
        of_rates = (change @ self.R_du * change).sum(axis=1) @ (1 / self.spacing)
        return float(self.h @ (each + ocp.time_weight)), float(of_rates)

    def _change(self, point: Array) -> Array:
        z, columns = point[self.layout.stage], self.problem.columns
        return z[:, columns.u] - z[:, columns.u_before if columns.has_rates else columns.u]

    def end_price(self, point: Array) -> Array:
        """The derivative of the cost by the last state."""
        return np.asarray(2 * (self.QN @ point[self.layout.x[-1]] - self.ocp.terminal.expanded()[0]) + self.ocp.qN)

    def cost_derivatives(self, point: Array, stretch: float, of_end: Array) -> tuple[Array, Array]:
        """The gradient and the Hessian by w, if the last state is linear in w with this matrix."""
        ocp, own, (linear, quadratic), h = self.ocp, self.variables, self.penalties, self.h[:, None]
        growing, shrinking = np.zeros((2, of_end.shape[1]))
        growing[own.u] = h * (2 * (point[self.layout.u] - ocp.u_ref) @ self.R + ocp.r) * own.u_unit
        growing[own.slack] = h * (linear + 2 * quadratic * point[self.layout.slack]) * own.slack_unit
        shrinking[own.u] = 2 * self.changes.T / self.spacing @ self._change(point) @ self.R_du * own.u_unit
        g = self.end_price(point) @ of_end + stretch * growing + shrinking / stretch
        H, squares = 2 * of_end.T @ self.QN @ of_end, 2 * np.outer(own.u_unit, own.u_unit)
        controls = H[: own.u.size, : own.u.size]
        controls += np.kron(np.diag(stretch * self.h), squares * self.R)
        if self.R_du.any():
            controls += np.kron(self.changes.T / (stretch * self.spacing) @ self.changes, squares * self.R_du)
        H[own.slack, own.slack] += 2 * stretch * h * quadratic * own.slack_unit**2
        running, of_rates = self._timed_costs(point)
        g[own.stretch] += running - of_rates / stretch**2
        H[own.stretch] += growing - shrinking / stretch**2
        H[:, own.stretch] += growing - shrinking / stretch**2
        H[own.stretch, own.stretch] += 2 * of_rates / stretch**3
        return g, H
