"""Linearise a problem many times over, by writing the tangents of its functions straight into its rows."""

from typing import NamedTuple

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.models.nonlinear.system import NonlinearSystem
from lcsoc.transcription.linearisation import with_cost_slopes
from lcsoc.transcription.rows import Rows, pattern, stacked
from lcsoc.transcription.scheme import step_matrices
from lcsoc.transcription.stages import StageProblem


class Tangent(NamedTuple):
    """`problem` has the rows and the costs of the linearisation, but may still have the nonlinear OCP."""

    problem: StageProblem
    rows: Rows  # the dynamics, the gaps and the constraints, one below the other
    jacobian: Array  # the same as a dense matrix for each step

    @classmethod
    def of(cls, linear: StageProblem) -> "Tangent":
        rows = stacked(linear.dynamics, linear.gaps, linear.constraints)
        return cls(linear, rows, rows.dense(linear.columns.width))


class Stencil:
    """For all problems of one form, with no decisions and the same nonlinear system at every step.

    The rows that it gives keep their pattern, whichever slopes happen to be zero.
    """

    def __init__(self, problem: StageProblem) -> None:
        (_, rows, jacobian), ocp, N = Tangent.of(problem), problem.ocp, problem.N
        self._ends = np.cumsum([0, problem.dynamics.height, problem.gaps.height, problem.constraints.height]).tolist()
        self._fixed, self._lower, self._upper = (
            np.broadcast_to(each, (N, *each.shape[1:])).copy() for each in (jacobian, rows.lower, rows.upper)
        )
        self._filled = np.zeros(jacobian.shape[1:], bool)
        self._filled[rows.row, rows.column] = True
        if isinstance(ocp.system, NonlinearSystem):
            self._probe(problem, ocp.system)
        self._take_pattern()

    def _probe(self, problem: StageProblem, system: NonlinearSystem) -> None:
        """Each row of a step is affine in the tangent of its own equation. The scheme shows how, on unit tangents."""
        ocp, (_, nx, count, _) = problem.ocp, self._ends
        slopes = problem.columns.lam.stop - nx * (system.dt is not None or ocp.theta == 1)
        units = np.eye(slopes + 1)[:, None].repeat(count, axis=1)  # the last one has no slope
        matrices = step_matrices(system.sequence_of(units[:, :nx], units[:, nx:], ocp.theta), ocp.theta)
        both = np.zeros((2, slopes + 1, count, problem.columns.width))
        both[..., : problem.columns.lam.stop] = np.concatenate(matrices, axis=2)
        self._h = ocp.h[:, None, None]
        self._fixed[:, :count] = both[0, -1] + self._h * both[1, -1]
        self._spread = np.ascontiguousarray((both - both[:, -1:]).transpose(0, 2, 1, 3))
        self._weights = np.hstack((problem.per_step[:, None].repeat(nx, axis=1), -np.ones((ocp.N, count - nx))))
        self._lower[:, :count] = 0.0
        self._lower[:, :nx] = self._upper[:, :nx] = problem.per_step[:, None] * ocp.disturbance

    def _take_pattern(self) -> None:
        self._row, self._column = pattern(self._filled)
        self._entries, self._parts = np.flatnonzero(self._filled), []
        for name, first, end in zip(("dynamics", "gaps", "constraints"), self._ends, self._ends[1:], strict=False):
            if end > first:
                own = slice(*np.searchsorted(self._row, (first, end)))
                self._parts.append((name, self._row[own] - first, self._column[own], own, slice(first, end)))

    @np.errstate(all="ignore")
    def about(self, problem: StageProblem, z: Array) -> Tangent | None:
        """At these stage vectors. None if a function of the rows is not finite there."""
        ocp, columns, (_, nx, count, _) = problem.ocp, problem.columns, self._ends
        jacobian, lower, upper, u = self._fixed.copy(), self._lower.copy(), self._upper.copy(), z[:, columns.u]
        if isinstance(system := ocp.system, NonlinearSystem):
            lam = np.maximum(z[:, columns.lam], 0.0)
            tangents = np.concatenate(system.tangents(z[:, columns.now], z[:, columns.later], u, lam, ocp.theta), 1)
            if not np.isfinite(tangents).all():
                return None
            fixed, per_second = (tangents.transpose(1, 0, 2) @ self._spread).transpose(0, 2, 1, 3)
            jacobian[:, :count] += fixed + self._h * per_second
            lower[:, :count] += self._weights * tangents[..., -1]
            upper[:, :nx] = lower[:, :nx]
        for rows, curve, node in ocp.curved:
            (tangents,) = curve.tangents(z[:, columns[node]], u)
            if not np.isfinite(tangents).all():
                return None
            own = jacobian[:, count:][:, rows]
            own[..., columns[node]], own[..., columns.u] = tangents[..., :nx], tangents[..., nx:-1]
            for bound in lower, upper:
                bound[:, count:][:, rows] -= tangents[..., -1]
        linear, all_rows = self._in_rows(problem, jacobian, lower, upper)
        return Tangent(with_cost_slopes(problem, linear, z) if ocp.smooth_costs else linear, all_rows, jacobian)

    def _in_rows(self, problem: StageProblem, jacobian: Array, lower: Array, upper: Array) -> tuple[StageProblem, Rows]:
        flat = jacobian.reshape(len(jacobian), -1)
        if np.count_nonzero(flat.any(axis=0) > self._filled.ravel()):  # slopes that cancel in the system's stand-in
            self._filled |= jacobian.any(axis=0)
            self._take_pattern()
        values = flat.take(self._entries, axis=1)
        parts = {
            name: Rows(row, column, values[:, own].copy(), lower[:, rows].copy(), upper[:, rows].copy())
            for name, row, column, own, rows in self._parts
        }
        return problem.replace(**parts), Rows(self._row, self._column, values, lower, upper)
