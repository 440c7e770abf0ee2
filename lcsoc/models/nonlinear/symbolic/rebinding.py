"""Let a function's own arrays take part in tracing.

`np.array([[np.cos(x[0]), 1], ...])` is a plain array of objects, and numpy asks nobody before `np.linalg.solve` or
`np.maximum` fails on it. So a copy of the function is run, in which the name `np` stands for a numpy that makes
`SymbolArray`s. Neither the function nor numpy is changed.
"""

import functools
import inspect
import numbers
import types
from typing import Any

import numpy as np

from lcsoc.models.nonlinear.symbolic.arrays import Symbol, holds_symbols, objects, without_float_type, wrapped

LIBRARIES = ("builtins", "casadi", "lcsoc", "numpy", "scipy")  # whose code stays as it is


def rebound(value: Any) -> Any:
    """What stands for a value that the function names. The functions and methods that it calls are rebound in turn."""
    if isinstance(value, types.ModuleType):
        return _Numpy(value) if value in (np, np.linalg) else value
    if isinstance(value, type):
        return value
    if isinstance(value, np.ufunc) or (inspect.isroutine(value) and _package(value) == "numpy"):
        return _Numpy(value)
    if isinstance(value, functools.partial):
        return functools.partial(rebound(value.func), *value.args, **value.keywords)
    if isinstance(value, types.MethodType):
        return types.MethodType(rebound(value.__func__), rebound(value.__self__))
    if isinstance(value, types.FunctionType) and _package(value) not in LIBRARIES:
        return lambda *arguments, **options: _function(value)(*arguments, **options)  # late, as it may name itself
    return _instance(value)


def _package(value: Any) -> str:
    return str(getattr(value, "__module__", "")).partition(".")[0]


def _function(function: types.FunctionType) -> types.FunctionType:
    names = dict(function.__globals__)
    names |= {name: rebound(names[name]) for name in _names(function.__code__) & names.keys()}
    cells = tuple(types.CellType(rebound(cell.cell_contents)) for cell in function.__closure__ or ())
    copy = types.FunctionType(function.__code__, names, function.__name__, function.__defaults__, cells)
    copy.__kwdefaults__ = function.__kwdefaults__
    return copy


def _names(code: types.CodeType) -> set[str]:
    return set(code.co_names).union(*(_names(each) for each in code.co_consts if isinstance(each, types.CodeType)))


def _instance(value: Any) -> Any:
    """A shallow copy with rebound methods, if it is a plain object of the user's."""
    kind = type(value)
    is_plain = kind.__new__ is object.__new__ and hasattr(value, "__dict__") and not hasattr(value, "__del__")
    if not is_plain or _package(kind) in LIBRARIES:
        return value
    copy = object.__new__(kind)
    for name in dir(kind):
        if isinstance(method := inspect.getattr_static(kind, name), types.FunctionType):
            vars(copy)[name] = types.MethodType(rebound(method), copy)
    vars(copy).update(vars(value))
    return copy


class _Numpy:
    """numpy, or one of its functions."""

    def __init__(self, original: Any) -> None:
        self._original = original

    def __getattr__(self, name: str) -> Any:
        return rebound(getattr(self._original, name))

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        if not holds_symbols(arguments):
            return self._original(*arguments, **options)
        if self._original in (np.array, np.asarray) and len(arguments) == 2:
            arguments, options = arguments[:-1], options | {"dtype": arguments[-1]}
        arrays = (objects(each) if _is_table(each) and holds_symbols(each) else each for each in arguments)
        return wrapped(self._original(*map(wrapped, arrays), **without_float_type(options)))


def _is_table(value: Any) -> bool:
    """Whether it is a scalar, or nested lists of them."""
    return all(map(_is_table, value)) if isinstance(value, list | tuple) else isinstance(value, Symbol | numbers.Real)
