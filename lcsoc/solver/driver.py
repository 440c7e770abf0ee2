"""Run a method in a scaling, judge its answer, and try another scaling where the answer calls for one."""

import contextlib
import math
from typing import NamedTuple

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.solver import rescaling
from lcsoc.solver.budget import Budget
from lcsoc.solver.judge import Verdict, is_sharp_solution, judge, verdict_of
from lcsoc.solver.kernels.data import FREE, Point
from lcsoc.solver.kernels.resume import resume
from lcsoc.solver.kernels.scaling import STRAINED, Scaling
from lcsoc.solver.methods.auto import solve_auto
from lcsoc.solver.methods.exhaustive import solve_global
from lcsoc.solver.methods.lcqpow import solve_lcqpow
from lcsoc.solver.methods.warm import FEASIBLE, try_start
from lcsoc.solver.operations.branches import refine
from lcsoc.solver.operations.branching import is_proved
from lcsoc.solver.operations.moves import PATIENCE, STEPS
from lcsoc.solver.operations.paths import finish
from lcsoc.solver.result import Status
from lcsoc.solver.run import Run, Stop
from lcsoc.solver.start import Shift, Start, Trust
from lcsoc.solver.workspace import Workspace

METHODS = {"auto": solve_auto, "lcqpow": solve_lcqpow, "global": solve_global}
MORE_SCALINGS = 4
TRUSTED, NO_SCRATCH = Trust.TRUSTED, np.zeros(0)
Found = tuple[Start, float, bool, tuple]  # a solution, its objective, whether it is proved, and what `measure` found


class Answer(NamedTuple):
    """In the user's units."""

    verdict: Verdict
    point: Start
    y: Array
    scaling: Scaling
    shortfall: float  # of the lower bound, below the objective; without a feasible point, below 0
    is_proved: bool
    certificate: Array | None


def solve(space: Workspace, run: Run, start: Start | None) -> Answer:
    if start and start.trust is TRUSTED and (found := resume_from(space, run, start, start.ceiling, start.depth)):
        return answer_of(found, space.scaling)
    first = answer = _attempt(space, run, start)
    is_alone = start is not None and start.trust is Trust.LOCAL_ONLY
    for count in range(MORE_SCALINGS):
        is_solved = answer.verdict.status is Status.SOLVED
        if is_solved and rescaling.suits(answer.verdict.sizes):
            break
        # The user's own units are the first resort with no point at all, and the last with a poor one.
        as_given = not (is_alone or is_solved) and count == (0 if run.best is None else MORE_SCALINGS - 1)
        scaling = _next_scaling(space, run, answer, as_given)
        if scaling is None:
            break
        run.log(1, "another scaling")
        space.set_scaling(scaling)
        if run.best is not None:
            start = answer.point.trusting(Trust.LOCAL_ONLY if is_alone else Trust.CANDIDATE)
        other = _attempt(space, run, start, keeps_scaling=True)
        if is_solved and other.verdict.status is not Status.SOLVED:
            break
        answer = other
    if answer.verdict.blurred is not None and answer.point.y is not None:
        answer = _sharpen(space, run, answer)
    # A scaling that grew, and is still too coarse for its answer, excuses too much.
    has_grown = answer is not first and (answer.scaling.column > rescaling.FAR * first.scaling.column).any()
    return first if has_grown and not rescaling.suits(answer.verdict.sizes) else answer


