"""The one place that decides whether a point solves the user's problem."""

from typing import NamedTuple

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.solver.kernels.data import QP
from lcsoc.solver.kernels.residuals import measure, scratch_for
from lcsoc.solver.kernels.scaling import Scaling
from lcsoc.solver.result import Residuals, Status
from lcsoc.solver.run import Stop


class Sizes(NamedTuple):
    """Of a point, in scaled units. They tell whether the scaling suits it."""

    distance: float  # from the scaling's origin
    extent: float  # from the user's origin
    reach: float  # from the least cost without constraints
    slope: float  # of the cost


class Verdict(NamedTuple):
    status: Status
    message: str
    objective: float  # without c0
    residuals: Residuals
    feasible: bool
    stationarity: str | None
    sizes: Sizes
    blurred: np.ndarray | None  # the rows, if any, that hold less exactly than their own terms allow


def judge(given: QP, scaling: Scaling, noise: float, x: Array, y: Array, stop: Stop | None) -> Verdict:
    """Recompute everything from the user's data; the scaling only sets the tolerances.

    A method can report a failure (`stop`), but not success.
    """
    scratch = scratch_for(given)
    return verdict_of(measure(given, scaling, noise, x, y, scratch), scratch, stop)


def is_sharp_solution(measured: tuple) -> bool:
    """Whether `verdict_of` would say SOLVED, with no blurred row."""
    return bool(measured[3] and measured[4] and measured[5])


def verdict_of(measured: tuple, scratch: Array, stop: Stop | None) -> Verdict:
    """The verdict from what `measure` has returned, and left in its scratch."""
    objective, values, sizes, feasible, stationary, sharp, kind = measured
    residuals = Residuals(*values)
    stationarity = "WCMS"[kind] if feasible and stationary else None
    blurred = None if sharp else np.flatnonzero(scratch[4])
    if stop is not None and (feasible or stop.status is not Status.UNBOUNDED):
        status, message = stop.status, stop.message
    elif stationarity:
        status, message = Status.SOLVED, f"The point is feasible and {stationarity}-stationary."
    else:
        status = Status.NUMERICAL_ERROR
        named = list(residuals._asdict().items())
        name, value = max(named[2:] if feasible else named[:2], key=lambda item: item[1])
        message = (
            f"The point found fails the final check, with a {name} residual of {value:.1e}. The problem is too "
            "ill-conditioned for double precision; constraints that nearly contradict each other are a common cause."
        )
    return Verdict(status, message, objective, residuals, feasible, stationarity, Sizes(*sizes), blurred)
