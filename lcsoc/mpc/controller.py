"""The model predictive controller."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lcsoc.base.arrays import Array, as_vector, frozen
from lcsoc.base.errors import unknown_name
from lcsoc.base.scalars import as_choice, as_count, check_type
from lcsoc.control.solution import Solution
from lcsoc.control.solve import planner_for
from lcsoc.models.ocp import OCP, VECTORS, WEIGHTS, with_checked
from lcsoc.models.signals import as_state
from lcsoc.mpc.recovery import Yielding, is_out_of_place
from lcsoc.solver.loaded import LoadedProblem, load_kernels
from lcsoc.solver.options import Options
from lcsoc.solver.result import Status, is_known_global
from lcsoc.solver.run import Run
from lcsoc.solver.start import Start, Trust

CHANGEABLE = tuple(name for name in (*VECTORS, *WEIGHTS) if name != "x0")
SEARCH_PERIOD, SEARCH_EFFORT = 4, 0.5  # while nothing moves, only every so many steps look beyond pivots
SURPRISE = 1.5  # a plan that costs this many times the last one is checked against a cold solve


class Step(NamedTuple):
    """The outcome of `MPC.step`.

    Attributes
    ----------
    u : ndarray
        The control to apply: the plan's first, or after a failure the fallback.
    plan : Solution
        Later steps never change it.
    relaxed : bool
        Whether the state was outside its bounds or inside a wall, so that the plan had to yield.
    time : float
        Seconds spent in the step.
    success, status, message
        Those of the plan.
    """

    u: Array
    plan: Solution
    relaxed: bool
    time: float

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
        return f"Step({self.status}{', relaxed' * self.relaxed}, u={self.u}, {1e3 * self.time:.3g} ms)"


class MPC:
    """Solve an OCP again at every step, starting from the last plan shifted by one stage.

    Parameters
    ----------
    ocp : OCP
        Each step replaces its `x0`, and its `u_prev` with the control handed out last.
    fallback : {"plan", "hold", "reference"} or callable, optional
        The control after a failed step: the next of the last good plan, the last one again, `u_ref`, or
        ``fallback(x)``. With no past it is `u_ref`. It is always clipped to the bounds.
    refresh : int, optional
        Every so many steps, the shifted plan must compete with a cold solve. 0 turns that off.
    **options
        As for `solve`. `time_limit` is per step.
    """

    def __init__(
        self, ocp: OCP, *, fallback: str | Callable[[Array], Any] = "plan", refresh: int = 10, **options: Any
    ) -> None:
        check_type("ocp", ocp, OCP, "an OCP")
        self._options, self._refresh = Options.parse(options), as_count("refresh", refresh)
        self._fallback = (
            fallback if callable(fallback) else as_choice("fallback", fallback, ("plan", "hold", "reference"))
        )
        self._ocp, self._planner = ocp, planner_for(_measurable(ocp))
        load_kernels()
        self.reset()

    @property
    def ocp(self) -> OCP:
        """The problem with all updates so far."""
        return self._ocp

    def reset(self) -> None:
        """Forget the last plan and the last control. Updates stay."""
        self._controls: Array | None = None  # of the last good plan
        self._cost, self._first_states = 0.0, np.zeros((2, self._ocp.system.nx))
        self._point: Start | None = None  # its solver's state, shifted to the step before this one
        self._is_moving = False  # whether that plan's modes moved, or the problem has changed since
        self._age = 0  # steps since that plan
        self._unchecked = 0  # steps since a plan was proved optimal or competed with a cold solve
        self._u_prev = self._ocp.u_prev

    def update(self, **changes: Any) -> None:
        """Change references, bounds, the disturbance or weights, as named in `OCP`, until further notice.

        Rows of a preview are not shifted for you. A refused update changes nothing.
        """
        for name in changes:
            if name not in CHANGEABLE:
                raise unknown_name("argument of update", name, CHANGEABLE)
        ocp = self._ocp.replace(**changes)
        self._planner.last = self._point
        self._planner.load(_measurable(ocp), changes.keys())
        self._point = self._planner.last
        self._ocp, self._is_moving = ocp, True
        if "u_prev" in changes:
            self._u_prev = ocp.u_prev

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
        run = Run(self._options)
        x = frozen(as_state("x", x, self._ocp.system.state_names))
        if x_ref is not None:
            self.update(x_ref=x_ref)
        now = {"x0": x, "u_prev": self._u_prev}
        ocp, planner = with_checked(self._ocp, now), self._planner
        planner.measure(ocp)
        point = self._point and (self._point if self._has_stood_still(x) else planner.shift(self._point))
        plan, relaxed = planner.solve(run, point and self._start(point), explores=False), False
        if not plan.success and plan.status is not Status.TIME_LIMIT and is_out_of_place(ocp, x):
            plan, relaxed = self._yield(ocp, run, plan)
        result = plan.result
        if result.success:
            self._controls, self._cost, self._point, self._age = (
                plan.u.copy(),
                result.objective,
                planner.last,
                0,
            )
            self._first_states = plan.x[:2].copy()
            self._is_moving, u = run.stats.moves > 0, plan.u[0].copy()
            self._unchecked = (
                0 if is_known_global(result) or len(run.stats.stages) > 1 or point is None else self._unchecked + 1
            )
        else:
            self._point, self._age = self._point and planner.shift(self._point), self._age + 1
            u = self._fall_back(x)
        self._u_prev = frozen(u.copy())
        return Step(u, plan, relaxed, run.elapsed())

    def _has_stood_still(self, x: Array) -> bool:
        """Whether the plant is still where the last plan began, as when it sticks. That plan then fits unshifted."""
        from_start, from_next = self._first_states - x
        return self._age == 0 and 100 * from_start.dot(from_start) < from_next.dot(from_next)

    def _start(self, point: Start) -> Start:
        """How far to search around the shifted plan, and up to which cost to accept it without a cold solve."""
        if 0 < self._refresh <= self._unchecked + 1:
            return point.trusting(Trust.RIVAL, depth=SEARCH_EFFORT)
        searches = self._is_moving or self._unchecked % SEARCH_PERIOD == SEARCH_PERIOD - 1
        return point.trusting(Trust.TRUSTED, self._cost + (SURPRISE - 1) * abs(self._cost), SEARCH_EFFORT * searches)

    def _yield(self, ocp: OCP, run: Run, failure: Solution) -> tuple[Solution, bool]:
        """Find the least that the constraints must give, and plan within that."""
        transcription = self._planner.transcription.changed(ocp, set())
        problem = transcription.lcqp
        yielding = Yielding(problem, ocp, transcription.layout)
        least = LoadedProblem(yielding.lcqp).solve(run, None)
        if not least.success:
            return failure, False
        result = LoadedProblem(yielding.widened(least.x)).solve(run, Start(least.x[: problem.n], Trust.RIVAL))
        return Solution(ocp, transcription.cost, result), result.success

    def _fall_back(self, x: Array) -> Array:
        ocp, u = self._ocp, self._ocp.u_ref[0]
        if callable(self._fallback):
            u = as_vector("fallback(x)", self._fallback(x), len(u), "control")
        elif self._fallback == "plan" and self._controls is not None:
            u = self._controls[min(self._age, ocp.N - 1)]
        elif self._fallback == "hold" and self._u_prev is not None:
            u = self._u_prev
        if self._u_prev is not None:
            spacing = self._planner.transcription.cost.spacing[0]
            u = np.clip(u, *(self._u_prev + spacing * bound[0] for bound in ocp.du_bounds))
        return np.clip(u, ocp.u_bounds[0][0], ocp.u_bounds[1][0])

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy starts afresh, as after `reset`."""
        return MPC, (self._ocp,), {name: vars(self)[name] for name in ("_options", "_refresh", "_fallback")}

    def __repr__(self) -> str:
        return f"MPC({self._ocp!r})"


def _measurable(ocp: OCP) -> OCP:
    """Fixing all of x0 and u_prev gives each entry the row that later steps write to."""
    return with_checked(ocp, {"x0": np.zeros(ocp.system.nx), "u_prev": np.zeros(ocp.system.nu)})
