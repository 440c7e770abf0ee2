"""The ways to a plan, in the order in which a step tries them."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.control.contact.exploration import feasible_roll_out
from lcsoc.control.guess import from_guess
from lcsoc.control.plan import Plan
from lcsoc.control.softening import END, FINAL, LIMITS, PERIODIC
from lcsoc.models.ocp import with_present
from lcsoc.models.switched import MODE, SwitchedSystem
from lcsoc.mpc.changes import Setup
from lcsoc.mpc.limits import out_of_walls
from lcsoc.mpc.relaxation import Relaxation
from lcsoc.mpc.state import MpcState
from lcsoc.mpc.step import Draft
from lcsoc.mpc.tuning import TUNING
from lcsoc.mpc.warm_start_policy import COLD, DISTURBED, HOT, REFRESH, RESUMED, Situation, hot_trust, trusted
from lcsoc.solver.budget import Budget
from lcsoc.solver.result import Status
from lcsoc.solver.start import Start, Trust
from lcsoc.transcription.stages import StageProblem
from lcsoc.transcription.transcribe import Cost


class Trial:
    """One step in progress. Each attempt gives a draft, or None if it has nothing to show."""

    failure: Draft  # the last one of the hard problem
    relaxed: tuple[Relaxation, Start | None] | None = None  # a softened problem with which the next step may go on

    def __init__(self, setup: Setup, state: MpcState, x: Array, situation: Situation, budget: Budget) -> None:
        self.setup, self.state, self.x, self.situation, self.budget = setup, state, x, situation, budget
        self.depths: dict[str, float] = {}  # how far the state is inside each wall

    @functools.cached_property
    def problem(self) -> StageProblem:
        """From the measured state."""
        problem, state = self.setup.problem, self.state
        return problem.replace(ocp=with_present(problem.ocp, self.x, state.u_prev, state.decisions))

    @functools.cached_property
    def cleared(self) -> StageProblem:
        """From the nearest state outside the walls, once `leave_walls` has looked for it."""
        return self.problem

    @functools.cached_property
    def start(self) -> Start | None:
        start = self.state.start
        return self.setup.planner.shift(start) if start and self.situation.shifts else start

    @property
    def may_soften(self) -> bool:
        return self.setup.has_limits or (self.setup.has_end and self.state.point is not None)

    def resume(self) -> Draft | None:
        """The short way through a hot step in which nothing unusual happens."""
        planner, state = self.setup.quick, self.state
        if planner is None or state.start is None or not state.age:
            return None
        trust = hot_trust(state)
        plan = planner.resume(self.x, state.u_prev, state.start, self.situation.shifts, trust, self.budget)
        return None if plan is None else Draft(plan, {})

    def solve(self) -> Draft:
        """Softening finds a plan sooner than trying harder does."""
        kind, start = self.situation.kind, self.start
        explores = kind in (COLD, DISTURBED) or (kind == REFRESH and not self.state.wait)
        return self._hard(start and trusted(self.state, kind, start), explores, not self.may_soften)

    def persist(self) -> Draft:
        return self._hard(None, explores=True, retries=True)

    def leave_walls(self) -> Draft | None:
        ocp, planner = self.problem.ocp, self.setup.planner
        x, self.depths = out_of_walls(ocp, planner.units.signals)
        if not self.depths:
            return None
        self.cleared = self.problem.replace(ocp=with_present(ocp, x, ocp.u_prev, ocp.decisions))
        planner.load(self.cleared)
        return Draft(planner.solve(None, self._budget()), self.depths)

    def stay_relaxed(self) -> Draft | None:
        assert self.state.relaxed is not None
        relaxation, start = self.state.relaxed
        is_shifted = self.situation.shifts or not self.state.time_outs
        return self._soft(relaxation, relaxation.planner.shift(start) if start and is_shifted else start)

    def soften(self, parts: frozenset[str]) -> Draft | None:
        known = self.setup.relaxations
        if parts not in known:
            known[parts] = Relaxation(self.cleared, self.failure.plan, parts)
        return self._soft(known[parts], None)

    def roll_out(self) -> Draft | None:
        """Out of time, the solve stops at once and reports its start."""
        start = self._rolled_out()
        if start is None and self.failure.status is Status.TIME_LIMIT:
            return None
        return self._hard(start, explores=False, retries=not self.may_soften)

    def _budget(self) -> Budget:
        return self.budget.but(explores=False, retry_on_failure=not self.may_soften)

    def _hard(self, start: Start | None, explores: bool, retries: bool) -> Draft:
        planner = self.setup.planner
        planner.load(self.problem)
        self.failure = Draft(planner.solve(start, self.budget.but(explores=explores, retry_on_failure=retries)), {})
        return self.failure

    def _soft(self, relaxation: Relaxation, start: Start | None) -> Draft | None:
        """x_final gives only by a little: a target that is far out of reach is a failure."""
        planner, ocp, budget = self.setup.planner, self.cleared.ocp, self._budget()
        budget.interruption.start = None  # The softened problem takes the hard one's place.
        plan = relaxation.solve(ocp, start, budget, is_resumed=self.state.time_outs > 0)
        if not plan.success:
            if budget.is_late():
                self.relaxed = relaxation, unfinished(plan, budget)
            return None
        planner.load(self.cleared)
        violations, packed = relaxation.softening.violations(plan, TUNING.unnoticed), self.packed(plan)
        if not violations and (exact := planner.solve(packed.trusting(Trust.LOCAL_ONLY), budget)).success:
            return Draft(exact, self.depths)
        names = *ocp.system.state_names, *(output.name for output in ocp.system.lcs.outputs)
        misses = np.array([violations.get(FINAL + name, violations.get(PERIODIC + name, 0.0)) for name in names])
        if (misses > TUNING.near_miss * self.state.largest).any():
            return None
        self.relaxed = (relaxation, plan.start) if violations else None
        draft = Draft(plan, violations | self.depths)
        between_nodes = plan.cost - Cost(plan.problem, plan.layout).at(plan.point)  # which only an exact plan counts
        draft.hard = ocp, planner.transcription.cost.at(packed.x) + between_nodes
        return draft

    def packed(self, plan: Plan) -> Start:
        """The trajectories of any planner's plan, as a start for the hard problem."""
        return Start(self.setup.planner.transcription.pack_choices(*plan.trajectories, plan.choices))

    def _rolled_out(self) -> Start | None:
        """The rest of the last plan, from the measured state. A nonlinear simulation would take too long."""
        ocp, state, planner = self.problem.ocp, self.state, self.setup.planner
        if ocp.is_nonlinear or (ocp.scheme == "exact" and ocp.system.lcs.nlam):
            return None
        planner.load(self.problem)
        u = state.planned(ocp)
        if not ocp.decisions:
            found = feasible_roll_out(self.problem, u)
            return found and Start(planner.transcription.pack(*found))
        guess = {"u": u.clip(*ocp.u_bounds)} if u.size else {}
        if isinstance(ocp.system, SwitchedSystem) and state.choices is not None and state.age < ocp.N:
            steps = np.minimum(np.arange(ocp.N) + state.age, ocp.N - 1)
            guess[MODE] = np.array(ocp.system.mode_names)[state.choices[steps, 0]]
        return Start(from_guess(guess, planner.transcription))


