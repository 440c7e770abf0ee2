"""Steps that go on where a linearisation is infeasible, by violating its equations as little as they can."""

import math

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.control.nonlinear.tuning import TUNING
from lcsoc.control.plan import Plan
from lcsoc.control.planner import Planner
from lcsoc.control.softening import EQUATIONS, Softening
from lcsoc.solver.budget import Budget
from lcsoc.solver.start import Start, Trust
from lcsoc.transcription.stages import StageProblem


class ElasticSteps:
    """Those of one run. Where the caller has a better remedy for a failure, they end as soon as they stall."""

    def __init__(self, planner: Planner, budget: Budget, is_thorough: bool) -> None:
        self._planner, self._budget, self._is_thorough = planner, budget, is_thorough
        self._start: Start | None = None
        self._count, self._stalls, self._least = 0, 0, math.inf

    def step(self, linear: StageProblem, failed: Plan, violation: float) -> tuple[Plan, Array] | None:
        """The elastic plan, and its multipliers. `violation` is that of the point of this linearisation."""
        self._stalls = 0 if violation < TUNING.elastic_progress * self._least else self._stalls + 1
        self._count, self._least = self._count + 1, min(self._least, violation if self._count else math.inf)
        if self._count > TUNING.elastic_steps or (self._stalls >= TUNING.elastic_stalls and not self._is_thorough):
            return None
        self._planner.load(Softening(linear, failed, EQUATIONS).problem(0.5, TUNING.elastic_price))
        plan = self._planner.solve(self._start, self._budget.but(retry_on_failure=True))
        if not plan.result.feasible:
            return None
        if not (self._is_thorough and plan.layout.n_c):  # a cold solve may find a better branch
            self._start = plan.start and plan.start.trusting(Trust.TRUSTED, math.inf)
        paths, y = len(linear.ocp.path.names), plan.result.y_A[plan.layout.constraints]
        of_path, of_dynamics, of_rates = np.split(y, [paths, paths + linear.dynamics.height], axis=1)
        return plan, np.hstack((of_dynamics, plan.result.y_R[plan.layout.pairs], of_path, of_rates))
