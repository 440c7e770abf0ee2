"""Find the contacts, lift-offs and break-aways that a local method cannot see.

While a contact is open, the cost has no slope towards closing it. Simulation needs no slope. So a round breeds random
controls in the simulator, has the best few solved on their own branches, and then moves the winner's switches in time.
"""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.base.errors import InputError
from lcsoc.control.contact.retiming import Move, Trajectories, pattern, retimed
from lcsoc.control.contact.rollouts import Batch, Simulator
from lcsoc.control.contact.sampling import Sampler
from lcsoc.control.contact.tuning import TUNING
from lcsoc.models.ocp import OCP
from lcsoc.solver.budget import Budget
from lcsoc.solver.result import Result, Status, is_known_global
from lcsoc.transcription.layout import Layout
from lcsoc.transcription.stages import StageProblem

NOISE = 1e-9  # relative to the largest of a kind
UNDECIDED = (Status.MAX_ITERATIONS, Status.MAX_PENALTY, Status.NUMERICAL_ERROR)

SolveFrom = Callable[[Iterable[Trajectories], Callable[[Result], bool | None]], None]
Candidate = tuple[Move | None, Trajectories, np.ndarray]  # with its pattern


def explore(problem: StageProblem, layout: Layout, result: Result, budget: Budget, solve_from: SolveFrom) -> Result:
    """Return `result`, or a better one.

    `solve_from(plans, take)` solves each plan's branch and searches around it, in the same way at any effort, until
    `take` returns true. The rounds never see `result`, which depends on the effort. So each is the same at any effort,
    and more effort is never worse.
    """
    ocp = problem.ocp
    if result.status is Status.INFEASIBLE:
        # A roll-out that keeps every constraint outweighs a proof, which holds only up to rounding error.
        plan = feasible_roll_out(problem, ocp.u_ref) if budget.retry_on_failure and ocp.x_final is None else None
        found: list[Result] = []
        solve_from([plan] if plan else [], found.append)
        return found[0] if found and found[0].feasible else result
    options = budget.options
    if (
        options.method != "auto"
        or options.effort < 1
        or not _is_open(result)
        or not (result.success or budget.retry_on_failure)
    ):
        return result
    if options.effort == 1 and not may_have_missed(ocp, layout, result):
        return result
    search = _Exploration(problem, layout, solve_from, budget)
    for number in range(1, math.ceil(options.effort) + 1):
        if not search.is_over:
            search.play_round(number, options.seed)
    return search.best if search.best is not None and _is_better(search.best, result) else result


def may_have_missed(ocp: OCP, layout: Layout, result: Result) -> bool:
    """Whether exploring may pay. It reads only the signs of the multipliers, which are zero on a side that is free.

    It may if there is no verdict, or if a multiplier pulls at a pair that is one-sided like a contact, that belongs
    to an element which never switches, or that belongs to one which starts out stuck.
    """
    if not (result.success and _is_open(result)):
        return _is_open(result)
    y, F = np.stack((result.y_L[layout.pairs], result.y_R[layout.pairs])), ocp.system.lcs.F
    noise = NOISE * np.abs(y).max(axis=1, keepdims=True)
    pulls, held = (y < -noise).any(axis=(0, 1)), np.abs(y) > noise
    # The gap of pair i puts a ceiling on lam[j], as on the force of friction, at some step.
    limits = ((F < 0) & (F.swapaxes(-1, -2) > 0)).reshape(-1, *F.shape[-2:]).any(axis=0)
    linked = limits | limits.T
    switches = held.any(axis=1).all(axis=0)
    starts_stuck = held[0, 0] & (limits @ held[1, 0])
    is_suspect = ~linked.any(axis=0) | ~(switches | linked @ switches) | starts_stuck | linked @ starts_stuck
    return bool((pulls & is_suspect).any())


def propose(
    problem: StageProblem, incumbent: Trajectories | None, number: int, seed: int, is_late: Callable[[], bool] = bool
) -> Iterator[Trajectories]:
    """Roll-outs to start from in the round of this number: in the first the plain one, and then the best bred."""
    try:
        simulator = Simulator(problem)
    except InputError:  # an OCP may have a step that its start does not determine
        return
    ocp = problem.ocp
    sampler, children = (
        Sampler(simulator, np.random.default_rng([seed, number])),
        _affordable_count(TUNING.children, ocp),
    )
    if number == 1:
        yield from sampler.plain.plans()
    if is_late():
        return
    batch = simulator.run(*sampler.fresh(_affordable_count(TUNING.fresh, ocp)))
    if incumbent is not None:
        batch = batch.joined(simulator.run(*sampler.near(incumbent[0][:1], incumbent[1][None], children)))
    if len(batch.x):
        merit = _merit_by(batch)
        for _ in range(TUNING.generations):
            if is_late():
                return
            parents = _best_distinct(batch, merit(batch), TUNING.parents)
            batch = batch.joined(simulator.run(*sampler.near(parents.x[:, 0], parents.u, children)))
        yield from _best_distinct(batch, merit(batch), _affordable_count(TUNING.proposals, ocp)).plans()


