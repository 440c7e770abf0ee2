"""Linearise, solve the LCQP, and repeat until the answer holds the nonlinear equations."""

import contextlib
import dataclasses
import itertools
import math
from typing import NamedTuple

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.control.contact.retiming import retimed
from lcsoc.control.nonlinear.contact import may_hide_contact
from lcsoc.control.nonlinear.equations import Undefined, about, defects, shortened
from lcsoc.control.nonlinear.linearised import LinearisedPlanner
from lcsoc.control.nonlinear.step_control import Pace
from lcsoc.control.nonlinear.subproblems import damped, elastic
from lcsoc.models.ocp import OCP
from lcsoc.solver.loaded import LoadedProblem
from lcsoc.solver.result import Residuals, Result, Status, result_of
from lcsoc.solver.run import Run
from lcsoc.solver.start import Start, Trust

LONGEST = 100  # LCQPs in one sequence
SETTLED = 1e-4  # of a unit: after a shorter step the cost is right to about its square
MARGIN = 1e-2  # of what the check allows: one more LCQP is a small price for the last digits
SEARCHED = 1e-2  # of a unit: a shorter step changes the LCQP too little to search its branches again
MERGING, SAME_PLAN = 0.1, 2e-3  # of a unit: after such a step, an answer this near a known plan is on its way there
GAIN = 1e-6  # relative: two sequences that reach the same plan differ by less
ELASTIC_STEPS = 12  # in one sequence
RETIMINGS = 2  # a step earlier, and a step later
NUDGES = (0.0, 1e-3, -1e-3, 0.1, -0.1)  # of a unit: off a first guess where a function is undefined


class Attempt(NamedTuple):
    """How one sequence ended."""

    status: Status
    message: str
    result: Result  # of its last LCQP
    start: Start | None  # that LCQP's solution
    cost: float  # infinite unless it is SOLVED
    has_converged: bool = False

    def loses_to(self, cost: float) -> bool:
        return cost < self.cost - GAIN * abs(self.cost)


