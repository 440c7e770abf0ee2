"""Plan with the least violation, when no plan keeps the constraints.

The constraints turn soft, with a penalty on the squares of their violations. A mild one leaves a problem whose modes
the usual solve finds. A huge one, from there, leaves only the violation that cannot be avoided.
"""

import numpy as np

from lcsoc.control.planner import Planner
from lcsoc.control.solution import Solution
from lcsoc.control.solve import planner_for
from lcsoc.models.constraints import PathTable
from lcsoc.models.ocp import OCP, measured, path_along, with_checked, with_pinned_start
from lcsoc.solver.budget import Budget
from lcsoc.solver.start import Start, Trust

MILD, HUGE = 1e2, 1e8  # the cost of a violation of one unit, in units of the cost
FINAL = "x_final on "
UNNOTICED = 1e-6  # of a unit: what the huge penalty lets pass for the sake of the cost


def may_yield(ocp: OCP, with_final: bool = True) -> np.ndarray:
    """For each path constraint, whether it is hard and not on the control alone. Some are an output's x_final."""
    nx, nu, path = ocp.system.nx, ocp.system.nu, ocp.path
    reads = path.matrix.any(axis=0) if path.matrix.ndim == 3 else path.matrix
    yields = np.count_nonzero(np.delete(reads, np.s_[2 * nx : 2 * nx + nu], axis=1), axis=1) > 0
    yields[path.soft] = False
    return yields & np.array([with_final or not name.startswith(FINAL) for name in path.names], bool)


def has_final(ocp: OCP) -> bool:
    return ocp.x_final is not None or any(name.startswith(FINAL) for name in ocp.path.names)


def has_limits(ocp: OCP) -> bool:
    return bool(np.isfinite(ocp.x_bounds).any() or may_yield(ocp, False).any())


class Yielding:
    """For the state bounds and path constraints of a planner's OCP, and if asked for, its `x_final`.

    Each has a unit of its own: the width of its range, or if that is less, the solver's unit for it.
    """

    def __init__(self, main: Planner, with_final: bool) -> None:
        ocp, units, nx = main.ocp, main.units(), main.ocp.system.nx
        self._ocp, self._table = ocp, _as_path_constraints(ocp, with_final)
        self._yields = np.r_[may_yield(ocp, with_final), np.ones(len(self._table.names) - len(ocp.path.names), bool)]
        linear = _as_path_constraints(main.transcription.ocp, with_final) if ocp.curved else self._table
        sizes = np.abs(linear.matrix) @ np.r_[units[:nx], units]
        sizes, widths = np.atleast_2d(sizes).max(axis=0), (self._table.upper - self._table.lower).min(axis=0)
        self._units = np.where(widths > 0, np.minimum(sizes, widths), sizes)[self._yields]
        self._penalties = main.cost_unit() / self._units**2
        no_bound = np.full_like(ocp.x_bounds[0], np.inf)
        changes = {"x_bounds": (-no_bound, no_bound), "x_final": None if with_final else ocp.x_final}
        self._soft = {
            weight: with_pinned_start(with_checked(ocp, changes | self._softened(weight), {}))
            for weight in (MILD, HUGE)
        }
        self._planner = planner_for(self._soft[MILD])
        self._planner.iterations = main.iterations

    def plan(self, main: Planner, budget: Budget, goes_on: bool) -> Solution | None:
        """From the state that `main` has measured. `goes_on` says that the last step was this one's too."""
        planner, ocp, plan = self._planner, main.ocp, None
        if goes_on and planner.last is not None:
            plan = self._solve(ocp, HUGE, budget, planner.shift(planner.last).trusting(Trust.LOCAL_ONLY, depth=0.5))
        if plan is None or not plan.success:
            mild = self._solve(ocp, MILD, budget, None)
            plan = planner.last and self._solve(ocp, HUGE, budget, planner.last.trusting(Trust.LOCAL_ONLY, depth=0.5))
            plan = plan if plan and plan.success else mild
        if not plan.success:
            return None
        table = path_along(planner.ocp, plan.x, plan.u)
        values = np.hstack((plan.x[:-1], plan.x[1:], plan.u, plan.lam))[:, None] * table.matrix
        values, names = values.sum(axis=-1), np.array(table.names)[self._yields]
        for side, excess in ("lower", table.lower - values), ("upper", values - table.upper):
            for name, amount, unit in zip(names, excess[:, self._yields].max(axis=0), self._units, strict=True):
                if amount > UNNOTICED * unit:
                    label = name if name.startswith(FINAL) else f"the {side} bound of {name}"
                    # The rows of a constraint that changes its form over the horizon share one name.
                    plan.violations[label] = max(float(amount), plan.violations.get(label, 0.0))
        plan.ocp, plan.cost = ocp, main.cost_of(plan.x, plan.u, plan.lam, plan.choices)
        return plan

    def _solve(self, ocp: OCP, weight: float, budget: Budget, start: Start | None) -> Solution:
        planner, soft = self._planner, self._soft[weight]
        if planner.ocp.path is not soft.path:
            planner.load(soft, {"Q"})
        planner.measure(measured(soft, ocp))
        return planner.solve(budget, start, explores=False)

    def _softened(self, weight: float) -> dict[str, PathTable]:
        path = self._ocp.path
        penalties = np.r_[path.penalties, np.outer(weight * self._penalties, [0.0, 1.0])]
        return {"path": self._table._replace(soft=np.r_[path.soft, np.flatnonzero(self._yields)], penalties=penalties)}


def _as_path_constraints(ocp: OCP, with_final: bool) -> PathTable:
    """The path constraints, and then the state bounds and the end conditions as more of them."""
    path, names, (lower, upper) = ocp.path, ocp.system.state_names, ocp.x_bounds
    states = np.flatnonzero(np.isfinite(ocp.x_bounds).any(axis=(0, 1)))
    x_final = ocp.x_final if with_final and ocp.x_final is not None else np.zeros(0)
    ends = np.flatnonzero(~np.isnan(x_final))
    at_end = np.full((2, ocp.N, len(ends)), [[[-np.inf]], [[np.inf]]])
    at_end[:, -1] = x_final[ends]
    picks = np.eye(len(names), path.matrix.shape[-1], len(names))[np.r_[states, ends]]
    return path._replace(
        matrix=np.concatenate((path.matrix, np.broadcast_to(picks, (*path.matrix.shape[:-2], *picks.shape))), axis=-2),
        lower=np.hstack((path.lower, lower[1:, states], at_end[0])),
        upper=np.hstack((path.upper, upper[1:, states], at_end[1])),
        names=(*path.names, *(names[state] for state in states), *(FINAL + names[state] for state in ends)),
    )
