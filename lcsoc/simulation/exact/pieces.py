"""An exact trajectory as a chain of pieces, on each of which z' = M z, with z = (x, u, disturbance, 1).

    integrator = Integrator(system, disturbed=False)    # in `integrator`; set up once, and it keeps its modes
    run = integrator.run(t, x0, inputs)                 # the times of the nodes, and one row (u, disturbance) a step
    run.status, run.message, run.done                   # `done` steps were taken
    run.x, run.lam, run.pieces                          # the nodes, the means over the steps, a list of Piece
    Simulation(system, run)                             # the same by name

z holds the disturbance, nx entries, only if `disturbed`. At a node, the inputs in z change to those of the next step.
"""

from dataclasses import dataclass
from typing import NamedTuple

from lcsoc.base.arrays import Array

NODE = -1  # in place of a guard: the piece lasts to the end of its step


@dataclass(frozen=True, eq=False)
class Mode:
    """One side of each pair, held at zero. An integrator hands out one object for each, so compare them with `is`.

    All rows multiply z.
    """

    key: bytes
    M: Array
    guards: Array  # >= 0 within the mode. Row i < nlam is the free side of pair i; a row may vanish on the mode
    lam: Array
    constraints: Array  # = 0 on entry, and M keeps them so: the speed of what sticks, a closed gap and its rate


class Piece(NamedTuple):
    """A piece never spans a node. One of no duration carries a jump at the start of a step."""

    step: int
    start: float
    duration: float
    mode: Mode
    guard: int  # the row of `mode.guards` that reached zero at its end, or NODE
    jump: Array | None  # z becomes jump @ z after it, as at an impact; None if z is continuous
    z: Array  # at its start
    impulse: Array | None  # with a jump, impulse @ z is the integral of lam across it, for z before the jump
