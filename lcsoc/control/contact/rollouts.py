"""Simulate a problem under many controls at once, and rate the outcomes in a way that no unit or origin changes."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.models.sequence import stretches
from lcsoc.results.noise import ROUNDING, stage_noise
from lcsoc.simulation.lcp.recurrence import run_each
from lcsoc.simulation.stepper import recurrence_of
from lcsoc.transcription.stages import StageProblem

HUGE = 1e100  # a trajectory beyond this has diverged, and its cost would overflow


class Batch(NamedTuple):
    """Roll-outs, one for each first index."""

    x: Array
    u: Array
    lam: Array
    cost: Array
    misses: Array  # the worst violation of each hard constraint, of each state on the way, and of each at the end

    def plans(self) -> Iterator[tuple[Array, Array, Array]]:
        return zip(self.x, self.u, self.lam, strict=True)

    def pick(self, which: np.ndarray) -> "Batch":
        return Batch(*(part[which] for part in self))

    def joined(self, other: "Batch") -> "Batch":
        return Batch(*map(np.concatenate, zip(self, other, strict=True)))


class Simulator:
    """Set up once for a problem. It raises InputError if the start of a step does not determine its end."""

    def __init__(self, problem: StageProblem) -> None:
        ocp, lcs = problem.ocp, problem.ocp.system.lcs
        self.problem, self.ocp = problem, ocp
        self._disturbance = ocp.disturbance if ocp.disturbance.any() else np.zeros((ocp.N, 0))
        width = lcs.nu + self._disturbance.shape[1]
        self._stretches = [
            (recurrence_of(lcs.at(first).lcs, ocp.theta, ocp.h[first], width), first, last)
            for first, last in itertools.pairwise([0, *stretches(lcs, ocp.h).tolist()])
        ]

    def run(self, x0: Array, u: Array) -> Batch:
        """Bring the controls within their bounds, and return the roll-outs that reach the end."""
        ocp, count, u = self.ocp, len(u), self._admissible(u)
        x, lam = np.zeros((count, ocp.N + 1, ocp.system.nx)), np.zeros((count, ocp.N, ocp.system.lcs.nlam))
        x[:, 0], alive = x0, np.ones(count, bool)
        inputs = np.ascontiguousarray(np.dstack((u, np.tile(self._disturbance, (count, 1, 1)))))
        for recurrence, first, last in self._stretches:
            run_each(recurrence, x, inputs, lam, first, last, alive)
        alive &= np.abs(np.dstack((x[:, 1:], u, lam))).max(axis=(1, 2)) < HUGE
        return self._rated(x[alive], u[alive], lam[alive])

    def without_pairs(self, x0: Array, u: Array, free: np.ndarray) -> tuple[Array, Array]:
        """x with lam = 0, and its derivatives by the `free` entries of x0 and by a steady change of each control."""
        ocp, nx, nu = self.ocp, len(x0), u.shape[1]
        inputs = np.hstack((u, self._disturbance, np.ones((ocp.N, 1))))
        x = np.zeros((ocp.N + 1, nx, 1 + len(free) + nu))
        x[0, :, 0], x[0, free, 1 + np.arange(len(free))] = x0, 1.0
        for recurrence, first, last in self._stretches:
            on_x, on_inputs = recurrence.P[:, :nx], recurrence.P[:, nx:]
            x[first + 1 : last + 1, :, 0] = inputs[first:last] @ on_inputs.T
            x[first + 1 : last + 1, :, 1 + len(free) :] = on_inputs[:, :nu]
            for k in range(first, last):
                x[k + 1] += on_x @ x[k]
        return x[..., 0], x[..., 1:]

    def _admissible(self, u: Array) -> Array:
        ocp, bounds = self.ocp, self.problem.u_bounds
        u = u.clip(*bounds)
        if np.isfinite(ocp.du_bounds).any():
            down, up = self.problem.spacing[:, None] * ocp.du_bounds
            for k in range(ocp.u_prev is None, ocp.N):
                before = u[:, k - 1] if k else ocp.u_prev
                u[:, k] = u[:, k].clip(before + down[k], before + up[k]).clip(*bounds[:, k])
        return u

    def _rated(self, x: Array, u: Array, lam: Array) -> Batch:
        ocp, problem = self.ocp, self.problem
        z, rows = problem.stages(x, u, lam), problem.constraints
        of_rows = np.delete(np.add(*rows.excess(z)).max(axis=1), problem.soft, axis=1)
        beyond = np.abs(x - x.clip(*problem.x_bounds))
        beyond[:, -1, problem.periodic.states] += problem.periodic.misses(x)
        misses = np.hstack((of_rows, beyond[:, 1:-1].max(axis=1, initial=0.0), beyond[:, -1]))
        if len(x) and misses.any():  # a part that has come to rest misses a speed of zero by rounding alone
            noise = stage_noise(ocp.system.lcs, ocp.theta, ocp.h, *map(np.concatenate, (x, u, lam))).max(axis=0)[:-1]
            of_x, of_u = noise[: x.shape[2]], noise[x.shape[2] :][: u.shape[2]] + ROUNDING * np.abs(u).max(axis=(0, 1))
            of_stage = np.concatenate((of_x, noise, of_u))[: z.shape[-1]]
            of_rows = np.delete((np.abs(rows.dense(len(of_stage))) @ of_stage).max(axis=0), problem.soft)
            misses[misses <= np.concatenate((of_rows, of_x, of_x))] = 0.0
        return Batch(x, u, lam, problem.cost(z), misses)
