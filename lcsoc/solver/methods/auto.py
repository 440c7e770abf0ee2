"""The default method: a penalty homotopy, a search around its end, and more only where that pays."""

import dataclasses
from typing import NamedTuple

from lcsoc.solver.engine import Engine
from lcsoc.solver.kernels.data import Point
from lcsoc.solver.methods.branch_and_bound import branch, is_proved
from lcsoc.solver.methods.lcqpow import solve_lcqpow
from lcsoc.solver.result import Status
from lcsoc.solver.run import Run, Start, Stop


class Route(NamedTuple):
    name: str
    weight: float  # rho a b over mu at the start: the higher, the sooner complementarity counts
    smooth: bool = False
    jitter: float = 1e-3


FIRST = Route("penalty path", 5.0)
SECOND = (
    Route("smoothing path", 1e6, True),
    Route("steep penalty path", 100.0),
    Route("smoothing path", 3e4, True),
)
PERTURBED = tuple(Route("perturbed path", weight, weight > 100, 1.0) for weight in (1e5, 1e-3, 1e3, 30.0))

# A path looks poor if the search takes this share off its cost, or if its penalty ends so far above the cost
# per pair that it must have been dragged out of a place with no complementary point.
POOR_GAIN, POOR_PENALTY = 0.01, 3e4

# Budgets at effort = 1. Work is counted as in `Engine.step_work`.
PATIENCE, SEARCH_STEPS, SEARCH_WORK = 8, 1000, 4e7
PATH_STEPS, PATH_WORK = 200, 4e7
SMALL_PAIRS, PROOF_WORK, RESCUE_WORK = 30, 5e5, 2e9


def solve_auto(engine: Engine, run: Run, start: Start | None) -> None:
    """Leave the best point found in `run`."""
    if start is not None and _try_start(engine, run, start):
        return
    _try_to_prove(engine, run)
    if is_proved(engine, run):
        return
    effort, poor = run.options.effort, _try(engine, run, FIRST)
    if run.best is None:
        engine.solve_relaxation(run)
    elif start is not None and run.best is start.point and start.is_guess and engine.settle(run, run.best, rounds=1):
        _search(engine, run, run.best)  # the guess has beaten the path, and earns a search too
    _try_to_prove(engine, run)

    wants_more = effort > 1 or (poor and PATH_STEPS * engine.step_work <= effort * PATH_WORK)
    for route in SECOND + (PERTURBED * int(effort))[: max(int(effort) - 1, 0)]:
        if run.best is None or (wants_more and not is_proved(engine, run)):
            _try(engine, run, route)
    if run.best is None:
        _rescue(engine, run)
    _try_to_prove(engine, run)


def _try_start(engine: Engine, run: Run, start: Start) -> bool:
    """Solve the start's branch and search around it; a guess gets only a few steps. Return whether that will do."""
    run.begin("hot start")
    if not engine.settle(run, start.point, rounds=1 if start.is_guess else 10, hot_only=start.is_guess):
        return False
    _search(engine, run, start.point, 0.0 if start.is_guess else start.effort)
    return engine.user_objective(run.objective) <= start.good_enough


def _try(engine: Engine, run: Run, route: Route) -> bool:
    """Follow one homotopy, finish on the active set and search. Return whether the path looked poor."""
    run.begin(route.name)
    point = Point.zeros(engine.qp)
    arrived = engine.follow(run, point, route.weight, route.smooth, route.jitter)
    if not engine.settle(run, point, rounds=10 if arrived else 3):
        return True
    cost = max(engine.magnitude(engine.objective), abs(engine.objective))
    strained = run.stats.penalty * engine.qp.pairs > POOR_PENALTY * cost
    return _search(engine, run, point) or strained or not arrived


def _search(engine: Engine, run: Run, point: Point, share: float = 1.0) -> bool:
    """Improve the branch solved last. Return whether that gained so much that the start looks poor."""
    effort, before = share * run.options.effort, engine.objective
    objective = engine.improve(
        run, point, round(PATIENCE * effort), round(100 + SEARCH_STEPS * effort), max(effort, 0.25) * SEARCH_WORK
    )
    if run.options.print_level:
        print(f"  objective {engine.user_objective(objective):.10g}")
    return before - objective > POOR_GAIN * engine.magnitude(before)


def _try_to_prove(engine: Engine, run: Run) -> None:
    """With few pairs, a short branch and bound often finds the global optimum, and may prove it. It runs once."""
    effort = run.options.effort
    is_worthwhile = engine.qp.pairs <= SMALL_PAIRS * effort**2 and run.best is not None and run.stats.nodes == 0
    if is_worthwhile and not is_proved(engine, run):
        branch(engine, run, Point.zeros(engine.qp), effort**3 * PROOF_WORK / engine.step_work)


def _rescue(engine: Engine, run: Run) -> None:
    """No path gave a feasible point: perturb, then Algorithm 1, then branch."""
    options = run.options
    for route in PERTURBED:
        if run.best is None:
            _try(engine, run, route)
    if run.best is None:
        try:
            affordable = 1 + int(RESCUE_WORK / (PATH_STEPS * engine.step_work))
            run.options = dataclasses.replace(options, max_iterations=min(options.max_iterations, 100, affordable))
            solve_lcqpow(engine, run, None)
        except Stop as stop:
            if stop.status in (Status.INFEASIBLE, Status.UNBOUNDED, Status.TIME_LIMIT):
                raise
        finally:
            run.options = options
    work = max(options.effort, 0.1) * (RESCUE_WORK if run.best is None else PROOF_WORK)
    branch(engine, run, engine.solve_relaxation(run), work / engine.step_work, until_feasible=run.best is None)
    if run.best is None:
        raise Stop(
            Status.MAX_ITERATIONS,
            "Found no complementary point, and no proof that there is none. Loosen the constraints, give a "
            "warm_start or raise effort; method='global' decides, but may take long.",
        )
    point = run.best.copy()
    if engine.settle(run, point, rounds=1):
        _search(engine, run, point)
