"""Run a controller against a plant."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from tqdm import tqdm

from lcsoc.base.arrays import Array, as_array
from lcsoc.base.errors import InputError
from lcsoc.base.limits import MAX_DIMENSION, check_entries
from lcsoc.base.scalars import as_count, as_flag, check_type
from lcsoc.models.grid import as_theta, check_system
from lcsoc.models.ocp import OCP
from lcsoc.models.signals import as_signal, as_state
from lcsoc.models.systems import LABELS, LCS, System
from lcsoc.mpc.controller import MPC
from lcsoc.results.plots import draw_step_times, plot_trajectory
from lcsoc.simulation.simulate import Simulation
from lcsoc.simulation.stepper import Stepper
from lcsoc.solver.result import Status


class ClosedLoop(Simulation):
    """The plant's trajectories, on the plant's own steps, with a record of each step of the controller.

    Attributes
    ----------
    success, status, message
        Whether the controller and the plant got through every step; if not, the first failure.
    t, x, u, lam, modes, switch_times
        As in a `Simulation`.
    step_t : ndarray
        When each step of the controller began.
    statuses : list of Status
    step_times : ndarray
        The seconds that each took.
    cost : float
        The terms of Q and R in the OCP's cost, summed along the plant's path at the controller's steps.
    """

    def __init__(
        self,
        system: System,
        stepper: Stepper,
        step_t: Array,
        statuses: list[Status],
        step_times: list[float],
        cost: float,
    ) -> None:
        super().__init__(system, stepper)
        self.step_t, self.statuses, self.step_times, self.cost = step_t, statuses, np.array(step_times), cost
        failed = [k for k, status in enumerate(statuses) if status is not Status.SOLVED]
        if failed and self.success:
            self.status = statuses[failed[0]]
            self.message = f"{len(failed)} of {len(statuses)} steps failed, first at t = {step_t[failed[0]]:g}."

    def _facts(self) -> dict[str, Any]:
        steps = {"step_t": self.step_t, "step_times": self.step_times, "statuses": list(map(str, self.statuses))}
        return super()._facts() | steps | {"cost": self.cost}

    def _draw(self) -> Any:
        figure = plot_trajectory(self, "" if self.success else self.message, extra_panels=1)
        failed = np.array([status is not Status.SOLVED for status in self.statuses])
        draw_step_times(figure.axes[-1], self.step_t, self.step_times, failed)
        return figure

    def __repr__(self) -> str:
        timing = f"median step {1e3 * np.median(self.step_times):.3g} ms"
        ending = "" if self.success else f"; {self.message}"
        return f"ClosedLoop({len(self.statuses)} steps, cost={self.cost:.8g}, {timing}{ending})"


def closed_loop(
    mpc: MPC,
    x0: Any,
    steps: int,
    *,
    plant: Any = None,
    substeps: int | None = None,
    theta: float | None = None,
    x_ref: Any = None,
    disturbance: Any = None,
    noise: Any = 0.0,
    seed: int = 0,
    progress: bool = True,
) -> ClosedLoop:
    """Reset a controller, and run it for `steps` of its OCP's first step length.

    Parameters
    ----------
    mpc : MPC
    x0 : array_like
    steps : int
    plant : system or callable, optional
        Another system with the same states and controls, or ``plant(t, x, u)``, which returns the state one
        step later. By default the controller's own model.
    substeps : int, optional
        Steps of a continuous plant for each of the controller's. A discrete plant's dt decides that itself.
    theta : float, optional
        Of the plant's scheme; by default the OCP's.
    x_ref : array_like or callable, optional
        A vector, one row per step, or ``x_ref(t)``. The controller sees it ahead, over its horizon.
    disturbance : array_like or callable, optional
        Added to the plant's d, unknown to the controller: a vector, one row per step, or ``disturbance(t)``.
    noise : array_like, optional
        The standard deviation of Gaussian noise on each measured state.
    seed : int, optional
    progress : bool, optional
        Show a progress bar, if on a terminal.

    Returns
    -------
    ClosedLoop
    """
    check_type("mpc", mpc, MPC, "an MPC")
    ocp, names = mpc.ocp, mpc.ocp.system.state_names
    steps, period = as_count("steps", steps, at_least=1, at_most=MAX_DIMENSION), float(ocp.h[0])
    system, function, substeps = _plant(ocp, plant, substeps)
    check_entries("steps", steps * substeps * (2 * system.nx + system.nu + system.lcs.nlam + 2))
    t = ocp.t[0] + period / substeps * np.arange(steps * substeps + 1)
    theta = ocp.theta if theta is None else as_theta(theta)
    stepper = Stepper(system.lcs, theta, t, np.full(len(t) - 1, period / substeps), as_state("x0", x0, names), True)
    pushes = _per_step("disturbance", disturbance, t[:-1:substeps], names)
    preview = None if x_ref is None else _previews(x_ref, ocp, steps)
    spread, random = as_state("noise", noise, names), np.random.default_rng(as_count("seed", seed))
    is_continuous = ocp.system.dt is None
    weight = period if is_continuous else 1.0

    mpc.reset()
    statuses, step_times, cost = [], [], 0.0
    for k in tqdm(
        range(steps), "closed loop", delay=0.5, leave=False, disable=None if as_flag("progress", progress) else True
    ):
        first, last = k * substeps, (k + 1) * substeps
        step = mpc.step(
            stepper.x[first] + spread * random.standard_normal(len(names)), preview and preview(t[first], k)
        )
        statuses.append(step.status)
        step_times.append(step.time)
        stepper.inputs[first:last] = np.concatenate((step.u, pushes[k]))
        if function is not None:
            after = function(float(t[k]), stepper.x[k].copy(), step.u.copy())
            stepper.x[last], stepper.done = (
                as_state(f"plant(t={t[k]:g}, x, u)", after, names) + weight * pushes[k],
                last,
            )
        elif not stepper.advance(last):
            break
        e = stepper.x[last] - mpc.ocp.x_ref[1] if is_continuous else stepper.x[first] - mpc.ocp.x_ref[0]
        w = step.u - ocp.u_ref[0]
        cost += weight * float(e @ ocp.Q @ e + w @ ocp.R @ w)
    return ClosedLoop(system, stepper, t[::substeps][: len(statuses)], statuses, step_times, cost)


def _plant(ocp: OCP, plant: Any, substeps: int | None) -> tuple[System, Any, int]:
    """The system that names the results, the user's function if there is one, and the number of substeps."""
    model, period = ocp.system, float(ocp.h[0])
    if callable(plant):
        if substeps is not None:
            raise InputError("substeps must be left out when plant is a function, which takes the whole step.")
        return LCS(model.A, B=model.B, dt=period, **{name: getattr(model, name) for name in LABELS}), plant, 1
    system = model if plant is None else plant
    check_system("plant", system)
    if (system.nx, system.nu) != (model.nx, model.nu):
        raise InputError(
            f"plant has {system.nx} states and {system.nu} controls, but the model {model.nx} and {model.nu}."
        )
    count = 1 if substeps is None else as_count("substeps", substeps, at_least=1, at_most=MAX_DIMENSION)
    if system.dt is not None:
        count = max(round(period / system.dt), 1) if substeps is None else count
        if not math.isclose(count * system.dt, period, rel_tol=1e-9):
            raise InputError(
                f"plant has dt = {system.dt:g}; {count} substeps of it are not the controller's {period:g}."
            )
    return system, None, count


def _per_step(name: str, value: Any, times: Array, names: tuple[str, ...]) -> Array:
    if callable(value):
        return np.array([as_state(f"{name}(t={t:g})", value(float(t)), names) for t in times])
    return as_signal(name, value, len(times), names, "step")


def _previews(x_ref: Any, ocp: OCP, steps: int) -> Callable[[float, int], Array]:
    """A function of the time and the step, for the reference over the horizon. The last row lasts."""
    names, ahead = ocp.system.state_names, ocp.t - ocp.t[0]
    if callable(x_ref):
        return lambda t, k: _per_step("x_ref", x_ref, t + ahead, names)
    shape = () if isinstance(x_ref, dict) else as_array("x_ref", x_ref).shape
    rows = as_signal("x_ref", x_ref, max(shape[0], steps) if shape else steps, names, "step")
    offsets = np.rint(ahead / ocp.h[0]).astype(int)
    return lambda t, k: rows[np.minimum(k + offsets, len(rows) - 1)]
