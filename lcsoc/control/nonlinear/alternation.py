"""Modes and levels on a nonlinear problem: choose a sequence, solve the smooth problem that it leaves, and repeat."""

import contextlib
import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from lcsoc.base.errors import InputError
from lcsoc.control.contact.retiming import Trajectories
from lcsoc.control.nonlinear.beam import Beam
from lcsoc.control.nonlinear.guesses import LATE, line
from lcsoc.control.nonlinear.restriction import relaxed, restricted
from lcsoc.control.nonlinear.sqp import Sqp
from lcsoc.control.nonlinear.tuning import TUNING
from lcsoc.control.plan import Plan, Units, result_at
from lcsoc.control.planner import Planner
from lcsoc.control.softening import has_end
from lcsoc.control.switched.rounding import sum_up_rounding
from lcsoc.solver.budget import Budget
from lcsoc.solver.result import Status, revised
from lcsoc.solver.start import Start, Trust
from lcsoc.transcription.linearisation import Undefined
from lcsoc.transcription.stages import StageProblem

FOUND = "The plan holds the nonlinear equations, and is stationary for its sequence of choices."
NO_SEQUENCE = (
    "None of the {} sequences of {} that were tried has a plan, but a linearisation proves nothing. Check that the "
    "limits and the target can be met, or give a warm_start."
)


class Alternation:
    """One solve. Sequences come from the search over a linearisation, from rounding, and from true roll-outs.

    `sqp` has the planner of the linearised problem, and `of_sequence` that of a problem whose choices are made.
    """

    def __init__(
        self, sqp: Sqp, of_sequence: Planner, planner_for: Callable[[StageProblem], Planner], budget: Budget
    ) -> None:
        self._sqp, self._of_sequence, self._planner_for, self._budget = sqp, of_sequence, planner_for, budget
        self.problem, self._quick = sqp.problem, sqp.budget.but(iterations=None)
        self._transcription = sqp.inner.transcription.at(self.problem)
        self._tried: set[bytes] = set()
        self.best: Plan | None = None

    def solve(self, start: Start | None) -> Plan:
        budget, guess = self._budget, line(self.problem.ocp, LATE)
        if start is not None:
            given, choices = self._transcription.unpack(start.x), self._transcription.choices(start.x)
            self._try(choices, given)
            self._search_about(given, budget.iterations or TUNING.choice_rounds, choices)
            if self.best is None:
                self._roll_out(given, follows=True)
            ceiling = math.inf if start.ceiling is None else start.ceiling
            if start.trust is Trust.LOCAL_ONLY or (start.trust is Trust.TRUSTED and self._cost < ceiling):
                return self._conclusion(guess)
        if self.problem.modes is None:
            if (found := self._round_relaxation()) is None and not budget.retry_on_failure:
                return self._conclusion(guess)  # no sequence is likely to have a plan, and the caller has a remedy
            guess = found or guess
        else:
            for mode in range(min(len(self.problem.decisions[0].labels), TUNING.single_modes)):
                choices = self._transcription.choices(self._transcription.pack(*guess))
                choices[:, 0] = mode
                self._try(choices, guess)
        self._roll_out(guess if self.best is None else self.best.trajectories)
        self._search_about(guess, TUNING.choice_rounds)
        for _ in range(TUNING.choice_rounds):
            if (before := self.best) is None:
                break
            self._search_about(before.trajectories, TUNING.choice_rounds, before.choices)
            if self._has_unknowns:
                self._roll_out((self.best or before).trajectories)
                self._move()
            if self.best is before:
                break
        return self._conclusion(guess)

    @property
    def _cost(self) -> float:
        return math.inf if self.best is None else self.best.cost

    @property
    def _has_unknowns(self) -> bool:
        """Whether a sequence leaves anything open, so that a roll-out does not tell its cost."""
        ocp = self.problem.ocp
        return bool(
            ocp.system.nu > len(ocp.u_levels) or ocp.system.lcs.nlam or ocp.x0 is None or np.isnan(ocp.x0).any()
        )

    def _try(self, choices: np.ndarray, guess: Trajectories) -> bool:
        """Solve for a new sequence, and return whether it is the best so far."""
        if (key := choices.astype(np.intp).tobytes()) in self._tried or (self._tried and self._budget.is_late()):
            return False
        self._tried.add(key)
        if not self._is_allowed(choices):
            return False
        planner, trust = self._of_sequence, Trust.CANDIDATE if guess[2].size and self.best is None else Trust.LOCAL_ONLY
        planner.load(restricted(self.problem, choices, *guess[:2]))
        found = planner.solve(Start(planner.transcription.pack(*guess), trust), self._quick)
        if not found.success:
            return False
        cost, point = self._transcription.cost, self._transcription.pack_choices(*found.trajectories, choices)
        objective = cost.at(point)
        if not objective < self._cost - (0.0 if self.best is None else TUNING.gain * abs(self._cost)):
            return False
        variables = np.ones(len(point))  # those of the decisions come last
        variables[: found.layout.n] = found.units.variables
        facts = {"objective": objective, "stationarity": found.result.stationarity, "feasible": True}
        result = result_at(cost.layout, point, Status.SOLVED, FOUND, self._budget.stats)
        result = revised(result, residuals=found.result.residuals, **facts)
        plan = Plan(cost, result, Start(point, Trust.TRUSTED), Units(cost.layout, variables, found.units.cost))
        self.best = plan if plan.success else self.best
        return plan.success

    def _is_allowed(self, choices: np.ndarray) -> bool:
        for each, options in zip(self.problem.decisions, choices.T, strict=True):
            if each.first_breach(options) is not None:
                return False
            if each.control is not None:
                (lower, upper), levels = self.problem.u_bounds[:, :, each.control], each.levels[options]
                if ((levels < lower) | (levels > upper)).any():
                    return False
        return True

    def _search_about(self, trajectories: Trajectories, rounds: int, choices: np.ndarray | None = None) -> None:
        """Follow what the linearisations suggest. Where that is no better, try its changes in halves."""
        sqp, pack = self._sqp, self._transcription.pack_choices
        for _ in range(rounds):
            if self._budget.is_late():
                return
            try:
                iterate = sqp.at(pack(*trajectories, choices))
                sqp.inner.load(iterate.subproblem(sqp.convex_term(iterate, None)))
                start = None if choices is None else Start(iterate.point)
                found = sqp.inner.solve(start, self._quick.but(effort=TUNING.search_effort))
            except (Undefined, InputError):  # the second is a step that is singular at this point
                return
            if not found.success or found.choices is None or (found.choices == choices).all():
                if found.success and self.best is None:
                    trajectories = found.trajectories
                    continue
                return
            gains = self._try(found.choices, found.trajectories)
            if not gains and choices is not None and self.best is not None:
                gains = any(self._try(part, trajectories) for part in _halves(choices, found.choices))
                if not gains:
                    return
            lead = self.best if gains and self.best is not None else found
            trajectories, choices = lead.trajectories, lead.choices

    def _round_relaxation(self) -> Trajectories | None:
        """Return the relaxed plan, if there is one."""
        problem = self.problem
        plan = self._planner_for(relaxed(problem)).solve(None, self._quick)
        if not plan.success:
            return None
        u, columns = plan.trajectories[1], []
        for each in problem.decisions:
            shares = [np.interp(u[:, each.control], each.levels, one) for one in np.eye(len(each.levels))]
            columns.append(sum_up_rounding(np.column_stack(shares), each, problem.per_step))
        self._try(np.column_stack(columns), plan.trajectories)
        if has_end(problem.ocp):
            self._roll_out(plan.trajectories, follows=True)
        return plan.trajectories

    def _roll_out(self, guess: Trajectories, follows: bool = False) -> None:
        problem, (x, u, lam) = self.problem, guess
        count = math.prod(len(each.labels) for each in problem.decisions)
        children = TUNING.following_children if follows else TUNING.beam_children
        width = int(children * max(self._budget.options.effort, 0.1) / count)
        if lam.size or width < 2 or problem.ocp.system.steps:
            return
        with contextlib.suppress(InputError):  # a linear step that is singular
            beam = Beam(problem, (self.best or self._sqp.inner).units, self._has_unknowns)
            for choices, states in beam.search(x, u, follows, width, self._budget):
                self._try(choices, (states, u, lam))

    def _move(self) -> None:
        """Go from neighbour to better neighbour, for a limited number of solves."""
        most = len(self._tried) + TUNING.moves * self._budget.options.effort * self._budget.explores
        while (best := self.best) is not None and best.choices is not None and not self._budget.is_late():
            counts = [len(each.labels) for each in self.problem.decisions]
            moves = itertools.takewhile(lambda _: len(self._tried) < most, _neighbours(best.choices, counts))
            if not any(self._try(choices, best.trajectories) for choices in moves):
                return

    def _conclusion(self, guess: Trajectories) -> Plan:
        budget, cost = self._budget, self._transcription.cost
        budget.stats.time = budget.elapsed()
        budget.stats.stages[:] = dict.fromkeys(budget.stats.stages)
        if self.best is not None:
            return self.best
        names = " and ".join(repr(each.name) for each in self.problem.decisions)
        status, message = Status.MAX_ITERATIONS, NO_SEQUENCE.format(len(self._tried), names)
        if budget.is_late():
            status, message = Status.TIME_LIMIT, budget.time_out()
        result = result_at(cost.layout, self._transcription.pack(*guess), status, message, budget.stats)
        return Plan(cost, result, None, self._sqp.inner.units)


