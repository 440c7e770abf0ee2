"""Affine constraints that repeat along the horizon."""

from typing import NamedTuple

import numpy as np

from lcsoc.base.arrays import Array, times
from lcsoc.base.shapes import Array2, Ints


class Rows(NamedTuple):
    """``lower[k] <= M[k] z[k] <= upper[k]`` at each step k, where M[k] has `values[k]` at (`row`, `column`).

    The entries are sorted by row. Each array with a step as its first index may have a single one for all steps.
    All arrays are contiguous, because kernels read them.
    """

    row: Ints
    column: Ints
    values: Array2
    lower: Array2
    upper: Array2

    @classmethod
    def of(cls, matrix: Array, lower: Array, upper: Array) -> "Rows":
        """From a dense matrix, or a stack of one a step."""
        row, column = pattern(matrix)
        values = matrix[row, column][None] if matrix.ndim == 2 else matrix[:, row, column]
        return cls(row, column, *map(np.ascontiguousarray, (values, lower, upper)))

    @property
    def height(self) -> int:
        return int(self.lower.shape[1])

    def dense(self, width: int) -> Array:
        """M for each step, or once for all."""
        matrix = np.zeros((len(self.values), self.height, width))
        matrix[:, self.row, self.column] = self.values
        return matrix

    def times(self, z: Array) -> Array:
        """M[k] z[k] for each step. Further leading axes of z hold other trajectories."""
        matrix = self.dense(z.shape[-1])
        return times(matrix[0] if len(matrix) == 1 else matrix, z)

    def excess(self, z: Array) -> tuple[Array, Array]:
        """How far each row is below its lower bound, and above its upper one."""
        values = self.times(z)
        return np.maximum(self.lower - values, 0.0), np.maximum(values - self.upper, 0.0)

    def has_matrix_of(self, other: "Rows") -> bool:
        return self.values is other.values or all(map(np.array_equal, self[:3], other[:3]))


def pattern(matrix: Array) -> tuple[Ints, Ints]:
    """The rows and columns at which a matrix, or any of a stack, is not zero."""
    filled = matrix if matrix.ndim == 2 else matrix.any(axis=tuple(range(matrix.ndim - 2)))
    return np.divmod(filled.ravel().nonzero()[0], max(matrix.shape[-1], 1))


def stacked(*parts: Rows) -> Rows:
    """One below the other."""
    parts = tuple(part for part in parts if part.height) or parts[:1]
    if len(parts) == 1:
        return parts[0]
    firsts = np.cumsum([0, *(part.height for part in parts)])
    row = np.concatenate([part.row + first for part, first in zip(parts, firsts, strict=False)])
    values, lower, upper = map(_side_by_side, zip(*(part[2:] for part in parts), strict=True))
    return Rows(row, np.concatenate([part.column for part in parts]), values, lower, upper)


def _side_by_side(tables: tuple[Array, ...]) -> Array:
    steps = max(map(len, tables))
    return np.concatenate([each if len(each) == steps else each.repeat(steps, axis=0) for each in tables], axis=1)


NO_ROWS = Rows.of(*np.zeros((1, 0, 0)), *np.zeros((2, 1, 0)))
