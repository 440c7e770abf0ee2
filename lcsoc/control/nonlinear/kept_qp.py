"""Write one linearisation after another into the solver's own form of the LCQP, which spares their transcription."""

import math
from typing import Any

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.control.lcqp_planner import LcqpPlanner
from lcsoc.control.nonlinear.iterate import ClosingTerm, Iterate
from lcsoc.control.nonlinear.stencil import Stencil
from lcsoc.control.plan import Plan
from lcsoc.solver.budget import Budget
from lcsoc.solver.loaded import QP, Csr, Resumed, RowOrder
from lcsoc.solver.start import Start
from lcsoc.transcription.cost import Quadratic
from lcsoc.transcription.layout import Layout
from lcsoc.transcription.stages import StageProblem
from lcsoc.transcription.transcribe import Cost

FIRST_MARK = 2  # the entries that no linearisation changes are 1 or -1


class KeptQp:
    """For all problems of one form. The solver's factors get one pattern, with room for every Hessian of the SQP."""

    _base: QP  # with the problem's own cost, and marks for the values of its rows
    _union: Csr  # its Hessian, with zeros where a term may add to it
    _present: np.ndarray | None  # the rows that bound x0 and u_prev, if all of them have one

    def __init__(self, problem: StageProblem, planner: LcqpPlanner) -> None:
        self.stencil, self._planner, self._problem = Stencil(problem), planner, problem
        self._order: RowOrder | None = None
        self._size = 0

    def solve(self, iterate: Iterate, term: Quadratic | None, start: Start | None, budget: Budget) -> Plan | None:
        """The LCQP about an iterate, with one more term over all stages in its cost. None if it must be transcribed."""
        if not self._write(iterate, term):
            return None
        planner, cost = self._planner, Cost(iterate.problem, iterate.layout)
        result = planner.loaded.solve(budget, start, planner.explain)
        return Plan(cost, result, planner.loaded.solution, planner.units, linear=iterate.tangent.problem)

    def resume(
        self, iterate: Iterate, term: Quadratic | None, start: Start, trust: tuple[float, float], budget: Budget
    ) -> Resumed | None:
        """As `solve`, if one call of the kernel settles it. The present is that of the iterate's point."""
        is_written = self._write(iterate, term, iterate.point[_present_in(iterate.layout)])
        return self._planner.loaded.resume(budget, start, trust, None) if is_written else None

    def _write(self, iterate: Iterate, term: Quadratic | None, present: Array | None = None) -> bool:
        planner, (linear, numbers) = self._planner, iterate.tangent
        if numbers is None or len(numbers) != self.stencil.size or isinstance(term, ClosingTerm):
            return False
        if self._order is not planner.loaded.rows or len(numbers) != self._size or not self._take(iterate.problem):
            self._lay_out(iterate)
        Q, C, g, lower, upper, pairs = self._base
        values, lower, upper, constant = C.value.copy(), lower.copy(), upper.copy(), self._constant
        values[self._slots] = numbers[self._values]
        lower[self._rows], upper[self._rows] = numbers[self._lower], numbers[self._upper]
        if present is not None:
            if self._present is None:
                return False
            lower[self._present] = upper[self._present] = present
        if terms := linear.costs[len(iterate.problem.costs) :] + ([] if term is None else [term]):
            slopes, stage = np.zeros(iterate.z.shape), iterate.layout.stage
            for each in terms:
                slope, value = each.expanded()
                slopes[each.steps] += slope
                constant += value
            g = g + np.bincount(stage.ravel(), slopes.ravel(), len(g))
            constant += linear.constant - iterate.problem.constant
            if not math.isfinite(constant + g.sum()):
                return False
        Q = Q if term is None else self._hessian(term.hessian(), iterate.layout.stage)
        planner.loaded.overwrite(QP(Q, _without_zeros(C, values), g, lower, upper, pairs), constant)
        return True

    def _take(self, problem: StageProblem) -> bool:
        """Switch to another present and other references, if the present is known and has its rows."""
        if problem is self._problem:
            return True
        ocp, (Q, C, g, lower, upper, pairs) = problem.ocp, self._base
        known: list[Any] = [ocp.start, ocp.u_prev][: 1 + problem.columns.has_rates]
        if self._present is None or any(each is None for each in known):
            return False
        if math.isnan((present := np.concatenate(known)).sum()):
            return False
        lower[self._present] = upper[self._present] = present
        if problem.costs is not self._problem.costs:
            g, self._constant = self._planner.transcription.at(problem).linear_cost()
            self._base = QP(Q, C, g, lower, upper, pairs)
        self._problem = problem
        return True

    def _lay_out(self, iterate: Iterate) -> None:
        """Transcribe rows whose values are their own numbers, and see where those land."""
        planner, layout, problem, rows = self._planner, iterate.layout, iterate.problem, iterate.rows
        marks = FIRST_MARK + np.arange(self.stencil.size, dtype=float)
        lcqp = planner.transcription.changed(problem.replace(**self.stencil.rows(marks))).lcqp
        if not planner.loaded.rows.fits(lcqp):
            planner.load(iterate.linear)
        order = self._order = planner.loaded.rows
        self._base, self._constant, self._problem, self._size = order.stack(lcqp), lcqp.c0, problem, len(marks)
        self._slots = np.flatnonzero(self._base.C.value >= FIRST_MARK)
        self._values: np.ndarray = (self._base.C.value[self._slots] - FIRST_MARK).astype(np.intp)
        of_A, of_R, parts = order.blocks["A"].start, order.blocks["R"].start, self.stencil.rows(np.arange(len(marks)))
        self._rows: np.ndarray = np.hstack((of_A + layout.dynamics, of_R + layout.pairs, of_A + layout.constraints))
        self._lower: np.ndarray = np.hstack([part.lower for part in parts.values()])
        self._upper: np.ndarray = np.hstack([part.upper for part in parts.values()])
        self._present = planner.loaded.rows_of(_present_in(layout))
        reads = np.zeros((rows.height, problem.columns.width))
        reads[rows.row, rows.column] = 1.0
        self._own = lcqp.Q.tocoo()
        self._make_room((reads.T @ reads + np.eye(reads.shape[1])) > 0, layout.stage)
        planner.loaded.overwrite(self._base._replace(Q=self._union), self._constant)

    def _make_room(self, filled: np.ndarray, stage: np.ndarray) -> None:
        """For these entries of each stage's Hessian, beside those of the problem's own cost."""
        (i, j), own, n = filled.nonzero(), self._own, len(self._base.g)
        wanted = np.concatenate((own.row.astype(np.int64) * n + own.col, (stage[:, i] * n + stage[:, j]).ravel()))
        places, slots = np.unique(wanted, return_inverse=True)
        starts, columns = (
            np.searchsorted(places, n * np.arange(n + 1)).astype(np.uint32),
            (places % n).astype(np.uint32),
        )
        self._union = Csr(starts, columns, np.bincount(slots[: own.nnz], own.data, len(places)).astype(float))
        self._filled, self._hessian_slots = filled, slots[own.nnz :]

    def _hessian(self, stages: Array, stage: np.ndarray) -> Csr:
        if ((filled := stages.any(axis=0)) > self._filled).any():
            self._make_room(filled | self._filled, stage)
        union = self._union
        added = np.bincount(self._hessian_slots, stages[:, self._filled].ravel(), len(union.value))
        return _without_zeros(union, union.value + added)


def _present_in(layout: Layout) -> np.ndarray:
    return np.concatenate((layout.x[0], layout.u_prev[0]))


def _without_zeros(like: Csr, values: Array) -> Csr:
    """The solver reads the structure of a problem off its pattern."""
    if np.count_nonzero(values) == len(values):
        return Csr(like.start, like.column, values)
    kept = (values != 0).nonzero()[0]
    return Csr(kept.searchsorted(like.start).astype(np.uint32), like.column[kept], values[kept])
