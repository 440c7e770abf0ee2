"""Compile kernels with numba on first use, so that `import lcsoc` does not load it.

Kernels allocate nothing: their callers hand them every array. That lets numba drop reference counting, which makes them
quicker both to compile and to run. Each has one signature, read from its annotations. Only its first call is checked,
unless the environment has LCSOC_CHECK_KERNELS=1, as in the tests.
"""

import contextlib
import functools
import gc
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from types import ModuleType
from typing import Any, TypeVar, cast

from lcsoc.base.compiler.signatures import mismatch, samples_of
from lcsoc.base.stopwatch import off_the_clock

Function = TypeVar("Function", bound=Callable[..., Any])

COMPILING = "compiling, which takes some seconds. Later runs load the result from a cache."

_lock = threading.RLock()
_kernels: list["Kernel"] = []


def kernel(function: Function) -> Function:
    """A compiled function that Python or other kernels call. It is cached on disk and releases the GIL.

    The kernels of a folder are needed together, so the first call of one compiles them all, side by side.
    """
    return cast(Function, Kernel(function, is_rare=False))


def rare_kernel(function: Function) -> Function:
    """A kernel that most problems do without, and that is compiled only when it is called."""
    return cast(Function, Kernel(function, is_rare=True))


def subkernel(function: Function) -> Function:
    """A compiled function that only other kernels call."""
    return cast(Function, _Subkernel(function))


def kernels_in(*packages: str) -> list["Kernel"]:
    """Those that have been imported from these packages or modules."""
    return [each for each in _kernels if f"{each.__module__}.".startswith(tuple(f"{name}." for name in packages))]


def prepare(kernels: Iterable["Kernel"], report: Callable[[str], object] | None = None) -> None:
    """Load these kernels now, and compile on all cores those that the cache lacks. `report` hears the name of each."""
    kernels = [each for each in kernels if report or each.compiled is None]
    if not kernels:
        return
    with off_the_clock(), _lock, _uncollected():
        from lcsoc.base.compiler import dispatch, workers

        missing = {each.name: each for each in kernels if not each.load()}
        if missing and report is None:
            dispatch.say(COMPILING)
        report = report or (lambda name: None)
        for name in {each.name for each in kernels} - missing.keys():
            report(name)
        parts = {name: each.parts() for name, each in missing.items() if each.cache.is_writable()}
        own, *others = workers.share_out(parts)
        with workers.compiling_elsewhere(others, report):
            for name in own:
                missing[name].compile()
                report(name)
        for name, each in missing.items():
            each.compile()
            report(name)


@contextlib.contextmanager
def _uncollected() -> Iterator[None]:
    """Compiling makes millions of objects, and searching them for cycles costs seconds."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.collect(0)  # now, so that it does not count against the solve's time limit
            gc.enable()


class _Subkernel:
    def __init__(self, function: Any) -> None:
        functools.update_wrapper(self, function)
        self.function = function

    def __call__(self, *arguments: Any) -> Any:
        """Only interpreted kernels come here."""
        from lcsoc.base.compiler.interpreter import interpret

        return interpret(self.function, *arguments)

    @functools.cached_property
    def dispatcher(self) -> Any:
        from lcsoc.base.compiler.dispatch import dispatcher_for

        _allow_calls_between_kernels()
        return dispatcher_for(self.function, from_python=False)

    def parts(self) -> dict[object, int]:
        """This function and all that it calls, each with the size of its bytecode."""
        code, scope = self.function.__code__, self.function.__globals__
        scopes = [scope, *(vars(scope[name]) for name in code.co_names if isinstance(scope.get(name), ModuleType))]
        parts: dict[object, int] = {self: len(code.co_code)}
        for callee in (each.get(name) for each in scopes for name in code.co_names):
            if isinstance(callee, _Subkernel) and callee not in parts:
                parts |= callee.parts()
        return parts


class Kernel(_Subkernel):
    def __init__(self, function: Any, is_rare: bool) -> None:
        super().__init__(function)
        self.name, self.is_rare = f"{function.__module__}:{function.__name__}", is_rare
        self.folder = function.__module__.rpartition(".")[0]
        self.compiled: Any = None
        self._checked: Any = None
        _kernels.append(self)

    def __call__(self, *arguments: Any) -> Any:
        if self._checked:
            return self._checked(*arguments)  # past numba's dispatch, which costs more than a small solve
        prepare([self] if self.is_rare else (k for k in _kernels if k.folder == self.folder and not k.is_rare))
        self._check(arguments)
        self._checked = self._check_and_call if os.environ.get("LCSOC_CHECK_KERNELS") == "1" else self.compiled
        return self.compiled(*arguments)

    def _check(self, arguments: tuple) -> None:
        """Interpreted kernels misread nothing, and pass each other stand-ins for records."""
        if (fault := mismatch(self._samples, self._samples.values(), arguments)) and not _is_interpreted():
            raise TypeError(f"{self.name}: {fault}")

    def _check_and_call(self, *arguments: Any) -> Any:
        self._check(arguments)
        return self.compiled(*arguments)

    @functools.cached_property
    def _samples(self) -> dict[str, Any]:
        return samples_of(self.function)

    @functools.cached_property
    def cache(self) -> Any:
        from lcsoc.base.compiler.cache import Cache

        return Cache(self.function)

    @property
    def dispatcher(self) -> Any:
        """For the kernels that call this one."""
        self.compile()
        return self._dispatcher

    def load(self) -> bool:
        """Take it from the cache, if it is there."""
        if self.compiled is None and _is_interpreted():
            self.compiled = super().__call__
        if self.compiled is None and (files := self.cache.read()):
            self._build(files)
        return self.compiled is not None

    def compile(self) -> None:
        if not self.load():
            self._build({})

    def _build(self, files: dict[str, bytes]) -> None:
        from lcsoc.base.compiler.dispatch import type_of

        _allow_calls_between_kernels()
        self._dispatcher, self.compiled = self.cache.compile(tuple(map(type_of, self._samples.values())), files)
        self._dispatcher.disable_compile()  # a caller's arguments are converted to the one signature


def _is_interpreted() -> bool:
    import numba

    return bool(numba.config.DISABLE_JIT)


@functools.cache
def _allow_calls_between_kernels() -> None:
    from numba.extending import typeof_impl

    typeof_impl.register(_Subkernel)(lambda callee, context: typeof_impl(callee.dispatcher, context))
