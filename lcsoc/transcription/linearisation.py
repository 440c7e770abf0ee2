"""The affine problem that agrees with a nonlinear one to first order along a trajectory."""

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.models.nonlinear.system import NonlinearSystem, undefined_equation
from lcsoc.models.ocp import path_along, with_checked
from lcsoc.transcription.layout import Layout
from lcsoc.transcription.stages import StageProblem


class Undefined(Exception):
    """A function or a derivative is NaN or infinite. The message names the equation and the time."""

    def __init__(self, message: str, steps: np.ndarray) -> None:
        super().__init__(message)
        self.steps = steps  # for each, whether it is affected


def about(problem: StageProblem, layout: Layout, point: Array) -> StageProblem:
    """Linearised about a point of the LCQP, whose lam may be negative by rounding."""
    return linearised(problem, point[layout.x], point[layout.u], np.maximum(point[layout.lam], 0.0))


@np.errstate(all="ignore")
def linearised(problem: StageProblem, x: Array, u: Array, lam: Array) -> StageProblem:
    ocp = problem.ocp
    system, path, undefined = ocp.system, path_along(ocp, x, u), None
    if isinstance(system, NonlinearSystem):
        system = system.along(x, u, lam, ocp.theta)
        if not np.isfinite(system.d.sum() + system.c.sum()):  # a slope that is not finite spoils its offset too
            undefined = undefined_equation(system)
    if ocp.curved and not np.isfinite(path.matrix.sum()):
        step, row, _ = np.argwhere(~np.isfinite(path.matrix))[0]
        undefined = step, path.names[row]
    if undefined:
        step, name = undefined
        sums = system.lcs.d.sum(axis=-1) + system.lcs.c.sum(axis=-1) + path.matrix.sum(axis=(-2, -1))
        message = f"The value or the slope of {name} is NaN or infinite in the step from t = {ocp.t[step]:g}."
        raise Undefined(message, ~np.isfinite(sums))
    return problem.changed(with_checked(ocp, {"system": system, "path": path, "curved": ()}, {}))


def curvature(problem: StageProblem, z: Array, y: Array, of_dynamics: bool = True) -> Array | None:
    """For each step, what the nonlinear functions add to the Hessian of the Lagrangian. None if that is nothing.

    `y` has the multipliers of the dynamics, the gaps and the constraints side by side, with the solver's signs.
    """
    ocp, columns, terms = problem.ocp, problem.columns, []
    nx, first = ocp.system.nx, ocp.system.nx + ocp.system.lcs.nlam
    x, u = np.concatenate((z[:1, columns.now], z[:, columns.later])), z[:, columns.u]
    if of_dynamics and isinstance(ocp.system, NonlinearSystem) and y[:, :first].any():
        weights = np.concatenate((problem.per_step[:, None] * y[:, :nx], -y[:, nx:first]), axis=1)
        terms += ocp.system.curvature(x, u, np.maximum(z[:, columns.lam], 0.0), ocp.theta, weights)
    for rows, curve, node in ocp.curved:
        if (weights := -y[:, first:][:, rows]).any():
            variables, blocks = curve.curvature(weights, z[:, columns[node]], u)
            terms.append((np.vstack((columns.picks(columns[node]), columns.picks(columns.u)))[variables], blocks))
    total = None
    for reads, blocks in terms:
        if len(reads):
            total = np.zeros((problem.N, columns.width, columns.width)) if total is None else total
            width = reads.shape[1]
            total[:, :width, :width] += reads.T @ blocks @ reads
    return total
