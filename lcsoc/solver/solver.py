"""Solve an LCQP, once or many times."""

import threading
from typing import Any

from lcsoc.base.scalars import check_type
from lcsoc.solver.budget import Budget
from lcsoc.solver.loaded import LoadedProblem
from lcsoc.solver.options import Options
from lcsoc.solver.problem import LCQP
from lcsoc.solver.result import Result


def solve(problem: LCQP, warm_start: Any = None, **options: Any) -> Result:
    """Solve an LCQP.

    Parameters
    ----------
    problem : LCQP
    warm_start : array_like or Result, optional
        Start from this point's branch, and follow a homotopy only if that fails.
    **options
        Such as ``method="global"``, ``time_limit=2`` or ``effort=0``; see `docs/solver.md`.

    Returns
    -------
    Result
        A solve that fails returns a status and a message; it does not raise.

    Raises
    ------
    InputError
        If an option is unknown or out of range, or the warm start has the wrong size.
    """
    run = Budget(Options.parse(options))
    check_type("problem", problem, LCQP, "an LCQP")
    loaded = LoadedProblem(problem)
    return loaded.solve(run, loaded.start_from(warm_start))


class Solver:
    """Solve a family of LCQPs, keeping the ordering, the scaling and the factors between solves.

    Parameters
    ----------
    problem : LCQP
    **options
        As for `solve`.
    """

    def __init__(self, problem: LCQP, **options: Any) -> None:
        self._options = Options.parse(options)
        check_type("problem", problem, LCQP, "an LCQP")
        self._loaded = LoadedProblem(problem)
        self._lock = threading.Lock()

    @property
    def problem(self) -> LCQP:
        """The problem with all updates so far."""
        return self._loaded.problem

    def update(self, **changes: Any) -> None:
        """Change arguments of the LCQP, by name. A refused update changes nothing.

        Vectors and the values of matrices change in place. Entries in new places, or a first bound on a variable,
        may repeat the set-up.
        """
        with self._lock:
            self._loaded.load(self.problem.replace(**changes))

    def solve(self, warm_start: Any = None) -> Result:
        """Solve the present problem, from a vector or an earlier `Result` if one is given."""
        with self._lock:
            return self._loaded.solve(Budget(self._options), self._loaded.start_from(warm_start))

    def __reduce__(self) -> tuple[Any, ...]:
        return Solver, (self.problem,), {"_options": self._options}

    def __repr__(self) -> str:
        return f"Solver({self.problem!r}, method={self._options.method!r})"
