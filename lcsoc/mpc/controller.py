"""The model predictive controller."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.base.errors import InputError
from lcsoc.base.limits import MAX_DIMENSION
from lcsoc.base.scalars import as_choice, as_count, check_type
from lcsoc.control.solution import Solution
from lcsoc.control.solve import check_offered
from lcsoc.models import combinations
from lcsoc.models.decisions import Decision
from lcsoc.models.ocp import OCP, check_costs_at_start
from lcsoc.models.signals import as_state
from lcsoc.mpc.attempts import Trial, first_success
from lcsoc.mpc.changes import Setup, checked, repacked
from lcsoc.mpc.commit import commit
from lcsoc.mpc.delay import Command, Predictor
from lcsoc.mpc.fallback import fall_back
from lcsoc.mpc.state import MpcState
from lcsoc.mpc.step import Step
from lcsoc.mpc.warm_start_policy import classify, has_jumped
from lcsoc.solver.budget import Budget
from lcsoc.solver.options import Options


class MPC:
    """Solve an OCP again at every step, starting from the last plan shifted by one stage.

    Parameters
    ----------
    ocp : OCP
        Each step replaces its `x0`, and its `u_prev` with the control handed out last. It remembers each level and
        mode that it hands out, and for how long, so that `switch_cost` and `dwell` hold across steps.
        `held` is the time served before the first step, and `max_switches` holds within each horizon.
    fallback : {"plan", "hold", "reference"} or callable, optional
        The control after a failed step: the next of the last good plan, the last one again, `u_ref`, or
        ``fallback(x)``. With no past, or once the plan has run out, it is `u_ref`. It always keeps the constraints on
        the control alone, its levels, and each `dwell`. The mode is the plan's or the last one, or else the first
        that is allowed.
    refresh : int, optional
        Every so many steps, the shifted plan must compete with a cold solve. 0 turns that off.
    iterations : int, optional
        For a nonlinear problem, the most linearisations in a step; by default each step converges. The first
        step after a reset always does. A step that ends
        there with a solved LCQP succeeds, and `plan.result.residuals` tell how far it is from the nonlinear equations.
    delay : int, optional
        The control of a step acts so many steps later. The plan then begins at that time, from the state that the
        controls under way lead to. At first those are `u_prev`, or 0.
    **options
        As for `solve`. `time_limit` is per step, and the step after a time-out goes on with its work.
    """

    def __init__(
        self,
        ocp: OCP,
        *,
        fallback: str | Callable[[Array], Any] = "plan",
        refresh: int = 10,
        iterations: int | None = None,
        delay: int = 0,
        **options: Any,
    ) -> None:
        check_type("ocp", ocp, OCP, "an OCP")
        self._options, self._refresh = Options.parse(options), as_count("refresh", refresh)
        check_offered(ocp, self._options, combinations.MPC)
        check_costs_at_start(ocp)
        self._fallback = (
            fallback if callable(fallback) else as_choice("fallback", fallback, ("plan", "hold", "reference"))
        )
        self._iterations = None if iterations is None else as_count("iterations", iterations, at_least=1)
        self._delay, self._predictor = as_count("delay", delay, at_most=MAX_DIMENSION), Predictor()
        self._ocp, self._setup = ocp, Setup.of(ocp)
        if self._delay:  # so that no step has to compile a stepper
            self._predictor.after(np.zeros(ocp.system.nx), [Command.before(ocp)])
        self.reset()

    @property
    def ocp(self) -> OCP:
        """The problem with all updates so far."""
        return self._ocp

    @property
    def delay(self) -> int:
        """The number of steps after which a control acts."""
        return self._delay

    def reset(self, plan: Solution | None = None) -> None:
        """Forget the last plan, and the last control and mode. Updates stay.

        Parameters
        ----------
        plan : Solution, optional
            The next step starts from it, unshifted. It may be on another grid, or for another system with as many
            states, controls and pairs. If it succeeded, it also serves as the last good plan for the fallback.
        """
        ocp, planner = self._ocp, self._setup.planner
        state = MpcState(ocp.u_prev, ocp.decisions)
        if self._delay:
            state.under_way = (Command.before(ocp),) * self._delay
            state.u_prev = state.under_way[-1].u
        if plan is not None:
            _check_fit(plan, ocp)
            planner.load(self._setup.problem)
            start = state.start = planner.start_from(plan)
            if start is not None and plan.success:
                state.point, state.layout = start.x, planner.transcription.layout
                state.expected = start.x[state.layout.x[:2]].tolist()
                state.choices = planner.transcription.choices(start.x)
        self._state = state
        self._setup.relaxations.clear()

    def update(self, **changes: Any) -> None:
        """Change arguments of the `OCP`, by name, until further notice.

        References, bounds, prices, weights, the disturbance, `constraints`, the functions of the cost, `switch_cost`,
        `mode_prev`, `held` and `system` may
        change. A new system, or a list of one a step, has the same states, controls and names of modes. The problem
        may turn nonlinear, or linear again. Rows of a preview are not shifted for you. A refused update changes
        nothing.
        """
        before, ocp, state = self._ocp, checked(self._ocp, changes, self._options), self._state
        old, units = self._setup.planner.transcription, self._setup.planner.units
        self._ocp, self._setup = ocp, self._setup.changed(ocp, changes.keys())
        state.is_moving, state.relaxed = True, None
        if state.start is not None:
            new = self._setup.planner.transcription
            if new.layout is not old.layout:
                state.start, state.is_disturbed = repacked(state.start, old, new), True
            state.is_disturbed = state.is_disturbed or has_jumped(before, ocp, set(changes), units.signals)
        if "system" in changes and len(ocp.system.lcs.outputs) != len(before.system.lcs.outputs):
            state.largest = 0.0
        if "u_prev" in changes:
            state.u_prev = ocp.u_prev
        state.decisions = tuple(
            _remembered(new, old, new.past in changes, "held" in changes and new.held is not None)
            for new, old in zip(ocp.decisions, state.decisions, strict=True)
        )

    def step(self, x: Any, x_ref: Any = None) -> Step:
        """Plan from the measured state.

        Parameters
        ----------
        x : array_like
        x_ref : array_like, optional
            A vector, or a preview of N + 1 rows. It stays until it is changed again.

        Returns
        -------
        Step

        Raises
        ------
        InputError
            For a measurement that holds NaN or has the wrong size. The controller is then as it was.
        """
        budget, state = Budget(self._options), self._state
        budget.iterations = self._iterations if state.start or state.age else None  # the first step converges
        x = as_state("x", x, self._ocp.system.state_names)
        if x_ref is not None:
            self.update(x_ref=x_ref)
        if state.under_way:
            x = self._predictor.after(x, state.under_way)
        setup = self._setup
        trial = Trial(setup, state, x, classify(state, x.tolist(), setup.planner.units.signals, self._refresh), budget)
        attempt, draft = first_success(trial)
        plan = draft.plan
        if plan.success or (self._fallback == "plan" and plan.result.feasible):
            u = plan.point[plan.layout.u[0]]
            if plan.choices is not None:
                draft.applied = tuple(plan.choices[0].tolist())
        else:
            u, draft.applied = fall_back(self._fallback, state, trial.problem, setup.planner.units.signals)
            attempt = "fallback"
        commit(state, trial, draft, u)
        budget.stats.time = seconds = budget.elapsed()
        step = tuple.__new__(Step, (u.copy(), draft, bool(draft.violations), seconds))
        step.attempt, step.converged = attempt, plan.success and plan.converged and not budget.interruption.has_come
        if state.under_way:
            state.under_way = (*state.under_way[1:], Command(u, step.mode, self._ocp))
        return step

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy starts afresh, as after `reset`."""
        settings = "_options", "_refresh", "_fallback", "_iterations"
        return functools.partial(MPC, delay=self._delay), (self._ocp,), {name: vars(self)[name] for name in settings}

    def __repr__(self) -> str:
        return f"MPC({self._ocp!r})"


def _check_fit(plan: Solution, ocp: OCP) -> None:
    check_type("plan", plan, Solution, "a Solution")
    lcs = ocp.system.lcs
    parts = ("states", plan.x, lcs.nx), ("controls", plan.u, lcs.nu), ("pairs", plan.lam, lcs.nlam)
    for name, values, count in parts:
        if values.shape[1] != count:
            raise InputError(f"plan has {values.shape[1]} {name}, but the controller's system has {count}.")
        if not np.isfinite(values).all():
            raise InputError(f"plan has {name} that are not finite; its solve ended with {plan.status}.")


def _remembered(new: Decision, old: Decision, tells_option: bool, tells_time: bool) -> Decision:
    """An updated decision with the past of the old one, unless the update tells of another option or time served."""
    if tells_option and new.previous != old.previous:
        return new
    return new.having_held(old.previous, new.held if tells_time else old.held)