class Sequence:
    """The sequences of one solve. They share its clock, and `left`, the linearisations that it may still make."""

    def __init__(self, ocp: OCP, linear: LinearisedPlanner, run: Run, left: float) -> None:
        self.ocp, self.linear, self.left, self.layout = ocp, linear, left, linear.transcription.layout
        self.run = run.subrun()
        self.run.retry_on_failure = False  # the next linearisation is a better remedy
        if run.options.effort != 1:  # so that a higher effort repeats all that a lower one does
            self.run.options = dataclasses.replace(run.options, effort=1.0)
        self._found: list[Attempt] = []  # those that have converged
        self._elastic: LoadedProblem | None = None

    @property
    def is_over(self) -> bool:
        return self.left <= 0 or self.run.is_late()

    def converge(
        self,
        point: Array,
        start: Start | None,
        explores: bool = False,
        gives_way: bool = True,
        merges: bool = False,
        stays_near: bool = False,
    ) -> Attempt:
        """From a linearisation about `point`, whose LCQP is solved from `start`.

        Unless it `gives_way`, it ends at the first LCQP that has no solution. If it `merges`, it ends beside a
        plan that an earlier one has reached. If it `stays_near`, its steps are damped from the first.
        """
        linear, pace, elastic_steps, result = self.linear, Pace(stays_near), 0, None
        try:
            point = self._begin(point)
            for _ in range(LONGEST):
                self.left -= 1
                result = self._solve(point, start, pace.damping, explores)
                answer, start = result.x, linear.last
                if not result.success:
                    elastic_steps += 1
                    gives_up = (
                        self.is_over or elastic_steps > ELASTIC_STEPS * gives_way or result.status is Status.UNBOUNDED
                    )
                    if gives_up or (given := self._give_way(point, pace.damping)) is None:
                        return self._without_step(result)
                    answer = given
                step = (answer - point) / linear.loaded.units
                length = float(np.abs(step).max())
                self.run.log(1, f"A step of {length:.3g} units, to a cost of {result.objective:.10g}")
                if not result.success and length < SETTLED:
                    return self._without_step(result)
                if result.success and length < MERGING and merges and (known := self._known(answer)):
                    return known
                if result.success and (length < SETTLED or self.is_over) and (end := self._end(result, length)):
                    return end
                start = start and start.trusting(Trust.TRUSTED, math.inf, float(length > SEARCHED))
                point = self._move(point, pace.next_point(answer, step, length))
        except Undefined as error:
            advice = "Bound the variables to where it is smooth, give a root a small offset, or give a warm_start."
            return self._failure(Status.NUMERICAL_ERROR, f"{error} {advice}", result or self._unsolved(point))
        assert result is not None
        message = f"The plan still moves after {LONGEST} linearisations. Give a warm_start, or take shorter steps."
        return self._failure(Status.MAX_ITERATIONS, message, result)

    def rival(self, attempt: Attempt, effort: float, explores: bool) -> Start | None:
        """A better answer to the LCQP about a converged plan, since hot starts keep to a poor branch.

        It comes from cold. At an effort of 1, one that `explores` comes from the search for contact alone, or else
        from moving its switches in time.
        """
        linear, point, start = self.linear, attempt.result.x, None
        try:
            self._load(point)
        except Undefined:
            return None
        if explores and effort == 1:
            if not may_hide_contact(self.ocp, linear.ocp, (point / linear.loaded.units)[self.layout.lam]):
                return self._retimed(attempt)
            start = attempt.start and attempt.start.trusting(Trust.TRUSTED, math.inf, 0.0)
        run = self.run.subrun()
        run.options = dataclasses.replace(run.options, effort=effort)
        found = linear.solve(run, start, explores)
        return linear.last if found.success and attempt.loses_to(found.cost) else None

    def _retimed(self, attempt: Attempt) -> Start | None:
        """Move the first switch, and all later ones with it. What that gains shows only in another linearisation."""
        linear, layout, point = self.linear, self.layout, attempt.result.x
        moves = retimed(linear.ocp, (point[layout.x], point[layout.u], point[layout.lam]), None)
        starts = []
        for _, plan, _ in itertools.islice(moves, RETIMINGS):  # in the linearisation that `rival` has loaded
            if linear.solve_lcqp(self.run, linear.start_at(*plan).trusting(Trust.LOCAL_ONLY, depth=0)).success:
                starts.append(linear.last)
        for start in filter(None, starts):
            if self.is_over:
                break
            with contextlib.suppress(Undefined):
                self._load(start.x)
                found = linear.solve_lcqp(self.run, start.trusting(Trust.LOCAL_ONLY))
                if found.success and attempt.loses_to(found.objective):
                    return linear.last
        return None

    def _solve(self, point: Array, start: Start | None, damping: float, explores: bool) -> Result:
        linear = self.linear
        if damping:
            linear.loaded.load(damped(linear.transcription.lcqp, point, self._weights(damping)))
        if explores and self.left <= 0:  # there will be no converged plan to explore about
            linear.solve(self.run, start)
            return linear.result
        return linear.solve_lcqp(self.run, start)

    def _weights(self, damping: float) -> Array:
        return damping / self.linear.loaded.units**2 * self.linear.loaded.cost_unit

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
        run = self.run.subrun()
        run.retry_on_failure = True
        result = self._elastic.solve(run)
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
        try:
            return self._load(target)
        except Undefined:
            return self._load(shortened(self.ocp, self.layout, point, target))

    def _load(self, point: Array) -> Array:
        self.linear.take(about(self.ocp, self.layout, point))
        return point

    def _is_beside(self, point: Array, attempt: Attempt) -> bool:
        return bool(np.abs((point - attempt.result.x) / self.linear.loaded.units).max() < SAME_PLAN)

    def _known(self, point: Array) -> Attempt | None:
        return next((attempt for attempt in self._found if self._is_beside(point, attempt)), None)

    def _end(self, result: Result, length: float) -> Attempt | None:
        """With a solved LCQP, unless there is both cause and time to go on."""
        linear = self.linear
        if length < SETTLED and defects(self.ocp, linear.transcription, result.x, linear.loaded.units).ratio < MARGIN:
            message = "The plan holds the nonlinear equations, and is stationary for their linearisation."
            cost = linear.transcription.cost.at(result.x)
            self._found.append(Attempt(Status.SOLVED, message, result, linear.last, cost, True))
            return self._found[-1]
        if self.left <= 0:
            message = "The last LCQP that iterations allows is solved. result.residuals has the nonlinear misses."
            return Attempt(Status.SOLVED, message, result, linear.last, result.objective)
        return self._without_step(result) if self.is_over else None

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
        return Attempt(status, message, result, None, math.inf)

    def _unsolved(self, point: Array) -> Result:
        """Stands for an LCQP that could not be stated."""
        layout, unknown = self.layout, Residuals(*[math.inf] * 4)
        y = map(np.zeros, (layout.n_A, layout.n_c, layout.n_c, layout.n))
        rest = None, unknown, False, -math.inf, False, (), self.run.stats
        return result_of(Status.NUMERICAL_ERROR, "", point, math.inf, *y, *rest)
