"""When a solve has neither a plan nor a proof, see how near to its end conditions a plan can come."""

from lcsoc.control.lcqp_planner import LcqpPlanner
from lcsoc.control.plan import Plan
from lcsoc.control.planner import Planner
from lcsoc.control.softening import END, FINAL, Softening
from lcsoc.models.ocp import has_target
from lcsoc.solver.budget import Budget
from lcsoc.solver.result import Status
from lcsoc.solver.start import Start, Trust

PULL = 1e4  # the cost of missing the end by a state's unit, in units of the cost
NAMED = 4  # of the states that miss it


def with_nearest(planner: Planner, budget: Budget, failed: Plan) -> Plan:
    """A plan, if one lies beside the nearest; or else the failure, with the misses of the nearest in its message."""
    problem, options = failed.problem, budget.options
    if failed.status is not Status.MAX_ITERATIONS or not has_target(problem.ocp) or options.method != "auto":
        return failed
    budget = budget.but(effort=min(options.effort, 0.5), retry_on_failure=False, explores=False)
    softening = Softening(problem, failed, END)
    nearest = LcqpPlanner(softening.problem(PULL)).solve(None, budget)
    if not nearest.success:
        return failed
    exact = planner.solve(Start(planner.transcription.pack(*nearest.trajectories), Trust.LOCAL_ONLY), budget)
    if exact.success:
        return exact
    misses = list(softening.violations(nearest, 0.0).items())[:NAMED]
    if not misses:
        return failed
    if all(name.startswith(FINAL) for name, _ in misses):
        named = ", ".join(f"on {name.removeprefix(FINAL)} by {amount:.3g}" for name, amount in misses)
        advice = f"x_final is probably out of reach: the nearest plan found misses it {named}."
    else:
        named = ", ".join(f"{name} by {amount:.3g}" for name, amount in misses)
        advice = f"The end conditions are probably out of reach: the nearest plan found misses {named}."
    return failed.weakened(message=f"{failed.result.message} {advice}")
