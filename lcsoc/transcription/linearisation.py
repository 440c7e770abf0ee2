"""The affine problem that agrees with a nonlinear one to first order along a trajectory."""

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.models.nonlinear.system import NonlinearSystem, undefined_equation
from lcsoc.models.ocp import path_along, with_checked
from lcsoc.models.switched import SwitchedSystem
from lcsoc.transcription.cost import ALL, Quadratic
from lcsoc.transcription.layout import Layout
from lcsoc.transcription.modes import along
from lcsoc.transcription.scheme import Columns
from lcsoc.transcription.stages import StageProblem

NOT_FINITE = "The value or the slope of {} is NaN or infinite in the step from t = {:g}."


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
    elif isinstance(system, SwitchedSystem) and system.is_nonlinear:
        system, steps = along(system, x, u, lam, ocp.theta)
        if steps.any():
            raise Undefined(NOT_FINITE.format("the rate of every mode", ocp.t[steps.argmax()]), steps)
    if ocp.curved and not np.isfinite(path.matrix.sum()):
        step, row, _ = np.argwhere(~np.isfinite(path.matrix))[0]
        undefined = step, path.names[row]
    if undefined:
        step, name = undefined
        sums = system.lcs.d.sum(axis=-1) + system.lcs.c.sum(axis=-1) + path.matrix.sum(axis=(-2, -1))
        raise Undefined(NOT_FINITE.format(name, ocp.t[step]), ~np.isfinite(sums))
    linear = problem.changed(with_checked(ocp, {"system": system, "path": path, "curved": (), "smooth_costs": ()}, {}))
    return with_cost_slopes(problem, linear, problem.stages(x, u, lam)) if ocp.smooth_costs else linear


def with_cost_slopes(problem: StageProblem, linear: StageProblem, z: Array) -> StageProblem:
    """With a linear term for each function of the cost, after the problem's own terms."""
    columns, costs, constant = problem.columns, list(linear.costs), linear.constant
    for term in problem.ocp.smooth_costs:
        steps, states, factor = problem.place_of(term)
        (tangents,) = term.curve(z[steps, states], z[steps, columns.u])
        if not np.isfinite(tangents.sum()):
            is_undefined = np.zeros(problem.N, bool)
            is_undefined[steps] = ~np.isfinite(tangents.sum(axis=(1, 2)))
            raise Undefined(NOT_FINITE.format(term.name, problem.ocp.t[is_undefined.argmax()]), is_undefined)
        prices = tangents[:, 0, :-1] @ _reads(columns, states)
        costs.append(Quadratic(steps, ALL, factor, None, 0 * prices, prices))
        constant += float(factor @ tangents[:, 0, -1])
    return linear.replace(costs=costs, constant=constant)


def _reads(columns: Columns, states: slice) -> Array:
    """The matrix that gives a function's arguments (x, u) from a stage vector."""
    return np.vstack((columns.picks(states), columns.picks(columns.u)))


def curvature(problem: StageProblem, z: Array, y: Array, of_dynamics: bool = True) -> Array | None:
    """For each step, what the nonlinear functions add to the Hessian of the Lagrangian. None if that is nothing.

    `y` has the multipliers of the dynamics, the gaps and the constraints side by side, with the solver's signs.
    """
    ocp, columns, terms = problem.ocp, problem.columns, []
    nx, first = ocp.system.nx, ocp.system.nx + ocp.system.lcs.nlam
    u = z[:, columns.u]
    if of_dynamics and isinstance(ocp.system, NonlinearSystem) and y[:, :first].any():
        x = np.concatenate((z[:1, columns.now], z[:, columns.later]))
        weights = np.concatenate((problem.per_step[:, None] * y[:, :nx], -y[:, nx:first]), axis=1)
        terms += ocp.system.curvature(x, u, np.maximum(z[:, columns.lam], 0.0), ocp.theta, weights)
    for rows, curve, node in ocp.curved:
        if np.count_nonzero(weights := -y[:, first:][:, rows]):
            variables, blocks = curve.curvature(weights, z[:, columns[node]], u)
            terms.append((_reads(columns, columns[node])[variables], blocks))
    for term in ocp.smooth_costs:
        steps, states, factor = problem.place_of(term)
        variables, own = term.curve.curvature(factor[:, None], z[steps, states], u[steps])
        terms.append((_reads(columns, states)[variables], np.zeros((problem.N, *own.shape[1:]))))
        terms[-1][1][steps] = own
    total = None
    for reads, blocks in terms:
        if len(reads):
            total = np.zeros((problem.N, columns.width, columns.width)) if total is None else total
            width = reads.shape[1]
            total[:, :width, :width] += reads.T @ blocks @ reads
    return total
