"""Choose where the sequences of LCQPs begin, and keep the best plan that they reach."""

import functools
import itertools
import math
from collections.abc import Set
from typing import Any

from lcsoc.base.arrays import Array
from lcsoc.base.errors import InputError
from lcsoc.control.nonlinear.equations import Undefined, linearised
from lcsoc.control.nonlinear.guesses import EARLY, LATE, NEVER, line
from lcsoc.control.nonlinear.linearised import LinearisedPlanner
from lcsoc.control.nonlinear.solution import NonlinearSolution
from lcsoc.control.nonlinear.sqp import Attempt, Sequence
from lcsoc.control.planner import LINEAR_COST, Planner
from lcsoc.control.solution import Solution
from lcsoc.models.nonlinear.system import NonlinearSystem
from lcsoc.models.ocp import OCP, with_checked
from lcsoc.solver.result import Bound, revised
from lcsoc.solver.run import Run
from lcsoc.solver.start import Shift, Start, Trust

GUESSES = (LATE, False), (EARLY, False), (LATE, True), (EARLY, True), (NEVER, True)  # and whether each gives way
ROUNDS = 6  # of cold solves about one plan; each but the last has gained


class NonlinearPlanner(Planner):
    """Around the planner of the linearised problem, which keeps its set-up for all linearisations."""

    def __init__(self, ocp: OCP) -> None:
        self.ocp, self.last = ocp, None
        self._linear = LinearisedPlanner(_first_linearisation(ocp))
        self._share()

    def load(self, ocp: OCP, names: Set[str]) -> None:
        if not names <= LINEAR_COST:
            self._linear.last = self.last
            self._linear.load(_first_linearisation(ocp), {*names, "system"})
            self.last = self._linear.last
            self._share()
        self.ocp = ocp

    def regrid(self, ocp: OCP) -> None:
        self.ocp = ocp
        self._linear.regrid(_first_linearisation(ocp))
        self._share()

    def measure(self, ocp: OCP) -> None:
        self.ocp = ocp

    @functools.cached_property
    def shift(self) -> Shift:
        return self._linear.shift

    def start_from(self, warm_start: Any) -> Start | None:
        self.transcription = self.transcription.at(self.problem.replace(ocp=self.ocp))
        return super().start_from(warm_start)

    def units(self) -> Array:
        return self._linear.units()

    def cost_of(self, x: Array, u: Array, lam: Array, choices: Any = None) -> float:
        about = self._linear.transcription.at(self._linear.problem.changed(linearised(self.ocp, x, u, lam)))
        return about.cost.at(about.pack(x, u, lam))

    def roll_out(self, u: Array, modes: Any = None) -> Start | None:
        """None: a nonlinear simulation takes longer than the step that has run out of time."""
        return None

    def solve(self, run: Run, start: Start | None = None, explores: bool = True) -> Solution:
        """Converge from the start, and unless that is trusted, from the first guesses too."""
        if run.options.method == "global":
            raise InputError('method="global" cannot prove anything of a nonlinear problem; raise effort instead.')
        sequence, effort = Sequence(self.ocp, self._linear, run, self.iterations or math.inf), run.options.effort
        best = start and sequence.converge(start.x, start, explores)
        if best is None or start is None or not _suffices(start, best):
            best = self._from_guesses(sequence, best, effort, explores)
            for level in range(1 if explores else 2, math.floor(effort) + 1):
                best = _improved(sequence, best, level, explores)
        return self._conclude(run, best)

    def _from_guesses(self, sequence: Sequence, best: Attempt | None, effort: float, explores: bool) -> Attempt:
        """Elastic steps are slow, so they wait until the plain sequences have all failed."""
        if best is not None and effort > 0:
            best = _improved(sequence, best, 1, False)
        seen = [best] if best else []
        for arrival, gives_way in GUESSES:
            has_plan = best is not None and best.cost < math.inf
            if best is not None and (sequence.is_over or (has_plan and (gives_way or effort == 0))):
                break
            found = sequence.converge(self._guess(arrival), None, explores, gives_way, merges=True)
            if not any(found is other for other in seen):
                seen.append(found)
                best = _better(best, _improved(sequence, found, 1, False) if effort > 0 else found)
        assert best is not None
        return best

    def _guess(self, arrival: float) -> Array:
        """A multiplier with no slope at zero, like the head over a weir, starts at its unit, or it would never act."""
        x, u, lam = line(self.ocp, arrival)
        if isinstance(system := self.ocp.system, NonlinearSystem):
            is_blind = system.lcs.D.any(axis=0) & ~system.along(x, u, lam, self.ocp.theta).D.any(axis=(0, 1))
            if is_blind.any():
                lam = lam + is_blind * self.units()[system.nx + system.nu :]
        return self.start_at(x, u, lam).x

    def _conclude(self, run: Run, attempt: Attempt) -> Solution:
        run.stats.time, unknown = run.elapsed(), Bound(math.inf, False)
        run.stats.stages[:] = [stage for stage, _ in itertools.groupby(run.stats.stages)]  # hot starts count as one
        self._share()
        self.last = attempt.start
        self.result = revised(
            attempt.result,
            status=attempt.status,
            message=attempt.message,
            stationarity=attempt.result.stationarity if attempt.start else None,
            lower_bound=unknown,
            is_global=unknown,
            conflict=(),
        )
        return NonlinearSolution(self.ocp, self.transcription, self.result, self.loaded.units)

    def _share(self) -> None:
        """What the inherited methods read."""
        if vars(self).get("shift") is not vars(self._linear).get("shift"):
            vars(self).pop("shift", None)
        self.transcription, self.loaded = self._linear.transcription, self._linear.loaded


def _first_linearisation(ocp: OCP) -> OCP:
    try:
        return linearised(ocp, *line(ocp, LATE))
    except Undefined:  # the solve will step aside, or say so
        return with_checked(ocp, {"system": ocp.system.lcs, "curved": ()}, {})


def _suffices(start: Start, attempt: Attempt) -> bool:
    if start.trust is Trust.TRUSTED:
        return attempt.cost < (math.inf if start.ceiling is None else start.ceiling)
    return start.trust is Trust.LOCAL_ONLY


def _improved(sequence: Sequence, best: Attempt, effort: float, explores: bool) -> Attempt:
    """Solve the last LCQP from cold and converge again, while that gains."""
    for _ in range(ROUNDS):
        if best.cost == math.inf or sequence.is_over or (rival := sequence.rival(best, effort, explores)) is None:
            break
        found = sequence.converge(rival.x, rival.trusting(Trust.TRUSTED, math.inf), stays_near=True)
        if _better(best, found) is best:
            break
        best = found
    return best


def _better(best: Attempt | None, found: Attempt) -> Attempt:
    """A plan that `iterations` has cut short owes its cost to equations that it misses, so it beats failures alone."""
    if best is None or best.cost == math.inf:
        return found
    return found if found.has_converged and best.loses_to(found.cost) else best
