"""A whole hot start in one call: where little changes, as in most steps of MPC, calls cost more than the work."""

import numpy as np

from lcsoc.base.jit import rare_kernel
from lcsoc.base.shapes import Array2
from lcsoc.solver.kernels import ldl
from lcsoc.solver.kernels.active_set import ActiveSet, Branch, solve_branch
from lcsoc.solver.kernels.data import QP, Point, int64
from lcsoc.solver.kernels.hot_start import convert
from lcsoc.solver.kernels.residuals import measure
from lcsoc.solver.kernels.scaling import STRAINED, Scaling, scale_vectors, unscale
from lcsoc.solver.kernels.search import FlipSearch, Found, improve

FEW_STEPS = 12  # a branch that needs more is left to the general driver


@rare_kernel
def resume(
    given: QP,
    scaling: Scaling,
    qp: QP,
    kkt: ldl.Kkt,
    work: ActiveSet,
    search: FlipSearch,
    point: Point,
    patience: int,
    steps: int,
    scratch: Array2,
) -> tuple:
    """Take new vectors, solve and search from `point`, and leave it in the user's units.

    Return whether all that ended well, whether the point is a global optimum, the moves, and what `measure` finds.
    """
    _, _, work.state.noise, work.state.dual_noise, strain, crossed = scale_vectors(given, scaling, qp)
    convert(scaling, point)
    found = Found.RUNNING
    fits = crossed < 0 and strain < STRAINED
    if fits and solve_branch(qp, kkt, point, work, np.inf, 0.0, int64(FEW_STEPS), int64(0)) == Branch.OPTIMAL:
        found = improve(qp, kkt, point, work, search, patience, steps, int64(0))
    unscale(given, scaling, point, point.x, point.y)
    measured = measure(given, scaling, work.state.noise, point.x, point.y, scratch)
    is_global = found == Found.GLOBAL
    return is_global or found == Found.LOCAL, is_global, search.state.moves, measured
