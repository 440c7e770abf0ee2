"""Linearise an OCP about a trajectory, and measure how far the trajectory is from the nonlinear equations."""

from typing import NamedTuple

import numpy as np

from lcsoc.base.arrays import Array, times
from lcsoc.models.nonlinear.system import NonlinearSystem, undefined_equation
from lcsoc.models.ocp import OCP, path_along, with_checked
from lcsoc.transcription.layout import Layout
from lcsoc.transcription.scheme import step_matrices, step_weights

TOLERANCE = 1e-10  # of a unit
ROUNDING = 1e-14  # of the terms of an equation, which far from the origin is the larger


class Undefined(Exception):
    """A function or a derivative is NaN or infinite. The message names the equation and the time."""


class Defects(NamedTuple):
    """The largest violations of the nonlinear equations."""

    feasibility: float  # in the user's units, like the next
    complementarity: float
    are_negligible: bool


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
        raise Undefined(f"The value or the slope of {name} is NaN or infinite in the step from t = {ocp.t[step]:g}.")
    return with_checked(ocp, {"system": system, "path": path, "curved": ()}, {})


def defects(linear: OCP, layout: Layout, point: Array, units: Array) -> Defects:
    """Of a point of the LCQP, given the OCP that is linearised about it and the unit of each variable."""
    lcs, path, h = linear.system.lcs, linear.path, linear.h[:, None, None]
    stage, lam = point[layout.stage], point[layout.lam]
    noise = TOLERANCE * units[layout.stage] + ROUNDING * np.abs(stage)
    dynamics, gaps = (fixed + h * per_second for fixed, per_second in step_matrices(lcs, linear.theta))
    drift = step_weights(lcs, linear.h)[:, None] * (lcs.d + linear.disturbance)
    misses, gap = np.abs(times(dynamics, stage) - drift), times(gaps, stage) + lcs.c
    gap_noise, lam_noise = times(np.abs(gaps), noise), TOLERANCE * units[layout.lam]
    holds = (misses <= times(np.abs(dynamics), noise)).all()
    holds &= ((gap >= -gap_noise) & ((gap <= gap_noise) | (lam <= lam_noise))).all()
    feasibility = max(misses.max(initial=0.0), -gap.min(initial=0.0))
    if path.names:
        values, (below, above) = path.values(stage), np.split(point[layout.slack], 2, axis=1)
        values[:, path.soft] += below - above
        excess = np.maximum(path.lower - values, values - path.upper)
        holds &= (excess <= times(np.abs(path.matrix), noise)).all()
        feasibility = max(feasibility, excess.max())
    return Defects(float(feasibility), float(np.abs(np.minimum(lam, gap)).max(initial=0.0)), bool(holds))
