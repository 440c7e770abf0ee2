"""What all planners have in common. One solves an LCQP, and each of the others wraps another planner."""

from collections.abc import Callable
from typing import Any, Protocol, runtime_checkable

from lcsoc.base.arrays import Array
from lcsoc.control.plan import Plan, Units
from lcsoc.solver.budget import Budget
from lcsoc.solver.start import Start
from lcsoc.transcription.stages import StageProblem
from lcsoc.transcription.transcribe import Transcription


class Planner(Protocol):
    """It solves one problem, and then others like it with the same set-up. It keeps nothing of its plans."""

    @property
    def transcription(self) -> Transcription:
        """Of the problem loaded last. It packs trajectories into starts."""

    @property
    def units(self) -> Units:
        """As the last solve saw them, or else as the next one will."""

    def load(self, problem: StageProblem) -> None:
        """Switch to a problem with as many steps. What it shares with the last one costs nothing."""

    def start_from(self, warm_start: Any) -> Start | None:
        """Read any `warm_start` that `solve_ocp` takes."""

    def solve(self, start: Start | None, budget: Budget) -> Plan:
        """A solve that fails does not raise."""

    def shift(self, start: Start) -> Start:
        """Move a start, with its multipliers and its modes, one step on."""


@runtime_checkable
class Resumes(Protocol):
    def resume(
        self, x0: Array, u_prev: Array | None, start: Start, shifts: bool, trust: tuple[float, float], budget: Budget
    ) -> Plan | None:
        """A short way through `load`, `shift` and `solve`, which gives no plan where anything is unusual."""


class Wrapper:
    """Passes on to the inner planner all that a subclass does not change. The subclass adds `solve`."""

    def __init__(self, inner: Planner) -> None:
        self.inner = inner

    @property
    def transcription(self) -> Transcription:
        return self.inner.transcription

    @property
    def units(self) -> Units:
        return self.inner.units

    def load(self, problem: StageProblem) -> None:
        self.inner.load(problem)

    def start_from(self, warm_start: Any) -> Start | None:
        return self.inner.start_from(warm_start)

    def shift(self, start: Start) -> Start:
        return self.inner.shift(start)


class OnDemand(Wrapper):
    """A planner that is not set up until it is given its first problem."""

    def __init__(self, planner_for: Callable[[StageProblem], Planner]) -> None:
        self._planner_for = planner_for

    def load(self, problem: StageProblem) -> None:
        if "inner" in vars(self):
            self.inner.load(problem)
        else:
            self.inner = self._planner_for(problem)

    def solve(self, start: Start | None, budget: Budget) -> Plan:
        return self.inner.solve(start, budget)
