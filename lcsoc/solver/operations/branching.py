"""Drive the compiled tree search: give it room, a cutoff and a budget, and take what it finds."""

import math
from collections.abc import Callable, Iterator

from lcsoc.solver.kernels import tree
from lcsoc.solver.kernels.active_set import Branch
from lcsoc.solver.kernels.data import Point
from lcsoc.solver.kernels.tree import Explored
from lcsoc.solver.operations.branches import stop_if_feasible
from lcsoc.solver.result import Status
from lcsoc.solver.run import Run, Stop
from lcsoc.solver.workspace import Workspace

PROOF_GAP = 1e-7  # the relative gap below which a point counts as a global optimum
ROUNDING = 1e-12  # of the terms of a cost in the frame
MAX_NODES = 50_000_000


def is_proved(space: Workspace, run: Run, gap: float = PROOF_GAP) -> bool:
    """Whether the lower bound has reached the best point."""
    if run.best is None or run.lower_bound == -math.inf:
        return False
    return run.lower_bound >= run.objective or run.lower_bound >= cutoff(space, run.objective, gap)


def cutoff(space: Workspace, objective: float, gap: float) -> float:
    """Only a cost below this beats `objective` by more than the gap, or than rounding error.

    The gap refers to the user's cost, but never to more than the cost's own size, whatever constant it has.
    """
    if objective == math.inf:
        return objective
    _, floor, noise, dual_noise, *_ = space.fit
    size = min(abs(objective - floor), space.frame.cost * abs(space.user_objective(objective)))
    return objective - gap * size - min(ROUNDING + noise + dual_noise, PROOF_GAP) * (abs(objective) - floor + 0.01)


def branch(
    space: Workspace,
    run: Run,
    work: float = math.inf,
    *,
    root: Point | None = None,
    in_order: bool = False,
    until_feasible: bool = False,
    report: Callable[[], None] = lambda: None,
) -> bool:
    """Raise `run.lower_bound` and lower its objective, for about so much work. Return whether the tree ended."""
    run.begin("branch and bound")
    nodes = tree.Tree.plant(root or Point.zeros(space.qp), in_order)
    outcome, gap = Explored.RUNNING, run.options.gap
    for outcome, nodes in explore(space, run, nodes, work, lambda: cutoff(space, run.objective, gap)):  # noqa: B020
        if outcome == Explored.FOUND_POINT:
            run.offer(nodes.point.copy(), space.objective)
        elif outcome == Explored.FOUND_RAY and stop_if_feasible(space, run, nodes.point) != Branch.INFEASIBLE:
            nodes.state["discarded"] = -math.inf
        run.lower_bound = max(run.lower_bound, min(nodes.lower_bound(), run.objective))
        report()
        if until_feasible and run.best is not None:
            break
    if run.lower_bound == math.inf:
        message = "The linear constraints can be met, but not together with complementarity."
        raise Stop(Status.INFEASIBLE, message, nodes.blame)
    return outcome == Explored.EXHAUSTED


def explore(
    space: Workspace, run: Run, nodes: tree.Tree, work: float, enough: Callable[[], float]
) -> Iterator[tuple[Explored, tree.Tree]]:
    """Grow the tree slice by slice, leaving out the nodes whose bound is `enough`."""
    state, outcome, steps, earlier = nodes.state, Explored.RUNNING, work / space.step_work, run.stats.nodes
    while outcome != Explored.EXHAUSTED and state["steps"] < steps and state["made"] < MAX_NODES:
        run.check_clock()
        nodes = nodes.with_room()
        state["cutoff"] = enough()
        outcome = tree.explore(
            space.qp, space.kkt, nodes, space.active_set, int(min(run.slice(space.step_work), steps + 1))
        )
        run.stats.nodes = earlier + max(int(state["solved"]), 1)
        yield outcome, nodes
