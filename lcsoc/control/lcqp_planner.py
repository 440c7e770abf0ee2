"""The planner at the bottom of every stack: it solves one LCQP."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.control.contact.exploration import explore
from lcsoc.control.contact.retiming import Trajectories
from lcsoc.control.guess import from_trajectories
from lcsoc.control.hot_plan import HotPlan
from lcsoc.control.plan import Plan, Units
from lcsoc.control.solution import Solution
from lcsoc.solver.budget import Budget
from lcsoc.solver.loaded import LoadedProblem
from lcsoc.solver.result import Conflict, Result
from lcsoc.solver.start import Shift, Start, Trust
from lcsoc.transcription.diagnosis import explain
from lcsoc.transcription.stages import StageProblem
from lcsoc.transcription.transcribe import Transcription


class LcqpPlanner:
    """A `Planner` for affine dynamics and constraints."""

    def __init__(self, problem: StageProblem) -> None:
        self.transcription = Transcription(problem)
        self.loaded = LoadedProblem(self.transcription.lcqp)
        self._shift: Shift | None = None
        self._start_rows: np.ndarray | None = None
        self._units: Units | None = None

    @property
    def units(self) -> Units:
        variables = self.loaded.units
        if self._units is None or self._units.variables is not variables:
            self._units = Units(self.transcription.layout, variables, self.loaded.cost_unit)
        return self._units

    def load(self, problem: StageProblem) -> None:
        """A step of MPC changes the present and the references at most, and those take the short way."""
        before = self.transcription
        if problem.has_form_of(before.problem) and not self.loaded.is_overwritten:
            self.transcription = before.at(problem)
            if problem.costs is not before.problem.costs:
                self.loaded.set_cost(*self.transcription.linear_cost())
            if self._pin_present(problem):
                return
        self.transcription = before.changed(problem)
        if not self.loaded.load(self.transcription.lcqp) or self.transcription.layout is not before.layout:
            self._shift = self._start_rows = None

    def _pin_present(self, problem: StageProblem) -> bool:
        """Return whether the LCQP has a bound for each variable of the present."""
        discrete, start = self.transcription.discrete, problem.ocp.start
        return (
            start is not None
            and not math.isnan(sum(start.tolist()))
            and self._pin(start, problem.ocp.u_prev)
            and (discrete is None or self.loaded.pin(*discrete.past(problem)))
        )

    def _pin(self, start: Array, u_prev: Array | None) -> bool:
        layout, loaded = self.transcription.layout, self.loaded
        if self._start_rows is None:
            self._start_rows = loaded.rows_of(layout.x[0])
            if self._start_rows is None:
                return False
        loaded.pin_rows(self._start_rows, start, start)
        if not layout.u_prev.size:
            return True
        return loaded.pin(layout.u_prev[0], *((-np.inf, np.inf) if u_prev is None else (u_prev, u_prev)))

    def resume(
        self, x0: Array, u_prev: Array | None, start: Start, shifts: bool, trust: tuple[float, float], budget: Budget
    ) -> Plan | None:
        """`load` for another present, `shift`, and `solve` with a ceiling and a depth, at a fraction of their cost.

        The problem has no decisions and no rigid walls. Without a plan, the caller must take those three steps.
        """
        if not self._pin(x0, u_prev):
            return None
        found = self.loaded.resume(budget, start, trust, (self._shift or self._made_shift()) if shifts else None)
        plan = found and HotPlan(self.transcription, x0, u_prev, found, self.units)
        return plan if plan and plan.success else None

    def start_from(self, warm_start: Any) -> Start | None:
        start = from_trajectories(warm_start, self.transcription)
        return start or self.loaded.start_from(warm_start.result if isinstance(warm_start, Solution) else warm_start)

    def shift(self, start: Start) -> Start:
        return (self._shift or self._made_shift())(self.loaded.fitted(start))

    def _made_shift(self) -> Shift:
        self._shift = self.loaded.shift(*self.transcription.layout.one_step_later())
        return self._shift

    def solve(self, start: Start | None, budget: Budget) -> Plan:
        """Solve the LCQP, and look for contact that it may have missed."""
        loaded, (problem, layout) = self.loaded, self.transcription.cost
        result = loaded.solve(budget, start, self.explain)
        found = loaded.solution
        if budget.explores and (layout.lam.size or not problem.decisions):
            starts = {id(result): found}

            def solve_from(plans: Iterable[Trajectories], take: Callable[[Result], bool | None]) -> None:
                def note(other: Result) -> bool:
                    starts[id(other)] = loaded.solution
                    return bool(take(other))

                guesses = (Start(self.transcription.pack(*plan), Trust.LOCAL_ONLY) for plan in plans)
                loaded.solve_each(budget, guesses, note, self.explain)

            result = explore(problem, layout, result, budget, solve_from)
            found = starts[id(result)]
        return Plan(self.transcription.cost, result, found, self.units)

    def explain(self, conflict: tuple[Conflict, ...]) -> str:
        return explain(conflict, *self.transcription.cost)
