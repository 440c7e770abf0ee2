"""The moving-horizon estimator."""

import copy
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from lcsoc.base.arrays import Array, frozen
from lcsoc.base.errors import InputError
from lcsoc.control.solve import prepare_kernels
from lcsoc.estimation.belief import Belief
from lcsoc.estimation.model import NoisyModel
from lcsoc.estimation.nonlinear import NonlinearModel, NonlinearWindow
from lcsoc.estimation.outliers import Entry, History, Memory
from lcsoc.estimation.prior import diffuse_widths, noise_scales, translated
from lcsoc.estimation.settings import as_measurement, as_spreads, is_stated, sensor_rows
from lcsoc.estimation.window import Fit, Stage, Window
from lcsoc.models.combinations import ESTIMATOR, MODES, check_combination
from lcsoc.models.grid import check_system
from lcsoc.models.nonlinear.system import NonlinearSystem
from lcsoc.models.ocp import OCP
from lcsoc.models.signals import as_state, by_position
from lcsoc.models.switched import SwitchedSystem
from lcsoc.models.systems import System
from lcsoc.solver.budget import Budget
from lcsoc.solver.options import Options
from lcsoc.solver.result import Status

RECENTRINGS = 6  # a step; each leaves a millionth of the pull of the guess on a state that is well measured
RESUMPTIONS = 2  # of a fit from the guessed parameters, whose damped steps may have far to go
BEYOND_CHANCE = 15.0  # a further misfit, so that chance does not cost a nonlinear model its learnt parameters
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
        Of the error of `x0`, and of the loads at the start. By default nothing is known of either.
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
        The prior. A spread that was left out is shown as the scale that the solver uses for that state.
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
        check_combination([ESTIMATOR, *[MODES] * isinstance(system, SwitchedSystem)])
        horizon, states, nx = OCP(system, N, T, theta=theta), system.state_names, system.nx
        if horizon.T_range is not None:
            raise InputError(f"T is the range {horizon.T_range}, but a window has one length; give N times the period.")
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
        wide = diffuse_widths(self._model, self._C, self.noise, coarse, np.pad(self.x0, (0, len(loaded))))
        self.x0_spread = as_spreads("x0_spread", x0_spread, states, "state", wide[:nx])
        load_names = [states[k] for k in loaded]
        loads = as_spreads("disturbance_spread", disturbance_spread, load_names, "load", wide[nx:])
        self.disturbance_spread = frozen(self._per_state(loads))
        self._is_diffuse = ~np.append(is_stated(x0_spread, states), is_stated(disturbance_spread, load_names))
        # What is stated of a parameter, or of a state that free motion hides, outlasts a doubt of the arrival cost.
        self._is_kept = ~self._is_diffuse & (self._model.parameters() | (coarse == 0)) & (np.arange(len(wide)) < nx)
        self._doubt = np.where(self._is_kept, np.append(self.x0_spread, loads), wide)
        prepare_kernels(horizon)  # so that no update compiles
        self.reset()

    def reset(self) -> None:
        """Forget all measurements, and start again from `x0`."""
        loads = self.disturbance_spread[self._model.loaded]
        self._arrival = Belief.independent(
            np.append(self.x0, 0 * loads), np.append(self.x0_spread, loads), self._is_diffuse
        )
        self._history = self._new_history()
        self._window, self._second_window = self._new_window(), self._new_window()
        self._stages: list[Stage] = []
        self._z: list[Array] = []  # the last fit: its states, and for each step its controls and lam
        self._steps: list[tuple[Array, Array]] = []

    def step(self, y: Any, u: Any = None, disturbance: Any = None) -> Estimate:
        """Take in the next measurement.

        Parameters
        ----------
        y : array_like or dict
            One value for each name in `measured`. NaN, None, NA or a masked value is a missing one.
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
        budget, stage = Budget(self._options), self._checked(y, u, disturbance)
        before = self._memory()
        status, message, excess = self._advance(stage, budget)
        self._history.add(Entry(before, stage, excess))
        if self._history.is_due:
            status, message = self._drop_outlier(budget) or (status, message)
        return self._estimate(status, message, budget)

    def _advance(self, stage: Stage, budget: Budget, is_next: bool = True) -> tuple[Status, str, float]:
        """Take one step. Returns how its solve ended, and the misfit beyond what the noises explain."""
        if not self._z:
            sensed = stage.y, self._C, self.noise
            self._arrival = translated(self._arrival, self._model, *sensed).given(*sensed)
            self._z = [self._arrival.mean]
            return Status.SOLVED, "The first measurement has updated x0.", 0.0
        if len(self._stages) == self.N:
            self._retire_oldest()
        self._stages.append(stage)
        if self.system.is_nonlinear:
            self._predict(stage)  # the first point to linearise at
        fit, self._arrival = self._fit(self._window, self._arrival, budget, is_next)
        excess = self._excess(fit)
        if fit.success and (excess > BEYOND_CHANCE if self.system.is_nonlinear else excess and self.system.lcs.nlam):
            fit = self._reconsider(fit, budget)
        if fit.success:
            self._z, self._steps = list(fit.x), list(zip(fit.u, fit.lam, strict=True))
        elif not self.system.is_nonlinear:
            self._predict(stage)
        return fit.status, fit.message, excess

    def _fit(
        self, window: Window, arrival: Belief, budget: Budget, is_next: bool, guess: Fit | None = None
    ) -> tuple[Fit, Belief]:
        """The fit, and the arrival cost with the mean that it was made from.

        The window gives a diffuse direction a slight weight, to stay regular. Where that pulls on the fit, the mean
        moves there and the window is fitted again: the proximal point method, whose limit is free of the weight.
        """
        fit = self._fit_from(window, arrival, budget, is_next, guess)
        for _ in range(RECENTRINGS):
            if arrival.diffuse is None or not fit.success:
                break
            offset = arrival.proper()[1] @ fit.u[0, self._model.arrival]
            if offset @ offset <= 1:
                break
            centred = arrival._replace(mean=arrival.mean + arrival.diffuse @ offset)
            again = self._fit_from(window, centred, budget, False, fit)
            if not again.success:
                break
            fit, arrival = again, centred
        return fit, arrival

    def _fit_from(
        self, window: Window, arrival: Belief, budget: Budget, is_next: bool, guess: Fit | None = None
    ) -> Fit:
        if guess is None and self.system.is_nonlinear:
            guess = self._last_fit()
        return window.fit(arrival, self._stages, budget, is_next, guess)

    def _last_fit(self) -> Fit:
        controls, lam = map(np.array, zip(*self._steps, strict=True))
        return Fit(np.array(self._z), controls, lam, Status.SOLVED, "")

    def _drop_outlier(self, budget: Budget) -> tuple[Status, str] | None:
        """If one of the last readings was wild, go on as if it had been missing."""

        def replay(memory: Memory, stages: list[Stage]) -> Iterator[tuple[Entry, Memory]]:
            self._restore(memory)
            for k, stage in enumerate(stages):
                before = self._memory()
                excess = self._advance(stage, budget, is_next=k > 0)[2]
                yield Entry(before, stage, excess), self._memory()

        now, windows = self._memory(), (self._window, self._second_window)
        self._window, self._second_window = self._new_window(), self._new_window()
        mended = self._history.judge(replay)
        if mended is None:
            self._restore(now)
            self._window, self._second_window = windows
            return None
        self._restore(mended)
        self._window, self._second_window = self._new_window(), self._new_window()
        return Status.SOLVED, "A wild reading has been left out."

    def _memory(self) -> Memory:
        return Memory(self._arrival, tuple(self._stages), tuple(self._z), tuple(self._steps))

    def _restore(self, memory: Memory) -> None:
        self._arrival, self._stages = memory.arrival, list(memory.stages)
        self._z, self._steps = list(memory.z), list(memory.steps)

    def _new_history(self) -> History:
        return History(self.N, len(self._doubt), len(self.C))

    def _new_window(self) -> Window:
        return (NonlinearWindow if self.system.is_nonlinear else Window)(
            self._model, self._C, self.noise, self._resolution
        )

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

    def _excess(self, fit: Fit) -> float:
        if not fit.success:
            return np.inf
        measurements = int(np.count_nonzero(~np.isnan([stage.y for stage in self._stages])))
        return max(self._window.misfit(fit) - _plausible(max(measurements, 1)), 0.0)

    def _reconsider(self, fit: Fit, budget: Budget) -> Fit:
        """Drop the arrival cost if it alone is to blame for a poor fit.

        It takes past modes and linearisations for certain. Noise that was once read as a slip can leave it sure of a
        wrong load, and a poor guess of a wrong parameter.
        """
        for start, guess in self._restarts():
            doubting = Belief.independent(start, self._doubt, ~self._is_kept)
            other, doubting = self._fit(self._second_window, doubting, budget, False, guess)
            for _ in range(0 if guess is None else RESUMPTIONS):
                if other.success and self._excess(other):
                    other, doubting = self._fit(self._second_window, doubting, budget, False, other)
            gain = self._window.misfit(fit) - self._window.misfit(other)
            if not self._excess(other) and gain >= _plausible(len(self._doubt)):
                self._arrival, self._window, self._second_window = doubting, self._second_window, self._window
                return other
        return fit

    def _restarts(self) -> Iterator[tuple[Array, Fit | None]]:
        """First states, and fits to linearise along: the last one with the parameters of x0, and then as it is.

        While a plant rests, noise alone moves a parameter, and may leave it where the fit cannot come back from.
        """
        if self.system.is_nonlinear and len(unknown := np.flatnonzero(self._model.parameters()[: self.system.nx])):
            guess = self._last_fit()
            guess.x[:, unknown] = self.x0[unknown]
            yield guess.x[0], guess
        yield self._z[0], None

    def _predict(self, stage: Stage) -> None:
        """Extend the last fit by a step without noise."""
        controls = np.zeros(self._model.system.nu)
        controls[self._model.known] = stage.u
        z, lam = self._model.predict(self._z[-1], controls, stage.disturbance)
        self._z.append(z)
        self._steps.append((controls, lam))

    def _estimate(self, status: Status, message: str, budget: Budget) -> Estimate:
        z, nx = self._z[-1], self.system.nx
        return Estimate(z[:nx].copy(), self._per_state(z[nx:]), status, message, budget.elapsed())

    def _per_state(self, loads: Array) -> Array:
        vector = np.zeros(self.system.nx)
        vector[self._model.loaded] = loads
        return vector

    def __getstate__(self) -> dict[str, Any]:
        """A copy remembers the measurements, and sets up its own solver."""
        lists = {name: list(vars(self)[name]) for name in ("_stages", "_z", "_steps")}
        windows = {"_window": self._new_window(), "_second_window": self._new_window()}
        return vars(self) | lists | windows | {"_history": copy.copy(self._history)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle of an earlier release has a proper prior, and no history."""
        vars(self).update(state)
        if "_history" not in state:
            self._history = self._new_history()
            self._is_diffuse, self._is_kept = np.zeros(len(self._doubt), dtype=bool), self._doubt == 0
            self._doubt = np.where(self._is_kept, self._arrival.spread, self._doubt)

    def __repr__(self) -> str:
        return f"Estimator({self.system!r}, measured={list(self.measured)}, N={self.N})"


def _plausible(freedom: int) -> float:
    """The quantile of chi-squared that is `UNLIKELY`, by the cube-root rule of Wilson and Hilferty."""
    variance = 2 / (9 * freedom)
    return float(freedom * (1 - variance + UNLIKELY * np.sqrt(variance)) ** 3)
