"""Choose where the SQP begins, and keep the best plan that it reaches."""

import contextlib
import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.control.contact.retiming import retimed
from lcsoc.control.guess import from_trajectories
from lcsoc.control.lcqp_planner import LcqpPlanner
from lcsoc.control.nonlinear.contact import may_hide_contact
from lcsoc.control.nonlinear.guesses import EARLY, LATE, NEVER, line, loop
from lcsoc.control.nonlinear.iterate import Iterate
from lcsoc.control.nonlinear.kept_qp import KeptQp
from lcsoc.control.nonlinear.real_time import RealTimePlan
from lcsoc.control.nonlinear.sqp import Sqp
from lcsoc.control.nonlinear.tuning import TUNING
from lcsoc.control.plan import Plan, result_at
from lcsoc.control.planner import OnDemand, Planner, Wrapper
from lcsoc.models.nonlinear.system import NonlinearSystem
from lcsoc.models.ocp import with_checked
from lcsoc.models.switched import SwitchedSystem
from lcsoc.solver.budget import Budget
from lcsoc.solver.result import Status, revised
from lcsoc.solver.start import Start, Trust
from lcsoc.transcription.cost import Quadratic
from lcsoc.transcription.linearisation import Undefined, linearised
from lcsoc.transcription.stages import StageProblem
from lcsoc.transcription.transcribe import Transcription

GUESSES = (LATE, False), (EARLY, False), (LATE, True), (EARLY, True), (NEVER, True)  # and whether each gives way
PLAIN_GUESSES = 2
KEPT_START = "The warm start is feasible, but no stationary plan was found that costs less. It is given back as it was."


