"""The default method: a penalty homotopy, a search around its end, and more only where that pays.

Each level of effort first does all that the level below does, so that it cannot end with a worse point.
"""

import math

from lcsoc.solver.methods.rescue import RESCUE_WORK, rescue
from lcsoc.solver.operations.branching import branch, is_proved
from lcsoc.solver.operations.homotopy_settings import FIRST, PERTURBED, SECOND, End, search_best, take_route
from lcsoc.solver.operations.multistart import take_routes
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
    objective, poor = take_route(space, run, FIRST)
    if run.best is None and run.retry_on_failure:
        rescue(space, run)
        poor = run.best is not None
    elif run.best is run.unsearched and effort > 0 and not _is_same(space, objective, run.objective):
        search_best(space, run, 1)  # a guess has beaten the path, and earns a search too
    if effort >= 1:
        path_work = PATH_STEPS * space.step_work
        doubts = poor and run.best is not None and run.retry_on_failure and path_work <= PATH_WORK
        if doubts and path_work > PROOF_WORK:  # a proof is worth as much as the path that it spares
            _try_to_prove(space, run, 1, path_work)
        elif not has_point:
            _try_to_prove(space, run, 1)
        if doubts:
            _seek_agreement(space, run)
        if _is_nearly_linear(space, poor) and run.best is not None and not is_proved(space, run):
            branch_tightened(space, run, LINEAR_WORK)
    proving = 2  # the levels that are a power of two end with a try at a proof
    while proving / 2 < effort:
        _take_levels(space, run, range(proving // 2 + 1, min(proving, math.ceil(effort)) + 1))
        if proving <= math.ceil(effort):
            _try_to_prove(space, run, proving)
        proving *= 2
    if run.best is None:
        raise Stop(
            Status.MAX_ITERATIONS,
            "Found no complementary point, and no proof that there is none. Loosen the constraints, give a "
            "warm_start or raise effort; method='global' decides, but may take long.",
        )


def _is_same(space: Workspace, objective: float, best: float) -> bool:
    return abs(objective - best) < SAME * space.magnitude(best)


def _is_nearly_linear(space: Workspace, poor: bool) -> bool:
    """Paths do badly on prices without curvature, where the relaxation may even be unbounded. Cuts do well."""
    qp = space.qp
    if qp.pairs > LINEAR_PAIRS or (len(qp.Q.value) and not poor):
        return False
    return bool(qp.g[qp.Q.start[1:] == qp.Q.start[:-1]].any())


def _seek_agreement(space: Workspace, run: Run) -> None:
    """Take other routes, until one ends at the best point so far."""
    best = run.objective

    def agrees(end: End) -> bool:
        nonlocal best
        before, best = best, run.objective
        return _is_same(space, end.objective, before) or is_proved(space, run)

    if not is_proved(space, run):
        take_routes(space, run, [(route, 1) for route in SECOND], agrees)


def _take_levels(space: Workspace, run: Run, levels: range) -> None:
    """Each searches deeper around the best point, and takes one more route. Level 2 comes alone, and takes four."""
    routes = [(route, k) for k in levels for route in (*SECOND[: 3 * (k == 2)], PERTURBED[k % len(PERTURBED)])]
    depths = iter(levels)

    def search_deeper(end: End | None = None) -> bool:
        if depth := next(depths, 0):
            search_best(space, run, depth)
        return is_proved(space, run)

    if not search_deeper():
        take_routes(space, run, routes, search_deeper)


def _try_to_prove(space: Workspace, run: Run, level: int, work: float = PROOF_WORK) -> None:
    """With few pairs, a short branch and bound often finds the global optimum, and may prove it."""
    if run.best is None and level > 1:
        branch(space, run, level * RESCUE_WORK, until_feasible=True)
    elif run.best is not None and space.qp.pairs <= SMALL_PAIRS * level**2 and not is_proved(space, run):
        branch(space, run, level**3 * work)
