"""Turn a user's function into a CasADi function that does the same, or refuse it. `trace` is the one way in."""

import contextlib
import threading
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.base.errors import InputError
from lcsoc.models.nonlinear.comparison import first_difference, seeded_points
from lcsoc.models.nonlinear.graphs import load_casadi, undefined_constant
from lcsoc.models.nonlinear.tangents import Stages  # noqa: F401  (stored models look for it here)

ADVICE = (
    "It is called with symbols, not numbers: write np.sin for math.sin, np.where or casadi.if_else for an if, "
    "np.maximum and np.minimum for max and min, and fill np.zeros_like(x) or a list instead of an array of floats."
)
_LOCK = threading.RLock()


class Traced(NamedTuple):
    """A function with the graph that it gave. `trace` does not call it again, unless the sizes differ."""

    function: Callable[..., Any]
    graph: Any


class _Refusal(Exception):
    """The function ran on symbols, but its graph will not do. The message follows the function's name."""


def trace(
    name: str, function: Callable[..., Any] | Traced, sizes: dict[str, int], rows: int | None = None, per: str = ""
) -> Any:
    """The CasADi function that does what `function` does to numpy vectors. Its one result is a dense column.

    Parameters
    ----------
    name : str
        What an error calls the function.
    function : callable or Traced
    sizes : dict
        The name and the length of each argument, in order, such as ``{"x": 4, "u": 1}``.
    rows : int, optional
        The number of values that it must return.
    per : str, optional
        What each of those stands for, such as "state".
    """
    casadi, call = load_casadi(), f"{name}({', '.join(sizes)})"
    from lcsoc.models.nonlinear.symbolic.arrays import Untraceable

    if isinstance(function, Traced):
        function, graph = function
        if [graph.numel_in(k) for k in range(graph.n_in())] == [*sizes.values()] and rows in (None, graph.numel_out(0)):
            return graph
    if not callable(function):
        raise InputError(f"{name} must be a function {call}, not {type(function).__name__}.")
    symbols, errors = [casadi.SX.sym(label, size) for label, size in sizes.items()], list[BaseException]()
    with _guarded():
        for way in _as_arrays, _as_arrays_rebound, _as_matrices, _as_entries:
            try:
                graph = casadi.Function("traced", symbols, [_column(way(function, symbols), rows, per)])
                _check(graph, function, sizes, rows)
            except Exception as error:
                errors.append(error.__cause__ if isinstance(error.__cause__, Untraceable) else error)
            else:
                return graph
    errors[:2] = errors[1::-1]  # the rebound function gets further, so its error is nearer to the cause
    for kind, words in (_Refusal, ""), (Untraceable, "cannot be traced: "):
        for found in (each for each in errors if isinstance(each, kind)):
            raise InputError(f"{call} {words}{found}.") from found
    cause = f"{type(errors[0]).__name__}: {(str(errors[0]).strip().splitlines() or [''])[-1][-200:]}"
    lengths = ", ".join(f"len({label}) = {size}" for label, size in sizes.items())
    raise InputError(f"{call} cannot be traced with {lengths} ({cause}). {ADVICE}") from errors[0]


@contextlib.contextmanager
def _guarded() -> Iterator[None]:
    """No warnings, and no float of a CasADi symbol: that is NaN, on which `math` and an ``if`` go on in silence."""
    from lcsoc.models.nonlinear.symbolic.arrays import refuse_float

    matrix, thread = load_casadi().SX, threading.get_ident()
    with _LOCK, warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        to_float = matrix.__float__
        matrix.__float__ = lambda value: (
            to_float(value) if value.is_constant() or threading.get_ident() != thread else refuse_float()
        )
        try:
            yield
        finally:
            matrix.__float__ = to_float


def _as_arrays(function: Callable[..., Any], symbols: list[Any]) -> Any:
    from lcsoc.models.nonlinear.symbolic.functions import on_arrays

    value = on_arrays(function, symbols)
    if _is_matrix(value):  # as from adding a column, which is right for CasADi's vectors
        raise _Refusal(f"returns a {' x '.join(map(str, value.shape))} matrix; return a flat list")
    return value


def _as_arrays_rebound(function: Callable[..., Any], symbols: list[Any]) -> Any:
    from lcsoc.models.nonlinear.symbolic.rebinding import rebound

    return _as_arrays(rebound(function).__call__, symbols)  # by name, to find the rebound method of an object


def _as_matrices(function: Callable[..., Any], symbols: list[Any]) -> Any:
    """For a function that needs CasADi's own columns."""
    return function(*map(load_casadi().SX, symbols))


def _as_entries(function: Callable[..., Any], symbols: list[Any]) -> Any:
    """For one that unpacks its arguments, and needs CasADi's own scalars."""
    return function(*(np.fromiter((each[k] for k in range(each.numel())), object) for each in symbols))


def _is_matrix(value: Any) -> bool:
    return sum(length > 1 for length in getattr(value, "shape", ())) > 1


def _entries(value: Any) -> list[Any]:
    """The scalars in what a function returns."""
    casadi = load_casadi()
    if value is None:
        raise TypeError("it returns None")
    if isinstance(value, casadi.SX | casadi.DM):
        if _is_matrix(value):
            raise _Refusal(f"returns a {value.shape[0]} x {value.shape[1]} matrix; return a flat list")
        return [value[k] for k in range(value.numel())]
    if isinstance(value, np.ndarray):
        value = np.asarray(value).ravel().tolist()
    return [entry for each in value for entry in _entries(each)] if isinstance(value, list | tuple) else [value]


def _column(value: Any, rows: int | None, per: str) -> Any:
    from lcsoc.models.nonlinear.symbolic.arrays import expression_of

    casadi, entries = load_casadi(), _entries(value)
    if rows is not None and len(entries) != rows:
        wanted = f"a list of {rows}, one for each {per}" if per else str(rows)
        raise _Refusal(f"returns {len(entries)} values; return {wanted}")
    return casadi.densify(casadi.vertcat(casadi.SX(0, 1), *map(expression_of, entries)))


def _check(graph: Any, function: Callable[..., Any], sizes: dict[str, int], rows: int | None) -> None:
    """The function's meaning is what it does to numpy's vectors, or to CasADi's if it takes only those."""
    if (constant := undefined_constant(graph)) is not None:
        raise _Refusal(f"holds the constant {constant}. Look for a parameter that is not finite, or a division by 0")
    casadi, count = load_casadi(), graph.numel_out(0)

    def evaluate(point: list[Array], kind: Callable[[Array], Any]) -> Array | None:
        try:
            value = function(*map(kind, point))
            values = np.array([float(entry) for entry in _entries(value)])
        except Exception:
            return None
        if len(values) != count and rows is None and not _is_matrix(value):
            raise _Refusal(f"returns {len(values)} values for numbers, but {count} for symbols. {ADVICE[:-1]}")
        return values if len(values) == count else None

    points = (np.split(point, np.cumsum([*sizes.values()])[:-1]) for point in seeded_points(sum(sizes.values())))
    kind = np.array if any(evaluate(point, np.array) is not None for point in points) else casadi.DM
    if count and (found := first_difference(graph, lambda point: evaluate(point, kind))):
        shown = (np.array2string(each, precision=3, separator=", ", threshold=12) for each in found.point)
        where = ", ".join(f"{label} = {each}" for label, each in zip(sizes, shown, strict=True))
        raise _Refusal(
            f"cannot be traced: at {where}, its value {found.row} is {found.expected:.10g}, but its trace gives "
            f"{found.traced:.10g}. It must depend on its arguments alone, and treat symbols as it treats numbers. "
            + ADVICE[:-1]
        )