def feasible_roll_out(problem: StageProblem, u: Array) -> Trajectories | None:
    """The plan of these controls, brought within their bounds, if x0 is fixed and it keeps every constraint."""
    if (start := problem.ocp.start) is None or np.isnan(start).any():
        return None
    try:
        batch = Simulator(problem).run(start[None], u[None])
    except InputError:
        return None
    return next(batch.plans()) if len(batch.x) and not batch.misses.any() else None


class _Exploration:
    """The best that the rounds have found, and the patterns of modes that they have tried."""

    def __init__(self, problem: StageProblem, layout: Layout, solve_from: SolveFrom, budget: Budget) -> None:
        self.problem, self.ocp, self.layout = problem, problem.ocp, layout
        self.solve_from, self.budget = solve_from, budget
        self.best: Result | None = None
        self.tried: set[bytes] = set()
        self.is_over = budget.is_late()

    def play_round(self, number: int, seed: int) -> None:
        leader, incumbent = None, None if self.best is None else self._plan(self.best)
        plans = propose(self.problem, incumbent, number, seed, self.budget.is_late)
        for _, found in self._solve((None, plan, pattern(self.ocp, plan)) for plan in plans):
            leader = found if _is_better(found, leader) else leader
        if leader is not None:
            self._retime(leader)

    def _retime(self, leader: Result) -> None:
        """Take the first move that gains, until none does."""
        last, limit = None, len(self.tried) + _affordable_count(TUNING.retimings, self.ocp)
        while not self.is_over:
            tries = self._solve(retimed(self.ocp, self._plan(leader), last), limit, leader)
            if not tries or not _is_better(tries[-1][1], leader):
                return
            last, leader = tries[-1]

    def _solve(
        self, candidates: Iterable[Candidate], limit: float = math.inf, incumbent: Result | None = None
    ) -> list[tuple[Move | None, Result]]:
        """Those of a new pattern, until `limit` have been tried or one beats the `incumbent`."""
        tries, ahead, seen = list[tuple[Move | None, Result]](), deque[tuple[Move | None, bytes]](), set(self.tried)

        def plans() -> Iterator[Trajectories]:
            """Other threads read ahead in these, so one counts as tried only when its result is taken."""
            for move, plan, modes in candidates:
                if len(seen) >= limit:
                    return
                if (key := modes.tobytes()) not in seen:
                    seen.add(key)
                    ahead.append((move, key))
                    yield plan

        def take(found: Result) -> bool:
            move, key = ahead.popleft()
            tries.append((move, found))
            self.tried.add(key)
            self.best = found if _is_better(found, self.best) else self.best
            self.is_over = is_known_global(found) or self.budget.is_late()
            return self.is_over or (incumbent is not None and _is_better(found, incumbent))

        self.solve_from(plans(), take)
        return tries

    def _plan(self, result: Result) -> Trajectories:
        return result.x[self.layout.x], result.x[self.layout.u], result.x[self.layout.lam]


def _is_open(result: Result) -> bool:
    """Whether there may be a better answer, and time to look for it."""
    return result.status in UNDECIDED or (result.success and not is_known_global(result) and len(result.y_L) > 0)


def _is_better(found: Result, best: Result | None) -> bool:
    if best is None or not best.success:
        return found.success
    return found.success and found.objective < best.objective - NOISE * abs(best.objective)


def _affordable_count(full: int, ocp: OCP) -> int:
    lcs = ocp.system.lcs
    return math.ceil(full * min(1.0, TUNING.full_work / (ocp.N * (lcs.nx + lcs.nu + lcs.nlam) ** 2)))


def _merit_by(sample: Batch) -> Callable[[Batch], Array]:
    """The cost plus the violations, each in units of what is typical of it in `sample`."""
    least = sample.cost.min()
    spread = np.median(sample.cost - least) or np.ptp(sample.cost) or math.inf
    typical = np.array([np.median(each[each > 0]) if each.any() else math.inf for each in sample.misses.T])
    return lambda batch: (batch.cost - least) / spread + TUNING.strictness * (batch.misses / typical).sum(axis=1)


def _best_distinct(batch: Batch, merit: Array, count: int) -> Batch:
    acts = batch.lam > NOISE * batch.lam.max(axis=1, keepdims=True)
    left, chosen = np.argsort(merit, kind="stable"), list[int]()
    while len(left) and len(chosen) < count:
        chosen.append(left[0])
        left = left[(acts[left] != acts[left[0]]).any(axis=2).mean(axis=1) > TUNING.distinct]
    return batch.pick(np.array(chosen))
