"""Where the sequence of LCQPs begins when the user has no guess."""

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.models.ocp import OCP

# The share of the horizon after which a guess reaches the target. The first guess decides how a plan swings: an end
# condition or weak controls ask for a late arrival, and a running cost for an early one.
LATE, EARLY, NEVER = 1.0, 0.25, np.inf


def line(ocp: OCP, arrival: float) -> tuple[Array, Array, Array]:
    """x, u and lam from x0 onto the reference, and along it to the target. A state with no target stays put."""
    end = np.where(ocp.QN.diagonal() > 0, ocp.terminal_ref, np.where(ocp.Q.diagonal() > 0, ocp.x_ref[-1], np.nan))
    if ocp.x_final is not None:
        end = np.where(np.isnan(ocp.x_final), end, ocp.x_final)
    first = np.where(np.isnan(end), ocp.x_ref[0], end + ocp.x_ref[0] - ocp.x_ref[-1])
    x0 = first if ocp.x0 is None else np.where(np.isnan(ocp.x0), first, ocp.x0)
    course = np.where(np.isnan(end), x0, end + ocp.x_ref - ocp.x_ref[-1])
    share = np.minimum((ocp.t - ocp.t[0]) / (arrival * ocp.T), 1.0)[:, None]
    x = x0 + share * (course - x0)
    if ocp.periodic is not None:
        x = _closed(ocp, ocp.periodic, x)
    return x.clip(*ocp.x_bounds), ocp.u_ref.clip(*ocp.u_bounds), np.zeros((ocp.N, ocp.system.lcs.nlam))


def _closed(ocp: OCP, advance: Array, x: Array) -> Array:
    """With a ramp added, so that the periodic states move by their advance. A fixed end stays where it is."""
    missing, ramp = np.nan_to_num(advance - (x[-1] - x[0])), ((ocp.t - ocp.t[0]) / ocp.T)[:, None]
    ends_fixed = False if ocp.x_final is None else ~np.isnan(ocp.x_final)
    return np.asarray(x + (ramp - ends_fixed) * missing)


def loop(ocp: OCP, sizes: Array, turns: int, random: np.random.Generator) -> tuple[Array, Array, Array]:
    """For a periodic plan: each signal swings so many times, in a random phase. `sizes` has a unit for x and u.

    A steady state is periodic too, and is often a local minimum, which a guess that stands still would not leave.
    """
    x, u, lam = line(ocp, LATE)
    angles, signals = 2 * np.pi * turns * ((ocp.t - ocp.t[0]) / ocp.T)[:, None], []
    for values, (lower, upper), size in zip(
        (x, u), (ocp.x_bounds, ocp.u_bounds), np.split(sizes, [x.shape[1]]), strict=True
    ):
        swing = np.minimum(size, (upper - lower) / 3)
        wave = np.sin(angles[: len(values)] + random.uniform(0, 2 * np.pi, len(size)))
        signals.append(values.clip(lower + swing, upper - swing) + swing * wave)
    return signals[0], signals[1], lam
