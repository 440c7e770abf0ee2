"""When the first path ends at no feasible point: ever costlier ways to find one, or to prove that there is none."""

import dataclasses
import functools
import math
from collections.abc import Callable

import numpy as np

from lcsoc.solver.kernels.active_set import Branch
from lcsoc.solver.kernels.data import Csr, Point
from lcsoc.solver.methods.lcqpow import solve_lcqpow
from lcsoc.solver.operations.branches import settle, solve_relaxation
from lcsoc.solver.operations.branching import branch
from lcsoc.solver.operations.homotopy_settings import FIRST, PERTURBED, SECOND, Route, search_best
from lcsoc.solver.operations.moves import improve
from lcsoc.solver.operations.multistart import take_routes
from lcsoc.solver.rescaling import own_scaling
from lcsoc.solver.result import Status
from lcsoc.solver.run import Run, Stop
from lcsoc.solver.workspace import Workspace

RESCUE_WORK = 5e8  # no further attempt begins once this is spent
ORDERED_WORK = 1e8
UNMET = 1e-3  # with a violation this large, the multipliers are an unfinished proof of infeasibility
QP_STEPS, MOST_QPS = 200, 100  # of Algorithm 1


def rescue(space: Workspace, run: Run) -> None:
    root, outcome = solve_relaxation(space, run)
    if space.qp.pairs == 0 and outcome != Branch.UNBOUNDED:
        if outcome != Branch.OPTIMAL:
            message = "The problem is too ill-conditioned to solve, or to prove infeasible."
            Cx = space.active_set.Cx
            violation = np.maximum(space.qp.lower - Cx, Cx - space.qp.upper).max(initial=0.0)
            raise Stop(Status.NUMERICAL_ERROR, message, root.y if violation > UNMET else None)
        improve(space, run, root, 0)
    root = root if outcome == Branch.OPTIMAL else Point.zeros(space.qp)
    search = functools.partial(branch, until_feasible=True)
    last = space.kkt.factorisations[0] + RESCUE_WORK / space.step_work
    attempts: tuple[Callable[[Workspace, Run], object], ...] = (
        functools.partial(_try_routes, routes=SECOND, last=last),
        # The pairs of a control problem come in the order of time, in which few of their choices are feasible.
        functools.partial(search, work=ORDERED_WORK, root=root.copy(), in_order=True),
        _drop_the_cost,
        functools.partial(_try_routes, routes=PERTURBED, last=last),
        _try_algorithm_1,
        functools.partial(search, work=2 * RESCUE_WORK, root=root),
    )
    for attempt in attempts:
        if run.best is None and space.kkt.factorisations[0] < last:
            attempt(space, run)
    search_best(space, run, run.options.effort > 0)


def _try_routes(space: Workspace, run: Run, routes: tuple[Route, ...], last: float = math.inf) -> None:
    """Until one ends at a feasible point, or the count of factorisations passes `last`."""
    spent = space.kkt.factorisations
    take_routes(space, run, [(route, 1) for route in routes], lambda _: run.best is not None or spent[0] >= last)


def _drop_the_cost(space: Workspace, run: Run) -> None:
    """A cost can pull every path away from the few feasible points. Look for one without it."""
    given = space.given
    if not (given.g.any() or len(given.Q.value)):
        return
    flat = Csr(np.zeros_like(given.Q.start), given.Q.column[:0], given.Q.value[:0])
    costless, other = Workspace(given._replace(Q=flat, g=0 * given.g), 0.0), Run(run)
    costless.set_scaling(own_scaling(costless))
    _try_routes(costless, other, (FIRST, *SECOND))
    if other.best is not None:
        point = space.from_user(costless.to_user(other.best)[0], None, other.best[2:]).point
        if settle(space, run, point, rounds=1):
            improve(space, run, point, 0)


def _try_algorithm_1(space: Workspace, run: Run) -> None:
    options = run.options
    steps = min(options.max_iterations, MOST_QPS, 1 + int(RESCUE_WORK / (QP_STEPS * space.step_work)))
    try:
        run.options = dataclasses.replace(options, max_iterations=steps)
        solve_lcqpow(space, run, in_scaling=True)
    except Stop as stop:
        if stop.status in (Status.INFEASIBLE, Status.UNBOUNDED, Status.TIME_LIMIT):
            raise
    finally:
        run.options = options
