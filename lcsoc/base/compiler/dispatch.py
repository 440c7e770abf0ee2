"""Hand a function to numba, with a cache on disk that never makes a call fail."""

import contextlib
import functools
import hashlib
import sys
from pathlib import Path
from typing import Any

import numba

from lcsoc.base.compiler.builtins import with_lean_builtins
from lcsoc.base.compiler.pipeline import pipeline_options

NO_CACHE = "the cache cannot be written, so each run compiles again. Set NUMBA_CACHE_DIR to a writable folder."


class Missing(Exception):
    """The cache does not hold this kernel."""


def dispatcher_for(function: Any, from_python: bool) -> Any:
    function = with_lean_builtins(function)
    shortcuts = {"no_cpython_wrapper": not from_python, "no_cfunc_wrapper": True, "no_rewrites": True, "_nrt": False}
    jit = functools.partial(
        numba.njit,
        nogil=from_python,
        error_model="numpy",
        fastmath={"contract"},  # fused multiply-add only: full fastmath would drop the checks for NaN
        **{name: value for name, value in shortcuts.items() if _is_option(name)},
        **pipeline_options(from_python),
    )
    if not from_python:
        return jit()(function)
    # numba misses a change in a callee from another file, so the cached file's name covers the whole folder.
    function.__qualname__ += "_" + _digest(Path(function.__code__.co_filename).parent)
    try:
        cached = jit(cache=True)(function)
    except (RuntimeError, OSError):  # neither the package's folder nor the user's cache is writable
        say(NO_CACHE)
        return jit()(function)
    with contextlib.suppress(AttributeError):
        cached._cache = _ForgivingCache(cached._cache)
    return cached


def is_cacheable(dispatcher: Any) -> bool:
    return isinstance(cache := getattr(dispatcher, "_cache", None), _ForgivingCache) and cache.is_writable


def load(dispatcher: Any, signature: tuple) -> Any:
    """The compiled function, if that takes no compiling."""
    if not is_cacheable(dispatcher):
        return None
    dispatcher._cache.insists = True
    try:
        return dispatcher.compile(signature)
    except Missing:
        return None
    finally:
        dispatcher._cache.insists = False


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
        self._cache, self.insists, self.is_writable = cache, False, True

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def load_overload(self, *arguments: Any, **keywords: Any) -> Any:
        try:
            found = self._cache.load_overload(*arguments, **keywords)
        except Exception:
            found = None
            with contextlib.suppress(Exception):
                self._cache.flush()  # writes a sound index, so that the next save works
        if found is None and self.insists:
            raise Missing
        return found

    def save_overload(self, *arguments: Any, **keywords: Any) -> None:
        try:
            self._cache.save_overload(*arguments, **keywords)
        except Exception:
            self.is_writable = False
            say(NO_CACHE)


@functools.cache
def _digest(folder: Path) -> str:
    sources = [*sorted(Path(__file__).parent.glob("*.py")), *sorted(folder.glob("*.py"))]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources if path.is_file())).hexdigest()[:10]


@functools.cache
def say(notice: str) -> None:
    """Once in a process."""
    print(f"lcsoc: {notice}", file=sys.stderr, flush=True)
