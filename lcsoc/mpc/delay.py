"""Predict the state at which a delayed control will act, from the controls that are under way."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.models.ocp import OCP
from lcsoc.models.switched import SwitchedSystem
from lcsoc.models.systems import System
from lcsoc.simulation.simulate import stepper_for
from lcsoc.simulation.stepper import Stepper
from lcsoc.simulation.switching import ANY, SwitchedStepper, switched_stepper


class Command(NamedTuple):
    """A control on its way to the plant, with the OCP whose first step it is."""

    u: Array
    mode: str | None
    ocp: OCP

    @classmethod
    def before(cls, ocp: OCP) -> "Command":
        """What acts until the first control arrives."""
        return cls(np.zeros(ocp.system.nu) if ocp.u_prev is None else ocp.u_prev, ocp.mode_prev, ocp)


class Predictor:
    """It keeps the stepper of a linear system, whose set-up would take longer than a hot step."""

    def __init__(self) -> None:
        self._kept: tuple[System, Stepper] | None = None

    def after(self, x: Array, commands: Sequence[Command]) -> Array:
        """The state once these have acted. A step that has no solution leaves the state where it is."""
        for u, mode, ocp in commands:
            stepper = self._stepper(ocp, x)
            stepper.inputs[0, : len(u)], stepper.inputs[0, len(u) :] = u, ocp.disturbance[0]
            if isinstance(stepper, SwitchedStepper):
                stepper.wanted[0] = ANY if mode is None else stepper.system.mode_names.index(mode)
            x = stepper.x[1].copy() if stepper.advance(1) else x
        return x

    def _stepper(self, ocp: OCP, x: Array) -> Stepper:
        """For one step from x."""
        system, step = ocp.system.at(0), (ocp.scheme, ocp.theta, ocp.t[:2], ocp.h[:1], x, True)
        if self._kept is not None and self._kept[0] is system:
            stepper = self._kept[1]
            stepper.x[0], stepper.done = x, 0
        elif isinstance(system, SwitchedSystem):
            stepper = switched_stepper(system, *step, insists=False)
        elif type(stepper := stepper_for(system, *step)) is Stepper:
            self._kept = system, stepper
        return stepper
