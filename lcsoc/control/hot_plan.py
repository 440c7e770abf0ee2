"""The plan of a hot start that has gone well, as in most steps of MPC. It builds only what is read."""

import functools

from lcsoc.base.arrays import Array
from lcsoc.control.plan import Plan, Units
from lcsoc.models.ocp import with_present
from lcsoc.solver.loaded import Resumed
from lcsoc.solver.result import Result, Status
from lcsoc.transcription.check import worst_from
from lcsoc.transcription.stages import StageProblem
from lcsoc.transcription.transcribe import Transcription


class HotPlan(Plan):
    """Of the transcription's problem from another present. The judge has passed it, and `success` is the check's."""

    status, converged, objective, is_proved = Status.SOLVED, True, 0.0, False

    def __init__(self, loaded: Transcription, x0: Array, u_prev: Array | None, resumed: Resumed, units: Units) -> None:
        start, self.objective, self.is_proved, _ = resumed.found
        problem, layout, point = loaded.problem, loaded.layout, start.x
        self.start, self.point, self.layout, self.units = start, point, layout, units
        self._resumed, self._source = resumed, (problem, x0, u_prev)
        self.success = worst_from(problem, layout, x0, u_prev, point, units.variables)[0] <= 1

    @functools.cached_property
    def problem(self) -> StageProblem:  # type: ignore[override]
        problem, x0, u_prev = self._source
        return problem.replace(ocp=with_present(problem.ocp, x0, u_prev, ()))

    @functools.cached_property
    def result(self) -> Result:  # type: ignore[override]
        return self._resumed.result()
