"""Algorithm 1 of Hall, Nurkanovic, Messerer and Diehl: a penalty homotopy, solved by convex steps.

The back ends get the scaled problem, but the penalty and the tolerances are in the user's units.
"""

from collections import deque

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.solver.backends import Native, QpSolution, make_back_end
from lcsoc.solver.kernels.active_set import Branch
from lcsoc.solver.kernels.data import Point
from lcsoc.solver.kernels.scaling import Scaling
from lcsoc.solver.operations.branches import settle, solve_hot, solve_relaxation
from lcsoc.solver.operations.moves import improve
from lcsoc.solver.operations.paths import describe, record
from lcsoc.solver.result import Status
from lcsoc.solver.run import Run, Stop
from lcsoc.solver.stacking import to_scipy
from lcsoc.solver.workspace import Workspace

PERTURBATION = 1e-6
SETTLED_STEPS = 10  # once so many iterates in a row are complementary, the finish does the rest exactly

# For inexact QPs. A share is of the cost's magnitude.
ERROR = 0.005  # the share by which a QP's answer may miss its optimum, for each burst that has been spent on it
MOST_BURSTS = 40  # then ADMM has stalled, and the active set solves that QP
LOOSE_STEPS = 20  # after so many at one penalty, the QPs are solved in full, so that the inner loop converges
NEARLY_COMPLEMENTARY = 0.02  # the share of the penalty term below which the finish is tried
SEARCH_DEPTH = 0.25  # the finish searches, as inexact QPs can leave a switch a step away from its place


def solve_lcqpow(space: Workspace, run: Run, in_scaled_units: bool = False) -> None:
    """With `in_scaled_units`, the penalty and the tolerances are in scaled units, not in the user's."""
    options = run.options
    run.begin(f"Algorithm 1 on {options.qp_solver or 'native'}")
    loop = (_InexactLoop if options.qp_solver == "osqp" else _Loop)(space, run, in_scaled_units)
    if options.solve_zero_penalty_first:
        loop.step(0.0)

    rho = options.initial_penalty_parameter
    while True:
        recent: deque[float] = deque(maxlen=options.n_dynamic_penalty)
        while not loop.is_stationary(rho) and loop.complementary_steps < SETTLED_STEPS:
            recent.append(loop.phi)
            loop.step(rho)
            stagnates = 0 < len(recent) == recent.maxlen and loop.phi > options.eta_dynamic_penalty * max(recent)
            if stagnates and not loop.is_complementary():
                break
        loop.log_outer_step()
        if loop.is_complementary():
            break
        if (point := loop.finish_early(rho)) is not None:
            improve(space, run, point, loop.search_depth)
            return
        rho *= options.penalty_update_factor
        loop.perturb()
        if rho > options.max_penalty_parameter:
            raise Stop(
                Status.MAX_PENALTY,
                f"The penalty passed {options.max_penalty_parameter:g} with a complementarity of {loop.phi:.1e} "
                "left. Raise max_penalty_parameter, or try method='auto'.",
            )

    point = loop.on_branch(rho)
    if not settle(space, run, point, rounds=10):
        solve_relaxation(space, run)
        raise Stop(Status.NUMERICAL_ERROR, "The branch that the homotopy chose has no solution. Try method='auto'.")
    improve(space, run, point, loop.search_depth)


