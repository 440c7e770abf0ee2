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
    x = (x0 + share * (course - x0)).clip(*ocp.x_bounds)
    return x, ocp.u_ref.clip(*ocp.u_bounds), np.zeros((ocp.N, ocp.system.lcs.nlam))
