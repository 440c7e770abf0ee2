"""A scalar symbol, and numpy arrays of them. numpy itself does the indexing, the views and the broadcasting."""

import functools
import numbers
from collections.abc import Callable
from typing import Any, NoReturn

import casadi
import numpy as np

from lcsoc.models.nonlinear.symbolic.ufuncs import ARITHMETIC, LOGIC, ON_TRUTH_VALUES

OVERRIDES: dict[Callable[..., Any], Callable[..., Any]] = {}  # numpy's functions that fail on objects; see `functions`


class Untraceable(TypeError):
    """The message says what the function did, and what to write instead."""


def refuse_float(*_: Any) -> NoReturn:
    raise Untraceable(
        "it turns a symbol into a float. Write np.sin for math.sin, and so on for all of math and scipy; "
        "leave out float(); and fill np.zeros_like(x) or a list instead of an array of floats"
    )


class _Dispatch:
    """What a symbol and an array of symbols answer to numpy."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return _apply(ufunc, method, inputs, options)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        options = without_float_type(options)
        if function in OVERRIDES:
            return wrapped(OVERRIDES[function](*arguments, **options))
        return wrapped(np.empty(0).__array_function__(function, (np.ndarray,), arguments, options))

    def astype(self, dtype: Any, *, casting: str = "unsafe", **_: Any) -> Any:
        if casting != "unsafe":  # CasADi asks in this way whether an array holds numbers
            refuse_float()
        if np.dtype(dtype).kind in "iu":
            return np.trunc(self)  # type: ignore[call-overload]
        return np.not_equal(self, 0) if np.dtype(dtype).kind == "b" else np.multiply(self, 1.0)  # type: ignore[call-overload]

    def round(self, decimals: int = 0, out: None = None) -> Any:
        return np.rint(np.multiply(self, 10.0**decimals)) / 10.0**decimals  # type: ignore[call-overload]


class Symbol(_Dispatch):
    """One number that is not known yet. Unlike CasADi's, it never passes for a float."""

    shape, ndim, size = (), 0, 1

    def __init__(self, expression: Any, is_truth: bool = False) -> None:
        self.expression, self.is_truth = expression, is_truth

    def __SX__(self) -> Any:
        """CasADi's functions ask for this."""
        return self.expression

    __float__ = __complex__ = refuse_float

    def __bool__(self) -> bool:
        if self.expression.is_constant():
            return bool(self.expression)
        raise Untraceable(
            "it branches on a symbol. Write np.where(condition, a, b) or casadi.if_else for an if, "
            "np.maximum and np.minimum for max and min, and &, | and ~ for and, or and not"
        )

    def __int__(self) -> int:
        raise Untraceable("it turns a symbol into an integer. Write np.trunc for int, and np.interp for a table")

    def __round__(self, decimals: int | None = None) -> Any:
        return self.round(decimals or 0)

    def __divmod__(self, other: Any) -> Any:
        return np.floor_divide(self, other), np.remainder(self, other)  # type: ignore[call-overload]

    def __getattr__(self, name: str) -> Any:
        """On a plain array of objects, np.sin calls each one's method `sin`. A number also has an array's methods."""
        if name in ARITHMETIC and name != "clip":
            return functools.partial(getattr(np, name), self)
        if name.startswith("_") or not hasattr(np.float64, name) or name == "dtype":
            raise AttributeError(f"a number has no attribute {name!r}")
        return getattr(objects(self).view(SymbolArray), name)

    def __repr__(self) -> str:
        return str(self.expression)


def _operator(ufunc: np.ufunc, is_reflected: bool = False) -> Callable[..., Any]:
    def method(*operands: Any) -> Any:
        operands = operands[::-1] if is_reflected else operands
        if all(isinstance(each, Symbol | numbers.Real) for each in operands):
            return _elementwise(ufunc, *operands)
        known = Symbol | np.ndarray | np.generic | list | tuple | casadi.SX | casadi.DM
        return (
            _apply(ufunc, "__call__", operands, {}) if all(isinstance(v, known) for v in operands) else NotImplemented
        )

    return method


_BINARY = {
    "add": np.add, "sub": np.subtract, "mul": np.multiply, "truediv": np.divide, "floordiv": np.floor_divide,
    "mod": np.remainder, "pow": np.power, "and": np.bitwise_and, "or": np.bitwise_or, "xor": np.bitwise_xor,
}  # fmt: skip
_OTHERS = {
    "lt": np.less, "le": np.less_equal, "gt": np.greater, "ge": np.greater_equal, "eq": np.equal, "ne": np.not_equal,
    "neg": np.negative, "pos": np.positive, "abs": np.absolute, "invert": np.invert,
}  # fmt: skip
for _name, _ufunc in (*_BINARY.items(), *_OTHERS.items()):
    setattr(Symbol, f"__{_name}__", _operator(_ufunc))
    if _name in _BINARY:
        setattr(Symbol, f"__r{_name}__", _operator(_ufunc, is_reflected=True))


