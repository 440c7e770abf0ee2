"""Improve a periodic plan with a free start, which the search over sequences cannot take."""

from collections.abc import Callable, Iterator

import numpy as np

from lcsoc.control.lcqp_planner import LcqpPlanner
from lcsoc.control.plan import Plan
from lcsoc.control.planner import Planner
from lcsoc.control.switched.tuning import TUNING
from lcsoc.models.ocp import with_checked
from lcsoc.solver.budget import Budget
from lcsoc.solver.result import Status
from lcsoc.solver.start import Start, Trust


def improved_cycle(planner: Planner, plan: Plan, budget: Budget, search: Callable[[Planner], Planner]) -> Plan:
    """By the sequences of open plans, and by a branch and bound with limited work. Any other problem keeps its plan."""
    options, is_cycle = budget.options, plan.problem.with_known_end().ocp.periodic is not None
    if not (is_cycle and options.method == "auto" and options.effort >= 1) or budget.is_late():
        return plan
    if not budget.explores or plan.status is Status.INFEASIBLE or (plan.success and plan.is_proved):
        return plan
    budget = budget.but(explores=False, retry_on_failure=False)
    for start in _laps(planner, budget, search):
        plan = _better(plan, planner.solve(start, budget))
    if budget.is_late():
        return plan
    known = plan.start and plan.start.trusting(Trust.CANDIDATE)
    other = planner.solve(known, budget.but(method="global", tree_work=options.effort * TUNING.work))
    if other.result.feasible and not other.success:  # the tree was cut short
        other = planner.solve(Start(other.point, Trust.LOCAL_ONLY), budget)
    return other if other.status is Status.INFEASIBLE and not plan.result.feasible else _better(plan, other)


def _laps(planner: Planner, budget: Budget, search: Callable[[Planner], Planner]) -> Iterator[Start]:
    """Plans without the periodic rows. Each begins where the last has ended, so a stable plant settles on a cycle."""
    problem = planner.transcription.problem
    ocp, (states, advance, _) = with_checked(problem.ocp, {"periodic": None}), problem.periodic
    stated = np.full(ocp.system.nx, np.nan) if ocp.x0 is None else ocp.x0
    for _ in range(TUNING.laps):
        if budget.is_late() or not (lap := search(LcqpPlanner(problem.changed(ocp))).solve(None, budget)).success:
            return
        yield Start(planner.transcription.pack_choices(*lap.trajectories, lap.choices), Trust.LOCAL_ONLY)
        x0 = stated.copy()
        x0[states] = np.where(np.isnan(x0[states]), lap.trajectories[0][-1, states] - advance, x0[states])
        ocp = with_checked(ocp, {"x0": x0})


def _better(plan: Plan, other: Plan) -> Plan:
    return other if other.success and (not plan.success or other.is_proved or other.cost < plan.cost) else plan
