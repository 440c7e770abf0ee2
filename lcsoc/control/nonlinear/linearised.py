"""The planner of each linearisation in turn."""

from collections.abc import Set

from lcsoc.control.planner import Planner
from lcsoc.models.ocp import OCP
from lcsoc.solver.problem import from_checked
from lcsoc.transcription.refill import Refill


class LinearisedPlanner(Planner):
    """`problem` is the LCQP of the linearisation taken last."""

    def __init__(self, ocp: OCP) -> None:
        super().__init__(ocp)
        self._prepare()

    def _prepare(self) -> None:
        self.problem = self.transcription.lcqp
        self._refill = Refill(self.problem, self.transcription.layout)

    def load(self, ocp: OCP, names: Set[str]) -> None:
        super().load(ocp, {*names, "system"})
        self._prepare()

    def regrid(self, ocp: OCP) -> None:
        super().regrid(ocp)
        self._prepare()

    def reprice(self, ocp: OCP) -> None:
        """Give the linearisations to come the references and prices of this OCP."""
        g, c0 = self.transcription.cost.linear_part(ocp)
        self._refill.problem = from_checked(vars(self._refill.problem) | {"g": g, "c0": c0})

    def take(self, ocp: OCP) -> None:
        """Switch to another linearisation, which may have another present too."""
        self.ocp, self.problem, self.transcription = ocp, self._refill(ocp), self.transcription.at(ocp)
        self.loaded.load(self.problem)
