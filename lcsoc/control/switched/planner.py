"""Solve an OCP with modes or levels: search for the sequence, and let the LCQP's solver polish and judge its plan."""

import math

import numpy as np

from lcsoc.base.errors import InputError
from lcsoc.control.plan import Plan, result_at
from lcsoc.control.planner import Wrapper
from lcsoc.control.switched.cycles import improved_cycle
from lcsoc.control.switched.search import BeamAndBound
from lcsoc.control.switched.stages import Regimes, Tables, fits_search
from lcsoc.control.switched.tuning import TUNING
from lcsoc.models.ocp import has_target
from lcsoc.solver.budget import Budget
from lcsoc.solver.result import Bound, Status, revised
from lcsoc.solver.start import Start, Trust

AGREEMENT = 1e-6  # of the cost: if the search and the judge differ by more, the proof is not believed


class SequenceSearch(Wrapper):
    """For a problem with decisions. Where the search does not apply, the inner planner takes over."""

    _regimes: Regimes | None = None

    def solve(self, start: Start | None, budget: Budget) -> Plan:
        """The search takes its tolerances from the solver's units. If its plan calls for finer ones, it runs again."""
        for _ in range(TUNING.scalings):
            coarse, search = self.units.cost, None if budget.options.method == "lcqpow" else self._search(budget)
            if search is None:
                return improved_cycle(self.inner, self.inner.solve(start, budget), budget, SequenceSearch)
            is_hot = start is not None and (start.working_set is not None or not budget.explores)
            plan, budget.stats.time = self._solve(search, start, is_hot, budget.but(explores=False)), budget.elapsed()
            if not plan.success or plan.units.cost > TUNING.finer * coarse:
                return plan
            start = plan.start
        return plan.weakened()

    def _solve(self, search: BeamAndBound, start: Start | None, is_hot: bool, budget: Budget) -> Plan:
        budget.begin("search over sequences")
        self._offer(search, start)
        search.solve(0)
        candidate = None if is_hot or search.is_done else self._candidate(search, budget)
        self._offer(search, candidate)
        work = max(budget.options.effort * (TUNING.hot_work if is_hot else TUNING.work), TUNING.hot_work)
        proves = budget.options.method == "global" and search.is_sound
        if proves and (verdict := self._take_turns(search, budget)):
            return verdict
        search.solve(math.inf if proves else work)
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
        return plan

    def _search(self, budget: Budget) -> BeamAndBound | None:
        problem, known, units = self.transcription.problem, self._regimes, self.units
        if not fits_search(problem):
            return None
        if known is None or not known.serves(problem):
            try:
                known = self._regimes = Regimes(problem)
            except InputError:  # the start of a step does not determine its end
                return None
        transcription = self.transcription.at(problem.with_known_end())
        return BeamAndBound(Tables(transcription, known, units.variables, units.cost), budget)

    def _offer(self, search: BeamAndBound, start: Start | None) -> None:
        if start is not None:
            lam = self.transcription.unpack(start.x)[2]
            search.offer(search.tables.sequence_of(self.transcription.choices(start.x), lam)[None])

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
        problem, work = self.transcription.problem, TUNING.work
        if not search.has_unknowns or not (has_target(problem.ocp) or problem.has_prices):
            return None
        while search.can_go_on and search.is_sound:
            before = search.work
            search.solve(work)
            if search.can_go_on:
                start = self._best(search, Trust.CANDIDATE) if search.cost < math.inf else None
                plan = self.inner.solve(start, budget.but(tree_work=search.work - before))
                if plan.result.is_global or plan.status is Status.INFEASIBLE:
                    return plan
                self._offer(search, Start(plan.point) if plan.result.feasible else None)
            work = TUNING.turn_growth * search.work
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
        layout, message, none = self.transcription.layout, self._why_infeasible(search), Bound(-math.inf, False)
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


def _to_polish(budget: Budget) -> Budget:
    """Without the time limit: a plan in hand is worth one convex QP, which starts at its own optimum."""
    return budget.but(method="auto", time_limit=None)
