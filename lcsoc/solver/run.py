"""One solve in progress: its clock, its log, and the best that it has found."""

import math
import time
from typing import NamedTuple

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.base.jit import seconds_compiling
from lcsoc.solver.kernels.data import Point
from lcsoc.solver.options import Options
from lcsoc.solver.result import Stats, Status


class Stop(Exception):
    """Ends a solve from any depth, with a status other than SOLVED."""

    def __init__(self, status: Status, message: str, certificate: Array | None = None) -> None:
        super().__init__(message)
        self.status, self.message, self.certificate = status, message, certificate


class Start(NamedTuple):
    """Where the default method begins. It follows the paths too, unless the start ends below `good_enough`."""

    point: Point
    good_enough: float = -math.inf  # in the user's units
    effort: float = 1.0  # the share of the usual search to spend around it

    @property
    def is_guess(self) -> bool:
        return self.good_enough == -math.inf


class Run:
    """Points and objectives here are in scaled units, without c0."""

    def __init__(self, options: Options) -> None:
        self.options = options
        self.stats = Stats()
        self.best: Point | None = None  # the optimum of a branch
        self.objective = math.inf
        self.lower_bound = -math.inf
        self.latest: Point | None = None  # what to report if there is no best
        self._started = time.perf_counter() - seconds_compiling()

    def restarted(self) -> "Run":
        """Forget what was found, for another problem within the same time limit."""
        self.best, self.latest, self.objective, self.lower_bound = None, None, math.inf, -math.inf
        return self

    def elapsed(self) -> float:
        """Seconds so far, less those spent compiling or loading kernels."""
        return time.perf_counter() - seconds_compiling() - self._started

    def check_clock(self) -> None:
        limit = self.options.time_limit
        if limit is not None and self.elapsed() >= limit:
            raise Stop(Status.TIME_LIMIT, f"Stopped at the time limit of {limit:g} s. Raise time_limit.")

    def begin(self, stage: str) -> None:
        self.stats.stages.append(stage)
        self.log(1, stage)

    def log(self, level: int, line: str) -> None:
        if self.options.print_level >= level:
            print(line)

    def offer(self, point: Point, objective: float) -> None:
        """Keep a branch's optimum if it is the best so far. A tie goes to the earlier one."""
        if point is self.best or objective + 1e-12 * abs(objective) < self.objective:
            self.best, self.objective = point, objective

    def random(self) -> np.random.Generator:
        """A generator that depends on the seed and the stage, and on nothing else."""
        return np.random.default_rng([self.options.seed, len(self.stats.stages)])
