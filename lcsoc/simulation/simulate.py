"""Simulate a system under a given control."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.base.errors import InputError
from lcsoc.models.grid import as_scheme, as_theta, make_grid
from lcsoc.models.nonlinear.system import NonlinearSystem
from lcsoc.models.sequence import as_system
from lcsoc.models.signals import as_signal, as_state
from lcsoc.models.switched import SwitchedSystem
from lcsoc.models.systems import System
from lcsoc.results.outcome import Outcome
from lcsoc.simulation.newton import NewtonStepper
from lcsoc.simulation.stepper import Stepper
from lcsoc.simulation.switching import SwitchedStepper, as_modes, switched_stepper

DRAWN_POINTS = 1500  # along an exact trajectory: about one a pixel


class Simulation(Outcome):
    """A simulated trajectory. If a step has no solution, it holds the steps before that one.

    ``simulation[name]`` gives one state, control or element by name.

    Attributes
    ----------
    success, status, message
        Whether every step was taken; if not, when and why it stopped.
    t, x, u, lam, modes, switch_times, sign
        As in a `Solution`.
    """

    def __init__(self, system: System, stepper: Stepper) -> None:
        done = stepper.done
        system, u = system.first(done), stepper.inputs[:done, : system.nu]
        super().__init__(system, stepper.t[: done + 1], stepper.x[: done + 1], u, stepper.lam[:done], stepper.theta)
        self.status, self.message = stepper.status, stepper.message
        self.history = stepper.history()
        self._inputs = stepper.inputs[:done]
        if stepper.mode is not None:
            self.mode_index = stepper.mode[:done]

    @functools.cached_property
    def _path(self) -> tuple[Array, Array]:
        """An exact run is taken again on a fine grid, which has the corners too."""
        if self.history is None or not 0 < len(self.u) < DRAWN_POINTS:
            return self.t, self.x
        corners = self.history.start if len(self.history.start) < DRAWN_POINTS else self.t
        t = np.unique(np.concatenate((self.t, corners, np.linspace(self.t[0], self.t[-1], DRAWN_POINTS))))
        step, system = np.searchsorted(self.t[1:-1], t[:-1], side="right"), self.system
        if system.steps is not None:
            system = as_system("system", [system.at(k) for k in step])
        fine = stepper_for(system, "exact", 1.0, t, np.diff(t), self.x[0], self._inputs.shape[1] > system.nu)
        fine.inputs[:] = self._inputs[step]
        return (t, fine.x) if fine.advance(len(step)) else (self.t, self.x)

    def __repr__(self) -> str:
        ending = "" if self.success else f", {self.status}: {self.message}"
        return f"Simulation({len(self.u)} steps to t = {self.t[-1]:g}{ending})"


def stepper_for(system: System, scheme: str, theta: float, t: Array, h: Array, x0: Array, disturbed: bool) -> Stepper:
    """For any system but a switched one, whose steps are exact under either scheme."""
    if isinstance(system, NonlinearSystem):
        return NewtonStepper(system, theta, t, h, x0, disturbed)
    if scheme == "euler":
        return Stepper(system.lcs, theta, t, h, x0, disturbed)
    from lcsoc.simulation.exact.integrator import ExactStepper, Integrator  # only those who use it load it

    return ExactStepper(Integrator(system, disturbed), t, h, x0)


def simulate(
    system: System | Sequence[System],
    x0: Any,
    N: int | None = None,
    T: float | None = None,
    u: Any = None,
    theta: float = 1.0,
    *,
    grid: Any = None,
    disturbance: Any = None,
    modes: Any = None,
    scheme: str = "euler",
) -> Simulation:
    """Step a system forward, with the very scheme that `solve_ocp` uses, or exactly.

    Parameters
    ----------
    system : LCS, FilippovSystem, BlockSystem, a list of them, SwitchedSystem or NonlinearSystem
        A list has one system a step, all with the same names and dt. N may then be left out.
    x0 : array_like or dict
        A dict by name leaves the other states at zero.
    N, T
        The number of steps and their total time. T is left out for a discrete system.
    u : array_like, dict or callable, optional
        A vector, N rows, or ``u(t, x)``, which is called at the start of each step.
    theta : float, optional
        Takes the term Ax at theta x[k+1] + (1 - theta) x[k]. The default, implicit Euler, damps
        oscillations; 0.5 does not. Modes that are matrices, with no blocks, have no use for it: their steps are exact.
    grid : array_like, optional
        The times of the nodes, in place of N and T.
    disturbance : array_like, optional
        An addition to the system's d: a vector, or N rows.
    modes : str or sequence of str, optional
        For a SwitchedSystem, the name of each step's mode, or one for all. By default the first that is allowed,
        or with hysteresis the last one for as long as it is. None in the list stands for that default.
    scheme : {"euler", "exact"}, optional
        "exact" follows the continuous equations, with u[k] held over step k. Switches and impacts fall where they
        fall, `switch_times` has their true times, and `lam` and the elements' outputs are means over each step.

    Returns
    -------
    Simulation
    """
    system = as_system("system", system)
    lcs = system.lcs
    t, h = make_grid(system, N, T, grid, 1, 2 * lcs.nx + lcs.nu + lcs.nlam + 2)
    start = as_state("x0", x0, lcs.state_names)
    theta, disturbed = as_theta(theta), disturbance is not None
    scheme = as_scheme(scheme, system, theta)
    wanted = None if modes is None else as_modes("modes", modes, system, len(h))
    stepper: Stepper
    if isinstance(system, SwitchedSystem):
        stepper = switched_stepper(system, scheme, theta, t, h, start, disturbed, insists=True)
        if wanted is not None:
            stepper.wanted[:] = wanted
    else:
        stepper = stepper_for(system, scheme, theta, t, h, start, disturbed)
    if disturbance is not None:
        stepper.inputs[:, lcs.nu :] = as_signal("disturbance", disturbance, len(h), lcs.state_names, "step")
    if u is not None and lcs.nu == 0:
        raise InputError("u is given, but the system has no control; give it a B.")
    if callable(u):
        for k in range(len(h)):
            control = u(float(t[k]), stepper.x[k].copy())
            stepper.inputs[k, : lcs.nu] = as_state(f"u(t={t[k]:g}, x)", control, lcs.control_names, "control")
            if not stepper.advance(k + 1):
                break
    else:
        stepper.inputs[:, : lcs.nu] = as_signal("u", u, len(h), lcs.control_names, "step")
        if isinstance(stepper, SwitchedStepper):
            stepper.moved[lcs.nx : -1] = np.ptp(stepper.inputs, axis=0)
        stepper.advance(len(h))
    return Simulation(system, stepper)
