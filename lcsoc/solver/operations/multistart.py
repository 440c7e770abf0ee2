"""Try several homotopies or starts in parallel. Each has its own workspace and run, so their timing has no effect."""

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

from lcsoc.base.threads import checkpoint, in_order
from lcsoc.solver.heuristics import Homotopy
from lcsoc.solver.operations.homotopy_settings import HomotopyEnd, solve_homotopy
from lcsoc.solver.result import Stats, Status
from lcsoc.solver.run import Run, Stop
from lcsoc.solver.workspace import Workspace

Value = TypeVar("Value")

LEAST_STEP_WORK = 10_000  # with cheaper steps, an attempt is mostly Python, which threads cannot share
SHORT_SLICES = 4  # for each usual slice, so that a dropped attempt soon frees its core


class _Attempt(Run):
    """An attempt shares the options and the clock of a run, and has its own findings and statistics."""

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self.stats = run.stats if run.options.print_level else Stats()  # the log counts the steps of the whole run

    def slice(self, step_work: int) -> int:
        checkpoint()
        return super().slice(SHORT_SLICES * step_work)


def is_worth_threads(space: Workspace) -> bool:
    return space.step_work >= LEAST_STEP_WORK


def run_in_parallel(
    space: Workspace, run: Run, tasks: Iterable[Callable[[Workspace, Run], Value]], take: Callable[[Value], bool]
) -> None:
    """Give `take` the result of each task, until it returns true. The run's statistics count only those taken."""

    def attempt(task: Callable[[Workspace, Run], Value], twin: Workspace, own: Run) -> tuple[Value, Stats, int]:
        return task(twin, own), own.stats, twin.kkt.factorisations[0]

    def count(result: tuple[Value, Stats, int]) -> bool:
        value, stats, factorisations = result
        space.kkt.factorisations[0] += factorisations
        if stats is not run.stats:
            _add(stats, run.stats)
        return take(value)

    attempts = (functools.partial(attempt, task, space.twin(), _Attempt(run)) for task in tasks)
    in_order(attempts, count, 1 if run.options.print_level else run.options.threads)


def solve_homotopies(
    space: Workspace, run: Run, homotopies: Sequence[tuple[Homotopy, int]], is_enough: Callable[[HomotopyEnd], bool]
) -> None:
    """Call `solve_homotopy` with each homotopy and depth, until a result `is_enough`. That test must begin no stage."""

    def merge(result: tuple[Run, HomotopyEnd | Stop]) -> bool:
        own, end = result
        if isinstance(end, Stop) and end.status is Status.UNBOUNDED:
            run.forget()
        if own.best is not None:
            run.offer(own.best, own.objective)
        run.lower_bound, run.latest, run.stage = max(run.lower_bound, own.lower_bound), own.latest, own.stage
        if isinstance(end, Stop):
            raise end
        return is_enough(end)

    if len(homotopies) > 1 and is_worth_threads(space):
        tasks = [
            functools.partial(_solve_keeping_stop, *each, stage) for stage, each in enumerate(homotopies, run.stage)
        ]
        run_in_parallel(space, run, tasks, merge)
    else:
        any(is_enough(solve_homotopy(space, run, homotopy, depth)) for homotopy, depth in homotopies)


def _solve_keeping_stop(
    homotopy: Homotopy, depth: int, stage: int, space: Workspace, run: Run
) -> tuple[Run, HomotopyEnd | Stop]:
    """What a homotopy has found counts even if it is stopped."""
    run.stage = stage
    try:
        return run, solve_homotopy(space, run, homotopy, depth)
    except Stop as stop:
        return run, stop


def _add(part: Stats, total: Stats) -> None:
    total.iterations += part.iterations
    total.factorisations += part.factorisations
    total.moves += part.moves
    total.nodes += part.nodes
    total.penalty = part.penalty or total.penalty
    total.stages += part.stages
    total.steps += part.steps
