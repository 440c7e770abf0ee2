"""Turn a user's function into CasADi's expressions, and evaluate those along a trajectory."""

import contextlib
import math
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.base.errors import InputError

ADVICE = (
    "It is called with symbols, not numbers: write np.sin for math.sin, casadi.if_else(condition, a, b) for an if, "
    "np.fmax and np.fmin for max and min, and return a list instead of filling an array of floats."
)
KEPT_MAPS = 32  # horizons; a shrinking one would otherwise keep a map for each length


def load_casadi() -> Any:
    try:
        import casadi
    except ImportError as error:
        raise InputError(
            'Nonlinear models need CasADi for their derivatives: pip install "lcsoc[nonlinear]".'
        ) from error
    return casadi


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    """CasADi warns when numpy meets a symbol, which is how these functions are meant to be written."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield


def trace(
    name: str, function: Callable[..., Any], sizes: dict[str, int], rows: int | None = None, per: str = ""
) -> Any:
    """The CasADi function that does what `function` does to vectors of these names and sizes."""
    casadi, call = load_casadi(), f"{name}({', '.join(sizes)})"
    if not callable(function):
        raise InputError(f"{name} must be a function {call}, not {type(function).__name__}.")
    symbols = [casadi.SX.sym(label, size) for label, size in sizes.items()]
    with _quietly():
        try:
            value = _called(function, symbols)
            traced = casadi.Function("traced", symbols, [casadi.densify(value)])
        except Exception as error:
            cause = (str(error).strip().splitlines() or [""])[-1][-200:]
            lengths = ", ".join(f"len({label}) = {size}" for label, size in sizes.items())
            raise InputError(
                f"{call} cannot be traced with {lengths} ({type(error).__name__}: {cause}). {ADVICE}"
            ) from error
    constants = (k for k, code in enumerate(_codes(traced)) if code == casadi.OP_CONST)
    if any(math.isnan(traced.instruction_constant(k)) for k in constants):  # what float() makes of a symbol
        raise InputError(f"{call} cannot be traced: it holds a NaN, or turns a symbol into a float. {ADVICE}")
    if value.shape[1] > 1:
        raise InputError(f"{call} returns a {value.shape[0]} x {value.shape[1]} matrix; return a flat list.")
    if rows is not None and value.numel() != rows:
        raise InputError(f"{call} returns {value.numel()} values; return a list of {rows}, one for each {per}.")
    return traced


def _called(function: Callable[..., Any], symbols: list[Any]) -> Any:
    """CasADi's vectors cannot be unpacked or looped over, so a function that fails on them gets arrays of symbols."""
    casadi = load_casadi()
    try:
        return _column(function(*map(casadi.SX, symbols)))
    except Exception:
        arrays = [np.fromiter((each[k] for k in range(each.numel())), object) for each in symbols]
        return _column(function(*arrays))


def _column(value: Any) -> Any:
    casadi = load_casadi()
    if value is None:
        raise TypeError("it returns None")
    if isinstance(value, np.ndarray):
        value = value.ravel().tolist()
    if isinstance(value, list | tuple):
        return casadi.vertcat(casadi.SX(0, 1), *map(_column, value))
    value = casadi.SX(value)
    return casadi.vec(value) if min(value.shape) <= 1 else value


def _codes(function: Any) -> list[int]:
    return [function.instruction_id(k) for k in range(function.n_instructions())]


def is_affine(row: Any, variables: Any) -> bool:
    """A constant slope is not enough: a step has one too."""
    casadi = load_casadi()
    plain = {getattr(casadi, f"OP_{op}") for op in "CONST INPUT OUTPUT ADD SUB MUL DIV NEG TWICE".split()}  # noqa: SIM905
    is_plain = plain.issuperset(_codes(casadi.Function("row", [variables], [row])))
    return is_plain and not casadi.depends_on(casadi.jacobian(row, variables), variables)


def tangent(value: Any, variables: Any, *, strict: bool = False) -> Any:
    """The rows over (variables, 1) that touch `value`. Those of affine rows are constant, and so free of rounding.

    Unless `strict`, a slope that is not finite, as that of sqrt at 0, counts as 0, so that an iteration can move on.
    """
    casadi = load_casadi()
    slope = casadi.jacobian(value, variables)
    for k, entry in enumerate(slope.nonzeros()):
        if not (strict or entry.is_constant()):
            slope.nz[k] = casadi.if_else(casadi.fabs(entry) < math.inf, entry, 0)
    offset = value - casadi.mtimes(slope, variables)
    for k in range(value.numel()):
        if is_affine(value[k], variables):
            offset[k] = casadi.substitute(value[k], variables, casadi.SX.zeros(variables.shape))
    return casadi.horzcat(slope, offset)


def placeholder(matrix: Any) -> Array:
    """The constant entries of a matrix of expressions, and 1 for each of the others."""
    numbers = np.zeros(matrix.shape)
    for i, j, entry in zip(*matrix.sparsity().get_triplet(), matrix.nonzeros(), strict=True):
        numbers[i, j] = float(entry) if entry.is_constant() and math.isfinite(float(entry)) else 1.0
    return numbers


class Stages:
    """Matrices that depend on a vector, evaluated for many vectors in one call."""

    def __init__(self, variables: Any, matrices: Sequence[Any]) -> None:
        casadi = load_casadi()
        flat = casadi.densify(casadi.vertcat(*(casadi.vec(matrix.T) for matrix in matrices)))
        self._function = casadi.Function("stage", [variables], [casadi.cse(flat)])
        ends = np.cumsum([0, *(matrix.numel() for matrix in matrices)]).tolist()
        self._parts = [(slice(*ends[k : k + 2]), matrix.shape) for k, matrix in enumerate(matrices)]
        self._size, self._maps = ends[-1], dict[tuple[int, int], Any]()

    def __call__(self, *columns: Array) -> list[Array]:
        """A stack of each matrix. Each row of the joined `columns` is one vector."""
        points = np.ascontiguousarray(np.concatenate(columns, axis=1, dtype=float))
        count = len(points)
        if points.shape[1] != self._function.nnz_in(0):
            raise InputError(f"A stage has {self._function.nnz_in(0)} values, not {points.shape[1]}.")
        values, key = np.empty((count, self._size)), (count, threading.get_ident())
        if values.size:
            if (entry := self._maps.get(key)) is None:
                if len(self._maps) >= KEPT_MAPS:
                    self._maps.clear()
                mapped = self._function.map(count)
                entry = self._maps[key] = (mapped, *mapped.buffer())
            _, buffer, evaluate = entry
            buffer.set_arg(0, points.ravel().data)
            buffer.set_res(0, values.ravel().data)
            evaluate()
        return [values[:, part].reshape(count, *shape) for part, shape in self._parts]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_maps": {}}
