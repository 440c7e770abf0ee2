"""A point of the SQP, with its linearisation and with how good it is."""

import functools

import numpy as np

from lcsoc.base.arrays import Array, times
from lcsoc.control.nonlinear.stencil import Stencil, Tangent
from lcsoc.solver.result import Result
from lcsoc.transcription.cost import Quadratic
from lcsoc.transcription.layout import Layout
from lcsoc.transcription.linearisation import about
from lcsoc.transcription.rows import Rows, stacked
from lcsoc.transcription.stages import StageProblem


class ClosingTerm(Quadratic):
    """A term over the stages, together with weights on the misses of the periodic rows."""

    weights: Array


class Iterate:
    """Making one raises `Undefined` where a function is not finite. All but `tangent` is worked out on demand.

    Its rows are the dynamics, the gaps and the constraints, one below the other. So are the multipliers y.
    """

    def __init__(self, problem: StageProblem, layout: Layout, point: Array, stencil: Stencil | None = None) -> None:
        self.problem, self.point, self.layout, self.z = problem, point, layout, point[layout.stage]
        self.tangent = (stencil and stencil.about(problem, self.z)) or Tangent(self.linear)

    @functools.cached_property
    def rows(self) -> Rows:
        linear = self.tangent.problem
        return stacked(linear.dynamics, linear.gaps, linear.constraints)

    @functools.cached_property
    def jacobian(self) -> Array:
        return self.rows.dense(self.z.shape[1])

    @functools.cached_property
    def linear(self) -> StageProblem:
        """The linearisation with an OCP of its own, as a planner needs it."""
        return about(self.problem, self.layout, self.point)

    def subproblem(self, term: Quadratic | None) -> StageProblem:
        """`linear` with one more term in its cost."""
        linear = self.linear
        if isinstance(term, ClosingTerm):
            linear = linear.replace(periodic=linear.periodic._replace(weights=term.weights))
        return linear if term is None else linear.replace(costs=[*linear.costs, term])

    @functools.cached_property
    def values(self) -> Array:
        return times(self.jacobian, self.z)

    @functools.cached_property
    def cost(self) -> float:
        return float(self.problem.cost(self.z, self.tangent.problem.slacks(self.z)))

    @functools.cached_property
    def violations(self) -> Array:
        """For each row, summed over the steps. The violation of a soft row is part of the cost instead."""
        linear, rows = self.tangent.problem, self.rows
        first = linear.dynamics.height
        misses = np.maximum(np.maximum(rows.lower - self.values, self.values - rows.upper), 0.0)
        if linear.gaps.height:
            gaps = slice(first, first + linear.gaps.height)
            opening = np.abs(self.values[:, gaps] - rows.lower[:, gaps])
            misses[:, gaps] = np.where(self.z[:, linear.columns.lam] > 0, opening, misses[:, gaps])
        total: Array = misses.sum(axis=0)
        total[first + linear.gaps.height + linear.soft] = 0.0
        return total

    def stationarity(self, result: Result, units: Array) -> float:
        """The largest entry of the Lagrangian's gradient under these multipliers, beside the largest of its terms."""
        layout, y = self.layout, multipliers(self.layout, result.y_R, result.y_A)
        of_cost, of_rows = self.tangent.problem.gradient(self.z), (y[:, None] @ self.jacobian)[:, 0]
        gradient = np.bincount(layout.stage.ravel(), (of_cost - of_rows).ravel(), layout.n) - result.y_x
        gradient[layout.lam] -= result.y_L[layout.pairs]
        if layout.periodic.size:
            gradient[layout.ends] += [[1], [-1]] * result.y_A[layout.periodic]
        sizes = units[layout.stage]
        terms = (np.maximum(np.abs(of_cost), np.abs(of_rows)) * sizes).max()
        return float((np.abs(gradient[layout.stage]) * sizes).max() / terms) if terms else 0.0


def multipliers(layout: Layout, y_R: Array, y_A: Array) -> Array:
    """Of the rows of an iterate, at each step."""
    return np.concatenate((y_A[layout.dynamics], y_R[layout.pairs], y_A[layout.constraints]), axis=1)
