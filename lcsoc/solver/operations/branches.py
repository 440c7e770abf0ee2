"""Solve the convex QP of one branch, or of the relaxation."""

import math

import numpy as np

from lcsoc.solver.kernels.active_set import Branch, solve_branch
from lcsoc.solver.kernels.data import Point
from lcsoc.solver.operations.paths import follow
from lcsoc.solver.result import Status
from lcsoc.solver.run import Run, Stop
from lcsoc.solver.workspace import Workspace

HOT_STEPS = 40  # a hot start that needs more is better served by interior steps
FINISH_WORK = 200_000_000  # for the active-set steps after interior ones
HOPELESS = 1e4  # a cost for each variable that an infeasible branch's dual passes long before its proof is complete
BLAMED = 1e-6  # of the largest multiplier: a pair that takes part in a proof of infeasibility
STRICTER = 1e4  # how far below its usual residuals `refine` takes a point


def solve_hot(space: Workspace, run: Run, point: Point, steps: int = HOT_STEPS, cutoff: float = math.inf) -> Branch:
    """Solve the branch of `point` by the active-set method alone."""
    outcome, done, earlier = Branch.UNFINISHED, 0, run.spent
    while outcome == Branch.UNFINISHED and earlier + done < steps:
        run.spent = earlier + done
        run.check_clock()
        now = min(run.slice(space.step_work), steps - earlier - done)
        outcome = solve_branch(space.qp, space.kkt, point, space.active_set, cutoff, 0.0, now, done)
        done += now
    run.spent = 0
    return outcome


def solve_cold(space: Workspace, run: Run, point: Point, cutoff: float = math.inf) -> Branch:
    """Solve the branch of `point` by interior steps, and finish on the active set."""
    point.x[:] = 0.0
    follow(space, run, point, weight=0.0)
    steps = 60 + min(140 + len(point.y), 1140, FINISH_WORK // space.step_work)
    return solve_hot(space, run, point, steps if run.retry_on_failure else HOT_STEPS // 2, cutoff)


def solve_convex(space: Workspace, run: Run, point: Point, cutoff: float = math.inf) -> Branch:
    outcome = solve_hot(space, run, point, HOT_STEPS, cutoff)
    return solve_cold(space, run, point, cutoff) if outcome == Branch.UNFINISHED else outcome


def refine(space: Workspace, point: Point) -> Point:
    """Take a branch's optimum to the last digit."""
    refined, state = point.copy(), space.active_set.state
    state["strictness"] = STRICTER
    try:
        outcome = solve_branch(space.qp, space.kkt, refined, space.active_set, math.inf, 0.0, HOT_STEPS, 0)
    finally:
        state["strictness"] = 0.0
    return refined if outcome == Branch.OPTIMAL else point


def settle(space: Workspace, run: Run, point: Point, rounds: int, hot_only: bool = False) -> bool:
    """Solve the branch of `point`. While it is infeasible, flip the pairs that the multipliers blame."""
    pairs, run.latest = space.qp.pairs, point
    hopeless = HOPELESS * len(point.x) * max(1.0, float(point.x.dot(point.x)))
    for _ in range(rounds if run.retry_on_failure else min(rounds, 2)):
        start = point.x.copy()
        if hot_only:
            outcome = solve_hot(space, run, point, HOT_STEPS // 2, hopeless)
        else:
            outcome = solve_convex(space, run, point, hopeless)
        if outcome == Branch.OPTIMAL:
            return True
        if outcome == Branch.UNBOUNDED:
            stop_if_feasible(space, run, point)
        if outcome not in (Branch.INFEASIBLE, Branch.CUT_OFF) or pairs == 0:
            break
        held, blamed = np.arange(pairs) + pairs * point.held.astype(int), BLAMED * np.abs(point.y).max()
        pull = point.y[held]
        if not pull.min() < -blamed:
            break
        flips = (pull < -blamed) & (point.y[(held + pairs) % (2 * pairs)] > blamed)
        point.held[flips if flips.any() else pull.argmin()] ^= 1
        point.x[:], point.y[:] = start, 0.0
    point.x[:], point.y[:] = start, 0.0
    return False


def stop_if_feasible(space: Workspace, run: Run, point: Point) -> Branch:
    """The branch of `point` has a ray of descent, so one feasible point on it proves UNBOUNDED."""
    with space.linear_term(0.0):
        outcome = solve_cold(space, run, point)
    if outcome == Branch.OPTIMAL:
        run.forget()
        run.latest = point
        message = "The cost falls without limit along a feasible ray from x. Add bounds, or weight in Q."
        raise Stop(Status.UNBOUNDED, message)
    return outcome


def solve_relaxation(space: Workspace, run: Run) -> tuple[Point, Branch]:
    """Solve without complementarity, for a lower bound and a start; stop if that is infeasible."""
    point, latest = Point.zeros(space.qp), run.latest
    outcome = solve_cold(space, run, point)
    if outcome == Branch.INFEASIBLE and run.best is None:
        message = "The linear constraints contradict each other, even without complementarity."
        raise Stop(Status.INFEASIBLE, message, space.active_set.step[len(point.x) :].copy())
    run.latest = latest or point
    if outcome == Branch.OPTIMAL:
        run.lower_bound = max(run.lower_bound, space.objective)
    return point, outcome
