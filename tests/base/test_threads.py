"""Tasks on several threads end as they would on one."""

import functools
import itertools
import threading
import time
import types

import pytest

from lcsoc.base import stopwatch
from lcsoc.base.stopwatch import off_the_clock, working_time
from lcsoc.base.threads import checkpoint, in_order

PATIENCE = 20  # seconds, which only a failing test waits


def helpers_end():
    helpers = [thread for thread in threading.enumerate() if thread.name == "lcsoc"]
    for thread in helpers:
        thread.join(PATIENCE)
    return not any(thread.is_alive() for thread in helpers)


def until_dropped():
    """The pause only frees the core. Nothing is ordered by it."""
    for _ in range(1000 * PATIENCE):
        checkpoint()
        time.sleep(0.001)
    pytest.fail("never dropped")


@pytest.mark.parametrize("threads", [1, 2, 3, 8])
def test_results_come_in_order_from_that_many_threads(threads):
    together, workers, taken = threading.Barrier(threads, timeout=PATIENCE), set(), []
    ended = [threading.Event() for _ in range(30)]

    def task(k):
        workers.add(threading.current_thread())
        if k < threads:
            together.wait()
        if threads > 1 and k % 2 == 0:  # so that it ends after the next one
            assert ended[k + 1].wait(PATIENCE)
        ended[k].set()
        return k

    def take(k):
        taken.append((k, threading.current_thread()))

    in_order((functools.partial(task, k) for k in range(30)), take, threads)
    assert taken == [(k, threading.current_thread()) for k in range(30)]
    assert len(workers) == threads and helpers_end()


def test_a_helpers_result_drops_the_later_tasks_and_their_errors():
    begun, taken = threading.Barrier(2, timeout=PATIENCE), []

    def second():  # a helper has this one, and ends it once the caller is in the last
        begun.wait()
        begun.wait()
        return "enough"

    def last():
        begun.wait()
        until_dropped()

    tasks = [lambda: begun.wait() and None, second, lambda: 1 / 0, last, until_dropped]
    in_order(tasks, lambda value: taken.append(value) or value, 2)
    assert taken[1:] == ["enough"] and helpers_end()


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("where", ["task", "tasks", "take"])
def test_an_error_comes_in_its_turn(threads, where):
    error_is_next = threading.Event()

    def first():
        assert threads == 1 or error_is_next.wait(PATIENCE)
        return 2

    def tasks():
        yield from (first, lambda: 1)
        error_is_next.set()
        yield {"task": lambda: 1 / 0, "take": lambda: 0}.get(where) or 1 / 0
        yield until_dropped

    taken = []
    with pytest.raises(ZeroDivisionError):
        in_order(tasks(), lambda value: taken.append(2 / value), threads)
    assert taken == [1, 2] and helpers_end()


def test_the_caller_does_it_all_if_no_thread_can_start(monkeypatch):
    def refuse(thread):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    taken = []
    in_order([int, float, str], taken.append, 3)
    assert taken == [0, 0.0, ""]


def test_the_callers_clock_stops_while_a_helper_compiles(monkeypatch):
    monkeypatch.setattr(stopwatch, "time", types.SimpleNamespace(perf_counter=itertools.count(0.0).__next__))
    monkeypatch.setattr(stopwatch._thread, "stopwatch", stopwatch._Stopwatch())
    compiling, seen = threading.Barrier(2, timeout=PATIENCE), []

    def watch():
        compiling.wait()
        seen.append(working_time())
        seen.append(working_time())
        compiling.wait()

    def compile_something():
        with off_the_clock():
            compiling.wait()
            compiling.wait()

    in_order([watch, compile_something], lambda _: False, 2)
    assert seen[0] == seen[1] < working_time()
