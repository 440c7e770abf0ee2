"""What an exact OCP asks at its nodes: all constraints, and the cost but for the states' integral.

It reads the points of the OCP's transcription, and takes its rows from there.
"""

import math

import numpy as np
import scipy.sparse as sp

from lcsoc.base.arrays import Array
from lcsoc.control.exact.variables import SqpVariables
from lcsoc.models.ocp import at_time
from lcsoc.transcription.cost import slack_costs, state_costs
from lcsoc.transcription.layout import find
from lcsoc.transcription.transcribe import Transcription

ROUNDING = 1e-14  # of the terms of a row: far from the origin, no plan can keep it more exactly


class NodeTerms:
    """Its constraints are rows @ point - bounds - stretch * rate_bounds >= 0, or = 0, each in its own unit.

    The problem at twice the seed's final time shows how each bound and each term of the cost depends on the stretch.
    """

    def __init__(self, transcription: Transcription, variables: SqpVariables) -> None:
        ocp, layout, own = variables.ocp, transcription.layout, variables
        problem, doubled = (transcription.problem.changed(at_time(ocp, times * own.T)) for times in (1, 2))
        self.ocp, self.problem, self.layout = ocp, problem, layout
        self.units, origin = np.ones(layout.n), np.zeros(layout.n)
        self.units[layout.stage], self.units[layout.slack] = own.stage_unit, own.slack_unit
        origin[layout.x], origin[layout.u] = own.x_origin, own.u_origin

        integrated = len(state_costs(ocp, problem.columns, problem.per_step))  # these terms come first
        self._terms = [
            (term, layout.stage, round(math.log2(other.factor.sum() / term.factor.sum())))
            for term, other in zip(problem.costs[integrated:], doubled.costs[integrated:], strict=True)
        ]  # each with the variables that it reads, and the power of the stretch that multiplies it
        is_final = np.isin(problem.soft, ocp.path.final)[:, None]  # such a penalty does not grow with T
        for power, counts in [(1, ~is_final)] + [(0, is_final)] * bool(is_final.any()):
            self._terms += [
                (term, layout.slack, power) for term in slack_costs(counts * problem.penalties, problem.per_step)
            ]

        holds, states = np.ones(layout.constraints.shape, bool), layout.x[1:].ravel()
        if ocp.u_prev is None:
            holds[0, problem.constraints.row[problem.constraints.column >= problem.columns.u_before.start]] = False
        of_A = np.append(layout.constraints[holds], layout.periodic)
        rows = sp.vstack((transcription.lcqp.A[of_A], sp.eye_array(layout.n, format="csr")[states]), format="csr")
        lower, upper, lower_doubled, upper_doubled = (
            np.r_[np.broadcast_to(of_rows, holds.shape)[holds], problem.periodic.advance, of_states[1:].ravel()]
            for each in (problem, doubled)
            for of_rows, of_states in zip(each.constraints[3:], each.x_bounds, strict=True)
        )
        below, above = np.flatnonzero(np.isfinite(lower)), np.flatnonzero(np.isfinite(upper) & (lower != upper))
        taken, signs = np.r_[below, above], np.repeat([1.0, -1.0], (len(below), len(above)))
        sizes = (abs(rows) @ self.units)[taken]
        factors = signs / np.where(sizes > 0, sizes, 1.0)
        self.rows = sp.csr_array(sp.diags_array(factors) @ rows[taken])
        bounds = factors * np.r_[lower[below], upper[above]]
        self.rate_bounds = factors * np.r_[lower_doubled[below], upper_doubled[above]] - bounds
        self.bounds = bounds - self.rate_bounds
        self._factors, self._sources = np.abs(factors), np.r_[of_A, layout.n_A + states][taken]
        self.is_equality = (lower == upper)[taken]
        self.noise = ROUNDING * (abs(self.rows) @ np.abs(origin))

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
        if place := find(source, layout.periodic):
            return f"periodic on {ocp.system.state_names[self.problem.periodic.states[place[1]]]}", miss
        node, state = divmod(source - layout.n_A - int(layout.x[0, 0]), ocp.system.nx)
        is_final = node == ocp.N and ocp.x_final is not None and not np.isnan(ocp.x_final[state])
        return f"{'x_final' if is_final else 'x_bounds'} on {ocp.system.state_names[state]} at node {node}", miss

    def cost(self, point: Array, stretch: float) -> float:
        terms = sum(stretch**power * term.values(point[read]).sum() for term, read, power in self._terms)
        return float(terms + stretch * self.problem.constant)

    def cost_derivatives(self, point: Array, stretch: float, J: Array, at: int) -> tuple[Array, Array, Array]:
        """The gradient by the point. Then the gradient and the Hessian by w, as if the point were linear in w.

        J is the point's Jacobian, and w[at] is the stretch.
        """
        (prices, mixed), H = np.zeros((2, len(point))), np.zeros((J.shape[1], J.shape[1]))
        by_stretch = self.problem.constant
        for term, read, power in self._terms:
            z, variables, scale = point[read], read[term.steps, term.columns], stretch**power
            gradient, value = scale * term.gradient(z), scale * term.values(z).sum()
            np.add.at(prices, variables, gradient)
            np.add.at(mixed, variables, power / stretch * gradient)
            by_stretch += power * value / stretch
            H[at, at] += power * (power - 1) * value / stretch**2
            if term.W is not None:
                hessian, slopes = term.hessian(), J[variables]
                weighed = (hessian.toarray() if sp.issparse(hessian) else hessian) @ slopes
                H += scale * np.tensordot(term.factor[:, None, None] * slopes, weighed, ((0, 1), (0, 1)))
        g, coupling = prices @ J, mixed @ J
        g[at] += by_stretch
        H[at] += coupling
        H[:, at] += coupling
        return prices, g, H