class Relinearise(Wrapper):
    """Around the planner of the linearised problem, which keeps its set-up for all linearisations."""

    def __init__(self, problem: StageProblem, planner_for: Callable[[StageProblem], Planner]) -> None:
        super().__init__(planner_for(_first_linearisation(problem)))
        self.problem, self._elastic = problem, OnDemand(planner_for)
        self._kept: KeptQp | None = None
        self._planner_for, self._of_sequence = planner_for, OnDemand(lambda each: Relinearise(each, planner_for))

    @property
    def transcription(self) -> Transcription:
        return self.inner.transcription.at(self.problem)

    def load(self, problem: StageProblem) -> None:
        if not problem.has_form_of(self.problem):
            self.inner.load(_first_linearisation(problem))
            self._kept = None
        self.problem = problem

    def start_from(self, warm_start: Any) -> Start | None:
        """A guess is completed by the true dynamics."""
        return from_trajectories(warm_start, self.transcription) or self.inner.start_from(warm_start)

    def solve(self, start: Start | None, budget: Budget) -> Plan:
        """Converge from the start, and unless that is trusted, from the first guesses too."""
        sqp, effort, explores = self.sqp(budget), budget.options.effort, budget.explores
        if self.problem.decisions:
            from lcsoc.control.nonlinear.alternation import Alternation  # only those who use it load it

            return Alternation(sqp, self._of_sequence, self._planner_for, budget).solve(start)
        is_new = start is not None and start.y is None  # a plan that was a minimum a step ago is not tested again
        best = start and _minimum(sqp, sqp.converge(start.x, _hot(start, sqp), explores), explores or is_new)
        if best is None or start is None or not suffices(start, best):
            best = self._from_guesses(sqp, best, effort, explores)
            for level in range(1 if explores else 2, math.floor(effort) + 1):
                best = _improved(sqp, best, level, explores)
            best = best if start is None else no_worse_than(self, start, best, budget)
        budget.stats.time = budget.elapsed()
        budget.stats.stages[:] = [stage for stage, _ in itertools.groupby(budget.stats.stages)]  # hot starts count once
        return best

    def resume(
        self, x0: Array, u_prev: Array | None, start: Start, shifts: bool, trust: tuple[float, float], budget: Budget
    ) -> Plan | None:
        """As that of `LcqpPlanner`, for a budget of one linearisation."""
        problem, kept = self.problem, self._kept
        if budget.iterations != 1 or kept is None or (u_prev is None and problem.columns.has_rates):
            return None
        start, layout = self.inner.shift(start) if shifts else start, self.inner.transcription.layout
        point = start.x.copy()
        point[layout.x[0]] = x0
        if layout.u_prev.size:
            point[layout.u_prev] = u_prev
        try:
            iterate = Iterate(problem, layout, point, kept.stencil)
        except Undefined:
            return None
        is_curved = problem.ocp.smooth_costs or problem.ocp.curved
        term = self.sqp(budget).convex_term(iterate, start) if is_curved else None
        found = kept.resume(iterate, term, start, trust if layout.n_c else (math.inf, 1.0), budget)
        plan = found and RealTimePlan(self.inner, iterate, x0, u_prev, found)
        return plan if plan and plan.success else None

    def sqp(self, budget: Budget) -> Sqp:
        problem, system = self.problem, self.problem.ocp.system
        if self._kept is None and isinstance(self.inner, LcqpPlanner) and not (system.is_nonlinear and system.steps):
            self._kept = KeptQp(problem, self.inner)
        return Sqp(problem, self.inner, self._elastic, budget, self._kept)

    def _from_guesses(self, sqp: Sqp, best: Plan | None, effort: float, explores: bool) -> Plan:
        """Elastic steps are slow, so they wait until the plain runs have all failed."""
        if best is not None and effort > 0:
            best = _improved(sqp, best, 1, False)
        seen = [best] if best else []
        # A caller with a better remedy for a failure gets one elastic run, which a start has had already.
        for arrival, gives_way in GUESSES[: None if sqp.is_thorough else PLAIN_GUESSES + (best is None)]:
            if best is not None and (sqp.is_over or (best.success and (gives_way or effort == 0))):
                break
            found = sqp.converge(self._guess(arrival), None, explores, gives_way, merges=True)
            if not any(found is other for other in seen):
                seen.append(found)
                found = _minimum(sqp, found)
                best = better(best, _improved(sqp, found, 1, False) if effort > 0 else found)
        assert best is not None
        is_orbit = effort >= 1 and self.problem.with_known_end().ocp.periodic is not None
        return self._from_loops(sqp, best) if is_orbit else best

    def _from_loops(self, sqp: Sqp, best: Plan) -> Plan:
        ocp, random = self.problem.ocp, np.random.default_rng(0)
        sizes = self.units.signals[: ocp.system.nx + ocp.system.nu]
        for count, turns in enumerate(TUNING.loops):
            if sqp.is_over or (best.success and count >= TUNING.loops_with_pairs):
                break
            best = better(
                best, sqp.converge(self.transcription.pack(*loop(ocp, sizes, turns, random)), None, merges=True)
            )
        return best

    def _guess(self, arrival: float) -> Array:
        """A multiplier with no slope at zero, like the head over a weir, starts at its unit, or it would never act."""
        ocp = self.problem.ocp
        x, u, lam = line(ocp, arrival)
        if isinstance(system := ocp.system, NonlinearSystem) and lam.size:
            is_blind = system.lcs.D.any(axis=0) & ~system.along(x, u, lam, ocp.theta).D.any(axis=(0, 1))
            if is_blind.any():
                lam = lam + is_blind * self.units.signals[system.nx + system.nu :]
        return self.transcription.pack(x, u, lam)


def _first_linearisation(problem: StageProblem) -> StageProblem:
    try:
        return linearised(problem, *line(problem.ocp, LATE))
    except Undefined:  # the solve will step aside, or say so
        system = problem.ocp.system
        stand_in = (
            system.as_linear(system.members, system.regions) if isinstance(system, SwitchedSystem) else system.lcs
        )
        return problem.changed(with_checked(problem.ocp, {"system": stand_in, "curved": (), "smooth_costs": ()}, {}))


def _hot(start: Start, sqp: Sqp) -> Start:
    """A convex subproblem has one answer, so any start will do for it."""
    return start if sqp.layout.n_c else start.trusting(Trust.TRUSTED, math.inf)