class SymbolArray(_Dispatch, np.ndarray):  # type: ignore[misc]
    """An array of objects, each a symbol or a number."""

    __array_priority__ = 1.0  # so that A.dot(x) is one too

    def __getitem__(self, index: Any) -> Any:
        if holds_symbols(index):
            raise Untraceable(
                "it indexes by a symbol. Write np.where(mask, x, 0) for x[mask], and np.interp for a table"
            )
        return super().__getitem__(index)

    def __setitem__(self, index: Any, value: Any) -> None:
        if _is_casadi(value):
            value = objects(value).squeeze()[()]
        elif isinstance(value, np.ndarray) and value.ndim == 0:
            value = value[()]
        is_mask = holds_symbols(index) and all(map(is_truth, objects(index).flat))
        if is_mask and np.shape(index) == self.shape and np.ndim(value) == 0:
            index, value = ..., np.where(index, value, self)
        elif np.ndim(self[index]) == 0 and np.ndim(value) > 0:  # an array of objects would keep it as one entry
            value = objects(value).item()
        super().__setitem__(index, value)


def symbols_of(vector: Any) -> Any:
    return wrapped(objects(vector).reshape(vector.numel()))


def expression_of(value: Any) -> Any:
    """Of one symbol or number."""
    if isinstance(value, np.ndarray):
        return expression_of(value.item())
    return value.expression if isinstance(value, Symbol) else casadi.SX(value if _is_casadi(value) else float(value))


def matrix_of(value: Any) -> Any:
    """CasADi's matrix. A vector becomes a column."""
    if _is_casadi(value):
        return casadi.SX(value)
    entries = objects(value)
    rows, columns = entries.shape if entries.ndim > 1 else (entries.size, 1)
    return casadi.reshape(casadi.vertcat(casadi.SX(0, 1), *map(expression_of, entries.T.flat)), rows, columns)


def objects(value: Any) -> np.ndarray:
    """A plain array of objects, which numpy handles without coming back here. It is a view if it can be."""
    if not _is_casadi(value):
        return np.asarray(value, object)
    matrix = casadi.densify(casadi.SX(value))
    entries = np.array([Symbol(matrix[k]) for k in range(matrix.numel())], object)
    return entries.reshape(() if matrix.is_scalar() else matrix.shape, order="F")


def wrapped(value: Any) -> Any:
    """With each array of objects as a `SymbolArray`."""
    if type(value) in (list, tuple):
        return type(value)(map(wrapped, value))
    if isinstance(value, np.ndarray) and value.dtype == object:
        return value.view(SymbolArray) if value.ndim else value[()]
    return np.asarray(value) if isinstance(value, SymbolArray) else value


def holds_symbols(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype == object and any(map(holds_symbols, value.flat))
    return any(map(holds_symbols, value)) if isinstance(value, list | tuple) else isinstance(value, Symbol | casadi.SX)


def is_truth(value: Any) -> bool:
    return value.is_truth if isinstance(value, Symbol) else isinstance(value, bool | np.bool_)


def without_float_type(options: dict[str, Any]) -> dict[str, Any]:
    """A symbol stands for a float already."""
    return {name: value for name, value in options.items() if name != "dtype" or np.dtype(value) != float}


def _is_casadi(value: Any) -> bool:
    return isinstance(value, casadi.SX | casadi.DM)


def _rule(name: str) -> Callable[..., Any]:
    if name not in ARITHMETIC and name not in LOGIC:
        raise Untraceable(f"{name} does not take symbols. Write it out with numpy's elementary functions")
    return ARITHMETIC.get(name) or LOGIC[name]


def _elementwise(ufunc: np.ufunc, *operands: Any) -> Any:
    if not any(map(holds_symbols, operands)):
        return ufunc(*operands)
    name = ufunc.__name__
    if all(map(is_truth, operands)):
        name = ON_TRUTH_VALUES.get(name, name)
    return Symbol(_rule(name)(*map(expression_of, operands)), name in LOGIC)


def _apply(ufunc: np.ufunc, method: str, inputs: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """A ufunc, or its `reduce`, `accumulate`, `outer` or `at`."""
    out = options.pop("out", None)
    if out is not None and out[0].dtype != object:
        refuse_float()
    if method == "__call__" and any(_is_casadi(each) and not each.is_scalar() for each in inputs):
        # As with numbers, CasADi's matrices follow CasADi's rules.
        matrix = (casadi.mtimes if ufunc is np.matmul else _rule(ufunc.__name__))(*map(matrix_of, inputs))
        if out is not None:
            out[0][...] = objects(matrix).reshape(out[0].shape)
        return matrix if out is None else out[0]
    options.pop("dtype", None)
    operands = [each if k == 1 and method in ("at", "reduceat") else objects(each) for k, each in enumerate(inputs)]
    if ufunc is np.add and method in ("reduce", "accumulate"):  # a sum counts truth values
        operands = [objects(operands[0] * 1.0)]
    if ufunc.signature is None:
        ufunc = np.frompyfunc(functools.partial(_elementwise, ufunc), ufunc.nin, ufunc.nout, identity=ufunc.identity)
    if out is not None:
        options["out"] = tuple(map(objects, out))
    result = getattr(ufunc, method)(*operands, **options)
    return wrapped(result) if out is None else out[0]
