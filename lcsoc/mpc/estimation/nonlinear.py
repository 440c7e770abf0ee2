"""The estimator's model of a nonlinear system, and its fit by Gauss-Newton steps."""

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.models.nonlinear.system import NonlinearSystem, undefined_equation
from lcsoc.models.sequence import SystemSequence
from lcsoc.mpc.estimation.belief import Belief
from lcsoc.mpc.estimation.model import NoisyModel
from lcsoc.mpc.estimation.window import Fit, Stage, Window
from lcsoc.simulation.newton import NewtonStepper
from lcsoc.solver.result import Status
from lcsoc.solver.run import Run

LINEARISATIONS = 8  # a step; the next step goes on from where they end
SETTLED = 0.01  # of what the noises resolve: a fit that moves less leaves an error of the square of that
HALVINGS = 30  # of a move that leaves the functions' domain


class NonlinearModel(NoisyModel):
    """Its `system` is the linearisation at x0, which gives the sizes and the scales. `along` gives the dynamics."""

    def __init__(
        self,
        plant: NonlinearSystem,
        x0: Array,
        h: float,
        theta: float,
        process_noise: Array,
        drift: Array,
        loaded: np.ndarray,
        ny: int,
    ) -> None:
        first = plant.along(np.array([x0, x0]), np.zeros((1, plant.nu)), np.zeros((1, plant.nlam)))
        self.plant, self._settings = plant, (h, theta, process_noise, drift, loaded, ny)
        super().__init__(plant.lcs if undefined_equation(first) else first.at(0), *self._settings)

    def along(self, z: Array, controls: Array, lam: Array) -> SystemSequence:
        """As `NonlinearSystem.along`, with the loads and the noises."""
        linear, stacks = self._plant_along(z, controls, lam), {}
        for name in "A", "B", "D", "d", "E", "F", "H", "c", "A_end":
            if (part := getattr(linear, name)) is not None:
                around = np.zeros_like(self.system.A) if name == "A_end" else getattr(self.system, name)
                stacks[name] = np.repeat(around[None], len(lam), axis=0)
                stacks[name][tuple(map(slice, part.shape))] = part
        return SystemSequence(self.system, stacks)

    def undefined(self, z: Array, controls: Array, lam: Array) -> tuple[int, str] | None:
        """The first step and equation that are not finite along a fit."""
        return undefined_equation(self._plant_along(z, controls, lam))

    def _plant_along(self, z: Array, controls: Array, lam: Array) -> SystemSequence:
        return self.plant.along(z[:, : self.plant.nx], controls[:, self.known], lam, self.theta)

    def predict(self, z: Array, controls: Array, disturbance: Array) -> tuple[Array, Array]:
        """A step that has no solution leaves the state as it is."""
        nx, times = self.plant.nx, np.array([0.0, self.h])
        stepper, push = NewtonStepper(self.plant, self.theta, times, times[1:], z[:nx], True), disturbance[:nx].copy()
        push[self.loaded] += z[nx:]
        stepper.inputs[0] = np.concatenate((controls[self.known], push))
        if stepper.advance(1):
            return np.append(stepper.x[1], z[nx:]), stepper.lam[0]
        return z, np.zeros(self.plant.nlam)

    def propagate(
        self, belief: Belief, z: Array, later: Array, controls: Array, disturbance: Array, lam: Array
    ) -> Belief:
        step = np.array([z, later]), controls[None], lam[None]
        if self.undefined(*step):
            return belief
        linear = NoisyModel(self._plant_along(*step).at(0), *self._settings)
        return linear.propagate(belief, z, later, controls, disturbance, lam)


def relinearised(
    model: NonlinearModel,
    window: Window,
    arrival: Belief,
    stages: list[Stage],
    run: Run,
    is_next: bool,
    guess: Fit,
    resolution: Array,
) -> Fit:
    """Fit the window with the model linearised along the guess, and then along each fit until that stays put."""
    if undefined := model.undefined(*guess[:3]):
        when = (len(stages) - 1 - undefined[0]) * model.h
        message = f"In the step that ended {when:.6g} s ago, {undefined[1]} is NaN or infinite; check x0 and u."
        return guess._replace(status=Status.NUMERICAL_ERROR, message=message)
    for count in range(LINEARISATIONS):
        system = model.along(*guess[:3])
        fit = window.refit(arrival, stages, run, system) if count else window.fit(arrival, stages, run, is_next, system)
        if not fit.success:
            return guess if count else fit
        is_settled = (np.abs(fit.x - guess.x) <= SETTLED * resolution).all()
        guess = _defined(model, guess, fit)
        if is_settled or not guess.success:
            break
    return guess


def _defined(model: NonlinearModel, guess: Fit, fit: Fit) -> Fit:
    """The fit, drawn back towards the guess until the model is finite along it."""
    for _ in range(HALVINGS):
        if not model.undefined(*fit[:3]):
            return fit
        fit = fit._replace(x=(fit.x + guess.x) / 2, u=(fit.u + guess.u) / 2, lam=(fit.lam + guess.lam) / 2)
    return guess._replace(status=Status.NUMERICAL_ERROR, message="The fit leaves the region where the model is finite.")
