"""What `solve_ocp` and each step of MPC hand back."""

import functools
from typing import Any

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.base.errors import InputError
from lcsoc.base.scalars import as_flag
from lcsoc.models.ocp import OCP
from lcsoc.results.outcome import Outcome
from lcsoc.results.overlays import Overlay, overlays_of, replay_of, targets_of
from lcsoc.results.plots import save_figure
from lcsoc.simulation.simulate import DRAWN_POINTS, Simulation, simulate
from lcsoc.solver.result import Result, revised, with_objective
from lcsoc.transcription.check import residuals_of, worst_miss
from lcsoc.transcription.sampling import between_nodes, is_sampled
from lcsoc.transcription.transcribe import Cost


class Solution(Outcome):
    """The optimal trajectories, or after a failure the best that were found.

    ``solution[name]`` gives one state, control or element by name.

    Attributes
    ----------
    success, status, message
        How the solve ended, and what to try after a failure.
    cost : float
        The OCP's cost along these trajectories.
    T : float
        The length of the horizon. If that was free, `ocp` has it fixed at this value.
    t : (N + 1,) ndarray
    x : (N + 1, nx) ndarray
    u, lam : (N, nu) and (N, nlam) ndarray
        They act from t[k] to t[k+1].
    modes, switch_times : dict
        By the name of each switch or element. A SwitchedSystem's are under "mode".
    sign : (N, ns) ndarray
        The value of each Sign, for a Filippov system.
    violations : dict
        For a relaxed step of MPC: each constraint that gave, and by how much at most.
    ocp : OCP
    result : Result
        The answer to the LCQP, with multipliers, residuals and statistics.
    """

    choices: np.ndarray | None = None  # the option at each step, for each of `ocp.decisions` if there are any
    unchecked_in: Array | None = None  # the solver's units, if the plan was cut short before its check
    applied: tuple[int, ...] = ()  # the options that MPC handed out with this plan: its first, or the fallback's

    def __init__(self, ocp: OCP, cost: Cost, result: Result) -> None:
        layout, point = cost.layout, result.x
        if layout.choice is not None:
            self.choices, point = layout.choice.read(point), point.copy()
            layout.choice.set_levels(cost.problem, point, layout.u, self.choices)
            self.levels = ocp.u_levels
            self.mode_index = self.choices[:, 0] if ocp.decisions[0].control is None else None
        super().__init__(
            ocp.system, ocp.t, point.take(layout.x), point.take(layout.u), point.take(layout.lam), ocp.theta
        )
        self.ocp, self._result, self._cost, self._point = ocp, result, cost, point
        if ocp.x0 is not None and ocp.start is not ocp.x0:
            self.x[0] = np.where(np.isnan(ocp.x0), self.x[0], ocp.x0)
        self.violations: dict[str, float] = {}
        self.status, self.message = result.status, result.message

    @functools.cached_property
    def cost(self) -> float:
        """The OCP's cost along these trajectories."""
        return self._cost.at(self._point)

    @functools.cached_property
    def result(self) -> Result:
        """The answer to the LCQP, with multipliers, residuals and statistics."""
        result, (problem, layout) = with_objective(self._result, self.cost), self._cost
        if not problem.ocp.is_nonlinear:
            return result
        feasibility, complementarity = residuals_of(problem, layout, self._point)  # and not those of the last LCQP
        feasibility = max(feasibility, result.residuals.feasibility)
        residuals = result.residuals._replace(feasibility=feasibility, complementarity=complementarity)
        is_refuted = (
            self.unchecked_in is not None
            and worst_miss(*self._cost, self._point, self.choices, self.unchecked_in).ratio > 1
        )
        return revised(result, residuals=residuals, feasible=result.feasible and not is_refuted)

    @property
    def T(self) -> float:
        """The length of the horizon."""
        return float(self.t[-1] - self.t[0])

    @functools.cached_property
    def _path(self) -> tuple[Array, Array]:
        """An exact plan knows the states between the nodes."""
        if is_sampled(self.ocp) and np.isfinite(self.x).all():
            return between_nodes(self.ocp, self.x, self.u, -(-DRAWN_POINTS // self.ocp.N))
        return (self.t, self.x) if self.history is None else self.replay()._path

    def replay(self) -> Simulation:
        """Apply the plan's controls to the continuous system, with ``scheme="exact"``.

        It starts at the plan's first state, and feels the OCP's known disturbance.
        """
        if self.system.dt is not None:
            raise InputError(
                f"replay needs a continuous system, but this one is discrete, with dt = {self.system.dt:g}: "
                "the plan is its exact motion already."
            )
        if self.system.is_nonlinear:
            raise InputError(
                "replay is not offered for a NonlinearSystem; simulate it in m times as many steps, "
                "with u=solution.u.repeat(m, axis=0)."
            )
        if not (np.isfinite(self.x[0]).all() and np.isfinite(self.u).all()):
            raise InputError(f"There is no plan to replay: the solve ended with {self.status}.")
        return simulate(
            self.system,
            self.x[0],
            u=self.u if self.system.nu else None,
            grid=self.t,
            disturbance=self.ocp.disturbance if self.ocp.disturbance.any() else None,
            modes=None if self.mode_index is None else self.modes["mode"],
            scheme="exact",
        )

    def plot(self, path: Any = None, signals: Any = None, *, replay: bool = False) -> Any:
        """Draw the plan with its references and bounds, and with sticking and contact shaded.

        Parameters
        ----------
        path : str or path, optional
            Also save the plot there, in the format of its ending.
        signals : list, optional
            The names to draw, each on its own axes; the names in a nested list share axes. By default all
            states, outputs, controls and elements, grouped by unit and size.
        replay : bool, optional
            Lay `replay()` over the plan, to show what the continuous system does under these controls.

        Returns
        -------
        matplotlib.figure.Figure
        """
        if not as_flag("replay", replay):
            return super().plot(path, signals)
        run = self.replay()
        figure = self._draw(signals, replay_of(run))
        if self.success and not run.success:
            figure.suptitle(f"The replay stops at t = {run.t[-1]:g}: {run.status}")
        return save_figure(figure, path)

    def _facts(self) -> dict[str, Any]:
        return super()._facts() | {"cost": self.cost}

    def _overlays(self) -> list[Overlay]:
        return overlays_of(self.ocp) + targets_of(self.ocp)

    def __repr__(self) -> str:
        if not self.success:
            return f"Solution({self.status}: {self.message})"
        return f"Solution(SOLVED, cost={self.cost:.10g}, N={self.ocp.N}, {1e3 * self.result.stats.time:.3g} ms)"
