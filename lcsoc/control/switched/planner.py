"""Solve an OCP with modes or levels: search for the sequence, and let the LCQP's solver polish and judge its plan."""

import dataclasses
import math

import numpy as np

from lcsoc.base.errors import InputError
from lcsoc.control.planner import Planner
from lcsoc.control.solution import Solution
from lcsoc.control.switched.search import Search
from lcsoc.control.switched.stages import Dynamics, Tables, fits_search
from lcsoc.solver.result import Bound, Result, Status, revised
from lcsoc.solver.run import Run
from lcsoc.solver.start import Start, Trust

BUDGET = 100_000_000  # the work, in about nanoseconds, after which no round begins at effort 1
HOT_BUDGET = 2_000_000  # the same with the last plan of a control loop at hand
AGREEMENT = 1e-6  # of the cost: if the search and the judge differ by more, the proof is not believed


class SwitchedPlanner(Planner):
    """For an OCP with decisions. Where the search does not apply, the LCQP's own methods take over."""

    _dynamics: Dynamics | None = None

    def solve(self, run: Run, start: Start | None = None, explores: bool = True) -> Solution:
        search = None if run.options.method == "lcqpow" else self._search(run)
        if search is None:
            return super().solve(run, start, explores)
        run.begin("search over sequences")
        if start is not None:
            transcription = self.transcription
            lam = transcription.unpack(start.x)[2]
            search.offer(search.tables.sequence_of(transcription.choices(start.x), lam)[None])
        is_hot = start is not None and (start.working_set is not None or not explores)
        budget = run.options.effort * (HOT_BUDGET if is_hot else BUDGET)
        search.solve(max(budget, HOT_BUDGET), proves=run.options.method == "global" and search.is_sound)
        result = self._conclude(search, run) if search.cost < math.inf else self._without_plan(search, run, start)
        if not search.is_sound and start is not None and not run.is_late():
            result = self._better(result, run, start.trusting(Trust.ALONE))
        self.result = result
        run.stats.time = run.elapsed()
        return Solution(self.ocp, self.transcription.cost, result)

    def _search(self, run: Run) -> Search | None:
        ocp, loaded = self.ocp, self.loaded
        if not fits_search(ocp):
            return None
        if self._dynamics is None or self._dynamics.system is not ocp.system:
            try:
                self._dynamics = Dynamics(ocp)
            except InputError:  # the start of a step does not determine its end
                return None
        return Search(Tables(ocp, self._dynamics, self.transcription.cost, loaded.units, loaded.cost_unit), run)

    def _conclude(self, search: Search, run: Run) -> Result:
        """Have the best sequence judged, and add what the proof knows."""
        transcription, is_global = self.transcription.changed(self.ocp, set()), run.options.method == "global"
        point = transcription.pack_choices(*search.tables.plan(search.tree.best, search.unknowns()))
        untimed = run.aside()  # one convex QP from its own optimum: a plan in hand is worth that delay
        untimed.options = dataclasses.replace(run.options, method="auto", time_limit=None)
        depth = 0.0 if search.is_sound or run.is_late() else 1.0
        result = self._solve_lcqp(untimed, Start(point, Trust.ALONE, depth=depth))
        if not result.success:
            return self._better(result, run, Start(point, Trust.RIVAL))
        cost = transcription.cost.value(self.ocp, result.x)
        agrees = abs(cost - search.cost) <= AGREEMENT * (abs(cost) + AGREEMENT * search.tables.stages.cost_unit)
        if not (search.is_sound and agrees):
            return self._better(result, run, self.last) if is_global and self.last is not None else result
        bound = Bound(max(search.cost - search.lower_bound(), 0.0), search.is_done)
        result = revised(result, lower_bound=bound, is_global=bound)
        if search.is_done:
            return result
        if not is_global:
            return result
        message = (
            f"Stopped at the time limit of {run.options.time_limit:g} s, with a plan but no proof. Raise time_limit."
        )
        return revised(result, status=Status.TIME_LIMIT, message=message)

    def _better(self, result: Result, run: Run, start: Start) -> Result:
        """This result, or that of the LCQP's own method from a start."""
        last, other = self.last, self._solve_lcqp(run.aside(), start)
        is_proof = run.options.method == "global" and start.trust is not Trust.ALONE
        if not result.feasible or (
            other.feasible and (is_proof or (other.success and other.objective < result.objective))
        ):
            return other
        self.last = last
        return result

    def _without_plan(self, search: Search, run: Run, start: Start | None) -> Result:
        if not (search.is_done and search.is_sound):
            return self._solve_lcqp(run, start)
        hurried = run.aside()  # only for a result of the right shape
        hurried.options = dataclasses.replace(run.options, method="auto", time_limit=0.0, print_level=0)
        result, bound, self.last = self._solve_lcqp(hurried, None), Bound(-math.inf, False), None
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
