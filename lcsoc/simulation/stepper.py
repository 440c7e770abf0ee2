"""Advance a system in time, with the scheme of the transcription."""

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.models.sequence import stretches
from lcsoc.models.systems import LCS
from lcsoc.results.history import History
from lcsoc.simulation.lcp.recurrence import Recurrence, run
from lcsoc.solver.problem import LCQP
from lcsoc.solver.result import Status
from lcsoc.solver.solver import solve
from lcsoc.transcription.scheme import explicit_step

SLICE_WORK = 20_000_000  # multiply-adds between two chances for Ctrl-C


def recurrence_of(lcs: LCS, theta: float, h: float, inputs: int) -> Recurrence:
    """For steps of length h, whose inputs are the controls and, if there are more, the disturbance."""
    P, D, G, M = explicit_step(lcs, theta, h)
    used = [*range(lcs.nx + inputs), -1]
    return Recurrence.of(P[:, used], D, G[:, used], M)


class Stepper:
    """Holds the trajectories. The caller fills `inputs[k]`: u[k], and the disturbance if there is one."""

    mode: np.ndarray | None = None  # the index of each step's mode, for a switched system

    def __init__(self, lcs: LCS, theta: float, t: Array, h: Array, x0: Array, disturbed: bool = False) -> None:
        self.lcs, self.theta, self.t, self.h = lcs, theta, t, h
        self.x, self.lam = np.empty((len(t), lcs.nx)), np.empty((len(h), lcs.nlam))
        self.inputs = np.zeros((len(h), lcs.nu + lcs.nx * disturbed))
        self.x[0], self.done = x0, 0
        self.status, self.message = Status.SOLVED, "Every step has a solution."
        self._changes = stretches(lcs, h)
        self._valid_until = 0
        self._slice = 1 + SLICE_WORK // (lcs.nx + lcs.nu + lcs.nlam) ** 2 // (1 + lcs.nlam // 4)

    def advance(self, last: int) -> bool:
        """Take the steps before `last`. Return False, with a status and a message, if one has no solution."""
        if self.done == 0 < last and self.lcs.at(0).lcs.walls is not None:
            given = self.x[0].copy()
            self.x[0] = self.lcs.cleared(given, self.theta, self.h[0])
            is_taken = self._advance(1)
            self.x[0] = given
            if not is_taken:
                return False
        return self._advance(last)

    def skip_to(self, step: int) -> None:
        """Go on from a later node, which another stepper has written."""
        self.done, self._valid_until = step, max(self._valid_until, step)

    def _advance(self, last: int) -> bool:
        while self.done < last:
            if self.done == self._valid_until:
                self._prepare()
                self._valid_until = int(self._changes[np.searchsorted(self._changes, self.done, side="right")])
            stop = min(last, self._valid_until, self.done + self._slice)
            self.done = self._run(stop)
            if self.done < stop and not self._take_hard_step():
                return False
        return True

    def history(self) -> History | None:
        """What happened between the nodes, if the scheme knows."""
        return None

    def _prepare(self) -> None:
        lcs, h = self.lcs.at(self.done).lcs, self.h[self.done]
        self._recurrence = recurrence_of(lcs, self.theta, h, self.inputs.shape[1])

    def _run(self, stop: int) -> int:
        return run(self._recurrence, self.x, self.inputs, self.lam, self.done, stop)

    def _take_hard_step(self) -> bool:
        """Pivoting may miss a solution for some matrices. The LCQP solver finds one, or proves there is none."""
        k, recurrence, gaps = self.done, self._recurrence, self._recurrence.gaps
        when = f"The step from t = {self.t[k]:.6g} to {self.t[k + 1]:.6g}"
        if not np.abs(np.append(recurrence.z, gaps.q)).max() < 1e100:
            self.status, self.message = Status.NUMERICAL_ERROR, f"{when} overflows: the system is unstable."
            return False
        one = np.eye(self.lcs.nlam)
        result = solve(LCQP(one, 0.0, one, recurrence.tableau.M, lbR=-gaps.even))
        if not result.success:
            self.status = result.status
            self.message = (
                f"{when} has no solution: no lam >= 0 is complementary to its gap. Check the signs in D, E and F, "
                "and that the state and the control are admissible."
                if result.status is Status.INFEASIBLE
                else f"{when} failed. {result.message}"
            )
            return False
        scaled = gaps.units[recurrence.scaling.column_blocks] * result.x
        self.lam[k] = recurrence.scaling.columns * scaled
        self.x[k + 1] = recurrence.P @ recurrence.z + recurrence.D @ scaled
        self.done += 1
        return True
