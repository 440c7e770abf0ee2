"""The estimator's model of a nonlinear system, and its fit by the planners' SQP."""

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.control.nonlinear.sqp import Sqp
from lcsoc.estimation.belief import Belief
from lcsoc.estimation.model import ROUNDING, NoisyModel, constant_states
from lcsoc.estimation.window import Fit, Window
from lcsoc.models.nonlinear.system import NonlinearSystem, undefined_equation
from lcsoc.models.ocp import with_checked
from lcsoc.models.sequence import SystemSequence
from lcsoc.models.systems import LABELS
from lcsoc.simulation.newton import NewtonStepper
from lcsoc.solver.budget import Budget
from lcsoc.solver.result import Status
from lcsoc.solver.start import Start
from lcsoc.transcription.stages import StageProblem

LINEARISATIONS = 8  # a step; the next step goes on from where they end
SETTLED = 0.01  # of what the noises resolve: a fit that moves less leaves an error of the square of that
HALVINGS = 30  # of a move that leaves the functions' domain, or the range of their linearisation
CURVED = 0.5  # of the predicted effect of a change of parameters: the largest error of that prediction
SLIGHT = 1e-3  # of a parameter: a change whose effect need not be checked


class NonlinearModel(NoisyModel):
    """Its `system` is the linearisation at x0, which gives the sizes and the scales. `along` gives the dynamics."""

    _parameters = np.zeros(1, dtype=bool)  # for the pickles of an earlier release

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
        # A rate that is zero at rest need not be so elsewhere, so look at a point without any symmetry too.
        point = np.sqrt(2 + np.arange(plant.nx + plant.nu + plant.nlam))[None] / 7
        x, u, lam = np.split(point, [plant.nx, plant.nx + plant.nu], axis=1)
        self._parameters = constant_states(first) & constant_states(plant.along(np.vstack((x, x)) + x0, u, lam))

    def parameters(self) -> np.ndarray:
        return np.append(self._parameters, np.ones(len(self.loaded), dtype=bool))

    def overshoots(self, guess: Fit, fit: Fit) -> bool:
        """Whether the parameters change by more than the linearisation along the guess can predict.

        The measurements hold the other states near the truth. A parameter has no such hold: one Gauss-Newton step from
        an inertia that is three times too large makes it negative.
        """
        nx = self.plant.nx
        x, u = guess.x[:, :nx], guess.u[:, self.known]
        change = (fit.x[:, :nx] - x) * self._parameters
        if not (np.abs(change) > SLIGHT * np.abs(x)).any():
            return False
        here, there = (self.plant.along(each, u, guess.lam) for each in (x, x + change))
        read = slice(1, None) if self.plant.dt is None else slice(-1)
        start, _ = _rates(here, x[read], u, guess.lam)
        (predicted, terms), (actual, _) = (_rates(each, (x + change)[read], u, guess.lam) for each in (here, there))
        error, effect = np.abs(actual - predicted).max(axis=0), np.abs(predicted - start).max(axis=0)
        return not (error <= CURVED * effect + ROUNDING * terms.max(axis=0)).all()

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


class NoisySystem(NonlinearSystem):
    """What a planner needs of the model. It has no curvature, so that the fit takes Gauss-Newton steps."""

    def __init__(self, model: NonlinearModel) -> None:
        vars(self).update({name: getattr(model.system, name) for name in (*LABELS, "dt")})
        self._model, self._stand_in = model, model.system

    def along(self, x: Array, u: Array, lam: Array, theta: float = 1.0) -> SystemSequence:
        return self._model.along(x, u, lam)

    def curvature(self, x: Array, u: Array, lam: Array, theta: float, weights: Array) -> list[tuple[Array, Array]]:
        return []


class NonlinearWindow(Window):
    _model: NonlinearModel

    def _solve(self, problem: StageProblem, start: Start | None, budget: Budget, guess: Fit) -> Fit:
        """From a linearisation along the guess."""
        model = self._model
        if undefined := model.undefined(*guess[:3]):
            when = (problem.N - 1 - undefined[0]) * model.h
            message = f"In the step that ended {when:.6g} s ago, {undefined[1]} is NaN or infinite; check x0 and u."
            return guess._replace(status=Status.NUMERICAL_ERROR, message=message)
        problem = problem.replace(ocp=with_checked(problem.ocp, {"system": NoisySystem(model)}, {}))
        sqp = _FitSqp(problem, self._planner, self._planner, budget.but(iterations=LINEARISATIONS))
        sqp.model, sqp.resolution = model, self._resolution
        plan = sqp.converge(self._planner.transcription.pack(*guess[:3]), start, gives_way=False)
        return self._noted(plan, sqp.reached)


class _FitSqp(Sqp):
    """It stops as soon as the noises cannot resolve a step."""

    model: NonlinearModel
    resolution: Array
    reached: Fit | None = None  # the last fit that was solved, which outlasts a failure of the next

    def is_enough(self, point: Array, answer: Array) -> bool:
        x, moved = point[self.layout.x], answer[self.layout.x]
        scale = np.where(self.resolution > 0, self.resolution, SETTLED * np.abs(moved).max(axis=0))
        return bool((np.abs(moved - x) <= SETTLED * scale).all())

    def within_reach(self, point: Array, answer: Array) -> Array:
        """The answer, drawn back until the model is finite along it, and near its linearisation."""
        guess = self._fit_at(point)
        for _ in range(HALVINGS):
            self.reached = fit = self._fit_at(answer)
            if not self.model.undefined(*fit[:3]) and not self.model.overshoots(guess, fit):
                return answer
            answer = (point + answer) / 2
        self.reached = guess
        return point

    def _fit_at(self, point: Array) -> Fit:
        return Fit(point[self.layout.x], point[self.layout.u], point[self.layout.lam], Status.SOLVED, "")


def _rates(linear: SystemSequence, x: Array, u: Array, lam: Array) -> tuple[Array, Array]:
    """A x + B u + D lam + d for each step, and the size of its terms."""
    terms = np.concatenate((linear.A * x[:, None], linear.B * u[:, None], linear.D * lam[:, None]), axis=-1)
    return terms.sum(axis=-1) + linear.d, np.abs(terms).sum(axis=-1) + np.abs(linear.d)
