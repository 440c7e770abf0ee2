"""The ways from nowhere to a local solution: a homotopy, the finish on its branch, and a search."""

import math
from typing import NamedTuple

from lcsoc.solver.kernels.data import Point
from lcsoc.solver.operations.branches import settle
from lcsoc.solver.operations.branching import is_proved
from lcsoc.solver.operations.moves import improve
from lcsoc.solver.operations.paths import follow
from lcsoc.solver.run import Run
from lcsoc.solver.workspace import Workspace


class Route(NamedTuple):
    name: str
    weight: float  # rho a b over mu at the start: the higher, the sooner complementarity counts
    smooth: bool = False
    jitter: float = 1e-3


class End(NamedTuple):
    objective: float
    looks_poor: bool


FIRST = Route("penalty path", 5.0)
SECOND = (
    Route("smoothing path", 1e6, True),
    Route("steep penalty path", 100.0),
    Route("smoothing path", 3e4, True),
)
PERTURBED = tuple(Route("perturbed path", weight, weight > 100, 1.0) for weight in (1e5, 1e-3, 1e3, 30.0))

# A path looks poor if the search takes this share off its cost, or if its penalty ends so far above the cost
# per pair that it must have been dragged out of a place with no complementary point.
POOR_GAIN, POOR_PENALTY = 0.01, 2e5


def take_route(space: Workspace, run: Run, route: Route, depth: int = 1) -> End:
    """Follow one homotopy, finish on the active set and search."""
    run.begin(route.name)
    point = Point.zeros(space.qp)
    arrived = follow(space, run, point, route.weight, route.smooth, route.jitter)
    if not settle(space, run, point, rounds=10 if arrived else 3):
        return End(math.inf, True)
    before = space.objective
    cost = space.magnitude(before)
    strained = run.stats.penalty * space.qp.pairs > POOR_PENALTY * cost
    objective = improve(space, run, point, depth * (run.options.effort > 0))
    return End(objective, before - objective > POOR_GAIN * cost or strained or not arrived)


def search_best(space: Workspace, run: Run, depth: int) -> None:
    if run.best is not None and not is_proved(space, run) and settle(space, run, point := run.best.copy(), rounds=1):
        improve(space, run, point, depth)
