"""Compile kernels with numba on first use, so that `import lcsoc` does not load it.

Kernels allocate nothing: their callers hand them every array. That lets numba drop reference counting,
which makes them quicker both to compile and to run. Arrays must be contiguous, writable, and of the same
types in every call, for only the first call is checked.

Each use of numba beyond its documented interface is guarded, so that losing it costs speed alone.
"""

import contextlib
import functools
import gc
import hashlib
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

from lcsoc.base.linking import link_only_options

Function = TypeVar("Function", bound=Callable[..., Any])

COMPILING = "compiling, for about 30 s. Later runs load the result from a cache."
NO_CACHE = "the cache cannot be written, so each run compiles again. Set NUMBA_CACHE_DIR to a writable folder."


class _Stopwatch:
    """Runs while any of the threads that share it is in a first call."""

    def __init__(self) -> None:
        self.state = 0.0, 0.0, 0  # the seconds up to a moment, that moment, and the calls under way since

    def count(self, change: int) -> None:
        with _lock:
            (seconds, since, calls), now = self.state, time.perf_counter()
            self.state = seconds + (now - since) * (calls > 0), now, calls + change


class _Thread(threading.local):
    def __init__(self) -> None:
        self.stopwatch = _Stopwatch()


_lock = threading.RLock()
_thread = _Thread()


def kernel(function: Function) -> Function:
    """A compiled function that Python or other kernels call. It is cached on disk and releases the GIL."""
    return cast(Function, _Kernel(function, from_python=True))


def subkernel(function: Function) -> Function:
    """A compiled function that only other kernels call."""
    return cast(Function, _Kernel(function, from_python=False))


def seconds_compiling() -> float:
    """The time that this thread and its helpers have spent in first calls, which compile a kernel or load it."""
    seconds, since, calls = _thread.stopwatch.state
    return seconds + time.perf_counter() - since if calls else seconds


def on_my_clock(function: Function) -> Function:
    """For a helper thread to run, so that `seconds_compiling` is the same there as here."""
    stopwatch = _thread.stopwatch

    def shared(*arguments: Any) -> Any:
        _thread.stopwatch = stopwatch
        return function(*arguments)

    return cast(Function, shared)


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
        collecting = gc.isenabled()
        _thread.stopwatch.count(1)
        gc.disable()  # compiling makes millions of objects, and searching them for cycles costs seconds
        try:
            result = self._dispatcher()(*arguments)
        finally:
            if collecting:
                gc.collect(0)  # now, so that it does not count against the solve's time limit
                gc.enable()
            _thread.stopwatch.count(-1)
        self._entry_point = _entry_point(self._compiled)
        return result

    def _dispatcher(self) -> Any:
        with _lock:
            if self._compiled is None:
                self._compiled = _compile(self._function, self._from_python)
            return self._compiled


def _entry_point(dispatcher: Any) -> Any:
    """A kernel has one signature, so later calls skip numba's dispatch, which costs more than a small solve."""
    try:
        (signature,) = dispatcher.signatures
        return dispatcher.get_overload(signature)
    except Exception:
        return dispatcher


def _compile(function: Any, from_python: bool) -> Any:
    numba = _numba()
    shortcuts = {"no_cpython_wrapper": not from_python, "no_cfunc_wrapper": True, "no_rewrites": True, "_nrt": False}
    jit = functools.partial(
        numba.njit,
        nogil=from_python,
        error_model="numpy",
        fastmath={"contract"},  # fused multiply-add only: full fastmath would drop the checks for NaN
        **{name: value for name, value in shortcuts.items() if _is_option(name)},
    )
    if not from_python:
        return jit(**link_only_options())(function)
    plain = jit()(function)
    if plain is function:  # NUMBA_DISABLE_JIT=1
        return functools.partial(_interpret, function)
    # numba misses a change in a callee from another file, so the cached file's name covers the whole folder.
    function.__qualname__ += "_" + _digest(Path(function.__code__.co_filename).parent)
    try:
        cached = jit(cache=True)(function)
    except (RuntimeError, OSError):  # neither the package's folder nor the user's cache is writable
        _say(NO_CACHE)
        return plain
    with contextlib.suppress(AttributeError):
        cached._cache = _ForgivingCache(cached._cache)
    return cached


def _is_option(name: str) -> bool:
    """numba refuses an unknown option only when it compiles, which is too late to do without."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return False
    return hasattr(CPUTargetOptions, name)


class _ForgivingCache:
    """numba lets a full disk or a damaged file end the call. Here they only cost a compilation."""

    def __init__(self, cache: Any) -> None:
        self._cache = cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def load_overload(self, *arguments: Any, **keywords: Any) -> Any:
        try:
            return self._cache.load_overload(*arguments, **keywords)
        except Exception:
            with contextlib.suppress(Exception):
                self._cache.flush()  # writes a sound index, so that the next save works
            return None

    def save_overload(self, *arguments: Any, **keywords: Any) -> None:
        try:
            self._cache.save_overload(*arguments, **keywords)
        except Exception:
            _say(NO_CACHE)


def _interpret(function: Any, *arguments: Any) -> Any:
    """Run a kernel as plain Python, for a debugger, on views of its arguments that act as they do in numba."""
    with np.errstate(all="ignore"):
        return function(*map(_as_in_numba, arguments))


def _as_in_numba(value: Any) -> Any:
    if isinstance(value, tuple):
        parts = map(_as_in_numba, value)
        return type(value)(*parts) if hasattr(value, "_fields") else tuple(parts)
    if isinstance(value, np.ndarray) and value.dtype.kind in "iuV":
        return value.view(_Widening)
    if isinstance(value, np.void):
        return _Fields(value)
    if isinstance(value, float):
        return np.float64(value)  # which may be divided by zero
    return int(value) if isinstance(value, np.integer) else value


class _Widening(np.ndarray):
    """numba computes with 64 bits, where numpy would stay with the 8 or 32 of an entry, and overflow."""

    def __getitem__(self, index: Any) -> Any:
        return _as_in_numba(super().__getitem__(index))


class _Fields:
    """A numpy record with its fields as attributes."""

    _record: np.void

    def __init__(self, record: np.void) -> None:
        vars(self)["_record"] = record

    def __getitem__(self, name: str) -> Any:
        return _as_in_numba(self._record[name])

    def __setitem__(self, name: str, value: Any) -> None:
        self._record[name] = value

    __getattr__, __setattr__ = __getitem__, __setitem__


@functools.cache
def _digest(folder: Path) -> str:
    sources = [Path(__file__), *sorted(folder.glob("*.py"))]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources if path.is_file())).hexdigest()[:10]


@functools.cache
def _numba() -> Any:
    """Load numba, and teach it that a kernel may call a kernel."""
    import numba
    from numba.extending import typeof_impl

    typeof_impl.register(_Kernel)(lambda callee, context: typeof_impl(callee._dispatcher(), context))
    with contextlib.suppress(Exception):
        _announce_compiling()
    return numba


def _announce_compiling() -> None:
    from numba.core import event

    class Notice(event.Listener):
        def on_start(self, started: Any) -> None:
            with contextlib.suppress(Exception):
                if started.data["dispatcher"].py_func.__module__.startswith("lcsoc."):
                    _say(COMPILING)

        def on_end(self, ended: Any) -> None:
            pass

    event.register("numba:compile", Notice())


@functools.cache
def _say(notice: str) -> None:
    """Once in a process."""
    print(f"lcsoc: {notice}", file=sys.stderr, flush=True)
