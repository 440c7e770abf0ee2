"""The model predictive controller."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lcsoc.base.arrays import Array, frozen
from lcsoc.base.errors import InputError
from lcsoc.base.scalars import as_choice, as_count, check_type
from lcsoc.control.solution import Solution
from lcsoc.models.decisions import Decision
from lcsoc.models.ocp import OCP, with_present
from lcsoc.models.signals import as_state
from lcsoc.models.switched import MODE, SwitchedSystem
from lcsoc.mpc.changes import checked, prepared_planner, reloaded
from lcsoc.mpc.fallback import nearest_allowed
from lcsoc.mpc.limits import out_of_walls, within_limits
from lcsoc.mpc.relaxation import FINAL, Yielding, has_final, has_limits
from lcsoc.mpc.warm_start_policy import Watch
from lcsoc.solver.budget import Budget
from lcsoc.solver.options import Options
from lcsoc.solver.result import Status, is_known_global
from lcsoc.solver.start import Start, Trust

NEAR_MISS = 0.1  # of the largest move in any plan so far: how far x_final may give
RETRY = 5  # of the relaxed steps in a row, every so many start afresh
STILL = 10.0  # how much nearer to the last plan's start than to its next state a plant has stood still


class Step(NamedTuple):
    """The outcome of `MPC.step`.

    Attributes
    ----------
    u : ndarray
        The control to apply: the plan's first, or after a failure the fallback.
    plan : Solution
        Later steps never change it.
    relaxed : bool
        Whether no plan kept every constraint, so that some had to give. `message` and `plan.violations` say which.
    time : float
        Seconds spent in the step.
    mode : str or None
        For a SwitchedSystem, the mode to apply with `u`.
    success, status, message
        Those of the plan.
    """

    u: Array
    plan: Solution
    relaxed: bool
    time: float

    @property
    def mode(self) -> str | None:
        system = self.plan.system
        return system.mode_names[self.plan.applied[0]] if isinstance(system, SwitchedSystem) else None

    @property
    def success(self) -> bool:
        return self.plan.success

    @property
    def status(self) -> Status:
        return self.plan.status

    @property
    def message(self) -> str:
        return self.plan.message

    def __repr__(self) -> str:
        mode = "" if self.mode is None else f", mode={self.mode!r}"
        return f"Step({self.status}{', relaxed' * self.relaxed}, u={self.u}{mode}, {1e3 * self.time:.3g} ms)"


class MPC:
    """Solve an OCP again at every step, starting from the last plan shifted by one stage.

    Parameters
    ----------
    ocp : OCP
        Each step replaces its `x0`, and its `u_prev` with the control handed out last. It remembers each level and
        mode that it hands out, and for how long, so that `switch_cost` and `dwell` hold across steps.
    fallback : {"plan", "hold", "reference"} or callable, optional
        The control after a failed step: the next of the last good plan, the last one again, `u_ref`, or
        ``fallback(x)``. With no past it is `u_ref`. It always keeps the constraints on the control alone,
        its levels, and each `dwell`. The mode is the plan's or the last one, or else the first that is allowed.
    refresh : int, optional
        Every so many steps, the shifted plan must compete with a cold solve. 0 turns that off.
    iterations : int, optional
        For a nonlinear problem, the most linearisations in a step; by default each step converges. A step that ends
        there with a solved LCQP succeeds, and `plan.result.residuals` tell how far it is from the nonlinear equations.
    **options
        As for `solve`. `time_limit` is per step.
    """

    def __init__(
        self,
        ocp: OCP,
        *,
        fallback: str | Callable[[Array], Any] = "plan",
        refresh: int = 10,
        iterations: int | None = None,
        **options: Any,
    ) -> None:
        check_type("ocp", ocp, OCP, "an OCP")
        if ocp.T_range is not None:
            raise InputError("MPC does not take a free final time: its horizon recedes by equal steps. Give one T.")
        self._options, self._refresh = Options.parse(options), as_count("refresh", refresh)
        self._fallback = (
            fallback if callable(fallback) else as_choice("fallback", fallback, ("plan", "hold", "reference"))
        )
        self._iterations = None if iterations is None else as_count("iterations", iterations, at_least=1)
        self._ocp, self._planner = ocp, prepared_planner(ocp)
        self._may_yield, self._has_final = has_limits(ocp), has_final(ocp)
        self.reset()

    @property
    def ocp(self) -> OCP:
        """The problem with all updates so far."""
        return self._ocp

    def reset(self) -> None:
        """Forget the last plan, and the last control and mode. Updates stay."""
        self._controls: Array | None = None  # of the last good plan
        self._modes: np.ndarray | None = None  # its modes, by name
        self._decisions = self._ocp.decisions  # with the options handed out last
        self._expected = np.zeros((2, self._ocp.system.nx)).tolist()  # its first two states
        self._start: Start | None = None  # its solver's state, shifted to the step before this one
        self._age = 0  # steps since that plan
        self._u_prev, self._watch = self._ocp.u_prev, Watch(self._refresh)
        self._yielding: dict[bool, Yielding] = {}  # by whether x_final gives too
        self._relaxed_by: Yielding | None = None  # at the last step
        self._relaxed_steps = 0
        self._largest: Array | float = 0.0  # the move of each state and output in any good plan

    def update(self, **changes: Any) -> None:
        """Change arguments of the `OCP`, by name, until further notice.

        References, bounds, prices, weights, the disturbance, `constraints`, `switch_cost`, `mode_prev` and `system` may
        change. A new system, or a list of one a step, has the same states, controls and names of modes. The problem
        may turn nonlinear, or linear again. Rows of a preview are not shifted for you. A refused update changes
        nothing.
        """
        before, ocp = self._ocp, checked(self._ocp, changes, self._options.method)
        units = self._planner.units() if self._start else None
        self._planner, is_repacked = reloaded(self._planner, self._start, before, ocp, changes.keys())
        self._watch.is_surprised |= is_repacked
        if units is not None:
            self._watch.see_update(before, ocp, set(changes), units)
        self._ocp, self._start, self._yielding = ocp, self._planner.last, {}
        if "system" in changes and len(ocp.system.lcs.outputs) != len(before.system.lcs.outputs):
            self._largest = 0.0
        if not changes.keys().isdisjoint(("x_bounds", "x_final", "constraints", "system")):
            self._may_yield, self._has_final = has_limits(ocp), has_final(ocp)
        if "u_prev" in changes:
            self._u_prev = ocp.u_prev
        self._decisions = tuple(
            _remembered(new, old, ("mode_prev" if new.control is None else "u_prev") in changes)
            for new, old in zip(ocp.decisions, self._decisions, strict=True)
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
        budget = Budget(self._options)
        x = frozen(as_state("x", x, self._ocp.system.state_names))
        if x_ref is not None:
            self.update(x_ref=x_ref)
        ocp, planner, start = with_present(self._ocp, x, self._u_prev, self._decisions), self._planner, self._start
        if start is not None:
            (at_start, at_next), found = self._expected, x.tolist()
            # A plant that has stood still, as when it sticks, fits the last plan unshifted.
            if self._age or STILL * math.dist(at_start, found) >= math.dist(at_next, found):
                start = planner.shift(start)
                self._watch.see_state(at_next, found, planner.units())
        planner.measure(ocp)
        planner.iterations = self._iterations
        plan = self._plan(budget, start)
        options = [] if plan.choices is None else plan.choices[0].tolist()
        if plan.success:
            if self._has_final:
                self._largest = np.maximum(
                    self._largest, np.ptp(np.c_[plan.x, plan.x @ ocp.system.lcs.C_out.T], axis=0)
                )
            u, self._controls, self._expected = plan.u[0].copy(), plan.u.copy(), plan.x[:2].tolist()
            self._age, self._modes = 0, None if plan.mode_index is None else plan.modes[MODE]
            if planner.last is None or plan.violations:
                self._start, self._watch.is_surprised = planner.start_at(plan.x, plan.u, plan.lam, plan.choices), True
            else:
                is_checked = len(budget.stats.stages) > 1 or start is None or is_known_global(planner.result)
                self._watch.see_plan(planner.result.objective, budget.stats.moves > 0, is_checked)
                self._start = planner.last
        else:
            self._start, self._age = start, self._age + 1
            self._watch.is_surprised = plan.status is not Status.TIME_LIMIT
            is_usable = self._fallback == "plan" and plan.result.feasible
            u, options = (plan.u[0].copy(), options) if is_usable else self._fall_back(ocp, x)
        self._u_prev = frozen(u)
        if options:
            plan.applied, self._decisions = tuple(options), tuple(map(Decision.after, self._decisions, options))
        return Step(u.copy(), plan, bool(plan.violations), budget.elapsed())

    def _plan(self, budget: Budget, start: Start | None) -> Solution:
        """Solve; else step out of the walls; else yield; and out of time, roll out the last plan."""
        planner, ocp, before = self._planner, self._planner.ocp, self._relaxed_by
        may_yield = self._may_yield or (self._has_final and self._controls is not None)
        budget.retry_on_failure, self._relaxed_by = (
            not may_yield,
            None,
        )  # yielding finds a plan sooner than persisting does
        self._relaxed_steps = self._relaxed_steps + 1 if before else 0
        if self._relaxed_steps % RETRY and self._watch.is_steady and (plan := self._yield(budget, before)):
            return plan
        failure = planner.solve(budget, *self._watch.weigh(start))
        if failure.success:
            return failure
        x, depths = (ocp.x0, {}) if budget.is_late() else out_of_walls(ocp, planner.units())
        planner.measure(with_present(ocp, x, ocp.u_prev, ocp.decisions))
        plan = planner.solve(budget, None, explores=False) if depths else None
        if may_yield and not (plan and plan.success):
            plan = self._yield(budget)
        if plan and plan.success:
            return _explained(plan, depths)
        planner.measure(ocp)
        if may_yield and failure.status is not Status.INFEASIBLE and not budget.is_late():
            budget.retry_on_failure = True
            failure = planner.solve(budget, None)
        if budget.is_late() and not failure.result.feasible:
            steps = np.minimum(np.arange(ocp.N) + self._age + 1, ocp.N - 1)
            modes = None if self._modes is None else self._modes[steps]
            start = planner.roll_out(ocp.u_ref if self._controls is None else self._controls[steps], modes)
            if start is not None or failure.status is not Status.TIME_LIMIT:
                return planner.solve(budget, start, explores=False)  # this stops at once, and reports the start
        return failure

    def _yield(self, budget: Budget, before: Yielding | None = None) -> Solution | None:
        """x_final gives last, and only by a little: a target that is far out of reach is a failure."""
        planner, lcs = self._planner, self._ocp.system.lcs
        names = *lcs.state_names, *(output.name for output in lcs.outputs)
        for with_final in [False] * self._may_yield + [True] * self._has_final:
            if budget.is_late() or (before and before is not self._yielding.get(with_final)):
                continue
            if with_final not in self._yielding:
                self._yielding[with_final] = Yielding(planner, with_final)
            plan = self._yielding[with_final].plan(planner, budget, goes_on=before is not None)
            if plan is None:
                continue
            if not plan.violations:
                start = planner.start_at(plan.x, plan.u, plan.lam, plan.choices)
                exact = planner.solve(budget, start.trusting(Trust.LOCAL_ONLY), False)
                return exact if exact.success else plan
            misses = np.array([plan.violations.get(FINAL + name, 0.0) for name in names])
            if (misses <= NEAR_MISS * self._largest).all():
                self._relaxed_by = self._yielding[with_final]
                return _explained(plan, {})
        return None

    def _fall_back(self, ocp: OCP, x: Array) -> tuple[Array, list[int]]:
        """The control, and an option for each discrete decision."""
        u, mode, step = ocp.u_ref[0], None, min(self._age, ocp.N - 1)
        if callable(self._fallback):
            u = as_state("fallback(x)", self._fallback(x), self._ocp.system.control_names, "control")
        elif self._fallback == "plan" and self._controls is not None:
            u = self._controls[step]
            mode = None if self._modes is None else ocp.decisions[0].labels.index(self._modes[step])
        elif self._fallback == "hold" and self._u_prev is not None:
            u = self._u_prev
        sizes = self._planner.problem.spacing[0], self._planner.units()
        return nearest_allowed(ocp, u, mode, *sizes) if ocp.decisions else (within_limits(ocp, u, *sizes), [])

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy starts afresh, as after `reset`."""
        settings = "_options", "_refresh", "_fallback", "_iterations"
        return MPC, (self._ocp,), {name: vars(self)[name] for name in settings}

    def __repr__(self) -> str:
        return f"MPC({self._ocp!r})"


def _remembered(new: Decision, old: Decision, is_told: bool) -> Decision:
    """An updated decision with the past of the old one, unless the update tells of another option."""
    return new if is_told and new.previous != old.previous else new._replace(previous=old.previous, wait=old.wait)


def _explained(plan: Solution, depths: dict[str, float]) -> Solution:
    plan.violations |= depths
    if plan.violations:
        gave = "; ".join(f"{name}, by {amount:.4g}" for name, amount in plan.violations.items())
        plan.message = f"No plan keeps every constraint. These gave: {gave}."
    return plan
