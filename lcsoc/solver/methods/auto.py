"""The default method: a penalty homotopy, a search around its end, and more only where that pays.

Each level of effort first does all that the level below does, so that it cannot end with a worse point.
"""

import math

from lcsoc.solver.methods.rescue import RESCUE_WORK, rescue
from lcsoc.solver.operations.branching import branch, is_proved
from lcsoc.solver.operations.routes import FIRST, PERTURBED, SECOND, Route, search_best, take_route
from lcsoc.solver.operations.tightened import branch_tightened
from lcsoc.solver.result import Status
from lcsoc.solver.run import Run, Stop
from lcsoc.solver.workspace import Workspace

SAME = 1e-7  # of the cost: two routes that end this near each other have found one point

# Budgets at effort = 1. Work is counted as in `Workspace.step_work`.
PATH_STEPS, PATH_WORK = 200, 4e7
SMALL_PAIRS, PROOF_WORK = 30, 5e5
LINEAR_PAIRS, LINEAR_WORK = 500, 5e7


def solve_auto(space: Workspace, run: Run) -> None:
    """Leave the best point found in `run`, which may hold a warm start's already."""
    effort = run.options.effort
    has_point = run.best is not None
    if effort >= 1 and has_point:
        _try_to_prove(space, run, 1)
    if is_proved(space, run):
        return
    poor = take_route(space, run, FIRST).looks_poor
    if run.best is None and run.persists:
        rescue(space, run)
        poor = run.best is not None
    elif run.best is run.unsearched and effort > 0:  # a guess has beaten the path, and earns a search too
        search_best(space, run, 1)
    if effort >= 1:
        if not has_point:
            _try_to_prove(space, run, 1)
        if poor and run.best is not None and run.persists and PATH_STEPS * space.step_work <= PATH_WORK:
            _seek_agreement(space, run)
        if _is_nearly_linear(space, poor) and run.best is not None and not is_proved(space, run):
            branch_tightened(space, run, LINEAR_WORK)
    for level in range(2, math.ceil(effort) + 1):
        search_best(space, run, level)
        _try_all(space, run, (*SECOND[: 3 * (level == 2)], PERTURBED[level % len(PERTURBED)]), level)
        if level.bit_count() == 1:
            _try_to_prove(space, run, level)
    if run.best is None:
        raise Stop(
            Status.MAX_ITERATIONS,
            "Found no complementary point, and no proof that there is none. Loosen the constraints, give a "
            "warm_start or raise effort; method='global' decides, but may take long.",
        )


def _is_nearly_linear(space: Workspace, poor: bool) -> bool:
    """Paths do badly on prices without curvature, where the relaxation may even be unbounded. Cuts do well."""
    qp = space.qp
    if qp.pairs > LINEAR_PAIRS or (len(qp.Q.value) and not poor):
        return False
    return bool(qp.g[qp.Q.start[1:] == qp.Q.start[:-1]].any())


def _seek_agreement(space: Workspace, run: Run) -> None:
    """Take other routes, until one ends at the best point so far."""
    for route in SECOND:
        best = run.objective
        if is_proved(space, run) or abs(take_route(space, run, route).objective - best) < SAME * space.magnitude(best):
            return


def _try_all(space: Workspace, run: Run, routes: tuple[Route, ...], depth: int) -> None:
    for route in routes:
        if not is_proved(space, run):
            take_route(space, run, route, depth)


def _try_to_prove(space: Workspace, run: Run, level: int) -> None:
    """With few pairs, a short branch and bound often finds the global optimum, and may prove it."""
    if run.best is None and level > 1:
        branch(space, run, level * RESCUE_WORK, until_feasible=True)
    elif run.best is not None and space.qp.pairs <= SMALL_PAIRS * level**2 and not is_proved(space, run):
        branch(space, run, level**3 * PROOF_WORK)
