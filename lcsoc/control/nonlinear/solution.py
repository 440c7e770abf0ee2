"""A solution whose residuals are those of the nonlinear equations."""

import functools

from lcsoc.base.arrays import Array
from lcsoc.control.nonlinear.equations import defects
from lcsoc.control.solution import Solution
from lcsoc.models.ocp import OCP
from lcsoc.solver.result import Result, revised
from lcsoc.transcription.transcribe import Transcription


class NonlinearSolution(Solution):
    """They cost a linearisation, so a step of MPC leaves them until they are read."""

    def __init__(self, ocp: OCP, transcription: Transcription, result: Result, units: Array) -> None:
        super().__init__(ocp, transcription.cost, result)
        self._posed, self._linear, self._units = ocp, transcription, units  # MPC gives a relaxed plan another `ocp`

    @functools.cached_property
    def result(self) -> Result:
        """The answer to the last LCQP, with `feasible` and the first two residuals from the nonlinear equations."""
        last = self._result
        found = defects(self._posed, self._linear, last.x, self._units)
        feasibility = max(found.feasibility, last.residuals.feasibility)
        residuals = last.residuals._replace(feasibility=feasibility, complementarity=found.complementarity)
        return revised(last, objective=self.cost, residuals=residuals, feasible=last.feasible and found.ratio <= 1)