def resume_from(
    space: Workspace, budget: Budget, start: Start, ceiling: float | None, depth: float, shift: Shift | None = None
) -> Found | None:
    """What `_attempt` does with the solution of a problem just like this one, if that needs nothing unusual."""
    x, _, _, _, y, working_set, path, spent = start
    steps, options = budget.slice(space.step_work), budget.options
    if y is None or working_set is None or ceiling is None or options.method != "auto" or options.print_level:
        return None
    if path or spent or len(y) != len(space.given.lower) or not space.has_scaling or steps < STEPS / 10:
        return None
    if budget.is_late():
        return None
    active, held = working_set
    if shift is None:
        x, y, active, held = x.copy(), y.copy(), active.copy(), held.copy()
    else:
        variables, rows, pairs = shift
        x, y, active, held = x[variables], y[rows], active[rows], held[pairs]
    point = tuple.__new__(Point, (x, y, active, held))  # in a third of the constructor's time
    patience = round(PATIENCE * depth) if depth and options.effort else 0
    has_ended, is_global, moves, measured = resume(
        space.given, space.scaling, space.qp, space.kkt, space.active_set, space.search, point, patience,
        steps if steps < STEPS else STEPS, space.scratch,
    )  # fmt: skip
    objective = measured[0] + space.constant
    is_exact = has_ended and is_sharp_solution(measured) and rescaling.suits(measured[2])
    if not is_exact or not (is_global or objective <= ceiling):
        return None
    budget.stats.stages.append("hot start")
    budget.stats.moves += moves
    return tuple.__new__(Start, (x, TRUSTED, None, 1.0, y, (active, held), None, 0)), objective, is_global, measured


def answer_of(found: Found, scaling: Scaling) -> Answer:
    point, _, is_global, measured = found
    assert point.y is not None
    verdict = verdict_of(measured, NO_SCRATCH, None)
    return Answer(verdict, point, point.y, scaling, 0.0 if is_global else math.inf, is_global, None)


def _sharpen(space: Workspace, run: Run, answer: Answer) -> Answer:
    """Solve the same branch again for the last digits, which a scaling too coarse for a few variables has lost."""
    assert answer.verdict.blurred is not None
    if answer.verdict.status is not Status.SOLVED:
        return answer
    space.set_scaling(rescaling.sharpened(space, answer.point.x, answer.verdict.blurred))
    other = _attempt(space, run, answer.point.trusting(Trust.LOCAL_ONLY, depth=0.0), keeps_scaling=True)
    space.set_scaling(answer.scaling)
    before, after = (max(each.verdict.residuals[:2]) for each in (answer, other))
    if other.verdict.status is not Status.SOLVED or after >= before:
        return answer
    return answer._replace(verdict=other.verdict._replace(sizes=answer.verdict.sizes), point=other.point, y=other.y)


def _next_scaling(space: Workspace, run: Run, answer: Answer, as_given: bool) -> Scaling | None:
    """A scaling in which a failure may not recur, or a solution may show more detail."""
    status, sizes = answer.verdict.status, answer.verdict.sizes
    if not run.retry_on_failure and run.best is None:
        return None
    if answer.certificate is not None and run.stats.nodes == 0:
        with contextlib.suppress(Stop):  # out of time
            if (grown := rescaling.follow_growth(space, run, answer.certificate)) is not None:
                return rescaling.around(space, grown)
    if status not in (Status.SOLVED, Status.NUMERICAL_ERROR):
        return None
    if sizes.distance > rescaling.FAR:
        return rescaling.around(space, answer.point.x)
    if as_given:
        return rescaling.own_scaling(space, as_given=True)
    if run.best is None:
        return None
    zoom = min(size for size in (sizes.extent, sizes.reach, 1.0) if size)
    if zoom > rescaling.FINE and not answer.verdict.feasible and answer.verdict.blurred is not None:
        return rescaling.sharpened(space, answer.point.x, answer.verdict.blurred)
    return rescaling.around(space, answer.point.x, zoom)


