"""What a step of MPC hands back."""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

from lcsoc.base.arrays import Array
from lcsoc.control.plan import Plan
from lcsoc.control.solution import Solution
from lcsoc.models.ocp import OCP
from lcsoc.models.switched import SwitchedSystem
from lcsoc.solver.result import Status


class Draft:
    """The plan of an attempt, with all that it takes to build the `Solution` of a step later."""

    applied: tuple[int, ...] = ()  # the option that was handed out for each decision
    hard: tuple[OCP, float] | None = None  # for a plan of a softened problem, the OCP as stated and its cost

    def __init__(self, plan: Plan, violations: dict[str, float]) -> None:
        self.plan, self.violations, self.status = plan, violations, plan.status

    @property
    def system(self) -> Any:
        return self.plan.problem.ocp.system

    def solution(self) -> Solution:
        solution = self.plan.solution()
        if self.applied:
            solution.applied = self.applied
        if self.hard:
            solution.ocp, solution.cost = self.hard
        if self.violations:
            gave = "; ".join(f"{name}, by {amount:.4g}" for name, amount in self.violations.items())
            solution.violations = dict(self.violations)
            solution.message = f"No plan keeps every constraint. These gave: {gave}."
        return solution


class _Fields(NamedTuple):
    u: Array
    plan: Any  # a Solution, or its Draft
    relaxed: bool
    time: float


class Step(_Fields):
    """The outcome of `MPC.step`. It unpacks as ``u, plan, relaxed, time``.

    Attributes
    ----------
    u : ndarray
        The control to apply: the plan's first, or after a failure the fallback.
    plan : Solution
        It is built when it is first read. Later steps never change it.
    relaxed : bool
        Whether no plan kept every constraint, so that some had to give. `message` and `plan.violations` say which.
    time : float
        Seconds spent in the step.
    mode : str or None
        For a SwitchedSystem, the mode to apply with `u`.
    converged : bool
        Whether the step succeeded, and neither `iterations` nor `time_limit` cut it short.
    attempt : str
        The name of the attempt that gave `u`, such as "hot", "cold", "soft limits" or "fallback".
    success, status, message
        Those of the plan.
    """

    attempt = ""

    @functools.cached_property
    def plan(self) -> Solution:  # type: ignore[override]
        held = super().plan
        return held.solution() if isinstance(held, Draft) else held

    @functools.cached_property
    def converged(self) -> bool:
        return self.success

    @property
    def mode(self) -> str | None:
        held = super().plan
        return held.system.mode_names[held.applied[0]] if isinstance(held.system, SwitchedSystem) else None

    @property
    def success(self) -> bool:
        return self.status is Status.SOLVED

    @property
    def status(self) -> Status:
        status: Status = super().plan.status
        return status

    @property
    def message(self) -> str:
        return self.plan.message

    # The tuple itself may hold a draft, so each way to its items goes through `plan`.
    def __iter__(self) -> Iterator[Any]:
        return iter((self.u, self.plan, self.relaxed, self.time))

    def __getitem__(self, index: Any) -> Any:
        item = super().__getitem__(index)
        return tuple(self)[index] if isinstance(item, Draft | tuple) else item

    def __add__(self, other: Any) -> Any:
        return tuple(self) + other

    def __radd__(self, other: Any) -> Any:
        return other + tuple(self)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, tuple) and tuple(self) == tuple(other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __replace__(self, **changes: Any) -> "Step":  # type: ignore
        other = super()._replace(**changes)
        if "plan" not in changes:
            other.attempt, other.converged = self.attempt, self.converged
        return other

    _replace = __replace__  # type: ignore[misc]

    def __repr__(self) -> str:
        mode = "" if self.mode is None else f", mode={self.mode!r}"
        return f"Step({self.status}{', relaxed' * self.relaxed}, u={self.u}{mode}, {1e3 * self.time:.3g} ms)"
