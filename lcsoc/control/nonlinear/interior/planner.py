"""Plan for a problem without pairs or choices: by interior steps from cold, and by the SQP from a hot start."""

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.base.errors import InputError
from lcsoc.control.guess import complete, resample
from lcsoc.control.nonlinear.guesses import EARLY, LATE, NEVER, line, loop
from lcsoc.control.nonlinear.interior.barrier import Barrier, Ending, fineness
from lcsoc.control.nonlinear.interior.last_resort import solved_by_ipopt
from lcsoc.control.nonlinear.interior.program import Program
from lcsoc.control.nonlinear.interior.sizes import units_of
from lcsoc.control.nonlinear.planner import Relinearise, better, no_worse_than, suffices
from lcsoc.control.nonlinear.sqp import CONVERGED
from lcsoc.control.nonlinear.tuning import TUNING
from lcsoc.control.plan import Plan, Units, result_at
from lcsoc.control.planner import Planner, Wrapper
from lcsoc.models.ocp import at_time
from lcsoc.results.trajectory import Trajectory
from lcsoc.solver.budget import Budget
from lcsoc.solver.result import Residuals, Status, revised
from lcsoc.solver.start import Start, Trust
from lcsoc.transcription.layout import Layout
from lcsoc.transcription.stages import StageProblem
from lcsoc.transcription.transcribe import Cost

OUTGROWN = 300.0  # units: a signal that ranges so widely was given too small a one
COARSE_STEPS, COARSENING = 50, 4  # the fewest steps of a coarser grid, and the factor between two grids
REFINING_MU = 1e-4  # the first barrier parameter on the finer one
SHORTER = 0.4  # of the best plan's T: where another run begins
BY_IPOPT = " IPOPT found it, as the last resort."
NO_PLAN = (
    "No plan was found, but a local method proves nothing. Check that the limits and the target can be met{}, or give "
    "a warm_start."
)


class InteriorStart(Wrapper):
    """Its problem may have a free final time, which is then one more variable."""

    def __init__(self, problem: StageProblem, planner_for: Callable[[StageProblem], Planner]) -> None:
        self._source, self._planner_for = problem, planner_for
        self._time = next(_first_times(problem))

    @functools.cached_property
    def inner(self) -> Relinearise:  # type: ignore[override]
        """Most cold solves need no LCQP at all."""
        return Relinearise(_at(self._source, self._time), self._planner_for)

    def load(self, problem: StageProblem) -> None:
        self._source = problem
        self.inner.load(problem)

    def start_from(self, warm_start: Any) -> Start | None:
        if isinstance(warm_start, Trajectory) and (times := self._source.ocp.T_range):
            self._time = float(np.clip(np.ptp(warm_start.t), *times))
        return None if warm_start is None else self.inner.start_from(warm_start)

    def solve(self, start: Start | None, budget: Budget) -> Plan:
        best, is_free = None, self._source.ocp.T_range is not None
        if budget.iterations:
            return self.inner.solve(start, budget)
        if start is not None and not is_free and (start.y is not None or start.trust is not Trust.CHECKED):
            best = self.inner.solve(start.trusting(Trust.LOCAL_ONLY), budget)
            if suffices(start, best) or budget.is_late():
                return best
        runs = _Runs(_at(self._source, self._time), self._source, budget, best)
        if start is not None and not (best and best.success):
            runs.descend(start.x, TUNING.warm_mu)
        runs.from_guesses()
        for T in _first_times(self._source):
            if not runs.best.success and self._time != T and not budget.is_late():
                runs = _Runs(_at(self._source, T), self._source, budget, None)
                runs.from_guesses()
        best = runs.best
        if not best.success and budget.retry_on_failure and not budget.is_late():
            best = self._as_last_resort(runs, budget)
        budget.stats.time = budget.elapsed()
        return best if start is None else no_worse_than(self.inner, start, best, budget)

    def _as_last_resort(self, runs: "_Runs", budget: Budget) -> Plan:
        """The SQP gets past kinks and singular points, at which Newton's steps do not settle."""
        if self._source.ocp.T_range is None:
            for start in Start(runs.best.point, Trust.LOCAL_ONLY), None:
                plan = self.inner.solve(start, budget)
                if budget.is_late():
                    return plan
                if plan.success:
                    return runs.finished(plan)
            runs.best = plan if plan.result.feasible or plan.status is Status.NUMERICAL_ERROR else runs.best
        if budget.may_call_ipopt:
            _Runs(_at(self._source, self._time), self._source, budget, None).by_ipopt(runs)
        return runs.best


