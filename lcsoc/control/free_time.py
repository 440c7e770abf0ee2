"""A free final time under Euler: scan T, and refine the best few valleys.

The cost is only piecewise smooth in T, since switches fall on nodes, and it has several local minima. In minimum time
the optimum is the edge of feasibility. So the search compares costs alone, and a T without a plan costs infinity.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from lcsoc.control.plan import Plan
from lcsoc.control.planner import Planner, Wrapper
from lcsoc.control.softening import END, Softening
from lcsoc.models.ocp import OCP, at_time, has_target
from lcsoc.results.trajectory import Trajectory
from lcsoc.solver.budget import Budget
from lcsoc.solver.result import Status
from lcsoc.solver.start import Start, Trust
from lcsoc.transcription.sampling import is_sampled, longest_step
from lcsoc.transcription.stages import StageProblem

ACCURACY = 1e-9  # of T: about what the solver's own tolerance leaves of the edge of feasibility
POINT_ACCURACY = 1e-13  # of T, to hit a window that is a single point
SAME_COST = 1e-11  # relative: the noise of a solve
GOLDEN = (3 - math.sqrt(5)) / 2


class FreeTimeTuning(NamedTuple):
    scan: int = 9  # times over the range
    fine_scan: int = 4  # times on each side of a valley
    last_scan: int = 65  # times over the range, before giving up
    valleys: int = 3  # so many are refined
    candidate_cost: float = 0.05  # if they are within this share of the best cost
    beyond: tuple[float, float] = (0.02, 0.002)  # a thorough solve checks an edge at these shares of T past it
    rounds: int = 6  # each but the last round of refining and checking has found a better plan
    windows: int = 20  # ever earlier ones, where the feasible times lie in narrow windows
    least_share: float = 0.3  # the search for a window narrows to this share of the times before the best

    # Nonlinear problems with pairs
    misses: int = 2  # in a row, below the shortest T with a plan, end a scan
    local_accuracy: float = 1e-6  # of T, at an edge
    local_gain: float = 1e-7  # of the cost: a smaller one is not worth a solve
    nearer: float = 6.0  # a T without a plan is tried again from a plan that is so many times nearer
    cold_reach: float = 0.3  # of T: a failure in a scan counts as one from a plan so far away
    short_step: float = 1e-3  # of T: a failure from so near is believed


TUNING = FreeTimeTuning()


class FreeTime(Wrapper):
    """Around the planner of the fixed-time problem, which keeps its set-up for all T."""

    def __init__(self, ocp: OCP, planner_for: Callable[[StageProblem], Planner], accuracy: float = ACCURACY) -> None:
        assert ocp.T_range is not None
        if is_sampled(ocp) and (longest := 0.99 * ocp.N * longest_step(ocp)) < ocp.T:
            ocp = ocp.replace(T=(ocp.T_range[0], max(longest, ocp.T_range[0])))
        super().__init__(planner_for(StageProblem(at_time(ocp, ocp.T))))
        self.ocp, self._planner_for, self._accuracy, self._hints = ocp, planner_for, accuracy, list[float]()

    def start_from(self, warm_start: Any) -> Start | None:
        self._hints = [float(np.ptp(warm_start.t))] if isinstance(warm_start, Trajectory) else []
        return self.inner.start_from(warm_start)

    def solve(self, start: Start | None, budget: Budget) -> Plan:
        search = _TimeSearch(self.ocp, self.inner, budget, self._accuracy)
        if self.ocp.is_nonlinear and not self.ocp.decisions:
            search = _Continuation(self.ocp, self.inner, budget, self._accuracy, self._planner_for)
        if search.shortest == search.longest:
            return self.inner.solve(start, budget)
        search.scan(self._hints, start)
        search.refine()
        if has_target(self.ocp):
            self._seek_windows(search, budget)
        return search.conclude()

    def _seek_windows(self, search: "_TimeSearch", budget: Budget) -> None:
        """Where feasible times are rare, look for ever earlier ones."""
        share = 1.0
        for _ in range(TUNING.windows):
            top = search.longest if search.cost(search.best) == math.inf else search.best * (1 - TUNING.beyond[0])
            if (
                budget.is_late()
                or top <= search.shortest
                or share < TUNING.least_share
                or not search.is_in_narrow_window()
            ):
                return
            times = search.shortest, search.shortest + share * (top - search.shortest)
            if search.gains_by(self._nearest(search.trials[search.best], budget, times)):
                search.refine()
                share = 1.0
            else:
                share *= 1 - GOLDEN

    def _nearest(self, known: Plan, budget: Budget, T: tuple[float, float]) -> Plan:
        """The plan that ends nearest to x_final. It leads into a window of feasible times that the scans step over."""
        free = dict.fromkeys(("Q", "QN", "R", "R_du", "q", "r", "qN", "switch_cost"))
        costless = StageProblem(self.ocp.replace(**free, T=T, time_weight=0.0))
        soft = Softening(costless, known, END).problem(1.0).ocp
        return FreeTime(soft, self._planner_for, POINT_ACCURACY).solve(None, budget.but(method="auto", explores=False))


class _TimeSearch:
    """`trials` has the best outcome at each T that has been tried."""

    spread_trust, step_trust = Trust.CANDIDATE, Trust.TRUSTED  # in the starts across a valley, and down it
    same_cost, thorough_within = SAME_COST, math.inf  # the share of T past an edge within which a check retries

    def __init__(self, ocp: OCP, planner: Planner, budget: Budget, accuracy: float) -> None:
        assert ocp.T_range is not None
        self.ocp, self.planner, self.budget = ocp, planner, budget
        (self.shortest, self.longest), self.accuracy = ocp.T_range, accuracy
        self.trials: dict[float, Plan] = {}
        self._is_cost_positive = not planner.transcription.problem.has_prices

    @property
    def best(self) -> float:
        """Without any plan, the longest T."""
        return min(self.trials, key=lambda T: (self.cost(T), -T))

    def cost(self, T: float) -> float:
        return _cost_of(self.trials[T])

    def scan(self, hints: list[float], guess: Start | None) -> None:
        """Ever more thoroughly, until there is a plan."""
        for T in hints:
            self._try(min(max(T, self.shortest), self.longest), guess)
        for count, retries in (TUNING.scan, False), (TUNING.scan, True), (TUNING.last_scan, False):
            # Even in T and in its logarithm, for a range may span decades.
            even = np.linspace(self.shortest, self.longest, count), np.geomspace(self.shortest, self.longest, count)
            for T in self._in_order(np.unique(even).tolist()):
                if self.trials and self.budget.is_late():
                    return
                if self._may_win(T) and not self._is_ruled_out(T):
                    self._try(T, guess and Start(guess.x), retries=retries, explores=True)
            if self.cost(self.best) < math.inf:
                return

    def is_in_narrow_window(self) -> bool:
        """Whether the longer times next to the best have no plan, so that the scan may have missed other windows."""
        later = sorted(T for T in self.trials if self.best * (1 + TUNING.beyond[0]) < T)
        return self.cost(later[0] if later else self.best) == math.inf

    def gains_by(self, plan: Plan) -> bool:
        """Start from a plan of a like problem, at its own T."""
        cost = self.cost(self.best)
        if plan.success:
            start = Start(self.planner.transcription.pack_choices(*plan.trajectories, plan.choices))
            self._try(plan.problem.ocp.T, start, retries=True)
        return self.cost(self.best) < cost

    def refine(self) -> None:
        if self.cost(self.best) == math.inf:
            return
        for T in self._valleys():
            self._spread(T)
        for T in self._valleys():
            self._descend(T)
        for _ in range(TUNING.rounds):
            if not self._finds_better(self.best):
                return
            self._spread(self.best)
            self._descend(self.best)

    def conclude(self) -> Plan:
        """No bound holds for the times between those tried."""
        plan, self.budget.stats.time = self.trials[self.best], self.budget.elapsed()
        if unbounded := [each for each in self.trials.values() if each.status is Status.UNBOUNDED]:
            return unbounded[0]
        if self.budget.is_late():
            return plan.weakened(Status.TIME_LIMIT, self.budget.time_out(", before the best T was found"))
        if plan.success:
            return plan.weakened()
        tried = f"No plan at any of {len(self.trials)} times T from {self.shortest:g} to {self.longest:g}"
        return plan.weakened(
            message=f"{tried}. Change that range, or see what failed at the longest. {plan.result.message}"
        )

    def _in_order(self, times: list[float]) -> Iterator[float]:
        """Upwards, so that the first plan rules out the long times."""
        return iter(times)

    def _may_win(self, T: float) -> bool:
        return not (self.trials and self._is_cost_positive) or self.ocp.time_weight * T < self.cost(self.best)

    def _is_ruled_out(self, T: float) -> bool:
        return T in self.trials and self.trials[T].status is Status.INFEASIBLE

    def _around(self, T: float) -> tuple[float, float]:
        """The nearest times tried on each side, or else the ends of the range."""
        before = max((other for other in self.trials if other < T), default=self.shortest)
        return before, min((other for other in self.trials if other > T), default=self.longest)

    def _valleys(self) -> list[float]:
        least = self.cost(self.best)
        # A miss falls to zero in any valley, so its value in the scan tells little.
        ceiling = math.inf if self.accuracy == POINT_ACCURACY else least + TUNING.candidate_cost * abs(least)
        near = [T for T in self.trials if self.cost(T) <= ceiling and self.cost(T) < math.inf]
        lowest = [T for T in near if all(self.cost(T) <= self.cost(S) for S in self._around(T) if S in self.trials)]
        return sorted(lowest, key=self.cost)[: TUNING.valleys]

    def _spread(self, T: float) -> None:
        """Carry the plan at T out to its neighbours. As a candidate, it meets a cold solve at each time on the way."""
        for end in self._around(T):
            start = self.trials[T].start
            for other in np.linspace(T, end, TUNING.fine_scan + 1)[1:].tolist():
                if other != T and self._may_win(other) and not self.budget.is_late():
                    self._try(other, start and start.trusting(self.spread_trust))
                    start = self.trials[other].start or start

    def _descend(self, T: float) -> None:
        """Shrink the bracket about T, and follow the lowest cost."""
        widths = [math.inf, math.inf]
        while not self.budget.is_late():
            before, after = self._around(T)
            other = self._next(before, T, after, is_quick=after - before < widths[-2] / 2)
            if other is None:
                return
            widths.append(after - before)
            start = self.trials[T].start
            self._try(other, start and start.trusting(self.step_trust, math.inf))
            T = other if self._is_lower(other, self.cost(T)) else T

    def _next(self, before: float, T: float, after: float, is_quick: bool) -> float | None:
        """Halve the way to an edge; else take the parabola's vertex while that `is_quick`, or the golden section."""
        rises = {S - T: self.cost(S) - self.cost(T) if S in self.trials else math.inf for S in (before, after)}
        noise = self.same_cost * abs(self.cost(T))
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
        for other in [T, *(float(T * (1 + side * share)) for side in edges for share in TUNING.beyond)]:
            if self.shortest <= other <= self.longest and not self.budget.is_late():
                candidate = start and start.trusting(Trust.CANDIDATE)
                retries = abs(other - T) < self.thorough_within * T
                self._try(other, candidate, retries=retries, explores=True, proves=other == T)
                if self._is_lower(other, cost - ACCURACY * abs(cost)):
                    # What was tried nearby started from a worse plan, and would bar the way.
                    self.trials = {S: each for S, each in self.trials.items() if self._is_kept(S, other)}
                    return True
        return False

    def _is_kept(self, T: float, best: float) -> bool:
        return best == T or abs(T - best) > TUNING.beyond[0] * best

    def _is_lower(self, T: float, cost: float) -> bool:
        return self.cost(T) < cost - SAME_COST * abs(cost)

    def _try(
        self, T: float, start: Start | None, retries: bool = False, explores: bool = False, proves: bool = False
    ) -> None:
        method = "auto" if self.budget.options.method == "global" and not proves else self.budget.options.method
        budget = self.budget.but(retry_on_failure=retries, explores=explores and self.budget.explores, method=method)
        plan = self._solve(T, start, budget)
        budget.log(1, f"T = {T:.10g} costs {_cost_of(plan):.10g}")
        if T not in self.trials or _cost_of(plan) <= self.cost(T):
            self.trials[T] = plan

    def _solve(self, T: float, start: Start | None, budget: Budget) -> Plan:
        self.planner.load(StageProblem(at_time(self.ocp, T)))
        return self.planner.solve(start, budget)


