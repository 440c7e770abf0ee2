"""A problem made ready for any number of solves: from the user's data to a method, and back to a Result."""

import functools
import math
from typing import Any

import numpy as np

from lcsoc.base.arrays import Array, as_vector
from lcsoc.base.errors import InputError
from lcsoc.base.scalars import check_type
from lcsoc.solver.engine import Engine
from lcsoc.solver.judge import judge
from lcsoc.solver.kernels.data import Point
from lcsoc.solver.kernels.scaling import scale_vectors
from lcsoc.solver.methods.auto import solve_auto
from lcsoc.solver.methods.branch_and_bound import is_proved
from lcsoc.solver.methods.exhaustive import solve_global
from lcsoc.solver.methods.lcqpow import solve_lcqpow
from lcsoc.solver.options import Options
from lcsoc.solver.problem import BOUNDS, LCQP, MATRICES
from lcsoc.solver.result import Conflict, Result, Status
from lcsoc.solver.run import Run, Start, Stop
from lcsoc.solver.stacking import Stacked

SURPRISE = 0.1  # a warm start that ends this much above its own cost may be on a poor branch
METHODS = {"auto": solve_auto, "lcqpow": solve_lcqpow, "global": solve_global}


class Prepared:
    def __init__(self, problem: LCQP) -> None:
        check_type("problem", problem, LCQP, "an LCQP")
        self._set_up(problem)

    def _set_up(self, problem: LCQP) -> None:
        stacked = Stacked(problem)
        self.problem, self.stacked, self.engine = problem, stacked, Engine(stacked.qp, problem.c0)

    def update(self, problem: LCQP) -> None:
        """Switch to a changed copy of the problem, keeping all the set-up that still fits."""
        same_matrices = all(getattr(problem, name) is getattr(self.problem, name) for name in MATRICES)
        if same_matrices and self.stacked.has_rows_for(problem):
            self.problem, self.engine.c0 = problem, problem.c0
            self.stacked.load_vectors(problem)
        else:
            self._set_up(problem)

    def start_from(self, warm_start: Any, trusted: bool = False) -> Start | None:
        """A solution or a feasible point is `trusted` to end near its own cost; anything else is a guess."""
        problem, scaling, y = self.problem, self.engine.scaling, None
        if warm_start is None and problem.x0 is None:
            return None
        if isinstance(warm_start, Result):
            sizes = len(warm_start.x), len(warm_start.y_L), len(warm_start.y_A)
            if sizes[0] != problem.n:
                raise InputError(f"warm_start has {sizes[0]} variables, but the problem has {problem.n}.")
            x = warm_start.x
            if warm_start.success and sizes == (problem.n, problem.n_c, problem.n_A):
                y = self.stacked.join(warm_start.y_A, warm_start.y_L, warm_start.y_R, warm_start.y_x)
        else:
            x = as_vector("warm_start", problem.x0 if warm_start is None else warm_start, problem.n, "variable")
        scale_vectors(self.stacked.qp, scaling, self.engine.qp)
        point = self.engine.from_user(x, y)
        if warm_start is not None:
            verdict = judge(self.stacked.qp, x, np.zeros(len(point.y)), None)
            if trusted or y is not None or max(verdict.residuals[:2]) <= 1e-6 * np.abs(x).max():
                cost = verdict.objective + problem.c0
                return Start(point, cost + SURPRISE * abs(cost))
        return Start(point)

    def solve(self, run: Run, start: Start | None) -> Result:
        """Run the method on the vectors that `stacked.qp` holds now."""
        engine, stop = self.engine, None
        factorisations = int(engine.kkt.factorisations[0])
        try:
            crossed = scale_vectors(self.stacked.qp, engine.scaling, engine.qp)
            if crossed >= 0:
                raise Stop(Status.INFEASIBLE, "The linear constraints fail: a lower bound is above its upper bound.")
            METHODS[run.options.method](engine, run, start)
        except Stop as stopped:
            # A budget that ends the default's polishing does not undo the solution that it has.
            stop = None if run.best is not None and run.options.method == "auto" else stopped
        run.stats.factorisations = int(engine.kkt.factorisations[0]) - factorisations
        return self._report(run, stop, crossed)

    def _report(self, run: Run, stop: Stop | None, crossed: int) -> Result:
        engine = self.engine
        x, y = engine.to_user(run.best or run.latest or Point.zeros(engine.qp))
        if run.best is None:
            x, y = np.nan_to_num(x, posinf=0.0, neginf=0.0), np.nan_to_num(y, posinf=0.0, neginf=0.0)
        verdict = judge(self.stacked.qp, x, y, stop)
        if run.best is not None and not verdict.stationarity:
            x, y = engine.to_user(engine.refine(run.best))
            verdict = judge(self.stacked.qp, x, y, stop)
        objective, message = verdict.objective + engine.c0, verdict.message
        lower_bound = engine.user_objective(run.lower_bound)
        conflict: tuple[Conflict, ...] = ()
        if verdict.status is Status.INFEASIBLE:
            assert stop is not None
            conflict, lower_bound = self._conflict(stop.certificate, crossed), math.inf
            more = ", ..." if len(conflict) > 6 else ""
            message += f" Loosen one of {', '.join(map(repr, conflict[:6]))}{more}." if conflict else ""
        elif verdict.feasible:
            lower_bound = min(lower_bound, objective)
        run.stats.time = run.elapsed()
        run.log(1, message)
        return Result(
            verdict.status,
            message,
            x,
            objective,
            *self.stacked.split(y),
            verdict.stationarity,
            verdict.residuals,
            verdict.feasible,
            lower_bound,
            verdict.status is Status.SOLVED and is_proved(engine, run),
            conflict,
            run.stats,
        )

    def _conflict(self, certificate: Array | None, crossed: int) -> tuple[Conflict, ...]:
        if certificate is None:
            block, index = self.stacked.locate(crossed)
            return tuple(Conflict(bound, index) for bound in BOUNDS[block])
        weights, found = np.abs(certificate), []
        for row in np.argsort(-weights, kind="stable")[: np.count_nonzero(weights > 1e-7 * weights.max(initial=0.0))]:
            block, index = self.stacked.locate(int(row))
            is_upper = certificate[row] < 0
            if not is_upper or self.stacked.qp.upper[row] < np.inf:  # else a side that branching held at zero
                found.append(Conflict(BOUNDS[block][int(is_upper)], index))
        return tuple(found)


@functools.cache
def load_kernels() -> None:
    """Compile or load every kernel now, rather than in the middle of a control loop."""
    toy = Prepared(LCQP(2, [-2, -2], [1, 0], [0, 1]))
    for start in None, toy.start_from(0.0):
        toy.solve(Run(Options()), start)
