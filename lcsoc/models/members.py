"""The modes of a switched system as systems of their own, which is how they take functions and blocks."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.base.errors import InputError
from lcsoc.models.blocks.block import Plant
from lcsoc.models.blocks.system import BlockSystem
from lcsoc.models.nonlinear.graphs import load_casadi
from lcsoc.models.nonlinear.path import Curve, PathFunction
from lcsoc.models.nonlinear.system import NonlinearSystem
from lcsoc.models.nonlinear.tangents import is_affine, placeholder, tangent
from lcsoc.models.nonlinear.tracing import trace
from lcsoc.models.systems import LCS


class Traces(NamedTuple):
    """CasADi's functions of (x, u) for one mode."""

    rate: Any
    where: Any

    @classmethod
    def of(cls, name: str, rate: Callable[..., Any], where: Callable[..., Any] | None, nx: int, nu: int) -> "Traces":
        try:
            sizes = {"x": nx, "u": nu}
            return cls(trace("rate", rate, sizes, nx, "state"), trace("where", where or (lambda *_: []), sizes))
        except InputError as error:
            raise InputError(f"In mode {name!r}, with {nx} states and {nu} controls named: {error}") from error

    def tangents(self) -> tuple[Array, Array, bool]:
        """The rows of the rate and of the region over (x, u, 1), and whether those are exact and no stand-ins."""
        casadi, nx = load_casadi(), self.rate.numel_in(0)
        z = casadi.SX.sym("z", nx + self.rate.numel_in(1))
        rate, where = (function(*casadi.vertsplit(z, [0, nx, z.numel()])) for function in self)
        is_exact = all(is_affine(value[k], z) for value in (rate, where) for k in range(value.numel()))
        rows = placeholder(tangent(where, z)) if where.numel() else np.zeros((0, z.numel() + 1))
        return placeholder(tangent(rate, z)), rows, is_exact


def linear_member(matrices: Sequence[Array], dt: float | None, labels: dict[str, Any]) -> BlockSystem:
    A, B, d = matrices
    return BlockSystem(Plant(LCS(A, B=B, d=d, dt=dt, **labels), {}, {}))


def nonlinear_member(traces: Traces, dt: float | None, labels: dict[str, Any]) -> NonlinearSystem:
    names = {"states": labels["state_names"], "controls": labels["control_names"]}
    units = {name: labels[name] for name in ("state_units", "control_units")}
    return NonlinearSystem(lambda x, u, lam: traces.rate(_column(x), _column(u)), dt=dt, **names, **units)


def curve_of(functions: Sequence[Callable[..., Any]], nx: int, nu: int) -> Curve:
    """The rows of all regions, one below the other."""
    casadi = load_casadi()

    def rows(x: Any, u: Any) -> Any:
        return casadi.vertcat(*(function(_column(x), _column(u)) for function in functions))

    return PathFunction(rows).curve("where", nx, nu)


def reads_of_next(dt: float | None, labels: dict[str, Any], blocks: Sequence[Any]) -> Array | None:
    """In discrete time some blocks read x[k+1], so their gaps hold the mode's rate. This is its weight in each gap."""
    if dt is None:
        return None
    nx, nu = len(labels["state_names"]), len(labels["control_names"])
    more = {"control_names": [f"the rate of {name}" for name in labels["state_names"]], "control_units": [""] * nx}
    labels = labels | {name: [*labels[name], *added] for name, added in more.items()}
    probe = linear_member((np.eye(nx), np.eye(nx, nu + nx, nu), np.zeros(nx)), dt, labels).add(*blocks)
    weights = probe.lcs.H[:, -nx:]
    if probe.is_nonlinear and weights.any():
        raise InputError("A discrete SwitchedSystem is not offered with a block on a function of x[k+1].")
    return np.pad(weights, ((0, 0), (0, probe.nx - nx)))


def _column(entries: Any) -> Any:
    casadi = load_casadi()
    return casadi.vertcat(casadi.DM(0, 1), *(entries[k] for k in range(entries.shape[0])))
