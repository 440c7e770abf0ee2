"""The one place that decides whether a point solves the user's problem."""

from typing import NamedTuple

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.solver.kernels.data import QP
from lcsoc.solver.kernels.residuals import measure
from lcsoc.solver.result import Residuals, Status
from lcsoc.solver.run import Stop


class Verdict(NamedTuple):
    status: Status
    message: str
    objective: float
    residuals: Residuals
    feasible: bool
    stationarity: str | None


def judge(given: QP, x: Array, y: Array, stop: Stop | None) -> Verdict:
    """Recompute everything from the unscaled data. A method can report a failure (`stop`), but not success."""
    objective, *measured, feasible, stationary, kind = measure(given, x, y, np.empty((4, max(len(x), len(y)))))
    residuals = Residuals(*measured)
    stationarity = "WCMS"[kind] if feasible and stationary else None
    if stop is not None:
        status, message = stop.status, stop.message
    elif stationarity:
        status, message = Status.SOLVED, f"The point is feasible and {stationarity}-stationary."
    else:
        status = Status.NUMERICAL_ERROR
        named = list(residuals._asdict().items())
        name, value = max(named[2:] if feasible else named[:2], key=lambda item: item[1])
        message = (
            f"The point found fails the final check, with a {name} residual of {value:.1e}. "
            "Choose units that bring the variables and constraints closer to 1."
        )
    return Verdict(status, message, objective, residuals, feasible, stationarity)
