"""When no plan keeps the constraints: yield as little as possible, or fall back within the controls' limits."""

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.control.planner import Planner
from lcsoc.control.solution import Solution
from lcsoc.control.solve import planner_for
from lcsoc.models.constraints import PathTable
from lcsoc.models.ocp import OCP, measurable, with_checked, without_cost
from lcsoc.solver.problem import LCQP
from lcsoc.solver.run import Run
from lcsoc.solver.solver import solve
from lcsoc.solver.start import Trust

MARGIN = 1e-7  # of a constraint's unit: widening a little more than needed leaves the second solve some room
BOUNDS = {"x_bounds"}


def has_soft_limits(ocp: OCP) -> bool:
    """Whether anything could yield."""
    return bool(np.isfinite(ocp.x_bounds).any() or _may_yield(ocp).any())


class Yielding:
    """Plans with the least sum of squared violations of the state bounds and the path constraints.

    Each is measured in a unit of its own: the width of its range, or if that is less, the solver's unit for it.
    """

    def __init__(self, ocp: OCP, units: Array) -> None:
        lcs, path, nx = ocp.system.lcs, ocp.path, ocp.system.nx
        self.states = np.flatnonzero(np.isfinite(ocp.x_bounds).any(axis=(0, 1)))
        self.yields = np.r_[_may_yield(ocp), np.ones(len(self.states), bool)]
        self.names = (*path.names, *(lcs.state_names[state] for state in self.states))
        self.units = np.r_[_sizes(path.matrix, np.r_[units[:nx], units]), units[self.states]]
        table = self._table(ocp)
        widths = (table.upper - table.lower).min(axis=0)
        self.units = np.where(widths > 0, np.minimum(self.units, widths), self.units)
        self.planner = planner_for(measurable(self._elastic(ocp)))

    def plan(self, planner: Planner, run: Run) -> Solution | None:
        """Solve the planner's OCP with just enough room. Return None if no room helps, or time runs out."""
        ocp, elastic = planner.ocp, self.planner
        elastic.measure(with_checked(elastic.ocp, {"x0": ocp.x0, "u_prev": ocp.u_prev}))
        least = elastic.solve(run, elastic.last and elastic.shift(elastic.last).trusting(Trust.RIVAL), explores=False)
        if not least.success:
            return None
        rows, N = len(ocp.path.names), ocp.N
        slacks = elastic.slacks().reshape(N, 2, -1)
        below, above = np.zeros((2, N, len(self.names)))
        below[:, self.yields], above[:, self.yields] = slacks[:, 0], slacks[:, 1]
        is_violated = np.maximum(below, above) > MARGIN * self.units
        lower, upper = (np.where(is_violated, side + MARGIN * self.units, side) * (side > 0) for side in (below, above))
        x_bounds = ocp.x_bounds[0].copy(), ocp.x_bounds[1].copy()
        x_bounds[0][1:, self.states] -= lower[:, rows:]
        x_bounds[1][1:, self.states] += upper[:, rows:]
        path = ocp.path._replace(lower=ocp.path.lower - lower[:, :rows], upper=ocp.path.upper + upper[:, :rows])
        try:
            planner.load(measurable(with_checked(ocp, {"x_bounds": x_bounds, "path": path}, {})), BOUNDS)
            planner.measure(with_checked(planner.ocp, {"x0": ocp.x0, "u_prev": ocp.u_prev}))
            start = planner.start_at(least.x, least.u, least.lam)
            plan = planner.solve(run, start.trusting(Trust.RIVAL), explores=False)
        finally:
            planner.load(measurable(ocp), BOUNDS)
            planner.measure(ocp)
        if not plan.success:  # out of time, or of digits: the least violation is a sound plan too
            plan = least
        worst = {"lower": (below * is_violated).max(axis=0), "upper": (above * is_violated).max(axis=0)}
        plan.ocp, plan.violations = (
            ocp,
            {
                f"the {side} bound of {self.names[row]}": float(amounts[row])
                for side, amounts in worst.items()
                for row in np.flatnonzero(amounts)
            },
        )
        return plan

    def _table(self, ocp: OCP) -> PathTable:
        """The hard path constraints, and then the state bounds as more of them."""
        path, is_soft = ocp.path, np.isin(np.arange(len(ocp.path.names)), ocp.path.soft)
        picks = np.eye(ocp.system.nx, path.matrix.shape[-1], ocp.system.nx)[self.states]
        picks = np.broadcast_to(picks, (*path.matrix.shape[:-2], *picks.shape))
        return path._replace(
            matrix=np.concatenate((path.matrix, picks), axis=-2),
            lower=np.hstack((np.where(is_soft, -np.inf, path.lower), ocp.x_bounds[0][1:, self.states])),
            upper=np.hstack((np.where(is_soft, np.inf, path.upper), ocp.x_bounds[1][1:, self.states])),
            names=self.names,
        )

    def _elastic(self, ocp: OCP) -> OCP:
        penalties = np.outer(self.units[self.yields] ** -2.0, [0.0, 1.0])
        path = self._table(ocp)._replace(soft=np.flatnonzero(self.yields), penalties=penalties)
        no_bound = np.full_like(ocp.x_bounds[0], np.inf)
        return with_checked(without_cost(ocp), {"x_bounds": (-no_bound, no_bound), "path": path}, {})


