"""Strengthen a relaxation in both ways: cut its feasible set, and raise its cost."""

from lcsoc.solver.kernels.data import QP
from lcsoc.solver.tightening.convexify import convexify
from lcsoc.solver.tightening.cuts import add_cuts
from lcsoc.solver.tightening.form import Tightened
from lcsoc.solver.tightening.weights import LARGEST_MU


def tighten(qp: QP, largest_mu: float = LARGEST_MU) -> Tightened | None:
    """An LCQP with the same variables, feasible set and cost on it, or None if its relaxation would be no stronger.

    `qp` must be scaled: entries and ranges of order 1, and an origin near the feasible set. A row's factor is free.
    The result depends on the bounds, so it does not outlive a change of them. It may share arrays with `qp`.
    A smaller `largest_mu`, relative to the largest entry of Q, gives a weaker bound with less rounding error.
    """
    convexified = convexify(qp, largest_mu) or Tightened(qp, 0.0)
    tightened = add_cuts(convexified.qp) or convexified.qp
    return None if tightened is qp else Tightened(tightened, convexified.constant)
