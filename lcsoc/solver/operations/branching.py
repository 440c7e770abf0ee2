"""Drive the compiled tree search: give it room, a cutoff and a budget, and take what it finds."""

import math
from collections.abc import Callable

from lcsoc.solver.engine import Engine
from lcsoc.solver.kernels import active_set, tree
from lcsoc.solver.kernels.data import Point
from lcsoc.solver.result import Status
from lcsoc.solver.run import Run, Stop

PROOF_GAP = 1e-7  # the relative gap below which a point counts as a global optimum
MAX_NODES = 50_000_000


def is_proved(engine: Engine, run: Run, gap: float = PROOF_GAP) -> bool:
    """Whether the lower bound has reached the best point."""
    return run.best is not None and run.lower_bound >= _cutoff(engine, run, gap)


def branch(
    engine: Engine,
    run: Run,
    root: Point,
    steps: float = math.inf,
    until_feasible: bool = False,
    report: Callable[[], None] = lambda: None,
) -> bool:
    """Raise `run.lower_bound` and lower its objective for about `steps` steps. Return whether the tree ended.

    With `until_feasible`, the first feasible point cuts the remaining budget to a hundredth.
    """
    run.begin("branch and bound")
    nodes, earlier = tree.Tree.plant(root), run.stats.nodes
    state, outcome = nodes.state, tree.RUNNING
    while outcome != tree.EXHAUSTED and state["steps"] < steps and state["made"] < MAX_NODES:
        run.check_clock()
        nodes = nodes.with_room()
        state["cutoff"] = _cutoff(engine, run, run.options.gap)
        outcome = tree.explore(engine.qp, engine.kkt, nodes, engine.work, int(min(engine.slice, steps + 1)))
        if outcome == tree.FOUND_POINT:
            if until_feasible and run.best is None:
                steps = state["steps"] + steps / 100
            run.offer(nodes.point.copy(), engine.objective)
        elif outcome == tree.FOUND_RAY and engine.stop_if_feasible(run, nodes.point) != active_set.INFEASIBLE:
            state["discarded"] = -math.inf
        run.lower_bound = max(run.lower_bound, min(nodes.lower_bound(), run.objective))
        run.stats.nodes = earlier + max(int(state["solved"]), 1)
        report()
    if run.lower_bound == math.inf:
        message = "The linear constraints can be met, but not together with complementarity."
        raise Stop(Status.INFEASIBLE, message, nodes.blame)
    return outcome == tree.EXHAUSTED


def _cutoff(engine: Engine, run: Run, gap: float) -> float:
    """Only nodes below this can beat the best point by more than the gap, or than rounding error."""
    if run.best is None:
        return math.inf
    return run.objective - gap * engine.magnitude(run.objective) - 1e-12 * (abs(run.objective) + 0.01)
