"""The steps and the regions of a switched system, over the stage vectors."""

from typing import NamedTuple

import numpy as np

from lcsoc.base.arrays import Array, times
from lcsoc.models.ocp import OCP
from lcsoc.models.sequence import SystemSequence
from lcsoc.models.switched import SwitchedSystem, exact_steps
from lcsoc.transcription.rows import NO_ROWS, Rows
from lcsoc.transcription.scheme import Columns, cleaned, step_matrices, step_weights


class Modes(NamedTuple):
    """Mode i takes the step ``dynamics[k, i] z = drift[k, i]``, and needs ``regions z <= limits`` in its own rows."""

    dynamics: Array
    drift: Array
    regions: Array
    limits: Array
    of_region: np.ndarray  # the mode of each row of `regions`
    differing: np.ndarray  # the states whose row of `dynamics` depends on the mode

    def residuals(self, z: Array) -> tuple[Array, Array]:
        """Of the dynamics, by step, mode and state; and of the regions, by step and row."""
        return times(self.dynamics, z[:, None]) - self.drift, times(self.regions, z) - self.limits


def modes_of(ocp: OCP, system: SwitchedSystem, columns: Columns) -> tuple[Modes, Rows]:
    """With the gaps, which all modes share."""
    now, later, u = map(columns.picks, columns[:3])
    if system.members:
        dynamics, drift, gaps = _euler_steps(ocp, system, columns)
    else:
        A, B, d, G, _ = exact_steps(system, ocp.h)
        dynamics, drift, gaps = later - A @ now - B @ u, d + times(G, ocp.disturbance[:, None]), NO_ROWS
    regions = np.concatenate([Hx @ now + Hu @ u for Hx, Hu, _ in system.regions], axis=-2)
    limits = np.concatenate([region.k for region in system.regions], axis=-1)
    of_region = np.repeat(np.arange(len(system.regions)), [region.k.shape[-1] for region in system.regions])
    return Modes(dynamics, drift, regions, limits, of_region, np.flatnonzero(system.differing)), gaps


def _euler_steps(ocp: OCP, system: SwitchedSystem, columns: Columns) -> tuple[Array, Array, Rows]:
    h, each = ocp.h[:, None, None], [member.lcs for member in system.members]
    widen, matrices = np.eye(columns.lam.stop, columns.width), [step_matrices(lcs, ocp.theta) for lcs in each]
    dynamics = np.stack([(fixed + h * per_second) @ widen for (fixed, per_second), _ in matrices], axis=1)
    rates = np.stack([lcs.d + ocp.disturbance for lcs in each], axis=1)
    drift = step_weights(system.lcs, ocp.h)[:, None, None] * rates
    if not system.lcs.nlam:
        return dynamics, drift, NO_ROWS
    gaps, least = (matrices[0].gap[0] + h * matrices[0].gap[1]) @ widen, np.zeros((ocp.N, 1)) - each[0].c
    if (weights := system.reads_next) is not None:  # x[k+1] takes the place of the first mode's rate
        terms = np.abs(weights) @ np.abs(dynamics[:, 0])
        gaps, least = cleaned(gaps + weights @ dynamics[:, 0], terms), least + drift[:, 0] @ weights.T
    return dynamics, drift, Rows.of(gaps, least, np.full((1, system.lcs.nlam), np.inf))


def along(system: SwitchedSystem, x: Array, u: Array, lam: Array, theta: float) -> tuple[SwitchedSystem, np.ndarray]:
    """With the tangents of each mode along a trajectory, and the steps at which no mode is finite.

    A mode that is not finite at a step borrows the tangents of one that is. That can mislead a search, but no check,
    since each sequence is then solved on its own equations.
    """
    each = [member.along(x, u, lam, theta) for member in system.members]
    is_finite = np.array([np.isfinite(lcs.d.sum(axis=1) + lcs.c.sum(axis=1)) for lcs in each])
    if not is_finite.all():
        taken = np.where(is_finite, np.arange(len(each))[:, None], is_finite.argmax(axis=0))
        each = [SystemSequence.picked(each, modes) for modes in taken]
    return system.as_linear(tuple(each), system.regions_along(x[:-1], u)), np.asarray(~is_finite.any(axis=0))
