"""The LCQP of a receding horizon: set up once, then changed in place."""

from typing import Any

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.models.ocp import OCP, WEIGHTS
from lcsoc.solver.loaded import LoadedProblem
from lcsoc.solver.problem import LCQP
from lcsoc.transcription.layout import rated_controls
from lcsoc.transcription.transcribe import Transcription

LINEAR_COST = {"x_ref", "u_ref", "terminal_ref", "q", "r", "qN"}


class Horizon:
    def __init__(self, ocp: OCP) -> None:
        # Fixing all of x0 and u_prev gives each entry the row that later steps write to.
        x0 = np.zeros(ocp.system.nx) if ocp.x0 is None else np.nan_to_num(ocp.x0)
        self.transcription = Transcription(ocp.replace(x0=x0, u_prev=0.0))
        self.cost, self.layout = self.transcription.cost, self.transcription.layout
        self.loaded = LoadedProblem(self.transcription.lcqp)
        self.shifted = self.loaded.shift(*self.layout.one_step_later())

    def update(self, ocp: OCP, changed: Any) -> bool:
        """Load the vectors of a changed OCP. Return False if it needs another set-up."""
        if changed <= LINEAR_COST:
            self.loaded.set_cost(*self.cost.linear_part(ocp))
            return True
        if not changed.isdisjoint(WEIGHTS) or not np.array_equal(rated_controls(ocp), self.layout.rated):
            return False
        return self.loaded.load(self.problem(ocp.replace(x0=0.0, u_prev=0.0)))

    def problem(self, ocp: OCP) -> LCQP:
        """The LCQP of an OCP with the same matrices."""
        g, c0 = self.cost.linear_part(ocp)
        return self.transcription.lcqp.replace(g=g, c0=c0, **self.transcription._bounds(ocp))

    def measure(self, x: Array, u_prev: Array | None) -> None:
        self.loaded.pin(self.layout.x[0], x, x)
        if self.layout.u_prev.size:
            self.loaded.pin(self.layout.u_prev[0], *((-np.inf, np.inf) if u_prev is None else (u_prev, u_prev)))