class _Loop:
    """The iterate, with phi(x) = (Lx - lbL)'(Rx - lbR) and the merit function cost + rho phi."""

    search_depth = 0.0  # the finish only pivots

    def __init__(self, space: Workspace, run: Run, in_scaled_units: bool) -> None:
        self.space, self.run, self.qp = space, run, space.qp
        pairs, scaling = self.qp.pairs, space.scaling
        scaling = self.units = (
            Scaling(scaling.origin, scaling.column**0, scaling.row**0, 1.0) if in_scaled_units else scaling
        )
        self.Q, self.C_transposed = to_scipy(self.qp.Q, len(self.qp.g)), space.C.T.tocsr()
        self.sides = space.C[: 2 * pairs]
        self.weight = scaling.cost / (scaling.row[:pairs] * scaling.row[pairs : 2 * pairs])
        self.back_end = make_back_end(run.options.qp_solver or "native", space, run)
        self.random = run.random()
        self.iterate = run.latest = Point.zeros(self.qp)
        self.x, self.y = self.iterate.x, self.iterate.y
        if run.guess is not None:
            self.x[:] = run.guess
        elif not in_scaled_units:
            self.x[:] = -scaling.origin / scaling.column
        self.steps, self.length = 0, 0.0
        self.complementary_steps = 0  # in a row
        self.perturb()

    def perturb(self) -> None:
        """Tilt the penalty's gradient at random, to leave a path of saddle points.

        A relative tilt cannot make a QP unbounded. It lasts for one inner loop, so that the loop can converge.
        """
        self.perturbation = 1.0 + PERTURBATION * self.random.uniform(-1.0, 1.0, (2, self.qp.pairs))
        self._measure()

    def _measure(self) -> None:
        """phi comes from the slacks, since the expanded quadratic cancels."""
        self.slacks = (self.sides @ self.x - self.qp.lower[: 2 * self.qp.pairs]).reshape(2, -1)
        self.phi = float(self.weight @ np.prod(np.maximum(self.slacks, 0.0), axis=0)) / self.units.cost
        self.phi_by_row = np.zeros(len(self.y))
        self.phi_by_row[: 2 * self.qp.pairs] = (self.weight * self.slacks[::-1] * self.perturbation).ravel()

    def multipliers(self, rho: float) -> Array:
        """The multipliers of the LCQP: y_L = ybar_L - rho (Rx - lbR), and likewise y_R."""
        return self.y - rho * self.phi_by_row

    def on_branch(self, rho: float) -> Point:
        """A copy of the iterate, with the nearest branch and its working set."""
        return self.space.from_user(*self.space.to_user(self.iterate._replace(y=self.multipliers(rho)))).point

    def finish_early(self, rho: float) -> Point | None:
        """The optimum of a branch at which to end, though the iterate is not complementary. The paper has none."""
        return None

    def _stationarity_tolerance(self) -> Array:
        """The user's tolerance for each variable, but no finer than the back end can deliver."""
        scaling = self.units
        floor = self.back_end.accuracy * max(1.0, np.abs(self.y).max(initial=0.0))
        return np.maximum(self.run.options.stationarity_tolerance * scaling.cost * scaling.column, floor)

    def is_stationary(self, rho: float) -> bool:
        residual = self.Q @ self.x + self.qp.g - self.C_transposed @ self.multipliers(rho)
        return self.steps > 0 and bool((np.abs(residual) <= self._stationarity_tolerance()).all())

    def is_complementary(self) -> bool:
        noise = self.back_end.accuracy * max(1.0, np.abs(self.x).max())
        return self.phi <= self.run.options.complementarity_tolerance or self.slacks.min(axis=0).max() <= noise

    def step(self, rho: float) -> None:
        """Solve the QP with phi linearised at x, and move towards its solution as far as the merit falls."""
        run = self.run
        run.check_clock()
        if self.steps >= run.options.max_iterations:
            message = f"Stopped after {self.steps} QPs. Raise max_iterations, or try method='auto'."
            raise Stop(Status.MAX_ITERATIONS, message)
        linear = self.qp.g + rho * (self.C_transposed @ self.phi_by_row)
        solution = self._solve_qp(linear)
        if solution is None:
            solve_relaxation(self.space, run)
            message = "The back end failed on a convex QP. Try another qp_solver, or method='auto'."
            raise Stop(Status.NUMERICAL_ERROR, message)
        direction = solution.x - self.x
        self.y[:] = solution.y
        self.length = self._step_length(direction, linear, rho) if self.steps else 1.0  # the start may be infeasible
        self.x += self.length * direction
        self._measure()
        self.steps += 1
        self.complementary_steps = self.complementary_steps + 1 if self.is_complementary() else 0
        run.latest = self.iterate
        run.stats.iterations += 1
        run.stats.penalty = rho
        if run.options.store_steps or run.options.print_level:
            self.recorded = record(self.space, run, self.x, rho, self.length)

    def _solve_qp(self, linear: Array) -> QpSolution | None:
        return self.back_end.solve(linear, self.x)

    def _step_length(self, direction: Array, linear: Array, rho: float) -> float:
        """The merit's exact minimiser in [0, 1]."""
        left, right = (self.sides @ direction).reshape(2, -1)
        penalty_curvature = 2 * rho * float(self.weight @ (left * right))
        if penalty_curvature <= 0:
            return 1.0
        bend = self.Q @ direction
        slope = self._slope(direction, bend, linear)
        return float(np.clip(-slope / (direction @ bend + penalty_curvature), 0.0, 1.0))

    def _slope(self, direction: Array, bend: Array, linear: Array) -> float:
        """The slope of the merit along p. An exact QP solution has at most -p'Qp; rounding must not stall the loop."""
        return min(float(self.x @ bend + linear @ direction), -float(direction @ bend))

    def log_outer_step(self) -> None:
        if self.run.options.print_level == 1:
            print(describe(self.steps, self.recorded))


