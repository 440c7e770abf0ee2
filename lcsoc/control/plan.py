"""What every planner returns. Its constructor is the one place where a plan comes to be called solved."""

import functools
import math
from typing import Any

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.control.solution import Solution
from lcsoc.results.history import History
from lcsoc.solver.result import Bound, Residuals, Result, Stats, Status, is_known_global, result_of, revised
from lcsoc.solver.start import Start
from lcsoc.transcription.check import Miss, worst_miss
from lcsoc.transcription.layout import Layout
from lcsoc.transcription.stages import StageProblem
from lcsoc.transcription.transcribe import Cost

UNKNOWN: Any = Bound(math.inf, False)
NO_PROOF = {"lower_bound": UNKNOWN, "is_global": UNKNOWN, "conflict": ()}
FAILS_CHECK = (
    "The plan found fails the final check: it misses {}. The problem is too ill-conditioned for double precision; "
    "weights, bounds or prices that differ by many orders of magnitude are a common cause."
)


class Units:
    """The sizes that the solver's scaling gives to each variable of the LCQP, and to its share of the cost."""

    def __init__(self, layout: Layout, variables: Array, cost: float) -> None:
        self.layout, self.variables, self.cost = layout, variables, cost

    @functools.cached_property
    def signals(self) -> Array:
        """One for each state, control and entry of lam."""
        layout = self.layout
        logarithms = np.log(self.variables).take(np.concatenate((layout.x[1:], layout.u, layout.lam), axis=1))
        return np.asarray(np.exp(np.add.reduce(logarithms) / len(logarithms)))


class Plan:
    """A point of the LCQP, with what may be claimed of it.

    Attributes
    ----------
    problem : StageProblem
    layout : Layout
    result : Result
        It claims no more than the planner did, and no feasible point that fails the check.
    start : Start or None
        A warm start for a like problem, if the point is stationary.
    units : Units
    converged : bool
        False if a limit on iterations has cut it short. It is then not checked, since it misses the equations.
    miss : Miss or None
        What the check found to be worst.
    choices : ndarray or None
        The option at each step, for each discrete decision.
    """

    choices: np.ndarray | None = None
    miss: Miss | None = None
    history: History | None = None  # of an exact plan on a system that switches

    def __init__(
        self,
        cost: Cost,
        result: Result,
        start: Start | None,
        units: Units,
        converged: bool = True,
        linear: StageProblem | None = None,
    ) -> None:
        """`linear` spares the check a linearisation: that at this very point, or for a step of the SQP its LCQP's."""
        problem, layout = self.problem, self.layout = cost
        self.point, self.units, self.converged = result.x, units, converged
        if layout.choice is not None:
            self.choices, self.point = layout.choice.read(result.x), result.x.copy()
            layout.choice.set_levels(problem, self.point, layout.u, self.choices)
        if problem.doubt:
            result, start = failure(result, Status.NUMERICAL_ERROR, problem.doubt, feasible=False), None
        elif result.feasible and converged:
            miss = self.miss = worst_miss(problem, layout, self.point, self.choices, units.variables, linear)
            if miss.ratio > 1:
                status, message = result.status, result.message
                if status is Status.SOLVED:
                    status, message = Status.NUMERICAL_ERROR, FAILS_CHECK.format(miss.describe(problem))
                result, start = failure(result, status, message, feasible=False), None
        self.result, self.start, self.status = result, start, result.status
        self.success = result.status is Status.SOLVED

    def weakened(self, status: Status | None = None, message: str | None = None) -> "Plan":
        """With no bound and no proof, and with a failure for its status if one is given."""
        assert status is not Status.SOLVED or self.success
        other = object.__new__(Plan)
        result = revised(self.result, status=status or self.status, message=message or self.result.message, **NO_PROOF)
        vars(other).update(vars(self), result=result, status=result.status, success=result.success)
        return other

    @property
    def objective(self) -> float:
        """The LCQP's, which is quicker to read than `cost`, and less exact."""
        return self.result.objective

    @property
    def is_proved(self) -> bool:
        """Whether the solve itself has proved it to be a global optimum."""
        return is_known_global(self.result)

    @property
    def trajectories(self) -> tuple[Array, Array, Array]:
        """x, u and lam."""
        return self.point[self.layout.x], self.point[self.layout.u], self.point[self.layout.lam]

    @functools.cached_property
    def cost(self) -> float:
        return Cost(self.problem, self.layout).at(self.point)

    def solution(self) -> Solution:
        solution = Solution(self.problem.ocp, Cost(self.problem, self.layout), self.result)
        solution.history = self.history
        if "cost" in vars(self):
            solution.cost = self.cost
        if not self.converged:
            solution.unchecked_in = self.units.variables
        return solution


def failure(result: Result, status: Status, message: str, **more: Any) -> Result:
    return revised(result, status=status, message=message, stationarity=None, **NO_PROOF, **more)


def result_at(layout: Layout, point: Array, status: Status, message: str, stats: Stats) -> Result:
    """For a point that no solve of the LCQP has given. It has no multipliers, and claims nothing."""
    y = map(np.zeros, (layout.n_A, layout.n_c, layout.n_c, layout.n))
    unknown = Residuals(*[math.inf] * 4)
    return result_of(status, message, point, math.inf, *y, None, unknown, False, UNKNOWN, UNKNOWN, (), stats)
