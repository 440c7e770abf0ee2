"""All that a controller remembers from one step to the next."""

from dataclasses import dataclass, field

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.models.decisions import Decision
from lcsoc.models.ocp import OCP
from lcsoc.mpc.delay import Command
from lcsoc.mpc.relaxation import Relaxation
from lcsoc.solver.start import Start
from lcsoc.transcription.layout import Layout


@dataclass(slots=True)
class MpcState:
    """A step only reads it, until `commit` writes the outcome."""

    # What was handed out last
    u_prev: Array | None
    decisions: tuple[Decision, ...]
    under_way: tuple[Command, ...] = ()  # with a delay, the oldest first

    # The last good plan
    point: Array | None = None
    layout: Layout | None = None  # of that point
    choices: np.ndarray | None = None
    expected: list[list[float]] = field(default_factory=list)  # its first two states
    age: int = 0  # the index of its control for the coming step
    cost: float = 0.0
    largest: Array | float = 0.0  # the move of each state and output in any good plan

    # Where the next solve begins
    start: Start | None = None  # not yet shifted to the coming step
    time_outs: int = 0  # the steps in a row whose work `start` carries on
    has_had_path: bool = False  # whether that work includes an interior path from cold
    relaxed: tuple[Relaxation, Start | None] | None = None  # the last step's softened problem, and a start for it
    relaxed_steps: int = 0  # in a row

    # How far that start can be trusted
    is_disturbed: bool = False  # whether it must compete with a cold solve, whatever the state
    is_moving: bool = False  # whether the last plan's modes moved, or the problem has changed since
    unchecked: int = 0  # steps since a plan was proved optimal or competed with a cold solve
    usual_error: Array | float = 0.0  # of the prediction, for each state
    pause: int = 0  # refreshes between two searches for contact
    wait: int = 0  # refreshes until the next one

    def planned(self, ocp: OCP) -> Array:
        """The controls that are left of the last good plan, and after them `u_ref`."""
        left = ocp.u_ref[:0] if self.point is None or self.layout is None else self.point[self.layout.u[self.age :]]
        return np.concatenate((left, ocp.u_ref[len(left) :]))
