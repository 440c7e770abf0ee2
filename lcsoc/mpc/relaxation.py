"""Plan with the least violation, when no plan keeps the constraints.

The constraints turn soft, with a penalty on the squares of their violations. A mild one leaves a problem whose modes
the usual solve finds. A huge one, from there, leaves only the violation that cannot be avoided.
"""

import math

from lcsoc.control.plan import Plan
from lcsoc.control.softening import Softening
from lcsoc.control.solve import planner_for
from lcsoc.models.ocp import OCP, measured
from lcsoc.mpc.tuning import TUNING
from lcsoc.solver.budget import Budget
from lcsoc.solver.start import Start, Trust
from lcsoc.transcription.stages import StageProblem


class Relaxation:
    """A softened problem with a planner of its own. It serves until the controller's OCP is updated."""

    def __init__(self, problem: StageProblem, failed: Plan, parts: frozenset[str]) -> None:
        self._hard, self._failed, self._parts = problem, failed, parts
        self._soften(problem)
        self.planner = planner_for(self._mild)

    def _soften(self, problem: StageProblem) -> None:
        self.softening = Softening(problem, self._failed, self._parts)
        self._mild, self._huge = self.softening.problem(TUNING.mild), self.softening.problem(TUNING.huge)

    def solve(self, present: OCP, start: Start | None, budget: Budget, is_resumed: bool) -> Plan:
        """From the present of this OCP. The last plan spares the mild penalty, but work that `is_resumed` does not."""
        if self.softening.reads_x0:
            self._soften(self._hard.replace(ocp=measured(self._hard.ocp, present)))
        if start and not is_resumed and (plan := self._solve(self._huge, present, start, budget)).success:
            return plan
        mild = self._solve(self._mild, present, start if is_resumed else None, budget, Trust.TRUSTED)
        if mild.start is not None and (plan := self._solve(self._huge, present, mild.start, budget)).success:
            return plan
        return mild

    def _solve(
        self, soft: StageProblem, present: OCP, start: Start | None, budget: Budget, trust: Trust = Trust.LOCAL_ONLY
    ) -> Plan:
        self.planner.load(soft.replace(ocp=measured(soft.ocp, present)))
        return self.planner.solve(start and start.trusting(trust, math.inf, TUNING.search_depth), budget)
