"""Branch and bound on an equivalent problem with a stronger relaxation. Its points are solved again on the original."""

import math
from collections.abc import Callable

import numpy as np

from lcsoc.solver.kernels import tree
from lcsoc.solver.kernels.active_set import Branch
from lcsoc.solver.kernels.data import Point
from lcsoc.solver.kernels.tree import Explored
from lcsoc.solver.operations.branches import refine, settle, solve_cold
from lcsoc.solver.operations.branching import cutoff, explore
from lcsoc.solver.run import Run
from lcsoc.solver.stacking import to_scipy
from lcsoc.solver.tightening.form import Tightened
from lcsoc.solver.tightening.tighten import tighten
from lcsoc.solver.workspace import Workspace

# The weight of the equalities in the convexified cost. More gives a stronger bound but costs digits: one relaxation
# can be refined and its error measured, and the nodes of a tree cannot.
ROOT_MU, TREE_MU = 1e5, 1e3


def raise_bound(space: Workspace, run: Run) -> None:
    """Solve the tightened relaxation, unless it is unbounded or ill-conditioned. `run` must hold a best point."""
    if _relax(space, run, ROOT_MU) is None:
        _relax(space, run, TREE_MU)


def _relax(space: Workspace, run: Run, mu: float) -> tuple[Workspace, Tightened, Point, float] | None:
    """Return the tightened problem, its relaxed optimum, and its rounding error there."""
    assert run.best is not None
    tightened = tighten(space.qp, mu)
    if tightened is None:
        return None
    tight = Workspace.within(space, tightened.qp)
    root = Point.zeros(tight.qp)
    if solve_cold(tight, Run(run), root) != Branch.OPTIMAL:
        return None
    root, qp = refine(tight, root), tight.qp
    (x, y, *_), reach = root, np.maximum(np.abs(root.x), np.abs(run.best.x))
    error, Qx = tightened.rounding_error(reach), to_scipy(qp.Q, len(x)) @ x
    # The Lagrangian, less what its gradient could still gain, is a bound wherever the solve has stopped.
    at = np.where(y == 0, 0.0, np.where((y > 0) | np.isinf(qp.upper), qp.lower, qp.upper))
    bound = x @ (Qx / 2 + qp.g) + y @ (at - tight.C @ x) - 2 * np.abs(Qx + qp.g - y @ tight.C) @ reach
    run.lower_bound = max(run.lower_bound, min(float(bound) + tightened.constant - error, run.objective))
    return tight, tightened, root, error


def branch_tightened(space: Workspace, run: Run, work: float, report: Callable[[], None] = lambda: None) -> None:
    """Raise the bound and lower the objective for about so much work. Where that fails, it just ends."""
    relaxed = _relax(space, run, TREE_MU)
    if relaxed is None:
        return
    (tight, tightened, root, error), subrun = relaxed, Run(run)
    run.begin("branch and bound, tightened")
    rows = len(space.qp.lower)

    def enough() -> float:
        return cutoff(space, run.objective, run.options.gap) - tightened.constant

    for outcome, found, _, bound, _ in explore(tight, subrun, tree.BranchTree.from_root(root, False), work, enough):
        if outcome == Explored.FOUND_RAY:
            return
        if outcome == Explored.FOUND_POINT:
            x, _, active, held = found.copy()
            if settle(space, run, point := Point(x, np.zeros(rows), active[:rows].copy(), held), rounds=1):
                run.offer(point, space.objective)
        if bound < math.inf:  # no node left, although a point is known: rounding error
            run.lower_bound = max(run.lower_bound, min(bound + tightened.constant - error, run.objective))
        report()
