"""Solve from a warm start, as far as its kind deserves."""

from lcsoc.solver.operations.branches import settle
from lcsoc.solver.operations.moves import improve
from lcsoc.solver.run import Run
from lcsoc.solver.start import Start, Trust
from lcsoc.solver.workspace import Entered, Workspace

FEASIBLE = 1e-6  # a violation, in scaled units, that a start may have picked up by being stored or typed
SURPRISE = 0.1  # a start that ends this much above its own cost may be on a poor branch


def try_start(space: Workspace, run: Run, start: Start, entered: Entered) -> bool:
    """Solve the start's branch and search around it. Return whether that spares the cold solve."""
    point, is_feasible, trust = entered.point, entered.violation <= FEASIBLE, start.trust
    if is_feasible:
        run.fallback = start
        trust = Trust.TRUSTED if trust is Trust.CHECKED else Trust.CANDIDATE if trust is Trust.GUESS else trust
    if run.options.method == "lcqpow":  # Algorithm 1 always runs, and must only not end above a feasible start
        if not is_feasible:
            return False
        trust = Trust.CANDIDATE
    is_guess = trust in (Trust.GUESS, Trust.CHECKED)
    run.begin("hot start")
    if not settle(space, run, point, rounds=1 if is_guess else 10, hot_only=is_guess):
        return trust is Trust.LOCAL_ONLY
    searches = start.trust is not Trust.GUESS and not is_guess and run.options.effort > 0
    objective = improve(space, run, point, start.depth * searches)
    run.unsearched = None if searches else point
    if trust is not Trust.TRUSTED:
        return trust is Trust.LOCAL_ONLY
    if start.ceiling is None:
        return objective <= entered.objective + SURPRISE * space.magnitude(entered.objective)
    return space.user_objective(objective) <= start.ceiling
