"""Whether a converged plan is worth a search for contact, which costs as much as several sequences of LCQPs."""

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.models.ocp import OCP

NOISE = 1e-9  # of a multiplier's unit


def may_hide_contact(ocp: OCP, linear: OCP, lam: Array) -> bool:
    """It may if no pair switches, or if only a pair can move some state, as an arm moves a box. `lam` is in units.

    A problem that is linear after all is searched like any other linear one.
    """
    lcs, stand_in, acts = linear.system.lcs, ocp.system.lcs, lam > NOISE
    is_linear = not (ocp.curved or ocp.smooth_costs) and all(
        (getattr(lcs, name) == getattr(stand_in, name)).all() for name in "BDEFH"
    )
    slopes = lcs.A if lcs.A_end is None else lcs.A + lcs.A_end
    if (is_linear and (slopes == stand_in.A).all()) or (acts == acts[0]).all():
        return True
    A, B, D = (_nonzeros(matrix) for matrix in (stand_in.A, stand_in.B, stand_in.D))
    moved = B.any(axis=1)
    for _ in range(lcs.nx):
        moved |= A @ moved
    return bool(D[~moved].any())


def _nonzeros(matrix: Array) -> np.ndarray:
    """At any step, for a list of systems has a stack of one matrix a step."""
    return np.asarray(matrix.any(axis=0) if matrix.ndim == 3 else matrix != 0)
