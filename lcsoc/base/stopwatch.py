"""The time spent compiling or loading kernels, which no time limit counts."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


class _Stopwatch:
    """Runs while any of the threads that share it is compiling."""

    def __init__(self) -> None:
        self.state = 0.0, 0.0, 0  # the seconds up to a moment, that moment, and the threads at work since
        self._lock = threading.Lock()

    def count(self, change: int) -> None:
        with self._lock:
            (seconds, since, threads), now = self.state, time.perf_counter()
            self.state = seconds + (now - since) * (threads > 0), now, threads + change


class _Thread(threading.local):
    def __init__(self) -> None:
        self.stopwatch = _Stopwatch()


_thread = _Thread()


def working_time() -> float:
    """A clock in seconds, which stands still while this thread or one of its helpers compiles."""
    seconds, since, threads = _thread.stopwatch.state
    return (since if threads else time.perf_counter()) - seconds


@contextlib.contextmanager
def off_the_clock() -> Iterator[None]:
    _thread.stopwatch.count(1)
    try:
        yield
    finally:
        _thread.stopwatch.count(-1)


def on_my_clock(function: Function) -> Function:
    """For a helper thread to run, so that `working_time` is the same there as here."""
    stopwatch = _thread.stopwatch

    def shared(*arguments: Any) -> Any:
        _thread.stopwatch = stopwatch
        return function(*arguments)

    return cast(Function, shared)
