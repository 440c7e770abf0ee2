"""A lower bound for a solved problem, computed when it is first asked for."""

import functools

from lcsoc.base.arrays import Array
from lcsoc.solver.budget import Budget
from lcsoc.solver.kernels.data import QP
from lcsoc.solver.kernels.scaling import Scaling
from lcsoc.solver.operations.branches import solve_relaxation
from lcsoc.solver.operations.branching import is_proved
from lcsoc.solver.operations.tightened import raise_bound
from lcsoc.solver.options import Options
from lcsoc.solver.result import Bound
from lcsoc.solver.run import Run
from lcsoc.solver.workspace import Workspace


class LazyBound(Bound):
    """Holds only the problem, whose arrays nobody changes, and none of the solver's work space."""

    def __init__(self, given: QP, c0: float, scaling: Scaling, x: Array, known: Bound, is_solved: bool) -> None:
        self._problem, self._x, self._known, self._is_solved = (given, c0, scaling), x, known, is_solved

    @functools.cached_property
    def found(self) -> tuple[float, bool]:  # type: ignore[override]
        (given, c0, scaling), run = self._problem, Run(Budget(Options()))
        space = Workspace(given, c0)
        space.set_scaling(scaling)
        point, objective, *_ = space.from_user(self._x, None)
        run.offer(point, objective)
        solve_relaxation(space, run)
        if not is_proved(space, run):
            raise_bound(space, run)
        shortfall = min(max(objective - run.lower_bound, 0.0) / scaling.cost, self._known.found[0])
        return shortfall, self._is_solved and is_proved(space, run)
