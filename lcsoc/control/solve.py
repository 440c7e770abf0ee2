"""Solve an optimal control problem."""

from typing import Any

from lcsoc.base.scalars import check_type
from lcsoc.control.nearest import with_nearest
from lcsoc.control.planner import Planner
from lcsoc.control.solution import Solution
from lcsoc.models.ocp import OCP
from lcsoc.results.saved import restored
from lcsoc.solver.options import Options
from lcsoc.solver.run import Run
from lcsoc.transcription.sampling import is_sampled


def solve_ocp(ocp: OCP, warm_start: Any = None, **options: Any) -> Solution:
    """Transcribe an optimal control problem and solve it.

    Parameters
    ----------
    ocp : OCP
    warm_start : Solution, Simulation, dict, Result or array_like, optional
        Trajectories on any grid; a guess ``{"x": ..., "u": ...}``, which may also use names; or a start
        for the LCQP. What `save` wrote serves too, once it is loaded.
    **options
        As for `solve`.

    Returns
    -------
    Solution
        A solve that fails returns a status and a message; it does not raise.
    """
    settings = Options.parse(options)
    check_type("ocp", ocp, OCP, "an OCP")
    planner = planner_for(ocp)
    start = planner.start_from(restored("warm_start", warm_start, ocp.system))
    run = Run(settings)
    solution = planner.solve(run, start)
    return with_nearest(planner, run, solution) if type(planner) is Planner else solution


def planner_for(ocp: OCP) -> Planner:
    """The one place where the kinds of model part ways."""
    if ocp.scheme == "exact" and not is_sampled(ocp):
        from lcsoc.control.exact.planner import ExactPlanner

        return ExactPlanner(ocp)
    if ocp.T_range is not None:
        from lcsoc.control.free_time import FreeTimePlanner

        return FreeTimePlanner(ocp, planner_for)
    if ocp.is_nonlinear:
        from lcsoc.control.nonlinear.planner import NonlinearPlanner

        return NonlinearPlanner(ocp)
    if ocp.decisions:
        from lcsoc.control.switched.planner import SwitchedPlanner

        return SwitchedPlanner(ocp)
    return Planner(ocp)
