"""Solve an optimal control problem."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.control.contact.exploration import explore
from lcsoc.control.guess import complete, resample
from lcsoc.models.ocp import OCP
from lcsoc.results.outcome import Outcome
from lcsoc.results.trajectory import Trajectory
from lcsoc.solver.loaded import LoadedProblem
from lcsoc.solver.options import Options
from lcsoc.solver.result import Result, with_objective
from lcsoc.solver.run import Run
from lcsoc.solver.start import Start, Trust
from lcsoc.transcription.cost import Cost
from lcsoc.transcription.diagnosis import explain
from lcsoc.transcription.transcribe import transcribe


class Solution(Outcome):
    """The optimal trajectories, or after a failure the best that were found.

    ``solution[name]`` gives one state, control or element by name.

    Attributes
    ----------
    success, status, message
        How the solve ended, and what to try after a failure.
    cost : float
        The OCP's cost along these trajectories.
    t : (N + 1,) ndarray
    x : (N + 1, nx) ndarray
    u, lam : (N, nu) and (N, nlam) ndarray
        They act from t[k] to t[k+1].
    modes, switch_times : dict
        By the name of each switch or element.
    sign : (N, ns) ndarray
        The value of each Sign, for a Filippov system.
    ocp : OCP
    result : Result
        The answer to the LCQP, with multipliers, residuals and statistics.
    """

    def __init__(self, ocp: OCP, cost: Cost, result: Result) -> None:
        layout, point = cost.layout, result.x
        super().__init__(ocp.system, ocp.t, point[layout.x], point[layout.u], point[layout.lam], ocp.theta)
        self.ocp, self._result, self._cost = ocp, result, cost
        self.status, self.message = result.status, result.message

    @functools.cached_property
    def cost(self) -> float:
        """The OCP's cost along these trajectories."""
        return self._cost.value(self.ocp, self._result.x)

    @functools.cached_property
    def result(self) -> Result:
        """The answer to the LCQP, with multipliers, residuals and statistics."""
        return with_objective(self._result, self.cost)

    def _facts(self) -> dict[str, Any]:
        return super()._facts() | {"cost": self.cost}

    def __repr__(self) -> str:
        if not self.success:
            return f"Solution({self.status}: {self.message})"
        return f"Solution(SOLVED, cost={self.cost:.10g}, N={self.ocp.N}, {1e3 * self.result.stats.time:.3g} ms)"


def solve_ocp(ocp: OCP, warm_start: Any = None, **options: Any) -> Solution:
    """Transcribe an optimal control problem and solve it.

    Parameters
    ----------
    ocp : OCP
    warm_start : Solution, Simulation, dict, Result or array_like, optional
        Trajectories on any grid; a guess ``{"x": ..., "u": ...}``, which may also use names; or a start
        for the LCQP.
    **options
        As for `solve`.

    Returns
    -------
    Solution
        A solve that fails returns a status and a message; it does not raise.
    """
    settings = Options.parse(options)
    transcription = transcribe(ocp)
    is_earlier = isinstance(warm_start, Solution) and warm_start.success
    if isinstance(warm_start, Solution) and warm_start.system is ocp.system and np.array_equal(warm_start.t, ocp.t):
        is_same_size = len(warm_start.result.x) == transcription.lcqp.n
        warm_start = warm_start.result if is_same_size else warm_start
    if isinstance(warm_start, Trajectory):
        warm_start = transcription.pack(*resample(warm_start, ocp))
    elif isinstance(warm_start, Mapping):
        warm_start = transcription.pack(*complete(warm_start, ocp))
    run = Run(settings)
    loaded = LoadedProblem(transcription.lcqp)
    start = loaded.start_from(warm_start)
    if start is not None and is_earlier:
        start = start.trusting(Trust.TRUSTED)
    advise = functools.partial(explain, ocp=ocp, layout=transcription.layout)
    result = loaded.solve(run, start, advise)

    def solve_from(x: Array, u: Array, lam: Array) -> Result:
        return loaded.solve(run, Start(transcription.pack(x, u, lam), Trust.ALONE), advise)

    return Solution(ocp, transcription.cost, explore(ocp, transcription.layout, result, settings, solve_from))
