"""Find a local solution from a cold start, with the given settings of the homotopy."""

import math
from typing import NamedTuple

from lcsoc.solver.heuristics import AUTO, Homotopy
from lcsoc.solver.kernels.data import Point
from lcsoc.solver.operations.branches import settle
from lcsoc.solver.operations.branching import is_proved
from lcsoc.solver.operations.moves import improve
from lcsoc.solver.operations.paths import follow
from lcsoc.solver.run import Run
from lcsoc.solver.workspace import Workspace


class HomotopyEnd(NamedTuple):
    objective: float
    looks_poor: bool


def solve_homotopy(space: Workspace, run: Run, homotopy: Homotopy, depth: int = 1) -> HomotopyEnd:
    """Follow one homotopy, solve the branch at its end by the active-set method, and search around that."""
    run.begin(homotopy.name)
    point = Point.zeros(space.qp)
    arrived = follow(space, run, point, homotopy.weight, homotopy.smooth, homotopy.jitter)
    if not settle(space, run, point, rounds=10 if arrived else 3):
        return HomotopyEnd(math.inf, True)
    before = space.objective
    cost = space.magnitude(before)
    strained = run.stats.penalty * space.qp.pairs > AUTO.poor_penalty * cost
    objective = improve(space, run, point, depth * (run.options.effort > 0))
    return HomotopyEnd(objective, before - objective > AUTO.poor_gain * cost or strained or not arrived)


def search_best(space: Workspace, run: Run, depth: int) -> None:
    if run.best is not None and not is_proved(space, run) and settle(space, run, point := run.best.copy(), rounds=1):
        improve(space, run, point, depth)
