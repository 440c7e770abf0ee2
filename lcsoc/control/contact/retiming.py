"""Move the switches of a plan in time.

To strike one step earlier, many pairs must change sides together. A search that flips them one at a time cannot.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.control.contact.tuning import TUNING
from lcsoc.models.ocp import OCP
from lcsoc.results.noise import stage_noise

Trajectories = tuple[Array, Array, Array]  # x, u and lam


class Move(NamedTuple):
    switch: int  # counted from the start
    steps: int  # later, if positive
    alone: bool  # or with all the switches after it


def pattern(ocp: OCP, plan: Trajectories) -> np.ndarray:
    """For each step, which entries of lam are positive."""
    lcs = ocp.system.lcs
    return plan[2] > stage_noise(lcs, ocp.theta, ocp.h, *plan)[:, lcs.nx + lcs.nu : -1]


def retimed(ocp: OCP, plan: Trajectories, last: Move | None) -> Iterator[tuple[Move, Trajectories, np.ndarray]]:
    """Each move with its plan and pattern. The `last` one that gained comes first, at twice its length.

    The plans repeat and drop whole steps. They name a branch, but do not obey the dynamics.
    """
    (x, u, lam), modes, steps = plan, pattern(ocp, plan), np.arange(ocp.N)
    switches = [*np.flatnonzero((modes[1:] != modes[:-1]).any(axis=1)) + 1, ocp.N]
    count = min(len(switches) - 1, TUNING.most_switches)
    moves = [Move(k, by, alone) for alone, k, by in itertools.product((False, True), range(count), (-1, 1))]
    if last is not None and last.switch < count:
        moves[:0] = last._replace(steps=2 * last.steps), last._replace(steps=1 if last.steps > 0 else -1)
    for move in moves:
        at, end = switches[move.switch], switches[move.switch + 1] if move.alone else ocp.N
        moved = np.where(steps < at + move.steps, np.minimum(steps, at - 1), np.minimum(steps - move.steps, end - 1))
        source = np.where(steps < end, moved, steps)
        # Each step keeps the state at which its gap is taken.
        nodes = np.append(0, source + 1) if ocp.system.dt is None else np.append(source, ocp.N)
        yield move, (x[nodes], u[source], lam[source]), modes[source]
