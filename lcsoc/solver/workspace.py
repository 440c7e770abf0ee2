"""One problem, scaled and ordered, with the operations that every method is built from.

Kernels run in slices of a few milliseconds, so that the time limit and Ctrl-C get their turn. The size of a
slice depends on the problem alone, never on the clock, which keeps answers repeatable.
"""

import contextlib
import functools
import math
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from lcsoc.base.arrays import Array
from lcsoc.solver.kernels import active_set, homotopy, search
from lcsoc.solver.kernels.active_set import CUT_OFF, INFEASIBLE, OPTIMAL, UNBOUNDED, UNFINISHED, Workspace
from lcsoc.solver.kernels.barrier import Path
from lcsoc.solver.kernels.data import QP, Point
from lcsoc.solver.kernels.hot_start import read_working_set
from lcsoc.solver.kernels.ldl import Kkt
from lcsoc.solver.kernels.residuals import TOLERANCE
from lcsoc.solver.kernels.scaling import equilibrate, unscale
from lcsoc.solver.kernels.symbolic import analyse
from lcsoc.solver.result import Iterate, Status
from lcsoc.solver.run import Run, Stop
from lcsoc.solver.stacking import to_scipy

HOT_STEPS = 40  # a hot start that needs more is better served by interior steps
SLOW_GAIN = 5e-4  # of the cost, for each budget of work that a search spends
SLICE_WORK, FINISH_WORK = 5_000_000, 200_000_000


