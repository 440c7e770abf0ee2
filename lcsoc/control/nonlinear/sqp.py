"""Sequential quadratic programming: linearise, solve the LCQP, and repeat until the nonlinear equations hold."""

import math

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.control.nonlinear.domain import shortened
from lcsoc.control.nonlinear.step_control import StepControl
from lcsoc.control.nonlinear.tuning import TUNING
from lcsoc.control.plan import NO_PROOF, Plan, failure, result_at
from lcsoc.control.planner import Planner
from lcsoc.control.softening import EQUATIONS, Softening
from lcsoc.solver.budget import Budget
from lcsoc.solver.result import Result, Status, revised
from lcsoc.solver.start import Start, Trust
from lcsoc.transcription.cost import ALL, Quadratic
from lcsoc.transcription.linearisation import Undefined, about
from lcsoc.transcription.stages import StageProblem
from lcsoc.transcription.transcribe import Cost

CONVERGED = "The plan holds the nonlinear equations, and is stationary for their linearisation."
CUT_SHORT = "The last LCQP that iterations allows is solved. result.residuals has the nonlinear misses."
NO_STEP = "No plan was found, but a linearisation proves nothing, and a warm_start may lead to one."
STAY_DEFINED = "Bound the variables to where it is smooth, give a root a small offset, or give a warm_start."


