"""The plan of a real-time iteration: one LCQP about the last plan, from a hot start."""

import functools

from lcsoc.base.arrays import Array
from lcsoc.control.hot_plan import HotPlan
from lcsoc.control.nonlinear.iterate import Iterate
from lcsoc.control.plan import NO_PROOF
from lcsoc.control.planner import Planner
from lcsoc.solver.loaded import Resumed
from lcsoc.solver.result import Result, revised

CUT_SHORT = "The last LCQP that iterations allows is solved. result.residuals has the nonlinear misses."


class RealTimePlan(HotPlan):
    """It is checked against the rows of its linearisation, as every step of the SQP is."""

    converged = False

    def __init__(self, inner: Planner, iterate: Iterate, x0: Array, u_prev: Array | None, resumed: Resumed) -> None:
        super().__init__(inner.transcription.at(iterate.tangent.problem), x0, u_prev, resumed, inner.units)
        self._source, self.is_proved = (iterate.problem, x0, u_prev), False

    @functools.cached_property
    def result(self) -> Result:  # type: ignore[override]
        return revised(self._resumed.result(), message=CUT_SHORT, **NO_PROOF)
