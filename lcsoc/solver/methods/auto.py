"""The default method: a penalty homotopy, a local search, and more only where that pays.

Each level of effort first does all that the level below does, so that it cannot end with a worse point.
"""

import math

from lcsoc.solver.heuristics import AUTO
from lcsoc.solver.methods.rescue import rescue
from lcsoc.solver.operations.branching import branch, is_proved
from lcsoc.solver.operations.homotopy_settings import HomotopyEnd, search_best, solve_homotopy
from lcsoc.solver.operations.multistart import solve_homotopies
from lcsoc.solver.operations.tightened import branch_tightened
from lcsoc.solver.result import Status
from lcsoc.solver.run import Run, Stop
from lcsoc.solver.workspace import Workspace


def solve_auto(space: Workspace, run: Run) -> None:
    """Leave the best point found in `run`, which may hold a warm start's already."""
    effort = run.options.effort
    has_point = run.best is not None
    if effort >= 1 and has_point:
        _try_to_prove(space, run, 1)
    if is_proved(space, run):
        return
    objective, poor = solve_homotopy(space, run, AUTO.first)
    if run.best is None and run.retry_on_failure:
        rescue(space, run)
        poor = run.best is not None
    elif run.best is run.unsearched and effort > 0 and not _is_same(space, objective, run.objective):
        search_best(space, run, 1)  # a guess has beaten the path, so the local search starts from it too
    if effort >= 1:
        path_work = AUTO.path_steps * space.step_work
        doubts = poor and run.best is not None and run.retry_on_failure and path_work <= AUTO.path_work
        if doubts and path_work > AUTO.proof_work:  # a proof is worth as much as the path that it spares
            _try_to_prove(space, run, 1, path_work)
        elif not has_point:
            _try_to_prove(space, run, 1)
        if doubts:
            _seek_agreement(space, run)
        if _is_nearly_linear(space, poor) and run.best is not None and not is_proved(space, run):
            branch_tightened(space, run, AUTO.linear_work)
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
    return abs(objective - best) < AUTO.same_cost * space.magnitude(best)


def _is_nearly_linear(space: Workspace, poor: bool) -> bool:
    """Homotopies do badly on linear costs, where the relaxation may even be unbounded. Cuts do well."""
    qp = space.qp
    if qp.pairs > AUTO.linear_pairs or (len(qp.Q.value) and not poor):
        return False
    return bool(qp.g[qp.Q.start[1:] == qp.Q.start[:-1]].any())


def _seek_agreement(space: Workspace, run: Run) -> None:
    """Follow other homotopies, until one ends at the best point so far."""
    best = run.objective

    def agrees(end: HomotopyEnd) -> bool:
        nonlocal best
        before, best = best, run.objective
        return _is_same(space, end.objective, before) or is_proved(space, run)

    if not is_proved(space, run):
        solve_homotopies(space, run, [(homotopy, 1) for homotopy in AUTO.alternatives], agrees)


def _take_levels(space: Workspace, run: Run, levels: range) -> None:
    """Each level of effort searches deeper around the best point, and follows one more homotopy; level 2, four."""
    homotopies = [(homotopy, 2) for homotopy in AUTO.alternatives if 2 in levels]
    homotopies += [(AUTO.perturbed[k % len(AUTO.perturbed)], k) for k in levels]
    depths = iter(levels)

    def search_deeper(end: HomotopyEnd | None = None) -> bool:
        if depth := next(depths, 0):
            search_best(space, run, depth)
        return is_proved(space, run)

    if not search_deeper():
        solve_homotopies(space, run, homotopies, search_deeper)


def _try_to_prove(space: Workspace, run: Run, level: int, work: float = AUTO.proof_work) -> None:
    """With few pairs, a short branch and bound often finds the global optimum, and may prove it."""
    if run.best is None and level > 1:
        branch(space, run, level * AUTO.rescue_work, until_feasible=True)
    elif run.best is not None and space.qp.pairs <= AUTO.proof_pairs * level**2 and not is_proved(space, run):
        branch(space, run, level**3 * work)
