"""numpy's functions that would branch on a symbol or hand it to LAPACK, written again for symbols."""

import functools
from collections.abc import Callable
from typing import Any

import casadi
import numpy as np

from lcsoc.models.nonlinear.symbolic.arrays import (
    OVERRIDES,
    Symbol,
    Untraceable,
    expression_of,
    holds_symbols,
    is_truth,
    matrix_of,
    objects,
    symbols_of,
    wrapped,
)


def on_arrays(function: Callable[..., Any], vectors: list[Any]) -> Any:
    """Call a function with an array of symbols for each of CasADi's vectors."""
    return function(*map(symbols_of, vectors))


def _overrides(original: Callable[..., Any]) -> Callable[..., Any]:
    return functools.partial(OVERRIDES.setdefault, original)


def _choose(condition: Any, a: Any, b: Any) -> Any:
    if not holds_symbols(condition):
        return a if condition else b
    return Symbol(casadi.if_else(*map(expression_of, (condition, a, b))), is_truth(a) and is_truth(b))


@_overrides(np.where)
def _where(condition: Any, *choices: Any) -> Any:
    if not choices:
        raise Untraceable("np.where(condition) gives a number of indices that varies. Write np.where(condition, a, b)")
    return np.frompyfunc(_choose, 3, 1)(*map(objects, (condition, *choices)))


@_overrides(np.select)
def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = _where(condition, choice, default)
    return default


@_overrides(np.interp)
def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    x = wrapped(objects(x))
    value = fp[0] if left is None else left
    for k in range(len(xp) - 1):
        is_jump = not holds_symbols(width := xp[k + 1] - xp[k]) and width == 0
        piece = fp[k + 1] if is_jump else fp[k] + (fp[k + 1] - fp[k]) / width * (x - xp[k])
        value = _where(x >= xp[k], piece, value)
    return _where(x > xp[-1], fp[-1] if right is None else right, value)


@_overrides(np.linalg.norm)
def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    x, over = wrapped(np.atleast_1d(objects(x))), {"axis": axis, "keepdims": keepdims}
    is_vector = x.ndim == 1 if axis is None else np.size(axis) == 1
    if ord in (None, "fro") or (is_vector and ord == 2):
        return np.sqrt(np.sum(x * x, **over))
    if not is_vector:
        raise Untraceable("of the norms of a matrix, only Frobenius's takes symbols. Leave out ord")
    if abs(ord) == np.inf:
        return (np.max if ord > 0 else np.min)(abs(x), **over)
    return np.sum(abs(x) ** ord, **over) ** (1 / ord)


@_overrides(np.linalg.solve)
def _solve(a: Any, b: Any) -> Any:
    if not holds_symbols(a):  # keeps a linear model linear, and has LAPACK's pivoting
        return np.linalg.inv(np.asarray(a, float)) @ wrapped(objects(b))
    return objects(casadi.solve(casadi.sparsify(_square(a)), matrix_of(b))).reshape(np.shape(b))


@_overrides(np.linalg.inv)
def _inv(a: Any) -> Any:
    return _solve(a, np.eye(len(a)))


@_overrides(np.linalg.det)
def _det(a: Any) -> Any:
    return Symbol(casadi.det(_square(a)))


def _square(a: Any) -> Any:
    if np.ndim(a) != 2 or len(a) != np.shape(a)[1]:
        raise Untraceable(f"np.linalg takes one square matrix of symbols, not the shape {np.shape(a)}")
    return matrix_of(a)
