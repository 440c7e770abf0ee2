"""Solve an exact OCP: LCQPs give seeds, the outer loop improves them, and the replay has the last word."""

import math
from collections.abc import Iterator, Set
from typing import Any

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.base.errors import InputError
from lcsoc.control.exact.search import GAIN, Replay, Search, is_better
from lcsoc.control.exact.seeds import at_time, seeds
from lcsoc.control.exact.variables import Inputs, Seed
from lcsoc.control.planner import Planner
from lcsoc.control.solution import Solution
from lcsoc.control.verdict import UNKNOWN, checked
from lcsoc.models.ocp import OCP
from lcsoc.results.trajectory import Trajectory
from lcsoc.simulation.exact.integrator import Integrator
from lcsoc.solver.result import Residuals, Result, Status
from lcsoc.solver.run import Run
from lcsoc.solver.start import Start, Trust
from lcsoc.transcription.rows import NO_ROWS

MOST_UNKNOWNS = 3000  # each step of the outer loop takes the cube of their number


class ExactPlanner(Planner):
    """Its starts and results are points of the OCP's transcription, which also gives the constraints at the nodes."""

    kernel_packages = *Planner.kernel_packages, "lcsoc.simulation.exact"

    def __init__(self, ocp: OCP) -> None:
        if ocp.decisions:
            part = "u_levels" if ocp.u_levels else "a SwitchedSystem, whose steps are exact already"
            raise InputError(f'scheme="exact" is not offered with {part}. Leave scheme out, and check with replay().')
        if (unknowns := ocp.N * max(ocp.system.nu + 2 * len(ocp.path.soft), 1)) > MOST_UNKNOWNS:
            raise InputError(
                f'scheme="exact" on a system that switches is dense, and takes at most {MOST_UNKNOWNS:,} controls and '
                f'slacks over the horizon, but N = {ocp.N:,} gives {unknowns:,}. Take fewer steps, or scheme="euler".'
            )
        super().__init__(ocp)
        self._T = ocp.T  # of the last plan or the warm start
        self._integrator = Integrator(ocp.system, bool(ocp.disturbance.any()))

    def load(self, ocp: OCP, names: Set[str]) -> None:
        super().load(ocp, names)
        if self._integrator.system is not ocp.system or self._integrator.disturbed != ocp.disturbance.any():
            self._integrator = Integrator(ocp.system, bool(ocp.disturbance.any()))

    def start_from(self, warm_start: Any) -> Start | None:
        start = super().start_from(warm_start)
        if isinstance(warm_start, Trajectory) and self.ocp.T_range is not None:
            self._T = float(np.clip(np.ptp(warm_start.t), *self.ocp.T_range))
        is_exact = isinstance(warm_start, Solution) and warm_start.success and warm_start.history is not None
        return start and Start(start.x, Trust.TRUSTED if is_exact else Trust.CANDIDATE)

    def cost_of(self, x: Array, u: Array, lam: Array, choices: np.ndarray | None = None) -> float:
        plan = self._search(Seed(x, u, self._T)).replay(Inputs(x[0], u, self._T))
        return math.inf if plan is None else plan.cost

    def solve(self, run: Run, start: Start | None = None, explores: bool = True) -> Solution:
        if run.options.method == "global":
            raise InputError(
                'method="global" is not offered with scheme="exact" on a system that switches: no bound '
                'is known for the continuous problem. Raise effort instead, or use scheme="euler".'
            )
        best: Replay | None = None

        def has_plan(cost: float) -> bool:
            return best is not None and best.is_solved and best.cost <= cost

        for seed, is_trusted in self._seeds(run, start, explores, has_plan):
            search = self._search(seed)
            for plan in search.follow(seed, run, is_trusted):
                run.stats.stages.append("exact")
                plan = search.improve(plan, run, run.options.effort * (start.depth if start and is_trusted else 1))
                if best is None or is_better(plan, best, GAIN * search.unit):
                    best = plan
            if best is None:
                continue
            ceiling = math.inf if start is None or start.ceiling is None else start.ceiling
            if run.is_late() or (best.is_solved and is_trusted and best.cost <= ceiling):
                break
        if best is None:
            stop = search.obstacle
            status, message = (stop.status, stop.message) if stop else (Status.NUMERICAL_ERROR, "The cost overflows.")
            point = search.nodal.point(seed.x, seed.u, np.zeros((self.ocp.N, 0)))
            return self._solution(run, status, f"No plan could be replayed. {message}", point, None)
        point = best.program.nodal.point(best.run.x, best.inputs.u, best.run.lam)
        return self._solution(run, *self._verdict(best, run), point, best)

    def _timed(self, T: float) -> Planner:
        """For the units at this final time, since the longest of a range may only stand for no limit."""
        return self if self.ocp.T_range is None else Planner(at_time(self.ocp, T))

    def _search(self, seed: Seed) -> Search:
        transcription = self.transcription.changed(self.problem)
        return Search(transcription, self._integrator, seed, self._timed(seed.T).units())

    def _seeds(self, run: Run, start: Start | None, explores: bool, has_plan: Any) -> Iterator[tuple[Seed, bool]]:
        """Each with whether it spares the others."""
        if start is not None:
            x, u, _ = self.transcription.unpack(start.x)
            yield Seed(x, u, self._T), start.trust in (Trust.TRUSTED, Trust.LOCAL_ONLY)
            if start.trust is Trust.LOCAL_ONLY:
                return
        for seed in seeds(self.ocp, run, explores, has_plan):
            yield seed, False

    def _verdict(self, plan: Replay, run: Run) -> tuple[Status, str]:
        if plan.is_solved:
            return Status.SOLVED, "The replay keeps every constraint, and the plan is stationary for its modes."
        if run.is_late():
            return Status.TIME_LIMIT, f"Stopped at the time limit of {run.options.time_limit:g} s. Raise time_limit."
        if plan.is_feasible:
            return Status.MAX_ITERATIONS, (
                "The replay keeps every constraint, but the outer loop has not settled, so it may not be optimal. "
                "Check that the cost is bounded below; else try another N, or this plan as warm_start."
            )
        nodal = plan.program.nodal
        name, miss = nodal.worst(nodal.point(plan.run.x, plan.inputs.u, plan.run.lam), plan.program.start.path.stretch)
        advice = f"The nearest replay misses {name} by {miss:.3g}. Loosen that, or allow more time or steps."
        if plan.descent is None or not plan.descent[1].is_blocked:
            return Status.MAX_ITERATIONS, f"The outer loop has found no plan for the continuous system. {advice}"
        return Status.MAX_PENALTY, f"No sequence of modes that was tried has a plan; there may be none. {advice}"

    def _solution(self, run: Run, status: Status, message: str, point: Array, plan: Replay | None) -> Solution:
        ocp, layout, is_solved = self.ocp, self.transcription.layout, status is Status.SOLVED
        cost, miss, promise = math.inf, math.inf, math.inf
        if plan is not None:
            cost, self._T = plan.cost, plan.inputs.T
            miss = plan.program.nodal.worst(point, plan.program.start.path.stretch)[1]
            promise = promise if plan.descent is None else plan.descent[1].promise
            if ocp.T_range is not None:
                ocp = at_time(ocp, self._T)
        bound: Any = UNKNOWN
        multipliers = np.zeros(layout.n_A), np.zeros(layout.n_c), np.zeros(layout.n_c), np.zeros(layout.n)
        judged = "W" if is_solved else None, Residuals(miss, 0.0, promise, 0.0), bool(plan and plan.is_feasible)
        run.stats.time = run.elapsed()
        run.log(1, message)
        result = Result(status, message, point, cost, *multipliers, *judged, bound, bound, (), run.stats)
        replayed = self.problem.changed(ocp).replace(dynamics=NO_ROWS, gaps=NO_ROWS)  # which the replay has followed
        self.result = checked(self.transcription.at(replayed), result, self._timed(ocp.T).loaded.units)
        self.last = Start(point) if self.result.success else None
        solution = Solution(ocp, self.transcription.cost, self.result)
        solution.cost, solution.history = cost, plan and plan.run.history()
        return solution
