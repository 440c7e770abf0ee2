"""Linearise a problem many times over, by writing the tangents of its functions straight into its rows."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.models.nonlinear.system import NonlinearSystem
from lcsoc.transcription.linearisation import with_cost_slopes
from lcsoc.transcription.rows import Rows, pattern, stacked
from lcsoc.transcription.scheme import step_matrices
from lcsoc.transcription.stages import StageProblem

PARTS = "dynamics", "gaps", "constraints"
LOWER, UPPER = -2, -1  # the bounds of a row count as two more columns


class Tangent(NamedTuple):
    """`problem` has the rows and the costs of a linearisation, but may still have the nonlinear OCP."""

    problem: StageProblem
    numbers: Array | None = None  # from a stencil: all values and bounds of those rows, which are views of it


class Stencil:
    """For all problems of one form, with no decisions and the same nonlinear system at every step.

    The numbers of the rows are an affine function of the tangents, which is worked out once. The rows keep their
    pattern, whichever slopes happen to be zero.
    """

    def __init__(self, problem: StageProblem) -> None:
        ocp, columns, rows = problem.ocp, problem.columns, stacked(*(getattr(problem, name) for name in PARTS))
        self._ends = np.cumsum([0, *(getattr(problem, name).height for name in PARTS)]).tolist()
        self._table = table = np.empty((problem.N, rows.height, columns.width + 2))
        table[..., :LOWER], table[..., LOWER], table[..., UPPER] = rows.dense(columns.width), rows.lower, rows.upper
        self._filled = np.zeros(table.shape[1:], bool)
        self._filled[rows.row, rows.column] = self._filled[:, LOWER:] = True
        # Each link adds an entry of a step's tangents, times a factor for that step, to a row and a column.
        links, self._width = [(*np.zeros((3, 0), int), np.zeros((problem.N, 0)))], 0
        if isinstance(ocp.system, NonlinearSystem):
            links.append(self._of_system(problem, ocp.system))
        for own, _, node in ocp.curved:
            reads = np.r_[columns[node], columns.u]
            links.append(self._of_curve(self._ends[2] + np.arange(own.start, own.stop), reads))
        self._links = [np.concatenate(each, axis=-1) for each in zip(*links, strict=True)]
        self._lay_out()

    def _of_system(self, problem: StageProblem, system: NonlinearSystem) -> tuple[np.ndarray, ...]:
        """Each row of a step is affine in the tangent of its own equation. The scheme shows how, on unit tangents."""
        ocp, (_, nx, count, _), read = problem.ocp, self._ends, problem.columns.lam.stop
        width = read + 1 - nx * (system.dt is not None or ocp.theta == 1)
        units = np.eye(width)[:, None].repeat(count, axis=1)  # the last one has no slope
        both = np.concatenate(step_matrices(system.sequence_of(units[:, :nx], units[:, nx:], ocp.theta), ocp.theta), 2)
        self._table[:, :count, :read] = both[0, -1] + ocp.h[:, None, None] * both[1, -1]
        self._table[:, :nx, LOWER:] = (problem.per_step[:, None] * ocp.disturbance)[..., None]
        self._table[:, nx:count, LOWER] = 0.0
        both -= both[:, -1:]
        slope, row, column = np.nonzero(both.any(axis=0))
        factors = both[0, slope, row, column] + ocp.h[:, None] * both[1, slope, row, column]
        bounded, sides = np.r_[:nx, :count], np.repeat([UPPER, LOWER], [nx, count])
        weights, self._width = np.where(bounded < nx, problem.per_step[:, None], -1.0), count * width
        entries = np.r_[row * width + slope, bounded * width + width - 1]
        return entries, np.r_[row, bounded], np.r_[column, sides], np.hstack((factors, weights))

    def _of_curve(self, rows: np.ndarray, reads: np.ndarray) -> tuple[np.ndarray, ...]:
        count, width = len(rows), len(reads) + 1
        entries = self._width + width * np.arange(count)[:, None] + np.r_[:width, width - 1]
        self._table[:, rows[:, None], reads] = 0.0
        self._width += count * width
        columns = np.tile(np.r_[reads, LOWER, UPPER], count)
        factors = np.tile(np.where(columns < 0, -1.0, 1.0), (len(self._table), 1))
        return entries.ravel(), rows.repeat(width + 1), columns, factors

    def _lay_out(self) -> None:
        """Put the entries of the pattern into one vector, with each array of the rows in one piece."""
        places, blocks = np.arange(self._table.size).reshape(self._table.shape), list[np.ndarray]()
        self._parts: list[Any] = []
        for name, (first, end) in zip(PARTS, itertools.pairwise(self._ends), strict=True):
            if end > first:
                (row, column), own = pattern(self._filled[first:end, :LOWER]), places[:, first:end]
                start = sum(block.size for block in blocks)
                blocks += own[:, row, column], own[..., LOWER], own[..., UPPER]
                ends = np.cumsum([start, *(block.size for block in blocks[-3:])]).tolist()
                self._parts.append((name, row, column, *itertools.starmap(slice, itertools.pairwise(ends))))
        order = np.concatenate([block.ravel() for block in blocks])
        self._fixed = self._table.take(order)
        places.put(order, np.arange(len(order)))
        entry, row, column, factors = self._links
        has_place, steps = self._filled[row, column], self._width * np.arange(len(places))[:, None]
        self._from, self._unplaced = (steps + entry[has_place]).ravel(), (steps + entry[~has_place]).ravel()
        self._to, self._factors = places[:, row[has_place], column[has_place]].ravel(), factors[:, has_place].ravel()

    @property
    def size(self) -> int:
        """That of `numbers`. It grows if the pattern does."""
        return len(self._fixed)

    def about(self, problem: StageProblem, z: Array) -> Tangent | None:
        """At these stage vectors. None if a function of the rows is not finite there."""
        ocp, columns, found = problem.ocp, problem.columns, []
        u = z[:, columns.u]
        if isinstance(system := ocp.system, NonlinearSystem):
            lam = np.maximum(z[:, columns.lam], 0.0)
            found += system.tangents(z[:, columns.now], z[:, columns.later], u, lam, ocp.theta)
        for _, curve, node in ocp.curved:
            found += curve.tangents(z[:, columns[node]], u)
        numbers = self._fixed
        if found:
            tangents = np.concatenate([each.reshape(len(z), -1) for each in found], axis=1).ravel()
            if not math.isfinite(np.vdot(tangents, tangents)):
                return None
            if np.count_nonzero(tangents[self._unplaced]):  # slopes that cancel in the system's stand-in
                entry, row, column, _ = self._links
                is_used = tangents.reshape(len(z), -1).any(axis=0).take(entry)
                self._filled[row[is_used], column[is_used]] = True
                self._lay_out()
            numbers = self._fixed + np.bincount(self._to, self._factors * tangents[self._from], self.size)
        linear = problem.replace(**self.rows(numbers))
        return Tangent(with_cost_slopes(problem, linear, z) if ocp.smooth_costs else linear, numbers)

    def rows(self, numbers: np.ndarray) -> dict[str, Rows]:
        """By their names in a `StageProblem`."""
        N = len(self._table)
        return {
            name: Rows(row, column, *[numbers[piece].reshape(N, -1) for piece in pieces])
            for name, row, column, *pieces in self._parts
        }
