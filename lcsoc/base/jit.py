"""Compile kernels with numba on first use, so that `import lcsoc` does not load it.

Kernels allocate nothing: their callers hand them every array. That lets numba drop reference counting,
which makes them quicker both to compile and to run. Arrays must be contiguous, writable, and of the same
types in every call, for only the first call is checked.
"""

import functools
import gc
import hashlib
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

_lock = threading.RLock()
_thread = threading.local()


def kernel(function: Function) -> Function:
    """A compiled function that Python or other kernels call. It is cached on disk and releases the GIL."""
    return cast(Function, _Kernel(function, from_python=True))


def subkernel(function: Function) -> Function:
    """A compiled function that only other kernels call."""
    return cast(Function, _Kernel(function, from_python=False))


def seconds_compiling() -> float:
    """The time that this thread has spent in first calls, which compile a kernel or load it."""
    return getattr(_thread, "seconds", 0.0)


class _Kernel:
    def __init__(self, function: Any, from_python: bool) -> None:
        functools.update_wrapper(self, function)
        self._function = function
        self._from_python = from_python
        self._compiled: Any = None
        self._entry_point: Any = None

    def __call__(self, *arguments: Any) -> Any:
        if self._entry_point:
            return self._entry_point(*arguments)
        started, collecting = time.perf_counter(), gc.isenabled()
        gc.disable()  # compiling makes millions of objects, and searching them for cycles costs seconds
        try:
            result = self._dispatcher()(*arguments)
        finally:
            if collecting:
                gc.collect(0)  # now, so that it does not count against the solve's time limit
                gc.enable()
        _thread.seconds = seconds_compiling() + time.perf_counter() - started
        # A kernel has one signature, so later calls skip numba's dispatch, which costs more than a small solve.
        signatures = getattr(self._compiled, "signatures", [])
        self._entry_point = self._compiled.get_overload(signatures[0]) if len(signatures) == 1 else self._compiled
        return result

    @property
    def _numba_type_(self) -> Any:
        """How numba sees this object when another kernel calls it."""
        return self._dispatcher()._numba_type_

    def _dispatcher(self) -> Any:
        with _lock:
            if self._compiled is None:
                self._compiled = _compile(self._function, self._from_python)
            return self._compiled


def _compile(function: Any, from_python: bool) -> Any:
    jit = functools.partial(
        _numba().njit,
        nogil=from_python,
        error_model="numpy",
        fastmath={"contract"},  # fused multiply-add only: full fastmath would drop the checks for NaN
        no_cpython_wrapper=not from_python,
        no_cfunc_wrapper=True,
        no_rewrites=True,
        _nrt=False,
    )
    if not from_python:
        return jit()(function)
    # numba misses a change in a callee from another file, so the cached file's name covers the whole folder.
    function.__qualname__ += "_" + _digest(Path(function.__code__.co_filename).parent)
    try:
        return jit(cache=True)(function)
    except RuntimeError:  # neither the package's folder nor the user's cache is writable
        return jit()(function)


@functools.cache
def _digest(folder: Path) -> str:
    sources = [Path(__file__), *sorted(folder.glob("*.py"))]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources if path.is_file())).hexdigest()[:10]


@functools.cache
def _numba() -> Any:
    """Load numba, and have it tell us when it compiles."""
    import numba
    from numba.core import event

    class Notice(event.Listener):
        def on_start(self, started: Any) -> None:
            if str(started.data["dispatcher"].py_func.__module__).startswith("lcsoc."):
                _announce()

        def on_end(self, ended: Any) -> None:
            pass

    event.register("numba:compile", Notice())
    return numba


@functools.cache
def _announce() -> None:
    print(
        "lcsoc: compiling, for about 30 s. Later runs load the result from a cache.",
        file=sys.stderr,
        flush=True,
    )
