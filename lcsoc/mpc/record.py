"""What a closed loop hands back, and the log from which that is made."""

import collections
from collections.abc import Sequence
from typing import Any

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.estimation.estimator import Estimate
from lcsoc.models.ocp import OCP
from lcsoc.mpc.controller import Step
from lcsoc.mpc.plant import Plant
from lcsoc.results.overlays import Overlay, overlays_of
from lcsoc.results.plots import draw_step_times, plot_trajectory
from lcsoc.simulation.simulate import Simulation
from lcsoc.solver.result import Status


class Log:
    """Of each step, all but the plan: memory must not grow with the horizon."""

    def __init__(self) -> None:
        self.statuses: list[Status] = []
        self.times: list[float] = []
        self.relaxed: list[bool] = []
        self.cost = 0.0
        self._ocp: OCP | None = None
        self._changes: dict[tuple[Any, ...], list[tuple[int, Array]]] = {}  # an overlay's first values, from a step on

    def add(self, step: Step, ocp: OCP) -> None:
        if ocp is not self._ocp:
            self._ocp = ocp
            self._note_overlays(ocp)
        self.statuses.append(step.status)
        self.times.append(step.time)
        self.relaxed.append(step.relaxed)

    def _note_overlays(self, ocp: OCP) -> None:
        k, seen, now = len(self.statuses), collections.Counter[Any](), {}
        for name, role, t, values in overlays_of(ocp):
            kind = name, role, len(values) < len(t), bool(t[0] > ocp.t[0])
            seen[kind] += 1
            now[*kind, seen[kind]] = np.resize(values[:2], 2)
        for key in dict.fromkeys((*self._changes, *now)):
            self._changes.setdefault(key, []).append((k, now.get(key, np.full(2, np.nan))))

    def overlays(self, t: Array) -> list[Overlay]:
        """The references and bounds as they stood when each step was taken. `t` has the end of the last one too."""
        overlays, steps = [], len(self.statuses)
        for (name, role, holds, starts_late, _), changes in self._changes.items():
            starts, values = zip(*changes, strict=True)
            # A reference is left out of a horizon over which it is zero and has no weight.
            rows = np.full((steps, 2), np.nan)
            rows[starts[0] :] = np.repeat(values, np.diff([*starts, steps]), axis=0)
            rows = np.nan_to_num(rows) if role == "reference" else rows
            if holds or starts_late:
                overlays.append(Overlay(name, role, t[starts_late:], rows[:, 0]))
            else:
                overlays.append(Overlay(name, role, t, np.append(rows[:, 0], rows[-1, 1])))
        return overlays


class ClosedLoop(Simulation):
    """The plant's trajectories, on the plant's own steps, with a record of each step of the controller.

    Attributes
    ----------
    success, status, message
        Whether the controller, the estimator and the plant got through every step; if not, the first failure.
    t, x, u, lam, modes, switch_times
        As in a `Simulation`.
    step_t : ndarray
        When each step of the controller began.
    statuses : list of Status
    step_times : ndarray
        The seconds that each took.
    relaxed : ndarray of bool
        Whether the constraints had to give at each.
    estimates, estimated_disturbances : (steps, nx) ndarray or None
        With an estimator, the state and the unknown disturbance that each step planned with.
    cost : float
        All running terms of the OCP's cost, along the plant's path at the controller's steps, with the data of each.
        That includes the `switch_cost` of the levels and modes that the controller handed out.
    """

    def __init__(self, plant: Plant, ocp: OCP, log: Log, estimates: list[Estimate]) -> None:
        super().__init__(plant.system, plant.stepper)
        steps, model = len(log.statuses), ocp.system
        self.step_t, self.statuses, self.cost = plant.t[:steps], log.statuses, log.cost
        self.step_times, self.relaxed = np.array(log.times), np.array(log.relaxed)
        self.estimates = np.array([estimate.x for estimate in estimates]) if estimates else None
        self.estimated_disturbances = np.array([estimate.disturbance for estimate in estimates]) if estimates else None
        own_names = self.system.state_names + self.system.control_names  # a plant may have other names than the model
        renamed = dict(zip(model.state_names + model.control_names, own_names, strict=True))
        if ocp.decisions:
            self.levels = {renamed[name]: levels for name, levels in ocp.u_levels.items()}
        self._demands = [
            overlay._replace(name=renamed.get(overlay.name, overlay.name))
            for overlay in log.overlays(plant.t[: steps + 1])
        ]
        self._note_failures("steps", log.statuses)
        self._note_failures("estimates", [estimate.status for estimate in estimates])

    def _note_failures(self, what: str, statuses: list[Status]) -> None:
        failed = [k for k, status in enumerate(statuses) if status is not Status.SOLVED]
        if failed and self.success:
            self.status = statuses[failed[0]]
            self.message = f"{len(failed)} of {len(statuses)} {what} failed, first at t = {self.step_t[failed[0]]:g}."

    def _facts(self) -> dict[str, Any]:
        facts = {"step_t": self.step_t, "step_times": self.step_times, "statuses": list(map(str, self.statuses))}
        facts |= {"relaxed": self.relaxed, "cost": self.cost}
        if self.estimates is not None:
            facts |= {"estimates": self.estimates, "estimated_disturbances": self.estimated_disturbances}
        return super()._facts() | facts

    def _columns(self) -> list[tuple[str, np.ndarray]]:
        """What belongs to a step of the controller holds over the plant's steps within it."""
        columns = [("relaxed", self.relaxed.astype(int))]
        for label, rows in ("estimate", self.estimates), ("disturbance", self.estimated_disturbances):
            if rows is not None:
                columns += [(f"{name} {label}", rows[:, j]) for j, name in enumerate(self.system.state_names)]
        step = np.searchsorted(self.step_t, self.t[:-1], side="right") - 1
        return [(name, values[step]) for name, values in columns]

    def _overlays(self) -> list[Overlay]:
        if self.estimates is None:
            return self._demands
        seen = dict(zip(self.system.state_names, self.estimates.T, strict=True))
        seen |= {output.name: self.estimates @ output.row for output in self.system.lcs.outputs}
        return self._demands + [Overlay(name, "estimate", self.step_t, values) for name, values in seen.items()]

    def _draw(self, signals: Any, more: Sequence[Overlay] = ()) -> Any:
        title = "" if self.success else self.message
        figure = plot_trajectory(self, title, signals, [*self._overlays(), *more], extra_panels=int(signals is None))
        if signals is None:
            failed = np.array([status is not Status.SOLVED for status in self.statuses])
            draw_step_times(figure.axes[-1], self.step_t, self.step_times, failed, self.relaxed)
        return figure

    def __repr__(self) -> str:
        timing = f"median step {1e3 * np.median(self.step_times):.3g} ms"
        relaxed = f", {self.relaxed.sum()} relaxed" * bool(self.relaxed.any())
        ending = "" if self.success else f"; {self.message}"
        return f"ClosedLoop({len(self.statuses)} steps{relaxed}, cost={self.cost:.8g}, {timing}{ending})"