class _InexactLoop(_Loop):
    """The loop for ADMM, which nears a QP's solution quickly and reaches it slowly. Iterates are a bit infeasible."""

    def __init__(self, space: Workspace, run: Run, in_scaled_units: bool) -> None:
        super().__init__(space, run, in_scaled_units)
        self.exact = Native(space, run)
        self.search_depth = SEARCH_DEPTH if run.options.effort else 0.0

    def perturb(self) -> None:
        self.first_step = self.steps  # at this penalty
        super().perturb()

    def _measure(self) -> None:
        """A negative slack would reward the other side of its pair for growing."""
        super()._measure()
        np.maximum(self.phi_by_row, 0.0, out=self.phi_by_row)

    def _cost(self, x: Array) -> float:
        return float(x @ (self.Q @ x / 2 + self.qp.g))

    def _share(self) -> float:
        """Zero where only convergence can end an inner loop."""
        if self.run.options.n_dynamic_penalty == 0 or self.steps - self.first_step >= LOOSE_STEPS:
            return 0.0
        return ERROR

    def _solve_qp(self, linear: Array) -> QpSolution | None:
        """Solve until the error is a small share of the cost. The larger the penalty, the more digits that takes."""
        share = self._share()
        for bursts in range(1, MOST_BURSTS + 1):
            solution = super()._solve_qp(linear)
            if solution is None or solution.is_finished or self.run.is_late():
                return solution
            allowed = bursts * share * self.space.magnitude(self._cost(solution.x))
            if self._error(solution.x, solution.y, linear) <= allowed:
                return solution
        return self.exact.solve(linear, self.x)

    def _error(self, x: Array, y: Array, linear: Array) -> float:
        """What the residuals are worth in the QP's objective: |y|'|Cx - bound| + |Qx + linear - C'y|'|step|."""
        rows = np.flatnonzero(np.abs(y) > self.back_end.accuracy)
        bounds = np.where(y > 0, self.qp.lower, self.qp.upper)[rows]
        primal, dual = (self.space.C @ x)[rows] - bounds, self.Q @ x + linear - self.C_transposed @ y
        return float(np.abs(y[rows] * primal).sum() + np.abs(dual * (x - self.x)).sum())

    def _slope(self, direction: Array, bend: Array, linear: Array) -> float:
        """-p'Qp - |y|'|Cp|, which is the merit's slope if the QP is exact and x feasible.

        An infeasible x costs too little, so that by the merit itself no step from it would seem to gain.
        """
        if self._share() == 0.0:
            return super()._slope(direction, bend, linear)
        return -float(direction @ bend + np.abs(self.y) @ np.abs(self.space.C @ direction))

    def finish_early(self, rho: float) -> Point | None:
        """The nearest branch's optimum has no penalty. If it costs less than the merit, it is the better iterate."""
        space, cost, penalty = self.space, self._cost(self.x), rho * self.phi * self.units.cost
        if penalty > NEARLY_COMPLEMENTARY * space.magnitude(cost):
            return None
        Cx, point = space.C @ self.x, self.on_branch(rho)
        merit = cost + penalty + float(self.y @ (Cx.clip(self.qp.lower, self.qp.upper) - Cx))
        is_better = solve_hot(space, self.run, point, cutoff=merit) == Branch.OPTIMAL and space.objective <= merit
        return point if is_better else None
