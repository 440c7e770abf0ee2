"""Work ahead on other cores, and hand over the results in the order in which one thread would have had them.

The caller works too, and nobody sleeps while a task is left, since waking a core takes as long as a short task.
Helpers end with their tasks, so there is no pool to survive a fork or to close at exit.
"""

import contextlib
import functools
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from lcsoc.base.stopwatch import on_my_clock

Value = TypeVar("Value")

SPELL = 0.05  # seconds: Ctrl-C does not end a wait on Windows, or when it is passed on to a sweep's thread

_thread = threading.local()


def cores() -> int:
    """How many this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_order(tasks: Iterable[Callable[[], Value]], take: Callable[[Value], object], threads: int | None) -> None:
    """Give `take` the result of each task, until it returns true or a task raises. Later tasks are dropped.

    `threads` includes this one, and None is one for each core. `take` runs in this thread, but any may read ahead in
    `tasks`. No task may write what another, or `take`, reads.
    """
    threads = threads or cores()
    if threads == 1:
        any(take(task()) for task in tasks)
    else:
        _Team(tasks, take).lead(threads - 1)


def checkpoint() -> None:
    """A task calls this between its slices of work. It ends here if its result is no longer wanted."""
    if check := getattr(_thread, "check", None):
        check()


class _Dropped(BaseException):
    """Passes the handlers of the task that it ends."""


def _with_own_error(tasks: Iterable[Callable[[], Any]]) -> Iterator[Callable[[], Any]]:
    """An error in making a task becomes that task, so that it too waits for its turn."""
    try:
        yield from tasks
    except Exception as error:
        yield functools.partial(_raise, error)


def _raise(error: Exception) -> None:
    raise error


class _Team:
    def __init__(self, tasks: Iterable[Callable[[], Any]], take: Callable[[Any], object]) -> None:
        self._tasks, self._take = _with_own_error(tasks), take
        self._reading, self._news = threading.Lock(), threading.Event()
        self._ended: dict[int, tuple[Any, BaseException | None]] = {}  # by number, until taken
        self._begun = self._taken = 0
        self._is_over = False
        self._error: BaseException | None = None

    def lead(self, helpers: int) -> None:
        outer, _thread.check = getattr(_thread, "check", None), self._hand_over
        try:
            with contextlib.suppress(_Dropped):
                self._work(helpers, Exception)
                while self._taken < self._begun:
                    self._news.wait(SPELL)
                    self._news.clear()
                    self._hand_over()
        finally:
            self._is_over, _thread.check = True, outer
        if self._error is not None:
            raise self._error

    def _help(self, helpers: int) -> None:
        _thread.check = self._end_if_over
        with contextlib.suppress(_Dropped):
            self._work(helpers, BaseException)

    def _work(self, helpers: int, kept: type[BaseException]) -> None:
        """Errors of the kind `kept` wait for their turn. Only a thread that has found a task calls in the next one."""
        while True:
            with self._reading:
                if self._is_over or (task := next(self._tasks, None)) is None:
                    return
                number, self._begun = self._begun, self._begun + 1
            if helpers:
                with contextlib.suppress(RuntimeError):  # the system has no thread to spare, so we do without
                    threading.Thread(target=on_my_clock(self._help), args=(helpers - 1,), name="lcsoc").start()
                helpers = 0
            try:
                self._ended[number] = task(), None
            except kept as error:
                self._ended[number] = None, error
            self._news.set()
            checkpoint()

    def _hand_over(self) -> None:
        """Also in the middle of the caller's own task, which an earlier result may make needless."""
        while not self._is_over and self._taken in self._ended:
            value, self._error = self._ended.pop(self._taken)
            self._taken += 1
            try:
                self._is_over = self._error is not None or bool(self._take(value))
            except Exception as error:
                self._is_over, self._error = True, error
        self._end_if_over()

    def _end_if_over(self) -> None:
        if self._is_over:
            raise _Dropped
