"""The one door to the solver for those who solve again and again. It takes checked data, and checks none."""

import copy
import functools
import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from lcsoc.base.arrays import Array, as_vector
from lcsoc.base.errors import InputError
from lcsoc.base.tables import as_columns, column_numbers
from lcsoc.solver import driver
from lcsoc.solver.bounds import LazyBound
from lcsoc.solver.budget import Budget
from lcsoc.solver.kernels.data import QP, Csr
from lcsoc.solver.operations.multistart import is_worth_threads, run_in_parallel
from lcsoc.solver.options import Options
from lcsoc.solver.problem import BOUNDS, LCQP, MATRICES
from lcsoc.solver.rescaling import own_scaling
from lcsoc.solver.result import Bound, Conflict, Result, Stats, Status, result_of, revised
from lcsoc.solver.run import Run
from lcsoc.solver.stacking import RowOrder
from lcsoc.solver.start import Shift, Start, Trust
from lcsoc.solver.workspace import Workspace

__all__ = ["QP", "Csr", "LoadedProblem", "Resumed", "RowOrder", "load_kernels"]  # with what `overwrite` takes

Advisor = Callable[[tuple[Conflict, ...]], str]
NO_CONFLICT: tuple[Conflict, ...] = ()
IN_PROOF = 1e-7  # of the heaviest row of a proof


def name_bounds(conflict: tuple[Conflict, ...]) -> str:
    """What to do about a proof of infeasibility, in the terms of an LCQP."""
    return f"Loosen one of {', '.join(map(repr, conflict[:6]))}{', ...' * (len(conflict) > 6)}." if conflict else ""


class Resumed:
    """A solution that the judge has passed, with all that it takes to build its `Result` later."""

    def __init__(self, found: driver.Found, *source: Any) -> None:
        self.found, self._source = found, source

    def result(self) -> Result:
        scaling, *others = self._source
        return _result(driver.answer_of(self.found, scaling), *others)


