"""Path constraints that differ from step to step, as rows that span the horizon.

Rows of different steps share a row of the table if they are alike in all but their numbers. So the sizes and the
nonzero pattern of the LCQP stay as they are while the horizon moves, until a constraint enters or leaves it.
"""

import collections
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.models.constraints import PathConstraint, coefficients_of
from lcsoc.models.nonlinear.path import Curve, PathFunction
from lcsoc.models.nonlinear.tangents import Curvature
from lcsoc.models.signals import as_bounds
from lcsoc.models.systems import LCS, numbered


class Row(NamedTuple):
    """One row of a constraint, at one time."""

    source: PathConstraint
    name: str
    coefficients: Array  # over (x[k], x[k+1], u[k], lam[k], 1); of a nonlinear row, their pattern
    lower: float
    upper: float
    curve: Curve | None
    place: int  # among the rows of its source
    reads_end: bool  # x[k+1]
    reads_more: bool  # x[k], u[k] or lam[k]
    power: int = 0  # of the violation in the cost; 0 for a hard row
    penalty: float = 1.0

    @property
    def is_at_end(self) -> bool:
        return self.reads_end and not self.reads_more

    @property
    def kind(self) -> tuple[Any, ...]:
        return self.name, self.power, self.curve is not None, self.source.at, (self.coefficients[:-1] != 0).tobytes()


def rows_of(label: str, constraints: Sequence[PathConstraint], lcs: LCS) -> list[Row]:
    """Of the constraints at one time. A row with both penalties becomes two, with one each."""
    rows = []
    for k, constraint in enumerate(constraints):
        own = f"{label}[{k}]"
        matrix = coefficients_of(own, constraint, lcs)
        names = numbered(f"{constraint.name or f'constraints[{k}]'}{' row ' * (len(matrix) > 1)}", len(matrix))
        (lower,), (upper,) = as_bounds(f"The bounds of {own}", (constraint.lower, constraint.upper), 1, names, "time")
        curve = constraint.function.curve(own, lcs.nx, lcs.nu) if constraint.function else None
        penalties = constraint.penalty, constraint.quadratic_penalty
        terms = [(0, 1.0)] if penalties == (None, None) else [(j + 1, p) for j, p in enumerate(penalties) if p]
        for j, row in enumerate(matrix):
            of_end = np.count_nonzero(row[lcs.nx : 2 * lcs.nx])
            reads = bool(of_end), bool(np.count_nonzero(row[:-1]) > of_end)
            rows += [Row(constraint, names[j], row, lower[j], upper[j], curve, j, *reads, *term) for term in terms]
    return rows


def rows_between(at_start: Sequence[Row], at_end: Sequence[Row]) -> list[Row]:
    """Those of a step, from the rows at the time of its start and of its end.

    A row on x[k+1] alone is that of the end, and any other is that of the start. A row that comes to read more than
    x[k+1], as when a coefficient of u leaves zero, is that of the start too, or nothing would hold this x[k+1].
    """
    mixed = {row.name for row in at_end if row.reads_end and row.reads_more}
    rows = [row for row in at_start if not row.is_at_end or row.name in mixed]
    return rows + [row for row in at_end if row.is_at_end]


def spanning(steps: Sequence[Sequence[Row]]) -> list["StagewiseConstraint"]:
    """The constraints that give each step these rows, in an order that does not depend on where each begins."""
    alike = collections.defaultdict[Any, dict[int, Row]](dict)
    for k, rows in enumerate(steps):
        seen = collections.Counter[Any]()
        for row in rows:
            if row.source.at == "final" and k < len(steps) - 1:
                continue
            seen[kind := row.kind] += 1
            alike[kind, seen[kind]][k] = row
    return [StagewiseConstraint(alike[key], len(steps)) for key in sorted(alike)]


class StagewiseConstraint(PathConstraint):
    """One row of the table, from alike rows by step. At any other step it has no bounds.

    A row has one penalty for all steps, which is the largest. A step with a smaller one has its row scaled down.
    """

    def __init__(self, rows: dict[int, Row], N: int) -> None:
        first, penalty = rows[min(rows)], max(row.penalty for row in rows.values())
        scales = {k: (row.penalty / penalty) ** (1 / (row.power or 1)) for k, row in rows.items()}
        stack = np.tile(first.coefficients, (N, 1, 1))  # the idle steps too, to keep the pattern
        self.lower, self.upper = np.full((N, 1), -np.inf), np.full((N, 1), np.inf)
        for k, row in rows.items():
            self.lower[k], self.upper[k] = scales[k] * row.lower, scales[k] * row.upper
            stack[k] = scales[k] * row.coefficients
        if first.curve:
            self.function = _StagewiseFunction(rows, scales, first.curve.pattern[[first.place]])
        else:
            self.coefficients = stack[0] if (stack == stack[0]).all() else stack
        source = first.source
        is_named = scales[min(rows)] == 1 and source.x is source.u is source.lam is None
        self.of, self.x, self.u, self.lam = source.of if is_named else None, None, None, None  # for the plots
        self.penalty, self.quadratic_penalty = (penalty if first.power == power else None for power in (1, 2))
        self.at, self.name = source.at, first.name
        self._seal()

    def equals(self, other: "StagewiseConstraint") -> bool:
        names = "name", "at", "penalty", "quadratic_penalty", "lower", "upper", "coefficients"
        is_same = all(np.array_equal(getattr(self, name), getattr(other, name)) for name in names)
        return is_same and getattr(self.function, "key", None) == getattr(other.function, "key", None)


class _StagewiseFunction(PathFunction):
    """Of each step's traced function, one scaled row."""

    def __init__(self, rows: dict[int, Row], scales: dict[int, float], pattern: Array) -> None:
        self.parts = [(k, row.curve, row.place, scales[k]) for k, row in rows.items() if row.curve]
        self.key = [(k, curve.tangents, place, scale) for k, curve, place, scale in self.parts]
        self._pattern, self._traced = pattern, None

    def curve(self, label: str, nx: int, nu: int) -> Curve:
        return Curve(self._tangents, self._pattern, self._curvature)

    def _tangents(self, x: Array, u: Array) -> list[Array]:
        """An idle step evaluates nothing, for a function may be undefined where it does not hold."""
        stack = np.tile(np.append(self._pattern, 0.0), (len(x), 1, 1))
        for k, curve, place, scale in self.parts:
            stack[k] = scale * curve.tangents(x[k : k + 1], u[k : k + 1])[0][0, place]
        return [stack]

    def _curvature(self, weights: Array, x: Array, u: Array) -> Curvature:
        width = self._pattern.shape[1]
        blocks = np.zeros((len(x), width, width))
        for k, curve, place, scale in self.parts:
            if weights[k, 0]:
                own = scale * weights[k] * np.eye(1, len(curve.pattern), place)
                variables, (block,) = curve.curvature(own, x[k : k + 1], u[k : k + 1])
                blocks[k][np.ix_(variables, variables)] = block
        return Curvature(np.arange(width), blocks)

    def __repr__(self) -> str:
        return "a function for each step"
