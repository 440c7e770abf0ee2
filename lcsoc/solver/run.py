"""One solve of an LCQP in progress: its budget, and the best that it has found."""

import math

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.solver.budget import Budget
from lcsoc.solver.kernels.data import Point
from lcsoc.solver.result import Status
from lcsoc.solver.start import Start


class Stop(Exception):
    """Ends a solve from any depth, with a status other than SOLVED."""

    def __init__(self, status: Status, message: str, certificate: Array | None = None) -> None:
        super().__init__(message)
        self.status, self.message, self.certificate = status, message, certificate


class Run(Budget):
    """Points and objectives here are in scaled units. A run made from another shares its clock and statistics."""

    def __init__(self, budget: Budget) -> None:
        self.__dict__ = budget.__dict__.copy()
        self.forget()

    def forget(self) -> None:
        """Drop what was found, for another problem or scaling within the same time limit."""
        self.best: Point | None = None  # the optimum of a branch
        self.objective, self.lower_bound = math.inf, -math.inf
        self.unsearched: Point | None = None  # a guess's optimum, around which no switch has been moved
        self.fallback: Start | None = None  # a feasible start, to report if there is no best
        self.latest: Point | None = None  # and what to report if there is neither
        self.guess: Array | None = None  # where Algorithm 1 begins
        self.spent = 0  # active-set steps on the branch at hand, if the time limit has interrupted them
        self.stage = 0  # counts from the cold solve, so that a warm start does not change its perturbations

    def check_clock(self) -> None:
        if self.is_late():
            raise Stop(Status.TIME_LIMIT, self.time_out())

    def begin(self, stage: str) -> None:
        super().begin(stage)
        self.stage += stage != "hot start"

    def offer(self, point: Point, objective: float) -> None:
        """Keep a branch's optimum if it is the best so far. A tie goes to the earlier one."""
        if point is self.best or objective + 1e-12 * abs(objective) < self.objective:
            self.best, self.objective = point, objective

    def random(self) -> np.random.Generator:
        """A generator that depends on the seed and the stage, and on nothing else."""
        return np.random.default_rng([self.options.seed, self.stage])