class LoadedProblem:
    """An LCQP with its ordering, its scaling and its factors, which later problems keep as far as they can.

    Attributes
    ----------
    problem : LCQP
        The one loaded last, without what `pin` and `set_cost` have changed since.
    rows : RowOrder
    is_overwritten : bool
        Whether `overwrite` has replaced all the numbers of `problem`.
    solution : Start or None
        The last solve's point with its multipliers and modes, if it found one.
    """

    def __init__(self, problem: LCQP) -> None:
        self.solution: Start | None = None
        self._set_up(problem)

    def _set_up(self, problem: LCQP) -> None:
        self.problem, self.rows, self.is_overwritten = problem, RowOrder(problem), False
        self._space = Workspace(self.rows.stack(problem), problem.c0)
        self._row_of_variable: np.ndarray | None = None

    @property
    def units(self) -> Array:
        """The size of each variable, as the last solve saw it, or else as the next one will."""
        if not self._space.has_scaling:
            self._space.set_scaling(own_scaling(self._space), is_own=True)
        return self._space.scaling.column

    @property
    def cost_unit(self) -> float:
        """The size of one variable's share of the cost, in the scaling of `units`."""
        return 1 / self._space.scaling.cost

    def load(self, problem: LCQP) -> bool:
        """Switch to other vectors, or to other matrices. Return whether earlier starts and shifts still fit.

        Only entries outside the factors' pattern, other sizes, or a first bound on a variable repeat the set-up.
        """
        if not self.rows.fits(problem):
            self._set_up(problem)
            return False
        if not self.is_overwritten and all(getattr(problem, name) is getattr(self.problem, name) for name in MATRICES):
            self._space.take_vectors(*self.rows.vectors(problem), problem.c0)
        else:
            self.overwrite(self.rows.stack(problem), problem.c0)
        self.problem, self.is_overwritten = problem, False
        return True

    def overwrite(self, given: QP, c0: float) -> None:
        """Switch to a problem that is in the order of `rows` already."""
        if not self._space.take_matrices(given, c0):
            before, self._space = self._space, Workspace(given, c0)
            if before.has_scaling:  # for a hot start, as with the same pattern
                self._space.set_scaling(before.scaling)
        self.is_overwritten = True

    def set_cost(self, g: Array, c0: float) -> None:
        """Change the linear and the constant term alone."""
        given = self._space.given
        self._space.take_vectors(g, given.lower, given.upper, c0)

    def pin(self, variables: np.ndarray, lower: Any, upper: Any) -> bool:
        """Change the bounds of a few variables, unless one of them has had none yet. Return whether it did."""
        if (rows := self.rows_of(variables)) is not None:
            self.pin_rows(rows, lower, upper)
        return rows is not None

    def rows_of(self, variables: np.ndarray) -> np.ndarray | None:
        """Those that bound these variables, if each has one. They hold for as long as shifts do."""
        if self._row_of_variable is None:
            self._row_of_variable = self.rows.of_variables()
        rows = self._row_of_variable[variables]
        return None if -1 in rows.tolist() else rows

    def pin_rows(self, rows: np.ndarray, lower: Any, upper: Any) -> None:
        space = self._space
        _, _, g, all_lower, all_upper, _ = space.given
        all_lower, all_upper = all_lower.copy(), all_upper.copy()
        all_lower[rows], all_upper[rows] = lower, upper
        space.take_vectors(g, all_lower, all_upper, space.constant)

    def fitted(self, start: Start) -> Start:
        """Without its multipliers, its working set and its path, if those come from a set-up with other rows."""
        y = start.y if start.path is None else start.path.point.y
        return start if y is None or len(y) == len(self._space.given.lower) else Start(*start[:4])

    def shift(self, variables: np.ndarray, rows_of_A: np.ndarray, pairs: np.ndarray) -> Shift:
        """What moves a `solution` along, given the index that each of its parts takes its value from."""
        blocks, own = self.rows.blocks, self.rows.of_variables()
        bounds = own[variables[self.rows.bounded]]
        bounds = np.where(bounds < 0, own[self.rows.bounded], bounds)
        return Shift(variables, np.r_[pairs, blocks["R"].start + pairs, blocks["A"].start + rows_of_A, bounds], pairs)

    def start_from(self, warm_start: Any) -> Start | None:
        """Read a user's warm start: a `Result`, a vector, or None for the problem's own guess."""
        problem = self.problem
        if warm_start is None:
            return None if problem.x0 is None else Start(problem.x0.copy(), Trust.GUESS)
        if {"x", "y_x"} <= (saved := as_columns(warm_start)).keys():  # a Result that was saved and loaded
            warm_start = column_numbers("warm_start['x']", saved["x"])
        if not isinstance(warm_start, Result):
            return Start(as_vector("warm_start", warm_start, problem.n, "variable"))
        sizes = len(warm_start.x), len(warm_start.y_L), len(warm_start.y_A)
        if sizes[0] != problem.n:
            raise InputError(f"warm_start has {sizes[0]} variables, but the problem has {problem.n}.")
        x = np.array(warm_start.x, float)
        if not warm_start.success or sizes != (problem.n, problem.n_c, problem.n_A):
            return Start(x)
        return Start(x, Trust.TRUSTED, y=self.rows.join(warm_start.y_A, warm_start.y_L, warm_start.y_R, warm_start.y_x))

    def solve(self, budget: Budget, start: Start | None = None, advise: Advisor = name_bounds) -> Result:
        """Solve within the time that the budget has left, and add to its statistics."""
        space, run = self._space, budget if isinstance(budget, Run) else Run(budget)
        before = int(space.kkt.factorisations[0])
        answer = driver.solve(space, run, start and self.fitted(start))
        run.stats.factorisations += int(space.kkt.factorisations[0]) - before
        verdict = answer.verdict
        self.solution = answer.point if verdict.stationarity else None
        result = _result(answer, self.rows, space.given, space.constant, run.stats)
        if verdict.status is Status.INFEASIBLE:
            conflict, bound = self._conflict(answer.certificate), Bound(-math.inf, False)
            message = f"{verdict.message} {advise(conflict)}".rstrip()
            result = revised(result, message=message, conflict=conflict, lower_bound=bound, is_global=bound)
        run.stats.time = run.elapsed()
        run.log(1, result.message)
        return result

    def resume(self, budget: Budget, start: Start, trust: tuple[float, float], shift: Shift | None) -> Resumed | None:
        """A `solve` from the shifted start, with this ceiling and depth, if one call of the kernel settles it."""
        space, stats, (ceiling, depth) = self._space, budget.stats, trust
        count = space.kkt.factorisations
        before = count.item()
        found = driver.resume_from(space, budget, start, ceiling, depth, shift)
        stats.factorisations += count.item() - before
        return found and Resumed(found, space.scaling, self.rows, space.given, space.constant, stats)

    def solve_each(self, run: Budget, starts: Iterable[Start], take: Callable[[Result], bool], advise: Advisor) -> None:
        """After a `solve`: one more from each start, until `take` returns true. Other threads may read ahead."""

        def solve(start: Start, space: Workspace, own: Run) -> tuple[Result, Start | None]:
            twin = copy.copy(self)
            twin._space = space
            return twin.solve(own, start, advise), twin.solution

        def adopt(found: tuple[Result, Start | None]) -> bool:
            self.solution, run.stats.time = found[1], run.elapsed()
            return take(revised(found[0], stats=run.stats))

        if is_worth_threads(self._space):
            run_in_parallel(self._space, Run(run), (functools.partial(solve, start) for start in starts), adopt)
        else:
            any(take(self.solve(run, start, advise)) for start in starts)

    def _conflict(self, certificate: Array | None) -> tuple[Conflict, ...]:
        if certificate is None:
            block, index = self.rows.locate(self._space.fit.crossed)
            return tuple(Conflict(bound, index) for bound in BOUNDS[block])
        weights, found = np.abs(certificate), []
        for row in np.argsort(-weights, kind="stable")[: np.count_nonzero(weights > IN_PROOF * weights.max(initial=0))]:
            block, index = self.rows.locate(int(row))
            # With no upper bound, a negative weight belongs to a side that branching held at its lower one.
            is_upper = certificate[row] < 0 and self._space.given.upper[row] < np.inf
            found.append(Conflict(BOUNDS[block][int(is_upper)], index))
        return tuple(found)


def _result(answer: driver.Answer, rows: RowOrder, given: QP, constant: float, stats: Stats) -> Result:
    verdict, x = answer.verdict, answer.point.x
    bound = Bound(max(answer.shortfall, 0.0) if verdict.feasible else answer.shortfall, answer.is_proved)
    if verdict.stationarity and not answer.is_proved:
        bound = LazyBound(given, constant, answer.scaling, x, bound, verdict.status is Status.SOLVED)
    return result_of(
        verdict.status,
        verdict.message,
        x.copy(),
        verdict.objective + constant,
        *rows.split(answer.y.copy()),
        verdict.stationarity,
        verdict.residuals,
        verdict.feasible,
        bound,
        bound,
        NO_CONFLICT,
        stats,
    )


@functools.cache
def load_kernels() -> None:
    """Compile or load what most solves need, so that forked processes inherit it."""
    toy = LoadedProblem(LCQP(2, [-2, -2], [1, 0], [0, 1]))
    for start in None, toy.start_from(0.0):
        toy.solve(Budget(Options()), start)
