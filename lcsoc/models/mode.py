"""One mode of a switched system, as the user states it."""

import copy
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any

import numpy as np

from lcsoc.base.arrays import Array, as_dense, as_square, as_vector
from lcsoc.base.errors import InputError
from lcsoc.base.labels import aligned, is_pandas
from lcsoc.base.record import Record
from lcsoc.models.members import Traces


class Mode(Record):
    """One mode of a `SwitchedSystem`: ``x' = Ax + Bu + d``, or with dt, ``x[k+1] = A x[k] + B u[k] + d``.

    Parameters
    ----------
    name : str
    A : (nx, nx) array_like
    B : (nx, nu) array_like, optional
    d : (nx,) array_like, optional
        Whatever is left out is zero.
    where : (Hx, Hu, k) or callable, optional
        The mode is allowed for a step if ``Hx x + Hu u <= k`` at its start. Hx or Hu may be None. A mode with a `rate`
        takes ``where(x, u)`` instead, and is allowed where each of its values is at most 0.
    rate : callable, optional
        ``rate(x, u)`` in place of A, B and d, written as for a `NonlinearSystem`.
    """

    _fields = ("name", "A", "B", "d", "where", "rate")
    rate: Callable[..., Any] | None = None
    where: Any
    _graphs: Traces | None = None  # of the functions, once a system has told their sizes
    _labelled: Mapping[str, tuple[Any, str]] = MappingProxyType({})  # the matrices as given, if some are pandas objects
    _names: Mapping[str, Any] = MappingProxyType({})  # their labels, as `aligned` gives them

    def __init__(
        self,
        name: str,
        A: Any = None,
        B: Any = None,
        d: Any = None,
        where: Any = None,
        *,
        rate: Callable[..., Any] | None = None,
    ) -> None:
        if not isinstance(name, str) or not name:
            raise InputError(f"The name of a Mode must be a string that is not empty, not {name!r:.60}.")
        self.name, of = name, f" of mode {name!r}"
        if rate is not None:
            if not (A is None and B is None and d is None):
                raise InputError(f"Mode {name!r} has both a rate and matrices; give one or the other.")
            for label, function in ("rate", rate), ("where", rate if where is None else where):
                if not callable(function):
                    raise InputError(f"{label}{of} must be a function {label}(x, u), not {function!r:.60}.")
            vars(self).update(A=None, B=None, d=None, rate=rate, where=where)
            self._seal()
            return
        if A is None or callable(A) or callable(where):
            raise InputError(f"Mode {name!r} needs a matrix A, or else rate=function(x, u), as where(x, u) does.")
        Hx, Hu, k = where if isinstance(where, list | tuple) and len(where) == 3 else (None, None, None)
        parts = {"A": (A, "xx"), "B": (B, "xu"), "d": (d, "x"), "Hx": (Hx, "rx"), "Hu": (Hu, "ru"), "k": (k, "r")}
        if any(is_pandas(value) for value, _ in parts.values()):
            self._labelled = {key + of: copy.deepcopy(part) for key, part in parts.items()}
            (A, B, d, Hx, Hu, k), self._names = aligned(self._labelled)
            where = where if Hx is None and Hu is None else (Hx, Hu, k)
        self.A = as_square("A" + of, A)
        nx = len(self.A)
        self.B = None if B is None else as_dense("B" + of, B, nx, None, f"A is {nx} x {nx}; B needs one row per state")
        self.d = as_vector("d" + of, 0.0 if d is None else d, nx, "state")
        self.where = None if where is None else self._checked_region(where, of)
        self._seal()

    def _in_order(self, states: Any, controls: Any) -> "Mode":
        """With its labelled axes in the order of its system's names."""
        if not self._labelled:
            return self
        (A, B, d, *where), _ = aligned(self._labelled, x=states, u=controls)
        return Mode(self.name, A, B, d, None if self.where is None else where)

    def _traced(self, nx: int, nu: int) -> "Mode":
        """With the graphs of its functions, which are not called again."""
        assert self.rate is not None
        if self._graphs and (self._graphs.rate.numel_in(0), self._graphs.rate.numel_in(1)) == (nx, nu):
            return self
        mode = object.__new__(Mode)
        vars(mode).update(vars(self), _graphs=Traces.of(self.name, self.rate, self.where, nx, nu))
        return mode

    def __getstate__(self) -> dict[str, Any]:
        """The traces stand for the functions, which may be lambdas."""
        if self._graphs is None:
            return vars(self)
        return vars(self) | {"rate": self._graphs.rate, "where": self.where and self._graphs.where}

    def _checked_region(self, where: Any, of: str) -> tuple[Array, Array | None, Array]:
        if not isinstance(where, list | tuple) or len(where) != 3 or (where[0] is None and where[1] is None):
            raise InputError(f"where{of} must be (Hx, Hu, k), for Hx x + Hu u <= k, not {where!r:.60}.")
        (Hx, Hu, k), nx, nu = where, len(self.A), None if self.B is None else self.B.shape[1]
        if Hx is not None:
            Hx = as_dense("Hx" + of, Hx, None, nx, "it has one column per state")
        if Hu is not None:
            rows = None if Hx is None else len(Hx)
            Hu = as_dense("Hu" + of, Hu, rows, nu, "it has the rows of Hx, and one column per control")
        Hx = np.zeros((len(Hu), nx)) if Hx is None else Hx
        return Hx, Hu, as_vector("k" + of, k, len(Hx), "row of Hx")

    def __repr__(self) -> str:
        size = "a function" if self.rate else f"{len(self.A)} states"
        return f"Mode({self.name!r}, {size}{', with a region' * (self.where is not None)})"
