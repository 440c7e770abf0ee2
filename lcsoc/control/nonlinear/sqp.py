"""Sequential quadratic programming: linearise, solve the LCQP, and repeat until the point is stationary."""

import functools
import math

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.control.nonlinear.convexification import Convexifier
from lcsoc.control.nonlinear.domain import shortened
from lcsoc.control.nonlinear.elastic import ElasticSteps
from lcsoc.control.nonlinear.iterate import Iterate, multipliers
from lcsoc.control.nonlinear.kept_qp import KeptQp
from lcsoc.control.nonlinear.real_time import CUT_SHORT
from lcsoc.control.nonlinear.step_control import StepControl
from lcsoc.control.nonlinear.tuning import TUNING
from lcsoc.control.plan import NO_PROOF, Plan, failure, result_at
from lcsoc.control.planner import Planner
from lcsoc.solver.budget import Budget
from lcsoc.solver.result import Result, Status, revised
from lcsoc.solver.start import Start, Trust
from lcsoc.transcription.check import worst_miss
from lcsoc.transcription.cost import Quadratic
from lcsoc.transcription.linearisation import Undefined, curvature
from lcsoc.transcription.stages import StageProblem
from lcsoc.transcription.transcribe import Cost

CONVERGED = "The plan holds the nonlinear equations, and is stationary."
NO_STEP = "No plan was found, but a linearisation proves nothing, and a warm_start may lead to one."
STAY_DEFINED = "Bound the variables to where it is smooth, give a root a small offset, or give a warm_start."
STEP = "A step of {:.3g} units from a cost of {:.10g}, damped by {:.1g}"
STILL_MOVES = "The plan still moves after {} linearisations. Give a warm_start, or take shorter steps."


