"""One solve in progress: its clock, its log, and the best that it has found."""

import copy
import math

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.base.stopwatch import working_time
from lcsoc.solver.kernels.data import Point
from lcsoc.solver.options import Options
from lcsoc.solver.result import Stats, Status
from lcsoc.solver.start import Start

# About the nanoseconds of a slice. Its size never depends on the clock, which keeps answers repeatable.
SLICE_WORK = 5_000_000


class Stop(Exception):
    """Ends a solve from any depth, with a status other than SOLVED."""

    def __init__(self, status: Status, message: str, certificate: Array | None = None) -> None:
        super().__init__(message)
        self.status, self.message, self.certificate = status, message, certificate


class Run:
    """Points and objectives here are in the units of the scaling."""

    def __init__(self, options: Options) -> None:
        self.options = options
        self.stats = Stats()
        self.retry_on_failure = True  # false where the caller has a better remedy for a failure than trying harder
        self._started = working_time()
        self.forget()

    def forget(self) -> None:
        """Drop what was found, for another problem or scaling within the same time limit."""
        self.best: Point | None = None  # the optimum of a branch
        self.objective, self.lower_bound = math.inf, -math.inf
        self.unsearched: Point | None = None  # a guess's optimum, around which no switch has been moved
        self.fallback: Start | None = None  # a feasible start, to report if there is no best
        self.latest: Point | None = None  # and what to report if there is neither
        self.guess: Array | None = None  # where Algorithm 1 begins
        self.stage = 0  # counts from the cold solve, so that a warm start does not change its perturbations

    def subrun(self) -> "Run":
        """A run for another problem, which shares the clock and the statistics of this one."""
        other = copy.copy(self)
        other.forget()
        return other

    def elapsed(self) -> float:
        """Seconds so far, less those spent compiling or loading kernels."""
        return working_time() - self._started

    def is_late(self) -> bool:
        return self.options.time_limit is not None and self.elapsed() >= self.options.time_limit

    def check_clock(self) -> None:
        if self.is_late():
            message = f"Stopped at the time limit of {self.options.time_limit:g} s. Raise time_limit."
            raise Stop(Status.TIME_LIMIT, message)

    def slice(self, step_work: int) -> int:
        """How many steps a kernel may take before the clock and Ctrl-C get a turn."""
        limit = self.options.time_limit
        return int((SLICE_WORK if limit is None else min(SLICE_WORK, 1e9 * limit / 8)) // step_work) or 1

    def begin(self, stage: str) -> None:
        self.stats.stages.append(stage)
        self.stage += stage != "hot start"
        if self.options.print_level:
            print(stage)

    def log(self, level: int, line: str) -> None:
        if self.options.print_level >= level:
            print(line)

    def offer(self, point: Point, objective: float) -> None:
        """Keep a branch's optimum if it is the best so far. A tie goes to the earlier one."""
        if point is self.best or objective + 1e-12 * abs(objective) < self.objective:
            self.best, self.objective = point, objective

    def random(self) -> np.random.Generator:
        """A generator that depends on the seed and the stage, and on nothing else."""
        return np.random.default_rng([self.options.seed, self.stage])
