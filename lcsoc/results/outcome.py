"""What solutions, simulations and closed loops have in common: trajectories, a status, a plot."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lcsoc.results.export import save_trajectory
from lcsoc.results.overlays import Overlay
from lcsoc.results.plots import plot_trajectory, save_figure
from lcsoc.results.trajectory import Trajectory
from lcsoc.solver.result import Status


class Outcome(Trajectory):
    status: Status
    message: str

    @property
    def success(self) -> bool:
        """Whether the status is SOLVED."""
        return self.status is Status.SOLVED

    def plot(self, path: Any = None, signals: Any = None) -> Any:
        """Draw the trajectories with their references and bounds, and with sticking and contact shaded.

        Parameters
        ----------
        path : str or path, optional
            Also save the plot there, in the format of its ending.
        signals : list, optional
            The names to draw, each on its own axes; the names in a nested list share axes. By default all
            states, outputs, controls and elements, grouped by unit and size.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return save_figure(self._draw(signals), path)

    def save(self, path: Any) -> None:
        """Write the trajectories to a `.csv` file with named columns, or to an `.npz` file.

        Parameters
        ----------
        path : str or path
            Its ending chooses the format. If writing fails, an older file stays as it was.
        """
        save_trajectory(self, path, self._facts(), self._columns())

    def _facts(self) -> dict[str, Any]:
        return {"status": self.status.name, "message": self.message}

    def _columns(self) -> list[tuple[str, np.ndarray]]:
        """For a CSV file, after the trajectories and the modes."""
        return []

    def _overlays(self) -> list[Overlay]:
        return []

    def _draw(self, signals: Any, more: Sequence[Overlay] = ()) -> Any:
        title = "" if self.success else f"Not solved: {self.status}"
        return plot_trajectory(self, title, signals, [*self._overlays(), *more])
