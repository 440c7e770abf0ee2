"""method="global": the default's point, and then branch and bound until the gap is closed."""

import math

from lcsoc.base.progress import progress_bar
from lcsoc.solver.kernels.active_set import Branch
from lcsoc.solver.kernels.data import Point
from lcsoc.solver.methods.auto import solve_auto
from lcsoc.solver.operations.branches import solve_relaxation
from lcsoc.solver.operations.branching import branch, is_proved
from lcsoc.solver.operations.tightened import branch_tightened, raise_bound
from lcsoc.solver.result import Status
from lcsoc.solver.run import Run, Stop
from lcsoc.solver.workspace import Workspace

PLAIN_WORK = 2e7  # about what tightening costs: a tree that ends sooner does without


def solve_global(space: Workspace, run: Run) -> None:
    try:
        root, outcome = solve_relaxation(space, run)
        try:
            solve_auto(space, run)
        except Stop as stop:
            if stop.status is not Status.MAX_ITERATIONS:
                raise
        if not is_proved(space, run, run.options.gap):
            _close_gap(space, run, root if outcome == Branch.OPTIMAL else None)
    except Stop as stop:
        if stop.status is Status.TIME_LIMIT and run.best is not None:
            stop.message += f" x is feasible: {_bounds(space, run)}."
        raise


def _close_gap(space: Workspace, run: Run, root: Point | None) -> None:
    # disable=None shows the counter on a terminal only.
    with progress_bar(desc="branch and bound", unit=" nodes", delay=1.0, leave=False, disable=None) as counter:

        def report() -> None:
            counter.set_postfix_str(_bounds(space, run), refresh=False)
            counter.update(run.stats.nodes - counter.n)

        ended = branch(space, run, PLAIN_WORK, root=root and root.copy(), report=report)
        if not ended and run.best is None:
            ended = branch(space, run, root=root and root.copy(), until_feasible=True, report=report)
        if not ended and run.best is not None:
            raise_bound(space, run)
            if not is_proved(space, run, 2 * run.options.gap):
                branch_tightened(space, run, math.inf, report)
        ended = ended or is_proved(space, run, 2 * run.options.gap) or branch(space, run, root=root, report=report)
    run.log(1, f"  {run.stats.nodes} nodes, {_bounds(space, run)}")
    if not ended:
        raise Stop(Status.MAX_ITERATIONS, f"The tree grew too large: {_bounds(space, run)}. Raise gap.")
    if not is_proved(space, run, 2 * run.options.gap):
        raise Stop(Status.NUMERICAL_ERROR, f"Some branches are too ill-conditioned to decide: {_bounds(space, run)}.")


def _bounds(space: Workspace, run: Run) -> str:
    best, bound = space.user_objective(run.objective), space.user_objective(run.lower_bound)
    gap = f", gap {(best - bound) / abs(best):.2%}" if run.best is not None and best else ""
    return f"best {best:.8g}, lower bound {bound:.8g}{gap}"
