"""The last steps of a plant as an OCP: the least noise that explains their measurements."""

from typing import Any, NamedTuple

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.control.lcqp_planner import LcqpPlanner
from lcsoc.control.plan import Plan
from lcsoc.control.planner import OnDemand
from lcsoc.estimation.belief import Belief
from lcsoc.estimation.model import ROUNDING, NoisyModel
from lcsoc.models.constraints import PathConstraint, tabulate
from lcsoc.models.ocp import OCP, with_checked
from lcsoc.solver.budget import Budget
from lcsoc.solver.result import Status
from lcsoc.solver.start import Start, Trust
from lcsoc.transcription.stages import StageProblem

SURPRISE = 4.0  # per measurement: a rise of the cost by two standard deviations is checked against a cold solve
NEGLIGIBLE = 1e-7  # of a state's resolution; entries a hundred times smaller can mislead the solver's scaling
SEARCH_EFFORT = 0.5  # around the shifted fit


class Stage(NamedTuple):
    """What is known about one step: the inputs during it, and the measurement at its end."""

    u: Array
    disturbance: Array
    y: Array


class Fit(NamedTuple):
    """The window's states, controls and lam, and how their solve ended."""

    x: Array
    u: Array
    lam: Array
    status: Status
    message: str

    @property
    def success(self) -> bool:
        return self.status is Status.SOLVED


class Window:
    """Minimises the sum of squares of all noises, subject to the model and to

        z[0] = mean + root arrival[0],      y[k] = C z[k+1] + noise sensor[k].

    Bounds fix the known controls, and a missing measurement is a constraint without bounds. So every window of one
    length has the same layout, and the cost holds no large terms that cancel.
    """

    def __init__(self, model: NoisyModel, C: Array, noise: Array, resolution: Array) -> None:
        self._model, self._C, self._noise, self._resolution = model, C, noise, resolution
        self._planner = OnDemand(LcqpPlanner)
        self._problem: StageProblem | None = None
        self._last: Start | None = None
        self._cost = 0.0  # of the last fit

    def fit(self, arrival: Belief, stages: list[Stage], budget: Budget, is_next: bool, guess: Any) -> Fit:
        """If it `is_next`, the stages are those of the last call one step later, and the last fit is the start.

        Only a nonlinear model reads the `guess`.
        """
        problem, start = self._problem, None
        if problem is None or len(stages) != problem.N:
            self._problem = StageProblem(self._stated(self._blank(len(stages)), arrival, stages))
            self._planner = OnDemand(LcqpPlanner)
            self._planner.load(self._problem)
        else:
            self._problem = problem.changed(self._stated(problem.ocp, arrival, stages))
            if is_next and self._last is not None:
                ceiling = self._cost + SURPRISE * len(self._C)
                start = self._planner.shift(self._last).trusting(Trust.TRUSTED, ceiling, SEARCH_EFFORT)
        return self._solve(self._problem, start, budget.but(explores=False), guess)

    def _solve(self, problem: StageProblem, start: Start | None, budget: Budget, guess: Fit) -> Fit:
        self._planner.load(problem)
        return self._noted(self._planner.solve(start, budget))

    def _noted(self, plan: Plan, reached: Fit | None = None) -> Fit:
        fit, self._last = reached or Fit(*plan.trajectories, plan.status, plan.result.message), plan.start
        if fit.success:
            self._cost = self.misfit(fit)
        return fit

    def misfit(self, fit: Fit) -> float:
        """The sum of squares of all noises: chi-squared, with a degree of freedom for each measurement."""
        return float(np.square(fit.u[:, self._model.known.stop :]).sum())

    def _blank(self, steps: int) -> OCP:
        model, system = self._model, self._model.system
        R = np.ones(system.nu)
        R[model.known] = 0.0
        return OCP(system, steps, steps * model.h if system.dt is None else None, R=R, theta=model.theta)

    def _stated(self, ocp: OCP, arrival: Belief, stages: list[Stage]) -> OCP:
        model, nz, nu = self._model, ocp.system.nx, ocp.system.nu
        u, disturbance, y = map(np.array, zip(*stages, strict=True))
        controls, first = np.full((ocp.N, nu), np.nan), np.full((ocp.N, nz), np.nan)
        controls[:, model.known], first[0] = u, arrival.mean
        errors, placing = np.zeros((len(self._C), nu)), np.zeros((nz, nu))
        errors[:, model.sensor], placing[:, model.arrival] = np.diag(self._noise), -self._significant(arrival)
        (y_lower, y_upper), (z_lower, z_upper) = _fixing(y), _fixing(first)
        constraints = (
            PathConstraint(x=self._C, u=errors, lower=y_lower, upper=y_upper, name="the measurements"),
            PathConstraint(x=np.eye(nz), u=placing, lower=z_lower, upper=z_upper, at="start", name="the prior"),
        )
        given: dict[str, Any] = {"constraints": constraints, "u_bounds": _fixing(controls), "disturbance": disturbance}
        return with_checked(ocp, given | {"path": tabulate(constraints, ocp.system.lcs, ocp.N)}, given)

    def _significant(self, belief: Belief) -> Array:
        """The root without its negligible entries. They come from rounding, and from uncertainty that has died away."""
        smallest = np.maximum(ROUNDING * belief.spread, NEGLIGIBLE * self._resolution)
        root = belief.proper()[0]
        return np.where(np.abs(root) > smallest[:, None], root, 0.0)


def _fixing(values: Array) -> tuple[Array, Array]:
    """Bounds that hold these values, and leave free what is NaN."""
    is_free = np.isnan(values)
    return np.where(is_free, -np.inf, values), np.where(is_free, np.inf, values)