def no_worse_than(planner: Relinearise, start: Start, best: Plan, budget: Budget) -> Plan:
    """A feasible start is never traded for a failure or a higher cost: steps that only descend go on from it."""
    if budget.iterations:
        return best
    cost, stats = planner.transcription.cost, budget.stats
    result = revised(result_at(cost.layout, start.x, Status.MAX_ITERATIONS, KEPT_START, stats), feasible=True)
    given = Plan(cost, result, None, best.units)
    ceiling = given.cost + TUNING.gain * abs(given.cost) if given.result.feasible else math.inf
    if ceiling == math.inf or (best.success and best.cost <= ceiling):
        return best
    found = planner.sqp(budget).converge(start.x, start.trusting(Trust.TRUSTED, math.inf), patience=0)
    plans = [plan for plan in (found, best) if plan.result.feasible and plan.cost <= ceiling]
    return plans[0] if plans else given.weakened(Status.TIME_LIMIT, budget.time_out()) if budget.is_late() else given


def suffices(start: Start, plan: Plan) -> bool:
    if start.trust is Trust.TRUSTED:
        return plan.success and (start.ceiling in (None, math.inf) or plan.result.objective < start.ceiling)
    return start.trust is Trust.LOCAL_ONLY


def _minimum(sqp: Sqp, plan: Plan, is_wanted: bool = True) -> Plan:
    """Step off a saddle to both sides, and converge again."""
    for _ in range(TUNING.escapes * is_wanted):
        if not (plan.success and plan.converged) or sqp.is_over or (direction := sqp.downhill(plan)) is None:
            break
        saddle = plan
        for side in 1, -1:
            if plan is saddle:
                point = saddle.point + side * TUNING.escape * direction
                plan = better(
                    plan, sqp.converge(point, saddle.start and saddle.start.trusting(Trust.TRUSTED, math.inf))
                )
        if plan is saddle:
            break
    return plan


def _improved(sqp: Sqp, best: Plan, effort: float, explores: bool) -> Plan:
    """Solve the last LCQP from cold and converge again, while that gains."""
    for _ in range(TUNING.rounds):
        if not (best.success and best.converged and best.layout.lam.size) or sqp.is_over:
            break
        if (candidate := _candidate(sqp, best, effort, explores)) is None:
            break
        start = candidate.trusting(Trust.TRUSTED, math.inf)
        found = sqp.converge(start.x, start, merges=True, damping=TUNING.first_damping)
        if better(best, found) is best:
            break
        best = found
    return best


def _candidate(sqp: Sqp, plan: Plan, effort: float, explores: bool) -> Start | None:
    """A better answer to the LCQP about a converged plan, since hot starts keep to a poor branch.

    It comes from cold. At an effort of 1, one that `explores` comes from the search for contact alone, or else from
    moving its switches in time.
    """
    start, iterate = None, sqp.at(plan.point)
    term = sqp.convex_term(iterate, plan.start)
    if explores and effort == 1:
        lam = (plan.point / plan.units.variables)[plan.layout.lam]
        if not may_hide_contact(plan.problem.ocp, iterate.linear.ocp, lam):
            return _retimed(sqp, plan, iterate, term)
        start = plan.start and plan.start.trusting(Trust.TRUSTED, math.inf, 0.0)
    found = sqp.solve(iterate, term, start, explores, effort)
    return found.start if _beats(found, found.objective, plan) else None


def _retimed(sqp: Sqp, plan: Plan, iterate: Iterate, term: Quadratic | None) -> Start | None:
    """Move the first switch, and all later ones with it. What that gains shows only in another linearisation."""
    pack = sqp.inner.transcription.at(iterate.linear).pack
    moves = itertools.islice(retimed(iterate.linear.ocp, plan.trajectories, None), TUNING.retimings)
    guesses = [Start(pack(*moved), Trust.LOCAL_ONLY, depth=0) for _, moved, _ in moves]
    for start in [sqp.solve(iterate, term, guess).start for guess in guesses]:
        if start is not None and not sqp.is_over:
            with contextlib.suppress(Undefined):
                found = sqp.solve(sqp.at(start.x), None, start.trusting(Trust.LOCAL_ONLY))
                if _beats(found, found.objective, plan):
                    return found.start
    return None


def _beats(found: Plan, cost: float, best: Plan) -> bool:
    return found.success and cost < best.cost - TUNING.gain * abs(best.cost)


def better(best: Plan | None, found: Plan) -> Plan:
    """A plan that `iterations` has cut short owes its cost to equations that it misses, so it beats failures alone."""
    if best is not None and best.success:
        return found if found.success and found.converged and _beats(found, found.cost, best) else best
    return best if best is not None and best.result.feasible and not found.result.feasible else found
