"""Solve one OCP, and then others like it, with one set-up."""

import functools
from collections.abc import Callable, Iterable, Set
from typing import Any

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.control.contact.exploration import explore, feasible_roll_out
from lcsoc.control.contact.retiming import Plan
from lcsoc.control.guess import from_guess, read_start
from lcsoc.control.solution import Solution
from lcsoc.control.verdict import checked
from lcsoc.models.ocp import OCP
from lcsoc.models.switched import MODE, SwitchedSystem
from lcsoc.solver.loaded import LoadedProblem
from lcsoc.solver.result import Conflict, Result
from lcsoc.solver.run import Run
from lcsoc.solver.start import Shift, Start, Trust
from lcsoc.transcription.diagnosis import explain
from lcsoc.transcription.stages import StageProblem
from lcsoc.transcription.transcribe import Transcription

LINEAR_COST = {"x_ref", "u_ref", "terminal_ref", "q", "r", "qN"}


class Planner:
    """For dynamics that are one LCQP. A kind of model that needs a loop around that has a subclass.

    Attributes
    ----------
    ocp : OCP
        With all changes so far.
    last : Start or None
        The last plan, as a start for another solve.
    result : Result
        The answer to the LCQP behind that plan.
    iterations : int or None
        For a nonlinear model, the most linearisations in one solve. None lets it converge.
    """

    iterations: int | None = None
    kernel_packages: tuple[str, ...] = (
        "lcsoc.base",
        "lcsoc.solver",
        "lcsoc.transcription",
        "lcsoc.simulation.lcp",
    )

    def __init__(self, ocp: OCP) -> None:
        self.ocp, self.transcription = ocp, Transcription(ocp)
        self.loaded = LoadedProblem(self.transcription.lcqp)
        self.last: Start | None = None
        self._units: tuple[Any, Any] = None, None

    @property
    def problem(self) -> StageProblem:
        return self.transcription.problem

    def load(self, ocp: OCP, names: Set[str]) -> None:
        """Switch to an OCP on the same grid, which differs in the arguments of these names."""
        before, problem = self.transcription, self.problem.changed(ocp)
        if names <= LINEAR_COST:
            self.transcription = before.at(problem)
            self.loaded.set_cost(*self.transcription.linear_cost())
        else:
            self.transcription = before.changed(problem)
            if not self.loaded.load(self.transcription.lcqp) or self.transcription.layout is not before.layout:
                vars(self).pop("shift", None)
                fits = self.last is not None and len(self.last.x) == self.transcription.layout.n
                self.last = Start(self.last.x) if self.last is not None and fits else None
        self.ocp = ocp

    def regrid(self, ocp: OCP) -> None:
        """Switch to an OCP that differs in the lengths of its steps alone."""
        self.ocp, self.transcription = ocp, self.transcription.changed(StageProblem(ocp))
        self.loaded.load(self.transcription.lcqp)

    def measure(self, ocp: OCP) -> None:
        """Switch to an OCP that differs in its present alone. The one loaded last must have fixed `x0` and `u_prev`."""
        layout, start, u_prev = self.transcription.layout, ocp.start, ocp.u_prev
        self.ocp, self.transcription = ocp, self.transcription.at(self.problem.replace(ocp=ocp))
        self.loaded.pin(layout.x[0], start, start)
        if layout.u_prev.size:
            self.loaded.pin(layout.u_prev[0], *((-np.inf, np.inf) if u_prev is None else (u_prev, u_prev)))
        if discrete := self.transcription.discrete:
            self.loaded.pin(*discrete.past(self.problem))

    @functools.cached_property
    def shift(self) -> Shift:
        """Moves a plan, with its multipliers and its modes, one step on."""
        return self.loaded.shift(*self.transcription.layout.one_step_later())

    def start_from(self, warm_start: Any) -> Start | None:
        return read_start(warm_start, self.transcription, self.loaded)

    def start_at(self, x: Array, u: Array, lam: Array, choices: np.ndarray | None = None) -> Start:
        """From trajectories on the OCP's own grid."""
        return Start(self.transcription.pack_choices(x, u, lam, choices))

    def units(self) -> Array:
        """The size of each state, control and entry of lam, as the last solve saw it."""
        layout, units = self.transcription.layout, self.loaded.units
        if units is not self._units[0]:
            blocks = layout.x[1:], layout.u, layout.lam
            logarithms = np.log(units).take(np.concatenate(blocks, axis=1))
            self._units = units, np.exp(np.add.reduce(logarithms) / len(logarithms))
        return self._units[1]

    def cost_unit(self) -> float:
        """About what the cost rises by, for each second or step in which a variable is off by its unit."""
        return self.loaded.cost_unit / float(self.problem.per_step.mean())

    def cost_of(self, x: Array, u: Array, lam: Array, choices: np.ndarray | None = None) -> float:
        return self.transcription.cost.at(self.transcription.pack_choices(x, u, lam, choices))

    def roll_out(self, u: Array, modes: np.ndarray | None = None) -> Start | None:
        """The plan of these controls, brought within their bounds, if it keeps every constraint.

        With discrete decisions it has the nearest levels and these modes, by name, and the judge alone checks it.
        """
        if self.ocp.decisions:
            guess = {"u": u.clip(*self.ocp.u_bounds)} if u.size else {}
            named = {MODE: modes} if isinstance(self.ocp.system, SwitchedSystem) else {}
            return Start(from_guess(guess | named, self.transcription))
        plan = feasible_roll_out(self.ocp, u)
        return plan and self.start_at(*plan)

    def solve(self, run: Run, start: Start | None = None, explores: bool = True) -> Solution:
        """Solve the LCQP, and look for contact that it may have missed, if it `explores`."""
        result = self.solve_lcqp(run, start)
        if explores and (self.ocp.system.lcs.nlam or not self.ocp.decisions):
            found = {id(result): self.last}

            def solve_from(plans: Iterable[Plan], take: Callable[[Result], bool | None]) -> None:
                def note(other: Result) -> bool:
                    found[id(other)] = self.loaded.solution
                    return bool(take(other))

                starts = (self.start_at(*plan).trusting(Trust.LOCAL_ONLY) for plan in plans)
                self.loaded.solve_each(run, starts, note, self._explain)

            result = self.result = explore(self.ocp, self.transcription.layout, result, run, solve_from)
            self.last = found[id(result)]
        return self.conclude(result)

    def conclude(self, result: Result) -> Solution:
        self.result = checked(self.transcription, result, self.loaded.units)
        self.last = self.last if self.result is result else None
        return Solution(self.ocp, self.transcription.cost, self.result)

    def solve_lcqp(self, run: Run, start: Start | None) -> Result:
        """The loaded LCQP alone, with no exploration."""
        result = self.result = self.loaded.solve(run, start, self._explain)
        self.last = self.loaded.solution
        return result

    def _explain(self, conflict: tuple[Conflict, ...]) -> str:
        return explain(conflict, self.problem, self.transcription.layout)