def unfinished(plan: Plan, budget: Budget) -> Start:
    """Where the LCQP's solve stopped; or if the time ran out elsewhere, the planner's best iterate."""
    start = budget.interruption.start
    return start if start is not None and len(start.x) == len(plan.point) else Start(plan.point.copy())


class Attempt(NamedTuple):
    name: str
    applies: Callable[[Trial], bool]
    run: Callable[[Trial], Draft | None]


def _in_time(trial: Trial) -> bool:
    return not trial.budget.is_late()


def _is_time_to_soften(trial: Trial) -> bool:
    """Out of time, the softened problem is only begun, and only if the hard one has had its full try."""
    if _in_time(trial):
        return True
    is_second_try = trial.state.time_outs > 0 and trial.state.has_had_path and trial.budget.has_begun_cold_solve
    return trial.relaxed is None and (is_second_try or trial.failure.status is not Status.TIME_LIMIT)


def _may_persist(trial: Trial) -> bool:
    return trial.may_soften and trial.failure.status is not Status.INFEASIBLE and _in_time(trial)


ATTEMPTS = (
    Attempt("still relaxed", lambda trial: trial.situation.stays_relaxed, Trial.stay_relaxed),
    Attempt(HOT, lambda trial: trial.situation.kind == HOT, Trial.resume),
    Attempt(HOT, lambda trial: trial.situation.kind == HOT, Trial.solve),
    Attempt(REFRESH, lambda trial: trial.situation.kind == REFRESH, Trial.solve),
    Attempt(DISTURBED, lambda trial: trial.situation.kind == DISTURBED, Trial.solve),
    Attempt(RESUMED, lambda trial: trial.situation.kind == RESUMED, Trial.solve),
    Attempt(COLD, lambda trial: trial.situation.kind == COLD, Trial.solve),
    Attempt("out of walls", _in_time, Trial.leave_walls),
    Attempt(
        "soft limits", lambda trial: trial.setup.has_limits and _is_time_to_soften(trial), lambda t: t.soften(LIMITS)
    ),
    Attempt(
        "soft end",
        lambda trial: trial.may_soften and trial.setup.has_end and _is_time_to_soften(trial),
        lambda trial: trial.soften(LIMITS | END),
    ),
    Attempt("persistent", _may_persist, Trial.persist),
    Attempt("roll-out", lambda trial: not (trial.failure.plan.result.feasible or _in_time(trial)), Trial.roll_out),
)


def first_success(trial: Trial) -> tuple[str, Draft]:
    """The first attempt that succeeds, with its draft; or else the last one that failed on the hard problem."""
    failed = ""
    for name, applies, run in ATTEMPTS:
        if applies(trial) and (draft := run(trial)) is not None:
            if draft.plan.success:
                return name, draft
            failed = name if draft is trial.failure else failed
    return failed, trial.failure
