"""Solve many problems at once, on all cores or on a cluster."""

import multiprocessing
import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from typing import Any, NamedTuple

from tqdm import tqdm

from lcsoc.base.errors import InputError
from lcsoc.base.scalars import as_count, as_flag, check_type
from lcsoc.control import solve_ocp
from lcsoc.models.ocp import OCP
from lcsoc.solver.loaded import load_kernels
from lcsoc.solver.options import Options
from lcsoc.solver.solver import solve

Job = tuple[Any, Any]  # a problem and its warm start
_inherited: list[Job] = []  # in a forked worker: all jobs of its sweep


class Failure(NamedTuple):
    """Stands in a sweep's results for a problem that raised an exception, or whose worker was lost.

    Attributes
    ----------
    success : bool
        Always false.
    message : str
    """

    message: str
    success: bool = False


def sweep(
    problems: Iterable[Any],
    warm_starts: Iterable[Any] | None = None,
    *,
    executor: Any = None,
    workers: int | None = None,
    progress: bool = True,
    **options: Any,
) -> list[Any]:
    """Solve each problem, in parallel.

    Parameters
    ----------
    problems : iterable of LCQP or OCP
    warm_starts : iterable, optional
        One for each problem, or None in its place.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        It is left running. By default: forked processes on Linux, and threads elsewhere.
    workers : int, optional
        Of the default executor; by default one for each core.
    progress : bool, optional
        Show a progress bar, if on a terminal.
    **options
        As for `solve`, the same for all problems.

    Returns
    -------
    list
        In the order of `problems`: a `Result` for an LCQP, a `Solution` for an OCP, or a `Failure`.
    """
    Options.parse(options)
    jobs = _jobs(problems, warm_starts)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    workers = cores if workers is None else as_count("workers", workers, at_least=1, at_most=1024)
    size = max(1, min(16, len(jobs) // (16 * workers)))  # batches spare round trips, yet keep the load even
    batches = [range(first, min(first + size, len(jobs))) for first in range(0, len(jobs), size)]
    results: list[Any] = [None] * len(jobs)
    quiet = None if as_flag("progress", progress) else True
    with tqdm(total=len(jobs), desc="sweep", delay=0.5, leave=False, disable=quiet) as bar:
        # A lost worker takes its whole pool along. What it lost is tried again in halves, until the cause is alone.
        rounds = [batches]
        while rounds:
            batches, lost = rounds.pop(), list[range]()
            with _executor(executor, min(workers, len(jobs)), jobs) as (pool, inherited):
                for batch, outcome in _run(pool, None if inherited else jobs, batches, options):
                    if isinstance(outcome, Failure) and len(batches) + len(batch) > 2:
                        lost += [range(k, k + 1) for k in batch]
                    else:
                        results[batch.start : batch.stop] = [outcome] if isinstance(outcome, Failure) else outcome
                        bar.update(len(batch))
            rounds += filter(None, (lost[: len(lost) // 2], lost[len(lost) // 2 :]))
    return results


def _jobs(problems: Any, warm_starts: Any) -> list[Job]:
    check_type("problems", problems, Iterable, "a list of LCQPs or OCPs")
    problems = list(problems)
    if warm_starts is None:
        return [(problem, None) for problem in problems]
    check_type("warm_starts", warm_starts, Iterable, "a list")
    warm_starts = list(warm_starts)
    if len(warm_starts) != len(problems):
        raise InputError(f"warm_starts has {len(warm_starts)} entries, but there are {len(problems)} problems.")
    return list(zip(problems, warm_starts, strict=True))


@contextmanager
def _executor(given: Any, workers: int, jobs: list[Job]) -> Iterator[tuple[Executor | None, bool]]:
    """The executor, or None for this thread, and whether its workers have the jobs already."""
    if given is not None:
        given = given.get_executor(pure=False) if hasattr(given, "get_executor") else given
        check_type("executor", given, Executor, "a concurrent.futures executor or a Dask client")
        yield given, False
    elif workers <= 1:
        yield None, False
    elif sys.platform == "linux" and not multiprocessing.current_process().daemon:
        load_kernels()  # the workers inherit these and the jobs, which spares loading and pickling
        with ProcessPoolExecutor(workers, multiprocessing.get_context("fork"), _inherit, (jobs,)) as pool:
            yield pool, True
    else:
        with ThreadPoolExecutor(workers) as threads:
            yield threads, False


def _inherit(jobs: list[Job]) -> None:
    _inherited[:] = jobs


def _run(
    pool: Executor | None, jobs: list[Job] | None, batches: list[range], options: dict[str, Any]
) -> Iterator[tuple[range, Any]]:
    """Each batch as it ends, with its results or with the Failure that lost them."""
    futures: dict[Future, range] = {}
    try:
        for batch in batches:
            arguments = batch if jobs is None else jobs[batch.start : batch.stop], options
            if pool is None:
                yield batch, _solve_batch(*arguments)
                continue
            try:
                with warnings.catch_warnings():  # the workers use none of the threads that a fork leaves behind
                    warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)
                    futures[pool.submit(_solve_batch, *arguments)] = batch
            except Exception as error:
                yield batch, _failure(error)
        for future in as_completed(futures):
            try:
                outcome = future.result()
            except Exception as error:
                outcome = _failure(error)
            yield futures[future], outcome
    finally:  # after Ctrl-C, start no more
        for future in futures:
            future.cancel()


def _solve_batch(jobs: list[Job] | range, options: dict[str, Any]) -> list[Any]:
    results: list[Any] = []
    for problem, start in _inherited[jobs.start : jobs.stop] if isinstance(jobs, range) else jobs:
        try:
            results.append(
                solve_ocp(problem, start, **options) if isinstance(problem, OCP) else solve(problem, start, **options)
            )
        except Exception as error:
            results.append(_failure(error))
    return results


def _failure(error: Exception) -> Failure:
    return Failure(f"{type(error).__name__}: {error}")
