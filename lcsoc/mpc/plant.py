"""The plant of a closed loop: the controller's model, another system, or a function."""

import inspect
import math
from typing import Any

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.base.errors import InputError
from lcsoc.base.limits import MAX_DIMENSION, check_entries
from lcsoc.base.scalars import as_count
from lcsoc.models.grid import as_scheme, as_theta, check_system
from lcsoc.models.mode import Mode
from lcsoc.models.nonlinear.sequence import NonlinearSequence
from lcsoc.models.ocp import OCP
from lcsoc.models.outputs import Output
from lcsoc.models.signals import as_signal, as_state
from lcsoc.models.switched import SwitchedSystem
from lcsoc.models.systems import LABELS, LCS, System
from lcsoc.mpc.previews import Schedule, as_one
from lcsoc.simulation.newton import NewtonStepper
from lcsoc.simulation.simulate import stepper_for
from lcsoc.simulation.stepper import Stepper
from lcsoc.simulation.switching import ANY, SwitchedStepper, switched_stepper


class Plant:
    """Takes the controller's steps, each in as many substeps as it needs, and keeps its trajectories."""

    def __init__(
        self,
        ocp: OCP,
        schedule: Schedule | None,
        plant: Any,
        x0: Any,
        steps: int,
        substeps: int | None,
        theta: float | None,
        disturbance: Any,
        scheme: str | None,
    ) -> None:
        names, period = ocp.system.state_names, float(ocp.h[0])
        self.system, self._function, self._substeps = _choose(ocp, plant, substeps)
        self._is_model, self._names = plant is None, names
        lcs, count = self.system.lcs, steps * self._substeps
        check_entries("steps", count * (2 * lcs.nx + lcs.nu + lcs.nlam + 2))
        h = period / self._substeps
        if plant is None and schedule is not None:
            systems = [schedule.at(k * period) for k in range(steps)]
            self.system = as_one([system for system in systems for _ in range(self._substeps)])
            lcs = self.system.lcs
        t = ocp.t[0] + h * np.arange(count + 1)
        if scheme is None:
            scheme = ocp.scheme if self.system.dt is None and theta is None else "euler"
        elif scheme == "exact" and callable(plant):
            raise InputError('scheme="exact" must be left out when plant is a function, which takes the step itself.')
        scheme = as_scheme(scheme, self.system, 1.0 if theta is None else as_theta(theta))
        theta = ocp.theta if theta is None else as_theta(theta)
        start, lengths = as_state("x0", x0, names), np.full(count, h)
        self.stepper: Stepper
        if isinstance(self.system, SwitchedSystem):
            self.stepper = switched_stepper(self.system, scheme, theta, t, lengths, start, True, insists=False)
            widths = ocp.u_bounds[1][0] - ocp.u_bounds[0][0]
            self.stepper.moved[lcs.nx : lcs.nx + lcs.nu] = np.nan_to_num(widths, posinf=0.0)
        else:
            self.stepper = stepper_for(self.system, scheme, theta, t, lengths, start, True)
        self._tells_mode = callable(plant) and isinstance(ocp.system, SwitchedSystem) and _takes_mode(plant)
        self.t = t[:: self._substeps]
        self._weight = period if ocp.system.dt is None else 1.0  # of a disturbance in the state one step later
        if callable(disturbance):
            pushes = [as_state(f"disturbance(t={now:g})", disturbance(now), names) for now in self.t[:-1].tolist()]
            self._pushes = np.array(pushes)
        else:
            self._pushes = as_signal("disturbance", disturbance, steps, names, "step")

    def state(self, k: int) -> Array:
        """At the start of the controller's step k."""
        return self.stepper.x[k * self._substeps]

    def mean_lam(self, k: int) -> Array:
        return self.stepper.lam[k * self._substeps : (k + 1) * self._substeps].mean(axis=0)

    def advance(self, k: int, u: Array, known: Array, mode: str | None = None) -> bool:
        """Take step k, and tell whether it has a solution. Only the controller's own model feels what is `known`."""
        stepper, first, last = self.stepper, k * self._substeps, (k + 1) * self._substeps
        push = self._pushes[k] + known if self._is_model else self._pushes[k]
        stepper.inputs[first:last] = np.concatenate((u, push))
        if isinstance(stepper, SwitchedStepper):
            names = stepper.system.mode_names
            stepper.wanted[first:last] = stepper.mode[first:last] = names.index(mode) if mode in names else ANY
        if isinstance(stepper, NewtonStepper) and self.system.steps is not None:
            stepper.system = NonlinearSequence([self.system.at(first)])  # it linearises one step at a time
        if self._function is None:
            return stepper.advance(last)
        after = self._function(float(self.t[k]), stepper.x[k].copy(), u.copy(), *[mode] * self._tells_mode)
        stepper.x[last] = as_state(f"plant(t={self.t[k]:g}, x, u)", after, self._names) + self._weight * push
        stepper.done = last
        return True


def _takes_mode(function: Any) -> bool:
    """Whether it has a fourth argument that it needs, or that is called mode."""
    try:
        fourth = list(inspect.signature(function).parameters.values())[3]
    except (IndexError, TypeError, ValueError):
        return False
    is_positional = fourth.kind in (fourth.POSITIONAL_ONLY, fourth.POSITIONAL_OR_KEYWORD)
    return is_positional and (fourth.name == "mode" or fourth.default is fourth.empty)


def _choose(ocp: OCP, plant: Any, substeps: int | None) -> tuple[System, Any, int]:
    """The system that names the results, the user's function if there is one, and the number of substeps."""
    model, period = ocp.system.at(0), float(ocp.h[0])
    if callable(plant):
        if substeps is not None:
            raise InputError("substeps must be left out when plant is a function, which takes the whole step.")
        if isinstance(model, SwitchedSystem):
            if not _takes_mode(plant) and not all(len(region.k) for region in model.regions):
                raise InputError("plant must be plant(t, x, u, mode): the controller of a SwitchedSystem picks a mode.")
            if not model.members:
                return model.replace(dt=period), plant, 1
        named: System = LCS(model.lcs.A, B=model.lcs.B, dt=period, **{name: getattr(model, name) for name in LABELS})
        outputs = [
            Output(output.name, dict(zip(model.state_names, output.row, strict=True)), unit=output.unit)
            for output in model.lcs.outputs
        ]
        if isinstance(model, SwitchedSystem):  # the function has no pairs to report
            modes = [Mode(name, named.A, named.B if model.nu else None) for name in model.mode_names]
            named = SwitchedSystem(modes, period, **{name: getattr(model, name) for name in LABELS})
        return named.add(*outputs), plant, 1
    system = model if plant is None else plant
    check_system("plant", system)
    if (system.nx, system.nu) != (model.nx, model.nu):
        raise InputError(
            f"plant has {system.nx} states and {system.nu} controls, but the model {model.nx} and {model.nu}."
        )
    if isinstance(model, SwitchedSystem) and isinstance(system, SwitchedSystem):
        missing = [name for name in model.mode_names if name not in system.mode_names]
        if missing and not all(len(region.k) for region in system.regions):
            raise InputError(
                f"plant has no mode {missing[0]!r}, which the controller may pick, and no regions instead."
            )
    count = 1 if substeps is None else as_count("substeps", substeps, at_least=1, at_most=MAX_DIMENSION)
    if system.dt is not None:
        count = max(round(period / system.dt), 1) if substeps is None else count
        if not math.isclose(count * system.dt, period, rel_tol=1e-9):
            raise InputError(
                f"plant has dt = {system.dt:g}; {count} substeps of it are not the controller's {period:g}."
            )
    return system, None, count
