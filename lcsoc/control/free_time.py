"""A free final time under Euler: scan T, and refine the best few valleys.

The cost is only piecewise smooth in T, since switches fall on nodes, and it has several local minima. In minimum time
the optimum is the edge of feasibility. So the search compares costs alone, and a T without a plan costs infinity.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lcsoc.control.planner import Planner
from lcsoc.control.solution import Solution
from lcsoc.models.ocp import OCP
from lcsoc.results.trajectory import Trajectory
from lcsoc.solver.result import Bound, Status, revised
from lcsoc.solver.run import Run
from lcsoc.solver.start import Start, Trust
from lcsoc.transcription.sampling import is_sampled, longest_step

SCAN, FINE_SCAN, LAST_SCAN = 9, 4, 65  # times over the range, on each side of a valley, and before giving up
VALLEYS, RIVAL_VALLEY = 3, 0.05  # how many are refined, if within this share of the best cost
ACCURACY = 1e-9  # of T: about what the solver's own tolerance leaves of the edge of feasibility
POINT_ACCURACY = 1e-13  # of T, to hit a window that is a single point
SAME_COST = 1e-11  # relative: the noise of a solve
BEYOND = (0.02, 0.002)  # shares of T: how far past an edge a thorough solve checks that it is one
ROUNDS = 6  # of refining and checking; each but the last has found a better plan
WINDOWS = 20  # ever earlier ones, where the feasible times lie in narrow windows
LEAST_SHARE = 0.3  # of the times before the best: the search for a window narrows to this before it gives up
GOLDEN = (3 - math.sqrt(5)) / 2


class Trial(NamedTuple):
    cost: float  # infinite without a plan
    solution: Solution
    start: Start | None


class FreeTimePlanner(Planner):
    """Around the planner of the fixed-time problem, which keeps its set-up for all T."""

    def __init__(self, ocp: OCP, planner_for: Callable[[OCP], Planner], accuracy: float = ACCURACY) -> None:
        assert ocp.T_range is not None
        if is_sampled(ocp) and (longest := 0.99 * ocp.N * longest_step(ocp)) < ocp.T:
            ocp = ocp.replace(T=(ocp.T_range[0], max(longest, ocp.T_range[0])))
        self.ocp, self.fixed, self.last = ocp, planner_for(ocp.replace(T=ocp.T)), None
        self._planner_for, self._accuracy, self._hints = planner_for, accuracy, list[float]()

    def start_from(self, warm_start: Any) -> Start | None:
        self._hints = [float(np.ptp(warm_start.t))] if isinstance(warm_start, Trajectory) else []
        return self.fixed.start_from(warm_start)

    def solve(self, run: Run, start: Start | None = None, explores: bool = True) -> Solution:
        search = _Search(self.ocp, self.fixed, run, explores, self._accuracy)
        if search.shortest == search.longest:
            return self.fixed.solve(run, start, explores)
        search.scan(self._hints, start)
        search.refine()
        if self.ocp.x_final is not None:
            self._seek_windows(search, run)
        solution, self.last = search.conclude(), search.trials[search.best].start
        self.result = solution.result
        return solution

    def _seek_windows(self, search: "_Search", run: Run) -> None:
        """Where feasible times are rare, look for ever earlier ones."""
        share = 1.0
        for _ in range(WINDOWS):
            top = search.longest if search.cost(search.best) == math.inf else search.best * (1 - BEYOND[0])
            if run.is_late() or top <= search.shortest or share < LEAST_SHARE or not search.is_in_narrow_window():
                return
            times = search.shortest, search.shortest + share * (top - search.shortest)
            if search.gains_by(self._nearest(run.subrun(), times)):
                search.refine()
                share = 1.0
            else:
                share *= 1 - GOLDEN

    def _nearest(self, run: Run, T: tuple[float, float]) -> Solution:
        """The plan that ends nearest to x_final. It leads into a window of feasible times that the scans step over."""
        ocp, target = self.ocp, np.asarray(self.ocp.x_final)
        weights = ~np.isnan(target) / self.fixed.units()[: len(target)] ** 2
        free = dict.fromkeys(("x_final", "Q", "R", "R_du", "q", "r", "qN", "switch_cost"))
        soft = ocp.replace(**free, T=T, time_weight=0.0, QN=weights, terminal_ref=np.nan_to_num(target))
        run.options = dataclasses.replace(run.options, method="auto")
        return FreeTimePlanner(soft, self._planner_for, POINT_ACCURACY).solve(run, explores=False)


class _Search:
    """`trials` has the best outcome at each T that has been tried."""

    def __init__(self, ocp: OCP, planner: Planner, run: Run, explores: bool, accuracy: float) -> None:
        assert ocp.T_range is not None
        self.ocp, self.planner, self.run, self.explores = ocp, planner, run, explores
        (self.shortest, self.longest), self.accuracy = ocp.T_range, accuracy
        self.trials: dict[float, Trial] = {}
        self._is_cost_positive = not (ocp.q.any() or ocp.r.any() or ocp.qN.any())

    @property
    def best(self) -> float:
        """Without any plan, the longest T."""
        return min(self.trials, key=lambda T: (self.cost(T), -T))

    def cost(self, T: float) -> float:
        return self.trials[T].cost

    def scan(self, hints: list[float], guess: Start | None) -> None:
        """Ever more thoroughly, until there is a plan."""
        for T in hints:
            self._try(min(max(T, self.shortest), self.longest), guess)
        for count, persists in (SCAN, False), (SCAN, True), (LAST_SCAN, False):
            # Even in T and in its logarithm, for a range may span decades.
            even = np.linspace(self.shortest, self.longest, count), np.geomspace(self.shortest, self.longest, count)
            for T in np.unique(even).tolist():
                if self.trials and self.run.is_late():
                    return
                if self._may_win(T) and not self._is_ruled_out(T):
                    self._try(T, guess and Start(guess.x), persists=persists, explores=True)
            if self.cost(self.best) < math.inf:
                return

    def is_in_narrow_window(self) -> bool:
        """Whether the longer times next to the best have no plan, so that the scan may have missed other windows."""
        later = sorted(T for T in self.trials if self.best * (1 + BEYOND[0]) < T)
        return self.cost(later[0] if later else self.best) == math.inf

    def gains_by(self, plan: Solution) -> bool:
        """Start from a plan of a like problem, at its own T."""
        cost = self.cost(self.best)
        if plan.success:
            self._try(plan.T, self.planner.start_at(plan.x, plan.u, plan.lam, plan.choices), persists=True)
        return self.cost(self.best) < cost

    def refine(self) -> None:
        if self.cost(self.best) == math.inf:
            return
        for T in self._valleys():
            self._spread(T)
        for T in self._valleys():
            self._descend(T)
        for _ in range(ROUNDS):
            if not self._finds_better(self.best):
                return
            self._spread(self.best)
            self._descend(self.best)

    def conclude(self) -> Solution:
        """No bound holds for the times between those tried."""
        solution, unknown = self.trials[self.best].solution, Bound(math.inf, False)
        status, message = solution.status, solution.message
        unbounded = [each.solution for each in self.trials.values() if each.solution.status is Status.UNBOUNDED]
        if unbounded:
            return unbounded[0]
        if self.run.is_late():
            status, limit = Status.TIME_LIMIT, self.run.options.time_limit
            message = f"Stopped at the time limit of {limit:g} s, before the best T was found. Raise time_limit."
        elif not solution.success:
            message = (
                f"No plan at any of {len(self.trials)} times T from {self.shortest:g} to {self.longest:g}. "
                f"Change that range, or see what failed at the longest. {message}"
            )
        self.run.stats.time = self.run.elapsed()
        result = revised(solution.result, status=status, message=message, lower_bound=unknown, is_global=unknown)
        vars(solution).update(result=result, status=status, message=message)
        return solution

    def _may_win(self, T: float) -> bool:
        return not (self.trials and self._is_cost_positive) or self.ocp.time_weight * T < self.cost(self.best)

    def _is_ruled_out(self, T: float) -> bool:
        return T in self.trials and self.trials[T].solution.status is Status.INFEASIBLE

    def _around(self, T: float) -> tuple[float, float]:
        """The nearest times tried on each side, or else the ends of the range."""
        before = max((other for other in self.trials if other < T), default=self.shortest)
        return before, min((other for other in self.trials if other > T), default=self.longest)

    def _valleys(self) -> list[float]:
        least = self.cost(self.best)
        # A miss falls to zero in any valley, so its value in the scan tells little.
        ceiling = math.inf if self.accuracy == POINT_ACCURACY else least + RIVAL_VALLEY * abs(least)
        near = [T for T in self.trials if self.cost(T) <= ceiling and self.cost(T) < math.inf]
        lowest = [T for T in near if all(self.cost(T) <= self.cost(S) for S in self._around(T) if S in self.trials)]
        return sorted(lowest, key=self.cost)[:VALLEYS]

    def _spread(self, T: float) -> None:
        """Carry the plan at T out to its neighbours, against a cold solve at each time on the way."""
        for end in self._around(T):
            start = self.trials[T].start
            for other in np.linspace(T, end, FINE_SCAN + 1)[1:].tolist():
                if other != T and self._may_win(other) and not self.run.is_late():
                    self._try(other, start and start.trusting(Trust.CANDIDATE))
                    start = self.trials[other].start or start

    def _descend(self, T: float) -> None:
        """Shrink the bracket about T, and follow the lowest cost."""
        widths = [math.inf, math.inf]
        while not self.run.is_late():
            before, after = self._around(T)
            other = self._next(before, T, after, is_quick=after - before < widths[-2] / 2)
            if other is None:
                return
            widths.append(after - before)
            start = self.trials[T].start
            self._try(other, start and start.trusting(Trust.TRUSTED, math.inf))
            T = other if self._is_lower(other, self.cost(T)) else T

    def _next(self, before: float, T: float, after: float, is_quick: bool) -> float | None:
        """Halve the way to an edge; else take the parabola's vertex while that `is_quick`, or the golden section."""
        rises = {S - T: self.cost(S) - self.cost(T) if S in self.trials else math.inf for S in (before, after)}
        noise = SAME_COST * abs(self.cost(T))
        steps = [step for step, rise in rises.items() if abs(step) > self.accuracy * T and rise > noise]
        for step in steps:
            if rises[step] == math.inf:
                return T + step / 2
        if not steps:
            return None
        widest = max(steps, key=abs)
        if len(steps) == 2 and is_quick:
            (a, rise_a), (b, rise_b) = rises.items()
            vertex = (rise_a * b * b - rise_b * a * a) / (rise_a * b - rise_b * a) / 2
            if abs(vertex) > self.accuracy * T:
                return T + vertex
        return T + widest * (GOLDEN if len(steps) == 2 else GOLDEN**3)

    def _finds_better(self, T: float) -> bool:
        """Solve as thoroughly as for a fixed time: at T, and past it where quick solves have found no plan."""
        cost, start = self.cost(T), self.trials[T].start
        edges = [np.sign(S - T) for S in self._around(T) if S in self.trials and self.cost(S) == math.inf]
        for other in [T, *(float(T * (1 + side * share)) for side in edges for share in BEYOND)]:
            if self.shortest <= other <= self.longest and not self.run.is_late():
                rival = start and start.trusting(Trust.CANDIDATE)
                self._try(other, rival, persists=True, explores=True, proves=other == T)
                if self._is_lower(other, cost - ACCURACY * abs(cost)):
                    # What was tried nearby started from a worse plan, and would bar the way.
                    self.trials = {S: each for S, each in self.trials.items() if self._is_kept(S, other)}
                    return True
        return False

    def _is_kept(self, T: float, best: float) -> bool:
        return best == T or abs(T - best) > BEYOND[0] * best

    def _is_lower(self, T: float, cost: float) -> bool:
        return self.cost(T) < cost - SAME_COST * abs(cost)

    def _try(
        self, T: float, start: Start | None, persists: bool = False, explores: bool = False, proves: bool = False
    ) -> None:
        run = self.run.subrun()
        run.retry_on_failure = persists
        if run.options.method == "global" and not proves:
            run.options = dataclasses.replace(run.options, method="auto")
        self.planner.regrid(self.ocp.replace(T=T))
        solution = self.planner.solve(run, start, explores and self.explores)
        cost = solution.cost if solution.success else math.inf
        run.log(1, f"T = {T:.10g} costs {cost:.10g}")
        if T not in self.trials or cost <= self.cost(T):
            self.trials[T] = Trial(cost, solution, self.planner.last if solution.success else None)
