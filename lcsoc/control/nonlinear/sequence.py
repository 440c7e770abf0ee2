"""Linearise, solve the LCQP, and repeat until the answer holds the nonlinear equations."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.control.nonlinear.equations import Defects, Undefined, defects, linearised
from lcsoc.control.nonlinear.pace import Pace
from lcsoc.control.nonlinear.subproblems import damped, elastic
from lcsoc.control.planner import Planner
from lcsoc.models.ocp import OCP
from lcsoc.solver.loaded import LoadedProblem
from lcsoc.solver.result import Residuals, Result, Status, result_of
from lcsoc.solver.run import Run
from lcsoc.solver.start import Start, Trust

LONGEST = 100  # LCQPs in one sequence
SETTLED = 1e-4  # of a unit: after a shorter step the cost is right to about its square
SEARCHED = 1e-2  # of a unit: a shorter step changes the LCQP too little to search its branches again
ELASTIC_STEPS = 12  # in one sequence
HALVINGS = 30  # of a step that ends where a function is undefined
NUDGES = (0.0, 1e-3, -1e-3, 0.1, -0.1)  # of a unit: off a first guess where a function is undefined


class Attempt(NamedTuple):
    """How one sequence ended."""

    status: Status
    message: str
    result: Result  # of its last LCQP
    start: Start | None  # that LCQP's solution
    defects: Defects
    cost: float  # infinite unless it is SOLVED


class Sequence:
    """The sequences of one solve. They share its clock, and `left`, the linearisations that it may still make."""

    def __init__(self, ocp: OCP, linear: Planner, run: Run, left: float) -> None:
        self.ocp, self.linear, self.left, self.layout = ocp, linear, left, linear.transcription.layout
        self.run = run.aside()
        self.run.persists = False  # the next linearisation is a better remedy
        if run.options.effort != 1:  # so that a higher effort repeats all that a lower one does
            self.run.options = dataclasses.replace(run.options, effort=1.0)
        self._elastic: LoadedProblem | None = None

    @property
    def is_over(self) -> bool:
        return self.left <= 0 or self.run.is_late()

    def converge(self, point: Array, start: Start | None, explores: bool = False) -> Attempt:
        """From a linearisation about `point`, whose LCQP is solved from `start`."""
        linear, pace, elastic_steps, result = self.linear, Pace(), 0, None
        try:
            point = self._begin(point)
            for _ in range(LONGEST):
                self.left -= 1
                result = self._solve(point, start, pace.damping, explores)
                answer, start = result.x, linear.last
                if not result.success:
                    elastic_steps += 1
                    gives_up = self.is_over or elastic_steps > ELASTIC_STEPS or result.status is Status.UNBOUNDED
                    if gives_up or (given := self._give_way(point, pace.damping)) is None:
                        return self._without_step(result)
                    answer = given
                step = (answer - point) / linear.loaded.units
                length = float(np.abs(step).max())
                self.run.log(1, f"A step of {length:.3g} units, to a cost of {result.objective:.10g}")
                if not result.success and length < SETTLED:
                    return self._without_step(result)
                if result.success and (length < SETTLED or self.is_over) and (end := self._end(result, length)):
                    return end
                start = start and start.trusting(Trust.TRUSTED, math.inf, float(length > SEARCHED))
                point = self._move(point, pace.next_point(answer, step, length))
        except Undefined as error:
            advice = "Bound the variables to where the functions are smooth, or give a warm_start there."
            return self._failure(Status.NUMERICAL_ERROR, f"{error} {advice}", result or self._unsolved(point))
        assert result is not None
        message = f"The plan still moves after {LONGEST} linearisations. Give a warm_start, or take shorter steps."
        return self._failure(Status.MAX_ITERATIONS, message, result)

    def rival(self, attempt: Attempt, effort: float, explores: bool) -> Start | None:
        """A better answer to the LCQP about a converged plan, from cold: hot starts keep to a poor branch."""
        self._load(attempt.result.x)
        run = self.run.aside()
        run.options = dataclasses.replace(run.options, effort=effort)
        found = self.linear.solve(run, None, explores)
        moves = np.abs((found.result.x - attempt.result.x) / self.linear.loaded.units).max() > SEARCHED
        return self.linear.last if found.success and moves and found.cost < attempt.cost else None

    def _solve(self, point: Array, start: Start | None, damping: float, explores: bool) -> Result:
        linear = self.linear
        if damping:
            linear.loaded.load(damped(linear.transcription.lcqp, point, self._weights(damping)))
        if explores and self.left <= 0:  # there will be no converged plan to explore about
            linear.solve(self.run, start)
            return linear.result
        return linear.solve_lcqp(self.run, start)

    def _weights(self, damping: float) -> Array:
        return damping * self.linear.loaded.cost_unit / self.linear.loaded.units**2

    def _give_way(self, point: Array, damping: float) -> Array | None:
        """The step that violates an infeasible linearisation least."""
        loaded, problem = self.linear.loaded, self.linear.transcription.lcqp
        if damping:
            problem = damped(problem, point, self._weights(damping))
        problem = elastic(problem, self.layout, loaded.units, loaded.cost_unit)
        if self._elastic is None:
            self._elastic = LoadedProblem(problem)
        else:
            self._elastic.load(problem)
        result = self._elastic.solve(self.run)
        return result.x[: len(point)] if result.feasible else None

    def _begin(self, point: Array) -> Array:
        point, x0 = point.copy(), self.ocp.start
        if x0 is not None:
            point[self.layout.x[0]] = np.where(np.isnan(x0), point[self.layout.x[0]], x0)
        errors = []
        for nudge in NUDGES:
            try:
                return self._load(point + nudge * self.linear.loaded.units if nudge else point)
            except Undefined as error:
                errors.append(error)
        raise errors[0]

    def _move(self, point: Array, target: Array) -> Array:
        """Linearise about `target`, or as near to it as the functions are defined."""
        for _ in range(HALVINGS):
            try:
                return self._load(target)
            except Undefined:
                target = (point + target) / 2
        return self._load(target)

    def _load(self, point: Array) -> Array:
        self.linear.load(self._about(point), {"system"})
        return point

    def _about(self, point: Array) -> OCP:
        layout = self.layout
        return linearised(self.ocp, point[layout.x], point[layout.u], np.maximum(point[layout.lam], 0.0))

    def _defects(self, point: Array) -> Defects:
        try:
            return defects(self._about(point), self.layout, point, self.linear.loaded.units)
        except Undefined:
            return Defects(math.inf, math.inf, False)

    def _end(self, result: Result, length: float) -> Attempt | None:
        """With a solved LCQP, unless there is both cause and time to go on."""
        found = self._defects(result.x)
        if found.are_negligible and length < SETTLED:
            message = "The plan holds the nonlinear equations, and is stationary for their linearisation."
        elif self.left <= 0:
            message = f"The last LCQP allowed is solved. It misses the nonlinear equations by {max(found[:2]):.2g}."
        else:
            return self._without_step(result) if self.is_over else None
        cost = self.linear.transcription.cost.value(self.ocp, result.x)
        return Attempt(Status.SOLVED, message, result, self.linear.last, found, cost)

    def _without_step(self, result: Result) -> Attempt:
        if self.run.is_late():
            message = f"Stopped at the time limit of {self.run.options.time_limit:g} s. Raise time_limit."
            return self._failure(Status.TIME_LIMIT, message, result)
        message = (
            "No plan was found, but a linearisation proves nothing, and a warm_start may lead to one. "
            f"The last one ended with {result.status}: {result.message}"
        )
        return self._failure(Status.MAX_ITERATIONS, message, result)

    def _failure(self, status: Status, message: str, result: Result) -> Attempt:
        return Attempt(status, message, result, None, self._defects(result.x), math.inf)

    def _unsolved(self, point: Array) -> Result:
        """Stands for an LCQP that could not be stated."""
        layout, unknown = self.layout, Residuals(*[math.inf] * 4)
        y = map(np.zeros, (layout.n_A, layout.n_c, layout.n_c, layout.n))
        rest = None, unknown, False, -math.inf, False, (), self.run.stats
        return result_of(Status.NUMERICAL_ERROR, "", point, math.inf, *y, *rest)
