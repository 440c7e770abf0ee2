"""Move a state out of the walls, and a control within its own limits."""

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.control.softening import reads_states
from lcsoc.models.nonlinear.system import NonlinearSystem
from lcsoc.models.ocp import OCP, path_along, with_checked
from lcsoc.solver.problem import LCQP
from lcsoc.solver.solver import solve

TANGENTS = 8  # Newton steps onto a nonlinear constraint


def out_of_walls(ocp: OCP, units: Array) -> tuple[Array, dict[str, float]]:
    """The nearest state to x0 that is inside no rigid wall, nor sure to be at the next step; and each depth."""
    lcs, x = ocp.system.at(0).lcs, ocp.x0
    assert x is not None
    if isinstance(ocp.system, NonlinearSystem):
        lcs = ocp.system.along(np.array([x, x]), ocp.u_ref[:1], np.zeros((1, lcs.nlam))).at(0).lcs
    walls = np.flatnonzero(lcs.E.any(axis=1) & ~lcs.F.any(axis=1) & ~lcs.H.any(axis=1))
    rows, offsets = lcs.E[walls], lcs.c[walls]
    if lcs.dt is not None:
        is_sure = ~(rows @ np.hstack((lcs.B, lcs.D))).any(axis=1)
        later = rows[is_sure] @ lcs.A, rows[is_sure] @ (lcs.d + ocp.disturbance[0]) + offsets[is_sure]
        rows, offsets, walls = np.r_[rows, later[0]], np.r_[offsets, later[1]], np.r_[walls, walls[is_sure]]
    depths = -(rows @ x + offsets)
    if not ((depths > 0).any() and np.isfinite(depths).all()):
        return x, {}
    move = solve(LCQP(units[: len(x)] ** -2.0, 0.0, None, None, A=rows, lbA=depths))
    deepest = {lcs.lam_names[wall]: float(depths[walls == wall].max()) for wall in walls[depths > 0]}
    return x + move.x, {f"the wall of {name}": depth for name, depth in deepest.items()} if move.success else {}


def control_rows(ocp: OCP) -> tuple[Array, Array, Array]:
    """The hard path constraints on the first control alone: their matrix, and their lower and upper bounds."""
    nx, nu, path = ocp.system.nx, ocp.system.nu, ocp.path
    rows = np.setdiff1d(np.flatnonzero(~reads_states(ocp)), path.soft)
    A = (path.matrix[0] if path.matrix.ndim == 3 else path.matrix)[rows, 2 * nx : 2 * nx + nu]
    return A, path.lower[0, rows], path.upper[0, rows]


def within_limits(ocp: OCP, u: Array, spacing: float, units: Array) -> Array:
    """The nearest control that keeps, at the first step, every constraint on the control alone."""
    if not ocp.curved:
        return _within_linear_limits(ocp, u, spacing, units)
    x = np.tile(np.asarray(ocp.x0), (ocp.N + 1, 1))
    for _ in range(TANGENTS):
        path = path_along(ocp, x, np.tile(u, (ocp.N, 1)))
        if not np.isfinite(path.matrix).all():
            return u.clip(ocp.u_bounds[0][0], ocp.u_bounds[1][0])
        # A slope that vanishes here must not pass a row on the states off as one on the control.
        soft = np.union1d(path.soft, np.flatnonzero(reads_states(ocp)))
        u = _within_linear_limits(with_checked(ocp, {"path": path._replace(soft=soft)}, {}), u, spacing, units)
    return u


def _within_linear_limits(ocp: OCP, u: Array, spacing: float, units: Array) -> Array:
    nx, nu = ocp.system.nx, len(u)
    lower, upper = ocp.u_bounds[0][0], ocp.u_bounds[1][0]
    if ocp.u_prev is not None:  # where the two disagree, the bounds win over the rates
        lower, upper = (np.clip(ocp.u_prev + spacing * rate[0], lower, upper) for rate in ocp.du_bounds)
    A, lbA, ubA = control_rows(ocp)
    clipped = u.clip(lower, upper)
    if ((lbA <= A @ clipped) & (A @ clipped <= ubA)).all():
        return clipped
    widths = ocp.u_bounds[1][0] - ocp.u_bounds[0][0]  # the user's own measure of a control, where there is one
    weights = np.where((widths > 0) & (widths < np.inf), widths, units[nx : nx + nu]) ** -2.0
    for lb, ub in (lower, upper), (ocp.u_bounds[0][0], ocp.u_bounds[1][0]):
        nearest = solve(LCQP(weights, -weights * u, None, None, A=A, lb=lb, ub=ub, lbA=lbA, ubA=ubA))
        if nearest.success:
            return nearest.x
    return clipped
