"""The planner of each linearisation in turn."""

from lcsoc.control.planner import Planner
from lcsoc.models.ocp import OCP


class LinearisedPlanner(Planner):
    def take(self, ocp: OCP) -> None:
        """Switch to another linearisation, which may have another present and other references too."""
        self.ocp, self.transcription = ocp, self.transcription.changed(self.problem.changed(ocp))
        self.loaded.load(self.transcription.lcqp)
