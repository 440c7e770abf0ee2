"""The function of a nonlinear path constraint."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.base.errors import InputError
from lcsoc.models.nonlinear.graphs import load_casadi
from lcsoc.models.nonlinear.tangents import Curvature, Tangents, placeholder, tangent
from lcsoc.models.nonlinear.tracing import trace


class Curve(NamedTuple):
    """`tangents` gives rows over (x, u, 1) for each (x, u). `pattern` has their nonzeros, without the constant."""

    tangents: Callable[[Array, Array], list[Array]]
    pattern: Array
    curvature: Callable[[Array, Array, Array], Curvature]  # of the rows times their weights, which come first
    function: Any = None  # CasADi's, of (x, u), unless it differs from step to step


def at_last_step(curve: Curve) -> Curve:
    """One that is evaluated at the last step only, since it may be undefined at the others."""
    if curve.function is None:  # it knows its own steps
        return curve
    last = _LastStep(curve)
    return curve._replace(tangents=last.tangents, curvature=last.curvature)


class _LastStep(NamedTuple):
    curve: Curve

    def tangents(self, x: Array, u: Array) -> list[Array]:
        """The other steps have no bounds. They repeat the last one's slopes, which keeps the rows' sizes."""
        (last,) = self.curve.tangents(x[-1:], u[-1:])
        return [np.concatenate((np.where(np.isfinite(last), last, 0.0).repeat(len(x) - 1, axis=0), last))]

    def curvature(self, weights: Array, x: Array, u: Array) -> Curvature:
        variables, last = self.curve.curvature(weights[-1:], x[-1:], u[-1:])
        return Curvature(variables, np.concatenate((np.zeros((len(x) - 1, *last.shape[1:])), last)))


class PathFunction:
    """Traced when it first meets a system, which tells the sizes of x and u."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self._curves: dict[tuple[int, int], Curve] = {}
        self._traced: Any = None

    def __call__(self, x: Any, u: Any) -> Any:
        return self.function(x, u)

    def curve(self, label: str, nx: int, nu: int) -> Curve:
        if (nx, nu) not in self._curves:
            casadi = load_casadi()
            traced = trace(label, self.function, {"x": nx, "u": nu})
            if traced.numel_out(0) == 0:
                raise InputError(f"{label}(x, u) returns nothing; return a value, or a list of them.")
            z = casadi.SX.sym("z", nx + nu)
            value = traced(*casadi.vertsplit(z, [0, nx, nx + nu]))
            pattern = placeholder(tangent(value, z))[:, :-1]
            tangents = Tangents(z, [value])
            self._traced, self._curves[nx, nu] = traced, Curve(tangents, pattern, tangents.curvature, tangents.function)
        return self._curves[nx, nu]

    def __getstate__(self) -> dict[str, Any]:
        """The trace stands for the function, which may be a lambda."""
        return vars(self) if self._traced is None else vars(self) | {"function": self._traced}

    def __repr__(self) -> str:
        return str(getattr(self.function, "__name__", "a function"))
