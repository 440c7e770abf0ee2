"""The LCQP of a receding horizon: set up once, then changed in place."""

from typing import Any

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.models.ocp import OCP, WEIGHTS
from lcsoc.solver.kernels.data import Point
from lcsoc.solver.prepared import Prepared
from lcsoc.solver.problem import LCQP
from lcsoc.transcription.layout import rated_controls
from lcsoc.transcription.transcribe import Transcription

LINEAR_COST = {"x_ref", "u_ref", "terminal_ref", "q", "r", "qN"}


class Horizon:
    def __init__(self, ocp: OCP) -> None:
        # Fixing all of x0 and u_prev gives each entry the row that later steps write to.
        x0 = np.zeros(ocp.system.nx) if ocp.x0 is None else np.nan_to_num(ocp.x0)
        self.transcription = Transcription(ocp.replace(x0=x0, u_prev=0.0))
        self.cost, self.layout = self.transcription._cost, self.transcription._layout
        self.prepared = Prepared(self.transcription.lcqp)

        layout, stacked = self.layout, self.prepared.stacked
        first_A, first_bound = stacked.rows["A"].start, stacked.rows["x"].start
        row_of = np.full(layout.n, -1)
        row_of[stacked.bounded] = first_bound + np.arange(len(stacked.bounded))
        self._state_rows, self._u_prev_rows = row_of[layout.x[0]], row_of[layout.u_prev[0]]
        self._variables, rows_of_A, self._pairs = layout.one_step_later()
        bounds = row_of[self._variables[stacked.bounded]]
        bounds = np.where(bounds < 0, row_of[stacked.bounded], bounds)
        self._rows = np.concatenate((self._pairs, layout.n_c + self._pairs, first_A + rows_of_A, bounds))

    def update(self, ocp: OCP, changed: Any) -> bool:
        """Load the vectors of a changed OCP. Return False, with nothing done, if its matrices differ."""
        prepared = self.prepared
        if changed <= LINEAR_COST:
            prepared.stacked.qp.g[:], prepared.engine.c0 = self.cost.linear_part(ocp)
            return True
        if not changed.isdisjoint(WEIGHTS) or not np.array_equal(rated_controls(ocp), self.layout.rated):
            return False
        problem, c0 = self.problem(ocp)
        if not prepared.stacked.has_rows_for(problem):
            return False
        prepared.update(problem)
        prepared.engine.c0 = c0
        return True

    def problem(self, ocp: OCP) -> tuple[LCQP, float]:
        """The LCQP of an OCP with the same matrices, and its c0."""
        g, c0 = self.cost.linear_part(ocp)
        return self.transcription.lcqp.replace(g=g, **self.transcription._bounds(ocp)), c0

    def measure(self, x: Array, u_prev: Array | None) -> None:
        qp = self.prepared.stacked.qp
        qp.lower[self._state_rows] = qp.upper[self._state_rows] = x
        if len(self._u_prev_rows):
            qp.lower[self._u_prev_rows] = -np.inf if u_prev is None else u_prev
            qp.upper[self._u_prev_rows] = np.inf if u_prev is None else u_prev

    def adopt(self, point: Point | None, other: "Horizon") -> Point | None:
        """Carry a point over from the set-up that this one replaces."""
        if point is None or (other.layout.n, other.layout.n_A) != (self.layout.n, self.layout.n_A):
            return None
        x, y = other.prepared.engine.to_user(point)
        return self.prepared.engine.from_user(x, self.prepared.stacked.join(*other.prepared.stacked.split(y)))

    def shifted(self, point: Point) -> Point:
        """The plan, its multipliers, its working set and its modes, one step on."""
        return Point(point.x[self._variables], point.y[self._rows], point.active[self._rows], point.held[self._pairs])
