"""Algorithm 1 of Hall, Nurkanovic, Messerer and Diehl: a penalty homotopy, solved by convex steps.

The back ends see the problem in its frame, but the penalty and the tolerances are in the user's units.
"""

from collections import deque

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.solver.backends import make_back_end
from lcsoc.solver.kernels.data import Point
from lcsoc.solver.kernels.frame import Frame
from lcsoc.solver.operations.branches import settle, solve_relaxation
from lcsoc.solver.operations.moves import improve
from lcsoc.solver.operations.paths import describe, record
from lcsoc.solver.result import Status
from lcsoc.solver.run import Run, Stop
from lcsoc.solver.stacking import to_scipy
from lcsoc.solver.workspace import Workspace

PERTURBATION = 1e-6
SETTLED_STEPS = 10  # once so many iterates in a row are complementary, the finish does the rest exactly


def solve_lcqpow(space: Workspace, run: Run, in_frame: bool = False) -> None:
    """With `in_frame`, the penalty and the tolerances refer to the frame, not to the user's units."""
    options = run.options
    run.begin(f"Algorithm 1 on {options.qp_solver or 'native'}")
    loop = _Loop(space, run, in_frame)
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
        rho *= options.penalty_update_factor
        loop.perturb()
        if rho > options.max_penalty_parameter:
            raise Stop(
                Status.MAX_PENALTY,
                f"The penalty passed {options.max_penalty_parameter:g} with a complementarity of {loop.phi:.1e} "
                "left. Raise max_penalty_parameter, or try method='auto'.",
            )

    point = space.from_user(*space.to_user(loop.iterate._replace(y=loop.multipliers(rho)))).point
    if not settle(space, run, point, rounds=10):
        solve_relaxation(space, run)
        raise Stop(Status.NUMERICAL_ERROR, "The branch that the homotopy chose has no solution. Try method='auto'.")
    improve(space, run, point, depth=0)


class _Loop:
    """The iterate, with phi(x) = (Lx - lbL)'(Rx - lbR) and the merit function cost + rho phi."""

    def __init__(self, space: Workspace, run: Run, in_frame: bool) -> None:
        self.space, self.run, self.qp = space, run, space.qp
        pairs, frame = self.qp.pairs, space.frame
        scaling = self.units = Frame(frame.origin, frame.column**0, frame.row**0, 1.0) if in_frame else frame
        self.Q, self.C_transposed = to_scipy(self.qp.Q, len(self.qp.g)), space.C.T.tocsr()
        self.sides = space.C[: 2 * pairs]
        self.weight = scaling.cost / (scaling.row[:pairs] * scaling.row[pairs : 2 * pairs])
        self.back_end = make_back_end(run.options.qp_solver or "native", space, run)
        self.random = run.random()
        self.iterate = run.latest = Point.zeros(self.qp)
        self.x, self.y = self.iterate.x, self.iterate.y
        if run.guess is not None:
            self.x[:] = run.guess
        elif not in_frame:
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
        """Those of the LCQP: y_L = ybar_L - rho (Rx - lbR), and likewise y_R."""
        return self.y - rho * self.phi_by_row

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
        solution = self.back_end.solve(linear, self.x)
        if solution is None:
            solve_relaxation(self.space, run)
            message = "The back end failed on a convex QP. Try another qp_solver, or method='auto'."
            raise Stop(Status.NUMERICAL_ERROR, message)
        direction = solution[0] - self.x
        self.length = self._step_length(direction, linear, rho) if self.steps else 1.0  # the start may be infeasible
        self.x += self.length * direction
        self.y[:] = solution[1]
        self._measure()
        self.steps += 1
        self.complementary_steps = self.complementary_steps + 1 if self.is_complementary() else 0
        run.latest = self.iterate
        run.stats.iterations += 1
        run.stats.penalty = rho
        if run.options.store_steps or run.options.print_level:
            self.recorded = record(self.space, run, self.x, rho, self.length)

    def _step_length(self, direction: Array, linear: Array, rho: float) -> float:
        """The merit's exact minimiser in [0, 1]."""
        left, right = (self.sides @ direction).reshape(2, -1)
        penalty_curvature = 2 * rho * float(self.weight @ (left * right))
        if penalty_curvature <= 0:
            return 1.0
        bend = self.Q @ direction
        # An exact QP solution has a slope of at most -p'Qp; an inexact one must not stall the loop.
        slope = min(float(self.x @ bend + linear @ direction), -float(direction @ bend))
        return float(np.clip(-slope / (direction @ bend + penalty_curvature), 0.0, 1.0))

    def log_outer_step(self) -> None:
        if self.run.options.print_level == 1:
            print(describe(self.steps, self.recorded))
