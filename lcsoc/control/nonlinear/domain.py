"""Linearise an OCP about a trajectory, and measure how far the trajectory is from the nonlinear equations."""

from typing import NamedTuple

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.models.nonlinear.system import NonlinearSystem, undefined_equation
from lcsoc.models.ocp import OCP, path_along, with_checked
from lcsoc.transcription.check import worst_miss
from lcsoc.transcription.layout import Layout
from lcsoc.transcription.transcribe import Transcription

HALVINGS = 30  # of a step that ends where a function is undefined


class Undefined(Exception):
    """A function or a derivative is NaN or infinite. The message names the equation and the time."""

    def __init__(self, message: str, steps: np.ndarray) -> None:
        super().__init__(message)
        self.steps = steps  # for each, whether it is affected


class Defects(NamedTuple):
    """The largest violations of the nonlinear equations."""

    feasibility: float  # in the user's units, like the next
    complementarity: float
    ratio: float  # of the worst to what the check allows


@np.errstate(all="ignore")
def linearised(ocp: OCP, x: Array, u: Array, lam: Array) -> OCP:
    """The linear OCP whose equations have the same values and slopes on this trajectory."""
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
    return with_checked(ocp, {"system": system, "path": path, "curved": ()}, {})


def about(ocp: OCP, layout: Layout, point: Array) -> OCP:
    """Linearised about a point of the LCQP, whose lam may be negative by rounding."""
    return linearised(ocp, point[layout.x], point[layout.u], np.maximum(point[layout.lam], 0.0))


def shortened(ocp: OCP, layout: Layout, point: Array, target: Array) -> Array:
    """Where a step to `target` ends if only the variables that leave the functions' domain are held back.

    The others must go on, for they may be what lets those come back inside.
    """

    def undefined_at(trial: Array) -> np.ndarray:
        try:
            about(ocp, layout, trial)
        except Undefined as error:
            return error.steps
        return np.zeros(ocp.N, bool)

    reads_start = ocp.system.dt is not None or ocp.theta < 1 or not all(rows.node for rows in ocp.curved)
    read = layout.stage if reads_start else layout.stage[:, ocp.system.nx :]
    inside, held = target.copy(), read[undefined_at(target)]
    inside[held] = point[held]
    for variables in held.T:
        trial = inside.copy()
        trial[variables] = target[variables]
        outside = read[undefined_at(trial)]
        trial[outside] = inside[outside]
        inside = trial
    for _ in range(HALVINGS):
        target = (inside + target) / 2
        outside = read[undefined_at(target)]
        if not outside.size:
            return target
        inside, before = target.copy(), inside
        inside[outside] = before[outside]
    return inside


def defects(ocp: OCP, linear: Transcription, point: Array, units: Array) -> Defects:
    """Of a point of the LCQP, given the unit of each variable."""
    layout = linear.layout
    try:
        problem = linear.problem.changed(about(ocp, layout, point))
    except Undefined:
        return Defects(np.inf, np.inf, np.inf)
    z, rows = point[layout.stage], problem.constraints
    gaps, values = problem.gaps.times(z) - problem.gaps.lower, rows.times(z)
    values[:, problem.soft] += np.subtract(*np.split(point[layout.slack], 2, axis=1))
    misses = *problem.dynamics.excess(z), -gaps, rows.lower - values, values - rows.upper
    feasibility = max(each.max(initial=0.0) for each in misses)
    complementarity = np.abs(np.minimum(point[layout.lam], gaps)).max(initial=0.0)
    return Defects(float(feasibility), float(complementarity), worst_miss(problem, layout, point, units).ratio)
