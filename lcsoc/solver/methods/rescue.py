"""Find a feasible point that the first homotopy has missed, or prove that there is none. Cheap attempts come first."""

import dataclasses
import functools
import math
from collections.abc import Callable

import numpy as np

from lcsoc.solver.heuristics import AUTO, Homotopy
from lcsoc.solver.kernels.active_set import Branch
from lcsoc.solver.kernels.data import Csr, Point
from lcsoc.solver.methods.lcqpow import solve_lcqpow
from lcsoc.solver.operations.branches import settle, solve_relaxation
from lcsoc.solver.operations.branching import branch
from lcsoc.solver.operations.homotopy_settings import search_best
from lcsoc.solver.operations.moves import improve
from lcsoc.solver.operations.multistart import solve_homotopies
from lcsoc.solver.rescaling import own_scaling
from lcsoc.solver.result import Status
from lcsoc.solver.run import Run, Stop
from lcsoc.solver.workspace import Workspace


def rescue(space: Workspace, run: Run) -> None:
    root, outcome = solve_relaxation(space, run)
    if space.qp.pairs == 0 and outcome != Branch.UNBOUNDED:
        if outcome != Branch.OPTIMAL:
            message = "The problem is too ill-conditioned to solve, or to prove infeasible."
            Cx = space.active_set.Cx
            violation = np.maximum(space.qp.lower - Cx, Cx - space.qp.upper).max(initial=0.0)
            raise Stop(Status.NUMERICAL_ERROR, message, root.y if violation > AUTO.large_violation else None)
        improve(space, run, root, 0)
    root = root if outcome == Branch.OPTIMAL else Point.zeros(space.qp)
    search = functools.partial(branch, until_feasible=True)
    last = space.kkt.factorisations[0] + AUTO.rescue_work / space.step_work
    attempts: tuple[Callable[[Workspace, Run], object], ...] = (
        functools.partial(_try_homotopies, homotopies=AUTO.alternatives, last=last),
        # The pairs of a control problem come in the order of time, in which few of their choices are feasible.
        functools.partial(search, work=AUTO.ordered_work, root=root.copy(), in_order=True),
        _drop_the_cost,
        functools.partial(_try_homotopies, homotopies=AUTO.perturbed, last=last),
        _try_algorithm_1,
        functools.partial(search, work=2 * AUTO.rescue_work, root=root),
    )
    for attempt in attempts:
        if run.best is None and space.kkt.factorisations[0] < last:
            attempt(space, run)
    search_best(space, run, run.options.effort > 0)


def _try_homotopies(space: Workspace, run: Run, homotopies: tuple[Homotopy, ...], last: float = math.inf) -> None:
    """Follow each until one ends at a feasible point, or the count of factorisations passes `last`."""
    spent, tasks = space.kkt.factorisations, [(homotopy, 1) for homotopy in homotopies]
    solve_homotopies(space, run, tasks, lambda _: run.best is not None or spent[0] >= last)


def _drop_the_cost(space: Workspace, run: Run) -> None:
    """A cost can pull every path away from the few feasible points. Look for one without it."""
    given = space.given
    if not (given.g.any() or len(given.Q.value)):
        return
    flat = Csr(np.zeros_like(given.Q.start), given.Q.column[:0], given.Q.value[:0])
    costless, other = Workspace(given._replace(Q=flat, g=0 * given.g), 0.0), Run(run)
    costless.set_scaling(own_scaling(costless))
    _try_homotopies(costless, other, (AUTO.first, *AUTO.alternatives))
    if other.best is not None:
        point = space.from_user(costless.to_user(other.best)[0], None, other.best[2:]).point
        if settle(space, run, point, rounds=1):
            improve(space, run, point, 0)


def _try_algorithm_1(space: Workspace, run: Run) -> None:
    options = run.options
    steps = min(options.max_iterations, AUTO.most_qps, 1 + int(AUTO.rescue_work / (AUTO.qp_steps * space.step_work)))
    try:
        run.options = dataclasses.replace(options, max_iterations=steps)
        solve_lcqpow(space, run, in_scaled_units=True)
    except Stop as stop:
        if stop.status in (Status.INFEASIBLE, Status.UNBOUNDED, Status.TIME_LIMIT):
            raise
    finally:
        run.options = options