class Sqp:
    """The runs of one solve. They share its budget, and `left`, the linearisations that it may still make."""

    def __init__(self, problem: StageProblem, inner: Planner, elastic: Planner, budget: Budget) -> None:
        self.problem, self.inner, self._elastic, self.layout = problem, inner, elastic, inner.transcription.layout
        # The next linearisation is a better remedy than trying harder, and a higher effort repeats a lower one.
        self.budget = budget.but(retry_on_failure=False, explores=False, effort=1.0)
        self.left, self.linear = budget.iterations or math.inf, problem
        self._found: list[Plan] = []  # those that have converged

    @property
    def is_over(self) -> bool:
        return self.left <= 0 or self.budget.is_late()

    def converge(
        self,
        point: Array,
        start: Start | None,
        explores: bool = False,
        gives_way: bool = True,
        merges: bool = False,
        stays_near: bool = False,
    ) -> Plan:
        """From a linearisation about `point`, whose LCQP is solved from `start`.

        Unless it `gives_way`, it ends at the first LCQP that has no solution. If it `merges`, it ends beside a
        plan that an earlier run has reached. If it `stays_near`, its steps are damped from the first.
        """
        control, elastic_steps, step = StepControl(stays_near), 0, None
        try:
            point = self._begin(point)
            for _ in range(TUNING.most_steps):
                self.left -= 1
                # Without a converged plan to explore about, the last linearisation must do.
                budget = self.budget.but(explores=True) if explores and self.left <= 0 else self.budget
                self.inner.load(damped := self._damped(point, control.damping))
                step = self.inner.solve(start, budget)
                answer, start = step.point, step.start
                if not step.success:
                    elastic_steps += 1
                    is_spent = self.is_over or elastic_steps > TUNING.elastic_steps * gives_way
                    if is_spent or step.status is Status.UNBOUNDED or (given := self._give_way(damped, step)) is None:
                        return self._without_step(step.result)
                    answer = given
                elif self.is_enough(point, answer):
                    self.left = 0
                answer = self.within_reach(point, answer)
                move = (answer - point) / step.units.variables
                length = float(np.abs(move).max())
                self.budget.log(1, f"A step of {length:.3g} units, to a cost of {step.result.objective:.10g}")
                if not step.success and length < TUNING.settled:
                    return self._without_step(step.result)
                if step.success and length < TUNING.merging and merges and (known := self._known(answer)):
                    return known
                if step.success and (length < TUNING.settled or self.is_over) and (end := self._end(step, length)):
                    return end
                start = start and start.trusting(Trust.TRUSTED, math.inf, float(length > TUNING.searched))
                point = self._move(point, control.next_point(answer, move, length))
        except Undefined as error:
            last = step.result if step else result_at(self.layout, point, Status.SOLVED, "", self.budget.stats)
            return self._failure(last, Status.NUMERICAL_ERROR, f"{error} {STAY_DEFINED}")
        assert step is not None
        message = (
            f"The plan still moves after {TUNING.most_steps} linearisations. Give a warm_start, or take shorter steps."
        )
        return self._failure(step.result, Status.MAX_ITERATIONS, message)

    def is_enough(self, point: Array, answer: Array) -> bool:
        """Whether a subclass has no use for a further step."""
        return False

    def within_reach(self, point: Array, answer: Array) -> Array:
        """A subclass may know how far its linearisation holds."""
        return answer

    def linearise(self, point: Array) -> Array:
        self.linear = about(self.problem, self.layout, point)
        return point

    def _damped(self, point: Array, damping: float) -> StageProblem:
        """With a proximal term, which keeps the step short."""
        if not damping:
            return self.linear
        units, columns = self.inner.units, self.problem.columns
        moving = slice(columns.later.start, columns.lam.stop)
        weights = np.diag(damping * units.cost / units.signals**2 / 2)
        term = Quadratic(ALL, moving, np.ones(self.problem.N), weights, point[self.layout.stage[:, moving]])
        return self.linear.replace(costs=[*self.linear.costs, term])

    def _give_way(self, linear: StageProblem, failed: Plan) -> Array | None:
        """The step that violates an infeasible linearisation least."""
        self._elastic.load(Softening(linear, failed, EQUATIONS).problem(0.5, TUNING.elastic_price))
        plan = self._elastic.solve(None, self.budget.but(retry_on_failure=True))
        return self.inner.transcription.pack(*plan.trajectories) if plan.result.feasible else None

    def _begin(self, point: Array) -> Array:
        point, x0 = point.copy(), self.problem.ocp.start
        if x0 is not None:
            point[self.layout.x[0]] = np.where(np.isnan(x0), point[self.layout.x[0]], x0)
        errors = []
        for nudge in TUNING.nudges:
            try:
                return self.linearise(point + nudge * self.inner.units.variables if nudge else point)
            except Undefined as error:
                errors.append(error)
        raise errors[0]

    def _move(self, point: Array, target: Array) -> Array:
        """Linearise about `target`, or as near to it as the functions are defined."""
        try:
            return self.linearise(target)
        except Undefined:
            return self.linearise(shortened(self.problem, self.layout, point, target))

    def _known(self, point: Array) -> Plan | None:
        units = self.inner.units.variables
        return next((each for each in self._found if np.abs((point - each.point) / units).max() < TUNING.same), None)

    def _end(self, step: Plan, length: float) -> Plan | None:
        """With a solved LCQP, unless there is both cause and time to go on."""
        if length < TUNING.settled:
            plan = self._plan(revised(step.result, message=CONVERGED, **NO_PROOF), step.start)
            if plan.miss is not None and plan.miss.ratio < TUNING.margin:
                self._found.append(plan)
                return plan
        if self.left <= 0:
            return self._plan(revised(step.result, message=CUT_SHORT, **NO_PROOF), step.start, converged=False)
        return self._without_step(step.result) if self.is_over else None

    def _without_step(self, result: Result) -> Plan:
        if self.budget.is_late():
            return self._failure(result, Status.TIME_LIMIT, self.budget.time_out())
        message = f"{NO_STEP} The last one ended with {result.status}: {result.message}"
        return self._failure(result, Status.MAX_ITERATIONS, message)

    def _failure(self, result: Result, status: Status, message: str) -> Plan:
        return self._plan(failure(result, status, message), None)

    def _plan(self, result: Result, start: Start | None, converged: bool = True) -> Plan:
        return Plan(Cost(self.problem, self.layout), result, start, self.inner.units, converged)