class Engine:
    """Holds the scaling, the ordering, the factors and all work space."""

    def __init__(self, given: QP, c0: float) -> None:
        self.given, self.c0 = given, c0
        self.qp, self.scaling = equilibrate(given)
        n, m = len(given.g), len(given.lower)
        pattern, slots, multiply_adds = analyse(self.qp)
        self.kkt = Kkt.prepare(self.qp, pattern, slots)
        self.work = Workspace.zeros(n, m, TOLERANCE / 2 * self.scaling.row.min(initial=1.0))
        self.search = search.Search.zeros(self.qp)
        # About the nanoseconds of one step: the currency of every budget.
        self.step_work = multiply_adds // (1 if len(pattern.updates) else 4) + 4 * len(pattern.row) + 10 * (n + m) + 200
        self.slice = max(1, SLICE_WORK // self.step_work)

    @property
    def objective(self) -> float:
        """Of the branch solved last."""
        return float(self.work.state["objective"])

    def user_objective(self, objective: float) -> float:
        return objective / self.scaling.cost + self.c0

    def magnitude(self, objective: float) -> float:
        """What a relative change of a scaled objective refers to: the user's value, scaled."""
        return abs(objective + self.scaling.cost * self.c0)

    def to_user(self, point: Point) -> tuple[Array, Array]:
        x, y = np.empty(len(point.x)), np.empty(len(point.y))
        unscale(self.given, self.scaling, point, x, y)
        return x, y

    def from_user(self, x: Array, y: Array | None) -> Point:
        """The inverse of `to_user`, with the branch and the working set read off the point."""
        scaling = self.scaling
        return self.point_near(x / scaling.column, None if y is None else y * scaling.cost / scaling.row)

    def point_near(self, x: Array, y: Array | None) -> Point:
        """Read the branch and the working set off a point in scaled units."""
        point = Point.zeros(self.qp)
        point.x[:], point.y[:] = x.clip(-1e50, 1e50), 0.0 if y is None else y
        read_working_set(self.qp, point, self.work.Cx, self.work.gradient)
        return point

    @functools.cached_property
    def path(self) -> Path:
        return Path.zeros(len(self.qp.g), len(self.qp.lower))

    @functools.cached_property
    def C(self) -> sp.csr_array:
        return to_scipy(self.qp.C, len(self.qp.g))

    @contextlib.contextmanager
    def linear_term(self, g: Array | float) -> Iterator[None]:
        """Solve with another g for a while."""
        original = self.qp.g.copy()
        try:
            self.qp.g[:] = g
            yield
        finally:
            self.qp.g[:] = original

    def follow(self, run: Run, point: Point, weight: float, smooth: bool = False, jitter: float = 1e-3) -> bool:
        """Follow a homotopy from `point.x` to a guess of the branch. Return whether it arrived."""
        state, options = self.path.state, run.options
        state["weight"], state["smooth"], state["steps"] = weight, smooth, 0
        state["max_rho"] = options.max_penalty_parameter * (weight if smooth else 1.0)
        factors = _jitter(options.seed, len(run.stats.stages), jitter)
        watched = weight > 0 and (options.store_steps or options.print_level >= 2)
        outcome, run.latest = homotopy.RUNNING, point
        while outcome == homotopy.RUNNING:
            run.check_clock()
            before = int(state["steps"])
            steps = 1 if watched else min(self.slice, options.max_iterations + 1 - before if weight else 100)
            outcome = homotopy.follow(self.qp, self.kkt, point, self.path, factors, steps)
            if weight > 0:
                run.stats.iterations += int(state["steps"]) - before
                run.stats.penalty = float(state["rho"])
                if watched and outcome == homotopy.RUNNING:
                    self.record(run, point.x, run.stats.penalty, float(state["length"]))
                if state["steps"] > options.max_iterations:
                    raise Stop(
                        Status.MAX_ITERATIONS,
                        f"Stopped after {options.max_iterations} steps. Raise max_iterations.",
                    )
        if (
            not np.abs(point.x).max() + 1e-9 * np.abs(point.y).sum() < active_set.HUGE
        ):  # diverged, as on an unbounded branch
            point.x[:] = point.y[:] = 0.0
        return outcome == homotopy.ARRIVED

    def record(self, run: Run, x: Array, penalty: float, step_length: float) -> Iterate:
        """Store and print one iterate, as the options ask."""
        qp, pairs = self.qp, self.qp.pairs
        left, right = ((self.C @ x - qp.lower) / self.scaling.row)[: 2 * pairs].reshape(2, -1)
        objective = self.user_objective(float(x @ (to_scipy(qp.Q, len(x)) @ x / 2 + qp.g)))
        iterate = Iterate(x * self.scaling.column, objective, penalty, float(left @ right), step_length)
        if run.options.store_steps:
            run.stats.steps.append(iterate)
        run.log(2, describe(run.stats.iterations, iterate))
        return iterate

    def solve_hot(self, run: Run, point: Point, steps: int = HOT_STEPS, cutoff: float = math.inf) -> int:
        """Solve the branch of `point` by the active-set method alone."""
        outcome, done = UNFINISHED, 0
        while outcome == UNFINISHED and done < steps:
            run.check_clock()
            now = min(self.slice, steps - done)
            outcome = active_set.solve_branch(self.qp, self.kkt, point, self.work, cutoff, 0.0, now, done)
            done += now
        return outcome

    def solve_cold(self, run: Run, point: Point, cutoff: float = math.inf) -> int:
        """Solve the branch of `point` by interior steps, and finish on the active set."""
        point.x[:] = 0.0
        self.follow(run, point, weight=0.0)
        steps = 60 + min(140 + len(point.y), 1140, FINISH_WORK // self.step_work)
        return self.solve_hot(run, point, steps, cutoff)

    def solve_convex(self, run: Run, point: Point, cutoff: float = math.inf) -> int:
        outcome = self.solve_hot(run, point, HOT_STEPS, cutoff)
        return self.solve_cold(run, point, cutoff) if outcome == UNFINISHED else outcome

    def refine(self, point: Point) -> Point:
        """Take a branch's optimum to the last digit, for units that make small errors look large."""
        refined = point.copy()
        self.work.state["strictness"] = 1e4
        try:
            outcome = active_set.solve_branch(self.qp, self.kkt, refined, self.work, math.inf, 0.0, HOT_STEPS, 0)
        finally:
            self.work.state["strictness"] = 0.0
        return refined if outcome == OPTIMAL else point

    def settle(self, run: Run, point: Point, rounds: int, hot_only: bool = False) -> bool:
        """Solve the branch of `point`. While it is infeasible, flip the pairs that the multipliers blame."""
        pairs, run.latest = self.qp.pairs, point
        # The dual value of an infeasible branch passes this long before its proof is complete.
        hopeless = 1e4 * len(point.x) * max(1.0, float(point.x.dot(point.x)))
        for _ in range(rounds):
            start = point.x.copy()
            outcome = (
                self.solve_hot(run, point, HOT_STEPS // 2, hopeless)
                if hot_only
                else self.solve_convex(run, point, hopeless)
            )
            if outcome == OPTIMAL:
                return True
            if outcome == UNBOUNDED:
                self.stop_if_feasible(run, point)
            if outcome not in (INFEASIBLE, CUT_OFF) or pairs == 0:
                break
            held = np.arange(pairs) + pairs * point.held.astype(int)
            pull = point.y[held] / np.abs(point.y).max()
            flips = (pull < -1e-6) & (point.y[(held + pairs) % (2 * pairs)] > 1e-6 * np.abs(point.y).max())
            if pull.min() >= -1e-6:
                break
            point.held[flips if flips.any() else pull.argmin()] ^= 1
            point.x[:], point.y[:] = start, 0.0
        point.x[:], point.y[:] = start, 0.0
        return False

    def improve(self, run: Run, point: Point, patience: int, steps: int, work: float = math.inf) -> float:
        """Pivot and flip from the branch solved last, and offer the point to the run. Return its objective.

        Past `work`, the search goes on only while it gains quickly.
        """
        state, outcome, done = self.search.state, search.RUNNING, 0
        first = objective = self.objective
        run.offer(point, objective)
        while outcome == search.RUNNING and done < steps:
            spent = done * self.step_work / work
            if spent > 1 and first - objective < SLOW_GAIN * spent * self.magnitude(first):
                break
            if done:
                run.check_clock()
            now = min(self.slice, steps - done)
            outcome = search.improve(self.qp, self.kkt, point, self.work, self.search, patience, now, done)
            done, objective = int(state["steps"]), float(state["objective"])
            run.offer(point, objective)
        run.stats.moves += int(state["moves"])
        if outcome == search.GLOBAL:
            run.lower_bound = objective
        elif outcome == search.FOUND_RAY:
            self.stop_if_feasible(run, self.search.trial.copy())
        return objective

    def stop_if_feasible(self, run: Run, point: Point) -> int:
        """The branch of `point` has a ray of descent, so one feasible point on it proves UNBOUNDED."""
        with self.linear_term(0.0):
            outcome = self.solve_cold(run, point)
        if outcome == OPTIMAL:
            run.best, run.latest, run.lower_bound = None, point, -math.inf
            message = "The cost falls without limit along a feasible ray from x. Add bounds, or weight in Q."
            raise Stop(Status.UNBOUNDED, message)
        return outcome

    def solve_relaxation(self, run: Run) -> Point:
        """Solve without complementarity, for a lower bound and a start; stop if that is infeasible."""
        point, latest = Point.zeros(self.qp), run.latest
        outcome = self.solve_cold(run, point)
        if outcome == INFEASIBLE:
            message = "The linear constraints contradict each other, even without complementarity."
            raise Stop(Status.INFEASIBLE, message, self.work.step[len(point.x) :].copy())
        run.latest = latest or point
        if outcome != OPTIMAL:
            return Point.zeros(self.qp)
        run.lower_bound = max(run.lower_bound, self.objective)
        return point


def describe(count: int, iterate: Iterate) -> str:
    return (
        f"{count:5d}  objective {iterate.objective:15.8e}  complementarity {iterate.complementarity:9.2e}"
        f"  penalty {iterate.penalty:8.2e}  step {iterate.step_length:5.3f}"
    )


@functools.lru_cache(maxsize=256)
def _jitter(seed: int, stage: int, spread: float) -> Array:
    """Random factors near 1. Their count is prime, so that they do not repeat with the stages of a horizon."""
    return np.exp(spread * np.random.default_rng([seed, stage]).standard_normal(251))