def out_of_walls(ocp: OCP, units: Array) -> tuple[Array, dict[str, float]]:
    """The nearest state to x0 that is inside no rigid wall, nor sure to be at the next step; and each depth."""
    lcs, x = ocp.system.lcs, ocp.x0
    assert x is not None
    walls = np.flatnonzero(lcs.E.any(axis=1) & ~lcs.F.any(axis=1) & ~lcs.H.any(axis=1))
    rows, offsets = lcs.E[walls], lcs.c[walls]
    if lcs.dt is not None:
        is_sure = ~(rows @ np.hstack((lcs.B, lcs.D))).any(axis=1)
        later = rows[is_sure] @ lcs.A, rows[is_sure] @ (lcs.d + ocp.disturbance[0]) + offsets[is_sure]
        rows, offsets, walls = np.r_[rows, later[0]], np.r_[offsets, later[1]], np.r_[walls, walls[is_sure]]
    depths = -(rows @ x + offsets)
    if not (depths > 0).any():
        return x, {}
    move = solve(LCQP(units[: len(x)] ** -2.0, 0.0, None, None, A=rows, lbA=depths))
    deepest = {lcs.lam_names[wall]: float(depths[walls == wall].max()) for wall in walls[depths > 0]}
    return x + move.x, {f"the wall of {name}": depth for name, depth in deepest.items()} if move.success else {}


def within_limits(ocp: OCP, u: Array, spacing: float, units: Array) -> Array:
    """The nearest control that keeps, at the first step, every constraint on the control alone."""
    nx, nu, path = ocp.system.nx, len(u), ocp.path
    lower, upper = ocp.u_bounds[0][0], ocp.u_bounds[1][0]
    if ocp.u_prev is not None:  # where the two disagree, the bounds win over the rates
        lower, upper = (np.clip(ocp.u_prev + spacing * rate[0], lower, upper) for rate in ocp.du_bounds)
    rows = np.setdiff1d(np.flatnonzero(~_may_yield(ocp)), path.soft)
    A = (path.matrix[0] if path.matrix.ndim == 3 else path.matrix)[rows, 2 * nx : 2 * nx + nu]
    clipped = u.clip(lower, upper)
    if ((path.lower[0, rows] <= A @ clipped) & (A @ clipped <= path.upper[0, rows])).all():
        return clipped
    weights, limits = units[nx : nx + nu] ** -2.0, {"lbA": path.lower[0, rows], "ubA": path.upper[0, rows]}
    for lb, ub in (lower, upper), (ocp.u_bounds[0][0], ocp.u_bounds[1][0]):
        nearest = solve(LCQP(weights, -weights * u, None, None, A=A, lb=lb, ub=ub, **limits))
        if nearest.success:
            return nearest.x
    return clipped


def _may_yield(ocp: OCP) -> np.ndarray:
    """The hard path constraints that are not on the control alone."""
    nx, nu, path = ocp.system.nx, ocp.system.nu, ocp.path
    reads = path.matrix.any(axis=0) if path.matrix.ndim == 3 else path.matrix != 0
    yields = np.count_nonzero(np.delete(reads, np.s_[2 * nx : 2 * nx + nu], axis=1), axis=1) > 0
    yields[path.soft] = False
    return yields


def _sizes(matrix: Array, units: Array) -> Array:
    sizes = np.abs(matrix) @ units
    return np.where(sizes > 0, sizes, 1.0) if matrix.ndim == 2 else _sizes(np.abs(matrix).max(axis=0), units)
