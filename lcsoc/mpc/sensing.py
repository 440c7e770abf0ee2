"""What the controller of a closed loop gets to see of the plant."""

import math
from typing import Any

import numpy as np

from lcsoc.base.arrays import Array, as_vector
from lcsoc.base.errors import InputError
from lcsoc.base.scalars import as_count, check_type
from lcsoc.estimation.estimator import Estimate, Estimator
from lcsoc.models.ocp import OCP
from lcsoc.models.signals import by_position


class Sensing:
    """The state with noise, or what an estimator makes of noisy measurements.

    Attributes
    ----------
    estimates : list of Estimate
        One for each call of `read`, if there is an estimator.
    """

    def __init__(self, ocp: OCP, estimator: Estimator | None, noise: Any, seed: int) -> None:
        names, each = ocp.system.state_names, "state"
        if estimator is not None:
            _check_fit(estimator, ocp)
            names, each = tuple(estimator.measured), "measurement"
        self._spread = as_vector("noise", by_position("noise", noise, names, 0.0), len(names), each)
        self._estimator, self._random = estimator, np.random.default_rng(as_count("seed", seed))
        self.estimates: list[Estimate] = []

    def reset(self) -> None:
        if self._estimator is not None:
            self._estimator.reset()

    def read(self, x: Array, u: Array | None, known: Array | None) -> tuple[Array, Array | None]:
        """The state and the unknown disturbance as seen, after a step under this control and known disturbance."""
        noise = self._spread * self._random.standard_normal(len(self._spread))
        if self._estimator is None:
            return x + noise, None
        estimate = self._estimator.step(self._estimator.C @ x + noise, u, disturbance=known)
        self.estimates.append(estimate)
        return estimate.x, estimate.disturbance


def _check_fit(estimator: Estimator, ocp: OCP) -> None:
    check_type("estimator", estimator, Estimator, "an Estimator")
    own, model = estimator.system, ocp.system
    if own.state_names != model.state_names or own.nu != model.nu:
        raise InputError(
            f"estimator has the states {', '.join(own.state_names)} and {own.nu} controls, "
            f"but the controller {', '.join(model.state_names)} and {model.nu}."
        )
    if (own.dt is None) != (model.dt is None):
        raise InputError("The systems of estimator and mpc must both be continuous, or both discrete.")
    if not math.isclose(estimator.period, ocp.h[0], rel_tol=1e-9):
        raise InputError(f"estimator takes steps of {estimator.period:g}, but the controller of {ocp.h[0]:g}.")