def _halves(old: np.ndarray, new: np.ndarray) -> Iterator[np.ndarray]:
    """The old sequence with the first half of the changes, with the second, and with the first quarter."""
    steps, changed = np.arange(len(old))[:, None], np.flatnonzero((old != new).any(axis=1))
    middle, quarter = changed[len(changed) // 2], changed[len(changed) // 4]
    for is_new in steps < middle, steps >= middle, steps <= quarter:
        yield np.where(is_new, new, old)


def _neighbours(choices: np.ndarray, counts: list[int]) -> Iterator[np.ndarray]:
    """Move a switch by a step; then swap two steps, or give a whole run another option; then change one step."""

    def changed(steps: slice, j: int, options: object) -> np.ndarray:
        other = choices.copy()
        other[steps, j] = options
        return other

    switches = [(k + 1, j) for k, j in np.argwhere(np.diff(choices, axis=0)).tolist()]
    for k, j in switches:
        yield from (changed(slice(k - 1, k + 1), j, choices[source, j]) for source in (k - 1, k))
    yield from (changed(slice(k - 1, k + 1), j, choices[[k, k - 1], j]) for k, j in switches)
    for j, count in enumerate(counts):
        for ends in itertools.pairwise([0, *(k for k, own in switches if own == j), len(choices)]):
            yield from (changed(slice(*ends), j, option) for option in range(count))
    for k, (j, count) in itertools.product(range(len(choices)), enumerate(counts)):
        yield from (changed(slice(k, k + 1), j, option) for option in range(count))
