"""Solve an optimal control problem."""

from typing import Any

from lcsoc.base.jit import kernels_in, prepare
from lcsoc.base.scalars import check_type
from lcsoc.control.lcqp_planner import LcqpPlanner
from lcsoc.control.nearest import with_nearest
from lcsoc.control.planner import Planner
from lcsoc.control.solution import Solution
from lcsoc.models.combinations import GLOBAL, check_combination
from lcsoc.models.ocp import OCP, check_costs_at_start
from lcsoc.results.saved import restored
from lcsoc.solver.budget import Budget
from lcsoc.solver.options import Options
from lcsoc.transcription.sampling import is_sampled
from lcsoc.transcription.stages import StageProblem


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
    check_offered(ocp, settings)
    if warm_start is None:
        check_costs_at_start(ocp)
    planner = _outermost(ocp)
    start = planner.start_from(restored("warm_start", warm_start, ocp.system))
    budget = Budget(settings).but(may_call_ipopt=True)
    plan = planner.solve(start, budget)
    return (with_nearest(planner, budget, plan) if isinstance(planner, LcqpPlanner) else plan).solution()


def check_offered(ocp: OCP, options: Options, *uses: str) -> None:
    check_combination([*ocp.features, *uses, *[GLOBAL] * (options.method == "global")])


def planner_for(problem: StageProblem) -> Planner:
    """Build the stack of planners that this kind of problem needs. The others are not even imported."""
    ocp = problem.ocp
    if ocp.scheme == "exact" and not is_sampled(ocp):
        from lcsoc.control.exact.planner import ExactRefine

        return ExactRefine(problem)
    if _is_smooth(ocp):
        from lcsoc.control.nonlinear.interior.planner import InteriorStart

        return InteriorStart(problem, planner_for)
    if ocp.is_nonlinear:
        from lcsoc.control.nonlinear.planner import Relinearise

        return Relinearise(problem, planner_for)
    if ocp.decisions:
        from lcsoc.control.switched.planner import SequenceSearch

        return SequenceSearch(LcqpPlanner(problem))
    return LcqpPlanner(problem)


def kind_of(ocp: OCP) -> tuple[bool, ...]:
    """Problems with one scheme and the same decisions have the same stack of planners if this is equal."""
    return ocp.is_nonlinear, _is_smooth(ocp), is_sampled(ocp)


def _is_smooth(ocp: OCP) -> bool:
    """Whether it is nonlinear, has neither pairs nor choices, and has the same functions at every step."""
    has_functions = all(rows.curve.function is not None for rows in ocp.curved) and not (
        ocp.system.is_nonlinear and ocp.system.steps
    )
    return ocp.is_nonlinear and has_functions and not (ocp.system.lcs.nlam or ocp.decisions)


def _outermost(ocp: OCP) -> Planner:
    if ocp.T_range is None or _is_smooth(ocp) or (ocp.scheme == "exact" and not is_sampled(ocp)):  # these move T
        return planner_for(StageProblem(ocp))
    from lcsoc.control.free_time import FreeTime

    return FreeTime(ocp, planner_for)


def prepare_kernels(ocp: OCP) -> None:
    """Compile or load all that a planner may call, so that no step of a control loop has to."""
    packages = ["lcsoc.base", "lcsoc.solver", "lcsoc.transcription", "lcsoc.simulation.lcp"]
    packages += ["lcsoc.simulation.exact"] * (ocp.scheme == "exact")
    packages += ["lcsoc.control.switched", "lcsoc.simulation.switching"] * bool(ocp.decisions)
    packages += ["lcsoc.control.nonlinear"] * _is_smooth(ocp)
    prepare(kernels_in(*packages))
