"""Solve an OCP with modes or levels: search for the sequence, and let the LCQP's solver polish and judge its plan."""

import dataclasses
import math

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.base.errors import InputError
from lcsoc.control.planner import Planner
from lcsoc.control.solution import Solution
from lcsoc.control.switched.search import Search
from lcsoc.control.switched.stages import Dynamics, Tables, fits_search
from lcsoc.control.verdict import UNKNOWN
from lcsoc.models.ocp import OCP
from lcsoc.solver.result import Bound, Result, Status, revised
from lcsoc.solver.run import Run
from lcsoc.solver.start import Start, Trust

BUDGET = 100_000_000  # the work, in about nanoseconds, after which no round begins at effort 1
HOT_BUDGET = 2_000_000  # the same with the last plan of a control loop at hand
PERSISTENCE = 30  # times the budget, while there is no plan at all
TURN_GROWTH = 3  # branch and bound begins anew at each turn, so the turns must grow
SCALINGS, FINER = 3, 1e-3  # searches at most, and the fall of the cost's unit that calls for another
AGREEMENT = 1e-6  # of the cost: if the search and the judge differ by more, the proof is not believed


class SwitchedPlanner(Planner):
    """For an OCP with decisions. Where the search does not apply, the LCQP's own methods take over."""

    kernel_packages = *Planner.kernel_packages, "lcsoc.control.switched", "lcsoc.simulation.switching"
    _dynamics: Dynamics | None = None

    def regrid(self, ocp: OCP) -> None:
        super().regrid(ocp)
        self._dynamics = None

    def solve(self, run: Run, start: Start | None = None, explores: bool = True) -> Solution:
        """The search takes its tolerances from the solver's scaling. If its plan calls for a finer one, it runs again."""
        for _ in range(SCALINGS):
            self.units()
            coarse, solution = self.loaded.cost_unit, self._solve(run, start, explores)
            if not solution.success or self.loaded.cost_unit > FINER * coarse:
                return solution
            start = self.last
        return self.conclude(revised(self.result, lower_bound=UNKNOWN, is_global=UNKNOWN))

    def _solve(self, run: Run, start: Start | None, explores: bool) -> Solution:
        search = None if run.options.method == "lcqpow" else self._search(run)
        if search is None:
            return super().solve(run, start, explores)
        run.begin("search over sequences")
        is_hot = start is not None and (start.working_set is not None or not explores)
        self._offer(search, start)
        search.solve(0)
        rival = None if is_hot or search.is_done else self._rival(search, run)
        self._offer(search, rival)
        budget = max(run.options.effort * (HOT_BUDGET if is_hot else BUDGET), HOT_BUDGET)
        proves = run.options.method == "global" and search.is_sound
        verdict = self._take_turns(search, run) if proves else None
        if verdict is not None:
            return self.conclude(verdict)
        search.solve(math.inf if proves else budget)
        while search.cost == math.inf and rival is None and search.work < PERSISTENCE * budget and search.can_go_on:
            search.solve(search.work + 1)
        if search.cost < math.inf:
            result = self._conclude(search, run)
        else:
            result = self._without_plan(search, run, rival or start)
        for other in (start, rival) if not search.is_sound else ():  # their regimes may be none of the search's
            if other is not None:
                result = self._better(result, _to_polish(run), other.trusting(Trust.LOCAL_ONLY, depth=0.0))
        run.stats.time = run.elapsed()
        return self.conclude(result)

    def _search(self, run: Run) -> Search | None:
        ocp, loaded = self.ocp, self.loaded
        if not fits_search(ocp):
            return None
        if self._dynamics is None or self._dynamics.system is not ocp.system:
            try:
                self._dynamics = Dynamics(ocp)
            except InputError:  # the start of a step does not determine its end
                return None
        return Search(Tables(self.transcription, self._dynamics, loaded.units, loaded.cost_unit), run)

    def _offer(self, search: Search, start: Start | None) -> None:
        if start is not None:
            lam = self.transcription.unpack(start.x)[2]
            search.offer(search.tables.sequence_of(self.transcription.choices(start.x), lam)[None])

    def _rival(self, search: Search, run: Run) -> Start | None:
        """The homotopy's plan. It sees the whole horizon, where a beginning is blind to an end state or a contact."""
        if not search.has_unknowns or (self.ocp.x_final is None and not self.ocp.system.lcs.nlam):
            return None
        local = run.subrun()
        local.options, local.retry_on_failure = dataclasses.replace(run.options, method="auto", effort=1.0), False
        return self.last if self.solve_lcqp(local, None).success else None

    def _take_turns(self, search: Search, run: Run) -> Result | None:
        """Alternate with the LCQP's branch and bound, and return its verdict if it is the first to have one.

        A beginning can hardly bound what continuous controls will earn or must pay later. The relaxation can.
        """
        ocp, work = self.ocp, BUDGET
        if not search.has_unknowns or not (ocp.x_final is not None or ocp.q.any() or ocp.r.any() or ocp.qN.any()):
            return None
        while search.can_go_on and search.is_sound:
            before = run.elapsed()
            search.solve(work)
            if search.can_go_on:
                turn, end = run.subrun(), 2 * run.elapsed() - before
                turn.options = dataclasses.replace(run.options, time_limit=min(end, run.options.time_limit or end))
                start = Start(self._best_point(search), Trust.CANDIDATE) if search.cost < math.inf else None
                result = self.solve_lcqp(turn, start)
                if result.is_global or result.status == Status.INFEASIBLE:
                    return result
                self._offer(search, Start(result.x) if result.feasible else None)
            work = TURN_GROWTH * search.work
        return None

    def _best_point(self, search: Search) -> Array:
        plan = search.tables.plan(search.tree.best, search.unknowns())
        return self.transcription.pack_choices(*plan)

    def _conclude(self, search: Search, run: Run) -> Result:
        """Have the best sequence judged, and add what the proof knows."""
        transcription, is_global = self.transcription, run.options.method == "global"
        point = self._best_point(search)
        moves_pairs = self.ocp.system.lcs.nlam > 0 and search.has_unknowns and not (search.is_done or run.is_late())
        result = self.solve_lcqp(_to_polish(run), Start(point, Trust.LOCAL_ONLY, depth=float(moves_pairs)))
        if not result.success:
            return self.solve_lcqp(run, Start(point, Trust.CANDIDATE))
        cost = transcription.cost.at(result.x)
        agrees = abs(cost - search.cost) <= AGREEMENT * (abs(cost) + AGREEMENT * search.tables.stages.cost_unit)
        if not (search.is_sound and agrees):
            return self._better(result, run, self.last) if is_global and self.last is not None else result
        bound = Bound(max(search.cost - search.lower_bound(), 0.0), search.is_done)
        if bound.found[0] < math.inf:  # else the relaxation's is all that there is
            result = revised(result, lower_bound=bound, is_global=bound)
        if search.is_done:
            return result
        if not (is_global and run.is_late()):
            return result
        message = (
            f"Stopped at the time limit of {run.options.time_limit:g} s, with a plan but no proof. Raise time_limit."
        )
        return revised(result, status=Status.TIME_LIMIT, message=message)

    def _better(self, result: Result, run: Run, start: Start) -> Result:
        """This result, or that of the LCQP's own method from a start."""
        last, other = self.last, self.solve_lcqp(run.subrun(), start)
        is_proof = run.options.method == "global" and start.trust is not Trust.LOCAL_ONLY
        is_cheaper = other.success and other.objective + AGREEMENT * abs(other.objective) < result.objective
        if is_cheaper or (other.feasible and (is_proof or not result.stationarity)):
            return other
        self.last = last
        return result

    def _without_plan(self, search: Search, run: Run, start: Start | None) -> Result:
        if not (search.is_done and search.is_sound):
            return self.solve_lcqp(run, start)
        hurried = run.subrun()  # only for a result of the right shape
        hurried.options = dataclasses.replace(run.options, method="auto", time_limit=0.0, print_level=0)
        result, bound, self.last = self.solve_lcqp(hurried, None), Bound(-math.inf, False), None
        message = self._why_infeasible(search)
        run.log(1, message)
        return revised(result, status=Status.INFEASIBLE, message=message, lower_bound=bound, is_global=bound)

    def _why_infeasible(self, search: Search) -> str:
        ocp, step, cuts = self.ocp, search.last_step, search.trail.cuts
        dwells = " and ".join(repr(each.name) for each in ocp.decisions if each.dwell > 1)
        names = [*search.tables.names, f"the dwell of {dwells}"]
        causes = dict.fromkeys(names[row] for row in np.nonzero(cuts[step::-1])[1])  # the latest first
        decisions = " and ".join(repr(each.name) for each in ocp.decisions)
        return (
            f"Infeasible: every sequence of {decisions} fails by t = {ocp.t[step + 1]:g} (step {step}). "
            f"Loosen one of the limits that rule them out: {', '.join(causes)}."
        )


def _to_polish(run: Run) -> Run:
    """Without the time limit: a plan in hand is worth one convex QP, which starts at its own optimum."""
    untimed = run.subrun()
    untimed.options = dataclasses.replace(run.options, method="auto", time_limit=None)
    return untimed
