"""Solve an exact OCP: LCQPs give seeds, the outer loop improves them, and the replay has the last word."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.base.errors import InputError
from lcsoc.control.exact.search import GAIN, OuterLoop, Replay, is_better
from lcsoc.control.exact.seeds import seeds
from lcsoc.control.exact.variables import Seed
from lcsoc.control.lcqp_planner import LcqpPlanner
from lcsoc.control.plan import Plan, Units, result_at
from lcsoc.control.planner import Wrapper
from lcsoc.control.solution import Solution
from lcsoc.models.ocp import at_time
from lcsoc.results.trajectory import Trajectory
from lcsoc.simulation.exact.integrator import Integrator
from lcsoc.solver.budget import Budget
from lcsoc.solver.result import Residuals, Status, revised
from lcsoc.solver.start import Start, Trust
from lcsoc.transcription.rows import NO_ROWS
from lcsoc.transcription.stages import StageProblem
from lcsoc.transcription.transcribe import Cost

MOST_UNKNOWNS = 3000  # each step of the outer loop takes the cube of their number


class ExactRefine(Wrapper):
    """Its starts and results are points of the OCP's transcription, which also gives the constraints at the nodes."""

    def __init__(self, problem: StageProblem) -> None:
        ocp = self.ocp = problem.ocp
        if (unknowns := ocp.N * max(ocp.system.nu + 2 * len(problem.soft), 1)) > MOST_UNKNOWNS:
            raise InputError(
                f'scheme="exact" on a system that switches is dense, and takes at most {MOST_UNKNOWNS:,} controls and '
                f'slacks over the horizon, but N = {ocp.N:,} gives {unknowns:,}. Take fewer steps, or scheme="euler".'
            )
        super().__init__(LcqpPlanner(problem))
        self._T = ocp.T  # of the last plan or the warm start
        self._integrator = Integrator(ocp.system, bool(ocp.disturbance.any()))

    def load(self, problem: StageProblem) -> None:
        ocp = self.ocp = problem.ocp
        super().load(problem)
        if self._integrator.system is not ocp.system or self._integrator.disturbed != ocp.disturbance.any():
            self._integrator = Integrator(ocp.system, bool(ocp.disturbance.any()))

    def start_from(self, warm_start: Any) -> Start | None:
        start = super().start_from(warm_start)
        if isinstance(warm_start, Trajectory) and self.ocp.T_range is not None:
            self._T = float(np.clip(np.ptp(warm_start.t), *self.ocp.T_range))
        is_exact = isinstance(warm_start, Solution) and warm_start.success and warm_start.history is not None
        return start and Start(start.x, Trust.TRUSTED if is_exact else Trust.CANDIDATE)

    def solve(self, start: Start | None, budget: Budget) -> Plan:
        best: Replay | None = None

        def has_plan(cost: float) -> bool:
            return best is not None and best.is_solved and best.cost <= cost

        for seed, is_trusted in self._seeds(budget, start, has_plan):
            search = self._search(seed)
            for plan in search.follow(seed, budget, is_trusted):
                budget.stats.stages.append("exact")
                plan = search.improve(
                    plan, budget, budget.options.effort * (start.depth if start and is_trusted else 1)
                )
                if best is None or is_better(plan, best, GAIN * search.unit):
                    best = plan
            if best is None:
                continue
            ceiling = math.inf if start is None or start.ceiling is None else start.ceiling
            if budget.is_late() or (best.is_solved and is_trusted and best.cost <= ceiling):
                break
        if best is None:
            stop = search.obstacle
            status, message = (stop.status, stop.message) if stop else (Status.NUMERICAL_ERROR, "The cost overflows.")
            point = search.node_terms.point(seed.x, seed.u, np.zeros((self.ocp.N, 0)))
            return self._plan(budget, status, f"No plan could be replayed. {message}", point, None)
        point = best.program.node_terms.point(best.run.x, best.inputs.u, best.run.lam)
        return self._plan(budget, *self._verdict(best, budget), point, best)

    def _units_at(self, T: float) -> Units:
        """At this final time, since the longest of a range may only stand for no limit."""
        return self.units if self.ocp.T_range is None else LcqpPlanner(StageProblem(at_time(self.ocp, T))).units

    def _search(self, seed: Seed) -> OuterLoop:
        transcription = self.transcription.changed(self.transcription.problem)
        return OuterLoop(transcription, self._integrator, seed, self._units_at(seed.T).signals)

    def _seeds(self, budget: Budget, start: Start | None, has_plan: Any) -> Iterator[tuple[Seed, bool]]:
        """Each with whether it spares the others."""
        if start is not None:
            x, u, _ = self.transcription.unpack(start.x)
            yield Seed(x, u, self._T), start.trust in (Trust.TRUSTED, Trust.LOCAL_ONLY)
            if start.trust is Trust.LOCAL_ONLY:
                return
        for seed in seeds(self.ocp, budget, has_plan):
            yield seed, False

    def _verdict(self, plan: Replay, budget: Budget) -> tuple[Status, str]:
        if plan.is_solved:
            return Status.SOLVED, "The replay keeps every constraint, and the plan is stationary for its modes."
        if budget.is_late():
            return Status.TIME_LIMIT, budget.time_out()
        if plan.is_feasible:
            return Status.MAX_ITERATIONS, (
                "The replay keeps every constraint, but the outer loop has not settled, so it may not be optimal. "
                "Check that the cost is bounded below; else try another N, or this plan as warm_start."
            )
        node_terms = plan.program.node_terms
        name, miss = node_terms.worst(
            node_terms.point(plan.run.x, plan.inputs.u, plan.run.lam), plan.program.start.path.stretch
        )
        advice = f"The nearest replay misses {name} by {miss:.3g}. Loosen that, or allow more time or steps."
        if plan.descent is None or not plan.descent[1].is_blocked:
            return Status.MAX_ITERATIONS, f"The outer loop has found no plan for the continuous system. {advice}"
        return Status.MAX_PENALTY, f"No sequence of modes that was tried has a plan; there may be none. {advice}"

    def _plan(self, budget: Budget, status: Status, message: str, point: Array, replay: Replay | None) -> Plan:
        (problem, layout), budget.stats.time = self.transcription.cost, budget.elapsed()
        result = result_at(layout, point, status, message, budget.stats)
        if replay is not None:
            self._T, descent = replay.inputs.T, replay.descent
            miss = replay.program.node_terms.worst(point, replay.program.start.path.stretch)[1]
            residuals = Residuals(miss, 0.0, descent[1].promise if descent else math.inf, 0.0)
            judged = {"stationarity": "W" if replay.is_solved else None, "feasible": replay.is_feasible}
            result = revised(result, objective=replay.cost, residuals=residuals, **judged)
        budget.log(1, message)
        # The replay has followed the true dynamics, so the check has only the limits left to see.
        problem = problem.changed(at_time(self.ocp, self._T)).replace(dynamics=NO_ROWS, gaps=NO_ROWS)
        plan = Plan(Cost(problem, layout), result, Start(point) if result.success else None, self._units_at(self._T))
        plan.cost, plan.history = result.objective, replay and replay.run.history()
        return plan