class Sqp:
    """The runs of one solve. They share its budget, and `left`, the linearisations that it may still make."""

    def __init__(
        self, problem: StageProblem, inner: Planner, elastic: Planner, budget: Budget, kept: KeptQp | None = None
    ) -> None:
        """`kept` is a short way to the LCQP of `inner`."""
        self._kept, self._stencil = kept, kept.stencil if kept else None
        self.problem, self.inner, self._elastic, self.layout = problem, inner, elastic, inner.transcription.layout
        # The next linearisation is a better remedy than trying harder, and a higher effort repeats a lower one.
        self.budget = budget.but(retry_on_failure=False, explores=False, effort=1.0)
        self.left, self.is_thorough = budget.iterations or math.inf, budget.retry_on_failure
        self._found: list[Plan] = []  # those that have converged
        self.last: Iterate | None = None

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
        damping: float = 0.0,
        patience: int = TUNING.patience,
    ) -> Plan:
        """From a linearisation about `point`, whose LCQP is solved from `start`.

        Unless it `gives_way`, it ends at the first LCQP that has no solution. If it `merges`, it ends beside a
        plan that an earlier run has reached. `damping` and `patience` are those of `StepControl`.
        """
        layout, step, elastic = self.layout, None, ElasticSteps(self._elastic, self.budget, self.is_thorough)
        most_steps = TUNING.most_periodic_steps if layout.periodic.size else TUNING.most_steps
        try:
            iterate = self._begin(point)
            length = math.inf
            control = StepControl(self._move, self._least_prices, self._multipliers(start), patience, damping)
            for count in range(most_steps):
                self.left -= 1
                # A hot start with pairs that has hardly moved needs a second step only for the last digits.
                term = self._hessian(iterate, control, math.inf if count == 1 and layout.lam.size else length)
                # Without a converged plan to explore about, the last linearisation must do.
                step = self.solve(iterate, term, start, explores=explores and self.left <= 0)
                if step.status is Status.UNBOUNDED and not control.damping and not self.is_over:
                    control.damp()
                    continue
                if step.success:
                    if self.left <= 0 or self.is_enough(iterate.point, step.point):
                        return self._cut_short(iterate, step)
                    answer, y = step.point, multipliers(layout, step.result.y_R, step.result.y_A)
                else:
                    if self.is_over or not gives_way or not (given := self._give_way(elastic, iterate, term, step)):
                        return self._without_step(step.result)
                    answer, y = given
                length = float(np.abs((answer - iterate.point)[layout.stage] / self.sizes).max())
                if self.budget.options.print_level:
                    self.budget.log(1, STEP.format(length, iterate.cost, control.damping))
                if not step.success and length < TUNING.settled:
                    return self._without_step(step.result)
                if step.success and length < TUNING.merging and merges and (known := self._known(answer)):
                    return known
                target = self.within_reach(iterate.point, answer)
                if step.success and target is answer and (plan := self._converged(step, length, control)):
                    return plan
                iterate = control.next_iterate(iterate, target, y, length)
                if self.is_over:
                    return self._without_step(step.result)
                start = step.start and step.start.trusting(Trust.TRUSTED, math.inf, float(length > TUNING.searched))
        except Undefined as error:
            last = step.result if step else result_at(layout, point, Status.SOLVED, "", self.budget.stats)
            return self._failure(last, Status.NUMERICAL_ERROR, f"{error} {STAY_DEFINED}")
        assert step is not None
        return self._failure(step.result, Status.MAX_ITERATIONS, STILL_MOVES.format(most_steps))

    def downhill(self, plan: Plan) -> Array | None:
        """If a converged plan is a saddle, a direction in which to leave it."""
        iterate, result, layout = self.at(plan.point), plan.result, self.layout
        y, y_x = multipliers(layout, result.y_R, result.y_A), result.y_x.copy()
        y_x[layout.lam] += result.y_L[layout.pairs]
        hessian = curvature(self.problem, iterate.z, y)
        return None if hessian is None else self._convexifier.downhill(iterate, hessian, y, y_x)

    def solve(
        self, iterate: Iterate, term: Quadratic | None, start: Start | None, explores: bool = False, effort: float = 1.0
    ) -> Plan:
        """The LCQP about an iterate, with one more term in its cost. Read that cost as the plan's `objective`."""
        budget = self.budget.but(explores=explores, effort=effort) if explores or effort != 1 else self.budget
        if self._kept and not explores and (step := self._kept.solve(iterate, term, start, budget)):
            return step
        self.inner.load(iterate.subproblem(term))
        return self.inner.solve(start, budget)

    def convex_term(self, iterate: Iterate, start: Start | None) -> Quadratic | None:
        """The curvature of the cost and of the constraints, under the multipliers of `start`."""
        hessian = curvature(self.problem, iterate.z, self._multipliers(start), of_dynamics=False)
        return None if hessian is None else self._convexifier.clipped(iterate, hessian, 0.0)

    def at(self, point: Array) -> Iterate:
        if self.last is None or self.last.point is not point:
            self.last = Iterate(self.problem, self.layout, point, self._stencil)
        return self.last

    def is_enough(self, point: Array, answer: Array) -> bool:
        """Whether a subclass has no use for a further step."""
        return False

    def within_reach(self, point: Array, answer: Array) -> Array:
        """A subclass may know how far its linearisation holds."""
        return answer

    @functools.cached_property
    def sizes(self) -> Array:
        """The unit of each column of the stage vector. The first LCQP sets them for all."""
        signals, (now, _, u, _, before) = self.inner.units.signals, self.problem.columns
        self.cost_unit = self.inner.units.cost
        return np.concatenate(
            (signals[now], signals, signals[now.stop :][: u.stop - u.start][: before.stop - before.start])
        )

    @functools.cached_property
    def _convexifier(self) -> Convexifier:
        return Convexifier(self.problem, self.layout, self.sizes, self.cost_unit)

    def _least_prices(self, iterate: Iterate) -> Array:
        """Of violating each row, in the merit."""
        norms: Array = np.maximum((np.abs(iterate.jacobian[-1]) * self.sizes).max(axis=1), 1e-300)
        return TUNING.least_price * self.cost_unit / norms

    def _hessian(self, iterate: Iterate, control: StepControl, length: float) -> Quadratic | None:
        """The term that adds a convex curvature to the linearisation. `length` is that of the step before.

        While the steps are long, the curvature of the dynamics would hold a plan with pairs on a poor branch.
        """
        is_near, term = length < (TUNING.near_with_pairs if self.layout.lam.size else TUNING.near), None
        of_dynamics = is_near or not (self.layout.lam.size or self.budget.iterations)
        hessian = curvature(self.problem, iterate.z, control.y, of_dynamics)
        if hessian is not None and is_near:
            term = self._convexifier.newton(iterate, hessian, control.y, control.damping)
        if term is None and (hessian is not None or control.damping):
            term = self._convexifier.clipped(iterate, hessian, control.damping)
        return term

    def _multipliers(self, start: Start | None) -> Array:
        layout = self.layout
        y_R, y_A = (start and start.multipliers(layout.n_c, layout.n_A)) or (np.zeros(layout.n_c), np.zeros(layout.n_A))
        return multipliers(layout, y_R, y_A)

    def _give_way(
        self, elastic: ElasticSteps, iterate: Iterate, term: Quadratic | None, failed: Plan
    ) -> tuple[Array, Array] | None:
        """The step that violates an infeasible linearisation least, and its multipliers."""
        linear = iterate.subproblem(term)
        given = elastic.step(linear, failed, float(self._least_prices(iterate) @ iterate.violations))
        return given and (self.inner.transcription.at(linear).pack(*given[0].trajectories), given[1])

    def _begin(self, point: Array) -> Iterate:
        point, errors = self._within_bounds(point), []
        for nudge in TUNING.nudges:
            try:
                return self.at(point + nudge * self.inner.units.variables if nudge else point)
            except Undefined as error:
                errors.append(error)
        raise errors[0]

    def _within_bounds(self, point: Array) -> Array:
        point, layout, problem, x0 = point.copy(), self.layout, self.problem, self.problem.ocp.start
        for block, bounds in (layout.x, problem.x_bounds), (layout.u, problem.u_bounds):
            point[block] = np.minimum(np.maximum(point[block], bounds[0]), bounds[1])
        if x0 is not None:
            point[layout.x[0]] = np.where(np.isnan(x0), point[layout.x[0]], x0)
        point[layout.ends[1]] = point[layout.ends[0]] + problem.periodic.advance  # the merit does not count these rows
        if layout.u_prev.size and problem.ocp.u_prev is not None:
            point[layout.u_prev] = problem.ocp.u_prev
        return point

    def _move(self, point: Array, target: Array) -> Iterate:
        """To `target`, or as near to it as the functions are defined."""
        try:
            return self.at(target)
        except Undefined:
            return self.at(shortened(self.problem, self.layout, point, target))

    def _known(self, point: Array) -> Plan | None:
        distances = ((np.abs((point - each.point)[self.layout.stage] / self.sizes).max(), each) for each in self._found)
        return next((each for distance, each in distances if distance < TUNING.same), None)

    def _converged(self, step: Plan, length: float, control: StepControl) -> Plan | None:
        """The plan, if the LCQP's multipliers show the true problem to be stationary at its answer."""
        if length > TUNING.near:
            return None
        try:
            iterate = self.at(step.point)
        except Undefined:
            return None
        linear, units = iterate.tangent.problem, step.units.variables
        if worst_miss(self.problem, self.layout, step.point, step.choices, units, linear).ratio > TUNING.margin:
            return None
        is_still = length < TUNING.still and not control.damping  # as beside a kink, where slopes say little
        if not is_still and iterate.stationarity(step.result, units) > TUNING.stationary:
            return None
        result = revised(step.result, message=CONVERGED, objective=iterate.cost, **NO_PROOF)
        plan = Plan(Cost(self.problem, self.layout), result, step.start, step.units, linear=linear)
        if not plan.success:
            return None
        if step.choices is None:  # or else it lacks the cost of switching
            plan.cost = iterate.cost
        self._found.append(plan)
        return plan

    def _cut_short(self, iterate: Iterate, step: Plan) -> Plan:
        self.within_reach(iterate.point, step.point)
        result = revised(step.result, message=CUT_SHORT, **NO_PROOF)
        return Plan(Cost(self.problem, self.layout), result, step.start, step.units, converged=False)

    def _without_step(self, result: Result) -> Plan:
        if self.budget.is_late():
            return self._failure(result, Status.TIME_LIMIT, self.budget.time_out())
        message = f"{NO_STEP} The last one ended with {result.status}: {result.message}"
        return self._failure(result, Status.MAX_ITERATIONS, message)

    def _failure(self, result: Result, status: Status, message: str) -> Plan:
        return Plan(Cost(self.problem, self.layout), failure(result, status, message), None, self.inner.units)
