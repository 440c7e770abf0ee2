"""Solve an OCP with modes or levels: search for the sequence, and let the LCQP's solver polish and judge its plan."""

import math

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.base.errors import InputError
from lcsoc.control.plan import Plan, result_at
from lcsoc.control.planner import Wrapper
from lcsoc.control.switched.cycles import improved_cycle
from lcsoc.control.switched.milp import Outcome, as_milp, is_linear, why_no_sequence
from lcsoc.control.switched.relaxation import relaxed_point, rounded
from lcsoc.control.switched.search import BeamAndBound
from lcsoc.control.switched.stages import Regimes, Tables, fits_search
from lcsoc.control.switched.subproblems import blocks_fit, following, improved_by_blocks
from lcsoc.control.switched.tuning import TUNING
from lcsoc.models.ocp import has_target
from lcsoc.solver.budget import Budget
from lcsoc.solver.result import Bound, Status, revised
from lcsoc.solver.start import Start, Trust
from lcsoc.transcription.stages import StageProblem

AGREEMENT = 1e-6  # of the cost: if the search and the judge differ by more, the proof is not believed


class SequenceSearch(Wrapper):
    """For a problem with decisions. Where the search does not apply, the inner planner takes over."""

    _regimes: Regimes | None = None

    def solve(self, start: Start | None, budget: Budget) -> Plan:
        """The search takes its tolerances from the solver's units. If its plan calls for finer ones, it runs again."""
        if budget.options.method == "lcqpow":
            return self.inner.solve(start, budget)
        is_hot = start is not None and (start.working_set is not None or not budget.explores)
        for _ in range(TUNING.scalings):
            coarse, search = self.units.cost, self._search(budget)
            if search is None:
                plan = self.inner.solve(start, budget) if is_hot else self._without_search(start, budget)
                return improved_cycle(self.inner, plan, budget, SequenceSearch)
            plan, budget.stats.time = self._solve(search, start, is_hot, budget.but(explores=False)), budget.elapsed()
            if not plan.success or plan.units.cost > TUNING.finer * coarse:
                return plan
            start, is_hot = plan.start, is_hot or not is_linear(self.transcription.lcqp)  # HiGHS too must run again
        return plan.weakened()

    def _solve(self, search: BeamAndBound, start: Start | None, is_hot: bool, budget: Budget) -> Plan:
        budget.begin("search over sequences")
        self._offer(search, start)
        search.solve(0)
        candidate = None if is_hot or search.is_done else self._candidate(search, budget)
        self._offer(search, candidate)
        work = max(budget.options.effort * (TUNING.hot_work if is_hot else TUNING.work), TUNING.hot_work)
        proves = budget.options.method == "global" and search.is_sound
        outcome, rival = Outcome(), None
        if not is_hot:
            search.solve(min(work, TUNING.work) if proves else work)
            outcome, rival = self._seek_elsewhere(search, candidate is not None, budget)
        if outcome.lower_bound == math.inf:
            return self._infeasible(why_no_sequence(self.transcription.problem), budget)
        if rival is not None and (outcome.is_optimal or (search.cost == math.inf and not proves)):
            plan = _cheapest(rival, self._conclude(search, budget) if search.cost < rival.cost else None) or rival
            if (plan := self._bounded(plan, outcome, budget)).is_proved or not proves:
                return plan
        if proves and (verdict := self._take_turns(search, budget)):
            return verdict
        search.solve(math.inf if proves else work)
        is_lost = search.cost == math.inf and candidate is None and not search.is_sound
        if is_lost and (verdict := self.inner.solve(start, budget)).status is Status.INFEASIBLE:
            return verdict  # this search could not prove that, however long it went on
        while (
            search.cost == math.inf
            and candidate is None
            and search.work < TUNING.persistence * work
            and search.can_go_on
        ):
            search.solve(search.work + 1)
        if search.cost < math.inf:
            plan = self._conclude(search, budget)
        else:
            plan = self._without_plan(search, budget, candidate or start)
        for other in (start, candidate) if not search.is_sound else ():  # their regimes may be none of the search's
            if other is not None:
                plan = self._better(plan, _to_polish(budget), other.trusting(Trust.LOCAL_ONLY, depth=0.0))
        if search.is_done and search.is_sound:
            return plan
        if rival is not None and not (plan.result.feasible and plan.cost <= rival.cost + AGREEMENT * abs(rival.cost)):
            plan = _cut_short(rival, budget)
        return self._bounded(plan, outcome, budget) if outcome.lower_bound > search.lower_bound() else plan

    def _seek_elsewhere(self, search: BeamAndBound, has_plan: bool, budget: Budget) -> tuple[Outcome, Plan | None]:
        """Offer an unfinished search what other methods find. Return what HiGHS knows, and its plan."""
        outcome, plan, problem = Outcome(), None, self.transcription.problem
        is_near = search.cost < math.inf and search.cost - search.lower_bound() <= TUNING.near * abs(search.cost)
        is_enough = budget.options.method != "global" and (is_near or budget.options.effort == 0)
        if not search.can_go_on or (is_enough and search.cost < math.inf):
            return outcome, plan
        if has_linear_cost := is_linear(self.transcription.lcqp):
            outcome, plan = self._ask_highs(budget, search)
            if outcome.is_optimal or outcome.lower_bound == math.inf:
                return outcome, plan
        has_many = len(search.tables.rules.options) >= TUNING.many_choices and blocks_fit(problem)
        parts = self.transcription, search.tables.regimes, self.units, budget
        is_fine = TUNING.fine_grid <= problem.N and not _has_regions_of_states(problem)
        if (has_many or is_fine) and (point := self._relaxed(budget)) is not None:
            before = search.cost
            self._offer(search, Start(self._rounded(point)))
            if (sequence := following(*parts, point)) is not None:
                search.offer(sequence[None])
            if search.cost < before:
                search.polish(TUNING.work)
        if search.cost == math.inf and not (has_plan or has_linear_cost):
            outcome, plan = self._ask_highs(budget, search)
        if has_many and search.cost < math.inf:
            self._offer(search, Start(improved_by_blocks(*parts, self._best(search, Trust.CANDIDATE).x)))
        return outcome, plan

    def _without_search(self, start: Start | None, budget: Budget) -> Plan:
        """Where the table of all choices does not fit: HiGHS, rounding and the homotopy, and then blocks."""
        problem, quick = self.transcription.problem, budget.but(method="auto", explores=False)
        has_linear_cost, is_global = is_linear(self.transcription.lcqp), budget.options.method == "global"
        outcome, plan = self._ask_highs(budget) if has_linear_cost else (Outcome(), None)
        if not outcome.is_optimal and outcome.lower_bound < math.inf:
            if (point := self._relaxed(budget)) is not None:
                plan = _cheapest(plan, self._polished(self._rounded(point), quick))
            if plan is None and not has_linear_cost:
                outcome, plan = self._ask_highs(budget)
        if outcome.lower_bound == math.inf:
            return self._infeasible(why_no_sequence(problem), budget)
        if plan is None or not outcome.is_optimal:
            retries = plan is None and budget.retry_on_failure
            own = self.inner.solve(start, budget.but(method="auto", retry_on_failure=retries))
            if (plan := _cheapest(own, plan)) is None:
                return self.inner.solve(start, budget) if is_global else own
            if blocks_fit(problem) and (regimes := self._regimes_now()) is not None:
                point = improved_by_blocks(self.transcription, regimes, self.units, quick, plan.point)
                plan = _cheapest(plan, self._polished(point, quick)) or plan
        plan = self._bounded(plan, outcome, budget)
        if is_global and not plan.is_proved:
            plan = self._better(_cut_short(plan, budget), budget, Start(plan.point, Trust.CANDIDATE))
        budget.stats.time = budget.elapsed()
        return plan

    def _ask_highs(self, budget: Budget, search: BeamAndBound | None = None) -> tuple[Outcome, Plan | None]:
        """For a proof, HiGHS takes ever longer turns with the search."""
        if budget.is_late() or (milp := as_milp(self.transcription, self.units)) is None:
            return Outcome(), None
        budget.begin("mixed-integer linear program")
        proves = budget.options.method == "global" and milp.is_sound and is_linear(milp.lcqp)
        nodes, plan = max(budget.options.effort, 1.0) * TUNING.milp_work / milp.matrix.nnz, None
        while True:
            outcome = milp.solve(budget, nodes, budget.options.gap if proves else TUNING.milp_gap)
            if outcome.point is not None:
                plan = _cheapest(plan, self._polished(outcome.point, budget.but(explores=False)))
            if search is not None and plan is not None:
                self._offer(search, Start(plan.point))
            if outcome.lower_bound == math.inf and search is not None and search.cost < math.inf:
                return Outcome(), plan  # a plan refutes it
            if not (proves and outcome.is_cut_short) or budget.is_late():
                return outcome, plan
            if search is not None:
                search.solve(TUNING.turn_growth * search.work)
                if not search.can_go_on:
                    return outcome, plan
            nodes *= TUNING.turn_growth

    def _bounded(self, plan: Plan, outcome: Outcome, budget: Budget) -> Plan:
        """With HiGHS's lower bound, unless the plan refutes it."""
        if not plan.result.feasible or not math.isfinite(outcome.lower_bound) or plan.is_proved:
            return plan
        shortfall, noise = plan.cost - outcome.lower_bound, AGREEMENT * abs(plan.cost) + outcome.resolution
        if shortfall < -noise:
            return plan
        gap = budget.options.gap * abs(plan.cost) if budget.options.method == "global" else 0.0
        bound = Bound(max(shortfall, 0.0), plan.success and outcome.is_optimal and shortfall <= gap + noise)
        result = revised(plan.result, lower_bound=bound, is_global=bound)
        return Plan(self.transcription.cost, result, plan.start, plan.units)

    def _relaxed(self, budget: Budget) -> Array | None:
        if budget.is_late():
            return None
        budget.begin("rounding of the relaxation")
        return relaxed_point(self.transcription, budget)

    def _rounded(self, point: Array) -> Array:
        return self.transcription.pack_choices(*self.transcription.unpack(point), rounded(self.transcription, point))

    def _polished(self, point: Array, budget: Budget) -> Plan | None:
        """The best plan with the choices of this point, if they have one."""
        transcription = self.transcription
        point = transcription.pack_choices(*transcription.unpack(point), transcription.choices(point))
        start = Start(point, Trust.LOCAL_ONLY, depth=0.0)
        return _cheapest(self.inner.solve(start, _to_polish(budget).but(retry_on_failure=False)))

    def _search(self, budget: Budget) -> BeamAndBound | None:
        if not fits_search(self.transcription.problem) or (regimes := self._regimes_now()) is None:
            return None
        units, transcription = self.units, self.transcription.at(self.transcription.problem.with_known_end())
        return BeamAndBound(Tables(transcription, regimes, units.variables, units.cost), budget)

    def _regimes_now(self) -> Regimes | None:
        problem, known = self.transcription.problem, self._regimes
        if known is None or not known.serves(problem):
            try:
                known = self._regimes = Regimes(problem)
            except InputError:  # the start of a step does not determine its end
                return None
        return known

    def _offer(self, search: BeamAndBound, start: Start | None) -> None:
        if start is not None:
            lam, z = self.transcription.unpack(start.x)[2], start.x[self.transcription.layout.stage]
            search.offer(search.tables.sequence_of(self.transcription.choices(start.x), lam, z)[None])

    def _candidate(self, search: BeamAndBound, budget: Budget) -> Start | None:
        """The homotopy's plan. It sees the whole horizon, where a prefix is blind to an end state or a contact."""
        ocp = self.transcription.ocp
        if not search.has_unknowns or not (has_target(ocp) or ocp.system.lcs.nlam):
            return None
        plan = self.inner.solve(None, budget.but(method="auto", effort=1.0, retry_on_failure=False))
        return plan.start if plan.success else None

    def _take_turns(self, search: BeamAndBound, budget: Budget) -> Plan | None:
        """Alternate with the LCQP's branch and bound, and return its verdict if it is the first to have one.

        A prefix can hardly bound what continuous controls will earn or must pay later. The relaxation can.
        """
        problem, work, before = self.transcription.problem, TUNING.work, 0
        if not search.has_unknowns or not (has_target(problem.ocp) or problem.has_prices):
            return None
        while search.can_go_on and search.is_sound:
            search.solve(work)
            if search.can_go_on:
                start = self._best(search, Trust.CANDIDATE) if search.cost < math.inf else None
                plan = self.inner.solve(start, budget.but(tree_work=search.work - before))
                if plan.result.is_global or plan.status is Status.INFEASIBLE:
                    return plan
                self._offer(search, Start(plan.point) if plan.result.feasible else None)
            work, before = TUNING.turn_growth * search.work, search.work
        return None

    def _best(self, search: BeamAndBound, trust: Trust, depth: float = 1.0) -> Start:
        trajectories = search.tables.plan(search.tree.best, search.unknowns())
        return Start(self.transcription.pack_choices(*trajectories), trust, depth=depth)

    def _conclude(self, search: BeamAndBound, budget: Budget) -> Plan:
        """Have the best sequence judged, and add what the proof knows."""
        is_global, has_pairs = budget.options.method == "global", self.transcription.layout.lam.size > 0
        moves_pairs = has_pairs and search.has_unknowns and not (search.is_done or budget.is_late())
        start = self._best(search, Trust.LOCAL_ONLY, float(moves_pairs))
        plan = self.inner.solve(start, _to_polish(budget))
        if not plan.success:
            return self.inner.solve(start.trusting(Trust.CANDIDATE), budget)
        agrees = abs(plan.cost - search.cost) <= AGREEMENT * (
            abs(plan.cost) + AGREEMENT * search.tables.stages.cost_unit
        )
        if not (search.is_sound and agrees):
            return self._better(plan, budget, plan.start) if is_global and plan.start is not None else plan
        result, bound = plan.result, Bound(max(search.cost - search.lower_bound(), 0.0), search.is_done)
        if bound.found[0] < math.inf:  # else the relaxation's is all that there is
            result = revised(result, lower_bound=bound, is_global=bound)
        if is_global and not search.is_done and budget.is_late():
            result = revised(result, status=Status.TIME_LIMIT, message=budget.time_out(", with a plan but no proof"))
        return Plan(self.transcription.cost, result, plan.start, plan.units)

    def _better(self, plan: Plan, budget: Budget, start: Start) -> Plan:
        """This plan, or that of the LCQP's own method from a start."""
        other = self.inner.solve(start, budget)
        is_proof = budget.options.method == "global" and start.trust is not Trust.LOCAL_ONLY
        is_cheaper = other.success and other.cost + AGREEMENT * abs(other.cost) < plan.cost
        return other if is_cheaper or (other.result.feasible and (is_proof or not plan.result.stationarity)) else plan

    def _without_plan(self, search: BeamAndBound, budget: Budget, start: Start | None) -> Plan:
        if not (search.is_done and search.is_sound):
            return self.inner.solve(start, budget)
        return self._infeasible(self._why_infeasible(search), budget)

    def _infeasible(self, message: str, budget: Budget) -> Plan:
        layout, none, budget.stats.time = self.transcription.layout, Bound(-math.inf, False), budget.elapsed()
        budget.log(1, message)
        result = result_at(layout, np.zeros(layout.n), Status.INFEASIBLE, message, budget.stats)
        return Plan(self.transcription.cost, revised(result, lower_bound=none), None, self.units)

    def _why_infeasible(self, search: BeamAndBound) -> str:
        ocp, step, cuts = self.transcription.ocp, search.last_step, search.trail.cuts
        dwells = " and ".join(repr(each.name) for each in ocp.decisions if each.dwell > 1)
        names = [*search.tables.names, f"the dwell of {dwells}"]
        causes = dict.fromkeys(names[row] for row in np.nonzero(cuts[step::-1])[1])  # the latest first
        decisions = " and ".join(repr(each.name) for each in ocp.decisions)
        return (
            f"Infeasible: every sequence of {decisions} fails by t = {ocp.t[step + 1]:g} (step {step}). "
            f"Loosen one of the limits that rule them out: {', '.join(causes)}."
        )


def _has_regions_of_states(problem: StageProblem) -> bool:
    """Then the state picks the mode, and a mix of modes says little."""
    return problem.modes is not None and bool(problem.modes.regions[..., problem.columns.now].any())


def _cheapest(*plans: Plan | None) -> Plan | None:
    """Of those that are solved."""
    return min((plan for plan in plans if plan is not None and plan.success), key=lambda plan: plan.cost, default=None)


def _cut_short(plan: Plan, budget: Budget) -> Plan:
    """A plan without a proof is no success if a proof was asked for and the time is up."""
    if budget.options.method == "global" and budget.is_late():
        return plan.weakened(Status.TIME_LIMIT, budget.time_out(", with a plan but no proof"))
    return plan


def _to_polish(budget: Budget) -> Budget:
    """Without the time limit: a plan in hand is worth one convex QP, which starts at its own optimum."""
    return budget.but(method="auto", time_limit=None)
