"""Improve a branch's optimum by pivots, and by flips that move its switches."""

from lcsoc.solver.kernels import search
from lcsoc.solver.kernels.data import Point
from lcsoc.solver.kernels.search import Found
from lcsoc.solver.operations.branches import stop_if_feasible
from lcsoc.solver.run import Run
from lcsoc.solver.workspace import Workspace

SLOW_GAIN = 5e-4  # the share of the cost that a search must gain for each budget of work
PATIENCE, STEPS, WORK = 8, 1000, 4e7  # at a depth of 1


def improve(space: Workspace, run: Run, point: Point, depth: float) -> float:
    """Search from the branch solved last, and offer the point to the run. Return its objective.

    A `depth` of 0 only pivots. Past its budget of work, the search goes on only while it gains quickly.
    """
    patience, steps, work = round(PATIENCE * depth), round(100 + STEPS * depth), max(depth, 0.25) * WORK
    state, found, done = space.search.state, Found.RUNNING, 0
    first = objective = space.objective
    run.offer(point, objective)
    while found == Found.RUNNING and done < steps:
        spent = done * space.step_work / work
        if spent > 1 and first - objective < SLOW_GAIN * spent * space.magnitude(first):
            break
        if done:
            run.check_clock()
        now = min(run.slice(space.step_work), steps - done)
        found = search.improve(space.qp, space.kkt, point, space.active_set, space.search, patience, now, done)
        done, objective = int(state["steps"]), float(state["objective"])
        run.offer(point, objective)
    run.stats.moves += int(state["moves"])
    if found == Found.GLOBAL:
        run.lower_bound = objective
    elif found == Found.RAY:
        stop_if_feasible(space, run, space.search.trial.copy())
    if run.options.print_level:
        print(f"  objective {space.user_objective(objective):.10g}")
    return objective
