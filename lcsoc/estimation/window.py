"""The last steps of a plant as an OCP: the least noise that explains their measurements."""

from typing import Any, NamedTuple

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.control.planner import Planner
from lcsoc.control.solve import planner_for
from lcsoc.estimation.belief import Belief
from lcsoc.estimation.model import ROUNDING, NoisyModel
from lcsoc.models.constraints import PathConstraint, tabulate
from lcsoc.models.ocp import OCP, with_checked
from lcsoc.models.systems import System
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
        self._planner: Planner | None = None
        self._last: Start | None = None
        self._cost = 0.0  # of the last fit

    def fit(
        self, arrival: Belief, stages: list[Stage], budget: Budget, is_next: bool = True, system: System | None = None
    ) -> Fit:
        """If it `is_next`, the stages are those of the last call one step later, and the last fit is the start.

        A `system` takes the place of the model's.
        """
        planner, start = self._planner, None
        if planner is None or len(stages) != planner.transcription.ocp.N:
            ocp = self._stated(self._blank(len(stages)), arrival, stages, system)
            planner = self._planner = planner_for(StageProblem(ocp))
        else:
            self._load(planner, arrival, stages, system)
            if is_next and self._last is not None:
                start = self._trusted(planner.shift(self._last))
        return self._solved(planner, budget, start)

    def refit(self, arrival: Belief, stages: list[Stage], budget: Budget, system: System) -> Fit:
        """The window of the last call with other dynamics, from its fit."""
        assert self._planner is not None
        self._load(self._planner, arrival, stages, system)
        return self._solved(self._planner, budget, self._last and self._trusted(self._last))

    def _load(self, planner: Planner, arrival: Belief, stages: list[Stage], system: System | None) -> None:
        problem = planner.transcription.problem
        planner.load(problem.changed(self._stated(problem.ocp, arrival, stages, system)))

    def _trusted(self, start: Start) -> Start:
        return start.trusting(Trust.TRUSTED, self._cost + SURPRISE * len(self._C), SEARCH_EFFORT)

    def _solved(self, planner: Planner, budget: Budget, start: Start | None) -> Fit:
        found = planner.solve(start, budget.but(explores=False))
        fit, self._last = Fit(*found.trajectories, found.status, found.result.message), found.start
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

    def _stated(self, ocp: OCP, arrival: Belief, stages: list[Stage], system: System | None) -> OCP:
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
        if system is not None:
            given["system"] = system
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
