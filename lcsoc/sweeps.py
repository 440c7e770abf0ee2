"""Solve many problems at once, on all cores or on a cluster."""

import ctypes
import multiprocessing
import queue
import signal
import sys
import threading
import warnings
from collections.abc import Generator, Iterable, Iterator, Mapping
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import closing, contextmanager, nullcontext, suppress
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

from lcsoc.base.errors import InputError
from lcsoc.base.progress import progress_bar
from lcsoc.base.scalars import as_count, as_flag, check_type
from lcsoc.base.threads import cores
from lcsoc.control.solve import solve_ocp
from lcsoc.models.ocp import OCP
from lcsoc.solver.loaded import load_kernels
from lcsoc.solver.options import Options
from lcsoc.solver.solver import solve

Job = tuple[Any, Any]  # a problem and its warm start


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


class _Halt:
    """Passes Ctrl-C on to the threads of this process that solve for one sweep, and only while they do."""

    def __init__(self) -> None:
        self._lock, self._threads, self._halted = threading.Lock(), set[int](), False

    def __enter__(self) -> None:
        with self._lock:
            if self._halted:
                raise KeyboardInterrupt
            self._threads.add(threading.get_ident())

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._threads.discard(threading.get_ident())
            if self._halted:  # one that is still on its way must not hit the executor's own code
                _raise_in(threading.get_ident(), None)

    def halt(self) -> None:
        with self._lock:
            self._halted = True
            while self._threads:
                _raise_in(self._threads.pop(), ctypes.py_object(KeyboardInterrupt))


def _raise_in(thread: int, exception: Any) -> None:
    """Signals reach the main thread alone. This takes effect at the thread's next line of Python; None withdraws it."""
    ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), exception)


# In a forked worker: all jobs of its sweep, and what stops them.
_inherited: list[Job] = []
_worker_halt = _Halt()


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
        As for `solve`, the same for all problems. Unless `threads` is given, the workers share the cores out among
        their solves; on an `executor`, each solve has one thread.

    Returns
    -------
    list
        In the order of `problems`: a `Result` for an LCQP, a `Solution` for an OCP, or a `Failure`.

    Notes
    -----
    Ctrl-C stops the solves under way and starts no more. On processes or a cluster given as `executor`, the
    batches that have started run to their end.
    """
    Options.parse(options)
    jobs = _jobs(problems, warm_starts)
    workers = cores() if workers is None else as_count("workers", workers, at_least=1, at_most=1024)
    if options.get("threads") is None:
        options["threads"] = max(1, cores() // max(1, min(workers, len(jobs)))) if executor is None else 1
    size = max(1, min(16, len(jobs) // (16 * workers)))  # batches spare round trips, yet keep the load even
    batches = [range(first, min(first + size, len(jobs))) for first in range(0, len(jobs), size)]
    results: list[Any] = [None] * len(jobs)
    quiet = None if as_flag("progress", progress) else True
    with progress_bar(total=len(jobs), desc="sweep", delay=0.5, leave=False, disable=quiet) as bar:
        # A lost worker takes its whole pool along. What it lost is tried again in halves, until the cause is alone.
        rounds = [batches]
        while rounds:
            batches, lost = rounds.pop(), list[range]()
            with (
                _executor(executor, min(workers, len(jobs)), jobs) as (pool, inherited),
                closing(_run(pool, None if inherited else jobs, batches, options)) as outcomes,
            ):
                for batch, outcome in outcomes:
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
    # An open .npz file can be neither pickled nor shared among processes.
    warm_starts = [dict(start) if isinstance(start, Mapping) else start for start in warm_starts]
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
        context = multiprocessing.get_context("fork")
        alarm, button = context.Pipe(duplex=False)
        with alarm, button, ProcessPoolExecutor(workers, context, _inherit, (jobs, alarm)) as pool:
            try:
                yield pool, True
            except BaseException:  # killing a worker while it sends a result would leave the pool waiting for ever
                button.send(None)
                raise
    else:
        with ThreadPoolExecutor(workers) as threads:
            yield threads, False


def _inherit(jobs: list[Job], alarm: Connection) -> None:
    """A terminal sends Ctrl-C to the workers too, but a notebook does not. So they heed their parent alone."""

    def watch() -> None:
        alarm.poll(None)  # and read nothing, so that every worker sees it
        _worker_halt.halt()

    _inherited[:] = jobs
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _run(
    pool: Executor | None, jobs: list[Job] | None, batches: list[range], options: dict[str, Any]
) -> Generator[tuple[range, Any], None, None]:
    """Each batch as it ends, with its results or with the Failure that lost them."""
    futures: dict[Future, range] = {}
    halt = _Halt() if isinstance(pool, ThreadPoolExecutor) else None
    try:
        for batch in batches:
            arguments = batch if jobs is None else jobs[batch.start : batch.stop], options, halt
            if pool is None:
                yield batch, _solve_batch(*arguments)
                continue
            try:
                with _forking_quietly() if jobs is None and threading.active_count() == 1 else nullcontext():
                    futures[pool.submit(_solve_batch, *arguments)] = batch
            except Exception as error:
                yield batch, _failure(error)
        for future in _as_completed(list(futures)):
            try:
                outcome = future.result()
            except Exception as error:
                outcome = _failure(error)
            yield futures[future], outcome
    finally:  # after Ctrl-C, start no more
        for future in futures:
            future.cancel()
        if halt:
            halt.halt()


@contextmanager
def _forking_quietly() -> Iterator[None]:
    """The workers use none of BLAS's threads, of which a fork warns. All of Python's threads share the filters."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)
        yield


def _as_completed(futures: list[Future]) -> Iterator[Future]:
    """Waits in short spells, since Ctrl-C does not end a wait on Windows, or when another thread gets the signal."""
    done, left = queue.SimpleQueue[Future](), len(futures)
    for future in futures:
        future.add_done_callback(done.put)
    while left:
        with suppress(queue.Empty):
            yield done.get(timeout=0.1)
            left -= 1


def _solve_batch(jobs: list[Job] | range, options: dict[str, Any], halt: _Halt | None) -> list[Any]:
    if isinstance(jobs, range):
        jobs, halt = _inherited[jobs.start : jobs.stop], _worker_halt
    with halt or nullcontext():
        return [_solve_one(problem, start, options) for problem, start in jobs]


def _solve_one(problem: Any, start: Any, options: dict[str, Any]) -> Any:
    try:
        return solve_ocp(problem, start, **options) if isinstance(problem, OCP) else solve(problem, start, **options)
    except Exception as error:
        return _failure(error)


def _failure(error: Exception) -> Failure:
    return Failure(f"{type(error).__name__}: {error}")
