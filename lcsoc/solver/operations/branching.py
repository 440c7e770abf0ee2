"""Drive the compiled tree search: give it room, a cutoff and a budget, and take what it finds."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.solver.kernels import tree
from lcsoc.solver.kernels.active_set import Branch
from lcsoc.solver.kernels.data import Point
from lcsoc.solver.kernels.tree import Explored
from lcsoc.solver.operations.branches import stop_if_feasible
from lcsoc.solver.operations.parallel_tree import TREES, ParallelTree
from lcsoc.solver.result import Status
from lcsoc.solver.run import Run, Stop
from lcsoc.solver.workspace import Workspace

PROOF_GAP = 1e-7  # the relative gap below which a point counts as a global optimum
ROUNDING = 1e-12  # of the terms of a cost in scaled units
MAX_NODES = 50_000_000
# A tree is split up after this much work, unless its budget is short: one dive at a time finds points sooner.
TREE_WORK, SHORT_BUDGET = 2e7, 1e8


class News(NamedTuple):
    """From a search. The point and its objective count only if the outcome says that one was found."""

    outcome: Explored
    point: Point
    objective: float
    lower_bound: float  # of all branches but those with a ray
    blame: Array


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
    size = min(abs(objective - floor), space.scaling.cost * abs(space.user_objective(objective)))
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
    nodes = tree.BranchTree.from_root(root or Point.zeros(space.qp), in_order)
    outcome, gap, has_ray = Explored.RUNNING, run.options.gap, False
    for news in explore(space, run, nodes, work, lambda: cutoff(space, run.objective, gap)):
        outcome = news.outcome
        if outcome == Explored.FOUND_POINT:
            run.offer(news.point.copy(), news.objective)
        elif outcome == Explored.FOUND_RAY and stop_if_feasible(space, run, news.point) != Branch.INFEASIBLE:
            has_ray = True
        if not has_ray:
            run.lower_bound = max(run.lower_bound, min(news.lower_bound, run.objective))
        if run.lower_bound == math.inf:
            message = "The linear constraints can be met, but not together with complementarity."
            raise Stop(Status.INFEASIBLE, message, news.blame)
        report()
        if until_feasible and run.best is not None:
            break
    return outcome == Explored.EXHAUSTED


def explore(
    space: Workspace, run: Run, nodes: tree.BranchTree, work: float, enough: Callable[[], float]
) -> Iterator[News]:
    """Grow the tree slice by slice, leaving out the nodes whose bound is `enough`."""
    work = min(work, run.tree_work)
    state, outcome, steps, earlier = nodes.state, Explored.RUNNING, work / space.step_work, run.stats.nodes
    alone = TREE_WORK / space.step_work if work > SHORT_BUDGET else math.inf
    while outcome != Explored.EXHAUSTED and state["steps"] < steps and state["made"] < MAX_NODES:
        if state["steps"] > alone and state["open"] >= TREES and not state["done"]:
            yield from _explore_in_parallel(space, run, ParallelTree(nodes), steps, enough)
            return
        run.check_clock()
        nodes = nodes.with_room()
        state["cutoff"] = enough()
        outcome = tree.explore(
            space.qp, space.kkt, nodes, space.active_set, int(min(run.slice(space.step_work), steps + 1))
        )
        run.stats.nodes = earlier + max(int(state["solved"]), 1)
        yield News(outcome, nodes.point, space.objective, nodes.lower_bound(), nodes.blame)


def _explore_in_parallel(
    space: Workspace, run: Run, subtrees: ParallelTree, steps: float, enough: Callable[[], float]
) -> Iterator[News]:
    """The finds of each round, the best first, and only then its bound, which a ray among them may void."""
    outcome, earlier = Explored.RUNNING, run.stats.nodes - subtrees.total("solved")
    while outcome != Explored.EXHAUSTED and subtrees.total("steps") < steps and subtrees.made < MAX_NODES:
        run.check_clock()
        ends = subtrees.grow(space, run, enough(), steps - subtrees.total("steps"))
        run.stats.nodes = earlier + subtrees.total("solved")
        blame = np.sum([each.blame for each in subtrees.trees], axis=0)
        finds = [end for end in ends if end[0] in (Explored.FOUND_POINT, Explored.FOUND_RAY)]
        for found, nodes, objective in sorted(finds, key=lambda end: end[2]):
            yield News(found, nodes.point, objective, -math.inf, blame)
        outcome = Explored.EXHAUSTED if all(end[0] == Explored.EXHAUSTED for end in ends) else Explored.RUNNING
        yield News(outcome, subtrees.trees[0].point, math.inf, subtrees.lower_bound(), blame)
