"""The moving-horizon estimator."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from lcsoc.base.arrays import Array, frozen
from lcsoc.base.errors import InputError
from lcsoc.base.jit import kernels_in, prepare
from lcsoc.control.planner import Planner
from lcsoc.models.grid import check_system
from lcsoc.models.nonlinear.system import NonlinearSystem
from lcsoc.models.ocp import OCP
from lcsoc.models.signals import as_state, by_position
from lcsoc.models.switched import SwitchedSystem
from lcsoc.models.systems import System
from lcsoc.mpc.estimation.belief import Belief
from lcsoc.mpc.estimation.model import NoisyModel
from lcsoc.mpc.estimation.nonlinear import NonlinearModel, relinearised
from lcsoc.mpc.estimation.settings import as_measurement, as_spreads, noise_scales, sensor_rows
from lcsoc.mpc.estimation.window import Fit, Stage, Window
from lcsoc.solver.options import Options
from lcsoc.solver.result import Status
from lcsoc.solver.run import Run

WIDE = 1000.0  # times what the noises resolve: a prior with a millionth of the weight of one measurement
UNLIKELY = 3.09  # standard deviations: the stated noises alone make one fit in a thousand look implausible


class Estimate(NamedTuple):
    """The outcome of `Estimator.step`.

    Attributes
    ----------
    x : (nx,) ndarray
        The state at the last measurement. After a failure it is the model's prediction from the estimate before.
    disturbance : (nx,) ndarray
        The unknown addition to d, as an OCP's `disturbance` takes it. It is zero for the states without one.
    success, status, message
        How the solve ended.
    time : float
        Seconds spent in the step.
    """

    x: Array
    disturbance: Array
    status: Status
    message: str
    time: float

    @property
    def success(self) -> bool:
        return self.status is Status.SOLVED

    def __repr__(self) -> str:
        return f"Estimate({self.status}, x={self.x}, {1e3 * self.time:.3g} ms)"


class Estimator:
    """Estimate the state, and unknown loads, from the last N steps of measurements and the model's own equations.

    All noises and spreads are standard deviations: one for all, one each, or a dict by name.

    Parameters
    ----------
    system : LCS, FilippovSystem, BlockSystem or NonlinearSystem
    measured : sequence of str
        Names of states or outputs, in the order of `y`.
    noise : array_like or dict
        Of each measurement.
    process_noise : array_like or dict, optional
        Of each state's change in one step; 0 where left out. It enters beside `d`, so friction and walls resist it.
    x0 : array_like or dict, optional
        A guess of the state at the first measurement; 0 if left out.
    disturbances : dict, optional
        For each state with an unknown addition to its `d`, of that addition's change in one step. 0 is a constant load.
    N : int
        The number of steps in the window.
    T : float
        Its length, N times the time between two measurements; left out for a discrete system.
    x0_spread, disturbance_spread : array_like or dict, optional
        Of the error of `x0`, and of the loads at the start. By default so wide that the measurements decide.
    theta : float, optional
        As for `OCP`.
    **options
        As for `solve`. `time_limit` is per step.

    Attributes
    ----------
    system, measured, N
        As given.
    C : (len(measured), nx) ndarray
        A measurement is ``C @ x`` plus noise.
    noise : (len(measured),) ndarray
    period : float
        The time between two measurements.
    x0, x0_spread, disturbance_spread : (nx,) ndarray
        The prior.
    """

    def __init__(
        self,
        system: System,
        measured: Any,
        noise: Any,
        process_noise: Any = None,
        x0: Any = None,
        disturbances: Any = None,
        N: int = 10,
        T: float | None = None,
        *,
        x0_spread: Any = None,
        disturbance_spread: Any = None,
        theta: float = 1.0,
        **options: Any,
    ) -> None:
        check_system("system", system)
        if isinstance(system, SwitchedSystem):
            raise InputError("An Estimator does not take a SwitchedSystem; give it an LCS or a system of blocks.")
        horizon, states, nx = OCP(system, N, T, theta=theta), system.state_names, system.nx
        self.system, self.N, self.period = system, horizon.N, float(horizon.h[0])
        self._options = Options.parse(options)
        self.measured, self.C = sensor_rows(system, measured)
        self.noise = as_spreads("noise", noise, self.measured, "name in measured")
        if not self.noise.all():
            raise InputError(f"noise must be above 0 for {self.measured[self.noise.argmin()]}; no sensor is exact.")
        self.x0 = frozen(as_state("x0", 0.0 if x0 is None else x0, states))

        drift = as_spreads("disturbances", disturbances, states, "state")
        loaded = np.flatnonzero(
            [name in disturbances for name in states] if isinstance(disturbances, Mapping) else drift
        )
        process = as_spreads("process_noise", process_noise, states, "state")
        settings = self.period, horizon.theta, process, drift[loaded], loaded, len(self.C)
        self._model = (
            NonlinearModel(system, self.x0, *settings)
            if isinstance(system, NonlinearSystem)
            else NoisyModel(system, *settings)
        )
        self._C = np.pad(self.C, ((0, 0), (0, len(loaded))))

        self._resolution, coarse = noise_scales(self._model.free_slope(), self._C, self.noise)
        self._doubt = wide = WIDE * coarse
        self.x0_spread = as_spreads("x0_spread", x0_spread, states, "state", wide[:nx])
        loads = as_spreads("disturbance_spread", disturbance_spread, [states[k] for k in loaded], "load", wide[nx:])
        self.disturbance_spread = frozen(self._per_state(loads))
        prepare(kernels_in(*Planner.kernel_packages))  # so that no update compiles
        self.reset()

    def reset(self) -> None:
        """Forget all measurements, and start again from `x0`."""
        loads = self.disturbance_spread[self._model.loaded]
        self._arrival = Belief(np.append(self.x0, 0 * loads), np.diag(np.append(self.x0_spread, loads)))
        self._window, self._second_window = self._new_window(), self._new_window()
        self._stages: list[Stage] = []
        self._z: list[Array] = []  # the last fit: its states, and for each step its controls and lam
        self._steps: list[tuple[Array, Array]] = []

    def step(self, y: Any, u: Any = None, disturbance: Any = None) -> Estimate:
        """Take in the next measurement.

        Parameters
        ----------
        y : array_like or dict
            One value for each name in `measured`. NaN or None is a missing one.
        u : array_like or dict
            The control that acted since the last measurement. The first call needs none, and uses none.
        disturbance : array_like or dict, optional
            A known addition to the system's d during that time. The estimate's `disturbance` does not include it.

        Returns
        -------
        Estimate
            A solve that fails returns a status and a message; it does not raise.

        Raises
        ------
        InputError
            For input of the wrong size, or a missing `u`. The estimator is then as it was.
        """
        run, stage = Run(self._options), self._checked(y, u, disturbance)
        if not self._z:
            self._arrival = self._arrival.given(stage.y, self._C, self.noise)
            self._z = [self._arrival.mean]
            return self._estimate(Status.SOLVED, "The first measurement has updated x0.", run)
        if len(self._stages) == self.N:
            self._retire_oldest()
        self._stages.append(stage)
        if self.system.is_nonlinear:
            self._predict(stage)  # the first point to linearise at
        fit = self._fit(self._window, self._arrival, run, is_next=True)
        if fit.success and self.system.lcs.nlam and self._is_implausible(fit):
            fit = self._reconsider(fit, run)
        if fit.success:
            self._z, self._steps = list(fit.x), list(zip(fit.u, fit.lam, strict=True))
        elif not self.system.is_nonlinear:
            self._predict(stage)
        return self._estimate(fit.status, fit.message, run)

    def _fit(self, window: Window, arrival: Belief, run: Run, is_next: bool) -> Fit:
        if not isinstance(self._model, NonlinearModel):
            return window.fit(arrival, self._stages, run, is_next)
        controls, lam = map(np.array, zip(*self._steps, strict=True))
        guess = Fit(np.array(self._z), controls, lam, Status.SOLVED, "")
        return relinearised(self._model, window, arrival, self._stages, run, is_next, guess, self._resolution)

    def _new_window(self) -> Window:
        return Window(self._model, self._C, self.noise, self._resolution)

    def _checked(self, y: Any, u: Any, disturbance: Any) -> Stage:
        system = self.system
        y = as_measurement(y, self.measured)
        if u is None and system.nu and self._z:
            raise InputError("u is missing; every call but the first needs the control that acted since the last one.")
        u = by_position("u", u, system.control_names, 0.0) if isinstance(u, Mapping) or u is None else u
        known = np.zeros(self._model.system.nx)
        if disturbance is not None:
            known[: system.nx] = as_state("disturbance", disturbance, system.state_names)
        return Stage(as_state("u", u, system.control_names, "control"), known, y)

    def _retire_oldest(self) -> None:
        """Move the oldest step into the arrival cost, by a Kalman filter's step in the modes of the last fit."""
        stage, z, (controls, lam) = self._stages.pop(0), self._z.pop(0), self._steps.pop(0)
        later = self._model.propagate(self._arrival, z, self._z[0], controls, stage.disturbance, lam)
        self._arrival = later.given(stage.y, self._C, self.noise)

    def _is_implausible(self, fit: Fit) -> bool:
        measurements = sum(int(np.count_nonzero(~np.isnan(stage.y))) for stage in self._stages)
        return bool(self._window.misfit(fit) > _plausible(max(measurements, 1)))

    def _reconsider(self, fit: Fit, run: Run) -> Fit:
        """Drop the arrival cost if it alone is to blame for a poor fit.

        It takes past modes for certain. Noise that was once read as a slip can leave it sure of a wrong load.
        """
        doubting = Belief(self._arrival.mean, np.diag(np.maximum(self._arrival.spread, self._doubt)))
        other = self._fit(self._second_window, doubting, run, is_next=False)
        gain = self._window.misfit(fit) - self._window.misfit(other)
        if not other.success or self._is_implausible(other) or gain < _plausible(len(self._doubt)):
            return fit
        self._arrival, self._window, self._second_window = doubting, self._second_window, self._window
        return other

    def _predict(self, stage: Stage) -> None:
        """Extend the last fit by a step without noise."""
        controls = np.zeros(self._model.system.nu)
        controls[self._model.known] = stage.u
        z, lam = self._model.predict(self._z[-1], controls, stage.disturbance)
        self._z.append(z)
        self._steps.append((controls, lam))

    def _estimate(self, status: Status, message: str, run: Run) -> Estimate:
        z, nx = self._z[-1], self.system.nx
        return Estimate(z[:nx].copy(), self._per_state(z[nx:]), status, message, run.elapsed())

    def _per_state(self, loads: Array) -> Array:
        vector = np.zeros(self.system.nx)
        vector[self._model.loaded] = loads
        return vector

    def __getstate__(self) -> dict[str, Any]:
        """A copy remembers the measurements, and sets up its own solver."""
        lists = {name: list(vars(self)[name]) for name in ("_stages", "_z", "_steps")}
        return vars(self) | lists | {"_window": self._new_window(), "_second_window": self._new_window()}

    def __repr__(self) -> str:
        return f"Estimator({self.system!r}, measured={list(self.measured)}, N={self.N})"


def _plausible(freedom: int) -> float:
    """The quantile of chi-squared that is `UNLIKELY`, by the cube-root rule of Wilson and Hilferty."""
    variance = 2 / (9 * freedom)
    return float(freedom * (1 - variance + UNLIKELY * np.sqrt(variance)) ** 3)
