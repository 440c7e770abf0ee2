"""The unknowns of the outer loop, in units and about an origin in which they are all of size one."""

from typing import NamedTuple

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.transcription.stages import StageProblem

LEAST_SIZE = 0.1  # of the solver's unit, for a variable that hardly moves in the seed


class Inputs(NamedTuple):
    """All that decides a trajectory."""

    x0: Array
    u: Array
    T: float


class Seed(NamedTuple):
    """A plan of some other scheme, at the OCP's nodes."""

    x: Array
    u: Array
    T: float
    cost: float = np.inf  # under that scheme


class SqpVariables:
    """w = (u, the free entries of x0, the stretch T / seed.T, the slacks, the durations that events end).

    A piece carries z = (x, u, 1, the share of its step that has passed, the rate of that, integrals of lam).
    Only the durations depend on the sequence of modes, so they come last.
    """

    def __init__(self, problem: StageProblem, seed: Seed, units: Array) -> None:
        ocp, columns = problem.ocp, problem.columns
        N, nx, nu = ocp.N, ocp.system.nx, ocp.system.nu
        self.problem, self.ocp, self.T, self.second = problem, ocp, seed.T, seed.T / N
        self.h = ocp.h * (N / ocp.T)  # in units of `second`, at a stretch of 1
        self.stretches = np.array(ocp.T_range or (seed.T, seed.T)) / seed.T
        self.x_origin, self.u_origin = seed.x.mean(axis=0), seed.u.mean(axis=0)
        self.x_unit = np.maximum(np.ptp(seed.x, axis=0), LEAST_SIZE * units[:nx])
        self.u_unit = np.maximum(np.ptp(seed.u, axis=0), LEAST_SIZE * units[nx : nx + nu])
        self.lam_unit = units[nx + nu :]
        rows = np.abs(problem.constraints.dense(columns.width)).max(axis=0)
        is_read = rows.any(axis=0)
        for term in problem.costs:
            is_read[term.columns] |= True if term.C is None else term.C.any(axis=0)
        self.read_lam = np.flatnonzero(is_read[columns.lam])
        self.stage_unit = np.r_[self.x_unit, self.x_unit, self.u_unit, self.lam_unit, self.u_unit][: columns.width]
        self.slack_unit = np.tile(rows[problem.soft] @ self.stage_unit, 2)
        self.slack_unit[self.slack_unit == 0] = 1.0

        self.free = np.arange(nx) if ocp.x0 is None else np.flatnonzero(np.isnan(ocp.x0))
        self.u = np.arange(N * nu).reshape(N, nu)
        self.x0 = N * nu + np.arange(len(self.free))
        self.stretch = N * nu + len(self.free)
        self.slack = self.stretch + 1 + np.arange(N * len(self.slack_unit)).reshape(N, -1)
        self.count = self.stretch + 1 + self.slack.size
        self.one, self.clock, self.rate, self.integrals = range(nx + nu, nx + nu + 4)
        self.width = self.integrals + len(self.read_lam)

        self.lower, self.upper = np.zeros(self.count), np.full(self.count, np.inf)
        for side, bound in enumerate((self.lower, self.upper)):
            bound[self.u] = (problem.u_bounds[side] - self.u_origin) / self.u_unit
            bound[self.x0] = ((problem.x_bounds[side, 0] - self.x_origin) / self.x_unit)[self.free]
            bound[self.stretch] = self.stretches[side]

    def pack(self, inputs: Inputs, durations: Array) -> Array:
        w = np.r_[np.zeros(self.count), durations / self.second]
        w[self.u], w[self.stretch] = (inputs.u - self.u_origin) / self.u_unit, inputs.T / self.T
        w[self.x0] = ((inputs.x0 - self.x_origin) / self.x_unit)[self.free]
        return w

    def inputs(self, w: Array) -> Inputs:
        """Within their bounds, to the last bit."""
        ocp, free = self.ocp, self.free
        x0 = np.zeros(ocp.system.nx) if ocp.x0 is None else ocp.x0.copy()
        x0[free] = (self.x_origin[free] + self.x_unit[free] * w[self.x0]).clip(*self.problem.x_bounds[:, 0, free])
        T = ocp.T if ocp.T_range is None else float(np.clip(self.T * w[self.stretch], *ocp.T_range))
        return Inputs(x0, (self.u_origin + self.u_unit * w[self.u]).clip(*self.problem.u_bounds), T)

    def to_plant(self, is_disturbed: bool) -> Array:
        """For each step, the matrix that takes z to the integrator's (x, u, disturbance, 1)."""
        ocp, moving = self.ocp, np.arange(self.one)
        matrix = np.zeros((ocp.N, self.one + is_disturbed * ocp.system.nx + 1, self.width))
        matrix[:, moving, moving] = np.r_[self.x_unit, self.u_unit]
        matrix[:, moving, self.one], matrix[:, -1, self.one] = np.r_[self.x_origin, self.u_origin], 1.0
        if is_disturbed:
            matrix[:, self.one : -1, self.one] = ocp.disturbance
        return matrix

    def running_weights(self) -> Array:
        """For each step, W of the states' cost z'Wz per unit of time. References and prices are linear in the clock."""
        ocp, running = self.ocp, self.ocp.running
        x = np.zeros((ocp.system.nx, self.width))
        x[:, : len(x)], x[:, self.one] = np.diag(self.x_unit), self.x_origin

        def between(nodes: Array) -> Array:
            rows = np.zeros((ocp.N, nodes.shape[1], self.width))
            rows[..., self.one], rows[..., self.clock] = nodes[:-1], np.diff(nodes, axis=0)
            return rows

        error = x - between(running.x_ref)
        W = error.mT @ (np.eye(len(x)) @ running.W) @ error + between(ocp.q).mT @ x
        if running.w is not None:
            error = running.C @ x - between(running.output_ref)
            W += error.mT * running.w @ error
        return np.asarray(self.second * (W + W.mT) / 2)