def _at(source: StageProblem, T: float) -> StageProblem:
    return source.changed(at_time(source.ocp, T)) if source.ocp.T_range else source


def _first_times(problem: StageProblem) -> Iterator[float]:
    """Where T begins. Either end of its range may only stand for no limit."""
    shortest, longest = problem.ocp.T_range or (problem.ocp.T, problem.ocp.T)
    for share in TUNING.first_times if shortest < longest else [0.0]:
        yield shortest * (longest / shortest) ** share


class _Runs:
    """Those of the interior method about one horizon, and the best plan that they have given."""

    def __init__(self, problem: StageProblem, source: StageProblem, budget: Budget, best: Plan | None) -> None:
        self.problem, self._source, self._budget, self._best, self.layout = (
            problem,
            source,
            budget,
            best,
            Layout(problem),
        )
        times = source.ocp.T_range
        self._barrier = Barrier(
            Program(problem, self.layout, None if times is None else np.divide(times, problem.ocp.T))
        )
        self._first = self._point(*line(problem.ocp, LATE))
        self._units, self._random = units_of(self._barrier, self._first), np.random.default_rng(0)
        self._known: Array | None = None

    @property
    def best(self) -> Plan:
        assert self._best is not None
        return self._best

    @best.setter
    def best(self, plan: Plan) -> None:
        self._best = plan

    def from_guesses(self) -> None:
        """A problem that has shown no negative curvature has one minimum, for all that a local method can tell."""
        ocp, effort = self.problem.ocp, self._budget.options.effort
        if self._from_coarser_grid() and effort <= 1:
            return
        first = self.descend(self._first)
        patience = int(TUNING.second_run * (first.evaluations + 10)) if self.best.success else None
        guesses = [lambda: line(ocp, NEVER), lambda: line(ocp, EARLY)]
        wanted = (effort >= 1 and not first.was_convex) + 2 * (effort > 1)
        for count, guess in enumerate(guesses):
            if self._budget.is_late() or (self.best.success and count >= wanted):
                break
            if not np.array_equal(point := self._point(*guess()), self._first):
                self.descend(point, most=patience)
        if not self.best.success and not self._budget.is_late():  # a roll-out holds the equations from the start
            self.descend(self._point(*complete({}, ocp)), TUNING.warm_mu)
        if ocp.periodic is not None and (wanted or not self.best.success):
            self._from_loops()
        if self._source.ocp.T_range and ocp.time_weight > 0 and wanted:
            self._from_shorter_times(patience)
        for _ in range(math.floor(effort) - 1):
            self.descend(self._nudged(self._first, TUNING.escape))

    def _from_loops(self) -> None:
        sizes = self._units[np.append(self.layout.x[-1], self.layout.u[0])]
        for turns in TUNING.loops * max(math.floor(self._budget.options.effort), 1):
            if not self._budget.is_late():
                self.descend(self._point(*loop(self.problem.ocp, sizes, turns, self._random)))

    def _from_shorter_times(self, patience: int | None) -> None:
        """A plan that began with too much time may have spent it on loops, which no local step undoes."""
        before, point = None, self._first.copy()
        while self.best.success and self.best is not before and not self._budget.is_late():
            before = self.best
            point[-1] = SHORTER * before.problem.ocp.T / self.problem.ocp.T
            self.descend(point, most=patience)

    def _from_coarser_grid(self) -> bool:
        """Far from a plan, the count of steps grows with N. Return whether the plan of a coarser grid led to one."""
        ocp = self.problem.ocp
        if ocp.system.dt or ocp.N < COARSENING * COARSE_STEPS:
            return False
        try:
            source = StageProblem(self._source.ocp.replace(N=max(COARSE_STEPS, ocp.N // COARSENING)))
        except InputError:  # it has data for each step
            return False
        coarse = _Runs(_at(source, ocp.T), source, self._budget, None)
        coarse.from_guesses()
        if not coarse.best.success:
            return False
        plan = coarse.best.solution()
        point = self._point(*resample(plan, ocp))
        point[self.layout.n :] = plan.T / ocp.T
        return self.descend(point, REFINING_MU).has_converged

    def descend(self, point: Array, mu: float = TUNING.mu, most: int | None = None) -> Ending:
        """One run, and more from beside its end if that is a saddle. A nudge breaks the symmetry of the guess."""
        point, size = np.append(point, 1.0)[: len(self._units)], min(TUNING.nudge, mu)
        size *= fineness(self.problem.N) ** 2  # it disturbs a second derivative in time
        self._budget.begin("interior steps")
        if mu in (TUNING.warm_mu, REFINING_MU):  # a warm start or a roll-out may range far wider than the first guess
            self._units = units_of(self._barrier, point)
        for _ in range(TUNING.escapes):
            end = self._barrier.run(self._nudged(point, size), self._units, self._budget, mu, most, self._known)
            if end.has_converged and self._has_outgrown_units(end.x):  # in which any point may look stationary
                self._units = np.maximum(self._units, units_of(self._barrier, end.x))
                end = self._barrier.run(end.x, self._units, self._budget, TUNING.warm_mu, None, None)
            if not end.has_merged:
                self._best = better(self._best, plan := self._plan(end))
                self._known = end.x if plan is self._best and plan.success and end.is_convex else self._known
            if end.is_convex or not end.has_converged:
                break
            point, size = end.x, TUNING.escape
        return end

    def finished(self, plan: Plan) -> Plan:
        """A plan of the SQP, or a better one beside it. Units from a failed run may have let it stop early."""
        self._best, self._units = plan, units_of(self._barrier, plan.point)
        self.descend(plan.point, TUNING.finishing_mu)
        return self.best

    def by_ipopt(self, others: "_Runs") -> None:
        program = self._barrier.program
        self._budget.begin("IPOPT")
        for guess in self._point(*line(self.problem.ocp, NEVER)), self._first:
            if (point := solved_by_ipopt(program, guess, self._budget)) is not None:
                self._units = np.maximum(self._units, units_of(self._barrier, point))
                self.descend(point, TUNING.finishing_mu)
                if self.best.success:
                    others.best = self.best.weakened(message=self.best.result.message + BY_IPOPT)
                    return

    def _has_outgrown_units(self, point: Array) -> bool:
        return bool(np.ptp((point / self._units)[self.layout.stage], axis=0).max() > OUTGROWN)

    def _point(self, x: Array, u: Array, lam: Array) -> Array:
        point, layout = np.ones(self._barrier.program.bounds.shape[1]), self.layout
        point[layout.x], point[layout.u], point[layout.slack] = x, u, 0.0
        point[layout.u_prev] = u[0, : layout.u_prev.size]
        return point

    def _nudged(self, point: Array, size: float) -> Array:
        return point + size * self._units * self._random.uniform(-1, 1, len(point))

    def _plan(self, end: Ending) -> Plan:
        problem, layout, budget, times = self.problem, self.layout, self._budget, self._source.ocp.T_range
        if times is not None:
            T = float(np.clip(problem.ocp.T * end.x[-1], *times))
            problem = self._source.changed(at_time(self._source.ocp, T))
        point, units = end.x[: layout.n], Units(layout, self._units[: layout.n], end.cost_unit)
        if not end.has_converged:
            status, message = Status.MAX_ITERATIONS, NO_PLAN.format(" within this range of T" * bool(times))
            if budget.is_late():
                status, message = Status.TIME_LIMIT, budget.time_out()
            result = revised(result_at(layout, point, status, message, budget.stats), feasible=end.evaluations > 0)
            return Plan(Cost(problem, layout), result, None, units)
        result = result_at(layout, point, Status.SOLVED, CONVERGED, budget.stats)
        rows = np.hstack((layout.dynamics, layout.constraints))
        result.y_A[rows], result.y_A[layout.periodic] = end.y[:, : rows.shape[1]], end.y[-1, rows.shape[1] :]
        found = {"y_x": end.y_x[: layout.n], "residuals": Residuals(0.0, 0.0, end.stationarity, 0.0)}
        result = revised(result, objective=end.cost, stationarity="S", feasible=True, **found)
        return Plan(Cost(problem, layout), result, Start(point, Trust.TRUSTED), units)