class _Continuation(_TimeSearch):
    """For a nonlinear problem, where a failure is slow and proves nothing, and a hot start from nearby is quick."""

    spread_trust = step_trust = Trust.LOCAL_ONLY
    same_cost, thorough_within = TUNING.local_gain, math.sqrt(math.prod(TUNING.beyond))

    def __init__(
        self,
        ocp: OCP,
        planner: Planner,
        budget: Budget,
        accuracy: float,
        planner_for: Callable[[StageProblem], Planner],
    ) -> None:
        super().__init__(ocp, planner, budget, TUNING.local_accuracy if accuracy == ACCURACY else accuracy)
        self._reach: dict[float, float] = {}  # for a step within a valley, how far away its start was
        self._planner_for, self._probe = planner_for, math.nan

    def _in_order(self, times: list[float]) -> Iterator[float]:
        """From the middle up to the first plan, down until the plans end, and then the long times that are left."""
        middle = (1 - ACCURACY) * math.sqrt(self.shortest * self.longest)
        below, above = [T for T in times if middle > T], [T for T in times if middle <= T]
        while above and (not self.trials or self.cost(self.best) == math.inf):
            yield above.pop(0)
        misses = 0
        while below and misses < TUNING.misses:
            yield (T := below.pop())
            has_failed = T in self.trials and self.cost(T) == math.inf > self.cost(self.best)
            misses = misses + 1 if has_failed else 0
        yield from above

    def _next(self, before: float, T: float, after: float, is_quick: bool) -> float | None:
        if (other := self._towards_edge(before, T, after) or super()._next(before, T, after, is_quick)) is not None:
            self._reach[other] = abs(other - T)
        return other

    def _towards_edge(self, before: float, T: float, after: float) -> float | None:
        """A short step tells whether the cost falls towards an edge. One that the steps only near is tried again."""
        short = TUNING.short_step * T
        for S in before, after:
            if S in self.trials and self.cost(S) == math.inf:
                if max(TUNING.nearer * abs(S - T), short) < self._reach.get(S, TUNING.cold_reach * T):
                    return S
                if TUNING.nearer * short < abs(S - T) and self._probe != T:
                    self._probe = T + math.copysign(short, S - T)
                    return self._probe
        return None

    def _solve(self, T: float, start: Start | None, budget: Budget) -> Plan:
        """A failed run can leave the solver scaled for a point far away, on which the next ones would fail too."""
        plan = super()._solve(T, start, budget)
        if not plan.success:
            self.planner = self._planner_for(StageProblem(at_time(self.ocp, T)))
        return plan


def _cost_of(plan: Plan) -> float:
    return plan.cost if plan.success else math.inf
