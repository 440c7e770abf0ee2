"""The default method: a penalty homotopy, a search around its end, and more only where that pays."""

import dataclasses

from lcsoc.solver.engine import Engine
from lcsoc.solver.kernels.data import Point
from lcsoc.solver.methods.branch_and_bound import branch, is_proved
from lcsoc.solver.methods.lcqpow import solve_lcqpow
from lcsoc.solver.result import Status
from lcsoc.solver.run import Run, Stop

PENALTY_WEIGHT = 1.0
SMOOTHING_WEIGHTS = (1e6, 3e4)
POOR = 0.01  # a path looks poor if the search lowers the cost at its end by this share

# Budgets at effort = 1. Work is counted as in `Engine.step_work`.
PATIENCE, SEARCH_STEPS = 8, 1000
SMALL_PAIRS, PROOF_WORK, RESCUE_WORK = 30, 5e5, 2e9


def solve_auto(engine: Engine, run: Run, start: Point | None, trusted: bool) -> None:
    """Leave the best point found in `run`. A `trusted` start that leads to a feasible point spares the paths."""
    effort = run.options.effort
    if start is not None:
        run.begin("hot start")
        if engine.settle(run, start, rounds=10):
            _search(engine, run, start)
    if run.best is None or not (trusted or is_proved(engine, run)):
        poor = _try_path(engine, run, "penalty path", PENALTY_WEIGHT)
        if run.best is None:
            engine.solve_relaxation(run)
        for weight in SMOOTHING_WEIGHTS:
            if run.best is None or (effort > 0 and (poor or effort > 1) and not is_proved(engine, run)):
                _try_path(engine, run, "smoothing path", weight, smooth=True)
        for attempt in range(int(effort) - 1):
            if not is_proved(engine, run):
                _try_perturbed_path(engine, run, attempt)
    if run.best is None:
        _rescue(engine, run)
    elif engine.qp.pairs <= SMALL_PAIRS * effort and not is_proved(engine, run):
        branch(engine, run, Point.zeros(engine.qp), effort * PROOF_WORK / engine.step_work)


def _try_path(
    engine: Engine, run: Run, name: str, weight: float, smooth: bool = False, jitter: float = 1e-3
) -> bool:
    """Follow one homotopy, finish on the active set and search. Return whether the path looked poor."""
    run.begin(name)
    point = Point.zeros(engine.qp)
    arrived = engine.follow(run, point, weight, smooth, jitter)
    if not engine.settle(run, point, rounds=10 if arrived else 3):
        return True
    before = engine.objective
    return before - _search(engine, run, point) > POOR * engine.magnitude(before) or not arrived


def _try_perturbed_path(engine: Engine, run: Run, attempt: int) -> None:
    weight = (1e5, 1e-3, 1e3, 30.0)[attempt % 4]
    _try_path(engine, run, "perturbed path", weight, smooth=attempt % 2 == 0, jitter=1.0)


def _search(engine: Engine, run: Run, point: Point) -> float:
    effort = run.options.effort
    objective = engine.improve(run, point, round(PATIENCE * effort), round(100 + SEARCH_STEPS * effort))
    run.log(1, f"  objective {engine.user_objective(objective):.10g}")
    return objective


def _rescue(engine: Engine, run: Run) -> None:
    """No path gave a feasible point: perturb, then Algorithm 1, then branch."""
    for attempt in range(4):
        if run.best is None:
            _try_perturbed_path(engine, run, attempt)
    options = run.options
    if run.best is None:
        try:
            run.options = dataclasses.replace(options, max_iterations=min(options.max_iterations, 100))
            solve_lcqpow(engine, run, None, trusted=False)
        except Stop as stop:
            if stop.status in (Status.INFEASIBLE, Status.UNBOUNDED, Status.TIME_LIMIT):
                raise
        finally:
            run.options = options
    work = max(options.effort, 0.1) * (RESCUE_WORK if run.best is None else PROOF_WORK)
    branch(
        engine, run, engine.solve_relaxation(run), work / engine.step_work, until_feasible=run.best is None
    )
    if run.best is None:
        raise Stop(
            Status.MAX_ITERATIONS,
            "Found no complementary point, and no proof that there is none. Loosen the constraints, give a "
            "warm_start or raise effort; method='global' decides, but may take long.",
        )
    point = run.best.copy()
    if engine.settle(run, point, rounds=1):
        _search(engine, run, point)
