"""Differentiate CasADi's expressions, and evaluate their tangents along a trajectory."""

import functools
import math
import threading
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.base.errors import InputError
from lcsoc.models.nonlinear.graphs import load_casadi, operations
from lcsoc.models.nonlinear.singular import slopes_beside

KEPT_MAPS = 32  # horizons; a shrinking one would otherwise keep a map for each length


def is_affine(row: Any, variables: Any) -> bool:
    """A constant slope is not enough: a step has one too."""
    casadi = load_casadi()
    plain = {getattr(casadi, f"OP_{op}") for op in "CONST INPUT OUTPUT ADD SUB MUL DIV NEG TWICE".split()}  # noqa: SIM905
    is_plain = plain.issuperset(operations(casadi.Function("row", [variables], [row])))
    return is_plain and not casadi.depends_on(casadi.jacobian(row, variables), variables)


def tangent(value: Any, variables: Any) -> Any:
    """The rows over (variables, 1) that touch `value`. Those of affine rows are constant, and so free of rounding."""
    casadi = load_casadi()
    slope = casadi.jacobian(value, variables)
    offset = value - casadi.mtimes(slope, variables)
    for k in range(value.numel()):
        if is_affine(value[k], variables):
            offset[k] = casadi.substitute(value[k], variables, casadi.SX.zeros(variables.shape))
    return casadi.horzcat(slope, offset)


def placeholder(matrix: Any) -> Array:
    """The constant entries of a matrix of expressions, and 1 for each of the others."""
    numbers = np.zeros(matrix.shape)
    for i, j, entry in zip(*matrix.sparsity().get_triplet(), matrix.nonzeros(), strict=True):
        numbers[i, j] = float(entry) if entry.is_constant() else 1.0
        if not math.isfinite(numbers[i, j]):
            raise InputError(f"A coefficient of the model is {numbers[i, j]}; check its parameters and their units.")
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


class Curvature(NamedTuple):
    """A Hessian for each point, over those variables alone that enter nonlinearly."""

    variables: np.ndarray
    blocks: Array


class Tangents:
    """The `tangent` of each of some columns, for many points in one call.

    Where a value is finite and its slope is not, the slope is taken beside the point, and the row still has the value.
    """

    def __init__(self, variables: Any, columns: Sequence[Any]) -> None:
        casadi = load_casadi()
        self._rows = Stages(variables, [casadi.vertcat(*(tangent(column, variables) for column in columns))])
        self._values = Stages(variables, [casadi.vertcat(*columns)])
        ends = np.cumsum([0, *(column.numel() for column in columns)]).tolist()
        self._parts = [slice(*ends[k : k + 2]) for k in range(len(columns))]
        self.function = casadi.Function("columns", [variables], [casadi.vertcat(*columns)])

    def values(self, *columns: Array) -> Array:
        """Of all rows, at each point."""
        return self._values(*columns)[0][..., 0]

    def curvature(self, weights: Array, *columns: Array) -> Curvature:
        """At each point, the Hessian of the sum of all rows times their weights. What is not finite counts as 0."""
        variables, hessians = self._hessians
        return Curvature(variables, np.nan_to_num(hessians(*columns, weights)[0], copy=False, posinf=0.0, neginf=0.0))

    @functools.cached_property
    def _hessians(self) -> tuple[np.ndarray, Stages]:
        casadi, function = load_casadi(), self.function
        z, weights = casadi.SX.sym("z", function.numel_in(0)), casadi.SX.sym("weights", function.numel_out(0))
        hessian = casadi.hessian(casadi.dot(weights, function(z)), z)[0]
        curved = sorted(set(hessian.sparsity().row()))
        return np.array(curved, int), Stages(casadi.vertcat(z, weights), [hessian[curved, curved]])

    def __call__(self, *columns: Array, strict: bool = False) -> list[Array]:
        """As `Stages`. If `strict`, a slope that grows without bound towards the point, as a root's does, is NaN."""
        (rows,) = self._rows(*columns)
        if not np.isfinite(rows).all():
            self._mend(rows, np.concatenate(columns, axis=1, dtype=float), strict)
        return [rows[:, part] for part in self._parts]

    @np.errstate(all="ignore")
    def _mend(self, rows: Array, points: Array, strict: bool) -> None:
        values, slopes = self.values(points), rows[..., :-1]
        missing = ~np.isfinite(slopes) & np.isfinite(values)[..., None]
        if (at := missing.any(axis=(1, 2))).any():
            slopes[missing] = slopes_beside(self.values, self._slopes_at, points[at], missing[at], strict)
            offsets, mended = values - (slopes @ points[..., None])[..., 0], missing.any(axis=2)
            rows[mended, -1] = offsets[mended]

    def _slopes_at(self, points: Array) -> Array:
        return self._rows(points)[0][..., :-1]