def _attempt(space: Workspace, run: Run, start: Start | None, keeps_scaling: bool = False) -> Answer:
    run.forget()
    stop = None
    try:
        _run_method(space, run, start, keeps_scaling)
    except Stop as stopped:
        # A budget that ends the search for a better point does not undo the solution that it has.
        stop = None if run.best is not None and run.options.method != "global" else stopped
    fallback = None if run.best or not run.fallback else space.from_user(run.fallback.x, None).point
    point = run.best or fallback or run.latest or Point.zeros(space.qp)
    if stop is not None and stop.status is Status.INFEASIBLE and fallback is not None:
        if _judge(space, fallback, None)[0].feasible:
            stop = Stop(Status.NUMERICAL_ERROR, "The warm start is feasible, but too ill-conditioned to improve.")
    elif stop is not None and stop.status is Status.UNBOUNDED:
        point = run.latest or point
    verdict, x, y = _judge(space, point, stop)
    if run.best is not None and (not verdict.stationarity or verdict.blurred is not None):
        verdict, x, y = _judge(space, refine(space, point), stop)
    if run.best is not None:
        if verdict.sizes.slope == 0.0:  # no cost is lower, even without constraints
            run.lower_bound = run.objective
        shortfall = max(run.objective - run.lower_bound, 0.0) / space.scaling.cost
        if verdict.status is Status.NUMERICAL_ERROR and not verdict.stationarity:  # the bound may rest on this point
            shortfall = math.inf
    else:
        shortfall = verdict.objective + space.constant - space.user_objective(run.lower_bound)
    found = Start(x, Trust.TRUSTED, None, 1.0, y, (point.active, point.held)) if run.best else Start(x)
    if verdict.status is Status.TIME_LIMIT and run.interruption.start is None:
        run.interruption.start = _where_stopped(space, run, start)
    proved = verdict.status is Status.SOLVED and is_proved(space, run)
    return Answer(verdict, found, y, space.scaling, shortfall, proved, stop.certificate if stop else None)


def _where_stopped(space: Workspace, run: Run, start: Start | None) -> Start | None:
    """The active set as it stands, with the steps that it has taken on its branch."""
    point = run.best or run.latest
    if point is None or FREE in point.held:
        return start
    x, y = (np.nan_to_num(each, posinf=0.0, neginf=0.0) for each in space.to_user(point))
    return Start(x, y=y, working_set=point[2:], spent=run.spent)


def _run_method(space: Workspace, run: Run, start: Start | None, keeps_scaling: bool) -> None:
    """A hot start makes do with the scaling of the problem before, which keeps its factors; a cold solve does not."""
    if space.is_stale and space.has_scaling:
        space.load_vectors()
    is_hot = start is not None and start.trust in (Trust.TRUSTED, Trust.LOCAL_ONLY)
    if not keeps_scaling and not (is_hot and space.has_scaling and space.fit.strain < STRAINED):
        _take_own_scaling(space, run)
    if space.fit.crossed >= 0:
        raise Stop(Status.INFEASIBLE, "The linear constraints fail: a lower bound is above its upper bound.")
    if start is not None and start.path is not None:
        start = finish(space.given, run, start)
    if start is not None:
        run.spent = start.spent
        entered = space.from_user(start.x, start.y, start.working_set)
        if entered.extent > rescaling.FAR and entered.violation <= FEASIBLE / rescaling.FAR * entered.extent:
            space.set_scaling(rescaling.around(space, start.x))  # the solution is nowhere near where the data suggest
            entered, keeps_scaling = space.from_user(start.x, start.y, start.working_set), True
        run.guess = entered.point.x.copy() if run.options.method == "lcqpow" else None
        if try_start(space, run, start, entered) and (run.options.method == "auto" or start.trust is Trust.LOCAL_ONLY):
            if run.best is None:
                raise Stop(Status.MAX_ITERATIONS, "No branch near the start has a solution.")
            return
    if not keeps_scaling and run.guess is None:
        _take_own_scaling(space, run)
    METHODS[run.options.method](space, run)


def _take_own_scaling(space: Workspace, run: Run) -> None:
    """Unless the workspace has it already. What the run has found moves along."""
    if space.has_own_scaling:
        return
    best, fallback = run.best and (*space.to_user(run.best), run.best[2:]), run.fallback
    was_proved, was_searched = run.lower_bound >= run.objective, run.best is not run.unsearched
    space.set_scaling(rescaling.own_scaling(space), is_own=True)
    run.forget()
    run.fallback = fallback
    if best:
        point, objective, *_ = space.from_user(*best)
        run.offer(point, objective)
        run.lower_bound, run.unsearched = objective if was_proved else -math.inf, None if was_searched else point


def _judge(space: Workspace, point: Point, stop: Stop | None) -> tuple[Verdict, Array, Array]:
    x, y = space.to_user(point)
    if stop is not None:
        x, y = np.nan_to_num(x, posinf=0.0, neginf=0.0), np.nan_to_num(y, posinf=0.0, neginf=0.0)
    return judge(space.given, space.scaling, space.fit.noise, x, y, stop), x, y
